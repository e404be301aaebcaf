"""Samples and the estimated prior of both empirical Bayes papers: Burr XII with c known.

A sample is a row of exposures q = ln(1 + x^c), which are exponential with rate k. One unit's
marginal survival is β / (β + q). Both papers' likelihoods then have the score
Σ aᵢ / β - Σ bᵢ / (β + qᵢ), and differ only in the weights.
"""

import numpy as np

# The relative step at which Newton's method stops; it converges quadratically.
SETTLED = 1e-9
MOST_STEPS = 100


def simulate_progressive(rng, k, removed, replications):
    """Each spacing is exponential, at a rate that is k times the number still on test."""
    on_test = np.cumsum(np.add(removed, 1)[::-1])[::-1]
    return np.cumsum(rng.exponential(1 / k, (replications, len(removed))) / on_test, axis=1)


def simulate_records(rng, k, n, replications):
    return np.cumsum(rng.exponential(1 / k, (replications, n)), axis=1)


def progressive_rates(q, removed):
    """The prior's estimated rate and the posterior's rate, by (15) of Li and others."""
    units = np.add(removed, 1.0)
    prior = _solve(q, units + 1, units.sum())
    return prior, prior + q @ units


def record_rates(q):
    """The prior's estimated rate and the posterior's rate, by (15) of Wang and Shi."""
    prior = _solve(q, np.append(np.ones(q.shape[1] - 1), 2.0), 1.0)
    return prior, prior + q[:, -1]


def _solve(q, weights, total):
    """The β at which Σ weights β / (β + q) is `total`.

    That sum is concave and rising in β, so Newton's method climbs to the root from 0.
    """
    rate = np.zeros(len(q))
    for _ in range(MOST_STEPS):
        inverse = 1 / (rate[:, None] + q)
        step = (total - rate * (inverse @ weights)) / ((q * inverse**2) @ weights)
        rate = rate + step
        if np.all(np.abs(step) < SETTLED * rate):
            return rate
    raise ArithmeticError("a prior's rate was not found")
