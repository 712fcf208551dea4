"""The detector contract, the registry and the built-in detectors."""
