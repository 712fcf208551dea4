"""Learned detectors, one a file."""
