"""Bayesian and likelihood estimation for lifetime data, in JAX.

Importing this package turns on JAX's float64. Its names load on first use, so that the command
line can answer `--help` without importing JAX.
"""

import importlib
import os
import sys
from typing import Any

__version__ = "0.1.0"

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

# Public name -> the module that defines it. A name that maps to None is a submodule.
_HOMES: dict[str, str | None] = {
    "data": None,
    "losses": None,
    "priors": None,
    "Burr12": "families",
    "Burr12Scaled": "families",
    "Exponential": "families",
    "Family": "families",
    "GenExp": "families",
    "GenExpScaled": "families",
    "LogLogistic": "families",
    "Lognormal": "families",
    "Lomax": "families",
    "Weibull": "families",
    "bounded": "numerics.constraints",
    "positive": "numerics.constraints",
    "real": "numerics.constraints",
    "Prior": "priors",
    "Hazard": "functionals",
    "MeanLife": "functionals",
    "Quantile": "functionals",
    "Reliability": "functionals",
    "DataError": "numerics.status",
    "EstimationError": "numerics.status",
    "EstimationWarning": "numerics.status",
    "Status": "numerics.status",
    "mle": "inference.mle",
    "posterior": "inference.posterior",
    "empirical_bayes": "inference.empirical",
    "mle_bounds": "inference.bounds",
    "schemes": None,
    "Bayes": "simulation.estimators",
    "EmpiricalBayes": "simulation.estimators",
    "FromPrior": "simulation.estimators",
    "MLE": "simulation.estimators",
    "Study": "simulation.study",
    "sensitivity": "inference.sensitivity",
    "sweep": "inference.sweep",
    "estimate_range": "inference.sweep",
    "compare_methods": "inference.method_comparison",
    "compare_families": "inference.family_comparison",
    "ks_test": "inference.goodness",
    "check_conformance": "inference.conformance",
    "load_study": "io.results",
    "plots": None,
    "read_data": "io.read",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxburr' has no attribute {name!r}")
    module = importlib.import_module(f"jaxburr.{_HOMES[name] or name}")
    value = getattr(module, name) if _HOMES[name] else module
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
