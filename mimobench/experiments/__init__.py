"""A paper's whole evaluation from one file: its datasets, training runs, detectors, figures and tables."""
