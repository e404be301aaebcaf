"""The search for the levels of an accelerated test, and the units at each."""
