"""Datasets and banks: recipes, files, the catalogue, downloads and imports."""
