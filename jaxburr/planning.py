"""Planning a life test before it is run."""

from jaxburr.design.fisher.information import information
from jaxburr.design.removals.best import best_removals

__all__ = ["best_removals", "information"]
