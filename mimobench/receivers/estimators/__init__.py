"""The built-in channel estimators, one file each."""
