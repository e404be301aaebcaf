"""Find the least mean among many rows of losses that share their random numbers.

Every candidate runs the first few replications, and a few dozen that differ most in those run to
the end. Candidates that lose alike at first lose alike later, so a regression on the finishers
predicts the rest, with an error that leaving one out measures. Any that might win finishes too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# The losses of these candidates in the replications from a start to a stop. NaN is a failure.
Score = Callable[[np.ndarray, int, int], np.ndarray]

# The replications that every candidate runs.
FIRST = 32
# The first to finish: so many that span the others, and so many at random. Then so many at a time.
_SPANNING, _RANDOM, _BATCH = 48, 16, 16
# A candidate drops out if it is predicted this many errors of prediction behind the leader.
_DROPPED = 4.0
# Estimates are computed to about this share, so a smaller difference of losses is none.
_RESOLUTION = 1e-6
# Stands for an infinite loss, and can still be squared.
_HUGE = 1e100


class Standing(NamedTuple):
    """Each candidate's mean loss over the leader's, and the standard error of that."""

    leader: int
    excess: np.ndarray
    error: np.ndarray

    def is_within(self, errors: float) -> np.ndarray:
        return self.excess <= errors * self.error


def race(
    score: Score, count: int, replications: int, finishers: int, rivals: int
) -> tuple[Standing, np.ndarray]:
    """The standing, and who finished: at most `finishers`, with candidate 0 and the best `rivals`.

    An earlier candidate wins a tie.
    """
    if count <= finishers and count <= _SPANNING + _RANDOM + 2 * _BATCH:
        return standing(score(np.arange(count), 0, replications)), np.ones(count, bool)
    first = score(np.arange(count), 0, FIRST)
    features = _features(_charged(first))
    finished, losses, due = np.zeros(0, int), np.zeros((0, replications)), _anchors(features)
    while due.size:
        new = np.hstack([first[due], score(due, FIRST, replications)])
        finished = np.append(finished, due)
        order = np.argsort(finished)
        finished, losses = finished[order], np.vstack([losses, new])[order]
        now, doubt = _predicted(features, finished, losses)
        ranked = np.argsort(now.excess, kind="stable")
        may_win = (now.excess[ranked] < _DROPPED * doubt) | (np.arange(count) <= rivals)
        due = ranked[may_win & ~np.isin(ranked, finished)][
            : min(_BATCH, max(finishers - finished.size, 0))
        ]
    return now, np.isin(np.arange(count), finished)


def standing(losses: np.ndarray, leader: int | None = None) -> Standing:
    """Of candidates that all ran the same replications."""
    losses = _charged(losses)
    means = losses.mean(axis=1)
    resolution = _RESOLUTION * abs(means.min())
    if leader is None:
        leader = int(np.argmax(means <= means.min() + resolution))
    error = (losses - losses[leader]).std(axis=1, ddof=1) / np.sqrt(losses.shape[1])
    return _resolved(Standing(leader, means - means[leader], error), resolution)


def _resolved(found: Standing, resolution: float) -> Standing:
    differs = np.abs(found.excess) + found.error > resolution
    return Standing(found.leader, found.excess * differs + 0.0, found.error * differs)


def _charged(losses: np.ndarray) -> np.ndarray:
    """A failure costs the most that any candidate lost there, so that none gains by failing."""
    worst = np.nan_to_num(np.fmax.reduce(losses, axis=0))
    return np.minimum(np.where(np.isnan(losses), worst, losses), _HUGE)


def _features(first: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span a constant and the first losses."""
    sizes = np.abs(first).max(axis=0)
    scaled = np.column_stack([np.ones(len(first)), first / np.where(sizes > 0, sizes, 1.0)])
    columns, values, _ = np.linalg.svd(scaled, full_matrices=False)
    return columns[:, values > 0.1 * _RESOLUTION * values[0]]


def _anchors(features: np.ndarray) -> np.ndarray:
    """Each in turn is the one that those before it predict worst."""
    chosen, inverse = [0], 1e6 * np.eye(features.shape[1])
    while len(chosen) < _SPANNING:
        pull = inverse @ features[chosen[-1]]
        inverse -= np.outer(pull, pull) / (1 + pull @ features[chosen[-1]])
        leverage = np.sum(features @ inverse * features, axis=1)
        leverage[chosen] = -np.inf
        chosen.append(int(leverage.argmax()))
    others = np.setdiff1d(np.arange(len(features)), chosen)
    return np.append(chosen, np.random.default_rng(0).permutation(others)[:_RANDOM])


def _predicted(
    features: np.ndarray, finished: np.ndarray, losses: np.ndarray
) -> tuple[Standing, float]:
    """The standing of all, as if they had finished, and the error of a predicted excess."""
    known, losses = standing(losses), _charged(losses)
    gaps, solver = losses - losses[known.leader], np.linalg.pinv(features[finished])
    slopes = solver @ gaps
    excess = features @ slopes.mean(axis=1)
    variance = np.sum(features @ np.atleast_2d(np.cov(slopes)) * features, axis=1) / gaps.shape[1]

    # One that is alone in its direction cannot be left out, and says nothing of the error.
    spare = 1 - np.sum(features[finished] * solver.T, axis=1)
    misses = (known.excess - excess[finished])[spare > 0.05] / spare[spare > 0.05]
    doubt = float(np.sqrt(np.mean(misses**2)))
    error = np.sqrt(np.maximum(variance, 0.0) + doubt**2)
    excess[finished], error[finished] = known.excess, known.error
    resolution = _RESOLUTION * abs(losses[known.leader].mean())
    found = _resolved(Standing(int(finished[known.leader]), excess, error), resolution)
    return found, doubt * (doubt > resolution)
