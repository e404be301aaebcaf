"""Which column plays which role, by its name and by what it holds."""
