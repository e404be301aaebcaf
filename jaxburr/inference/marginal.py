"""Marginal likelihoods as functions of a prior's hyperparameters, and their maxima."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.inference.conjugate import GammaKernel, gamma_posterior
from jaxburr.inference.effort import REFUSE, STANDARD
from jaxburr.inference.model import Model
from jaxburr.inference.quadrature import Quadrature
from jaxburr.inference.results import choose
from jaxburr.joint_prior import JointPrior
from jaxburr.likelihood import Points, Terms
from jaxburr.numerics import newton, special
from jaxburr.numerics.arrays import Array, Vector, first_failure, flag, nan_unless
from jaxburr.numerics.status import DataError, Status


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


def maximise_marginal(model: Model, tuning: Tuning, is_gamma: bool) -> tuple[Model, Array, Array]:
    """The model with its estimated prior, the log marginal likelihood there, and the status.

    `is_gamma` says that the posterior of the whole sample is a gamma distribution.
    """
    assert model.prior is not None
    known = model.prior.hyperparameters()

    def tuned(v: Vector, model: Model) -> Model:
        assert model.prior is not None
        values = {n: known[n][1].from_real(x) for n, x in zip(tuning.names, v, strict=True)}
        return model._replace(prior=model.prior.with_hyperparameters(values))

    def objective(v: Vector, model: Model) -> Array:
        model = tuned(v, model)
        if tuning.marginal == "joint":
            return gamma_posterior(model)[2] if is_gamma else _log_evidence(model)
        one_unit = _GammaMixture(model) if GammaKernel.applies(model) else _Mixture(model)
        return model.terms.log_likelihood(one_unit)  # type: ignore[arg-type]

    start = tuple(known[name][1].to_real(known[name][0]) for name in tuning.names)
    found = newton.maximise(objective, start, model, tolerance=1e-10, noise=1e-6)
    status = first_failure(flag(~model._valid(), Status.INVALID_INPUT), found.status)
    point = tuple(nan_unless(status == 0, x) for x in found.x)
    return tuned(point, model), nan_unless(status == 0, found.value), status


def _log_evidence(model: Model) -> Array:
    answer = Quadrature.prepare(model, STANDARD).log_evidence()
    return nan_unless((answer.status == 0) & (answer.doubt < REFUSE[len(model.free)]), answer.value)


class _Mixture:
    """The lifetime of one unit that draws its own parameters from the prior."""

    power_parameter = None

    def __init__(self, model: Model) -> None:
        self.model = model

    def _log_mean_of(self, failed: float, y: Array) -> Array:
        def one(log_time: Array) -> Array:
            terms = Terms(Points(log_time[None], np.full(1, failed), np.ones(1)))
            return _log_evidence(self.model._replace(terms=terms))

        return jax.vmap(one)(y) if len(self.model.free) == 1 else lax.map(one, y)

    def _log_sf(self, y: Array) -> Array:
        return self._log_mean_of(0.0, y)

    def _log_hazard(self, y: Array) -> Array:
        return self._log_mean_of(1.0, y) - self._log_sf(y)

    def _log_cum_hazard(self, y: Array) -> Array:
        return jnp.log(-self._log_sf(y))

    def _log_cdf(self, y: Array) -> Array:
        return special.log_complement(self._log_cum_hazard(y))


class _GammaMixture(_Mixture):
    """With k ~ Gamma(a, b), the mean of exp(-k G) is (1 + G / b)^-a."""

    def __init__(self, model: Model) -> None:
        assert model.prior is not None
        kernel = model.prior.gamma_kernel(model.free[0], model.fixed)
        assert kernel is not None
        self.shape, self.rate = kernel
        self.unit = model.dist_at((1.0,))

    def _log_mean_of(self, failed: float, y: Array) -> Array:
        of_sf = self.unit.power_of == "sf"
        log_tail = self.unit._log_sf(y) if of_sf else self.unit._log_cdf(y)
        log_mixed = -self.shape * special.log1p(-log_tail / self.rate)
        if not failed:
            return log_mixed if of_sf else special.log1mexp(log_mixed)
        log_speed = self.unit._log_hazard(y) if of_sf else self.unit._log_pdf(y) - log_tail
        return log_mixed + log_speed + special.log(self.shape / (self.rate - log_tail))
