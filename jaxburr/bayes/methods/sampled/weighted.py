"""What the methods that sample share: answers from a weighted sample, with their errors."""

from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.methods.base import Method
from jaxburr.bayes.methods.diagnostics import Diagnostics
from jaxburr.bayes.methods.grid_law import IGNORABLE
from jaxburr.bayes.methods.sampled.law import SampleLaw
from jaxburr.bayes.methods.tails import Tails, points_at_once, posterior_status
from jaxburr.classical.effort import STUDY_TARGET, Tolerance, dimension_key
from jaxburr.compiling.record import unchecked
from jaxburr.compiling.types import Array, Boolean, Integer, Real, Vector
from jaxburr.errors import Status
from jaxburr.model.functionals import Functional
from jaxburr.model.problem import Problem, log_density
from jaxburr.model.requests import Answer, ExponentialMean, Mean, Minimiser, Request
from jaxburr.numerics.arrays import argmax, first_failure, flag
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.sampling.cloud import (
    HEAVY,
    STANDARD_ERRORS,
    Cloud,
    effective_size,
    error_of,
    tail_shape,
)
from jaxburr.numerics.special import exprel, log1prel, total

X = TypeVar("X")

# An estimate that is worth fewer independent draws than these warns, or is refused.
FEW_DRAWS, TOO_FEW_DRAWS = 400, 100
# Relative, of a functional's values.
_ROUNDING = 2e-13
# Deviations are cut off here, so that their squares do not overflow.
_LARGEST = 1e150


def doubt_at(draws: float) -> float:
    """The error, in standard deviations, of the mean of so many independent draws."""
    return float(STANDARD_ERRORS / np.sqrt(draws))


class Sample(NamedTuple, Generic[X]):
    """What a method found. It has no derivatives.

    `shape` is the Pareto k that widens the errors, `doubt` the least that any answer has, and
    `own` what else the method keeps.
    """

    cloud: Cloud
    mode: Array
    tails: Tails
    status: Array
    log_evidence: Array
    log_evidence_error: Array
    shape: Array
    doubt: Array
    own: X


class Weighted(Method[Sample[X]], Generic[X]):
    """Its doubt is an error in posterior standard deviations, in the `unit` that studies expect."""

    cloud: Cloud
    evidence: Array

    is_sampled = True
    # The independent draws that an estimate should be worth, in a call and in a study.
    wanted: ClassVar[int]
    wanted_in_studies: ClassVar[int]

    @classmethod
    def unit(cls, dim: int) -> float:
        return STUDY_TARGET[dimension_key(dim)] / doubt_at(cls.wanted_in_studies)

    @classmethod
    def tolerance(cls, dim: int) -> Tolerance:
        draws = cls.wanted, FEW_DRAWS, TOO_FEW_DRAWS
        return Tolerance(*(cls.unit(dim) * doubt_at(count) for count in draws))

    @classmethod
    def build(cls, problem: Problem, level: int, found: Sample[X]) -> Self:
        cloud, growth = found.cloud.following(log_density, problem, points_at_once(problem))
        shared = {"problem": problem, "found": found, "status": found.status, "level": level}
        return unchecked(cls, **shared, cloud=cloud, evidence=found.log_evidence + growth)

    def diagnostics(self) -> Diagnostics:
        raise NotImplementedError

    def centre(self) -> Vector:
        return tuple(self.found.mode)

    def log_evidence(self) -> Answer:
        error = self.found.log_evidence_error
        return self.judged(self.evidence, error, error)

    def judged(self, value: Real, error: Real, doubt: Real, status: Integer = 0) -> Answer:
        doubt = jnp.maximum(doubt, self.found.doubt) * self.unit(len(self.problem.free))
        return super().judged(value, error, doubt, status)

    def answer(self, phi: Functional, request: Request, alternative: Boolean = False) -> Answer:
        if isinstance(request, Mean | ExponentialMean):
            quantity = phi.log if request.log else phi.value
            values = self.cloud.at_points(lambda u: quantity(self.problem.dist(u)))
            found = self._expectation(values, request, phi.is_probability)
        else:
            values = self.cloud.at_points(lambda u: phi.link(self.problem.dist(u)))
            found = SampleLaw.of(self.cloud, phi, values, self.found.shape).answer(request)
        estimate = found.value
        if isinstance(request, Minimiser):
            at_mode = phi.value(self.problem.dist(self.centre()))
            estimate = jnp.where(found.status == 0, estimate, at_mode)
        undefined = total(jnp.isnan(values) * 1.0, self.found.cloud.weights) > IGNORABLE
        status = first_failure(
            flag(undefined | (found.status == Status.UNDEFINED.value), Status.UNDEFINED),
            flag(self.found.tails.diverges(self.problem, phi, request, estimate), Status.DIVERGENT),
            flag(
                self.found.tails.outweigh(self.problem, phi, request, self.centre()),
                Status.INACCURATE,
            ),
            found.status,
        )
        error = found.error + _ROUNDING * jnp.abs(found.value)
        return self.judged(found.value, error, found.doubt, status)

    def _expectation(
        self, values: Array, request: Mean | ExponentialMean, is_probability: bool
    ) -> Answer:
        cloud, fixed = self.cloud, self.found.cloud
        weights, s = fixed.weights, request.s if isinstance(request, ExponentialMean) else 0.0
        infinite = jnp.any(jnp.isinf(values) & (weights > 0) & ~(s * values < 0))
        # Measured from the value that counts most, nothing overflows and nothing cancels.
        plain = lax.stop_gradient(values)
        importance = jnp.where(jnp.isfinite(plain), fixed.log_weights + s * plain, -np.inf)
        centre = jnp.nan_to_num(plain[argmax(importance)])
        if isinstance(request, ExponentialMean):
            # That value may have next to no weight, so move on to where the mean of exp(s x) is 1.
            excess = lax.stop_gradient(jax.nn.logsumexp(importance - s * centre))
            is_far = jnp.abs(excess) > 1
            centre += jnp.where(is_far, excess / lax.stop_gradient(jnp.where(is_far, s, 1.0)), 0.0)
        is_live = (weights > 0) & ~jnp.isnan(values)
        terms = jnp.where(is_live, jnp.clip(values - centre, -_LARGEST, _LARGEST), 0.0)
        if isinstance(request, ExponentialMean):
            terms = terms * exprel(s * terms)  # (exp(s x) - 1) / s
        mean, errors = cloud.mean(terms)
        value = centre + mean * log1prel(s * mean)

        terms, mean, s = lax.stop_gradient((terms, mean, s))
        shape = jnp.maximum(self.found.shape, tail_shape(weights * (terms - mean)))
        error, spread = error_of(errors, shape), jnp.sqrt(total((terms - mean) ** 2, weights))
        doubt = jnp.where(spread > _ROUNDING * jnp.abs(centre), error / spread, 0.0)
        error = error / (1 + s * mean)
        if is_probability and isinstance(request, Mean) and not request.log:
            # However long its tail, a probability can differ only on the mass that was missed.
            missed = STANDARD_ERRORS / effective_size(weights)
            error += jnp.where((shape > HEAVY) | (spread == 0), missed, 0.0)
        else:
            # The mean of exp(s φ) may rest on a few points, however well they agree.
            doubt = jnp.where(shape > HEAVY, np.inf, jnp.maximum(doubt, jnp.abs(s) * error / 2))
        if request.log:
            value = jnp.exp(value)
            error = error * value
        return Answer(value, error, flag(infinite, Status.DIVERGENT), doubt)


def sample_status(problem: Problem, level: int, mode: Optimum, tails: Tails, cloud: Cloud) -> Array:
    distance = lambda: jnp.max(jnp.abs(cloud.points - jnp.stack(mode.x)[:, None]), axis=0)
    return posterior_status(problem, level, mode, tails, distance, cloud.weights)
