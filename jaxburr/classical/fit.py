"""Maximum likelihood: the fit, its intervals, and what to say when there is none."""

import math
from collections.abc import Mapping
from typing import Any, Generic, TypeVar, cast

import jax.numpy as jnp
import numpy as np

from jaxburr.classical import confidence, verdict
from jaxburr.classical.delegation import current_delegate
from jaxburr.classical.existence import Maximum
from jaxburr.classical.results import Estimate, Interval, Reported, choose, masked, settle
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import Record, is_valid, replace, static
from jaxburr.compiling.types import Array, Integer, Numbers, Real
from jaxburr.errors import Status
from jaxburr.model.base import Model
from jaxburr.model.data import as_data
from jaxburr.model.functionals import Functional, FunctionalLike, as_functional
from jaxburr.model.problem import Problem, make_problem
from jaxburr.model.requests import Shortest
from jaxburr.numerics.arrays import first_failure, flag, map_elements, nan_unless, stored

M = TypeVar("M", bound=Model, covariant=True)


def mle(
    family: type[M], data: Any, fixed: Mapping[str, Real] | None = None, *, throw: bool = True
) -> "Fit[M]":
    """The maximum likelihood fit. It needs no starting value.

    Where the likelihood has no maximum it raises `EstimationError` with `Status.NO_MAXIMUM`; with
    `throw=False`, or under jit or vmap, the parameters are NaN and `status` is set.

    >>> fit = mle(Burr12, data, fixed={"c": 2.0})
    >>> fit.dist.k, fit.loglik, fit.interval(Reliability(0.5), 0.95)
    """
    problem = make_problem(family, as_data(data), fixed)
    delegate = current_delegate()
    dist, found = delegate.maximise(problem, throw) if delegate else verdict.maximise(problem)
    fit = Fit(
        cast(M, dist), found.supremum, settle(found.status, False, None), problem, found, throw
    )
    settle(found.status, throw, lambda: verdict.cause(problem, found))
    return fit


class Fit(Record, Generic[M]):
    """Made by `jaxburr.mle`.

    `loglik` leaves out combinatorial constants. Where the likelihood rises towards a limiting
    family, it is the supremum, which `limit` attains.
    """

    dist: M
    loglik: Real
    status: Reported
    _problem: Problem
    _maximum: Maximum
    _throw: bool = static()

    @property
    def limit(self) -> Model | None:
        """The fitted limit (Weibull, Pareto or exponential), if the fit runs to one."""
        reason = int(self._maximum.reason)
        is_limit = self.status == Status.NO_MAXIMUM and reason >= 0
        return self._maximum.limit_fits[reason] if is_limit else None

    @property
    def message(self) -> str:
        """The outcome in words, naming the limit where there is no maximum."""
        return verdict.message(self._problem, self._maximum)

    def estimate(self, phi: FunctionalLike, *, throw: bool | None = None) -> Estimate:
        """The maximum likelihood estimate of `phi`. A mean life that does not exist is infinity."""
        functional = as_functional(phi, self._problem.model)
        value, codes = plug_in(self.dist, self._maximum.status, functional)
        status = settle(codes, self._throw if throw is None else throw, lambda: f"the MLE of {phi}")
        return Estimate(value, masked(np.zeros(value.shape), status), status)

    def interval(
        self,
        phi: FunctionalLike,
        level: Numbers = 0.95,
        kind: str = "wald",
        *,
        throw: bool | None = None,
    ) -> Interval:
        """A confidence interval, which never leaves the range of `phi`.

        "wald" uses the observed information, on the logarithm of a positive quantity and on
        ln(-ln R) for a probability. "profile" inverts the likelihood-ratio test; where the
        likelihood never falls far enough, that limit is the end of the range, 0 or infinity.
        """
        ends, status = confidence.limits(
            self._problem,
            replace(self._maximum.optimum, status=self._maximum.status),
            as_functional(phi, self._problem.model).near(lambda: self.dist),
            Shortest(level),
            kind=choose(kind, ("wald", "profile"), "kind"),
        )
        throw = self._throw if throw is None else throw
        return Interval(*ends, settle(status, throw, lambda: f"the {kind} interval of {phi}"))


@kernel("an estimate", summary=lambda dist, status, phi: math.prod(phi.shape()))
def plug_in(dist: Model, status: Integer, phi: Functional) -> tuple[Array, Array]:
    """Every element of φ at a fitted distribution, and its status."""

    def one(index: Integer) -> tuple[Array, Array]:
        target = phi.element(index, phi.shape())
        value = stored(jnp.asarray(target.value(dist), float))
        outcome = first_failure(
            flag(~jnp.asarray(is_valid(target)), Status.INVALID_INPUT),
            status,
            flag(jnp.isnan(value), Status.UNDEFINED),
        )
        return nan_unless(outcome == 0, value), outcome

    return map_elements(one, phi.shape(), True)
