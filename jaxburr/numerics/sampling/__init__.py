"""Weighted samples of a density in many variables, and their errors."""
