"""Second-order expansion of posterior moments around a maximum, in the family's own parameters."""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.methods.laws import loss_at, minimise_risk
from jaxburr.compiling.record import Record
from jaxburr.compiling.types import Array, Matrix, Real
from jaxburr.errors import Status
from jaxburr.model.base import Model
from jaxburr.model.functionals import Functional
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer
from jaxburr.numerics import normal
from jaxburr.numerics.arrays import flag
from jaxburr.numerics.derivatives import expand
from jaxburr.numerics.linalg import FEW, factorise
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.programs import Program
from jaxburr.numerics.sampling.frames import whitener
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
    """Derivatives of a log-density at its maximum. `pull` is the gradient of a further factor.

    For a model they are along `axes`, which undo the correlation of its coefficients; no linear
    change alters the expansion. Past a few parameters, `third` is only the vector that is left of
    the third derivatives once the covariance has summed two of their indices.
    """

    point: Array
    axes: Array | None
    covariance: Array
    third: Array
    pull: Array

    @classmethod
    def at(cls, problem: Problem, optimum: Optimum, prior: Problem | None = None) -> "Expansion":
        """Expand `problem`'s log-joint; the prior of `prior` enters by its gradient alone."""
        point, axes = jnp.stack(problem.parameters(optimum.x)), None
        if problem.frame is not None:
            fixed, top = lax.stop_gradient((problem, optimum))
            slopes = jax.jacfwd(lambda u: jnp.stack(fixed.parameters(tuple(u))))(jnp.stack(top.x))
            axes = slopes @ whitener(jnp.array(top.curvature))
        f, origin = _along(point, axes, problem, problem.log_joint)
        if point.size > FEW:
            curvature = lambda x: jnp.asarray(expand(lambda y: f(jnp.stack(y)), tuple(x)).curvature)
            second, backwards = jax.vjp(curvature, origin)
            covariance = jnp.asarray(factorise(cast(Matrix, second)).inverse())
            (third,) = backwards(-covariance)
        else:
            hessian = jax.jacfwd(jax.jacfwd(f))
            third, second = jax.jacfwd(lambda x: (hessian(x),) * 2, has_aux=True)(origin)
            covariance = jnp.array(factorise(tuple(tuple(row) for row in -second)).inverse())
        pull = jnp.zeros_like(point)
        if prior is not None:
            pull += jax.jacfwd(_along(point, axes, problem, prior.log_prior)[0])(origin)
        return cls(point, axes, covariance, third, pull)

    def moments(self, problem: Problem, g: Callable[[Model], Real]) -> Moments:
        """Lindley's (1980) expansion for g. `problem` is the one that was expanded."""
        f, origin = _along(self.point, self.axes, problem, g)

        def with_gradient(x: Array) -> tuple[Array, tuple[Array, Array]]:
            gradient, value = jax.jacfwd(lambda y: (f(y),) * 2, has_aux=True)(x)
            return gradient, (gradient, value)

        hessian, (gradient, value) = jax.jacfwd(with_gradient, has_aux=True)(origin)
        direction = self.covariance @ gradient
        if self.third.ndim == 1:
            joint = _along(self.point, self.axes, problem, problem.log_joint)[0]
            on_line = lambda t: joint(origin + t * direction)
            cubic = jax.jacfwd(jax.jacfwd(jax.jacfwd(on_line)))(0.0)
            bias = (jnp.sum(self.covariance * hessian) + self.third @ direction) / 2
            third = cubic + 3 * direction @ hessian @ direction
        else:
            skew = self.third @ direction
            bias = jnp.sum(self.covariance * (hessian + skew)) / 2
            third = direction @ (skew + 3 * hessian) @ direction
        return Moments(value, bias + self.pull @ direction, gradient @ direction, third)


def _along(
    point: Array, axes: Array | None, problem: Problem, g: Callable[[Model], Real]
) -> tuple[Callable[[Array], Array], Array]:
    """g as a function of the coordinates of an expansion, and where `point` is in them."""
    of_parameters = lambda x: jnp.asarray(g(problem.dist_at(tuple(x))), float)
    if axes is None:
        return of_parameters, point
    return lambda z: of_parameters(point + axes @ z), jnp.zeros_like(point)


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
