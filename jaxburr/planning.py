"""Planning a life test before it is run."""

__all__: list[str] = []
