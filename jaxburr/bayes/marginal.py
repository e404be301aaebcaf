"""Marginal likelihoods as functions of a prior's hyperparameters, and their maxima."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.methods.base import Method
from jaxburr.bayes.methods.choice import pick_method
from jaxburr.bayes.methods.conjugate import GammaKernel, gamma_posterior
from jaxburr.bayes.methods.quadrature import MAX_DIMENSION, Quadrature
from jaxburr.bayes.methods.sampled.importance import Importance
from jaxburr.classical.effort import STANDARD
from jaxburr.classical.results import choose
from jaxburr.compiling.record import is_valid, replace
from jaxburr.compiling.types import Array, Integer, Matrix, Real, Vector
from jaxburr.errors import DataError, Status
from jaxburr.model.base import NO_COLUMNS
from jaxburr.model.covariates.binding import is_plain
from jaxburr.model.joint_prior import JointPrior
from jaxburr.model.likelihood import Points, Terms
from jaxburr.model.problem import Problem
from jaxburr.numerics import newton, special
from jaxburr.numerics.arrays import first_failure, flag, nan_unless
from jaxburr.numerics.derivatives import expand
from jaxburr.numerics.linalg import FEW, factorise
from jaxburr.numerics.links import from_real, to_real
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.sampling.frames import moments

# Of the marginal likelihood in one search, counting its derivatives.
_EVALUATIONS = 50
# The evidence by quadrature is this rough, so a search along a plateau must not trust less.
_NOISE = 1e-6
# The gains at which a search by samples has found a maximum, a plateau, and one that it crawls on.
_SETTLED, _FLAT, _CRAWLING = 1e-6, 1e-4, 1e-2
# Shares of the score's variance: a curvature below the first is noise, and the second damps a step.
_LEAST_KNOWN, _DAMPING = 0.03, 0.1


class Tuning(NamedTuple):
    """Which hyperparameters are estimated, and from which marginal likelihood."""

    names: tuple[str, ...]
    marginal: str


def plan_tuning(prior: JointPrior, marginal: str, hold: Any) -> Tuning:
    """A name in `hold` is as in `JointPrior.hyperparameters`, or bare for every factor."""
    choose(marginal, ("joint", "per_unit"), "marginal")
    if prior.known_improper:
        raise DataError("empirical Bayes needs a proper prior: an improper one has no marginal")
    model, dim = prior.factors[0].model, sum(len(factor.names) for factor in prior.factors)
    if marginal == "per_unit" and (not is_plain(model) or dim > MAX_DIMENSION):
        raise DataError(
            f"the per_unit marginal is for a family with up to {MAX_DIMENSION} free parameters: "
            "use marginal='joint'"
        )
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
    return _EVALUATIONS * _integrator(problem).work(problem, STANDARD) * (1 if is_joint else rows)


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
    if tuning.marginal == "joint" and _integrator(problem).is_sampled:
        is_free = np.array([known[name][1].lower is None for name in tuning.names])
        found = _search_by_samples(tuned, start, lax.stop_gradient(problem), is_free)
        found = newton.differentiable(objective, found, problem)
    else:
        found = newton.maximise(objective, start, problem, tolerance=1e-10, noise=_NOISE)
    status = first_failure(flag(~is_valid(problem), Status.INVALID_INPUT), found.status)
    point = tuple(nan_unless(status == 0, x) for x in found.x)
    return tuned(point, problem), nan_unless(status == 0, found.value), status


def _integrator(problem: Problem) -> type[Method[Any]]:
    return Quadrature if len(problem.free) <= 2 else pick_method("auto", problem)


def _log_evidence(problem: Problem) -> Array:
    return _usable(_integrator(problem).prepare(problem, STANDARD))


def _usable(state: Method[Any]) -> Array:
    answer, refuse = state.log_evidence(), state.tolerance(len(state.problem.free)).refuse
    return nan_unless((answer.status == 0) & (answer.doubt < refuse), answer.value)


def _search_by_samples(
    tuned: Callable[[Vector, Problem], Problem], start: Vector, problem: Problem, is_free: Array
) -> Optimum:
    """Newton's method with a new sample at each step, whose values are too rough to compare.

    The curvature is what the parameters would tell of the hyperparameters if they were known,
    less the variance of the score (Louis, 1982). Where little of it is left, this is a plateau.
    `is_free` marks the hyperparameters that have units of their own, and so no longest step.
    """

    def step(carry: tuple[Optimum, Integer]) -> tuple[Optimum, Integer]:
        v = carry[0].x
        state = Importance.prepare(tuned(v, problem), STANDARD)
        moved = lambda x: state.build(tuned(tuple(x), problem), STANDARD, state.found)
        _, gradient, curvature = map(jnp.array, expand(lambda x: moved(x).evidence, v))
        scores = jax.jacfwd(lambda x: moved(x).cloud.log_weights)(jnp.stack(v))
        variance = moments(scores.T, state.cloud.weights)[1]
        is_peaked = factorise(_as_matrix(curvature - _LEAST_KNOWN * variance)).positive_definite
        # Elsewhere, a step between Newton's and that of the EM algorithm.
        metric = curvature + jnp.where(is_peaked, 0.0, _DAMPING) * variance
        move = jnp.array(factorise(_as_matrix(metric)).solve(tuple(gradient)))
        gain, value = move @ gradient, _usable(state)
        length = jnp.maximum(jnp.sqrt(move @ variance @ move), jnp.max(jnp.abs(move) * ~is_free))
        status = jnp.where(is_peaked, Status.OK.value, Status.NO_MAXIMUM.value)
        is_last = carry[1] == _EVALUATIONS - 1
        is_level = gain < jnp.where(is_peaked, _SETTLED, jnp.where(is_last, _CRAWLING, _FLAT))
        status = jnp.where(is_level & jnp.isfinite(value), status, Status.NOT_CONVERGED.value)
        x = tuple(jnp.stack(v) + move / jnp.maximum(length, 1.0))
        return Optimum(x, value, _as_matrix(curvature), status.astype(np.int32)), carry[1] + 1

    def goes_on(carry: tuple[Optimum, Integer]) -> Array:
        is_open = (carry[0].status == Status.NOT_CONVERGED.value) & ~jnp.isnan(sum(carry[0].x))
        return is_open & (carry[1] < _EVALUATIONS)

    zeros = jnp.zeros((len(start),) * 2)
    x = tuple(jnp.asarray(v, float) for v in lax.stop_gradient(start))
    first = Optimum(x, jnp.zeros(()), _as_matrix(zeros), jnp.int32(Status.NOT_CONVERGED))
    return lax.while_loop(goes_on, step, (first, jnp.int32(0)))[0]


def _as_matrix(x: Array) -> Matrix:
    return tuple(map(tuple, x)) if len(x) <= FEW else cast(Matrix, x)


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
