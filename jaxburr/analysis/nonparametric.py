"""Survival curves that assume no family: Kaplan-Meier's and Turnbull's."""

import warnings
from typing import Any

import numpy as np

from jaxburr.classical.bootstrap.designs import at_risk, by_time
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError, EstimationWarning
from jaxburr.model.data import as_data, terms_of
from jaxburr.model.likelihood import Terms

_MAX_ITERATIONS = 2000
# A step of the cumulative hazard that leaves nothing of the survival, to rounding.
_CERTAIN = 37.0
# The iteration ends when no survival probability moves by more than this.
_SETTLED = 1e-10
# A minorant step divides by the curvature, and is halved until the likelihood rises.
_LEAST_CURVATURE, _HALVINGS = 1e-3, 10


def survival_curve(data: Any) -> tuple[np.ndarray, np.ndarray]:
    """The times at which the estimated survival may fall, and its value from each of them on.

    With left or interval censoring, a fall lies somewhere in an interval and is put at its end.
    If no unit was watched from new, the curve is conditional on survival to the first entry.
    """
    data = as_data(data)
    if data.is_records:
        raise DataError("records are no sample of lifetimes, so they give no survival curve")
    if data.n_truncated:
        raise DataError("right-truncated data do not say how many units were at risk")
    if data.n_left or data.n_interval:
        return _turnbull(terms_of(data))
    y, failed, leaving = by_time(terms_of(data))
    falls = failed > 0
    return np.exp(y[falls]), product_limit(failed, leaving)[falls]


def product_limit(failed: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """The Kaplan-Meier survival just after each time, along the last axis."""
    return np.cumprod(1 - failed / np.where(failed > 0, at_risk(leaving), 1.0), axis=-1)


def _turnbull(terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    """The nonparametric MLE, by EM steps and convex-minorant steps in turn."""
    y, failed, survived = map(np.asarray, terms.points)
    exact, running, late = failed > 0, survived > failed, survived < 0
    # Every observation is a range (lower, upper]; an exact one starts just before its time.
    parts: list[tuple[Array, Array, Array]] = [
        (np.nextafter(y[exact], -np.inf), y[exact], failed[exact]),
        (y[running], np.full(running.sum(), np.inf), (survived - failed)[running]),
    ]
    if terms.lefts is not None:
        parts.append((np.full(terms.lefts.y.shape, -np.inf), *terms.lefts))
    if terms.intervals is not None:
        parts.append(terms.intervals)
    lower, upper, weight = (np.concatenate(column) for column in zip(*parts, strict=True))
    lower, upper, weight = lower[weight > 0], upper[weight > 0], weight[weight > 0]

    # Mass can lie only where a start is directly followed by an end or an entry.
    closers = np.unique(np.concatenate([upper, y[late], [np.inf]]))
    ends = closers[np.unique(np.searchsorted(closers, lower, side="right"))]
    ends = ends[ends < np.inf]
    cells = _Cells(ends, lower, upper, weight, y[late], -survived[late])
    hazard = np.append(0.0, -np.log1p(-np.arange(1, ends.size + 1) / (ends.size + 1)))
    for _ in range(_MAX_ITERATIONS):
        previous, hazard = hazard, cells.em_step(cells.minorant_step(hazard))
        if np.max(np.abs(np.exp(-hazard) - np.exp(-previous))) < _SETTLED:
            break
    else:
        warnings.warn("Turnbull's estimate has not quite converged", EstimationWarning, 3)
    return np.exp(ends), np.where(hazard[1:] < _CERTAIN, np.exp(-hazard[1:]), 0.0)


class _Cells:
    """The log-likelihood, which is concave in the cumulative hazard at 0 and at each cell's end."""

    def __init__(self, ends: np.ndarray, *columns: np.ndarray) -> None:
        lower, upper, weight, entry, entering = columns
        self.size, closed = ends.size + 1, upper < np.inf
        first, last, entered = (np.searchsorted(ends, x, "right") for x in (lower, upper, entry))
        self.first, self.last, self.weight = first[closed], last[closed], weight[closed]
        self.leaving = self._sum(first, weight) - self._sum(entered, entering)

    def _sum(self, index: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(index, values, self.size)

    def _chances(self, hazard: np.ndarray) -> np.ndarray:
        return -np.expm1(hazard[self.first] - hazard[self.last])

    def _log_likelihood(self, hazard: np.ndarray) -> float:
        chances = self._chances(hazard)
        if np.any(chances <= 0):
            return -np.inf
        return float(self.weight @ np.log(chances) - self.leaving @ hazard)

    def em_step(self, hazard: np.ndarray) -> np.ndarray:
        """Each unit that failed in a range gets a latent count of events in each cell of it."""
        rate = self.weight / self._chances(hazard)
        covering = np.cumsum(self._sum(self.first, rate) - self._sum(self.last, rate))[:-1]
        inside = np.cumsum(self._sum(self.first, self.weight) - self._sum(self.last, self.weight))
        exposed = at_risk(self.leaving)[1:]
        steps = np.diff(hazard) * np.maximum(covering, 0) / np.maximum(exposed + inside[:-1], 1)
        # Where nobody is known to have outlived a cell, all who reach it fail in it.
        steps = np.where((exposed <= 0) & (inside[:-1] > 0), _CERTAIN, steps)
        return np.append(0.0, np.cumsum(steps))

    def minorant_step(self, hazard: np.ndarray) -> np.ndarray:
        """A Newton step with a diagonal Hessian, kept increasing, and halved until it gains."""
        from scipy.optimize import isotonic_regression  # slow to import

        chances = self._chances(hazard)
        slope = self.weight * (1 - chances) / chances
        gradient = self._sum(self.last, slope) - self._sum(self.first, slope) - self.leaving
        curvature = self._sum(self.last, slope / chances) + self._sum(self.first, slope / chances)
        curvature = np.maximum(curvature[1:], _LEAST_CURVATURE)
        target = isotonic_regression(hazard[1:] + gradient[1:] / curvature, weights=curvature).x
        step, height = np.append(0.0, np.maximum(target, 0)) - hazard, self._log_likelihood(hazard)
        for length in 0.5 ** np.arange(_HALVINGS):
            if self._log_likelihood(hazard + length * step) > height:
                return hazard + length * step
        return hazard
