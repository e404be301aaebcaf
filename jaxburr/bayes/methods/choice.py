"""The methods by name."""

from typing import Any

from jaxburr.bayes.methods.base import Method
from jaxburr.bayes.methods.conjugate import Conjugate, GammaKernel
from jaxburr.bayes.methods.lindley import Lindley
from jaxburr.bayes.methods.model_grid import ModelGrid
from jaxburr.bayes.methods.quadrature import Quadrature
from jaxburr.bayes.methods.sampled.importance import Importance
from jaxburr.bayes.methods.sampled.nuts import Nuts
from jaxburr.bayes.methods.tierney_kadane import TierneyKadane
from jaxburr.classical.results import choose
from jaxburr.model.problem import Problem

# Of those that apply, a name means the first that bears it, and "auto" the first exact one
# that is affordable.
_METHODS: tuple[type[Method[Any]], ...] = (
    Conjugate,
    GammaKernel,
    ModelGrid,
    Quadrature,
    Importance,
    Nuts,
    TierneyKadane,
    Lindley,
)
METHODS = ("auto", *dict.fromkeys(method.name for method in _METHODS))


def pick_method(name: str, problem: Problem) -> type[Method[Any]]:
    """The method of that name, or a DataError that says why it does not apply."""
    choose(name, METHODS, "method")
    wanted = [m for m in _METHODS if name == m.name or (name == "auto" and not m.is_approximation)]
    usable = (
        m for m in wanted if m.applies(problem) and (name != "auto" or m.is_affordable(problem))
    )
    method = next(usable, wanted[-1])
    method.check(problem)
    return method
