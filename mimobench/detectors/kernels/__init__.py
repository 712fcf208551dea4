"""Compiled processor paths. Each has a plain form that defines it and is its test oracle."""
