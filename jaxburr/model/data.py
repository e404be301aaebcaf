"""A sample, and its constructors for each observation scheme."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.record import Record, static
from jaxburr.compiling.traced import concrete, is_traced
from jaxburr.compiling.types import Array, Integer, Numbers
from jaxburr.errors import DataError
from jaxburr.model import checks
from jaxburr.model.likelihood import Intervals, Lefts, Points, Terms


class Data(Record):
    """A sample. Build it with the functions of `jaxburr.data` or with `jaxburr.read_data`.

    `scheme` is "complete", "type2", "progressive", "upper_records", "lower_records" or "censored".
    """

    _terms: Terms
    scheme: str = static()

    @property
    def is_records(self) -> bool:
        return self.scheme.endswith("records")

    @property
    def n_failures(self) -> int:
        """Exactly observed failures, or records."""
        return round(float(np.sum(self._terms.points.hazard)))

    @property
    def n_right(self) -> int:
        """Units that were still running when last seen."""
        points = self._terms.points
        return 0 if self.is_records else _count(points.survival - points.hazard)

    @property
    def n_left(self) -> int:
        """Units that had failed when first seen."""
        return 0 if self._terms.lefts is None else _count(self._terms.lefts.weight)

    @property
    def n_interval(self) -> int:
        """Units that failed between two inspections."""
        return 0 if self._terms.intervals is None else _count(self._terms.intervals.weight)

    @property
    def n_late(self) -> int:
        """Units that came under observation after time 0."""
        return _count(-self._terms.points.survival)

    @property
    def n_units(self) -> int:
        return self.n_failures + self.n_right + self.n_left + self.n_interval

    def rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(lower, upper, counts) of the observations, as `from_bounds` takes them."""
        y, failed, survived = map(np.asarray, self._terms.points)
        t = np.exp(y)
        parts = [(t, t, failed)]
        if not self.is_records:
            parts.append((t, np.full_like(t, np.inf), survived - failed))
        if self._terms.lefts is not None:
            y, weight = map(np.asarray, self._terms.lefts)
            parts.append((np.zeros_like(y), np.exp(y), weight))
        if self._terms.intervals is not None:
            start, end, weight = map(np.asarray, self._terms.intervals)
            parts.append((np.exp(start), np.exp(end), weight))
        lower, upper, counts = (np.concatenate(column) for column in zip(*parts, strict=True))
        return lower[counts > 0], upper[counts > 0], counts[counts > 0]

    def describe(self) -> str:
        """What was observed, in one phrase."""
        if self.is_records:
            return _plural(self.n_failures, self.scheme[:-1].replace("_", " "))
        parts = [_plural(self.n_failures, "failure"), f"{self.n_right:,} right-censored"]
        for count, label in (
            (self.n_left, "left-censored"),
            (self.n_interval, "interval-censored"),
            (self.n_late, "entered late"),
        ):
            if count:
                parts.append(f"{count:,} {label}")
        note = {"type2": " (Type-II)", "progressive": " (progressive Type-II)"}.get(self.scheme, "")
        return f"{_plural(self.n_units, 'unit')}: {', '.join(parts)}{note}"

    def __repr__(self) -> str:
        is_one = not is_traced(self) and np.ndim(self._terms.points.y) == 1
        return f"Data({self.describe() if is_one else self.scheme})"


def terms_of(data: Data) -> Terms:
    """The likelihood of a sample."""
    return data._terms


def complete(times: Numbers) -> Data:
    """Every unit failed, at `times`, in any order."""
    y = checks.log_times(times, "times")
    return Data(Terms(Points(y, np.ones(y.shape), np.ones(y.shape))), "complete")


def type2(times: Numbers, n: Integer) -> Data:
    """The first failures of `n` units, in any order; the test stopped at the last of them."""
    y = checks.log_times(times, "times")
    n = checks.count(n, "n")
    known = concrete(n)
    if known is not None and known < y.size:
        raise DataError(f"n = {known:g} is below the number of failures, {y.size}")
    xp = checks.namespace(y, n)
    running = xp.where(n >= y.size, n - y.size, np.nan)
    survival = 1.0 + running * (np.arange(y.size) == xp.argmax(y))
    return Data(Terms(Points(y, np.ones(y.shape), survival)), "type2")


def progressive(times: Numbers, removed: Numbers, unobserved: Integer = 0) -> Data:
    """Progressive Type-II data: `removed[i]` running units were withdrawn at `times[i]`.

    The times are in order. `unobserved` failures came before the first of them.
    """
    y = checks.ordered(checks.log_times(times, "times"), 1, False, "progressive failure times")
    removed = checks.counts(removed, "removed", y.size)
    return from_log_progressive(y, removed, checks.count(unobserved, "unobserved"))


def records(values: Numbers, lower: bool = False) -> Data:
    """Successive upper records, or lower records, in the order in which they were set."""
    label = "lower records" if lower else "upper records"
    y = checks.ordered(checks.log_times(values, "values"), -1 if lower else 1, True, label)
    return from_log_records(y, bool(lower), y.size)


def censored(
    failures: Numbers,
    right: Numbers = (),
    left: Numbers = (),
    intervals: Array | Sequence[Numbers] = (),
) -> Data:
    """Failures, units still running at `right`, failed by `left`, or failed within `intervals`.

    `intervals` holds pairs (lower, upper).
    """
    failed, running, early = (
        checks.log_times(column, name, allow_empty=True)
        for column, name in ((failures, "failures"), (right, "right"), (left, "left"))
    )
    xp = checks.namespace(failed, running, early)
    y = xp.concatenate([failed, running])
    points = Points(y, (np.arange(y.size) < failed.size) * 1.0, np.ones(y.size))
    parts = [(points, Lefts(early, np.ones(early.size)), None)]
    if len(intervals):
        pairs = checks.numbers(intervals, "intervals", ndim=2)
        if pairs.shape[1] != 2:
            raise DataError(f"intervals must be pairs (lower, upper), got shape {pairs.shape}")
        parts.append(_split(pairs[:, 0], pairs[:, 1], np.ones(len(pairs))))
    return _assemble(parts)


def from_events(
    times: Numbers, failed: Numbers, counts: Numbers | None = None, entry: Numbers | None = None
) -> Data:
    """One row a time: `failed` is 1 or True for a failure and 0 or False for a running unit.

    `counts` says how many units share each row, and `entry` at what age they came under
    observation (0 for units watched from new).
    """
    y = checks.log_times(times, "times")
    failed = checks.indicators(failed, "failed", y.size)
    weight = np.ones(y.size) if counts is None else checks.counts(counts, "counts", y.size)
    parts = [(Points(y, weight * failed, weight), None, None)]
    return _assemble(parts + _entries(entry, checks.numbers(times, "times"), weight))


def from_bounds(
    lower: Numbers, upper: Numbers, counts: Numbers | None = None, entry: Numbers | None = None
) -> Data:
    """One row a range in which the failure lies.

    Equal bounds are an exact failure, an infinite `upper` a running unit, and a zero `lower` a
    unit that had already failed. `counts` and `entry` are as in `from_events`.
    """
    lower = checks.numbers(lower, "lower")
    upper = checks.numbers(upper, "upper", size=lower.size)
    weight: Array = np.ones(lower.size)
    if counts is not None:
        weight = checks.counts(counts, "counts", lower.size)
    late = []
    if entry is not None:
        # A unit that entered alive cannot have failed before it did.
        entry = checks.numbers(entry, "entry", size=lower.size)
        known = (lower == 0) & (entry > 0) & (entry < upper)
        lower = checks.namespace(lower, entry).where(known, entry, lower)
        late = _entries(entry, lower, weight)
    return _assemble([_split(lower, upper, weight), *late])


def as_data(data: Any) -> Data:
    """`data` itself, or the same sample from a `scipy.stats.CensoredData` or a column of times."""
    if isinstance(data, Data):
        return data
    if type(data).__name__ == "CensoredData":
        # SciPy offers no public way to read these back.
        return censored(data._uncensored, data._right, data._left, data._interval)
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise DataError(f"expected data, got the name {data!r}: read it with jb.read_data")
    return complete(data)


def from_log_progressive(y: Array, removed: Array, unobserved: Integer = 0) -> Data:
    """`progressive` from log-times that need no checking."""
    lefts = None
    if is_traced(unobserved) or unobserved > 0:
        lefts = Lefts(y[:1], unobserved * np.ones(1))
    return Data(Terms(Points(y, np.ones(y.shape), 1.0 + removed), lefts), "progressive")


def from_log_records(y: Array, lower: bool, count: Integer) -> Data:
    """`records` from log-times that need no checking. Those after the first `count` pad."""
    used, last = (np.arange(y.size) < count) * 1.0, (np.arange(y.size) == count - 1) * 1.0
    if lower:
        return Data(Terms(Points(y, used, used), Lefts(y, last - used)), "lower_records")
    return Data(Terms(Points(y, used, last)), "upper_records")


_Part = tuple[Any, Any, Any]


def _split(lower: Array, upper: Array, weight: Array) -> _Part:
    low, high = checks.bounds(lower, upper)
    xp = checks.namespace(lower, upper, weight)
    exact, running, early = low == high, high == np.inf, low == 0
    point, inner = exact | running, ~(exact | running | early)
    return (
        Points(xp.log(lower[point]), (weight * exact)[point], weight[point]),
        Lefts(xp.log(upper[early]), weight[early]),
        Intervals(xp.log(lower[inner]), xp.log(upper[inner]), weight[inner]),
    )


def _entries(entry: Numbers | None, until: Array, weight: Array) -> list[_Part]:
    if entry is None:
        return []
    entry = checks.numbers(entry, "entry", size=until.size)
    late = checks.entries(entry, until) > 0
    y = checks.namespace(entry).log(entry[late])
    return [(Points(y, np.zeros(y.size), -weight[late]), None, None)]


def _assemble(parts: list[_Part]) -> Data:
    def join(groups: Any) -> Any:
        groups = [g for g in groups if g is not None and g[0].size]
        if not groups:
            return None
        xp = jnp if is_traced(groups) else np
        return type(groups[0])(*(xp.concatenate(c) for c in zip(*groups, strict=True)))

    points, lefts, intervals = (join(groups) for groups in zip(*parts, strict=True))
    present = [group for group in (points, lefts, intervals) if group is not None]
    weights = [group[-1] for group in present]
    if not present or (not is_traced(weights) and not any(np.any(w > 0) for w in weights)):
        raise DataError("the data are empty: there is no unit in them")
    if points is None:
        points = Points(present[0][0][:1], np.zeros(1), np.zeros(1))
    is_complete = len(present) == 1 and not is_traced(points[1:]) and present[0] is points
    is_complete = is_complete and np.array_equal(points.hazard, points.survival)
    return Data(Terms(points, lefts, intervals), "complete" if is_complete else "censored")


def _count(weights: Array) -> int:
    return round(float(np.sum(np.maximum(np.asarray(weights), 0))))


def _plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
