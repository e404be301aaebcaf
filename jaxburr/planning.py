"""Planning a life test before it is run."""

from jaxburr.design.demonstration import demonstration
from jaxburr.design.fisher.information import information
from jaxburr.design.removals.best import best_removals
from jaxburr.design.removals.risk import least_risk_removals
from jaxburr.design.size import sample_size
from jaxburr.design.stresses.best import best_stresses

__all__ = [
    "best_removals",
    "best_stresses",
    "demonstration",
    "information",
    "least_risk_removals",
    "sample_size",
]
