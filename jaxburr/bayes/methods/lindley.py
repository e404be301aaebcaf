"""Lindley's (1980) expansion around the maximum likelihood estimate."""

from typing import Self

import jax.numpy as jnp
import numpy as np

from jaxburr.bayes.methods.base import Method
from jaxburr.bayes.methods.expansion import Expansion, SkewLaw, log_laplace
from jaxburr.bayes.methods.laws import answer_from_law
from jaxburr.classical.existence import ON_EDGE, Maximum, find_maximum, followed, quick_maximum
from jaxburr.classical.quick import CURVATURE_TOLERANCE, Searches
from jaxburr.compiling.record import is_valid, replace
from jaxburr.compiling.types import Boolean, Integer, Real, Vector
from jaxburr.errors import Status
from jaxburr.model.functionals import Functional
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer, ExponentialMean, Mean, Request
from jaxburr.numerics.arrays import first_failure, flag
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.special import log1prel


class Lindley(Method[Maximum]):
    """The prior enters through its gradient at the MLE, so the MLE must exist."""

    expansion: Expansion
    evidence: Real

    name = "lindley"
    is_approximation = True

    @classmethod
    def locate(
        cls, problem: Problem, level: int, mode: Optimum | None = None, seed: Integer = 0
    ) -> Maximum:
        bare = _without_prior(problem)
        return find_maximum(bare, level) if mode is None else quick_maximum(bare, mode)

    @classmethod
    def mode_search(cls, problem: Problem) -> tuple[Problem, Searches]:
        return _without_prior(problem), Searches((), CURVATURE_TOLERANCE)

    @classmethod
    def build(cls, problem: Problem, level: int, found: Maximum) -> Self:
        bare = _without_prior(problem)
        maximum = followed(found, bare)
        point = bare.parameters(maximum.optimum.x)
        inside: Boolean = maximum.reason != ON_EDGE if bare.edges() else True
        for constraint, x in zip(problem.ranges(), point, strict=True):
            inside = inside & constraint.holds(x)
        status = first_failure(
            flag(~is_valid(problem), Status.INVALID_INPUT),
            maximum.status,
            flag(~inside, Status.APPROXIMATION_FAILED),
        )
        evidence = log_laplace(bare, maximum.optimum) + problem.log_prior(bare.dist_at(point))
        return cls(
            problem, found, status, level, Expansion.at(bare, maximum.optimum, problem), evidence
        )

    def centre(self) -> Vector:
        return self.problem.coordinates(tuple(self.expansion.point))

    def log_evidence(self) -> Answer:
        return self.judged(self.evidence, np.nan, 0.0)

    def answer(self, phi: Functional, request: Request, alternative: Boolean = False) -> Answer:
        bare = _without_prior(self.problem)
        if isinstance(request, Mean | ExponentialMean):
            moments = self.expansion.moments(bare, phi.log if request.log else phi.value)
            # E[exp(s (g - g0))] is expanded, and is 1 + s shift.
            s = request.s if isinstance(request, ExponentialMean) else 0.0
            shift = moments.bias + s * moments.variance / 2
            value = moments.value + shift * log1prel(s * shift)
            value = jnp.exp(value) if request.log else value
            status: Integer = flag(jnp.isnan(moments.value), Status.UNDEFINED)
            # A truncated series can leave the range of φ, which no true estimate does.
            outside = (phi.is_positive() & (value < 0)) | (phi.is_probability & (value > 1))
        else:
            value, _, status, _ = answer_from_law(SkewLaw.of(self.expansion, bare, phi), request)
            outside = False
        broken = flag(outside | ~jnp.all(jnp.isfinite(value)), Status.APPROXIMATION_FAILED)
        return self.judged(value, np.nan, 0.0, first_failure(status, broken))


def _without_prior(problem: Problem) -> Problem:
    return replace(problem, prior=None, prior_power=None)
