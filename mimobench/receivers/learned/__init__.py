"""The learned receiver."""
