"""Matplotlib plots. Each draws on `ax`, or on a new figure, and returns the axes."""

from jaxburr.reporting.curves import hazard, probability, reliability
from jaxburr.reporting.estimate_plots import asymmetry, influence, posterior, sensitivity
from jaxburr.reporting.plan_plot import plan
from jaxburr.reporting.study_plot import study

__all__ = [
    "asymmetry",
    "hazard",
    "influence",
    "plan",
    "posterior",
    "probability",
    "reliability",
    "sensitivity",
    "study",
]
