"""Burr XII under Type-II censoring: the MLE and Tierney-Kadane, with derivatives by hand.

Everything works on many samples at once. A jet is an array whose rows are a function of (c, k)
and its derivatives by c, k, cc, ck and kk.
"""

import numpy as np
from scipy import special

# Newton's method stops at this step in ln c and ln k. LINEX at a = 0.01 needs nearly every digit.
SETTLED = 1e-11
# A longer step may leave the region in which the function is concave.
LONGEST_STEP = 0.5
MOST_STEPS = 60
# The (alpha, delta, gamma, beta) at which the prior is flat, and the mode is the MLE.
FLAT = (0.0, 0.0, np.inf, np.inf)


def simulate(rng, c, k, n, r, replications):
    """The first r of n lifetimes, a row for each replication."""
    exposures = np.sort(rng.exponential(1 / k, (replications, n)))[:, :r]
    return np.expm1(exposures) ** (1 / c)


def log_c(c, k):
    return np.array([np.log(c), 1 / c, 0 * c, -1 / c**2, 0 * c, 0 * c])


def log_k(c, k):
    return np.array([np.log(k), 0 * k, 1 / k, 0 * k, 0 * k, -1 / k**2])


def log_reliability(t):
    def jet(c, k):
        q, slope, bend = _exposure(c, np.log(t))
        return -np.array([k * q, k * slope, q, k * bend, slope, 0 * k])

    return jet


def squarex(mean, linex, a, d):
    """The root of a (exp(a (x - linex)) - 1) + 2d (x - mean), by Wright's omega function."""
    reach = a / (2 * d) + mean - linex
    return linex + reach - special.wrightomega(np.log(a * a / (2 * d)) + a * reach) / a


def squarex_approx(mean, linex, a, d):
    return (a * a * linex + 2 * d * mean) / (a * a + 2 * d)


class Posterior:
    """The posteriors of rows of ordered `times`, under Al-Hussaini and Jaheen's prior.

    A quantity is given as the function from (c, k) to the jet of its logarithm.
    """

    def __init__(self, times, n, prior):
        self.y, self.prior = np.log(np.atleast_2d(times)), prior
        self.r = self.y.shape[1]
        self.weights = np.append(np.ones(self.r - 1), n - self.r + 1)
        # For a given c the best k is explicit, which leaves a search in c.
        c = 1 / np.std(self.y, axis=1)
        for _ in range(MOST_STEPS):
            k, self.peak = self._jet(c)
            _, by_c, _, cc, ck, kk = self.peak
            step = by_c / (c * np.abs(cc - ck**2 / kk))
            if np.all(np.abs(step) < SETTLED):
                self.mode = c, k
                return
            c = c * np.exp(np.clip(step, -LONGEST_STEP, LONGEST_STEP))
        raise ArithmeticError("a mode was not found")

    def at_mode(self, quantity):
        return np.exp(quantity(*self.mode)[0])

    def mean(self, quantity):
        return np.exp(self._log_expectation(quantity))

    def linex(self, quantity, a):
        def tilt(c, k):
            log, by_c, by_k, cc, ck, kk = quantity(c, k)
            rows = [1 + 0 * log, by_c, by_k, cc + by_c**2, ck + by_c * by_k, kk + by_k**2]
            return -a * np.exp(log) * np.array(rows)

        return -self._log_expectation(tilt) / a

    def _jet(self, c, k=None):
        """k, by default the best for this c, and the jet of the log-posterior there."""
        alpha, delta, gamma, beta = self.prior
        of_c, of_k = self.r + delta + alpha, self.r + alpha
        terms = _exposure(c[:, None], self.y)
        plain, weighted = [x.sum(axis=1) for x in terms], [x @ self.weights for x in terms]
        rate, rate_slope = weighted[0] + c / gamma, weighted[1] + 1 / gamma
        k = of_k / rate if k is None else k
        linear = self.y.sum(axis=1) - 1 / beta
        rows = [
            of_c * np.log(c) + of_k * np.log(k) + c * linear - plain[0] - k * rate,
            of_c / c + linear - plain[1] - k * rate_slope,
            of_k / k - rate,
            -of_c / c**2 - plain[2] - k * weighted[2],
            -rate_slope,
            -of_k / k**2,
        ]
        return k, np.array(rows)

    def _log_expectation(self, tilt):
        """ln E[exp(tilt)], as the ratio of two Laplace approximations in (c, k)."""
        (c, k), jet = self.mode, self.peak
        for _ in range(MOST_STEPS):
            tilted = jet + tilt(c, k)
            height, by_c, by_k, cc, ck, kk = tilted
            # Newton's step in ln c and ln k.
            cc, kk = cc + by_c / c, kk + by_k / k
            step = np.array([(ck * by_k - kk * by_c) / c, (ck * by_c - cc * by_k) / k])
            step /= cc * kk - ck**2
            longest = np.abs(step).max(axis=0)
            if np.all(longest < SETTLED):
                volumes = _determinant(self.peak) / _determinant(tilted)
                return height - self.peak[0] + np.log(volumes) / 2
            c, k = np.array([c, k]) * np.exp(step / np.maximum(1, longest / LONGEST_STEP))
            _, jet = self._jet(c, k)
        raise ArithmeticError("a tilted mode was not found")


def _exposure(c, y):
    """ln(1 + exp(c y)), and its first two derivatives by c."""
    power = np.exp(c * y)
    slope = y * power / (1 + power)
    return np.log1p(power), slope, slope * (y - slope)


def _determinant(jet):
    return jet[3] * jet[5] - jet[4] ** 2
