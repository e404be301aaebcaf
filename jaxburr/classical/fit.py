"""Maximum likelihood: the fit, its intervals, and what to say when there is none."""

import math
from collections.abc import Mapping
from typing import Any, Generic, TypeVar, cast

import jax.numpy as jnp
import numpy as np

from jaxburr.classical import confidence, existence
from jaxburr.classical.effort import FINE, STANDARD
from jaxburr.classical.existence import Maximum
from jaxburr.classical.results import Estimate, Interval, Reported, choose, masked, settle
from jaxburr.classical.search import search_work
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import Record, is_valid, replace, static
from jaxburr.compiling.traced import concrete
from jaxburr.compiling.types import Array, Integer, Numbers, Real
from jaxburr.errors import Status
from jaxburr.model.base import Model
from jaxburr.model.data import as_data, terms_of
from jaxburr.model.functionals import Functional, FunctionalLike, as_functional
from jaxburr.model.problem import Problem, check_fixed, check_model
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
    family = check_model(family)
    problem = Problem(terms_of(as_data(data)).padded(), check_fixed(family, fixed), family)
    dist, found = _maximise(problem, level=STANDARD)
    if concrete(found.status) == Status.NOT_CONVERGED:
        dist, found = _maximise(problem, level=FINE)
    fit = Fit(
        cast(M, dist), found.supremum, settle(found.status, False, None), problem, found, throw
    )
    settle(found.status, throw, fit._cause)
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
        status = Status(int(self.status))
        return status.message if status == Status.OK else f"{self._cause()}. {status.message}"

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
            as_functional(phi, self._problem.model),
            Shortest(level),
            kind=choose(kind, ("wald", "profile"), "kind"),
        )
        throw = self._throw if throw is None else throw
        return Interval(*ends, settle(status, throw, lambda: f"the {kind} interval of {phi}"))

    def _cause(self) -> str:
        family, reason = self._problem.model.__name__, int(self._maximum.reason)
        if self.status != Status.NO_MAXIMUM:
            return f"The MLE of {family} was not found"
        if reason == existence.NO_FAILURES:
            return f"There are no failures, so {family} has no MLE, although it has a posterior"
        if reason == existence.DEGENERATE:
            return (
                f"The {family} fit is degenerate: the data do not rule out that every unit fails "
                "at one and the same time"
            )
        if reason == existence.PLATEAU:
            return f"The {family} likelihood levels off towards an edge of the parameter space"
        limit = existence.open_limits(self._problem)[reason]
        return f"The {family} likelihood rises towards its {limit.name} limit as {limit.how}"


@kernel("a maximum likelihood fit", work=lambda problem, level: search_work(problem))
def _maximise(problem: Problem, *, level: int) -> tuple[Model, Maximum]:
    found = existence.followed(existence.find_maximum(problem, level), problem)
    free = (nan_unless(found.status == 0, x) for x in problem.parameters(found.optimum.x))
    return problem.dist_at(tuple(free)), found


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
