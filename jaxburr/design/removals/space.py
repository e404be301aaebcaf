"""The progressive plans of n units and m failures, as rows of removals."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from jaxburr.analysis.common import whole_number
from jaxburr.errors import DataError

# A search holds a density for each rank, and takes n m steps to score a plan.
_MOST_UNITS, _MOST_STEPS = 10_000, 2_000_000


def check_sizes(n: int, m: int) -> tuple[int, int]:
    n, m = whole_number(n, "n", 1, _MOST_UNITS), whole_number(m, "m", 1, _MOST_UNITS)
    if m > n:
        raise DataError(f"m = {m} failures cannot be observed among n = {n} units")
    if n * m > _MOST_STEPS:
        raise DataError(f"n times m is {n * m:,}, and the search takes up to {_MOST_STEPS:,}")
    return n, m


def count_plans(n: int, m: int) -> int:
    return math.comb(n - 1, m - 1)


def type2(n: int, m: int) -> np.ndarray:
    return np.append(np.zeros(m - 1, int), n - m)


def all_plans(n: int, m: int) -> np.ndarray:
    bars = itertools.chain.from_iterable(itertools.combinations(range(1, n), m - 1))
    places = np.fromiter(bars, int).reshape(count_plans(n, m), m - 1)
    return np.diff(places, prepend=0, append=n, axis=1) - 1


def simple_plans(n: int, m: int, about: int) -> np.ndarray:
    """About so many plans that remove units at one failure, at one and the last, or evenly."""
    spare, eye = n - m, np.eye(m, dtype=int)
    side = max(2, math.isqrt(about // 2))
    amounts = _spread(spare, max(side, about // 2 // m))
    stages = _spread(m - 1, max(2, about // 2 // amounts.size))
    mixed = amounts[:, None, None] * (eye[stages] - eye[-1]) + type2(n, m)
    even = np.diff(np.arange(m + 1) * spare // m)
    return distinct([spare * eye[_spread(m - 1, about // 2)], mixed.reshape(-1, m), even[None]])


def neighbours(plan: np.ndarray, about: int) -> np.ndarray:
    """The plan, then those that move some units to another failure: all, if they are so few."""
    m, sources = plan.size, np.flatnonzero(plan)
    is_whole = plan.sum() * m <= about
    found = [plan[None]]
    for source in sources:
        have = plan[source]
        amounts = np.arange(1, have + 1) if is_whole else _doublings(have)
        targets = np.arange(m)
        if not is_whole and sources.size * amounts.size * m > about:
            steps = _doublings(m)
            targets = np.unique(np.clip([*sources, *(source - steps), *(source + steps)], 0, m - 1))
        moves = (targets[:, None] == np.arange(m)) - (np.arange(m) == source) * 1
        found.append((plan + amounts[:, None, None] * moves).reshape(-1, m))
    return distinct(found)


def distinct(groups: Iterable[np.ndarray]) -> np.ndarray:
    return np.array(list({row.tobytes(): row for row in np.concatenate(list(groups))}.values()))


def written(removed: Iterable[float]) -> str:
    """As in the literature, with 0*5 for five zeros."""
    runs = [(int(count), len(list(run))) for count, run in itertools.groupby(removed)]
    return ", ".join(f"{x}*{k}" if k > 3 else ", ".join([str(x)] * k) for x, k in runs)


def how_many(count: int) -> str:
    if count < 10**12:
        return f"{count:,}"
    power = int(math.log10(count))
    return f"{count / 10**power:.1f}e{power}"


def _spread(last: int, count: int) -> np.ndarray:
    return np.unique(np.linspace(0, last, count).round().astype(int))


def _doublings(most: int) -> np.ndarray:
    return np.unique(np.minimum(2 ** np.arange(int(most).bit_length() + 1), most))
