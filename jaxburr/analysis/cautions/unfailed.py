"""The classical one-sided bounds from a test in which nothing failed."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxburr.classical.estimates import plug_in
from jaxburr.classical.summary.quantities import pooled
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.types import Real
from jaxburr.model.base import Model
from jaxburr.model.data import Data
from jaxburr.model.functionals import FunctionalLike
from jaxburr.model.problem import Problem, log_height, make_problem

# The unconstrained coordinates between which the bound is looked for.
_TRIED = (-700.0, -100.0, -30.0, -10.0, -3.0, 0.0, 3.0, 10.0, 30.0, 100.0, 700.0)
# A step into the values that the test allows, to see which way each quantity moves.
_STEP = 0.01


class Bound(NamedTuple):
    """`side` is "lower" or "upper"."""

    quantity: str
    side: str
    value: float


def unfailed_bounds(
    model: type[Model],
    data: Data,
    fixed: Mapping[str, Real],
    quantities: Sequence[tuple[str, FunctionalLike]],
    confidence: float,
) -> list[Bound]:
    """The values at which the chance of no failure is 1 - `confidence`.

    There are none unless one parameter is free, and that chance crosses the level just once.
    """
    from scipy.optimize import brentq

    problem = make_problem(model, data, fixed)
    if len(problem.free) != 1:
        return []

    def excess(u: float) -> float:
        """Of the expected failures, in logarithms, over those that the confidence allows."""
        expected = np.clip(-float(_log_chance(u, problem)), 1e-300, 1e300)
        return float(np.log(expected / -math.log1p(-confidence)))

    tried = [(u, x) for u in _TRIED if not math.isnan(x := excess(u))]
    crossings = np.flatnonzero(np.diff([x > 0 for _, x in tried]))
    if crossings.size != 1:
        return []
    (low, at_low), (high, _) = tried[crossings[0] : crossings[0] + 2]
    u = brentq(excess, low, high, xtol=1e-13)
    dists = [_instance(x, problem) for x in (u, u + math.copysign(_STEP, at_low))]
    found = []
    for name, phi in quantities:
        edge, inside = (float(plug_in(d, np.int32(0), pooled(phi, model))[0]) for d in dists)
        if edge < inside or edge > inside:
            found.append(Bound(name, "lower" if edge < inside else "upper", edge))
    return found


@kernel("the chance of no failure")
def _log_chance(u: Real, problem: Problem) -> Real:
    return log_height((u,), problem)


@kernel("a confidence bound")
def _instance(u: Real, problem: Problem) -> Model:
    return problem.dist((u,))
