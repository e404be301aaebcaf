"""Maximum likelihood, confidence intervals and bounds."""
