"""The result of a study, and its summary."""
