"""Burr XII with c known under general progressive censoring, by SciPy's integrals and roots."""

import numpy as np
from scipy import integrate, optimize

# Every root and all of the posterior's mass lie between these values of k.
LEAST, MOST = 1e-3, 60.0


def _root(f, lower=LEAST, upper=MOST):
    return optimize.brentq(f, lower, upper, xtol=1e-14)


class Sample:
    """The likelihood k^m (1 - exp(-kq))^r exp(-kw) of m observed and r unobserved failures."""

    def __init__(self, times, removed, unobserved, c):
        exposures = np.log1p(np.power(times, c))
        self.m, self.r = len(times), unobserved
        self.q, self.w = exposures[0], exposures @ np.add(removed, 1)

    def log_likelihood(self, k):
        return self.m * np.log(k) + self.r * np.log(-np.expm1(-k * self.q)) - k * self.w

    def score(self, k):
        return self.m / k + self.r * self.q / np.expm1(k * self.q) - self.w

    def mle(self):
        return _root(self.score)

    def bounds(self):
        """The roots with each bound on x / (e^x - 1) in its place, and the false position."""

        def solved_with(bound):
            return _root(lambda k: self.r * bound(k * self.q) + self.m - self.w * k)

        lower = solved_with(lambda x: max(0.0, (6 - 2 * x) / (6 + x)))
        upper = solved_with(lambda x: 1 / (1 + x / 2 + x * x / 6))
        share = self.score(lower) / (self.score(lower) - self.score(upper))
        return lower, upper, lower + share * (upper - lower)


class Posterior:
    """The posterior of k under a Gamma(shape, rate) prior."""

    def __init__(self, sample, shape, rate):
        self._height = lambda k: sample.log_likelihood(k) + (shape - 1) * np.log(k) - rate * k
        self.mode = _root(lambda k: sample.score(k) + (shape - 1) / k - rate)
        self._top = self._height(self.mode)
        self._total = self._integral(lambda k: 1.0, LEAST, MOST)

    def _integral(self, f, lower, upper):
        weighted = lambda k: f(k) * np.exp(self._height(k) - self._top)
        return integrate.quad(weighted, lower, upper, epsabs=1e-13, epsrel=1e-12)[0]

    def mass(self, lower, upper):
        return self._integral(lambda k: 1.0, lower, upper) / self._total

    def mean(self, f):
        return self._integral(f, LEAST, MOST) / self._total

    def linex(self, f, a):
        return -np.log1p(self.mean(lambda k: np.expm1(-a * f(k)))) / a

    def quantile(self, p):
        return _root(lambda k: self.mass(LEAST, k) - p)

    def hpd(self, level):
        """The interval of that mass whose ends are equally high."""

        def opposite(lower):
            return _root(lambda k: self._height(k) - self._height(lower), self.mode, MOST)

        ends = self.quantile((1 - level) / 100), self.quantile(1 - level)
        lower = _root(lambda k: self.mass(k, opposite(k)) - level, *ends)
        return lower, opposite(lower)
