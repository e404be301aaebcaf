"""Results as tables that a person can read."""
