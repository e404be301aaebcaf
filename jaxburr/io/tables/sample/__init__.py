"""From the columns that have a role to a sample."""
