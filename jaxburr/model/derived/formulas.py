"""A distribution's functions of one log-time, from whichever formulas its family gives."""

import contextlib
import contextvars
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core

from jaxburr.compiling.code import SCALAR, Code, trace
from jaxburr.compiling.record import ranges_of, unchecked
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import DataError
from jaxburr.model.base import Model, tracked
from jaxburr.model.derived.axis import Axis
from jaxburr.numerics import incomplete, special
from jaxburr.numerics.derivatives import slope
from jaxburr.numerics.formulas import terms
from jaxburr.numerics.formulas.evaluation import evaluate
from jaxburr.numerics.formulas.terms import Slope, Term
from jaxburr.numerics.quadrature.tail import log_tail_integral

T = TypeVar("T")

# In order of preference as the source of the rest.
_NAMES = ("logsf", "logcdf", "logpdf")
# A log-survival may be this far above 0 by rounding.
_ROUNDING = 1e-12
# For the tail of a density of unknown form.
_NODES = 64
# A tail whose logarithm falls this fast is exponential to 7 digits, and too short for nodes.
_STEEP = 1e7
# A logarithm whose exponential is 0.
_NOTHING = -1e3
# Findings are kept for this many formulas.
_MOST_KEPT = 256
_kept: dict[Hashable, Any] = {}

# A formula that calls the derived functions must not be the source of them.
_running: contextvars.ContextVar[frozenset[tuple[type, str]]] = contextvars.ContextVar(
    "running", default=frozenset()
)


@contextlib.contextmanager
def running(kind: type, name: str) -> Iterator[None]:
    token = _running.set(_running.get() | {(kind, name)})
    try:
        yield
    finally:
        _running.reset(token)


def remembered(closed: core.ClosedJaxpr, facts: Hashable, find: Callable[[], T], otherwise: T) -> T:
    """What `find` says of this code. Code that closes over a traced value cannot be tried."""
    code = Code(closed.jaxpr, closed.consts)
    if is_traced(code.opaque):
        return otherwise
    if (code, facts) not in _kept:
        found = find()
        if len(_kept) >= _MOST_KEPT:
            _kept.clear()
        _kept[code, facts] = found
        return found
    return _kept.get((code, facts), otherwise)


def elementwise(f: Callable[[Any, Array], Real], dist: Model, x: Real) -> Array:
    """A function of single numbers, for arrays of parameters and of x."""
    leaves, structure = jax.tree.flatten(dist)
    arrays = [jnp.asarray(v, dtype=np.float64) for v in (x, *leaves)]
    with jax.numpy_rank_promotion("allow"):
        return jnp.vectorize(lambda v, *p: f(jax.tree.unflatten(structure, p), v))(*arrays)


def within(
    f: Callable[[Model, Axis, Array], Real], dist: Model, y: Real, below: float, above: float
) -> Array:
    """`f` inside the support, and those values outside it, where `f` is never called."""

    def one(dist: Model, y: Array) -> Real:
        axis = Axis.of(dist.support_ends())
        if axis.is_whole:
            return f(dist, axis, y)
        early, late = axis.is_below(y), axis.is_above(y)
        inside = f(dist, axis, jnp.where(early | late, lax.stop_gradient(axis.inner_point()), y))
        return jnp.where(early, below, jnp.where(late, above, inside))

    return elementwise(one, dist, y)


def run(closed: core.ClosedJaxpr, dist: Model, y: Real) -> Term:
    """A traced formula at one log-time, with its slope in that."""
    time = terms.exp(Term(lambda: y, lambda: Slope(lambda: 0.0)))
    return evaluate(closed.jaxpr, closed.consts, [*(x.term() for x in tracked(dist)), time])[0]


class Formulas(NamedTuple):
    """Those that a family defines. The methods take single numbers, inside the support."""

    family: type[Model]
    names: tuple[str, ...]

    @classmethod
    def of(cls, family: type[Model], base: type[Model]) -> "Formulas | None":
        own = (name for name in _NAMES if getattr(family, name) is not getattr(base, name))
        names = tuple(name for name in own if (family, name) not in _running.get())
        return cls(family, names) if names else None

    def traced(self, name: str) -> core.ClosedJaxpr:
        """As a function of the parameters and then the time."""
        abstract = unchecked(self.family, **dict.fromkeys(ranges_of(self.family), SCALAR))
        label = f"{self.family.__name__}.{name}"
        with running(self.family, name):
            closed = trace(lambda dist, t: getattr(dist, name)(t), (abstract, SCALAR), label)
        if shape := closed.out_avals[0].shape:
            raise DataError(f"{label} must give one number for one time, not the shape {shape}")
        return closed

    def log_survival(self, dist: Model, axis: Axis, y: Array) -> Real:
        if self.names[0] == "logpdf":
            return self._integrals().split(dist, axis, y).upper
        return self._survival(dist, y).value

    def log_cdf(self, dist: Model, axis: Axis, y: Array) -> Real:
        return self._run("logcdf", dist, y).value

    def log_density(self, dist: Model, axis: Axis, y: Array) -> Real:
        if "logpdf" in self.names:
            return self._run("logpdf", dist, y).value
        if "logcdf" in self.names[:1]:
            source, sign = (lambda v: self._run("logcdf", dist, v)), 1
        else:
            source, sign = (lambda v: self._survival(dist, v)), -1
        log_tail = source(y)
        value = _log_slope(log_tail, source, y, sign) - y + log_tail.value
        return jnp.where(log_tail.value == -np.inf, -np.inf, value)

    def log_hazard(self, dist: Model, axis: Axis, y: Array) -> Real:
        if self.names[0] == "logpdf":
            return self._integrals().split(dist, axis, y).upper_rate - axis.log_speed(
                axis.coordinate(y)
            )
        log_sf = self._survival(dist, y)
        if "logpdf" in self.names:
            value = self._run("logpdf", dist, y).value - log_sf.value
        else:
            value = _log_slope(log_sf, lambda v: self._survival(dist, v), y, -1) - y
        return value if log_sf.sign < 0 else jnp.where(log_sf.value > _ROUNDING, np.nan, value)

    def log_cum_hazard(self, dist: Model, axis: Axis, y: Array) -> Real:
        if self.names[0] == "logpdf":
            found = self._integrals().split(dist, axis, y)
            return special.log_minus_log(found.upper, found.lower)
        log_sf = self._survival(dist, y)
        if log_sf.sign < 0:
            return log_sf.size.value
        if "logcdf" in self.names:
            return special.log_minus_log(log_sf.value, self.log_cdf(dist, axis, y))
        return special.log(-log_sf.value)

    def total_probability(self, dist: Model, axis: Axis, y: Array) -> Real:
        if self.names[0] == "logpdf":
            return self._integrals().total(dist, axis, y)
        if "logcdf" in self.names[1:]:
            return jnp.exp(self._survival(dist, y).value) + jnp.exp(self.log_cdf(dist, axis, y))
        return jnp.ones(())

    def _run(self, name: str, dist: Model, y: Real) -> Term:
        return run(self.traced(name), dist, y)

    def _survival(self, dist: Model, y: Real) -> Term:
        own = self._run(self.names[0], dist, y)
        return own if self.names[0] == "logsf" else terms.log(terms.complement(own))

    def _integrals(self) -> "_Integrals":
        """One object for one formula, so that JAX traces its loops once."""
        closed = self.traced("logpdf")
        fresh = _Integrals(closed)
        return remembered(closed, cast(Hashable, self.family), lambda: fresh, fresh)


class _Integrals:
    """Of a log-density, over the coordinate of its support."""

    def __init__(self, closed: core.ClosedJaxpr) -> None:
        self._closed = closed
        self._height = jax.jit(self._log_density)
        self.split = jax.jit(self._split)

    def total(self, dist: Model, axis: Axis, y: Array) -> Array:
        z = axis.coordinate(y)
        one = lambda side: self._log_ratio(dist, axis, z, side, np.float64(0.0))
        return jnp.sum(jnp.exp(self._height(dist, axis, z) + jax.vmap(one)(np.array([-1.0, 1.0]))))

    def _log_density(self, dist: Model, axis: Axis, z: Real) -> Array:
        y = axis.log_time(z)
        # Rounding puts the last nodes on an end, where the formula may be infinite.
        inside = ~axis.is_above(y) & (True if axis.lower is None else y > axis.lower)
        safe = y if axis.is_whole else jnp.where(inside, y, lax.stop_gradient(axis.inner_point()))
        value = run(self._closed, dist, safe).value + axis.log_speed(z)
        return jnp.where(inside & ~jnp.isnan(value), value, -np.inf)

    def _split(self, dist: Model, axis: Axis, y: Array) -> incomplete.Split:
        """The density is integrated downhill, which is away from its peak."""
        z = axis.coordinate(y)
        height, rise = slope(lambda v: self._height(dist, axis, v), z)
        is_upper = jnp.where(jnp.isnan(rise) | (height == -np.inf), z > 0, rise < 0)
        is_steep = ~(jnp.abs(rise) < _STEEP) | (height == -np.inf)
        ratio = self._log_ratio(dist, axis, z, jnp.where(is_upper, 1.0, -1.0), rise)
        steep = -jnp.log(jnp.where(jnp.abs(rise) > 1, jnp.abs(rise), 1.0))
        return incomplete.split(is_upper, height, jnp.where(is_steep, steep, ratio))

    def _log_ratio(self, dist: Model, axis: Axis, z: Real, side: Array, rise: Real) -> Array:
        """ln of the mass on one side of z, over the density there."""

        def fall(s: Array, args: tuple[Model, Axis, Real, Array]) -> Array:
            dist, axis, z, height = args
            value = self._height(dist, axis, z + side * s) - height
            return jnp.where(value > _NOTHING, value, _NOTHING)

        unit = jnp.asarray(1 / (1 + jnp.abs(rise)))
        return log_tail_integral(fall, (dist, axis, z, self._height(dist, axis, z)), unit, _NODES)


def _log_slope(term: Term, f: Callable[[Array], Term], y: Array, sign: int) -> Real:
    """ln(sign f'(y)), which is NaN where f goes the wrong way. `term` is f(y)."""
    known = term.slope() if term.slope else None
    if known is None:
        return special.log(sign * slope(lambda v: f(v).value + 0.0 * v, y)[1])
    direction: Real = float(sign * known.sign)
    if not known.factors:
        return known.log() if direction > 0 else known.log() + np.nan * y
    for factor in known.factors:
        direction = direction * jnp.sign(factor.value)
    return jnp.where(direction < 0, np.nan, known.log())
