"""Intervals, the bootstrap and paired tests, on plain arrays."""
