"""Maximum likelihood: the fit, its intervals, and what to say when there is none."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxburr.data import as_data
from jaxburr.families.base import Family
from jaxburr.functionals import Functional, as_functional
from jaxburr.inference import confidence, maximum
from jaxburr.inference.effort import FINE, STANDARD
from jaxburr.inference.maximum import Maximum
from jaxburr.inference.model import Model, check_family, check_fixed
from jaxburr.inference.results import Estimate, Interval, choose, masked, settle
from jaxburr.numerics.arrays import Array, concrete, first_failure, flag, map_elements, nan_unless
from jaxburr.numerics.compile import kernel
from jaxburr.numerics.record import Record, static
from jaxburr.numerics.status import Status
from jaxburr.requests import Shortest


def mle(
    family: type[Family], data: Any, fixed: Mapping[str, Array] | None = None, *, throw: bool = True
) -> "Fit":
    """The maximum likelihood fit. It needs no starting value.

    Where the likelihood has no maximum it raises `EstimationError` with `Status.NO_MAXIMUM`; with
    `throw=False`, or under jit or vmap, the parameters are NaN and `status` is set.

    >>> fit = mle(Burr12, data, fixed={"c": 2.0})
    >>> fit.dist.k, fit.loglik, fit.interval(Reliability(0.5), 0.95)
    """
    family = check_family(family)
    model = Model(as_data(data)._terms.padded(), check_fixed(family, fixed), family)
    dist, found = _maximise(model, level=STANDARD)
    if concrete(found.status) == Status.NOT_CONVERGED:
        dist, found = _maximise(model, level=FINE)
    fit = Fit(dist, found.supremum, settle(found.status, False, None), model, found, throw)
    settle(found.status, throw, fit._cause)
    return fit


class Fit(Record):
    """Made by `jaxburr.mle`.

    `loglik` leaves out combinatorial constants. Where the likelihood rises towards a limiting
    family, it is the supremum, which `limit` attains.
    """

    dist: Any
    loglik: Array
    status: Array
    _model: Model
    _maximum: Maximum
    _throw: bool = static()

    @property
    def limit(self) -> Family | None:
        """The fitted limit (Weibull, Pareto or exponential), if the fit runs to one."""
        reason = int(self._maximum.reason)
        is_limit = self.status == Status.NO_MAXIMUM and reason >= 0
        return self._maximum.limit_fits[reason] if is_limit else None

    @property
    def message(self) -> str:
        """The outcome in words, naming the limit where there is no maximum."""
        status = Status(int(self.status))
        return status.message if status == Status.OK else f"{self._cause()}. {status.message}"

    def estimate(self, phi: Any, *, throw: bool | None = None) -> Estimate:
        """The maximum likelihood estimate of `phi`. A mean life that does not exist is infinity."""
        functional = as_functional(phi, self._model.family)
        value, status = plug_in(self.dist, self._maximum.status, functional)
        status = settle(
            status, self._throw if throw is None else throw, lambda: f"the MLE of {phi}"
        )
        return Estimate(value, masked(np.zeros(value.shape), status), status)

    def interval(
        self, phi: Any, level: Array = 0.95, kind: str = "wald", *, throw: bool | None = None
    ) -> Interval:
        """A confidence interval, which never leaves the range of `phi`.

        "wald" uses the observed information, on the logarithm of a positive quantity and on
        ln(-ln R) for a probability. "profile" inverts the likelihood-ratio test; where the
        likelihood never falls far enough, that limit is the end of the range, 0 or infinity.
        """
        ends, status = confidence.limits(
            self._model,
            self._maximum.optimum._replace(status=self._maximum.status),
            as_functional(phi, self._model.family),
            Shortest(level),
            kind=choose(kind, ("wald", "profile"), "kind"),
        )
        throw = self._throw if throw is None else throw
        return Interval(*ends, settle(status, throw, lambda: f"the {kind} interval of {phi}"))

    def _cause(self) -> str:
        family, reason = self._model.family.__name__, int(self._maximum.reason)
        if self.status != Status.NO_MAXIMUM:
            return f"The MLE of {family} was not found"
        if reason == maximum.NO_FAILURES:
            return f"There are no failures, so {family} has no MLE, although it has a posterior"
        if reason == maximum.DEGENERATE:
            return (
                f"The {family} fit is degenerate: the data do not rule out that every unit fails "
                "at one and the same time"
            )
        if reason == maximum.PLATEAU:
            return f"The {family} likelihood levels off towards an edge of the parameter space"
        limit = maximum.open_limits(self._model)[reason]
        return f"The {family} likelihood rises towards its {limit.name} limit as {limit.how}"


@kernel
def _maximise(model: Model, *, level: int) -> tuple[Family, Maximum]:
    found = maximum.maximise_likelihood(model, level)
    free = (nan_unless(found.status == 0, x) for x in model.parameters(found.optimum.x))
    return model.dist_at(tuple(free)), found


@kernel
def plug_in(dist: Family, status: Array, phi: Functional) -> tuple[Array, Array]:
    """Every element of φ at a fitted distribution, and its status."""

    def one(index: Array) -> tuple[Array, Array]:
        target = phi._element(index, phi._shape())
        value = jnp.asarray(target._value(dist), float)
        outcome = first_failure(
            flag(~jnp.asarray(target._valid()), Status.INVALID_INPUT),
            status,
            flag(jnp.isnan(value), Status.UNDEFINED),
        )
        return nan_unless(outcome == 0, value), outcome

    return map_elements(one, phi._shape(), True)
