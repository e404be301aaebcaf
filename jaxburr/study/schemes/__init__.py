"""Designs of life tests, each with an exact simulator."""
