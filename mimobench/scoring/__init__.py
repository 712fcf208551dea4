"""Measures, intervals, crossings and result files, and the commands that make them."""
