"""Answers that were made outside mimobench."""
