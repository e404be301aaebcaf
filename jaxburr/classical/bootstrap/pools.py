"""New samples of units at their own rows, each observed as it was.

A pool is a set of units that were observed by one rule. Lifetimes are drawn as cumulative hazards,
which the kernel turns into times at each unit's row.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxburr.classical.bootstrap import designs
from jaxburr.errors import DataError
from jaxburr.model.checks import MAX_ROWS
from jaxburr.model.data import Data, terms_of
from jaxburr.model.data.sample import origins_of, samples_of, subset

# Rows are tests of their own, each with its own censoring, if there are at most this many in a
# sample, with on average at least so many units.
_MOST_TESTS, _LEAST_UNITS = 100, 4
# Of units that share a row of the data, room is kept for this many standard deviations more
# failures than are expected, and for so many besides. That is exceeded once in 1e12 times.
_SPREADS, _SPARE = 7, 12


class Cells(NamedTuple):
    """Terms of one kind, with a first axis for the samples.

    One with a `level` ends where the cumulative hazard reaches that, or else is censored at the
    log-time `upper`. `failed` is then its weight on the hazard. `row` is an index of distinct rows.
    """

    row: np.ndarray
    level: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    failed: np.ndarray
    weight: np.ndarray


# Of a number of samples: the cells of their points, of their lefts and of their intervals.
Drawn = tuple[list[Cells], list[Cells], list[Cells]]
Pool = Callable[[np.random.Generator, int], Drawn]
# The cumulative hazard at indices of distinct rows, and log-times.
CumHazard = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Observed(NamedTuple):
    """A pool's data, with the distinct row of each of their rows, and any times of inspection."""

    data: Data
    rows: np.ndarray
    inspections: np.ndarray | None = None

    def of_terms(self, kind: int) -> np.ndarray:
        return self.rows[np.asarray(origins_of(self.data)[kind], int)]


def divided(data: Data, rows: np.ndarray, advice: str) -> list[Observed]:
    """It refuses data that do not say how their units were observed."""
    found: list[Observed] = []
    start = 0
    for sample in samples_of(data):
        own = rows[start : start + sample.n_rows]
        found += _of_sample(Observed(sample.without_columns(), own), advice)
        start += sample.n_rows
    return found


def pool_of(observed: Observed, cum_hazard: CumHazard) -> Pool:
    data = observed.data
    if observed.inspections is not None:
        return _inspected(observed, observed.inspections, cum_hazard)
    if data.is_records:
        return _records(observed.rows[0], data.n_failures, data.scheme == "lower_records")
    removed = designs.removals(data) if np.ptp(observed.rows) == 0 else None
    if removed is not None and (data.n_right or data.n_left):
        return _progressive(observed.rows[0], removed, data.n_left)
    return _independent(observed, cum_hazard)


def _of_sample(whole: Observed, advice: str) -> Iterator[Observed]:
    data, distinct = whole.data, np.unique(whole.rows)
    if data.is_records:
        yield whole
        return
    is_inspected = designs.is_inspected(data)
    is_common = is_inspected and designs.is_inspected_together(data)
    has_tests = 1 < distinct.size <= min(_MOST_TESTS, data.n_units / _LEAST_UNITS)
    if not has_tests or (not is_inspected and _ends_together(data)):
        parts = [whole]
    else:
        masks = (whole.rows == row for row in distinct)
        parts = [Observed(subset(data, mask), whole.rows[mask]) for mask in masks]
    for part in parts:
        if not part.data.n_units:
            continue
        designs.check_repeatable(part.data, "the bootstrap", advice)
        if part.data.n_left > 0 and np.ptp(part.rows) > 0 and not is_inspected:
            raise DataError(f"the data do not say at which rows the unobserved failed: {advice}")
        if is_inspected and not (part.data.n_failures or part.data.n_late):
            part = part._replace(inspections=_times_in(data if is_common else part.data))
        yield part


def _ends_together(data: Data) -> bool:
    """Whether all that were censored were so at one time, after the last failure."""
    y, failed, leaving = map(np.asarray, terms_of(data).points)
    ends = np.unique(y[leaving > failed])
    return ends.size == 0 or (ends.size == 1 and bool(np.all(y[failed > 0] < ends[0])))


def _times_in(data: Data) -> np.ndarray:
    points, *bounded = terms_of(data).parts
    times = [x[part[-1] > 0] for part in bounded if part is not None for x in part[:-1]]
    return np.unique(np.concatenate([points.y[points.survival > 0], *times]))


def _cells(
    count: int,
    row: ArrayLike,
    weight: ArrayLike,
    level: ArrayLike = np.nan,
    upper: ArrayLike = np.inf,
    lower: ArrayLike = np.nan,
    failed: ArrayLike = 1.0,
) -> Cells:
    columns = np.broadcast_arrays(np.zeros((count, 1)), row, level, lower, upper, failed, weight)
    return Cells(*columns[1:])


def _progressive(row: int, removed: np.ndarray, unobserved: int) -> Pool:
    running = designs.at_risk(np.append(np.ones(unobserved), 1 + removed))

    def draw(rng: np.random.Generator, count: int) -> Drawn:
        waits = rng.standard_exponential((count, running.size)) / running
        levels = np.cumsum(waits, axis=1)[:, unobserved:]
        early = [_cells(count, row, unobserved, levels[:, :1])] if unobserved else []
        return [_cells(count, row, 1 + removed, levels)], early, []

    return draw


def _records(row: int, size: int, is_lower: bool) -> Pool:
    last = (np.arange(size) == size - 1) * 1.0

    def draw(rng: np.random.Generator, count: int) -> Drawn:
        levels = np.cumsum(rng.standard_exponential((count, size)), axis=1)
        if not is_lower:
            return [_cells(count, row, last, levels)], [], []
        levels = np.logaddexp(0.0, -levels - np.log(-np.expm1(-levels)))
        return [_cells(count, row, 1.0, levels)], [_cells(count, row, last - 1, levels)], []

    return draw


def _independent(observed: Observed, cum_hazard: CumHazard) -> Pool:
    """A unit enters when it did, and one that was censored is watched as long as it was.

    One that failed is watched up to a time from the reversed Kaplan-Meier estimate, beyond that of
    its failure. For a test that stopped at a set time, that is the very same design.
    """
    data, row = observed.data, observed.of_terms(0)
    y, failed, weight = map(np.asarray, terms_of(data).points)
    origin, is_entry = np.asarray(origins_of(data)[0], int), weight < 0
    entered = np.zeros(data.n_rows)
    entered[origin[is_entry]] = cum_hazard(row[is_entry], y[is_entry])
    start, running = entered[origin], np.where(is_entry, 0, weight - failed)

    # Few of a large count of survivors will fail, so those are not drawn one by one.
    risk, is_many = np.ones(y.size), running > _SPARE
    risk[is_many] = -np.expm1(start[is_many] - cum_hazard(row[is_many], y[is_many]))
    room = np.ceil(running * risk + _SPREADS * np.sqrt(running * risk) + _SPARE)
    many = np.flatnonzero(room < running)
    if np.sum(failed + np.minimum(room, running)) > MAX_ROWS:
        raise DataError(f"the bootstrap simulates at most {MAX_ROWS:,} units one by one")
    each = lambda counts: np.repeat(np.arange(len(counts)), np.rint(counts).astype(int))
    failures, others, slots = each(failed), each(running * (room >= running)), each(room[many])
    rank, owner = np.arange(slots.size) - np.searchsorted(slots, slots), many[slots]
    times, censoring = designs.censoring_of(data)
    reached = np.append(0.0, censoring)[np.searchsorted(times, y[failures])]

    def draw(rng: np.random.Generator, count: int) -> Drawn:
        waits = lambda units: rng.standard_exponential((count, units.size))
        places = np.searchsorted(censoring, reached + waits(failures), side="right")
        stops = np.append(times, np.inf)[places]
        sizes = rng.binomial(np.rint(running[many]).astype(int), risk[many], (count, many.size))
        sizes = np.minimum(sizes, room[many])
        levels = start[owner] - np.log1p(-(1 - rng.random((count, slots.size))) * risk[owner])
        is_used = (rank < sizes[:, slots]) * 1.0
        points = [
            _cells(count, row[failures], 1.0, start[failures] + waits(failures), stops),
            _cells(count, row[others], 1.0, start[others] + waits(others), y[others]),
            _cells(count, row[owner], is_used, levels, failed=is_used),
            _cells(count, row[many], running[many] - sizes, upper=y[many]),
            _cells(count, row[is_entry], weight[is_entry], upper=y[is_entry]),
        ]
        return points, [], []

    return draw


def _inspected(observed: Observed, times: np.ndarray, cum_hazard: CumHazard) -> Pool:
    """Units are seen at these log-times, and withdrawn at them as the reversed estimate says."""
    distinct, size = np.unique(observed.rows), times.size
    if distinct.size * size > MAX_ROWS:
        raise DataError(f"the bootstrap takes at most {MAX_ROWS:,} pairs of row and inspection")
    units, ended = np.zeros(distinct.size), np.zeros((2, size))
    for kind, part in enumerate(terms_of(observed.data).parts):
        if part is not None:
            weight, last = np.asarray(part[-1]), np.asarray(part[1 if kind == 2 else 0])
            np.add.at(units, np.searchsorted(distinct, observed.of_terms(kind)), weight)
            np.add.at(
                ended[min(kind, 1)], np.searchsorted(times, last[weight > 0]), weight[weight > 0]
            )
    row, place = np.repeat(distinct, size), np.tile(np.arange(size), distinct.size)
    levels = cum_hazard(row, times[place]).reshape(-1, size)
    chances = designs.cell_chances(levels, ended[1], ended.sum(axis=0))
    total, is_first = round(units.sum()), place == 0

    def used(counts: np.ndarray, among: np.ndarray) -> list[Cells]:
        """There cannot be more of them than units."""
        cells = np.flatnonzero(among)
        cells = cells[np.argsort(counts[:, cells] == 0, axis=1, kind="stable")[:, :total]]
        weight, ends = np.take_along_axis(counts, cells, 1) * 1.0, place[cells]
        found = _cells(len(counts), row[cells], weight, upper=times[ends], lower=times[ends - 1])
        return [found] * bool(cells.size)

    def draw(rng: np.random.Generator, count: int) -> Drawn:
        counts = rng.multinomial(np.rint(units).astype(int), chances, (count, distinct.size))
        failed, withdrawn = (x.reshape(count, -1) for x in np.split(counts, 2, axis=2))
        return used(withdrawn, place >= 0), used(failed, is_first), used(failed, ~is_first)

    return draw
