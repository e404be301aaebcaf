"""Cheap checks that a user's family is a distribution over the range of the data.

`check_conformance` is the thorough one. These run unasked: before any fit or posterior, at several
values of the parameters, and again at a maximum.
"""

import enum
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.executables import Tier
from jaxburr.compiling.identity import is_ours
from jaxburr.compiling.kernel import How, kernel
from jaxburr.compiling.record import ranges_of, unchecked
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import DataError
from jaxburr.model.base import NO_COLUMNS, Distribution, Model
from jaxburr.model.checks import namespace
from jaxburr.model.derived.axis import Axis
from jaxburr.model.derived.support import trial_values
from jaxburr.model.family import Family
from jaxburr.model.likelihood import Terms

# Log-times across the data, and values of the parameters.
_POINTS, _TRIALS = 33, 16
# ln S is compared with the hazard over this step in log-time, which is fair where the log-hazard
# changes by less than the second, and no end of the support is nearer than the third.
_STEP, _SMOOTH, _NEAR_AN_END = 1e-6, 1e-2, 1e-3
# A change in ln S beyond rounding, relative to 1 + |ln S|.
_CHANGE = 1e-9
# Digits are lost where a term of the log-likelihood is off by the first, and its change over the
# step by the second share. Formulas disagree where that share is the third, at most points.
_NOISE, _NOISE_SHARE, _MISMATCH = 1e-7, 1e-4, 1e-3
# S + F is judged where ln S is between the first two, and may differ from 1 by the third.
_BODY, _TOTAL = (-5.0, -0.005), 1e-6
# The rounding of a log-time.
_ROUNDING = 1e-14


class Fault(enum.IntEnum):
    """In the order in which they are reported."""

    ABOVE_ONE = 0
    RISES = 1
    NOT_ONE = 2
    DISAGREES = 3
    LOSES_DIGITS = 4

    def describe(self, family: str) -> str:
        return _FAULTS[self].format(family)


_FAULTS = {
    Fault.ABOVE_ONE: (
        "the survival of {} is not between 0 and 1: logsf and logcdf must give logarithms of "
        "probabilities, which are negative"
    ),
    Fault.RISES: (
        "the survival of {} rises with time: check the signs, and that ln F is given as logcdf "
        "and ln S as logsf"
    ),
    Fault.NOT_ONE: (
        "the probabilities of {} do not add up to 1: logsf and logcdf must agree, and a logpdf "
        "that stands alone must be smooth and integrate to 1 over the support"
    ),
    Fault.DISAGREES: (
        "the density of {} is not the slope of its distribution function: correct logpdf, or "
        "remove it to have it derived"
    ),
    Fault.LOSES_DIGITS: (
        "the formula of {} loses its digits at these data, as 1 - cdf does in a tail"
    ),
}


class Findings(NamedTuple):
    """For each fault: whether it was seen, and whether it could have been."""

    seen: Array
    judged: Array


class Span(NamedTuple):
    """Log-times: the least and the greatest, and the least at which ln F enters the likelihood."""

    first: Real
    last: Real
    first_bound: Real | None


def is_screened(model: type[Model]) -> bool:
    """The package's own families have passed the thorough checks."""
    if issubclass(model, Family) and model.mode_column is not None:
        return any(is_screened(part) for _, part in vars(model)["recipe"][0])
    return issubclass(model, Family) and not is_ours(model)


def _failed_by(terms: Terms) -> list[tuple[Array, Array]]:
    """The upper bounds of failures that were not seen exactly, and their weights."""
    return [(part[-2], part[-1]) for part in (terms.lefts, terms.intervals) if part is not None]


def span_of(terms: Terms) -> Span:
    xp = namespace(*jax.tree.leaves(terms))
    (y, hazard, survival), intervals = terms.points, terms.intervals
    bounds = _failed_by(terms)
    rows = [(y, xp.abs(hazard) + xp.abs(survival)), *bounds]
    rows += [] if intervals is None else [(intervals.lower, intervals.weight)]
    least = lambda parts, sign: xp.min(
        xp.concatenate([xp.where(weight != 0, sign * v, np.inf) for v, weight in parts])
    )
    return Span(least(rows, 1), -least(rows, -1), least(bounds, 1) if bounds else None)


def examine(dist: Distribution, span: Span) -> Findings:
    """One distribution, across the data."""
    y = span.first + (span.last - span.first) * np.linspace(0.0, 1.0, _POINTS)
    if span.first_bound is not None:
        y = jnp.append(y, span.first_bound)
    around = y[None] + _STEP * np.array([[-1.0], [0.0], [1.0]])
    log_sf, log_rate = jnp.asarray(dist.logsf_y(around)), dist.loghazard_y(around) + around
    inside = ~Axis.of(dist.support_ends()).is_near_an_end(around[1:], _NEAR_AN_END)

    changes = log_sf[1:] - log_sf[:-1]
    across = log_sf[1, 1:_POINTS] - log_sf[1, : _POINTS - 1]
    rounding = _CHANGE * (1 + jnp.abs(log_sf[1]))
    rises = jnp.any(across > rounding[1:_POINTS]) | jnp.any(jnp.all(changes > rounding[None], 0))
    falls = jnp.any(across < -rounding[1:_POINTS]) | jnp.any(changes < -rounding[None])
    # ln(1 - F) is NaN where F is above 1.
    above = jnp.any(log_sf[1] > _CHANGE) | jnp.any(dist.logcdf_y(y) > _CHANGE)

    expected = -_STEP * (jnp.exp(log_rate[1:]) + jnp.exp(log_rate[:-1])) / 2
    is_fair = (jnp.abs(log_rate[1:] - log_rate[:-1]) < _SMOOTH) & inside
    misses = jnp.abs(changes - expected)

    def fails(allowed: Array, counts: Array) -> Array:
        """At each point. A kink spoils one side of it only."""
        return jnp.any(counts, 0) & ~jnp.any(counts & (misses <= allowed), 0)

    # The likelihood has ln F at the last point, so there the noise counts relative to F.
    noise = _NOISE * jnp.ones(y.shape)
    if span.first_bound is not None:
        noise *= jnp.where(np.arange(y.size) < _POINTS, 1.0, jnp.minimum(-log_sf[1], 1.0))
    lost = jnp.any(fails(noise[None] - _NOISE_SHARE * expected, is_fair))
    plain = is_fair & (-expected > rounding[None])
    compared = jnp.sum(jnp.any(plain, 0))
    disagrees = 2 * jnp.sum(fails(-_MISMATCH * expected, plain)) > compared

    in_body = (log_sf[1] > _BODY[0]) & (log_sf[1] < _BODY[1])
    adds_up = jnp.any(in_body & (jnp.abs(dist.total_probability_y(y) - 1) < _TOTAL))
    return Findings(
        jnp.stack([above, rises, jnp.any(in_body) & ~adds_up, disagrees, lost]),
        jnp.stack([above | falls | rises, rises | falls, jnp.any(in_body), compared > 0, lost]),
    )


def screen(model: type[Model], terms: Terms, fixed: Mapping[str, Real]) -> None:
    """Refuse data outside a fixed support, and a fault that shows at all parameters tried."""
    if not is_screened(model) or is_traced((terms, fixed)):
        return
    terms = jax.tree.map(np.asarray, terms)
    span, ranges = span_of(terms), ranges_of(model)
    if not np.isfinite(span.first + span.last):
        return
    trials = trial_values(ranges, _TRIALS, float(span.first + span.last) / 2)
    values = dict(zip(ranges, trials, strict=True))
    values |= {name: np.full(_TRIALS, x) for name, x in fixed.items()}
    found = _examine_each.run(How(tier=Tier.DIRECT), unchecked(model, **values), span)
    if is_traced(found):
        return
    (seen, judged), (lower, upper) = jax.tree.map(np.asarray, found)
    _check_support(model.__name__, terms, lower, upper)
    for fault in tuple(Fault)[: Fault.LOSES_DIGITS]:
        if judged[:, fault].any() and seen[judged[:, fault], fault].all():
            raise DataError(fault.describe(model.__name__))


@kernel("a check of the family")
def _examine_each(models: Model, span: Span) -> tuple[Findings, tuple[Real, Real]]:
    def one(model: Model) -> tuple[Findings, tuple[Real, Real]]:
        lower, upper = model.support_ends()
        ends = 0.0 if lower is None else lower, np.inf if upper is None else upper
        return examine(model.at(NO_COLUMNS), span), ends

    return jax.vmap(one)(models)


def _check_support(family: str, terms: Terms, lower: np.ndarray, upper: np.ndarray) -> None:
    """An end is fixed if it is the same at all the parameters tried."""
    y, failed, survived = terms.points
    by = [(y, failed), *_failed_by(terms)]
    until: list[tuple[Array, Array]] = [(y, np.abs(failed) + np.abs(survived))]
    until += [] if terms.intervals is None else [(terms.intervals.lower, terms.intervals.weight)]
    first = min(np.min(v, initial=np.inf, where=weight > 0) for v, weight in by)
    last = max(np.max(v, initial=-np.inf, where=weight > 0) for v, weight in until)
    advice = "check the data and their unit, or give the family a parameter for that end"
    if np.all(lower == lower[0]) and lower[0] > 0 and first < np.log(lower[0]) - _ROUNDING:
        raise DataError(
            f"a unit had failed by {np.exp(first):g}, but the support of {family} starts at "
            f"{lower[0]:g}: {advice}"
        )
    if np.all(upper == upper[0]) and upper[0] > 0 and last >= np.log(upper[0]):
        raise DataError(
            f"a unit lasted until {np.exp(last):g}, but the support of {family} ends "
            f"{'before' if last == np.log(upper[0]) else 'at'} {upper[0]:g}: {advice}"
        )
