"""Ranks, gaps, surprises and claims, as numbers."""
