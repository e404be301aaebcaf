"""The reference cell in Numba, on all cores, with every derivative worked out by hand.

With y the log-times, S(c) = sum ln(1 + e^(c y)) and W(c) = S + (n - r) ln(1 + e^(c y_r)), the
likelihood and the posterior both have the logarithm

    p ln c + q ln k + c b - S - k (W + c g)

for constants p, q, b and g. k is profiled out for the MLE and the mode. Every search reuses the
sums at the point where the one before it ended.

`one_log` goes a step further, and takes S as the logarithm of a product, so that a pass over the
data needs one logarithm in place of r. That rests on the algebra of this one family.
"""

import math

import numpy as np
from numba import njit, prange

from experiments.benchmarks.cell import PRIOR, A, C, D, K, N, R, T

# Fast arithmetic, but with NaN and infinity kept.
OPTIONS = {"fastmath": {"contract", "reassoc", "arcp", "nsz", "afn"}, "error_model": "numpy"}
BLOCK, MAX_STEPS = 1000, 50


@njit(**OPTIONS)
def sums(c, y, n, one_log):
    """S, W, and the first two derivatives of each."""
    s, s1, s2, product, z, slope, bend = 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0
    for x in y:
        z = math.exp(c * x)
        inverse = 1 / (1 + z)
        slope = x * z * inverse
        bend = x * slope * inverse
        s1, s2 = s1 + slope, s2 + bend
        if one_log:
            product *= 1 + z
            if product > 1e150:
                s, product = s + math.log(product), 1.0
        else:
            s += math.log(1 + z)
    s, rest = s + math.log(product), n - y.size
    return s, s1, s2, s + rest * math.log1p(z), s1 + rest * slope, s2 + rest * bend


@njit(**OPTIONS)
def profile(c, at, y, n, form, tolerance, one_log):
    """Newton in c alone. Returns the last point evaluated, its sums, and the step that is left."""
    p, q, b, g = form
    for _ in range(MAX_STEPS):
        _, s1, s2, w, w1, w2 = at
        rate = w + c * g
        ratio = (w1 + g) / rate
        # In ln c the profile is close to a parabola.
        slope = p + c * (b - s1 - q * ratio)
        bend = slope - p - c * c * (s2 + q * (w2 / rate - ratio * ratio))
        step = min(max(-slope / bend, -0.7), 0.7) if bend < 0 else math.copysign(0.7, slope)
        if abs(step) < tolerance:
            return c, at, c * step
        c *= math.exp(step)
        at = sums(c, y, n, one_log)
    return math.nan, at, math.nan


@njit(**OPTIONS)
def log_laplace(c, k, at, y, n, form, log_t, power, a, one_log):
    """The Laplace approximation of the integral of the posterior times R^power exp(-a R)."""
    p, q, b, g = form
    for _ in range(MAX_STEPS):
        s, s1, s2, w, w1, w2 = at
        z = math.exp(c * log_t)
        v, v1 = math.log1p(z), log_t * z / (1 + z)
        v2 = log_t * v1 / (1 + z)
        # The tilt's first and second derivatives by ln R = -k v.
        second = -a * math.exp(-k * v)
        first = power + second
        by_c = p / c + b - s1 - k * (w1 + g) - first * k * v1
        by_k = q / k - w - c * g - first * v
        cc = p / (c * c) + s2 + k * w2 + first * k * v2 - second * (k * v1) ** 2
        ck = w1 + g + first * v1 - second * k * v1 * v
        kk = q / (k * k) - second * v * v
        determinant = cc * kk - ck * ck
        dc, dk = (kk * by_c - ck * by_k) / determinant, (cc * by_k - ck * by_c) / determinant
        size = max(abs(dc) / c, abs(dk) / k)
        if size < 1e-8:
            height = p * math.log(c) + q * math.log(k) + c * b - s - k * (w + c * g)
            return height - power * k * v + second - math.log(determinant) / 2
        damping = min(1.0, 0.5 / size)
        c, k = c + damping * dc, k + damping * dk
        at = sums(c, y, n, one_log)
    return math.nan


@njit(**OPTIONS)
def estimate(y, one_log=False, n=N, prior=PRIOR, t=T, a=A, d=D):
    """R(t) by the MLE, squared error, LINEX and SQUAREX, from sorted log failure times."""
    alpha, delta, gamma, beta = prior
    r, total, log_t = y.size, y.sum(), math.log(t)
    # The slope of the Weibull plot between two of its points.
    low = r // 4
    rise = math.log(math.log1p(-(r - 0.5) / n) / math.log1p(-(low + 0.5) / n))
    c = rise / (y[-1] - y[low])

    form = (float(r), float(r), total, 0.0)
    c, at, step = profile(c, sums(c, y, n, one_log), y, n, form, 1e-4, one_log)
    k = r / (at[3] + step * (at[4] + step * at[5] / 2))
    mle = math.exp(-k * math.log1p(math.exp((c + step) * log_t)))

    form = (r + alpha + delta, r + alpha, total - 1 / beta, 1 / gamma)
    c, at, _ = profile(c, at, y, n, form, 5e-9, one_log)
    k = form[1] / (at[3] + c / gamma)
    base = log_laplace(c, k, at, y, n, form, log_t, 0.0, 0.0, one_log)
    mean = math.exp(log_laplace(c, k, at, y, n, form, log_t, 1.0, 0.0, one_log) - base)
    linex = (base - log_laplace(c, k, at, y, n, form, log_t, 0.0, a, one_log)) / a

    x = (a * a * linex + 2 * d * mean) / (a * a + 2 * d)
    for _ in range(MAX_STEPS):
        grown = math.expm1(a * (x - linex))
        change = (grown + 2 * d / a * (x - mean)) / (a * (1 + grown) + 2 * d / a)
        x -= change
        if abs(change) < 1e-6:
            break
    return mle, mean, linex, x


@njit(parallel=True, **OPTIONS)
def run(replications, one_log, seed=0, n=N, r=R):
    found = np.empty((replications, 4))
    for block in prange((replications + BLOCK - 1) // BLOCK):
        np.random.seed(seed * 1_000_003 + block)
        y = np.empty(r)
        for i in range(block * BLOCK, min(replications, (block + 1) * BLOCK)):
            level = 0.0
            for j in range(r):
                level -= math.log(1 - np.random.random()) / (n - j)
                y[j] = math.log(math.expm1(level / K)) / C
            found[i, 0], found[i, 1], found[i, 2], found[i, 3] = estimate(y, one_log, n)
    return found
