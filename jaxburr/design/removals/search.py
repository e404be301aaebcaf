"""The plans with the least criterion, and those that no shorter plan beats."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxburr.design.fisher.criteria import Criterion
from jaxburr.design.fisher.ranks import Ranks
from jaxburr.design.removals import exhaustive, space

# Steps of the chain, n m for each plan, that take about a second, and that fit the cache at once.
_QUICK, _AT_ONCE = 3e8, 2**17
# A local search ends when it has tried the neighbours of up to this many of the best plans.
_BEAM = 24
# It tries those of at most this many times as many plans, and pairs at most this many moves.
_PATIENCE, _MOST_MOVES = 20, 2000
# One in so many plans of a block is looked at first.
_STRIDE = 31
# Stands for an infinite mean time in sums; times the least chance of an enumeration it is the next.
_ENDLESS, _LONG = 1e290, 1e250
# A plan that meets the limit but for rounding meets it.
_SLACK = 1 + 1e-12


class Scored(NamedTuple):
    removed: np.ndarray
    values: np.ndarray
    durations: np.ndarray

    def some(self, which: np.ndarray | slice) -> "Scored":
        return Scored(*(column[which] for column in self))


@dataclasses.dataclass(frozen=True)
class Search:
    ranks: Ranks
    criterion: Criterion
    n: int
    m: int
    limit: float

    def score(self, removed: np.ndarray) -> Scored:
        step = max(1, _AT_ONCE // self.m)
        parts = [self.ranks.score(removed[at : at + step]) for at in range(0, len(removed), step)]
        packed, durations = (np.concatenate(x, axis=-1) for x in zip(*parts, strict=True))
        return Scored(removed, self.criterion.of(packed), durations)

    def allows(self, durations: np.ndarray) -> np.ndarray:
        return durations <= self.limit * _SLACK

    def best(self, count: int) -> tuple[np.ndarray, int]:
        """So many of the best plans within the limit, in no order, and how many were scored."""
        if not self._is_enumerated():
            tried = self._tried()
            return tried.removed[self._leaders(tried, count)], len(tried.removed)
        plans = self._enumeration(self.limit < np.inf)
        numbers, values, bar = [], [], np.finfo(float).max
        for start, sums in plans.blocks():
            found = self.criterion.of(sums)
            if self.limit < np.inf:
                found = np.where(self.allows(sums[-1]), found, np.inf)
            if found.min() >= bar:
                continue
            # A sample lowers the bar cheaply, so that few plans are left to sort.
            if (sample := found[::_STRIDE]).size >= count:
                bar = min(bar, np.partition(sample, count - 1)[count - 1])
            places = np.flatnonzero(found <= bar)
            if places.size > count:
                places = places[found[places].argpartition(count - 1)[:count]]
                bar = found[places[-1]]
            numbers.append(start + places)
            values.append(found[places])
        if not numbers:
            return np.zeros((0, self.m), int), space.count_plans(self.n, self.m)
        leaders = np.concatenate(numbers)[np.concatenate(values).argsort()[:count]]
        return plans.plans(leaders), space.count_plans(self.n, self.m)

    def frontier(self) -> Scored:
        """From the shortest plan to the best, whatever the limit."""
        if not self._is_enumerated():
            tried = _joined(self._tried(), dataclasses.replace(self, limit=np.inf)._tried())
            return tried.some(_unbeaten(tried.values, tried.durations))
        plans = self._enumeration(True)
        front = np.array([[-1.0], [np.inf], [-np.inf]])
        for start, sums in plans.blocks():
            values = self.criterion.of(sums)
            durations = np.where(sums[-1] > _LONG, np.inf, sums[-1])
            places = np.flatnonzero(
                values < front[1, front[2].searchsorted(durations, "right") - 1]
            )
            front = np.hstack([front, [start + places, values[places], durations[places]]])
            front = front[:, [0, *(1 + _unbeaten(*front[1:, 1:]))]]
        return Scored(plans.plans(front[0, 1:].astype(int)), *front[1:, 1:])

    def _is_enumerated(self) -> bool:
        return exhaustive.is_quick(self.n, self.m, self.ranks.information.shape[1] + 1)

    def _enumeration(self, with_times: bool) -> exhaustive.Enumeration:
        times = np.minimum(self.ranks.times, _ENDLESS) if with_times else None
        return exhaustive.Enumeration(self.n, self.m, self.ranks.information, times)

    def _leaders(self, tried: Scored, count: int) -> np.ndarray:
        allowed = np.flatnonzero(self.allows(tried.durations))
        return allowed[np.argsort(tried.values[allowed], kind="stable")[:count]]

    def _tried(self) -> Scored:
        """All plans if they are few; else simple plans, and then the neighbours of the best."""
        affordable = int(_QUICK / (self.n * self.m))
        if space.count_plans(self.n, self.m) <= max(affordable, self.n):
            return self.score(space.all_plans(self.n, self.m))
        tried = self.score(space.simple_plans(self.n, self.m, min(affordable, 4000)))
        places = {plan.tobytes(): i for i, plan in enumerate(tried.removed)}

        def visit(plans: np.ndarray) -> Scored:
            nonlocal tried
            known = len(places)
            found = np.array([places.setdefault(x.tobytes(), len(places)) for x in plans], int)
            if len(places) > known:
                tried = _joined(tried, self.score(plans[found >= known]))
            return tried.some(found)

        beam, opened = int(np.clip(affordable // 1000, 2, _BEAM)), set[int]()
        while len(opened) < _PATIENCE * beam:
            if not (waiting := [i for i in self._leaders(tried, beam) if i not in opened]):
                break
            opened.add(waiting[0])
            near = visit(space.neighbours(tried.removed[waiting[0]], affordable // 20))
            if not self.allows(near.durations).all():
                visit(self._trades(near))
        return tried

    def _trades(self, near: Scored) -> np.ndarray:
        """Two moves from the first plan, of which one pays for the time that the other takes.

        No single move follows a limit that binds. Pairs are judged as if their effects added up.
        """
        plan, value, duration = (column[0] for column in near)
        near = near.some(np.isfinite(near.values + near.durations))
        longer = near.some(np.flatnonzero(near.values < value)[:_MOST_MOVES])
        shorter = near.some(np.flatnonzero(near.durations < duration)[:_MOST_MOVES])
        values = longer.values[:, None] + shorter.values - value
        fits = self.allows(longer.durations[:, None] + shorter.durations - duration)
        for stage in np.flatnonzero(plan):
            fits &= longer.removed[:, stage, None] + shorter.removed[:, stage] >= plan[stage]
        # The best partner of each move, since a pair may prove to be just too long.
        values = np.where(fits, values, np.inf)
        if not values.size:
            return plan[None]
        partners, least = values.argmin(axis=1), values.min(axis=1)
        moves = np.flatnonzero(least < value)
        pairs = longer.removed[moves] + shorter.removed[partners[moves]] - plan
        return space.distinct([plan[None], pairs])


def _joined(first: Scored, second: Scored) -> Scored:
    return Scored(*map(np.concatenate, zip(first, second, strict=True)))


def _unbeaten(values: np.ndarray, durations: np.ndarray) -> np.ndarray:
    order = np.lexsort((values, durations))
    least = np.minimum.accumulate(np.append(np.inf, values[order]))
    return order[values[order] * _SLACK < least[:-1]]
