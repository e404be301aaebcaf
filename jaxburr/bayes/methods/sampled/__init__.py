"""The methods that answer from a sample of the posterior."""
