"""What a family must say, and what follows from it."""

import contextlib
import zlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.code import SCALAR, trace
from jaxburr.compiling.identity import overrides
from jaxburr.compiling.traced import require_float64
from jaxburr.compiling.types import Array, Integer, Numbers, Real
from jaxburr.errors import DataError
from jaxburr.model.base import Model, Row, tracked
from jaxburr.numerics import slopes, special
from jaxburr.numerics.arrays import any_lane, select
from jaxburr.numerics.derivatives import implicit_root, slope
from jaxburr.numerics.programs import Tracked, evaluate
from jaxburr.numerics.roots import find_root

# Log-times that stand for 0 and infinity: near the ends of the range of a float.
_EXTREME = 700.0
# Inversion: the error in ln(-ln S) after which one more Newton step is exact, and the most steps.
_SETTLED, _NEWTON_STEPS = 1e-8, 10
# The methods of one number that a family may define.
_HOOKS: tuple[str, ...] = (
    "logsf_y",
    "logcdf_y",
    "logpdf_y",
    "loghazard_y",
    "logcumhazard_y",
    "invert_y",
)
_HOOKS += ("logsf", "sf", "logcdf", "cdf", "logpdf", "pdf", "hazard", "ppf", "isf")
# A logarithm that changes by less than this is level, but for rounding.
_LEVEL = 1e-9
# Beyond this size of a log-time, NaN is taken for overflow.
_FAR_OUT = 5
# The bracketed inversion: a typical log-time, full precision, and a residual that shows a jump.
_ROOT_SCALE, _ROOT_TOLERANCE, _JUMP = 4.0, 1e-15, 1e-3
# The mean's stretched axis, which reaches 600,000 widths either way, and its nodes.
_AXIS_END, _NODES_A_UNIT = 14, 20
# Falls in ln(t S(t)) beyond which a node is dropped, and within which the last one still counts.
_DEAD, _COUNTS = 60.0, 25.0
# A sum is cut short only this far out in log-time, and where ln S is still above the second.
_IN_TAIL, _NO_SURVIVORS = 30, -1e6
# Of an inversion: the log-time, the last residual, and the steps taken.
_Step = tuple[Real, Real, Integer]


class Family(Model):
    """A family of lifetime distributions; an instance is one distribution.

    A subclass declares its parameters and its log-survival, and gets the rest by automatic
    differentiation and root finding:

    >>> class Gompertz(Family):
    ...     eta: float = positive()
    ...     scale: float = positive(unit=1)
    ...     def logsf(self, t):
    ...         return -self.eta * jnp.expm1(t / self.scale)
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "logsf" in vars(cls) and cls.logsf_y is not Family.logsf_y:
            raise DataError(f"{cls.__name__} must derive from jb.Family to define its own logsf")

    def at(self, row: Row) -> "Family":
        """A family is the model that ignores the row."""
        return self

    def exercise(self, inputs: Array) -> object:
        kind, x = type(self), inputs[0]
        found = [super().exercise(inputs)]
        arguments: dict[str, tuple[object, ...]] = dict.fromkeys(_HOOKS, (x,))
        arguments |= {"mean": (), "log_mean_life": ()}
        for name in (name for name in (*arguments, "sample") if overrides(kind, name)):
            # One that cannot be traced is in no kernel, or fails there with advice.
            with contextlib.suppress(Exception):
                given = (jax.random.key(0), (2,)) if name == "sample" else arguments[name]
                found.append((zlib.crc32(name.encode()), jnp.asarray(getattr(self, name)(*given))))
        return found

    # The hooks below take y = ln t, since simulated records overflow a float. A family may
    # override any of them with a closed form.

    def _run_logsf(self, y: Real, slope: Real | None = None) -> Tracked:
        """The user's `logsf` at one log-time."""
        name = type(self).__name__
        if type(self).logsf is Family.logsf:
            raise DataError(f"{name} must define logsf(self, t)")
        args = (jax.tree.map(lambda _: SCALAR, self), SCALAR)
        closed = trace(lambda dist, t: dist.logsf(t), args, f"{name}.logsf")
        inputs = [*tracked(self), Tracked(jnp.exp(y), y, slope)]
        return evaluate(closed.jaxpr, closed.consts, inputs)[0]

    def logsf_y(self, y: Real) -> Real:
        return self._elementwise(lambda dist, v: dist._run_logsf(v).value, y)

    def loghazard_y(self, y: Real) -> Real:
        def one(dist: Family, v: Array) -> Array:
            log_sf = dist._run_logsf(v, slope=0.0)
            if log_sf.slope is None or log_sf.slope is slopes.UNKNOWN:
                return special.log(-slope(dist.logsf_y, v)[1]) - v
            # That derivative has no sign, so a survival above 1 must be refused here.
            return jnp.where(log_sf.value > 0, np.nan, slopes.log_derivative(log_sf) - v)

        return self._elementwise(one, y)

    def logpdf_y(self, y: Real) -> Real:
        return self.loghazard_y(y) + self.logsf_y(y)

    def logcumhazard_y(self, y: Real) -> Real:
        return special.log(-self.logsf_y(y))

    def logcdf_y(self, y: Real) -> Real:
        return special.log_complement(self.logcumhazard_y(y))

    def invert_y(self, cum_hazard: Real) -> Real:
        """The log-time at which -ln S reaches `cum_hazard`."""

        return self._elementwise(_invert, cum_hazard)

    def log_mean_life(self) -> Real:
        if type(self).mean is not Family.mean:
            return jnp.log(self.mean())
        return self._elementwise(lambda dist, _: _integrate_survival(dist), 0.0)

    def _elementwise(self, f: Callable[[Any, Array], Real], x: Real) -> Array:
        leaves, structure = jax.tree.flatten(self)
        arrays = [jnp.asarray(v, dtype=np.float64) for v in (x, *leaves)]
        with jax.numpy_rank_promotion("allow"):
            return jnp.vectorize(lambda v, *p: f(jax.tree.unflatten(structure, p), v))(*arrays)

    def _broadcast(self, x: Numbers) -> tuple["Family", Array]:
        require_float64()
        leaves, structure = jax.tree.flatten(self)
        x, *leaves = jnp.broadcast_arrays(*(jnp.asarray(v, dtype=float) for v in (x, *leaves)))
        return jax.tree.unflatten(structure, leaves), x

    def _at_times(self, name: str, t: Numbers, at_zero: Real, at_infinity: Real) -> Array:
        dist, t = self._broadcast(t)
        inside = getattr(dist, name)(jnp.log(jnp.where((t <= 0) | (t == np.inf), 1.0, t)))
        return jnp.where(t <= 0, at_zero, jnp.where(t == np.inf, at_infinity, inside))

    def _log_hazard_anywhere(self, t: Numbers) -> Array:
        """The log-hazard, with its limits at 0 and infinity read off from its trend."""
        dist, t = self._broadcast(t)
        edge = (t <= 0) | (t == np.inf)
        y = jnp.where(edge, jnp.where(t > 0, _EXTREME, -_EXTREME), jnp.log(jnp.where(edge, 1.0, t)))
        value = dist.loghazard_y(y)
        trend = value - dist.loghazard_y(jnp.where(edge, y / 2, y))
        value = jnp.where(edge & (jnp.abs(trend) > _LEVEL), jnp.sign(trend) * np.inf, value)
        return jnp.where(t < 0, -np.inf, value)

    def _time(self, cum_hazard: Array) -> Array:
        dist, level = self._broadcast(cum_hazard)
        edge = (level == 0) | (level == np.inf)
        y = dist.invert_y(jnp.where(edge, 1.0, jnp.where(level < 0, np.nan, level)))
        return jnp.exp(jnp.where(edge, jnp.where(level == 0, -np.inf, np.inf), y))

    def logsf(self, t: Numbers) -> Array:
        """ln P(T > t)."""
        return self._at_times("logsf_y", t, 0.0, -np.inf)

    def sf(self, t: Numbers) -> Array:
        """P(T > t), the reliability."""
        return jnp.exp(Family.logsf(self, t))

    def logcdf(self, t: Numbers) -> Array:
        """ln P(T <= t)."""
        return self._at_times("logcdf_y", t, -np.inf, 0.0)

    def cdf(self, t: Numbers) -> Array:
        """P(T <= t)."""
        return jnp.exp(self.logcdf(t))

    def logpdf(self, t: Numbers) -> Array:
        """The log-density."""
        log_sf = Family.logsf(self, t)
        return jnp.where(log_sf == -np.inf, log_sf, self._log_hazard_anywhere(t) + log_sf)

    def pdf(self, t: Numbers) -> Array:
        """The density."""
        return jnp.exp(self.logpdf(t))

    def hazard(self, t: Numbers) -> Array:
        """The failure rate, pdf / sf."""
        return jnp.exp(self._log_hazard_anywhere(t))

    def ppf(self, p: Numbers) -> Array:
        """The time by which a fraction p has failed."""
        return self._time(-jnp.log1p(-jnp.asarray(p, dtype=float)))

    def isf(self, p: Numbers) -> Array:
        """The time that a fraction p survives."""
        return self._time(-jnp.log(jnp.asarray(p, dtype=float)))

    def mean(self) -> Array:
        """The mean life; infinity where the tail is too heavy."""
        return jnp.exp(self._broadcast(0.0)[0].log_mean_life())

    def sample(self, key: Array, shape: int | tuple[int, ...] = ()) -> Array:
        """Independent lifetimes, drawn with a JAX random key."""
        shape = (shape,) if isinstance(shape, int) else tuple(shape)
        shape = np.broadcast_shapes(shape, *map(np.shape, jax.tree.leaves(self)))
        return self._time(jax.random.exponential(key, shape))


def _level_gap(y: Array, args: tuple[Family, Array]) -> Real:
    value = args[0].logcumhazard_y(y) - args[1]
    # Far out, overflow makes NaN of what is surely beyond the root.
    return jnp.where(jnp.isnan(value) & (jnp.abs(y) > _FAR_OUT), y * np.inf, value)


def _invert(dist: Family, cum_hazard: Array) -> Real:
    """Newton on the log cumulative hazard, which is nearly straight; else a bracketed search."""
    args = (dist, special.log(cum_hazard))
    fixed = jax.lax.stop_gradient(args)

    def newton(carry: _Step) -> _Step:
        value, rate = slope(lambda v: fixed[0].logcumhazard_y(v) - fixed[1], carry[0])
        return carry[0] - value / rate, value, carry[2] + 1

    def unsettled(carry: _Step) -> Array:
        return any_lane(jnp.abs(carry[1]) > _SETTLED) & (carry[2] < _NEWTON_STEPS)

    def held(carry: _Step) -> _Step:
        y, value, count = newton(carry)
        return *select(jnp.abs(carry[1]) > _SETTLED, (y, value), carry[:2]), count

    # The first step is apart, as it evaluates the family at one point for all levels.
    y, residual, _ = jax.lax.while_loop(unsettled, held, newton((jnp.zeros(()), np.inf, 0)))
    settled = (jnp.abs(residual) <= _SETTLED) & jnp.isfinite(y)

    def bracketed() -> Array:
        root = find_root(_level_gap, fixed, 0.0, _ROOT_SCALE, tolerance=_ROOT_TOLERANCE)
        found = root.found & (jnp.abs(root.residual) < _JUMP)
        return jnp.where(settled, y, jnp.where(found, root.x, np.nan))

    return implicit_root(_level_gap, jax.lax.cond(any_lane(~settled), bracketed, lambda: y), args)


def _integrate_survival(dist: Family) -> Array:
    """ln of the integral of S: the trapezoid rule on a sinh-stretched log-time axis."""
    centre = jax.lax.stop_gradient(dist.invert_y(1.0))
    width = jax.lax.stop_gradient(jnp.minimum(1.0, 1 / slope(dist.logcumhazard_y, centre)[1]))
    tau = np.linspace(-_AXIS_END, _AXIS_END, 2 * _AXIS_END * _NODES_A_UNIT + 1)
    y = centre + width * np.sinh(tau)
    profile = y + jax.lax.stop_gradient(dist.logsf_y(y))
    alive = profile > jnp.nanmax(profile) - _DEAD
    y = jnp.where(alive, y, centre)
    terms = jnp.where(alive, y + dist.logsf_y(y) + np.log(np.cosh(tau) / _NODES_A_UNIT), -np.inf)
    # Where the last node that can be computed still counts, the tail decides: t S(t) that does
    # not fall makes the mean infinite, and otherwise the sum would be cut short.
    last = tau.size - 1 - jnp.argmax(jnp.isfinite(profile)[::-1])
    cut = (profile[last] > jnp.nanmax(profile) - _COUNTS) & (
        profile[last] - y[last] > _NO_SURVIVORS
    )
    cut &= (y[last] > centre + _IN_TAIL) & alive[last]
    heavy = profile[last] >= profile[last - 1] - _LEVEL
    value = jax.nn.logsumexp(terms) + jnp.log(width)
    return jnp.where(cut, jnp.where(heavy, np.inf, np.nan), value)
