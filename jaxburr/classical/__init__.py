"""Maximum likelihood and spacings, confidence intervals, bounds, and tables of results."""
