"""From derivatives by the terms of a likelihood to the influence of each observation."""

from typing import NamedTuple

import numpy as np

from jaxburr.compiling.record import replace
from jaxburr.compiling.types import Array, Real
from jaxburr.model.data import Data, terms_of
from jaxburr.model.likelihood import Points, Terms

# The likelihood skips a term of weight 0, and with it the derivative by that weight.
_ALMOST_ZERO = 1e-100


class Observations(NamedTuple):
    """One entry for each group of `units` identical observations. Derivatives are for one unit.

    `kind` is "failure", "running", "entry", "left", "interval" or "record". `upper` is the end of
    an interval, and NaN otherwise. Leaving one unit out moves the estimate by about `-by_weight`,
    and making its time 1% longer by about `by_log_time / 100`.
    """

    kind: np.ndarray
    time: np.ndarray
    upper: np.ndarray
    units: np.ndarray
    by_weight: np.ndarray
    by_log_time: np.ndarray


def separated(data: Data) -> Terms:
    """The same likelihood, with a term of its own for each kind of observation at each time."""
    terms = terms_of(data)
    y, failed, survived = map(np.asarray, terms.points)
    if data.is_records:
        points = Points(y, failed, np.where(survived == 0, _ALMOST_ZERO, survived))
        return replace(terms, points=points).padded()
    hazard = np.column_stack([failed, np.zeros_like(failed)]).ravel()
    survival = np.column_stack([failed, survived - failed]).ravel()
    used = survival != 0
    if used.any():
        terms = replace(terms, points=Points(np.repeat(y, 2)[used], hazard[used], survival[used]))
    return terms.padded()


def observations(data: Data, terms: Terms, slopes: Terms) -> Observations:
    """`slopes` holds the derivatives of an estimate by `terms`, which are `separated(data)`."""
    if data.is_records:
        return _records(data.n_failures, terms, slopes)
    y, hazard, survival = terms.points
    kind = np.select([hazard > 0, survival > 0], ["failure", "running"], "entry")
    by_weight: Array = np.where(hazard > 0, slopes.points.hazard, 0.0)
    by_weight = by_weight + np.sign(survival) * slopes.points.survival
    groups: list[tuple[Real, ...]] = [
        (kind, y, np.nan, np.abs(survival), by_weight, slopes.points.y)
    ]
    if terms.lefts is not None and slopes.lefts is not None:
        y, units = terms.lefts
        groups.append((np.array("left"), y, np.nan, units, slopes.lefts.weight, slopes.lefts.y))
    if terms.intervals is not None and slopes.intervals is not None:
        by_start, by_end, by_weight = slopes.intervals
        groups.append((np.array("interval"), *terms.intervals, by_weight, by_start + by_end))
    columns = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
    kind, y, upper, units, by_weight, by_y = map(np.concatenate, columns)
    real = units > 0
    time, upper, units = np.exp(y[real]), np.exp(upper[real]), units[real]
    return Observations(kind[real], time, upper, units, by_weight[real], by_y[real] / units)


def _records(count: int, terms: Terms, slopes: Terms) -> Observations:
    """A record's factor in the likelihood is its density given the record before it."""
    by_y, by_hazard, by_survival = (column[:count] for column in slopes.points)
    by_condition = by_survival
    if slopes.lefts is not None:
        by_y, by_condition = by_y + slopes.lefts.y[:count], slopes.lefts.weight[:count]
    by_weight = by_hazard + by_survival - np.append(0.0, by_condition[:-1])
    time = np.exp(terms.points.y[:count])
    kind, upper = np.full(count, "record"), np.full(count, np.nan)
    return Observations(kind, time, upper, np.ones(count), np.asarray(by_weight), np.asarray(by_y))
