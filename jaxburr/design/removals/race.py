"""Find the least mean among many rows of losses that share their random numbers.

The replications double from round to round. Each round compares every candidate with the leader
on the replications that both have had, and brings those that are least surely worse up to date.
One that was left behind by bad luck therefore returns when the lead changes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# The losses of these candidates in the replications from a start to a stop. NaN is a failure.
Score = Callable[[np.ndarray, int, int], np.ndarray]

_FIRST = 32
# Standard errors behind the leader at which a candidate is left. The leader is the luckiest of
# thousands, and is looked at in every round, so the usual two would be far too few.
_LEFT = 4.0
# Rounds at the full length, in which a new leader's rivals catch up.
_LAST_ROUNDS = 3
# Estimates are computed to about this share, so a smaller difference of risks is none.
_RESOLUTION = 1e-6


class Standing(NamedTuple):
    """Each candidate's mean loss over the leader's, its standard error, and its replications."""

    leader: int
    excess: np.ndarray
    error: np.ndarray
    replications: np.ndarray

    def behind(self) -> np.ndarray:
        """In standard errors."""
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = np.where(np.isinf(self.excess), self.excess, self.excess / self.error)
        return np.where(self.excess == 0, 0.0, ratio)


class Stretch(NamedTuple):
    """The losses of some candidates, in successive replications."""

    candidates: np.ndarray
    losses: np.ndarray


def race(score: Score, count: int, replications: int, budget: int) -> Standing:
    """Candidate 0 runs to the end whatever it scores, and an earlier candidate wins a tie."""
    ends = [replications]
    while ends[0] >= 2 * _FIRST:
        ends.insert(0, ends[0] // 2)
    rounds = [*range(len(ends)), *[len(ends) - 1] * (_LAST_ROUNDS - 1)]
    stretches: list[Stretch] = []
    chosen, done = np.arange(count), np.zeros(count, int)
    for number, level in enumerate(rounds):
        for i, (start, stop) in enumerate(zip([0, *ends], ends[: level + 1], strict=False)):
            if (due := chosen[done[chosen] == start]).size:
                new = Stretch(due, score(due, start, stop))
                old = stretches[i : i + 1]
                stretches[i : i + 1] = [Stretch(*map(np.concatenate, zip(*old, new, strict=True)))]
                done[due] = stop
        now = standing(stretches, count)
        if to_come := rounds[number + 1 :]:
            chosen = _promising(now, ends[to_come[0]], (budget - done.sum()) / len(to_come))
    return now


def standing(stretches: list[Stretch], count: int, leader: int | None = None) -> Standing:
    """By default the leader is the best of those in the last stretch, which are in all."""
    charged = [Stretch(candidates, _charged(losses)) for candidates, losses in stretches]
    totals, sums, squares, sizes = np.zeros((4, count))
    for candidates, losses in charged:
        totals[candidates] += losses.sum(axis=1)
        sizes[candidates] += losses.shape[1]
    running = np.sort(stretches[-1].candidates)
    least = totals[running].min()
    if leader is None:
        leader = int(running[np.argmax(totals[running] <= least + _RESOLUTION * abs(least))])
    with np.errstate(invalid="ignore", over="ignore"):
        for candidates, losses in charged:
            gaps = losses - losses[candidates == leader]
            sums[candidates] += gaps.sum(axis=1)
            squares[candidates] += (gaps**2).sum(axis=1)
        excess = sums / sizes
        error = np.sqrt(np.maximum(squares / sizes - excess**2, 0.0) / (sizes - 1))
        is_same = np.abs(excess) + error <= _RESOLUTION * abs(least) / sizes[leader]
    excess, error = (np.where(is_same, 0.0, x) for x in (excess, error))
    return Standing(leader, excess, error, sizes.astype(int))


def _charged(losses: np.ndarray) -> np.ndarray:
    """A failure costs the most that any candidate lost there, so that none gains by failing."""
    failed = np.isnan(losses)
    if not failed.any():
        return losses
    return np.where(failed, np.nan_to_num(np.fmax.reduce(losses, axis=0)), losses)


def _promising(now: Standing, level: int, allowance: float) -> np.ndarray:
    behind = now.behind()
    rivals = np.flatnonzero((behind < _LEFT) & (now.error != 0))
    rivals = rivals[np.argsort(behind[rivals], kind="stable")]
    affordable = np.cumsum(level - now.replications[rivals]) <= allowance - 2 * level
    return np.union1d([0, now.leader], rivals[affordable])
