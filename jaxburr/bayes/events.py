"""A future observation, as a functional: the chance that it lies beyond a given time."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.methods.base import Method
from jaxburr.compiling.fields import real
from jaxburr.compiling.record import replace, static
from jaxburr.compiling.traced import concrete, is_traced
from jaxburr.compiling.types import Array, Boolean, Real
from jaxburr.errors import DataError, Status
from jaxburr.model import sampling
from jaxburr.model.base import NO_COLUMNS, Distribution, Model
from jaxburr.model.composite.functionals import Rows
from jaxburr.model.data import Data, terms_of
from jaxburr.model.data.columns import listing
from jaxburr.model.functionals import Functional
from jaxburr.model.requests import Answer, Mean
from jaxburr.numerics.arrays import first_failure, flag
from jaxburr.numerics.roots import find_root
from jaxburr.numerics.special import log, log1mexp

MAX_STEPS = 10_000
# A forecast on the log scale: a typical miss of the first guess, and the tolerance in that unit.
_SCALE, _TOLERANCE = 2.0, 1e-11
# A larger residual is a jump, not a crossing.
_JUMP = 1e-4
# Beyond this log-time, doubt is relative to it.
_HUGE_LOG_TIME = 100


class Outlasts(Functional):
    """P(the `steps`-th future event lies beyond log-time y), for one distribution.

    The events are the failures of `units` units that are running at log-time `origin`, or the
    records after `origin`. For lower records, beyond means below. New units may be at `rows`.
    """

    origin: Real
    units: Real
    steps: int = static()
    kind: str = static()
    y: Real = real()
    rows: Rows | None = None

    is_probability = True

    def is_consistent(self) -> Boolean:
        return (self.units >= self.steps) & ~jnp.isnan(self.origin) & ~jnp.isnan(self.y)

    def lifetime(self, model: Model) -> Distribution:
        return model.at(NO_COLUMNS) if self.rows is None else self.rows.of_model(model)

    def log_size(self, model: Model) -> Real:
        dist = self.lifetime(model)
        tail = dist.logcdf_y if self.kind == "lower_records" else dist.logsf_y
        is_new = self.origin == -np.inf
        start = jnp.where(is_new, 0.0, tail(jnp.where(is_new, 0.0, self.origin)))
        exposure = jnp.clip(start - tail(self.y), 1e-300, 1e300)
        is_records = self.kind != "failures"
        none = -exposure * (1.0 if is_records else self.units)
        if self.steps == 1:
            return none
        # Fewer than `steps` events: a Poisson sum for records, a binomial one for failures.
        j = np.arange(1.0, self.steps)
        if is_records:
            terms = j * log(exposure) - np.cumsum(np.log(j)) + none
        else:
            ways = jnp.cumsum(jnp.log((self.units - j + 1) / j))
            terms = ways + j * log1mexp(-exposure) - (self.units - j) * exposure
        return jax.nn.logsumexp(jnp.concatenate([jnp.asarray(none)[None], terms]))

    def away(self, x: Real) -> Array:
        """The log-time at a distance e^x beyond the origin; for lower records, in 1 / t."""
        if self.kind == "lower_records":
            return -jnp.logaddexp(-self.origin, x)
        is_new = self.origin == -np.inf
        return jnp.where(is_new, x, jnp.logaddexp(jnp.where(is_new, 0.0, self.origin), x))


def future_event(data: Data, steps: Any, new_units: Any) -> Outlasts:
    """The event that `Posterior.predict` describes; its `y` is a first guess."""
    for name, value in (("steps", steps), ("new_units", 1 if new_units is None else new_units)):
        if not isinstance(value, int | np.integer) or value < 1:
            raise DataError(f"{name} must be a whole number, 1 or more, got {value!r}")
    if steps > MAX_STEPS:
        raise DataError(f"steps is {steps:,} and the limit is {MAX_STEPS:,}")
    y, failed, survived = terms_of(data).points
    xp: Any = jnp if is_traced(data) else np
    if new_units is None and data.is_records:
        last = xp.min(y) if data.scheme == "lower_records" else xp.max(y)  # padding may follow it
        return Outlasts(last, np.inf, int(steps), data.scheme, last)
    running = xp.maximum(survived - failed, 0.0)
    end = xp.max(xp.where(running > 0, y, -np.inf))
    if new_units is None:
        # Units withdrawn before the last event are no longer on test.
        on_test = end >= xp.max(xp.where(failed > 0, y, -np.inf))
        units = xp.sum(xp.where(y == end, running, 0.0)) * on_test
        origin, units = xp.where(units > 0, end, -np.inf), xp.where(units > 0, units, 1.0)
    else:
        origin, units = -np.inf, float(new_units)
    known = concrete(units)
    if known is not None and known < steps:
        is_new = new_units is not None or concrete(origin) == -np.inf
        have = f"{known:g} new" if is_new else f"the {known:g} running"
        raise DataError(f"cannot predict failure {steps} of {have} units: give new_units >= steps")
    return Outlasts(origin, units, int(steps), "failures", xp.max(y))


def event_for(
    model: type[Model], data: Data, steps: Any, new_units: Any, row: Mapping[str, Any] | None
) -> Outlasts:
    """As `future_event`. At a row, which a model that reads columns needs, the units are new."""
    if row is None:
        if names := model.column_names():
            raise DataError(
                f"the model's lifetimes depend on {listing(names)}: say where the new units are, "
                f"as in predict(row={{{names[0]!r}: ...}})"
            )
        return future_event(data, steps, new_units)
    rows = Rows.of(model, row)
    if np.prod(rows.shape) != 1:
        raise DataError("a prediction is at one row: give one value for each column")
    event = future_event(data, steps, 1 if new_units is None else new_units)
    return replace(event, rows=rows)


def draw_future(key: Array, event: Outlasts, truth: Model) -> Array:
    """The log-time of the event, given the data. The cumulative hazard has no memory."""
    dist, lower, is_new = (
        event.lifetime(truth),
        event.kind == "lower_records",
        event.origin == -np.inf,
    )
    tail = dist.logcdf_y if lower else dist.logsf_y
    start = jnp.where(is_new, 0.0, -tail(jnp.where(is_new, 0.0, event.origin)))
    rates = event.units - np.arange(event.steps) if event.kind == "failures" else 1.0
    level = start + jnp.sum(sampling.exponentials(key, event.steps) / rates)
    return sampling.record_log_times(dist, level, lower)


def forecast(state: Method, event: Outlasts, p: Real) -> Answer:
    """The p-quantile of the event's log-time, by solving for its predictive probability."""
    is_lower = event.kind == "lower_records"
    log_beyond = jnp.log(p) if is_lower else jnp.log1p(-p)

    def gap(x: Array, args: Any) -> tuple[Array, Array]:
        state, event, log_beyond = args
        chance = state.answer(replace(event, y=event.away(x)), Mean())
        # An expansion fails where the chance is far too small, which is beyond the root.
        hazard = -jnp.log(
            jnp.where(chance.status == 0, jnp.clip(chance.value, 1e-300, 1 - 1e-16), 1e-300)
        )
        relative = chance.error / chance.value if state.is_sampled else chance.doubt
        return jnp.log(hazard / -log_beyond), relative / hazard

    guess = (-event.y if is_lower else event.y) - 1.0
    root = find_root(
        gap, (state, event, log_beyond), guess, _SCALE, tolerance=_TOLERANCE, has_extra=True
    )
    value, gain = jax.jvp(event.away, (root.x,), (jnp.ones(()),))
    error = lax.stop_gradient((root.extra + jnp.abs(root.residual)) / root.slope * jnp.abs(gain))
    # A jump instead of a crossing means that the chance could not be computed around the root.
    failure = Status.APPROXIMATION_FAILED if state.is_approximation else Status.NOT_CONVERGED
    status = first_failure(flag(~root.found | (jnp.abs(root.residual) > _JUMP), failure))
    # Far beyond the range of a float, only the relative error of the log-time can be small.
    doubt = error / jnp.maximum(1.0, jnp.abs(lax.stop_gradient(value)) / _HUGE_LOG_TIME)
    if state.is_sampled:
        # The error in the chance, over the standard deviation of whether one draw is beyond.
        chance = root.extra * -log_beyond * jnp.exp(log_beyond)
        doubt = chance / jnp.sqrt(p * (1 - p))
    if state.is_approximation:
        error, doubt = np.nan, jnp.where(root.extra == np.inf, np.inf, 0.0)
    return state.judged(value, error, doubt, status)
