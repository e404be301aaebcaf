"""Families and models, data, the likelihood, priors, functionals and losses."""
