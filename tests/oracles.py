"""Posteriors in plain NumPy and SciPy. They share no code and no quadrature rule with jaxburr."""

import json
from pathlib import Path

import numpy as np
from scipy import optimize, special

REFERENCE = json.loads((Path(__file__).parent / "reference_values.json").read_text())


def legendre(lower, upper, panels, order=12):
    """Nodes and weights of the composite Gauss-Legendre rule."""
    z, w = np.polynomial.legendre.leggauss(order)
    edges = np.linspace(lower, upper, panels + 1)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (z + 1)).ravel(), (half * w).ravel()


class Box:
    """A density exp(log_f(u...)) on a box, by a product rule."""

    def __init__(self, log_f, *axes):
        rules = [legendre(*axis) for axis in axes]
        self.nodes = np.meshgrid(*(x for x, _ in rules), indexing="ij", sparse=True)
        log_w = sum(np.meshgrid(*(np.log(w) for _, w in rules), indexing="ij", sparse=True))
        with np.errstate(all="ignore"):
            log_w = np.nan_to_num(log_w + log_f(*self.nodes), nan=-np.inf, neginf=-np.inf)
        self.log_integral = special.logsumexp(log_w)
        self.log_weights = log_w - self.log_integral

    def mean(self, g):
        with np.errstate(all="ignore"):
            weights = np.exp(self.log_weights)
            return np.sum(np.where(weights > 0, weights * g(*self.nodes), 0.0))

    def linex(self, g, a):
        with np.errstate(all="ignore"):
            return -special.logsumexp(self.log_weights - a * g(*self.nodes)) / a

    def squarex(self, g, a, d):
        linex, mean = self.linex(g, a), self.mean(g)
        equation = lambda x: a * np.expm1(a * (x - linex)) + 2 * d * (x - mean)
        return optimize.brentq(equation, *sorted([linex, mean]), xtol=1e-15)


class BurrShapes:
    """Burr XII with k | c ~ Gamma(shape, rate(c)), integrated over k in closed form.

    `weights` are those on the log-survival, and `log_prior_c` is a density of c.
    """

    def __init__(self, times, weights, shape, rate, log_prior_c, span=(-25, 8, 400)):
        y, count = np.log(times), len(times)
        self.shape = shape + count

        def exposure(c):
            return rate(c) + np.logaddexp(0, c[:, None] * y) @ np.asarray(weights, float)

        def log_f(u):
            c = np.exp(u)
            hazards = count * u - y.sum() - np.logaddexp(0, -c[:, None] * y).sum(axis=1)
            normaliser = special.gammaln(self.shape) - special.gammaln(shape)
            normaliser += shape * np.log(rate(c)) - self.shape * np.log(exposure(c))
            return hazards + normaliser + log_prior_c(c) + u

        self.box = Box(log_f, span)
        self.c = np.exp(self.box.nodes[0])
        self.rate = exposure(self.c)

    def average(self, values):
        return self.box.mean(lambda _: values)

    def mean_k(self):
        return self.average(self.shape / self.rate)

    def linex_k(self, a):
        return -special.logsumexp(self.box.log_weights - self.shape * np.log1p(a / self.rate)) / a

    def mean_reliability(self, t):
        return self.average((1 + np.logaddexp(0, self.c * np.log(t)) / self.rate) ** -self.shape)

    def quantile(self, k_at, p, bracket, rising=True):
        """Of a functional that equals x where k = k_at(x, c), and rises with k or falls."""
        below = lambda x: self.average(special.gammainc(self.shape, self.rate * k_at(x, self.c)))
        return optimize.brentq(
            lambda x: below(x) - (p if rising else 1 - p), *bracket, xtol=1e-300, rtol=1e-14
        )


def wingo_oracle():
    """Wingo's data under AlHussainiJaheen(1, 1, 1, 1)."""
    times = REFERENCE["type2_wingo"]["times"]
    return BurrShapes(times, [1] * 19 + [11], 2.0, lambda c: c, lambda c: -c)
