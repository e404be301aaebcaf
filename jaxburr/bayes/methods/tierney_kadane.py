"""The approximation of Tierney and Kadane (1986): a ratio of two Laplace approximations.

Both are taken in the family's own parameters, as published. A φ that may be negative uses the
moment-generating form of Tierney, Kass and Kadane (1989).
"""

import functools
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.methods.base import Method
from jaxburr.bayes.methods.expansion import Expansion, SkewLaw, log_laplace
from jaxburr.bayes.methods.laws import answer_from_law
from jaxburr.classical.effort import FAST
from jaxburr.classical.search import find_mode
from jaxburr.compiling.record import is_valid
from jaxburr.compiling.types import Array, Vector
from jaxburr.errors import Status
from jaxburr.model.families.base import Family
from jaxburr.model.functionals import Functional
from jaxburr.model.problem import Problem, log_height
from jaxburr.model.requests import Answer, ExponentialMean, Mean, Request
from jaxburr.numerics import newton
from jaxburr.numerics.arrays import first_failure, flag, select
from jaxburr.numerics.derivatives import expand
from jaxburr.numerics.linalg import advance, factorise, largest
from jaxburr.numerics.newton import Optimum

# A tilt that moves the mode by fewer standard deviations than this drowns in rounding.
_LEAST_TILT = 3e-4


class TierneyKadane(Method):
    """The FAST level has no `expansion`, and leaves small tilts to the next pass."""

    mode: Optimum
    expansion: Expansion | None

    name = "tierney_kadane"
    is_approximation = True

    @classmethod
    def prepare(cls, problem: Problem, level: int, hint: Family | None = None) -> Self:
        mode = find_mode(log_height, problem, level, hint)
        found = flag(mode.status != 0, Status.NOT_CONVERGED) if level == FAST else mode.status
        status = first_failure(flag(~is_valid(problem), Status.INVALID_INPUT), found)
        return cls(
            problem, status, level, mode, None if level == FAST else Expansion.at(problem, mode)
        )

    def centre(self) -> Vector:
        return self.mode.x

    def log_evidence(self) -> Answer:
        return self.judged(log_laplace(self.problem, self.mode), np.nan, 0.0)

    def answer(self, phi: Functional, request: Request, alternative: bool = False) -> Answer:
        if isinstance(request, ExponentialMean):
            value, status, doubt = self._exponential_mean(phi, request.s, request.log)
        elif isinstance(request, Mean):
            value, status, doubt = self._mean(phi, request.log)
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

    def _mean(self, phi: Functional, on_log: bool) -> tuple[Array, Array, Array]:
        is_positive = phi.is_positive()
        if on_log:
            value = jnp.exp(self._generating_mean(phi.log))
            return value, flag(jnp.isnan(phi.log(self._dist())), Status.UNDEFINED), 0.0
        if is_positive is True:
            return self._exponential_mean(phi, 1.0, True)
        value = self._generating_mean(phi.value)
        if is_positive is False:
            return value, 0, 0.0
        tilted = self._exponential_mean(_OrOne(phi), 1.0, True)
        return select(is_positive, tilted, (value, 0, 0.0))

    def _dist(self) -> Family:
        return self.problem.dist(self.mode.x)

    def _exponential_mean(
        self, phi: Functional, s: Array, on_log: bool
    ) -> tuple[Array, Array, Array]:
        quantity = (
            (lambda phi, dist: phi.log(dist)) if on_log else (lambda phi, dist: phi.value(dist))
        )
        problem, fast = self.problem, self.level == FAST
        fixed_problem, fixed_phi, mode = lax.stop_gradient((problem, phi, self.mode))
        g = expand(
            lambda u: jnp.asarray(quantity(fixed_phi, fixed_problem.dist(u)), float), mode.x, fast
        )

        doubt: Array
        if self.expansion is None:
            tilt = s
            doubt = jnp.where(
                jnp.abs(s) * (1.0 if on_log else jnp.abs(g.value)) < 2e-3, np.inf, 0.0
            )
        else:
            moments = self.expansion.moments(problem, lambda dist: quantity(phi, dist))
            least = lax.stop_gradient(_LEAST_TILT / jnp.sqrt(moments.variance + 1e-200))
            # φ may be level at the mode and still vary, so never tilt by more than 1 for this.
            least = jnp.minimum(least, jnp.maximum(1.0, _LEAST_TILT / (jnp.abs(g.value) + 1e-100)))
            tilt, doubt = jnp.where(jnp.abs(s) < least, jnp.where(s < 0, -least, least), s), 0.0

        def tilted(u: Vector, args: Any) -> Array:
            problem, phi, tilt, centre = args
            return log_height(u, problem) + tilt * (quantity(phi, problem.dist(u)) - centre)

        # The first Newton step needs no pass over the data: their derivatives are known here.
        t = lax.stop_gradient(tilt)
        curvature = tuple(
            advance(a, b, t) for a, b in zip(mode.curvature, g.curvature, strict=True)
        )
        step = factorise(curvature).solve(tuple(t * x for x in g.gradient))
        start = advance(mode.x, tuple(jnp.where(largest(step) < 1.0, x, 0.0) for x in step))
        args = (problem, phi, tilt, g.value)
        search = functools.partial(newton.quick_search, tolerance=1e-10) if fast else newton.search
        found = newton.differentiable(tilted, search(tilted, start, args), args)
        value = g.value + (log_laplace(problem, found) - log_laplace(problem, self.mode)) / tilt

        if self.expansion is not None:
            at_zero = moments.value + moments.bias
            value = jnp.where(tilt == s, value, at_zero + (value - at_zero) * s / tilt)
        status = first_failure(
            flag(jnp.isnan(g.value), Status.UNDEFINED),
            flag(found.status != 0, Status.NOT_CONVERGED if fast else Status.APPROXIMATION_FAILED),
        )
        return jnp.exp(value) if on_log else value, status, doubt


class _OrOne(Functional):
    """φ if it is positive and otherwise 1, so that the branch not taken stays finite."""

    phi: Functional

    def log_size(self, dist: Family) -> Array:
        return jnp.where(self.phi.is_positive(), self.phi.log_size(dist), 0.0)
