"""The information of every plan, by meeting in the middle.

Before a failure, let c units have been withdrawn, of which j would have failed by now. The failure
maps the chances of j, and the sums so far, linearly, by a matrix that depends on its place and on
c alone. A plan is a product of such matrices. Each first half and each second half is multiplied
out once, and a plan then costs one short inner product for each sum.
"""

import math
from collections.abc import Iterator

import numpy as np

from jaxburr.design.removals.space import count_plans

# The most plans, and the most numbers in the matrices or in the halves. Each takes about a second.
_MOST_PLANS, _MOST_NUMBERS = 100_000_000, 30_000_000
# Plans in a block, which then stays in the processor's cache.
_BLOCK = 2**14


def is_quick(n: int, m: int, sums: int) -> bool:
    size, half = n - m + 1 + sums, m // 2
    halves = math.comb(n - m + half + 1, half) * size * sums
    return m > 2 and count_plans(n, m) <= _MOST_PLANS and max(halves, m * size**3) <= _MOST_NUMBERS


class Enumeration:
    """The sum over each plan's failures of the mean of `each[rank]`, and `last[rank]` for its last.

    A half is a rising sequence of c. First halves are kept in the order of their last c, and second
    halves against the order of their first, so those that can join any c are a leading slice.
    """

    def __init__(self, n: int, m: int, each: np.ndarray, last: np.ndarray | None) -> None:
        self._spare, self._sums = n - m, each.shape[1] + (last is not None)
        steps = _steps(n, m, each, last)
        size, middle, levels = steps.shape[-1], m // 2 + 1, n - m + 1

        self._first, counts = steps[0, 0, self._sums][None], np.eye(1, levels, dtype=int)[0]
        self._first_counts = []
        for step in steps[1:middle]:
            self._first, counts = _extended(self._first, counts, step, 1)
            self._first_counts.append(counts)

        second, counts = np.eye(self._sums, size), np.eye(1, levels, dtype=int)[0]
        self._second_counts = []
        for step in steps[middle:][::-1]:
            second, counts = _extended(second, counts, step[::-1].transpose(0, 2, 1), self._sums)
            self._second_counts.append(counts)
        self._second = second.reshape(-1, self._sums, size).transpose(1, 2, 0).copy()

        self._firsts, self._seconds = self._first_counts[-1], np.cumsum(counts)[::-1]

    def blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """The number of the first plan in a block, and a column of sums for each plan in it."""
        number = start = 0
        for c, (firsts, seconds) in enumerate(
            zip(self._firsts.tolist(), self._seconds.tolist(), strict=True)
        ):
            used, step = self._sums + c + 1, max(1, _BLOCK // seconds)
            for at in range(start, start + firsts, step):
                some = self._first[at : min(at + step, start + firsts), :used]
                yield number, (some @ self._second[:, :used, :seconds]).reshape(self._sums, -1)
                number += len(some) * seconds
            start += firsts

    def plans(self, numbers: np.ndarray) -> np.ndarray:
        c, within = _placed(self._firsts * self._seconds, numbers)
        first, second = np.divmod(within, self._seconds[c])
        early, late = [c], []
        for counts in self._first_counts[-2::-1]:
            c, first = _placed(counts, first)
            early.append(c)
        for counts in self._second_counts[::-1]:
            c, second = _placed(counts, second)
            late.append(self._spare - c)
        return np.diff([0 * c, *early[::-1], *late, 0 * c + self._spare], axis=0).T


def _steps(n: int, m: int, each: np.ndarray, last: np.ndarray | None) -> np.ndarray:
    """[failure, c]: the matrix that maps a row of the sums and the chances of j to the next."""
    j = np.arange(n - m + 1)
    ranks, c = np.arange(m)[:, None] + j, j[:, None]
    left = (n - ranks)[:, None, :]
    # The chance that the first j turns all fall on withdrawn units.
    passed = np.ones((m, j.size, j.size))
    np.cumprod((np.maximum(c - j, 0) / left)[..., :-1], axis=-1, out=passed[..., 1:])
    before = np.divide(1.0, passed, out=np.zeros_like(passed), where=j <= c)
    after = passed * left.transpose(0, 2, 1) / left
    moves = before[..., None] * after[..., None, :] * (c <= j)

    gains = each[ranks]
    if last is not None:
        gains = np.dstack([gains, last[ranks] * (np.arange(m) == m - 1)[:, None]])
    sums = gains.shape[-1]
    steps = np.zeros((m, j.size, sums + j.size, sums + j.size))
    steps[..., :sums, :sums] = np.eye(sums)
    steps[..., sums:, :sums] = moves @ gains[:, None]
    steps[..., sums:, sums:] = moves
    return steps


def _extended(
    halves: np.ndarray, counts: np.ndarray, step: np.ndarray, rows: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each half, of so many rows, with each c that may come next; and the count for each c."""
    counts = np.cumsum(counts)
    longer, at = np.empty((counts.sum() * rows, halves.shape[1])), 0
    for matrix, count in zip(step, (counts * rows).tolist(), strict=True):
        np.dot(halves[:count], matrix, out=longer[at : at + count])
        at += count
    return longer, counts


def _placed(counts: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The group of each number, and its place in that group."""
    ends = counts.cumsum()
    group = ends.searchsorted(numbers, side="right")
    return group, numbers - (ends - counts)[group]
