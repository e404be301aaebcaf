"""The posterior, prediction and empirical Bayes."""
