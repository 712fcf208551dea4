"""Detectors that need no training, one a file."""
