"""Signs that an answer would mislead. Each check finds facts; `reporting` puts them in words."""
