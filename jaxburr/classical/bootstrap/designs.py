"""New samples from a distribution, observed in the way that given data were.

They are drawn as cumulative hazards, which put the times in order without knowing the family.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxburr.errors import DataError
from jaxburr.model.checks import MAX_ROWS
from jaxburr.model.data import Data, terms_of
from jaxburr.model.likelihood import Terms


class Sample(NamedTuple):
    """Rows in order of time, with their failures and their units leaving less those entering.

    `level` is the cumulative hazard. The log-time `y` is NaN where it follows from that.
    """

    y: np.ndarray
    level: np.ndarray
    failed: np.ndarray
    leaving: np.ndarray


class Design(NamedTuple):
    """`unobserved` failures come before the first row of every sample.

    If `grouped`, each row is an inspection, and its failures came at any time since the last.
    Ages with fewer than `least_at_risk` units under observation are not to be compared.
    """

    description: str
    observed: Sample
    unobserved: int
    draw: Callable[[np.random.Generator], Sample]
    grouped: bool = False
    least_at_risk: float = 1.0


def by_time(terms: Terms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distinct log-times, the failures at each, and the units that leave less those that enter."""
    y, failed, leaving = map(np.asarray, terms.points)
    used = leaving != 0
    y, index = np.unique(y[used], return_inverse=True)
    return y, np.bincount(index, failed[used], y.size), np.bincount(index, leaving[used], y.size)


def at_risk(leaving: np.ndarray) -> np.ndarray:
    """The units under observation just before each time, along the last axis."""
    return np.cumsum(leaving[..., ::-1], axis=-1)[..., ::-1]


def check_repeatable(data: Data, user: str, advice: str) -> None:
    """Refuse a sample of lifetimes that `design_of` cannot repeat. `user` is who wanted to."""
    if data.n_truncated:
        raise DataError(
            f"{user} does not take right-truncated data, which do not say how many units went "
            f"unrecorded: {advice}"
        )
    if is_inspected(data):
        if not is_inspected_together(data):
            raise DataError(
                f"{user} takes left- or interval-censored data only if all units were inspected "
                "from new at the same times, since otherwise the data do not say when each would "
                f"have been seen: {advice}"
            )
    elif max(data.n_failures, data.n_left, data.n_late) > MAX_ROWS:
        raise DataError(f"{user} simulates at most {MAX_ROWS:,} failures or late entries")


def design_of(data: Data, cum_hazard: Callable[[np.ndarray], np.ndarray]) -> Design:
    """How to repeat the experiment, under the distribution with this function of log-time."""
    y, failed, leaving = _life_table(data) if is_inspected(data) else by_time(terms_of(data))
    observed = Sample(y, cum_hazard(y), failed, leaving)
    if is_inspected(data):
        return _grouped(observed)
    if (removed := removals(data)) is None:
        return _independent(data, observed)
    label = "Type-II samples" if data.n_right else "complete samples"
    label = "progressive Type-II samples" if data.scheme == "progressive" else label
    return _progressive(label, observed, removed, data.n_left)


def removals(data: Data) -> np.ndarray | None:
    """The units that left at each failure, if the test ran to a number of failures."""
    if data.scheme == "progressive":
        _, used, weights = map(np.asarray, terms_of(data).points)
        return weights[used > 0] - 1
    _, failed, leaving = by_time(terms_of(data))
    if not data.n_late and failed[-1] > 0 and np.array_equal(failed[:-1], leaving[:-1]):
        return np.append(np.zeros(data.n_failures - 1), data.n_right)
    return None


def is_inspected_together(data: Data) -> bool:
    """Whether all units may have been inspected from new, at the same times."""
    ends, first, last = _inspections(data)
    return not (data.n_late or np.any((last < ends.size) & (last != first + 1)))


def is_inspected(data: Data) -> bool:
    return bool(data.n_interval or (data.n_left and data.scheme != "progressive"))


def _inspections(data: Data) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every time in the data, with 0, and the places among them of each row's two bounds."""
    lower, upper, _ = data.rows()
    ends = np.unique(np.concatenate([[0.0], lower, upper[upper < np.inf]]))
    return ends, np.searchsorted(ends, lower), np.searchsorted(ends, upper)


def _life_table(data: Data) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `by_time`, for units that were all inspected at the same times."""
    (ends, first, last), counts = _inspections(data), data.rows()[2]
    closed = last < ends.size
    failed = np.bincount(last[closed], counts[closed], ends.size)
    leaving = failed + np.bincount(first[~closed], counts[~closed], ends.size)
    return np.log(ends[1:]), failed[1:], leaving[1:]


def _censoring_law(
    censored: np.ndarray, failed: np.ndarray, leaving: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The reversed Kaplan-Meier estimate: its cumulative hazard, and its masses with "never"."""
    chance = censored / np.where(censored > 0, at_risk(leaving) - failed, 1.0)
    hazard = np.cumsum(-np.log(np.maximum(1 - chance, 1e-30)))
    return hazard, -np.diff(np.concatenate([[1.0], np.exp(-hazard), [0.0]]))


def _entering(data: Data, y: np.ndarray) -> np.ndarray:
    """The units that came under observation at each of the data's distinct log-times."""
    times, _, weight = map(np.asarray, terms_of(data).points)
    return np.bincount(np.searchsorted(y, times[weight < 0]), -weight[weight < 0], y.size)


def censoring_of(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """Distinct log-times, and the cumulative hazard of being censored by each."""
    y, failed, leaving = by_time(terms_of(data))
    return y, _censoring_law(leaving + _entering(data, y) - failed, failed, leaving)[0]


def cell_chances(level: np.ndarray, failed: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """Of being found failed at each inspection, and then of being withdrawn at each.

    `level` has the cumulative hazard at the inspections on its last axis.
    """
    staying = np.append(1.0, np.exp(-_censoring_law(leaving - failed, failed, leaving)[0][:-1]))
    alive = np.exp(-level)
    # Whoever outlives the last inspection is censored there.
    both = -np.diff(alive, prepend=1.0) * staying, -np.diff(staying, append=0.0) * alive
    chances = np.maximum(np.concatenate(both, axis=-1), 0.0)
    return chances / chances.sum(axis=-1, keepdims=True)


def _grouped(observed: Sample) -> Design:
    y, level, failed, leaving = observed
    chances, units = cell_chances(level, failed, leaving), round(leaving.sum())

    def draw(rng: np.random.Generator) -> Sample:
        failures, withdrawn = np.split(rng.multinomial(units, chances), 2)
        return Sample(y, level, failures, failures + withdrawn)

    return Design("samples with the same inspections", observed, 0, draw, grouped=True)


def _progressive(label: str, observed: Sample, removed: np.ndarray, unobserved: int) -> Design:
    running = at_risk(np.append(np.ones(unobserved), 1 + removed))
    unknown, ones = np.full(removed.size, np.nan), np.ones(removed.size)

    def draw(rng: np.random.Generator) -> Sample:
        levels = np.cumsum(rng.standard_exponential(running.size) / running)
        return Sample(unknown, levels[unobserved:], ones, 1 + removed)

    return Design(label, observed, unobserved, draw)


def _independent(data: Data, observed: Sample) -> Design:
    """Units enter when they did, and are censored as the reversed Kaplan-Meier estimate says.

    For a test that stopped at a set time, that is the very same design.
    """
    y, level, failed, leaving = observed
    entering = _entering(data, y)
    censored = leaving + entering - failed
    censoring, masses = _censoring_law(censored, failed, leaving)
    ends = np.append(level, np.inf)
    entries = np.repeat(np.arange(y.size), np.rint(entering).astype(int))
    starts = np.append(np.zeros(ends.size), level[entries])
    from_new = data.n_units - entries.size

    def draw(rng: np.random.Generator) -> Sample:
        # Units watched from new are drawn in groups, so a large count costs nothing.
        waits = censoring[entries] + rng.standard_exponential(entries.size)
        stops = np.append(np.arange(ends.size), np.searchsorted(censoring, waits, side="right"))
        units = np.append(rng.multinomial(from_new, masses), np.ones(entries.size, int))
        risk = -np.expm1(starts - ends[stops])
        failures = rng.binomial(units, risk)
        group = np.repeat(np.arange(units.size), failures)
        levels = starts[group] - np.log1p(-(1 - rng.random(group.size)) * risk[group])
        net = np.bincount(stops, units - failures, ends.size)[:-1] - entering
        kept, ones = net != 0, np.ones(group.size)
        columns = (
            np.append(np.full(group.size, np.nan), y[kept]),
            np.append(levels, level[kept]),
            np.append(ones, np.zeros(kept.sum())),
            np.append(ones, net[kept]),
        )
        order = np.argsort(columns[1], kind="stable")
        return Sample(*(column[order] for column in columns))

    label = "samples with the same entries and" if entries.size else "samples with the same"
    # Where few happen to be at risk, Kaplan-Meier's noise would drown the rest of the curve.
    is_random = entries.size or censored[:-1].any()
    least = float(np.sqrt(at_risk(leaving).max())) if is_random else 1.0
    return Design(f"{label} pattern of censoring", observed, 0, draw, least_at_risk=least)
