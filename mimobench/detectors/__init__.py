"""The built-in detectors, each with its kernel beside it, and their weights."""
