"""The compiled part of a study."""
