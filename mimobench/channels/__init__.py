"""Random channels and noise that have the same bits on every machine."""
