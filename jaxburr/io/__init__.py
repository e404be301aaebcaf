"""Data files, study specifications and stored results."""
