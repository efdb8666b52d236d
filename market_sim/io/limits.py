"""Limits on input, far above the largest public cases. docs/files.md states them."""

FILE_BYTES = 256 * 2**20
TOML_BYTES = 32 * 2**20
UNPACKED_BYTES = 512 * 2**20  # of an xlsx workbook
TABLE_ROWS = 5_000_000
TABLE_CELLS = 50_000_000
NESTING = 16
MAGNITUDE = 1e30  # beyond this, squares and sums of input lose all meaning
ALLOCATIONS = 4000  # companies times sites
SWEEP_RUNS = 1_000_000
