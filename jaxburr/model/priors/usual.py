"""The prior that is used when none is given."""

from collections.abc import Collection
from typing import Any

import jax
import numpy as np

from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.record import ranges_of
from jaxburr.compiling.traced import concrete, is_traced
from jaxburr.compiling.types import Real
from jaxburr.errors import DataError
from jaxburr.model.base import Model
from jaxburr.model.covariates.binding import ModelLike, bound, encoded, units_by_row
from jaxburr.model.covariates.linearisation import aliasing, linearise, triangle_of
from jaxburr.model.data import Data, as_data, terms_of
from jaxburr.model.family import Family
from jaxburr.model.priors.standard import Combination, LogNormal, Normal, Prior, Uniform

# Standard deviations of the logarithms; `default` says what they span. The last is that of the
# logit of a uniform variable.
_SHAPE_SPREAD, _SCALE_SPREAD, _LOGIT_SPREAD = 1.5, 4.0, 1.8
_ROUNDING = 1e-11


def default(family: ModelLike, data: Any, fixed: Any = None) -> dict[str, Prior]:
    """The proper, weakly informative prior that is used when none is given.

    A shape is LogNormal(0, 1.5): between 1/19 and 19 with probability 0.95. The logarithm of a
    scale is normal with standard deviation 4, a factor of 2,500 either way, around the mean of
    the observed log-times; so results follow a change of unit. A bounded parameter is uniform.

    For a model, that holds of the distribution at the mean of the columns, and each column may
    move it by as much again for a standard deviation of its own. So results do not depend on the
    units, the origin or the coding of the columns. Any entry may be replaced by another prior.
    """
    data = as_data(data)
    model, centre = bound(family, data), _mean_log_time(data)
    found = _of_coefficients(model, data, fixed or (), centre)
    free = [(name, c) for name, c in ranges_of(model).items() if name not in (fixed or ())]
    return {name: found.get(name) or _of_one(model, name, c, centre) for name, c in free}


def _mean_log_time(data: Data) -> Real:
    points, lefts, intervals = terms_of(data).parts
    groups = [(points.y, points.survival)]
    groups += [] if lefts is None else [(lefts.y, lefts.weight)]
    if intervals is not None:
        groups.append(((intervals.lower + intervals.upper) / 2, intervals.weight))
    groups = [(y, weight * (weight > 0)) for y, weight in groups]
    return sum((y * w).sum() for y, w in groups) / sum(w.sum() for _, w in groups)


def _of_one(model: type[Model], name: str, c: Constraint, centre: Real) -> Prior:
    if c.lower is not None and c.upper is not None:
        return Uniform(c.lower, c.upper)
    if c.is_positive or (c.lower is None and c.unit):
        kind = LogNormal if c.is_positive else Normal
        return kind(c.unit * centre if c.unit else 0.0, _spread(c))
    raise DataError(f"{model.__name__}.{name} has no default prior, as its size is unknown")


def _spread(c: Constraint) -> float:
    """Of the unconstrained coordinate; NaN where nothing is known of it."""
    if c.upper is not None:
        return _LOGIT_SPREAD
    return _SCALE_SPREAD * abs(c.unit) or (_SHAPE_SPREAD if c.is_positive else np.nan)


def _of_coefficients(
    model: type[Model], data: Data, fixed: Collection[str], centre: Real
) -> dict[str, Prior]:
    """The family's own prior, as if it were one observation spread over all rows (a g-prior).

    Each parameter gets its distribution given those after it, so the entries can be replaced.
    """
    rows = encoded(model, data)
    if issubclass(model, Family) or is_traced(rows) or not (rows or model.slopes(rows)):
        return {}
    if not (linear := linearise(model, rows)).is_exact:
        return {}
    ranges, own, mixed = ranges_of(model), ranges_of(linear.family), linear.mixed()
    is_logged = {n: c.is_positive for n, c in ranges.items() if c.is_positive or c.lower is None}
    found: dict[str, Prior] = {}
    unknown = set[str]()
    for name, block in linear.slopes.items():
        spread = _spread(own[name])
        if np.isnan(spread) or not set(block.names) <= set(is_logged):
            unknown |= set(block.names)
            continue
        for plain in set(block.names) - mixed:
            is_it = block.matrix[:, block.names.index(plain)] == 1
            offset = np.mean(np.broadcast_to(block.offset, is_it.shape)[is_it])
            mean = (own[name].unit * centre if own[name].unit else 0.0) - float(offset)
            found[plain] = (LogNormal if is_logged[plain] else Normal)(mean, spread)
    if not mixed or mixed & unknown:
        return found

    names = sorted((name for name in ranges if name in mixed), key=lambda name: name in fixed)
    units = units_by_row(data)
    known = concrete(units)
    blocks = zip(
        linear.reduced(units if known is None else known, names), own.values(), strict=True
    )
    # Beside the slopes: the offset, and what the mean log-time adds to the target.
    scaled = [
        x * np.array([1.0] * (len(names) + 1) + [c.unit])[None] / _spread(c)
        for x, c in blocks
        if not np.isnan(_spread(c))
    ]
    whole, free = triangle_of(scaled, len(names)), [name for name in names if name not in fixed]
    if not isinstance(whole, jax.core.Tracer) and (
        error := aliasing(np.asarray(whole), free, model.__name__)
    ):
        raise error
    for j, name in enumerate(free):
        row = whole[j] / whole[j, j]
        sigma = 1 / whole[j, j]
        offset, share = (x * (abs(x) > _ROUNDING * sigma) for x in row[-2:])
        mean = share * centre - offset + 0.0
        later = [x for x in names[j + 1 :] if x in linear.linked(name)]
        weights = {x: row[names.index(x)] for x in later}
        logged = tuple(x for x in (name, *later) if is_logged[x])
        plain_kind = LogNormal if is_logged[name] else Normal
        found[name] = (
            Combination(mean, sigma, weights, logged) if later else plain_kind(mean, sigma)
        )
    return found
