"""Planning a test: its expected information, and the search for the best plan."""
