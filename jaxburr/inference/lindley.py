"""Lindley's (1980) expansion around the maximum likelihood estimate."""

from typing import Self

import jax.numpy as jnp
import numpy as np

from jaxburr.families.base import Family
from jaxburr.functionals import Functional
from jaxburr.inference.expansion import Expansion, SkewLaw, log_laplace
from jaxburr.inference.laws import answer_from_law
from jaxburr.inference.maximum import maximise_likelihood
from jaxburr.inference.method import Method
from jaxburr.inference.model import Model
from jaxburr.numerics.arrays import Array, Vector, first_failure, flag
from jaxburr.numerics.special import log1prel
from jaxburr.numerics.status import Status
from jaxburr.requests import Answer, ExponentialMean, Mean, Request


class Lindley(Method):
    """The prior enters through its gradient at the MLE, so the MLE must exist."""

    expansion: Expansion
    evidence: Array

    name = "lindley"
    is_approximation = True

    @classmethod
    def prepare(cls, model: Model, level: int, hint: Family | None = None) -> Self:
        bare = model._replace(prior=None, prior_power=None)
        maximum = maximise_likelihood(bare, level, hint, tolerance=1e-10)
        point = bare.parameters(maximum.optimum.x)
        inside: Array = True
        for constraint, x in zip(model.ranges(), point, strict=True):
            inside = inside & constraint.holds(x)
        status = first_failure(
            flag(~model._valid(), Status.INVALID_INPUT),
            maximum.status,
            flag(~inside, Status.APPROXIMATION_FAILED),
        )
        evidence = log_laplace(bare, maximum.optimum) + model.log_prior(bare.dist_at(point))
        return cls(model, status, level, Expansion.at(bare, maximum.optimum, model), evidence)

    def centre(self) -> Vector:
        pairs = zip(self.model.ranges(), self.expansion.point, strict=True)
        return tuple(constraint.to_real(x) for constraint, x in pairs)

    def log_evidence(self) -> Answer:
        return self.judged(self.evidence, np.nan, 0.0)

    def answer(self, phi: Functional, request: Request, alternative: bool = False) -> Answer:
        if isinstance(request, Mean | ExponentialMean):
            moments = self.expansion.moments(self.model, phi._log if request.log else phi._value)
            # E[exp(s (g - g0))] is expanded, and is 1 + s shift.
            s = request.s if isinstance(request, ExponentialMean) else 0.0
            shift = moments.bias + s * moments.variance / 2
            value = moments.value + shift * log1prel(s * shift)
            value = jnp.exp(value) if request.log else value
            status = flag(jnp.isnan(moments.value), Status.UNDEFINED)
            # A truncated series can leave the range of φ, which no true estimate does.
            outside = (phi._is_positive() & (value < 0)) | (phi._is_probability & (value > 1))
        else:
            value, _, status, _ = answer_from_law(
                SkewLaw.of(self.expansion, self.model, phi), request
            )
            outside = False
        broken = flag(outside | ~jnp.all(jnp.isfinite(value)), Status.APPROXIMATION_FAILED)
        return self.judged(value, np.nan, 0.0, first_failure(status, broken))
