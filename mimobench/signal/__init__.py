"""Constellations, the real form of the model, and the SNR definition."""
