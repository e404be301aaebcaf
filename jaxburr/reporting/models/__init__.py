"""Pictures of regressions, groups and competing modes."""
