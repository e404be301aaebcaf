"""Whether the prior moves the answer against the data, from the figures of the two tables."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

from jaxburr.compiling.fields import Constraint
from jaxburr.model import priors

# The shift, in standard errors of the MLE, from which the answer has moved.
_MOVED = 1.0
# How far the MLE must lie from a prior to contradict it, in their joint standard deviation. It is
# more with few failures, where the MLE is far from normal.
_AGAINST, _FOR_ONE_FAILURE = 2.8, 6.0
# A default prior is nobody's belief, so it need only leave the MLE outside its central 95%.
_OUTSIDE = 1.96


class Figures(NamedTuple):
    """An estimate of a parameter, and its limits."""

    value: float
    lower: float
    upper: float


class Conflict(NamedTuple):
    """The parameters that have moved, the furthest first, and those whose priors are to blame."""

    moved: list[str]
    blamed: list[str]


def find_conflict(
    figures: Mapping[str, tuple[Constraint, Figures, Figures]],
    prior: Mapping[str, priors.Prior],
    defaults: set[str],
    level: float,
    failures: int,
) -> Conflict | None:
    """`figures` has each parameter's range, MLE and posterior median."""
    reach = NormalDist().inv_cdf((1 + level) / 2)
    shifts, blamed = {}, []
    for name, (constraint, *both) in figures.items():
        best, post = (Figures(*(_unconstrained(constraint, x) for x in f)) for f in both)
        shift = post.value - best.value
        error = abs((best.upper if shift > 0 else best.lower) - best.value) / reach
        if not (math.isfinite(shift) and 0 < error < math.inf):
            continue
        shifts[name] = abs(shift) / error
        # If the prior is right, the shift has the variance that the prior takes away.
        taken = 1 - ((post.upper - post.lower) / (2 * reach * error)) ** 2
        surprise = shifts[name] / math.sqrt(taken if taken > 0.25 else 0.25)
        is_against = surprise > _AGAINST + _FOR_ONE_FAILURE / max(failures, 1)
        own = prior.get(name)
        if isinstance(own, priors.LogNormal if constraint.is_positive else priors.Normal) and (
            constraint.is_positive or constraint.lower is None
        ):
            gap, spread = abs(best.value - float(own.mu)), float(own.sigma)  # type: ignore[attr-defined]
            if name in defaults:
                is_against = gap > _OUTSIDE * spread
            else:
                is_against |= gap > _AGAINST * math.hypot(spread, error)
        elif name in defaults:
            is_against = False
        blamed += [name] * is_against
    moved = sorted((name for name in shifts if shifts[name] > _MOVED), key=lambda x: -shifts[x])
    return Conflict(moved, blamed) if moved and blamed else None


def _unconstrained(constraint: Constraint, x: float) -> float:
    if constraint.lower is None:
        return x
    log = lambda gap: math.log(gap) if gap > 0 else -math.inf
    below = 0.0 if constraint.upper is None else log(float(constraint.upper) - x)
    return log(x - float(constraint.lower)) - below
