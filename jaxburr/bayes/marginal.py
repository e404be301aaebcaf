"""Marginal likelihoods as functions of a prior's hyperparameters, and their maxima."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.methods.conjugate import GammaKernel, gamma_posterior
from jaxburr.bayes.methods.quadrature import Quadrature
from jaxburr.classical.effort import REFUSE, STANDARD
from jaxburr.classical.results import choose
from jaxburr.compiling.record import is_valid, replace
from jaxburr.compiling.types import Array, Real, Vector
from jaxburr.errors import DataError, Status
from jaxburr.model.base import NO_COLUMNS
from jaxburr.model.joint_prior import JointPrior
from jaxburr.model.likelihood import Points, Terms
from jaxburr.model.problem import Problem
from jaxburr.numerics import newton, special
from jaxburr.numerics.arrays import first_failure, flag, nan_unless
from jaxburr.numerics.links import from_real, to_real

# Of the marginal likelihood in one search, counting its derivatives.
_EVALUATIONS = 50
# The evidence by quadrature is this rough, so a search along a plateau must not trust less.
_NOISE = 1e-6


class Tuning(NamedTuple):
    """Which hyperparameters are estimated, and from which marginal likelihood."""

    names: tuple[str, ...]
    marginal: str


def plan_tuning(prior: JointPrior, marginal: str, hold: Any) -> Tuning:
    """A name in `hold` is as in `JointPrior.hyperparameters`, or bare for every factor."""
    choose(marginal, ("joint", "per_unit"), "marginal")
    if prior.known_improper:
        raise DataError("empirical Bayes needs a proper prior: an improper one has no marginal")
    known, hold = list(prior.hyperparameters()), [hold] if isinstance(hold, str) else list(hold)
    for name in hold:
        if not any(name in (label, label.split(".")[-1]) for label in known):
            raise DataError(f"cannot hold {name!r}: the hyperparameters are {', '.join(known)}")
    names = tuple(label for label in known if not {label, label.split(".")[-1]} & set(hold))
    if not names:
        raise DataError("there is no hyperparameter left to estimate: use jb.posterior")
    return Tuning(names, marginal)


def marginal_work(problem: Problem, tuning: Tuning, is_gamma: bool) -> float:
    """Evaluations of the family in `maximise_marginal`."""
    rows, is_joint = problem.terms.rows(), tuning.marginal == "joint"
    if is_gamma or (not is_joint and GammaKernel.applies(problem)):
        return _EVALUATIONS * rows
    return _EVALUATIONS * Quadrature.work(problem, STANDARD) * (1 if is_joint else rows)


def maximise_marginal(
    problem: Problem, tuning: Tuning, is_gamma: bool
) -> tuple[Problem, Array, Array]:
    """The problem with its estimated prior, the log marginal likelihood there, and the status.

    `is_gamma` says that the posterior of the whole sample is a gamma distribution.
    """
    assert problem.prior is not None
    known = problem.prior.hyperparameters()

    def tuned(v: Vector, problem: Problem) -> Problem:
        assert problem.prior is not None
        values = {n: from_real(known[n][1], x) for n, x in zip(tuning.names, v, strict=True)}
        return replace(problem, prior=problem.prior.with_hyperparameters(values))

    def objective(v: Vector, problem: Problem) -> Real:
        problem = tuned(v, problem)
        if tuning.marginal == "joint":
            return gamma_posterior(problem)[2] if is_gamma else _log_evidence(problem)
        one_unit = _GammaMixture(problem) if GammaKernel.applies(problem) else _Mixture(problem)
        return problem.terms.log_likelihood_of(one_unit)

    start = tuple(to_real(known[name][1], known[name][0]) for name in tuning.names)
    found = newton.maximise(objective, start, problem, tolerance=1e-10, noise=_NOISE)
    status = first_failure(flag(~is_valid(problem), Status.INVALID_INPUT), found.status)
    point = tuple(nan_unless(status == 0, x) for x in found.x)
    return tuned(point, problem), nan_unless(status == 0, found.value), status


def _log_evidence(problem: Problem) -> Array:
    answer = Quadrature.prepare(problem, STANDARD).log_evidence()
    return nan_unless(
        (answer.status == 0) & (answer.doubt < REFUSE[len(problem.free)]), answer.value
    )


class _Mixture:
    """The lifetime of one unit that draws its own parameters from the prior."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def _log_mean_of(self, failed: float, y: Array) -> Real:
        def one(log_time: Array) -> Array:
            terms = Terms(Points(log_time[None], np.full(1, failed), np.ones(1)))
            return _log_evidence(replace(self.problem, terms=terms))

        return jax.vmap(one)(y) if len(self.problem.free) == 1 else lax.map(one, y)

    def logsf_y(self, y: Array) -> Real:
        return self._log_mean_of(0.0, y)

    def loghazard_y(self, y: Array) -> Real:
        return self._log_mean_of(1.0, y) - self.logsf_y(y)

    def logcumhazard_y(self, y: Array) -> Real:
        return jnp.log(-self.logsf_y(y))

    def logcdf_y(self, y: Array) -> Real:
        return special.log_complement(self.logcumhazard_y(y))


class _GammaMixture(_Mixture):
    """With k ~ Gamma(a, b), the mean of exp(-k G) is (1 + G / b)^-a."""

    def __init__(self, problem: Problem) -> None:
        assert problem.prior is not None
        kernel = problem.prior.gamma_kernel(problem.free[0], problem.fixed)
        assert kernel is not None
        self.shape, self.rate = kernel
        self.unit = problem.dist_at((1.0,)).at(NO_COLUMNS)
        self.power_of = problem.model.power_of

    def _log_mean_of(self, failed: float, y: Array) -> Real:
        of_sf = self.power_of == "sf"
        log_tail = self.unit.logsf_y(y) if of_sf else self.unit.logcdf_y(y)
        log_mixed = -self.shape * special.log1p(-log_tail / self.rate)
        if not failed:
            return log_mixed if of_sf else special.log1mexp(log_mixed)
        log_speed = self.unit.loghazard_y(y) if of_sf else self.unit.logpdf_y(y) - log_tail
        return log_mixed + log_speed + special.log(self.shape / (self.rate - log_tail))
