"""The approximation of Tierney and Kadane (1986): a ratio of two Laplace approximations.

Both are taken in the family's own parameters, as published. A φ that may be negative uses the
moment-generating form of Tierney, Kass and Kadane (1989).
"""

import math
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.methods.base import Method, prior_pull
from jaxburr.bayes.methods.expansion import Expansion, SkewLaw, log_laplace, log_volume_ratio
from jaxburr.bayes.methods.laws import answer_from_law
from jaxburr.classical.effort import FAST
from jaxburr.classical.quick import CURVATURE_TOLERANCE, Pull, Searches
from jaxburr.classical.search import find_mode
from jaxburr.compiling.record import is_valid, replace
from jaxburr.compiling.types import Array, Boolean, Integer, Real, Vector
from jaxburr.errors import Status
from jaxburr.model.base import Model
from jaxburr.model.functionals import Functional, common_shape
from jaxburr.model.problem import Problem, log_height
from jaxburr.model.requests import Answer, ExponentialMean, Mean, Request
from jaxburr.numerics import newton
from jaxburr.numerics.arrays import first_failure, flag, select
from jaxburr.numerics.derivatives import Quadratic, expand
from jaxburr.numerics.linalg import advance, factorise, largest
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.relay import Finish

# A tilt that moves the mode by fewer standard deviations than this drowns in rounding.
_LEAST_TILT = 3e-4
# The quick pass knows no variance, and is sure of a tilt only if it is this large against φ.
_LEAST_QUICK_TILT = 2e-3

# A value, its status and its doubt.
_Found = tuple[Real, Integer, Real]


class _Tilt(NamedTuple):
    """The posterior times exp(s q), where q is φ or its logarithm."""

    phi: Functional
    s: Real
    on_log: bool

    def quantity(self, dist: Model) -> Real:
        return jnp.asarray(self.phi.log(dist) if self.on_log else self.phi.value(dist), float)


def _tilt(phi: Functional, request: Request) -> _Tilt | None:
    if isinstance(request, ExponentialMean):
        return _Tilt(phi, request.s, request.log)
    if not isinstance(request, Mean) or request.log or phi.is_positive() is False:
        return None
    return _Tilt(phi if phi.is_positive() is True else _OrOne(phi), 1.0, True)


class TierneyKadane(Method[Optimum]):
    """The FAST level has no `expansion`, and leaves small tilts to the next pass."""

    mode: Optimum
    expansion: Expansion | None
    tilted: Finish | None = None

    name = "tierney_kadane"
    is_approximation = True

    @classmethod
    def locate(
        cls, problem: Problem, level: int, mode: Optimum | None = None, seed: Integer = 0
    ) -> Optimum:
        return mode or find_mode(log_height, problem, level)

    @classmethod
    def build(cls, problem: Problem, level: int, found: Optimum) -> Self:
        invalid = flag(~is_valid(problem), Status.INVALID_INPUT)
        if level == FAST:
            status = first_failure(invalid, flag(found.status != 0, Status.NOT_CONVERGED))
            return cls(problem, found, status, level, found, None)
        mode = newton.differentiable(log_height, found, problem)
        status = first_failure(invalid, mode.status)
        return cls(problem, found, status, level, mode, Expansion.at(problem, mode))

    @classmethod
    def mode_search(cls, problem: Problem) -> tuple[Problem, Searches]:
        return problem, Searches((prior_pull(problem),), CURVATURE_TOLERANCE)

    @classmethod
    def answer_searches(
        cls, problem: Problem, phi: Functional, request: Request
    ) -> Searches | None:
        tilt, own, shape = _tilt(phi, request), phi.shape(), common_shape(phi, request)
        if tilt is None:
            return None

        def term(u: Vector, index: Integer) -> Real:
            return _Tilt(tilt.phi.element(index, own), 1.0, tilt.on_log).quantity(problem.dist(u))

        elements = np.broadcast_to(np.arange(math.prod(own)).reshape(own), shape).ravel()
        weights = jnp.broadcast_to(tilt.s, shape).ravel() if np.ndim(tilt.s) else tilt.s
        kind: type = type(tilt.phi)
        pull = Pull((id(phi), kind, tilt.on_log), term, weights, elements)
        return Searches((prior_pull(problem), pull), CURVATURE_TOLERANCE, elements.size, False)

    def after(self, finish: Finish) -> Self:
        return replace(self, tilted=finish)

    def centre(self) -> Vector:
        return self.mode.x

    def log_evidence(self) -> Answer:
        return self.judged(log_laplace(self.problem, self.mode), np.nan, 0.0)

    def answer(self, phi: Functional, request: Request, alternative: Boolean = False) -> Answer:
        tilt = _tilt(phi, request)
        if isinstance(request, Mean):
            value, status, doubt = self._mean(phi, request.log, tilt)
        elif tilt is not None:
            value, status, doubt = self._exponential_mean(tilt)
        else:
            law = SkewLaw.of(self._expansion(), self.problem, phi)
            value, _, status, doubt = answer_from_law(law, request)
        if self.level != FAST:
            broken = flag(~jnp.all(jnp.isfinite(value)), Status.APPROXIMATION_FAILED)
            status = first_failure(status, broken)
        return self.judged(value, np.nan, doubt, status)

    def _expansion(self) -> Expansion:
        return Expansion.at(self.problem, self.mode) if self.expansion is None else self.expansion

    def _generating_mean(self, g: Any) -> Array:
        """The derivative at s = 0 of the approximation to ln E[exp(s g)]."""
        moments = self._expansion().moments(self.problem, g)
        return moments.value + moments.bias

    def _mean(self, phi: Functional, on_log: bool, tilt: _Tilt | None) -> _Found:
        if on_log:
            value = jnp.exp(self._generating_mean(phi.log))
            return value, flag(jnp.isnan(phi.log(self._dist())), Status.UNDEFINED), 0.0
        if tilt is not None and phi.is_positive() is True:
            return self._exponential_mean(tilt)
        generating = self._generating_mean(phi.value), 0, 0.0
        if tilt is None:
            return generating
        return select(phi.is_positive(), self._exponential_mean(tilt), generating)

    def _dist(self) -> Model:
        return self.problem.dist(self.mode.x)

    def _exponential_mean(self, tilt: _Tilt) -> _Found:
        problem, s = self.problem, tilt.s
        centre = lax.stop_gradient(tilt.quantity(self._dist()))
        doubt: Real = 0.0
        if self.expansion is None:
            size = jnp.abs(s) * (1.0 if tilt.on_log else jnp.abs(centre))
            doubt = jnp.where(size < _LEAST_QUICK_TILT, np.inf, 0.0)
        else:
            moments = self.expansion.moments(problem, tilt.quantity)
            least = lax.stop_gradient(_LEAST_TILT / jnp.sqrt(moments.variance + 1e-200))
            # φ may be level at the mode and still vary, so never tilt by more than 1 for this.
            least = jnp.minimum(least, jnp.maximum(1.0, _LEAST_TILT / (jnp.abs(centre) + 1e-100)))
            s = jnp.where(jnp.abs(s) < least, jnp.where(s < 0, -least, least), s)

        found, rise = self.tilted or self._search(replace(tilt, s=s), centre)
        value = centre + (rise + log_volume_ratio(problem, found, self.mode)) / s
        if self.expansion is not None:
            at_zero = moments.value + moments.bias
            value = jnp.where(s == tilt.s, value, at_zero + (value - at_zero) * tilt.s / s)
        failure = Status.NOT_CONVERGED if self.level == FAST else Status.APPROXIMATION_FAILED
        status = first_failure(
            flag(jnp.isnan(centre), Status.UNDEFINED), flag(found.status != 0, failure)
        )
        return jnp.exp(value) if tilt.on_log else value, status, doubt

    def _search(self, tilt: _Tilt, centre: Real) -> Finish:
        on_log, args = tilt.on_log, (self.problem, tilt.phi, tilt.s, centre)

        def pull(u: Vector, args: tuple[Problem, Functional, Real, Real]) -> Real:
            problem, phi, s, centre = args
            return s * (_Tilt(phi, s, on_log).quantity(problem.dist(u)) - centre)

        tilted = lambda u, args: log_height(u, args[0]) + pull(u, args)
        # The first Newton step needs no pass over the data: their derivatives are known here.
        fixed, mode = lax.stop_gradient((args, self.mode))
        g = expand(lambda u: pull(u, fixed), mode.x)
        curvature = tuple(map(advance, mode.curvature, g.curvature))
        step = factorise(curvature).solve(g.gradient)
        is_short = largest(step) < 1.0
        start = advance(mode.x, tuple(jnp.where(is_short, x, 0.0) for x in step))
        found = newton.maximise(tilted, start, args)
        first = Quadratic(self.mode.value, g.gradient, curvature)
        last = Quadratic(found.value, (0.0,) * len(step), found.curvature)
        return Finish(found, newton.rise_between(first, last, advance(found.x, mode.x, -1.0)))


class _OrOne(Functional):
    """φ if it is positive and otherwise 1, so that the branch not taken stays finite."""

    phi: Functional

    def log_size(self, dist: Model) -> Array:
        return jnp.where(self.phi.is_positive(), self.phi.log_size(dist), 0.0)

    def element(self, index: Integer, shape: tuple[int, ...]) -> Self:
        return replace(self, phi=self.phi.element(index, shape))
