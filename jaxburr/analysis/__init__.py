"""Sensitivity, sweeps, goodness of fit, comparisons and conformance."""
