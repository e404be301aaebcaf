"""Columns that the model does not use, although they separate the lifetimes."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxburr.analysis.cautions.exposure import (
    Floats,
    Indices,
    Spells,
    Units,
    deviance,
    totals,
)
from jaxburr.classical.bootstrap.designs import at_risk
from jaxburr.model.data.columns import Column, Labels, label
from jaxburr.numerics.special import chi_square_tail

# For all columns together.
_FALSE_ALARMS = 0.012
# The deviance for each failure of two like groups whose hazards differ by half. Less does no harm.
_HARMFUL = 0.04
# A number with more values than this is cut into ranges, and rarer texts than these are merged.
_FEW, _MOST_LEVELS = 8, 20
# In a sample this small, ranks cannot prove much, and the distance between groups counts too.
_SMALL, _MOSTLY_FAILED, _RANKS_AGREE, _STRICTER = 40, 0.7, 0.2, 0.1
# Rank correlations with time, from which a column is the time under another name.
_SAME, _REVERSED = 0.95, -0.995
# A gap between bands of time, in mean spacings, that cutting one sample leaves once in hundreds.
_REAL_GAP = 35.0


class Separation(NamedTuple):
    """`short` and `long` describe the values with the shortest and the longest lives.

    `kind` is "text", "levels" for a few numbers, "range" for many, or "modes" for a column that
    only failures have. `example` is the value with the most failures.
    """

    column: str
    kind: str
    short: str
    long: str
    example: str
    chance: float


class _Grouping(NamedTuple):
    """A code for each unit, which is -1 for one that takes no part."""

    kind: str
    codes: Indices
    names: list[str]
    example: str


def find_separations(
    units: Units, spells: Spells, columns: Mapping[str, Column], is_one_sample: bool = True
) -> list[Separation]:
    """By log-rank tests, the plainest first. `columns` have a value for each unit.

    Under a model, the spells are its residuals, and the times themselves are not comparable.
    """
    groupings = {name: list(_groupings(units, column)) for name, column in columns.items()}
    tests = sum(map(len, groupings.values()))
    if not tests or not spells.failures.any():
        return []
    risks, found = _RiskSets(spells), []
    for name, ways in groupings.items():
        outcomes = [_compare(name, way, risks, units if is_one_sample else None) for way in ways]
        best = min(filter(None, outcomes), key=lambda x: x.chance, default=None)
        if best is not None and best.chance * tests < _FALSE_ALARMS:
            found.append(best)
    return sorted(found, key=lambda x: x.chance)


class _RiskSets:
    def __init__(self, spells: Spells) -> None:
        self.spells = spells
        times, index = np.unique(np.concatenate([spells.start, spells.end]), return_inverse=True)
        # Only the order among the failures matters, so each time goes to the last one up to it.
        falls = np.zeros(times.size, np.intp)
        falls[index[spells.end.size :][spells.failures > 0]] = 1
        places = np.cumsum(falls)
        self._size, (self._start, self._end) = places[-1] + 1, np.split(places[index], 2)

    def counts(self, codes: Indices, size: int) -> tuple[Floats, Floats, Floats]:
        """Each group's failures, and their mean and variance if all groups have one hazard."""
        own = codes[self.spells.unit] + 1

        def table(index: Indices, values: Floats) -> Floats:
            cells = totals(own * self._size + index, values, (size + 1) * self._size)
            return cells.reshape(size + 1, -1)[1:]

        leaving = table(self._end, self.spells.weight) - table(self._start, self.spells.weight)
        failures = table(self._end, self.spells.failures)
        falls = failures.sum(0)
        risks = np.maximum(at_risk(leaving)[:, falls > 0], 0.0)
        shares, falls = risks / np.maximum(risks.sum(0), 1e-300), falls[falls > 0]
        return failures.sum(1), shares @ falls, (shares * (1 - shares)) @ falls


def _compare(name: str, way: _Grouping, risks: _RiskSets, units: Units | None) -> Separation | None:
    """The deviance stands in for the usual quadratic form, which rare groups would inflate."""
    seen, expected, variance = risks.counts(way.codes, len(way.names))
    live = np.flatnonzero(variance > 1e-9)
    seen, expected, freedom = seen[live], expected[live], live.size - 1
    if freedom < 1:
        return None
    whole = deviance(seen, expected) * freedom / np.sum(variance[live] / expected)
    if whole - freedom < _HARMFUL * seen.sum():
        return None
    chance = chi_square_tail(whole, freedom)
    if units is not None and chance < _RANKS_AGREE:
        chance = min(chance, _by_distance(units, way.codes) / _STRICTER)
    excess = (seen - expected) / np.sqrt(expected + 1)
    short, long = (way.names[live[i]] for i in (excess.argmax(), excess.argmin()))
    return Separation(name, way.kind, short, long, way.example, chance)


def _by_distance(units: Units, codes: Indices) -> float:
    """The p-value of an analysis of variance of the log-times, where they are few and exact."""
    used = codes >= 0
    y, weight = units.last[used], units.weight[used]
    n, groups = weight.sum(), np.unique(codes[used]).size
    exact = weight @ (units.lower == units.upper)[used]
    if not groups + 3 <= y.size <= n <= _SMALL or exact < _MOSTLY_FAILED * n:
        return 1.0
    within, whole = _variance(y, weight, codes[used]), _variance(y, weight, 0 * codes[used])
    if not within > 1e-20:
        return 1.0
    return chi_square_tail((n - 1.5 - groups / 2) * np.log(whole / within), groups - 1)


def _variance(y: Floats, weight: Floats, codes: Indices) -> float:
    """About the means of the groups."""
    means = np.bincount(codes, weight * y) / np.maximum(np.bincount(codes, weight), 1e-300)
    return float(np.average((y - means[codes]) ** 2, weights=weight))


def _groupings(units: Units, column: Column) -> Iterator[_Grouping]:
    """The ways to compare units by a column: none if it names rows, or restates time or status."""
    is_text = isinstance(column, Labels)
    values = np.asarray(column.codes if isinstance(column, Labels) else column, float)
    known = values >= 0 if is_text else np.isfinite(values)
    failed, kind = units.failed, "text" if is_text else "levels"
    of_failures, of_others = (np.unique(values[known & side]) for side in (failed, ~failed))
    if not failed.all() and not np.isin(of_others, of_failures).any():
        if is_text or not of_others.any():
            known, kind = known & failed, "modes"
        elif of_others.size == 1 and not 2 <= of_failures.size <= _FEW:
            return
    distinct, index = np.unique(values[known], return_inverse=True)
    is_many = not is_text and distinct.size > _FEW
    if distinct.size < 2 or (is_many and kind == "modes"):
        return
    if _names_rows(units, known, distinct, index, is_text):
        return
    if _restates_time(units, known, index, is_many):
        return

    sizes, failures = (np.bincount(index, x[known]) for x in (units.weight, units.weight * failed))
    name = lambda x: column.levels[int(x)] if isinstance(column, Labels) else label(x)

    def grouping(codes: Indices, shown: list[str]) -> _Grouping:
        every = np.full(known.size, -1)
        every[known] = codes
        example = name(distinct[failures.argmax()])
        return _Grouping("range" if is_many else kind, every, shown, example)

    # Numbers are in order, and a trend shows best in their halves.
    middles = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
    for count in (2, 5) if is_many else (2,) * (kind == "levels" and distinct.size > 2):
        parts = np.unique((middles * count).astype(np.intp), return_inverse=True)[1]
        ranges = (distinct[parts == part] for part in range(parts[-1] + 1))
        yield grouping(parts[index], [_span(x[0], x[-1]) for x in ranges])
    if not is_many:
        common = np.argsort(-sizes, kind="stable")[:_MOST_LEVELS]
        places = np.full(distinct.size, common.size)
        places[common] = np.arange(common.size)
        shown = [repr(name(x)) if is_text else name(x) for x in distinct[common]]
        yield grouping(places[index], [*shown, "rare"])


def _span(low: float, high: float) -> str:
    return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"


def _names_rows(
    units: Units, known: np.ndarray, distinct: Floats, index: Indices, is_text: bool
) -> bool:
    """Whether it is an id: a value that hardly repeats, and is no measurement of one unit."""
    rows, first = np.unique(units.row[known], return_index=True)
    if 3 * distinct.size <= 2 * rows.size:
        return False
    if is_text or distinct.size <= _FEW or units.weight.max() > 2 * units.weight.min():
        return True
    if distinct.size < rows.size or np.any(distinct % 1):
        return False
    steps = np.diff(index[first])
    is_dense = distinct[-1] - distinct[0] < 1.5 * (rows[-1] - rows[0] + 1)
    return bool(is_dense or np.all(steps > 0) or np.all(steps < 0))


def _restates_time(units: Units, known: np.ndarray, index: Indices, is_many: bool) -> bool:
    """Whether it follows a time, or cuts one into bands with no real gap between them."""
    clocks = [units.last]
    if np.any(units.lower != units.last):
        clocks.append(np.where(np.isfinite(units.lower), units.lower, units.last.min() - 1))
    if np.isfinite(units.entry).any():
        clocks.append(np.log(np.maximum(np.exp(units.last) - np.exp(units.entry), 1e-300)))
    for y in (clock[known] for clock in clocks):
        if np.ptp(y) == 0:
            continue
        if is_many:
            if not _REVERSED < np.corrcoef(_ranks(index), _ranks(y))[0, 1] < _SAME:
                return True
        elif _are_bands(y, index):
            return True
    return False


def _ranks(x: np.ndarray) -> Floats:
    _, index, counts = np.unique(x, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[index]


def _are_bands(y: Floats, index: Indices) -> bool:
    times, first, place = np.unique(y, return_index=True, return_inverse=True)
    codes = index[first]
    edges = np.flatnonzero(np.diff(codes))
    if np.any(codes[place] != index) or edges.size != index.max():
        return False
    spread = _variance(times, np.ones(times.size), codes) ** 0.5
    sides = 2 * np.minimum(edges + 1, times.size - edges - 1)
    return spread == 0 or bool(np.all(np.diff(times)[edges] * sides < _REAL_GAP * spread))
