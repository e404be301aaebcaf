"""A progressive sample as a mixture of ordinary order statistics.

Had the withdrawn units run on, all n would have failed in turn, and each turn falls on any unit
left with equal chance. The chance that the k-th turn is observed therefore follows from a chain
of products and sums of probabilities, in which nothing cancels, for any family.
"""

import dataclasses

import numpy as np

from jaxburr.compiling.types import Array
from jaxburr.design.fisher.quadrature import Life

# Order statistics further than so many deviations, and so many ranks, from a node add nothing.
_DEVIATIONS, _RANKS = 9, 45
_NODES_AT_ONCE = 128
# Far smaller floats than this exponential are slow to make and to multiply.
_LEAST_LOG = -500.0
# The chain ends once the chance that any test is still running is below this.
_OVER, _LOOK_EVERY = 1e-40, 64


def chances(removed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each plan, a row: the chance that each rank is observed, and that it ends the test."""
    at_risk = np.ascontiguousarray(np.cumsum((removed + 1.0)[:, ::-1], axis=1)[:, ::-1].T)
    (m, count), n = at_risk.shape, int(at_risk[0, 0])
    # The chance of each number of failures so far.
    state = np.zeros((m + 1, count))
    state[0] = 1.0
    observed, last = np.zeros((2, n, count))
    for k in range(n):
        low, high = max(0, k - (n - m)), min(k + 1, m)
        flow = at_risk[low:high] / (n - k)
        flow *= state[low:high]
        state[low:high] -= flow
        state[low + 1 : high + 1] += flow
        np.add.reduce(flow, axis=0, out=observed[k])
        if high == m:
            last[k] = flow[-1]
        if k % _LOOK_EVERY == _LOOK_EVERY - 1:
            state[state < _OVER] = 0.0
            if not state[:m].any():
                break
    return observed.T, last.T


def densities(n: int, ranks: np.ndarray, cum_hazard: Array) -> np.ndarray:
    """Of F(T) for these order statistics of n, counted from 0: a row for each."""
    return np.exp(np.maximum(_log_densities(n, ranks, cum_hazard), _LEAST_LOG))


def _log_densities(n: int, ranks: np.ndarray, x: Array) -> np.ndarray:
    from scipy.special import betaln

    powers = np.array([ranks, n - 1 - ranks, -betaln(ranks + 1.0, n - ranks)])
    return powers.T @ np.array([np.log(-np.expm1(-x)), -x, np.ones(x.size)])


def mixture(weights: np.ndarray, cum_hazard: np.ndarray) -> np.ndarray:
    """The sum of the densities of all ranks with these weights, at rising cumulative hazards."""
    n, parts = weights.size, []
    for x in np.array_split(cum_hazard, -(-cum_hazard.size // _NODES_AT_ONCE)):
        share = -np.expm1(-x)
        reach = _DEVIATIONS * np.sqrt(n * share * (1 - share)) + _RANKS
        low, high = max(0, int((n * share - reach).min())), int((n * share + reach).max())
        ranks = low + np.flatnonzero(weights[low:high])
        parts.append(weights[ranks] @ densities(n, ranks, x))
    return np.concatenate(parts)


def mean_times(life: Life, n: int) -> np.ndarray:
    """Of each order statistic of n. They are infinite if some units never fail."""
    if life.end < np.inf:
        return np.full(n, np.inf)
    logs = _log_densities(n, np.arange(n), life.nodes.cum_hazard) + life.nodes.log_time
    top = logs.max(axis=1, keepdims=True)
    weights = np.exp(np.maximum(logs - top, _LEAST_LOG))
    total, error = life.integrate(weights, np.ones((1, logs.shape[1])))
    with np.errstate(over="ignore"):
        return np.where(np.isinf(error), np.inf, total * np.exp(top))[:, 0]


@dataclasses.dataclass(frozen=True)
class Ranks:
    """What each order statistic adds to the packed information, and its mean time."""

    information: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, life: Life, n: int) -> "Ranks":
        weights = densities(n, np.arange(n), life.nodes.cum_hazard)
        return cls(life.information(weights)[0], mean_times(life, n))

    def score(self, removed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The packed information of each plan as a column, and its expected duration."""
        observed, last = chances(removed)
        return (observed @ self.information).T, durations(self.times, last, removed)


def durations(times: np.ndarray, last: np.ndarray, removed: np.ndarray) -> np.ndarray:
    """From the mean time of each rank, and the chance that it ends each plan."""
    is_endless = np.isinf(times)
    latest = times.size - 1 - removed[:, -1].astype(int)
    return np.where(is_endless[latest], np.inf, last @ np.where(is_endless, 0.0, times))
