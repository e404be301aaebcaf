"""Second-order expansion of posterior moments around a maximum, in the family's own parameters."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.methods.laws import loss_at, minimise_risk
from jaxburr.compiling.record import Record
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import Status
from jaxburr.model.functionals import Functional
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer
from jaxburr.numerics import normal
from jaxburr.numerics.arrays import flag
from jaxburr.numerics.linalg import factorise
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.programs import Program
from jaxburr.numerics.special import exprel

# In spreads. The law is a closed form, so its roots are worth solving closely.
_RESOLUTION = 1e-10
# A scan of normal scores, so that a loss with several minima ends in the lowest.
_SCAN_END, _SCAN_POINTS = 4.0, 32
# The risk's nodes on each side, and the score beyond which about 1e-12 of the mass is left.
_RISK_NODES, _RISK_END = 40, 7.0


class Moments(NamedTuple):
    """Of a function g: its value at the maximum, E[g] - value, variance and third cumulant."""

    value: Array
    bias: Array
    variance: Array
    third: Array


class Expansion(NamedTuple):
    """Derivatives of a log-density at its maximum. `pull` is the gradient of a further factor."""

    point: Array
    covariance: Array
    third: Array
    pull: Array

    @classmethod
    def at(cls, problem: Problem, optimum: Optimum, prior: Problem | None = None) -> "Expansion":
        """Expand `problem`'s log-joint; the prior of `prior` enters by its gradient alone."""
        point = jnp.stack(problem.parameters(optimum.x))
        hessian = jax.jacfwd(jax.jacfwd(lambda x: problem.log_joint(problem.dist_at(tuple(x)))))
        third, second = jax.jacfwd(lambda x: (hessian(x),) * 2, has_aux=True)(point)
        covariance = jnp.array(factorise(tuple(tuple(row) for row in -second)).inverse())
        pull = jnp.zeros_like(point)
        if prior is not None:
            pull += jax.jacfwd(lambda x: prior.log_prior(problem.dist_at(tuple(x))))(point)
        return cls(point, covariance, third, pull)

    def moments(self, problem: Problem, g: Any) -> Moments:
        """Lindley's (1980) expansion for g, a function of a distribution."""

        def with_value(x: Array) -> tuple[Array, Array]:
            return (jnp.asarray(g(problem.dist_at(tuple(x))), float),) * 2

        def with_gradient(x: Array) -> tuple[Array, tuple[Array, Array]]:
            gradient, value = jax.jacfwd(with_value, has_aux=True)(x)
            return gradient, (gradient, value)

        hessian, (gradient, value) = jax.jacfwd(with_gradient, has_aux=True)(self.point)
        direction = self.covariance @ gradient
        skew = self.third @ direction
        bias = jnp.sum(self.covariance * (hessian + skew)) / 2 + self.pull @ direction
        third = direction @ (skew + 3 * hessian) @ direction
        return Moments(value, bias, gradient @ direction, third)


def log_laplace(problem: Problem, optimum: Optimum) -> Real:
    """Laplace's approximation to a log-integral over the family's own parameters.

    At a stationary point the Hessian in those parameters differs from that in the unconstrained
    coordinates by the Jacobian alone.
    """
    log_determinant = factorise(optimum.curvature).log_determinant()
    volume = len(optimum.x) * normal.LOG_ROOT_TWO_PI + problem.log_jacobian(optimum.x)
    return optimum.value + volume - log_determinant / 2


def log_volume_ratio(problem: Problem, top: Optimum, bottom: Optimum) -> Array:
    """The difference of two `log_laplace`, less that of the heights. Nothing large cancels."""
    pivots = (factorise(optimum.curvature).pivots for optimum in (bottom, top))
    ratio = math.prod(a / b for a, b in zip(*pivots, strict=True))
    moves = zip(problem.log_jacobians(top.x), problem.log_jacobians(bottom.x), strict=True)
    return jnp.log(ratio) / 2 + sum(a - b for a, b in moves)


class SkewLaw(Record):
    """A shifted lognormal with the first three cumulants of φ on its link scale.

    Its quantiles agree with the Cornish-Fisher expansion to first order, and always increase.
    """

    phi: Functional
    mean: Array
    spread: Array
    skewness: Array

    resolution = _RESOLUTION

    @classmethod
    def of(cls, expansion: Expansion, problem: Problem, phi: Functional) -> "SkewLaw":
        value, bias, variance, third = expansion.moments(problem, phi.link)
        spread = jnp.sqrt(jnp.where(variance == 0, 1.0, variance))
        return cls(phi, value + bias, jnp.where(variance == 0, 0.0, spread), third / spread**3)

    def _at_score(self, z: Real) -> Real:
        return self.mean + self.spread * (z * exprel(self.skewness * z / 3) - self.skewness / 6)

    def quantile(self, p: Real) -> Answer:
        x = self._at_score(normal.quantile(p))
        status = flag(jnp.isnan(x), Status.APPROXIMATION_FAILED)
        return Answer(x, jnp.array(np.nan), status, jnp.zeros(()))

    def minimiser(self, loss: Program) -> Answer:
        scores = jnp.linspace(-_SCAN_END, _SCAN_END, _SCAN_POINTS)
        fixed = lax.stop_gradient((self, loss))
        start = scores[jnp.nanargmin(jax.vmap(_risks, (0, None))(scores, fixed)[:, 0])]
        found = minimise_risk(_risks, (self, loss), start, 1.0)
        value = jnp.where(self.spread == 0, self.mean, self._at_score(found.value))
        status = jnp.where(self.spread == 0, 0, found.status)
        return Answer(value, jnp.array(np.nan), status, found.doubt)


def _risks(score: Array, args: tuple[SkewLaw, Program]) -> Array:
    """The risk by Gauss-Legendre on either side of the estimate, out to `_RISK_END`."""
    law, loss = args
    x, w = np.polynomial.legendre.leggauss(_RISK_NODES)
    lengths = jnp.stack([-_RISK_END - score, _RISK_END - score])[:, None]
    z = (score + lengths * (x[None] + 1) / 2).ravel()
    weights = (jnp.abs(lengths) * w[None] / 2).ravel() * jnp.exp(normal.log_pdf(z))
    at = lambda v: law.phi.unlink(law._at_score(v))
    return (weights @ jax.vmap(lambda v: loss_at(loss, at(score), at(v)))(z))[None]
