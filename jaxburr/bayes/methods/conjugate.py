"""The gamma posterior of a power parameter, in closed form.

Quantiles and most estimates of the parameter, the hazard and the reliability are exact.
What has no closed form, and a likelihood with further factors such as unobserved early
failures, is a one-dimensional integral, which the grid does to about twelve digits. That is also
the stable form of the alternating sums in the literature.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.methods.quadrature import Quadrature, Survey
from jaxburr.compiling.record import fields_of, is_valid, ranges_of, replace
from jaxburr.compiling.types import Array, Boolean, Integer, Real
from jaxburr.errors import DataError, Status
from jaxburr.model.functionals import Functional
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer, ExponentialMean, Fractile, Mean, Request
from jaxburr.numerics.arrays import first_failure, flag
from jaxburr.numerics.derivatives import attach
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.roots import Root, find_root
from jaxburr.numerics.special import log1prel, log_gamma_ratio

# A gamma quantile is solved to about rounding; a residual above the second shows underflow.
_TOLERANCE, _UNDERFLOW = 1e-13, 1e-6
# The log-odds within which its first guess stays, so as not to start where a tail underflows.
_GUESS_ODDS = (-8.0, 4.0)
# Relative to the shape, a power below which a ratio of gamma functions cancels.
_SMALL_POWER = 3e-5
# A grid is laid about three times, and then weighed.
_GRID_PASSES = 4


class GammaKernel(Quadrature):
    """A gamma prior on a power parameter, with further factors in the likelihood."""

    name = "conjugate"

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        power = problem.model.power_parameter
        if power is None or problem.free != (power,) or problem.prior is None:
            return False
        is_positive = ranges_of(problem.model)[power].is_positive
        return is_positive and problem.prior.gamma_kernel(power, problem.fixed) is not None

    @classmethod
    def check(cls, problem: Problem) -> None:
        if not cls.applies(problem):
            power, family = problem.model.power_parameter, problem.model.__name__
            need = f"needs {power} as the only free parameter, with a gamma, exponential or "
            reason = f"{need}Jeffreys prior" if power else f"does not apply to {family}"
            raise DataError(f"the conjugate method {reason}: use method='auto'")


class Conjugate(GammaKernel):
    """The posterior is Gamma(shape, rate)."""

    shape: Real
    rate: Real
    evidence: Real
    exact_status: Array

    is_gamma = True

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return super().applies(problem) and problem.terms.is_gamma_kernel(problem.model)

    @classmethod
    def work(cls, problem: Problem, level: int) -> float:
        return problem.terms.rows() + cls.nodes(1, level) * _GRID_PASSES

    @classmethod
    def span(cls, problem: Problem, level: int) -> int:
        return max(problem.terms.rows(), cls.nodes(1, level))

    @classmethod
    def locate(
        cls, problem: Problem, level: int, mode: Optimum | None = None, seed: Integer = 0
    ) -> Survey:
        return super().locate(_summed(problem), level, mode)

    @classmethod
    def build(cls, problem: Problem, level: int, found: Survey) -> Self:
        shape, rate, evidence = gamma_posterior(problem)
        exact_status = first_failure(
            flag(~is_valid(problem), Status.INVALID_INPUT),
            flag(~((shape > 0) & (rate > 0)), Status.DIVERGENT),
        )
        grid = fields_of(replace(Quadrature.build(_summed(problem), level, found), problem=problem))
        # The closed form knows whether the posterior is proper; the grid can only fail to reach.
        too_wide = flag(grid["status"] == Status.DIVERGENT.value, Status.INACCURATE)
        grid["status"] = first_failure(exact_status, too_wide, grid["status"])
        return cls(**grid, shape=shape, rate=rate, evidence=evidence, exact_status=exact_status)

    def log_evidence(self) -> Answer:
        return self._exact(self.evidence, False)

    def answer(self, phi: Functional, request: Request, alternative: Boolean = False) -> Answer:
        form = phi.in_power(self.problem.dist_at((1.0,)))
        if form is not None and isinstance(request, Fractile):
            return self._quantile(phi, request, rises=form[0] != "exp")
        if form is not None and isinstance(request, Mean | ExponentialMean):
            kind, m = form
            s = request.s if isinstance(request, ExponentialMean) else None
            if kind == "linear" and request.log:
                log_value, divergent = self._log_power_mean(s)
                return self._exact(m * jnp.exp(log_value), divergent)
            if kind == "linear":
                return self._exact(*self._exponential_mean(m, s))
            if kind == "exp" and request.log:
                log_value, divergent = self._exponential_mean(m, s)
                return self._exact(jnp.exp(log_value), divergent)
            if s is None and not request.log:
                log_mean = -self.shape * jnp.log1p(-m / self.rate)
                return self._exact(
                    jnp.exp(log_mean) if kind == "exp" else -jnp.expm1(log_mean), False
                )
        return super().answer(phi, request, alternative)

    def _quantile(self, phi: Functional, request: Fractile, rises: bool) -> Answer:
        """φ at a gamma quantile.

        JAX cannot differentiate the incomplete gamma function twice in its shape, so derivatives
        come from the grid, which is not computed unless they are wanted.
        """
        state, fixed_phi, p = lax.stop_gradient((self, phi, request.p))
        root = _log_gamma_quantile(state.shape, *((p, 1 - p) if rises else (1 - p, p)))
        value = fixed_phi.value(state.problem.dist_at((jnp.exp(root.x) / state.rate,)))
        on_grid = lambda args: Quadrature.answer(*args).value
        answer = self._exact(attach(on_grid, value, (self, phi, request)), False)
        underflow = flag(~(jnp.abs(root.residual) < _UNDERFLOW), Status.INACCURATE)
        return replace(answer, status=first_failure(answer.status, underflow))

    def _exponential_mean(self, m: Real, s: Real | None) -> tuple[Real, Boolean]:
        """ln E[exp(s m k)] / s, and whether it is infinite."""
        mean = m * self.shape / self.rate
        if s is None:
            return mean, False
        return mean * log1prel(-s * m / self.rate), s * m >= self.rate

    def _log_power_mean(self, s: Real | None) -> tuple[Real, Boolean]:
        """ln E[k^s] / s, and whether it is infinite."""
        if s is None:
            return lax.digamma(self.shape) - jnp.log(self.rate), False
        small = jnp.abs(s) < _SMALL_POWER * self.shape
        safe = jnp.where(small, 1.0, s)
        near_zero = lax.digamma(self.shape + jnp.where(small, s, 0.0) / 2)
        value = jnp.where(small, near_zero, log_gamma_ratio(self.shape, safe) / safe)
        return value - jnp.log(self.rate), self.shape + s <= 0

    def _exact(self, value: Real, divergent: Boolean) -> Answer:
        status = first_failure(
            self.exact_status, flag(divergent | ~(jnp.abs(value) < np.inf), Status.DIVERGENT)
        )
        return Answer(value, jnp.zeros(()), status, jnp.zeros(()))


def _summed(problem: Problem) -> Problem:
    """So that no node of the grid reads the data, also where the CDF is the power."""
    return replace(problem, sums=problem.terms.power_sums(problem.dist_at((1.0,))))


def _log_gamma_quantile(shape: Real, below: Real, above: Real) -> Root:
    def gap(x: Array, args: tuple[Array, Real, Real]) -> Array:
        shape, below, above = args
        odds = lax.igamma(shape, jnp.exp(x)) / lax.igammac(shape, jnp.exp(x))
        return jnp.log(odds) - jnp.log(below / above)

    scale = jnp.maximum(1 / jnp.sqrt(shape), 1 / shape)
    guess = jnp.log(shape) + jnp.clip(jnp.log(below / above), *_GUESS_ODDS) / jnp.sqrt(
        3 * shape + 1
    )
    return find_root(gap, (shape, below, above), guess, scale, tolerance=_TOLERANCE)


def gamma_posterior(problem: Problem) -> tuple[Real, Real, Real]:
    """Shape and rate of the posterior, and the log evidence."""
    assert problem.prior is not None
    unit = problem.dist_at((1.0,))
    kernel = problem.prior.gamma_kernel(problem.free[0], problem.fixed)
    assert kernel is not None
    shape, rate = kernel
    if problem.prior_power is not None:
        shape, rate = problem.prior_power * shape, problem.prior_power * rate
    sums = problem.terms.power_sums(unit)
    constant = sums.constant + problem.log_prior(unit) + rate
    shape, rate = shape + sums.events, rate + sums.exposure
    return shape, rate, constant + lax.lgamma(shape) - shape * jnp.log(rate)
