"""The one likelihood that serves every observation scheme."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.record import Record, replace
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array, Real
from jaxburr.model.base import NO_COLUMNS, Model
from jaxburr.numerics import special
from jaxburr.numerics.arrays import any_lane, zero_like

# Longer sums run block by block, so that memory does not grow as rows times quadrature nodes.
ROWS_AT_ONCE = 256
# Beyond this, padding to a power of two would waste more time than a new compilation takes.
_LONG = 2**18
# The smallest padded sizes. Most published samples fit in them, and so share their kernels.
_LEAST_POINTS, _LEAST_BOUNDS = 64, 16
# Padding is skipped in blocks of this many rows.
_SKIPPED = 16

T = TypeVar("T")


class Lifetime(Protocol):
    """As much of a `Distribution` as a likelihood uses, on vectors of log-times."""

    def logsf_y(self, y: Array) -> Real: ...
    def logcdf_y(self, y: Array) -> Real: ...
    def loghazard_y(self, y: Array) -> Real: ...
    def logcumhazard_y(self, y: Array) -> Real: ...


class Points(NamedTuple):
    """Log-times, with their weights on the log-hazard and on the log-survival."""

    y: Array
    hazard: Array
    survival: Array


class Lefts(NamedTuple):
    """Log-times, with their weights on the log-CDF."""

    y: Array
    weight: Array


class Intervals(NamedTuple):
    """Log-times, with their weights on ln(S(lower) - S(upper))."""

    lower: Array
    upper: Array
    weight: Array


class PowerSums(NamedTuple):
    """The part of a log-likelihood that is `constant + events ln k - exposure k`."""

    constant: Real
    events: Real
    exposure: Real


class Terms(Record):
    """A log-likelihood as weighted sums, without combinatorial constants.

    Weight 0 pads. A negative weight conditions: on survival to entry, or on a lower record.
    """

    points: Points
    lefts: Lefts | None = None
    intervals: Intervals | None = None

    @property
    def parts(self) -> tuple[Points, Lefts | None, Intervals | None]:
        return self.points, self.lefts, self.intervals

    def is_consistent(self) -> Array:
        return jnp.isfinite(sum(special.total(leaf) for leaf in jax.tree.leaves(self)))

    def padded(self) -> "Terms":
        """The same terms at a standard size, so that similar samples share a compilation."""
        return Terms(
            _pad(self.points, _LEAST_POINTS),
            _pad(self.lefts, _LEAST_BOUNDS),
            _pad(self.intervals, _LEAST_BOUNDS),
        )

    def lengthened(self, size: int) -> "Terms":
        """With `size` points, and as many of any other kind of row that had one a point."""
        own = self.points.y.size
        longer = lambda p: _pad_to(p, size) if p and p[0].size == own <= size else p
        return Terms(longer(self.points), longer(self.lefts), longer(self.intervals))

    def rows(self) -> int:
        return sum(part[0].size for part in (self.points, self.lefts, self.intervals) if part)

    def sum_of_used(self, f: Callable[["Terms"], T]) -> T:
        """`f(self)` for an `f` that adds up over rows, skipping blocks of padding at the end.

        It has no reverse-mode derivative.
        """
        size = self.points.y.size
        if self.rows() > size or size % _SKIPPED or not 4 * _SKIPPED < size <= ROWS_AT_ONCE:
            return f(self)
        has_weight = (self.points.hazard != 0) | (self.points.survival != 0)
        last = jnp.max(jnp.where(has_weight, np.arange(size), 0))

        @jax.jit
        def block(start: Array) -> T:
            cut = lambda x: lax.dynamic_slice_in_dim(
                x, start, _SKIPPED, allow_negative_indices=False
            )
            return f(Terms(jax.tree.map(cut, self.points)))

        add = lambda c: (c[0] + _SKIPPED, jax.tree.map(jnp.add, c[1], block(c[0])))
        zero = zero_like(self.points.y[0])
        first = np.int32(0), jax.tree.map(lambda _: zero, block.eval_shape(np.int32(0)))
        return lax.while_loop(lambda c: any_lane(c[0] <= last), add, first)[1]

    def log_likelihood(self, model: Model, sums: PowerSums | None = None) -> Real:
        """ln L at a model's instance. `sums` may be given where the survival is a power, and
        where `is_gamma_kernel` holds.
        """
        dist, of_survival = model.at(NO_COLUMNS), model.power_of == "sf"
        if model.power_parameter is None or (sums is None and not of_survival):
            return self.log_likelihood_of(dist)
        sums = self.power_sums(model) if sums is None else sums
        k = getattr(model, model.power_parameter)
        value = sums.constant + sums.events * jnp.log(k) - sums.exposure * k
        return value + self._bounded(dist) if of_survival else value

    def log_likelihood_of(self, dist: Lifetime) -> Real:
        """ln L if every unit has this distribution."""

        def of_points(p: Points) -> Array:
            hazards = _weighted(p.hazard, dist.loghazard_y(p.y))
            return special.total(hazards + _weighted(p.survival, dist.logsf_y(p.y)))

        return _sum(of_points, self.points) + self._bounded(dist)

    def _bounded(self, dist: Lifetime) -> Real:
        """The terms of failures that are known only to lie within bounds."""
        value: Real = 0.0
        if self.lefts is not None:
            value += _sum(lambda p: _total(p.weight, dist.logcdf_y(p.y)), self.lefts)
        if self.intervals is not None:
            value += _sum(
                lambda p: _total(p.weight, log_between(dist, p.lower, p.upper)), self.intervals
            )
        return value

    def power_sums(self, model: Model) -> PowerSums:
        """Sufficient statistics for the power parameter, at the other parameters of `model`.

        For a power of the survival they hold all the points. For a power of the CDF they hold
        the failures and the left-censored units.
        """
        unit = replace(model, **{str(model.power_parameter): 1.0}).at(NO_COLUMNS)
        events = special.total(self.points.hazard)
        if model.power_of == "sf":
            constant, exposure = _sum(
                lambda p: (
                    _total(p.hazard, unit.loghazard_y(p.y)),
                    -special.total(unit.logsf_y(p.y), p.survival),
                ),
                self.points,
            )
            return PowerSums(constant, events, exposure)
        density, log_cdf = _sum(
            lambda p: (_total(p.hazard, unit.logpdf_y(p.y)), _total(p.hazard, unit.logcdf_y(p.y))),
            self.points,
        )
        exposure = -log_cdf
        if self.lefts is not None:
            exposure -= _sum(lambda p: _total(p.weight, unit.logcdf_y(p.y)), self.lefts)
        return PowerSums(density - log_cdf, events, exposure)

    def is_gamma_kernel(self, model: type[Model]) -> bool:
        """Whether `power_sums` is known to hold the whole likelihood."""
        if model.power_parameter is None or self.intervals is not None:
            return False
        if model.power_of == "sf":
            return self.lefts is None
        weights = (self.points.hazard, self.points.survival)
        return not is_traced(weights) and bool(np.array_equal(*weights))

    def reweighted(self, f: Callable[[Array], Array]) -> "Terms":
        """The same times with `f` applied to every array of weights."""
        points, lefts, intervals = self.points, self.lefts, self.intervals
        return Terms(
            Points(points.y, f(points.hazard), f(points.survival)),
            lefts and replace(lefts, weight=f(lefts.weight)),
            intervals and replace(intervals, weight=f(intervals.weight)),
        )

    def events(self) -> tuple[Array, Array]:
        """A representative log-time and a count for everything that is known to have failed."""
        parts = [(self.points.y, self.points.hazard)]
        if self.lefts is not None:
            parts.append((self.lefts.y, jnp.maximum(self.lefts.weight, 0.0)))
        if self.intervals is not None:
            parts.append(((self.intervals.lower + self.intervals.upper) / 2, self.intervals.weight))
        times, counts = zip(*parts, strict=True)
        return jnp.concatenate(times), jnp.concatenate(counts)

    def first_failed(self) -> Array:
        """The earliest log-time by which some unit is known to have failed."""
        parts = [(self.points.y, self.points.hazard), self.lefts, self.intervals]
        return jnp.min(
            jnp.concatenate([jnp.where(p[-1] > 0, p[-2], np.inf) for p in parts if p is not None])
        )

    def last_alive(self) -> Array:
        """The latest log-time up to which some unit is known to have survived."""
        parts = [self.points, self.intervals]
        return jnp.max(
            jnp.concatenate([jnp.where(p[-1] > 0, p[0], -np.inf) for p in parts if p is not None])
        )

    def is_tied(self) -> Array:
        """Whether every observation is consistent with all lifetimes being one and the same."""
        return self.last_alive() <= self.first_failed()


def log_between(dist: Lifetime, lower: Array, upper: Array) -> Real:
    """ln P(lower < ln T <= upper), through cumulative hazards so that neither tail is lost."""
    start, end = dist.logcumhazard_y(lower), dist.logcumhazard_y(upper)
    return special.log_complement(end + special.log1mexp(start - end)) - jnp.exp(start)


def _weighted(weight: Array, values: Real) -> Array:
    return jnp.where(weight == 0, 0.0, weight * values)


def _total(weight: Array, values: Real) -> Array:
    return special.total(jnp.where(weight == 0, 0.0, values), weight)


def _sum(f: Callable[[Any], Any], rows: Any) -> Any:
    size = rows[0].shape[0]
    if size <= ROWS_AT_ONCE:
        return f(rows)
    rows = _pad_to(rows, -(-size // ROWS_AT_ONCE) * ROWS_AT_ONCE)
    blocks = jax.tree.map(lambda x: jnp.reshape(x, (-1, ROWS_AT_ONCE)), rows)
    shapes = jax.eval_shape(f, jax.tree.map(lambda x: x[0], blocks))
    zeros = jax.tree.map(lambda s: jnp.zeros(s.shape), shapes)

    def add(carry: T, block: Any) -> tuple[T, None]:
        return jax.tree.map(jnp.add, carry, jax.checkpoint(f)(block)), None

    return lax.scan(add, zeros, blocks)[0]


def _pad(rows: Any, smallest: int) -> Any:
    if rows is None:
        return None
    size = rows[0].shape[0]
    step = max(smallest, 1 << (size - 1).bit_length())
    if size > _LONG:
        step //= 16
    return _pad_to(rows, -(-size // step) * step)


def _pad_to(rows: Any, size: int) -> Any:
    extra = size - rows[0].shape[0]
    if extra == 0:
        return rows
    times = 2 if isinstance(rows, Intervals) else 1
    columns = []
    for i, column in enumerate(rows):
        xp: Any = jnp if is_traced(column) else np
        filler = xp.repeat(column[:1], extra) if i < times else np.zeros(extra)
        columns.append(xp.concatenate([column, filler]))
    return type(rows)(*columns)
