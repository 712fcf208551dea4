"""A result: its record, its figures, its words and its files."""
