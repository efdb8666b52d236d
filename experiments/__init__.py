"""The experiments and benchmarks. Run them from the root of a checkout."""
