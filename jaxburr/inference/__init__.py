"""Likelihood and Bayesian inference."""
