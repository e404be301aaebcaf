"""Study specifications in TOML."""
