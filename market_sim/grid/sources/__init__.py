"""Where a grid comes from: its own tables, MATPOWER, PyPSA or RTS-GMLC. Internal."""
