"""Solvers, quadrature and special functions. No statistics here."""
