"""The reference cell as a SciPy loop on one core: BFGS and finite-difference Hessians.

As with jaxburr, only the log-posterior is written. Each search starts from the one before it.
"""

import math

import numpy as np
from scipy import optimize

from experiments.benchmarks.cell import PRIOR, A, C, D, K, N, R, T


def maximise(f, start, inverse_hessian=None):
    """The maximum of f(c, k), searched in logarithms."""
    found = optimize.minimize(
        lambda u: -f(math.exp(u[0]), math.exp(u[1])),
        np.log(start),
        method="BFGS",
        jac="3-point",
        options={"gtol": 1e-6, "hess_inv0": inverse_hessian},
    )
    return np.exp(found.x)


def curvature(f, c, k, h=3e-4):
    """The value of f, and minus its Hessian in relative changes of c and k."""
    at = lambda i, j: f(c * (1 + i * h), k * (1 + j * h))
    centre = f(c, k)
    cc, kk = at(1, 0) + at(-1, 0) - 2 * centre, at(0, 1) + at(0, -1) - 2 * centre
    ck = (at(1, 1) + at(-1, -1) - 2 * centre - cc - kk) / 2
    return centre, -np.array([[cc, ck], [ck, kk]]) / h**2


def log_laplace(f, c, k):
    value, matrix = curvature(f, c, k)
    return value + math.log(c * k) - math.log(np.linalg.det(matrix)) / 2, matrix


def squarex(mean, linex, a, d):
    equation = lambda x: math.expm1(a * (x - linex)) + 2 * d / a * (x - mean)
    return optimize.brentq(equation, linex, mean, xtol=1e-14) if d else linex


def estimate(y, n=N, prior=PRIOR, t=T, a=A, d=D):
    """R(t) by the MLE, squared error, LINEX and SQUAREX, from sorted log failure times."""
    alpha, delta, gamma, beta = prior
    r, total = y.size, y.sum()

    def likelihood(c, k):
        terms = np.log1p(np.exp(c * y))
        return r * math.log(c * k) + c * total - (k + 1) * terms.sum() - k * (n - r) * terms[-1]

    def posterior(c, k):
        log_prior = (alpha + delta) * math.log(c) + alpha * math.log(k) - c * (k / gamma + 1 / beta)
        return likelihood(c, k) + log_prior

    log_reliability = lambda c, k: -k * math.log1p(t**c)
    shape = 1.28 / y.std()
    terms = np.log1p(np.exp(shape * y))
    mle = maximise(likelihood, (shape, r / (terms.sum() + (n - r) * terms[-1])), np.eye(2) / r)
    mode = maximise(posterior, mle, np.eye(2) / r)
    base, matrix = log_laplace(posterior, *mode)
    inverse = np.linalg.inv(matrix)

    def log_expectation(log_phi):
        tilted = lambda c, k: posterior(c, k) + log_phi(c, k)
        return log_laplace(tilted, *maximise(tilted, mode, (inverse + inverse.T) / 2))[0] - base

    mean = math.exp(log_expectation(log_reliability))
    linex = -log_expectation(lambda c, k: -a * math.exp(log_reliability(c, k))) / a
    return math.exp(log_reliability(*mle)), mean, linex, squarex(mean, linex, a, d)


def run(replications, seed=0, n=N, r=R):
    random, at_risk = np.random.default_rng(seed), n - np.arange(r)
    levels = np.cumsum(random.standard_exponential((replications, r)) / at_risk, axis=1)
    return np.array([estimate(y, n) for y in np.log(np.expm1(levels / K)) / C])
