"""Rules and grids for integrals over a few variables."""
