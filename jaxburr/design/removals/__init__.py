"""The search for the best removals of a progressive test."""
