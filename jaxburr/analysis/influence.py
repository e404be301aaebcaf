"""From derivatives by the terms of a likelihood to the influence of each observation."""

from typing import NamedTuple

import jax
import numpy as np

from jaxburr.compiling.record import replace
from jaxburr.compiling.types import Array, Real
from jaxburr.model.base import Model
from jaxburr.model.covariates.binding import terms_for
from jaxburr.model.data import Data
from jaxburr.model.data.sample import origins_of
from jaxburr.model.likelihood import Points, Terms

# The likelihood skips a term of weight 0, and with it the derivative by that weight.
_ALMOST_ZERO = 1e-100


class Observations(NamedTuple):
    """One entry for each group of `units` identical observations. Derivatives are for one unit.

    `kind` is "failure", "running", "entry", "cutoff", "left", "interval" or "record". `upper`
    is the end of an interval, and NaN otherwise. Leaving one unit out moves the estimate by about
    `-by_weight`, and making its time 1% longer by about `by_log_time / 100`.
    """

    kind: np.ndarray
    time: np.ndarray
    upper: np.ndarray
    units: np.ndarray
    by_weight: np.ndarray
    by_log_time: np.ndarray


def separated(data: Data, model: type[Model]) -> tuple[Terms, np.ndarray]:
    """The same likelihood, with a term of its own for each kind of observation at each time.

    Also the row of the data that each of its `observations` comes from.
    """
    terms, origins = terms_for(model, data), list(origins_of(data))
    y, failed, survived = map(np.asarray, terms.points)
    if data.is_records:
        points = Points(y, failed, np.where(survived == 0, _ALMOST_ZERO, survived))
        return replace(terms, points=points).padded(), np.arange(data.n_failures)
    hazard = np.column_stack([failed, np.zeros_like(failed)]).ravel()
    survival = np.column_stack([failed, survived - failed]).ravel()
    if (used := survival != 0).any():
        source = np.repeat(np.arange(y.size), 2)[used]
        rows = terms.columns and (
            jax.tree.map(lambda x: x[source], terms.columns[0]),
            *terms.columns[1:],
        )
        terms = replace(terms, points=Points(y[source], hazard[used], survival[used]), columns=rows)
        origins[0] = np.asarray(origins[0])[source]
    kept = [
        np.asarray(at)[part[-1] != 0] for part, at in zip(terms.parts, origins, strict=True) if part
    ]
    return terms.padded(), np.concatenate(kept).astype(int)


def observations(data: Data, terms: Terms, slopes: Terms) -> Observations:
    """`slopes` holds the derivatives of an estimate by `terms`, which are from `separated`."""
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
        y, weight = terms.lefts
        kind, by_weight = (
            np.where(weight < 0, "cutoff", "left"),
            np.sign(weight) * slopes.lefts.weight,
        )
        groups.append((kind, y, np.nan, np.abs(weight), by_weight, slopes.lefts.y))
    if terms.intervals is not None and slopes.intervals is not None:
        by_start, by_end, by_weight = slopes.intervals
        start, end, weight = terms.intervals
        kind, by_weight = np.where(weight < 0, "cutoff", "interval"), np.sign(weight) * by_weight
        groups.append((kind, start, end, np.abs(weight), by_weight, by_start + by_end))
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
