"""Priors. Each is a pytree whose leaves are its hyperparameters.

Give a dict with one prior for each free parameter, or one joint prior. A prior that reaches
beyond a parameter's range is truncated to it and renormalised.
"""

from jaxburr.model.priors import (
    AlHussainiJaheen,
    Exponential,
    Gamma,
    Jeffreys,
    LogNormal,
    Normal,
    Prior,
    Uniform,
    default,
)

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
