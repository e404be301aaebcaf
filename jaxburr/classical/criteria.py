"""What a fit maximises: the likelihood, or the product of spacings."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from jaxburr.classical import existence, verdict
from jaxburr.classical.existence import Maximum
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import Record, replace
from jaxburr.compiling.traced import concrete
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import DataError, Status
from jaxburr.model.base import Model
from jaxburr.model.data import Data, terms_of
from jaxburr.model.likelihood import Intervals, Lefts, Points, Terms
from jaxburr.model.problem import Problem
from jaxburr.numerics.arrays import nan_unless, select
from jaxburr.numerics.special import total

# Log-times this close are tied: their spacing would have lost most of its digits to rounding.
_TIED = 1e-10
# Up to this many rows, comparing all pairs is faster than sorting.
_ALL_PAIRS = 128
# Outcomes that depend on what is maximised. The others lie with the data or the family.
_OF_THE_SEARCH = (Status.NO_MAXIMUM, Status.NOT_CONVERGED)


class Criterion(Record):
    """The likelihood. Any other criterion is the likelihood of other terms."""

    title: ClassVar[str] = "Maximum likelihood"
    estimator: ClassVar[str] = "MLE"
    # In standard errors: the finest tolerance that the rounding of its terms lets a search reach.
    finest: ClassVar[float] = 0.0

    def check(self, data: Data) -> None:
        """Refuse data for which it is not defined."""

    def check_model(self, problem: Problem) -> None:
        """Refuse a model for which it is not defined."""

    def terms(self, observed: Terms) -> Terms:
        return observed

    def loglik(self, observed: Terms, dist: Model, found: Maximum) -> Real:
        """At the fit, or at the limit that it runs to."""
        return found.supremum

    def cause(self, problem: Problem, found: Maximum) -> str:
        """Why there is no fit."""
        return verdict.cause(problem, found)

    def message(self, problem: Problem, found: Maximum) -> str:
        return verdict.message(problem, found)


class Spacings(Criterion):
    """The density of each failure gives way to the probability since the failure before it.

    Tied failures share that spacing, each counting it once, and the chance of outliving the last
    failure is one more spacing. Censored units keep their terms.
    """

    title = "Maximum product of spacings"
    estimator = "MPS estimate"
    # The closest of a thousand times are about 1e-6 apart, and their spacing has ten digits.
    finest = 1e-7

    def check(self, data: Data) -> None:
        if data.is_records:
            raise DataError("records are no sample of lifetimes and have no spacings: use jb.mle")
        weights = [concrete(part[-1]) for part in terms_of(data).parts if part is not None]
        if any(x is not None and np.any(x < 0) for x in weights):
            raise DataError(
                "spacings are not defined for units that entered late, or for truncated data: "
                "use jb.mle"
            )

    def check_model(self, problem: Problem) -> None:
        if problem.terms.columns:
            raise DataError("spacings are for one sample from one distribution: use jb.mle")

    def terms(self, observed: Terms) -> Terms:
        return _spaced(observed)

    def loglik(self, observed: Terms, dist: Model, found: Maximum) -> Real:
        return _log_likelihood(observed, dist, found)

    def cause(self, problem: Problem, found: Maximum) -> str:
        family, reason = problem.model.__name__, int(found.reason)
        if int(found.status) not in _OF_THE_SEARCH:
            return super().cause(problem, found)
        if int(found.status) == Status.NOT_CONVERGED:
            return f"The {self.estimator} of {family} was not found"
        if reason == existence.NO_FAILURES:
            return f"There are no failures, so {family} has no {self.estimator}"
        if reason == existence.DEGENERATE:
            return f"One distinct failure time gives too few spacings to fit {family}"
        product = f"The product of spacings of {family}"
        if reason < 0:
            return f"{product} levels off towards an edge of the parameter space"
        limit = existence.open_limits(problem)[reason]
        return f"{product} rises towards its {limit.name} limit as {limit.how}"

    def message(self, problem: Problem, found: Maximum) -> str:
        status = Status(int(found.status))
        if status == Status.OK:  # the product is bounded, and vanishes on an edge of the support
            return status.message
        if status not in _OF_THE_SEARCH:
            return super().message(problem, found)
        return f"{self.cause(problem, found)}. {status.message}"


@kernel("the spacings")
def _spaced(observed: Terms) -> Terms:
    y, failed, leaving = observed.points
    is_failure, running = failed > 0, leaving - failed
    times = jnp.where(is_failure, y, -np.inf)
    before = _latest_before(y - _TIED, times)
    follows = is_failure & (before > -np.inf)
    ends = jnp.min(jnp.where(is_failure, y, np.inf)), jnp.max(times)
    first, last = select(jnp.any(is_failure), ends, (y[0], y[0]))
    at_last = (times == last) * 1.0
    beyond = at_last / jnp.maximum(total(at_last), 1.0)
    points = Points(y, np.zeros(y.size), nan_unless(running >= 0, running + beyond))
    lefts = Lefts(first[None], total(failed * ~follows)[None])
    # Rows without a spacing of their own pad, with an interval that is within any feasible support.
    start = jnp.where(first < last - _TIED, first, last - 1)
    gaps = Intervals(
        jnp.where(follows, before, start), jnp.where(follows, y, last), failed * follows
    )
    if observed.lefts is not None:
        lefts = Lefts(*map(jnp.append, lefts, observed.lefts))
    if observed.intervals is not None:
        gaps = Intervals(*map(jnp.append, gaps, observed.intervals))
    return replace(observed, points=points, lefts=lefts, intervals=gaps)


def _latest_before(y: Array, times: Array) -> Array:
    """For each y, the largest of `times` below it, or minus infinity."""
    if y.size <= _ALL_PAIRS:
        return jnp.max(jnp.where(times[:, None] < y[None, :], times[:, None], -np.inf), axis=0)
    ordered = jnp.sort(jnp.append(times, -np.inf))
    # Bisection, written out so that it runs without XLA.
    place = jnp.zeros(y.size, np.int32)
    for power in reversed(range(y.size.bit_length())):
        ahead = jnp.minimum(place + 2**power, y.size)
        place = jnp.where(ordered[ahead] < y, ahead, place)
    return ordered[place]


@kernel("a log-likelihood")
def _log_likelihood(observed: Terms, dist: Model, found: Maximum) -> Real:
    value = observed.log_likelihood(dist)
    for n, limit in enumerate(found.limit_fits):
        is_this = (found.status == Status.NO_MAXIMUM.value) & (found.reason == n)
        value = jnp.where(is_this, observed.log_likelihood(limit), value)
    return value
