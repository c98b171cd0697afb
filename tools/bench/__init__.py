"""Benchmarks. Each prints a table in docs/measurements.md."""
