"""The generalized exponential F = (1 - exp(-x))^θ from complete samples, under four losses.

The exposures -ln(1 - exp(-x)) are exponential with rate θ. Every estimate is a function of their
sum, which is Gamma(n, θ), so its mean and its MSE are single integrals.
"""

import numpy as np
from scipy import special, stats

# The trapezoid rule in ln x converges geometrically: these give twelve digits for shapes from 10.
NODES = 120
# So far out that the fourth moment of 1/x, which the error of an MSE needs, loses nothing.
TAIL = 1e-25


def exposure(x):
    return -np.log(-np.expm1(-x))


def gamma_rule(shape):
    """Nodes and weights for expectations under Gamma(shape, 1)."""
    x = np.geomspace(special.gammaincinv(shape, TAIL), special.gammainccinv(shape, TAIL), NODES)
    return x, np.exp(shape * np.log(x) - x - special.gammaln(shape)) * np.log(x[1] / x[0])


def value(theta, t):
    """R(t), or θ itself if t is None."""
    return theta if t is None else -np.expm1(-theta * exposure(t))


def estimate(name, n, total, prior, t=None):
    """The estimate of R(t) or θ for each `total` of exposures. `prior` is (shape, rate)."""
    shape, rate = n + prior[0], total + prior[1]
    if name == "MLE":
        return value(n / total, t)
    if name == "absolute":
        return value(special.gammaincinv(shape, 0.5) / rate, t)
    if t is None:
        factors = {"squared": shape, "squared-log": np.exp(special.psi(shape))}
        return (factors | {"entropy": shape - 1})[name] / rate
    if name == "squared":
        return 1 - (1 + exposure(t) / rate) ** -shape
    x, weights = gamma_rule(shape)
    values = value(x / rate[:, None], t)
    if name == "squared-log":
        return np.exp(np.log(values) @ weights)
    return 1 / ((1 / values) @ weights)


def simulate(rng, n, theta, replications):
    """Rows of exposures, in the order of their lifetimes."""
    return -np.sort(-rng.exponential(1 / theta, (replications, n)))


def ks_distance(exposures, theta):
    """The Kolmogorov-Smirnov distance of each row from the distribution with its own θ."""
    n = exposures.shape[1]
    return np.abs(np.exp(-theta[:, None] * exposures) - (np.arange(n) + 0.5) / n).max(1) + 0.5 / n


def ks_critical(n, level):
    return stats.kstwo.isf(level, n)
