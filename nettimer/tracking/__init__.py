"""Capacity over time: where it changes, and the current estimate. No I/O, and no clock."""
