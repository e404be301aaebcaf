"""The one likelihood that serves every observation scheme."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.record import Record, replace
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array, Real
from jaxburr.model.base import NO_COLUMNS, Model, Row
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

# The key in a row for the failure mode: an index into `Model.modes`, or -1 for any.
MODE = "@mode"

T = TypeVar("T")


class Lifetime(Protocol):
    """As much of a `Distribution` as a likelihood uses, on vectors of log-times."""

    def logsf_y(self, y: Array) -> Real: ...
    def logcdf_y(self, y: Array) -> Real: ...
    def loghazard_y(self, y: Array) -> Real: ...
    def logcumhazard_y(self, y: Array) -> Real: ...


_At = Callable[[Row], Lifetime]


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
    `columns` has, for each of the three parts, the rows that a model reads.
    """

    points: Points
    lefts: Lefts | None = None
    intervals: Intervals | None = None
    columns: tuple[Row | None, ...] | None = None

    @property
    def parts(self) -> tuple[Points, Lefts | None, Intervals | None]:
        return self.points, self.lefts, self.intervals

    def is_consistent(self) -> Array:
        return jnp.isfinite(sum(special.total(leaf.ravel()) for leaf in jax.tree.leaves(self)))

    def padded(self) -> "Terms":
        """The same terms at a standard size, so that similar samples share a compilation."""
        least = _LEAST_POINTS, _LEAST_BOUNDS, _LEAST_BOUNDS
        pairs = zip(self.parts, least, strict=True)
        return self._at_sizes([part and _padded_size(part[0].shape[0], n) for part, n in pairs])

    def lengthened(self, size: int) -> "Terms":
        """With `size` points, and as many of any other kind of row that had one a point."""
        own = self.points.y.size
        return self._at_sizes(
            [p and (size if p[0].size == own <= size else p[0].size) for p in self.parts]
        )

    def _at_sizes(self, sizes: Sequence[Any]) -> "Terms":
        points, lefts, intervals = (
            p and _pad_to(p, n) for p, n in zip(self.parts, sizes, strict=True)
        )
        rows = self.columns and tuple(map(_pad_rows, self.columns, sizes))
        return Terms(cast(Points, points), lefts, intervals, rows)

    def rows(self) -> int:
        return sum(part[0].size for part in (self.points, self.lefts, self.intervals) if part)

    def sum_of_used(self, f: Callable[["Terms"], T]) -> T:
        """`f(self)` for an `f` that adds up over rows, skipping blocks of padding at the end.

        It has no reverse-mode derivative.
        """
        size = self.points.y.size
        if (
            self.columns
            or self.rows() > size
            or size % _SKIPPED
            or not 4 * _SKIPPED < size <= ROWS_AT_ONCE
        ):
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
        of_survival = model.power_of == "sf"
        if model.power_parameter is None or (sums is None and not of_survival):
            return self._of_points(model.at) + self._bounded(model.at)
        sums = self.power_sums(model) if sums is None else sums
        k = getattr(model, model.power_parameter)
        value = sums.constant + sums.events * jnp.log(k) - sums.exposure * k
        return value + self._bounded(model.at) if of_survival else value

    def log_likelihood_of(self, dist: Lifetime) -> Real:
        """ln L if every unit has this distribution."""
        bare = replace(self, columns=None)
        return bare._of_points(lambda _: dist) + bare._bounded(lambda _: dist)

    def _sum(self, kind: int, at: _At, values: Callable[..., Any], add: Callable[..., T]) -> T:
        """Over one of the parts: `add(part, values(distribution, *times))`, block by block."""
        part, rows = self.parts[kind], self.columns and self.columns[kind]
        times = 2 if isinstance(part, Intervals) else 1
        if not rows:
            dist = at(NO_COLUMNS)
            return cast(T, _sum(lambda p, _: add(p, values(dist, *p[:times])), part, None))

        def of_row(row: Row, *y: Array) -> Any:
            dist: Any = at(row)
            return values(dist.by_mode(row[MODE]) if MODE in row else dist, *y)

        return cast(T, _sum(lambda p, r: add(p, jax.vmap(of_row)(r, *p[:times])), part, rows))

    def _of_points(self, at: _At) -> Real:
        return self._sum(
            0,
            at,
            lambda dist, y: (dist.loghazard_y(y), dist.logsf_y(y)),
            lambda p, x: special.total(_weighted(p.hazard, x[0]) + _weighted(p.survival, x[1])),
        )

    def _of_lefts(self, at: _At) -> Real:
        return self._sum(1, at, lambda dist, y: dist.logcdf_y(y), lambda p, x: _total(p.weight, x))

    def _bounded(self, at: _At) -> Real:
        """The terms of failures that are known only to lie within bounds."""
        value: Real = 0.0
        if self.lefts is not None:
            value += self._of_lefts(at)
        if self.intervals is not None:
            value += self._sum(2, at, log_between, lambda p, x: _total(p.weight, x))
        return value

    def power_sums(self, model: Model) -> PowerSums:
        """Sufficient statistics for the power parameter, at the other parameters of `model`.

        For a power of the survival they hold all the points. For a power of the CDF they hold
        the failures and the left-censored units.
        """
        unit = replace(model, **{str(model.power_parameter): 1.0}).at
        events = special.total(self.points.hazard)
        if model.power_of == "sf":
            constant, exposure = self._sum(
                0,
                unit,
                lambda dist, y: (dist.loghazard_y(y), dist.logsf_y(y)),
                lambda p, x: (_total(p.hazard, x[0]), -special.total(x[1], p.survival)),
            )
            return PowerSums(constant, events, exposure)
        density, log_cdf = self._sum(
            0,
            unit,
            lambda dist, y: (dist.logpdf_y(y), dist.logcdf_y(y)),
            lambda p, x: (_total(p.hazard, x[0]), _total(p.hazard, x[1])),
        )
        exposure = -log_cdf
        if self.lefts is not None:
            exposure -= self._of_lefts(unit)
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
            self.columns,
        )

    def only(self, is_kept: Callable[[Row], Array]) -> "Terms":
        """The terms of some rows, without columns. The others pad, at the time of one of those."""

        def kept(part: Any, rows: Row | None) -> Any:
            if part is None or rows is None:
                return None
            keep, times = is_kept(rows), 2 if isinstance(part, Intervals) else 1
            first = jnp.argmax(keep)
            fillers = [jnp.asarray(x)[first] if i < times else 0.0 for i, x in enumerate(part)]
            return type(part)(*map(jnp.where, [keep] * len(part), part, fillers))

        assert self.columns is not None
        return Terms(*map(kept, self.parts, self.columns))

    def events(self) -> tuple[Array, Array]:
        """A representative log-time and a count for everything that is known to have failed."""
        parts = [(self.points.y, self.points.hazard)]
        if self.lefts is not None:
            parts.append((self.lefts.y, jnp.maximum(self.lefts.weight, 0.0)))
        if self.intervals is not None:
            lower, upper, weight = self.intervals
            parts.append(((lower + upper) / 2, jnp.maximum(weight, 0.0)))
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
    if hasattr(dist, "log_between_y"):
        return cast(Real, dist.log_between_y(lower, upper))
    start, end = dist.logcumhazard_y(lower), dist.logcumhazard_y(upper)
    return special.log_complement(end + special.log1mexp(start - end)) - jnp.exp(start)


def _weighted(weight: Array, values: Real) -> Array:
    return jnp.where(weight == 0, 0.0, weight * values)


def _total(weight: Array, values: Real) -> Array:
    return special.total(jnp.where(weight == 0, 0.0, values), weight)


def _sum(f: Callable[[Any, Any], Any], part: Any, rows: Row | None) -> Any:
    size = part[0].shape[0]
    if size <= ROWS_AT_ONCE:
        return f(part, rows)
    size = -(-size // ROWS_AT_ONCE) * ROWS_AT_ONCE
    whole = _pad_to(part, size), _pad_rows(rows, size)
    blocks = jax.tree.map(lambda x: jnp.reshape(x, (-1, ROWS_AT_ONCE, *x.shape[1:])), whole)
    shapes = jax.eval_shape(f, *jax.tree.map(lambda x: x[0], blocks))
    zeros = jax.tree.map(lambda s: jnp.zeros(s.shape), shapes)

    def add(carry: T, block: Any) -> tuple[T, None]:
        return jax.tree.map(jnp.add, carry, jax.checkpoint(f)(*block)), None

    return lax.scan(add, zeros, blocks)[0]


def _padded_size(size: int, smallest: int) -> int:
    step = max(smallest, 1 << (size - 1).bit_length())
    if size > _LONG:
        step //= 16
    return -(-size // step) * step


def _pad_rows(rows: Row | None, size: Any) -> Row | None:
    """With copies of the first."""

    def padded(x: Array) -> Array:
        xp: Any = jnp if is_traced(x) else np
        return x if len(x) == size else xp.concatenate([x, xp.repeat(x[:1], size - len(x), 0)])

    return cast(Row | None, jax.tree.map(padded, rows))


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
