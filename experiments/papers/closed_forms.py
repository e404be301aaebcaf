"""The corrected formulas of both empirical Bayes papers, in NumPy, to check their studies by.

The posterior of k is Gamma(shape, rate), R(t) = exp(-k q) and h(t) = k g.
"""

import math

import numpy as np


def hazard_factor(c, t):
    """g = h(t) / k."""
    return c * t ** (c - 1) / (1 + t**c)


def values(k, c, t):
    return {"k": k, "R": (1 + t**c) ** -k, "h": k * hazard_factor(c, t)}


def means(shape, rate, c, t):
    k = shape / rate
    return {"k": k, "R": (1 + np.log1p(t**c) / rate) ** -shape, "h": k * hazard_factor(c, t)}


def linex(shape, rate, c, t, a):
    q = np.log1p(t**c)
    series = sum((-a) ** s / math.factorial(s) * (1 + s * q / rate) ** -shape for s in range(40))
    k, h = (shape / a * np.log1p(a * g / rate) for g in (1.0, hazard_factor(c, t)))
    return {"k": k, "R": -np.log(series) / a, "h": h}


def matches(estimates, estimator, expected):
    """Whether a study's estimates equal the formulas in every replication."""
    return all(
        np.allclose(estimates[target][estimator], values, rtol=1e-5, atol=1e-12)
        for target, values in expected.items()
    )
