"""Measures real daemons beside their floor in the same run: `python -m benchmarks`."""
