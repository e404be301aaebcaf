"""Priors of single parameters, and the default for any model."""

from jaxburr.model.priors.standard import (
    AlHussainiJaheen,
    Exponential,
    Gamma,
    Jeffreys,
    LogNormal,
    Normal,
    Prior,
    Uniform,
)
from jaxburr.model.priors.usual import default

__all__ = [
    "AlHussainiJaheen",
    "Exponential",
    "Gamma",
    "Jeffreys",
    "LogNormal",
    "Normal",
    "Prior",
    "Uniform",
    "default",
]
