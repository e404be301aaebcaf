"""A sample of bounded size on the clock of cumulative hazard, where failures come at rate 1.

The checks compare the failures that were seen with those that this clock expects.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
import numpy.typing as npt

from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.types import Array, Real
from jaxburr.model.base import Model, Row
from jaxburr.model.covariates.binding import question_rows
from jaxburr.model.data import Data, terms_of
from jaxburr.model.data.columns import take
from jaxburr.model.data.sample import columns_at, origins_of

Floats: TypeAlias = npt.NDArray[np.float64]
Indices: TypeAlias = npt.NDArray[np.intp]

# Rows of failures, and of survivors. With this many, any effect worth a warning is beyond doubt.
MOST_ROWS = 5000
# The failures between inspections are spread over about this many points.
_SPREAD = 1000
_GOLDEN = (5**0.5 - 1) / 2
# A fitted curve is evaluated at up to twice this many times, and interpolated between them.
_KNOTS = 20
# Cumulative hazards are kept within what a reliability can resolve.
_LEAST, _MOST = 1e-15, 700.0


class Units(NamedTuple):
    """Log-times between which units failed, and at which they came under observation.

    `row` is the row as given. A failure counts as `share` of one in any test, as a long sample is
    thinned.
    """

    lower: Floats
    upper: Floats
    entry: Floats
    weight: Floats
    row: Indices
    share: float = 1.0

    @property
    def failed(self) -> npt.NDArray[np.bool_]:
        return self.upper < np.inf

    def chosen(self, keep: npt.NDArray[np.bool_]) -> "Units":
        return self._replace(**{name: getattr(self, name)[keep] for name in self._fields[:-1]})

    @property
    def last(self) -> Floats:
        """When each was last looked at."""
        return np.where(self.failed, self.upper, self.lower)


class Spells(NamedTuple):
    """Stretches of cumulative hazard under observation. `unit` is an index into their `Units`."""

    start: Floats
    end: Floats
    weight: Floats
    failures: Floats
    unit: Indices

    def exposure(self, cuts: Floats) -> Floats:
        """The failures to be expected between each cut and the next."""
        inside = lambda x, cut: self.weight @ np.minimum(x, cut)
        return np.diff([inside(self.end, cut) - inside(self.start, cut) for cut in cuts])


# The cumulative hazard of each unit at a log-time of its own.
Clock: TypeAlias = Callable[[Floats], Floats]


def units_of(data: Data, keep: npt.NDArray[np.bool_] | None = None) -> Units | None:
    """Of the rows to `keep`. None for records and right truncation, which have no risk sets."""
    (y, failed, seen), lefts, intervals = terms_of(data).parts
    if data.is_records or any(np.min(part[-1]) < 0 for part in (lefts, intervals) if part):
        return None
    rows, left_rows, interval_rows = origins_of(data)
    kinds: list[tuple[Real, Real, Array, Array | None]]
    kinds = [(y, y, failed, rows), (y, np.inf, seen - failed, rows)]
    if lefts is not None:
        kinds.append((-np.inf, *lefts, left_rows))
    if intervals is not None:
        kinds.append((*intervals, interval_rows))
    parts, shares = [], [1.0]
    for n, (lower, upper, weight, origin) in enumerate(kinds):
        assert origin is not None
        wanted = weight if keep is None else weight * take(keep, origin)
        kept, weights, share = _thinned(np.asarray(wanted))
        low, high, row = (
            np.broadcast_to(x, np.shape(weight))[kept] for x in (lower, upper, origin)
        )
        parts.append((low, high, weights, row.astype(np.intp)))
        shares += [share] * (n != 1)
    lower, upper, weight, row = map(np.concatenate, zip(*parts, strict=True))
    entry = np.full(row.size, -np.inf)
    if (late := np.flatnonzero(seen < 0)).size:
        entries = np.full(data.n_rows, -np.inf)
        entries[np.asarray(rows)[late].astype(np.intp)] = np.asarray(y)[late]
        entry = entries[row]
    return Units(lower, upper, entry, weight, row, min(shares))


def _thinned(weight: Floats) -> tuple[Indices, Floats, float]:
    """Rows drawn in proportion to their weights, their new weights, and the share that is kept."""
    used = weight > 0
    if np.count_nonzero(used) <= MOST_ROWS:
        return np.flatnonzero(used), weight[used], 1.0
    total = np.cumsum(np.maximum(weight, 0.0))
    step = total[-1] / MOST_ROWS
    marks = (np.arange(MOST_ROWS) + np.random.default_rng(0).random(MOST_ROWS)) * step
    kept, times = np.unique(np.searchsorted(total, marks, "right"), return_counts=True)
    return kept, times * step, 1 / step


def fitted_clock(units: Units, reliability: Callable[[float], float]) -> Clock | None:
    """From a few values of a fitted R(t), between which it is a line on Weibull paper."""
    times = np.concatenate([units.lower, units.upper, units.entry])
    knots = np.unique(times[np.isfinite(times)])
    if knots.size > 2 * _KNOTS:
        failures = units.upper[units.failed]
        ranked = np.quantile(failures, np.linspace(0, 1, _KNOTS), method="nearest")
        knots = np.union1d(ranked, np.linspace(knots[0], knots[-1], _KNOTS))
    with np.errstate(divide="ignore"):
        levels = -np.log([reliability(math.exp(y)) for y in knots])
    if np.isnan(levels).any():
        return None
    paper = np.log(np.clip(levels, _LEAST, _MOST))
    return lambda y: np.exp(np.where(np.isfinite(y), np.interp(y, knots, paper), y))


def model_clock(
    dist: Model, data: Data, units: Units, changed: Mapping[str, object] | None = None
) -> Clock:
    """Each unit's own, by its columns. `changed` has further values for all, such as a mode."""
    columns = columns_at(data, units.row)
    row = {name: columns[name] for name in type(dist).column_names(list(columns))}
    # A whole power of two, so that similar samples share the kernel.
    size = units.row.size
    index = np.arange(max(64, 1 << (size - 1).bit_length())) % size
    rows = question_rows(type(dist), {**row, **(changed or {})})[0]
    rows = jax.tree.map(lambda x: x[index % len(x)], dict(rows))

    def clock(y: Floats) -> Floats:
        is_time = np.isfinite(y)
        paper = np.asarray(_paper(dist, rows, np.where(is_time, y, 0.0)[index]))[:size]
        return np.exp(np.where(is_time, np.clip(paper, math.log(_LEAST), math.log(_MOST)), y))

    return clock


@kernel("residuals")
def _paper(dist: Model, rows: Row, y: Array) -> Real:
    return jax.vmap(lambda row, y: dist.at(row).logcumhazard_y(y))(rows, y)


def rough_clock(units: Units) -> Clock:
    """That of an exponential, for where there is no fit and the order of the times must do."""
    scale = np.average(units.last, weights=units.weight)
    return lambda y: np.exp(np.where(np.isfinite(y), np.clip(y - scale, -_MOST, _MOST), y))


def spells_of(units: Units, clock: Clock) -> Spells:
    """A failure between inspections is spread over them as the clock expects."""
    start, lower, upper = map(clock, (units.entry, units.lower, units.upper))
    vague = units.failed & (units.lower < units.upper)
    pieces = np.ones(vague.size, np.intp)
    pieces[vague] = np.ceil(_SPREAD * units.weight[vague] / units.weight[vague].sum())
    unit = np.repeat(np.arange(vague.size), pieces)
    place = np.arange(unit.size) - (np.cumsum(pieces) - pieces)[unit]
    part = (place + (0.5 + unit * _GOLDEN) % 1) / pieces[unit]
    width = np.where(vague, upper - lower, 0.0)[unit]
    end = lower[unit] - np.log1p(part * np.expm1(-width))
    weight = (units.weight * units.share / pieces)[unit]
    return Spells(np.minimum(start[unit], end), end, weight, weight * units.failed[unit], unit)


def totals(index: Indices, values: Floats, size: int) -> Floats:
    """Of the values at each index."""
    return np.asarray(np.bincount(index, values, size), float)


def deviance(seen: Floats, expected: Floats) -> float:
    """Of Poisson counts. Over their total, it is about the variance of ln(seen / expected)."""
    ratio = np.where(seen > 0, seen, 1.0) / np.maximum(expected, 1e-300)
    return 2 * float(np.sum(seen * np.log(ratio) - seen + expected))
