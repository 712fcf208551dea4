"""Weights: their files, which one a set gets, and the detector that has them."""
