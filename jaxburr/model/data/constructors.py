"""A constructor of a sample for each observation scheme."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.traced import concrete, is_traced
from jaxburr.compiling.types import Array, Integer, Numbers
from jaxburr.errors import DataError
from jaxburr.model import checks
from jaxburr.model.data.sample import Data
from jaxburr.model.likelihood import Intervals, Lefts, Points, Terms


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
    places = _places(y.size + early.size)
    terms = points, Lefts(early, np.ones(early.size)), None
    parts: list[_Part] = [(terms, (places[: y.size], places[y.size :], None))]
    size = places.size
    if len(intervals):
        pairs = checks.numbers(intervals, "intervals", ndim=2)
        if pairs.shape[1] != 2:
            raise DataError(f"intervals must be pairs (lower, upper), got shape {pairs.shape}")
        parts.append(_split(pairs[:, 0], pairs[:, 1], np.ones(len(pairs)), size))
        size += len(pairs)
    return _assemble(parts, size)


def from_events(
    times: Numbers,
    failed: Numbers,
    counts: Numbers | None = None,
    entry: Numbers | None = None,
    right_truncation: Numbers | None = None,
) -> Data:
    """One row a time: `failed` is 1 or True for a failure and 0 or False for a running unit.

    `counts` says how many units share each row, and `entry` at what age they came under
    observation (0 for units watched from new). A row with a count of 0 pads, whatever its time.
    `right_truncation` is the age beyond which a unit's failure would not have been recorded, nor
    the unit known of; it is infinite for a unit with no such limit.
    """
    times = checks.numbers(times, "times")
    weight: Array = np.ones(times.size)
    if counts is not None:
        weight = checks.counts(counts, "counts", times.size)
        (times,) = _filled(weight, checks.is_time(times), times, times)
    y = checks.log_times(times, "times")
    failed = checks.indicators(failed, "failed", y.size)
    parts = [_points(Points(y, weight * failed, weight), _places(y.size))]
    if right_truncation is None:
        return _assemble(parts + _entries(entry, times, weight), y.size)
    upper = checks.namespace(times, failed).where(failed > 0, times, np.inf)
    return _assemble(parts + _windows(entry, right_truncation, times, upper, weight), y.size)


def from_bounds(
    lower: Numbers,
    upper: Numbers,
    counts: Numbers | None = None,
    entry: Numbers | None = None,
    right_truncation: Numbers | None = None,
) -> Data:
    """One row a range in which the failure lies.

    Equal bounds are an exact failure, an infinite `upper` a running unit, and a zero `lower` a
    unit that had already failed. The other arguments are as in `from_events`.
    """
    lower = checks.numbers(lower, "lower")
    upper = checks.numbers(upper, "upper", size=lower.size)
    weight: Array = np.ones(lower.size)
    if counts is not None:
        weight = checks.counts(counts, "counts", lower.size)
        inside = checks.namespace(lower, upper).where(lower > 0, lower, upper)
        lower, upper = _filled(weight, checks.are_bounds(lower, upper), inside, lower, upper)
    if entry is not None:
        # A unit that entered alive cannot have failed before it did.
        entry = checks.numbers(entry, "entry", size=lower.size)
        known = (lower == 0) & (entry > 0) & (entry < upper)
        lower = checks.namespace(lower, entry).where(known, entry, lower)
    if right_truncation is None:
        late = _entries(entry, lower, weight)
    else:
        late = _windows(entry, right_truncation, lower, upper, weight)
    return _assemble([_split(lower, upper, weight), *late], lower.size)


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


# Points, lefts and intervals, and for each the given rows that its terms come from.
_Part = tuple[tuple[Any, Any, Any], tuple[Any, Any, Any]]


def _places(size: int, first: int = 0) -> np.ndarray:
    """Floats, so that a sample can be differentiated. These hold every row number exactly."""
    return np.arange(first, first + size, dtype=np.float32)


def _points(points: Points, places: Array) -> _Part:
    return (points, None, None), (places, None, None)


def _filled(weight: Array, is_valid: Array, times: Array, *columns: Array) -> list[Array]:
    """The columns, with the latest of the used `times` in each invalid row that merely pads."""
    xp = checks.namespace(weight, times)
    latest = xp.max(xp.where(is_valid & (weight != 0), times, 0.0), initial=0.0)
    filler = xp.where(latest > 0, latest, 1.0)
    return [xp.where(is_valid | (weight != 0), column, filler) for column in columns]


def _split_blindly(lower: Array, upper: Array, weight: Array) -> tuple[Points, Lefts, Intervals]:
    """Under jit or vmap each row is in every kind of term, and has weight in one."""
    exact, running, early = lower == upper, upper == np.inf, lower == 0
    point, inner = exact | running, ~(exact | running | early)
    y = jnp.log(jnp.where(checks.are_bounds(lower, upper), jnp.where(early, upper, lower), np.nan))
    end = jnp.where(inner, jnp.log(jnp.where(inner, upper, 1.0)), y)
    return (
        Points(y, weight * jnp.asarray(exact), weight * jnp.asarray(point)),
        Lefts(y, weight * jnp.asarray(early)),
        Intervals(jnp.where(inner, y, y - 1.0), end, weight * jnp.asarray(inner)),
    )


def _split(lower: Array, upper: Array, weight: Array, first: int = 0) -> _Part:
    low, high, places = concrete(lower), concrete(upper), _places(lower.size, first)
    if low is None or high is None:
        return _split_blindly(lower, upper, weight), (places, places, places)
    checks.bounds(low, high)
    xp = checks.namespace(lower, upper)
    exact, running, early = low == high, high == np.inf, low == 0
    point, inner = exact | running, ~(exact | running | early)
    return (
        Points(xp.log(lower[point]), (weight * exact)[point], weight[point]),
        Lefts(xp.log(upper[early]), weight[early]),
        Intervals(xp.log(lower[inner]), xp.log(upper[inner]), weight[inner]),
    ), (places[point], places[early], places[inner])


def _entries(entry: Numbers | None, until: Array, weight: Array) -> list[_Part]:
    if entry is None:
        return []
    entry = checks.numbers(entry, "entry", size=until.size)
    start, end = concrete(entry), concrete(until)
    if start is not None and not start.any():
        return []
    if start is None or end is None or concrete(weight) is None:
        is_valid = ((entry >= 0) & (entry <= until)) | (weight == 0)
        (ages,) = _filled(weight * (entry > 0), checks.is_time(entry), entry, entry)
        y = jnp.log(jnp.where(is_valid, ages, np.nan))
        return [_points(Points(y, np.zeros(y.size), -weight * (entry > 0)), _places(y.size))]
    checks.entries(start, end)
    late = start > 0
    y = checks.namespace(entry).log(entry[late])
    return [_points(Points(y, np.zeros(y.size), -weight[late]), _places(late.size)[late])]


def _windows(
    entry: Numbers | None, limit: Numbers, lower: Array, upper: Array, weight: Array
) -> list[_Part]:
    """The terms that condition each row on a failure after its entry and by its limit."""
    size = lower.size
    limit = checks.numbers(limit, "right_truncation", size=size)
    start = np.zeros(size) if entry is None else checks.numbers(entry, "entry", size=size)
    xp = checks.namespace(start, limit, lower, upper, weight)
    is_cut = (limit != np.inf) & (weight != 0)
    is_valid = (upper <= limit) & (start >= 0) & (start <= lower) & (start < limit)
    if not is_traced((start, limit, lower, upper, weight)):
        checks.entries(np.asarray(start), np.asarray(lower))
        for row in np.flatnonzero(is_cut & ~is_valid)[:1]:
            raise DataError(_outside(float(upper[row]), float(limit[row])), int(row))
        if not is_cut.any():
            return _entries(entry, lower, weight)
    # A row with no limit pads, and is given a valid range for that.
    inside = xp.where(lower > 0, lower, upper)
    end = xp.where(is_cut, xp.where(is_valid, limit, np.nan), inside)
    terms, places = _split(xp.where(is_cut, start, 0.0), end, -weight * is_cut)
    if entry is None:
        return [((None, terms[1], None), (None, places[1], None))]
    late = _entries(xp.where(is_cut, 0.0, start), lower, weight)
    return [((None, terms[1], terms[2]), (None, places[1], places[2])), *late]


def _outside(upper: float, limit: float) -> str:
    if not limit > 0:
        return f"a right truncation must be positive, got {limit:g}"
    if upper == np.inf:
        return (
            f"a unit still running cannot be right-truncated at {limit:g}, as such units are "
            "known only if they failed: give it no limit (inf, or a blank in a file)"
        )
    if upper <= limit:
        return f"the entry and the right truncation are both {limit:g}"
    return f"the failure by {upper:g} is beyond its right truncation, {limit:g}"


def _assemble(parts: list[_Part], size: int) -> Data:
    def join(groups: Any) -> Any:
        groups = [g for g in groups if g is not None and g[0].size]
        if not groups:
            return None
        xp = jnp if is_traced(groups) else np
        return type(groups[0])(*(xp.concatenate(c) for c in zip(*groups, strict=True)))

    kinds, places = zip(*parts, strict=True)
    points, lefts, intervals = (join(groups) for groups in zip(*kinds, strict=True))
    present = [group for group in (points, lefts, intervals) if group is not None]
    weights = [group[-1] for group in present]
    if not present or (not is_traced(weights) and not any(np.any(w > 0) for w in weights)):
        raise DataError("the data are empty: there is no unit in them")
    origins = None
    if lefts is not None or intervals is not None or points.y.size > size:
        found = [
            [x for x in kind if x is not None and x.size] for kind in zip(*places, strict=True)
        ]
        origins = [np.concatenate(kind) if kind else None for kind in found]
    if points is None and origins is not None:
        points = Points(present[0][0][:1], np.zeros(1), np.zeros(1))
        origins[0] = next(x for x in origins if x is not None)[:1]
    is_complete = len(present) == 1 and not is_traced(points[1:]) and present[0] is points
    is_complete = is_complete and np.array_equal(points.hazard, points.survival)
    terms, scheme = Terms(points, lefts, intervals), "complete" if is_complete else "censored"
    return Data(terms, scheme) if origins is None else Data(terms, scheme, tuple(origins), size)
