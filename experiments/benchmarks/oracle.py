"""Exact Burr XII posterior estimates by brute force, to check answers with. It is not timed."""

import numpy as np

from experiments.benchmarks.scipy_loop import squarex


def exact(y, n, prior, t, name, losses):
    """Estimates of "c", "k" or "R" under SQUAREX (a, d): d = 0 is LINEX, a = 0 squared error."""
    alpha, delta, gamma, beta = prior
    c, k = np.exp(np.linspace(-4, 3.5, 400))[:, None], np.exp(np.linspace(-6, 8, 700))[None, :]
    terms = np.logaddexp(0.0, c * y[None, :])
    total = terms.sum(axis=1, keepdims=True)
    rate = total + (n - y.size) * terms[:, -1:] + c / gamma
    # The density of (ln c, ln k), on which the trapezoid rule converges geometrically.
    height = (y.size + alpha + delta + 1) * np.log(c) + (y.size + alpha + 1) * np.log(k)
    height = height + c * (y.sum() - 1 / beta) - total - k * rate
    weight = np.exp(height - height.max())
    weight /= weight.sum()
    phi = {"c": c, "k": k, "R": np.exp(-k * np.log1p(t**c))}[name]
    mean = np.sum(weight * phi)
    linex = lambda a: -np.log(np.sum(weight * np.exp(-a * phi))) / a
    return [squarex(mean, linex(a), a, d) if a else mean for a, d in losses]
