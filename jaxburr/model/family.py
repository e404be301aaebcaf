"""What a family must say, and what follows from it."""

import contextlib
import zlib
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.identity import is_ours, overrides
from jaxburr.compiling.traced import is_traced, require_float64
from jaxburr.compiling.types import Array, Numbers, Real
from jaxburr.errors import DataError
from jaxburr.model.base import Ends, Model, Row
from jaxburr.model.derived import formulas, inversion, mean, support
from jaxburr.model.derived.formulas import Formulas, elementwise
from jaxburr.numerics import special
from jaxburr.numerics.derivatives import slope

# Log-times that stand for 0 and infinity: near the ends of the range of a float.
_EXTREME = 700.0
# The methods of one number that a family may define.
_HOOKS: tuple[str, ...] = ("logsf_y", "logcdf_y", "logpdf_y", "loghazard_y", "logcumhazard_y")
_HOOKS += ("invert_y", "total_probability_y")
_HOOKS += ("logsf", "sf", "logcdf", "cdf", "logpdf", "pdf", "hazard", "ppf", "isf")
# A logarithm that changes by less than this is level, but for rounding.
_LEVEL = 1e-9


class Family(Model):
    """A family of lifetime distributions; an instance is one distribution.

    A subclass declares its parameters and any of `logsf`, `logcdf` and `logpdf`, with `support`
    if that is not all positive times. The rest is derived:

    >>> class Power(Family):
    ...     b: float = positive()
    ...     def support(self):
    ...         return 0.0, 1.0
    ...     def logcdf(self, t):
    ...         return self.b * jnp.log(t)
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "logsf" in vars(cls) and cls.logsf_y is not Family.logsf_y:
            raise DataError(f"{cls.__name__} must derive from jb.Family to define its own logsf")

    def at(self, row: Row) -> "Family":
        """A family is the model that ignores the row."""
        return self

    @classmethod
    def column_names(cls, available: Sequence[str] = ()) -> tuple[str, ...]:
        return ()

    def exercise(self, inputs: Array) -> object:
        kind, x = type(self), inputs[0]
        found = [super().exercise(inputs)]
        arguments: dict[str, tuple[object, ...]] = dict.fromkeys(_HOOKS, (x,))
        arguments |= {"mean": (), "log_mean_life": (), "support": ()}
        for name in (name for name in (*arguments, "sample") if overrides(kind, name)):
            # One that cannot be traced is in no kernel, or fails there with advice.
            with contextlib.suppress(Exception), formulas.running(kind, name):
                given = (jax.random.key(0), (2,)) if name == "sample" else arguments[name]
                found.append((zlib.crc32(name.encode()), jnp.asarray(getattr(self, name)(*given))))
        return found

    def support(self) -> tuple[Real, Real]:
        """The earliest and the latest possible lifetime. They may depend on the parameters.

        Unless it is defined, it is read from the formula, and else is (0, infinity).
        """
        if not (own := self.own_formulas()):
            return 0.0, np.inf
        ends = support.Inferred.of(own)
        lower = elementwise(lambda dist, _: ends.end(dist, 0), self, 0.0) if ends.lower else 0.0
        upper = elementwise(lambda dist, _: ends.end(dist, 1), self, 0.0) if ends.upper else np.inf
        return lower, upper

    def support_ends(self) -> Ends:
        return support.checked_ends(self.support, type(self).__name__)

    @classmethod
    def may_have_ends(cls) -> bool:
        return cls.support is not Family.support or cls.own_formulas() is not None

    @classmethod
    def own_formulas(cls) -> Formulas | None:
        """Those of `logsf`, `logcdf` and `logpdf` that it defines."""
        return Formulas.of(cls, Family)

    # The hooks below take y = ln t, since simulated records overflow a float. A family may
    # override any of them with a closed form, which must then hold outside the support too.

    def logsf_y(self, y: Real) -> Real:
        if not (own := self.own_formulas()):
            raise DataError(
                f"{type(self).__name__} must define logsf(self, t), logcdf(self, t) or "
                "logpdf(self, t)"
            )
        return formulas.within(own.log_survival, self, y, 0.0, -np.inf)

    def loghazard_y(self, y: Real) -> Real:
        if own := self.own_formulas():
            return formulas.within(own.log_hazard, self, y, -np.inf, np.inf)
        return elementwise(lambda dist, v: special.log(-slope(dist.logsf_y, v)[1]) - v, self, y)

    def logpdf_y(self, y: Real) -> Real:
        if own := self.own_formulas():
            return formulas.within(own.log_density, self, y, -np.inf, -np.inf)
        return self.loghazard_y(y) + self.logsf_y(y)

    def logcumhazard_y(self, y: Real) -> Real:
        if own := self.own_formulas():
            return formulas.within(own.log_cum_hazard, self, y, -np.inf, np.inf)
        return special.log(-self.logsf_y(y))

    def logcdf_y(self, y: Real) -> Real:
        if (own := self.own_formulas()) and "logcdf" in own.names:
            return formulas.within(own.log_cdf, self, y, -np.inf, 0.0)
        return special.log_complement(self.logcumhazard_y(y))

    def total_probability_y(self, y: Real) -> Real:
        """S + F, each by a formula or an integral of its own: 1, if the family is right."""
        if own := self.own_formulas():
            return formulas.within(own.total_probability, self, y, np.nan, np.nan)
        return jnp.exp(self.logsf_y(y)) + jnp.exp(self.logcdf_y(y))

    def invert_y(self, cum_hazard: Real) -> Real:
        """The log-time at which -ln S reaches `cum_hazard`; infinity if it never does."""
        return elementwise(inversion.invert, self, cum_hazard)

    def log_mean_life(self) -> Real:
        if type(self).mean is not Family.mean:
            return jnp.log(self.mean())
        return elementwise(lambda dist, _: mean.log_mean(dist), self, 0.0)

    def _broadcast(self, x: Numbers) -> tuple["Family", Array]:
        require_float64()
        leaves, structure = jax.tree.flatten(self)
        x, *leaves = jnp.broadcast_arrays(*(jnp.asarray(v, dtype=float) for v in (x, *leaves)))
        return jax.tree.unflatten(structure, leaves), x

    def _at_times(self, name: str, t: Numbers, at_zero: Real, at_infinity: Real) -> Array:
        dist, t = self._broadcast(t)
        inside = getattr(dist, name)(jnp.log(jnp.where((t <= 0) | (t == np.inf), 1.0, t)))
        return jnp.where(t <= 0, at_zero, jnp.where(t == np.inf, at_infinity, inside))

    def _log_never(self, t: Numbers) -> Real:
        """ln S at infinity, if that may be among the times. No built-in family has any left."""
        if is_ours(type(self)) or not (is_traced(t) or np.isinf(np.asarray(t, float)).any()):
            return -np.inf
        return elementwise(lambda dist, _: inversion.log_never(dist), self, 0.0)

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
        return jnp.where(edge, jnp.where(level == 0, *dist.support()), jnp.exp(y))

    def logsf(self, t: Numbers) -> Array:
        """ln P(T > t)."""
        return self._at_times("logsf_y", t, 0.0, self._log_never(t))

    def sf(self, t: Numbers) -> Array:
        """P(T > t), the reliability."""
        return jnp.exp(Family.logsf(self, t))

    def logcdf(self, t: Numbers) -> Array:
        """ln P(T <= t)."""
        never = self._log_never(t)
        ever = 0.0 if isinstance(never, float) else special.log1mexp(never)
        return self._at_times("logcdf_y", t, -np.inf, ever)

    def cdf(self, t: Numbers) -> Array:
        """P(T <= t)."""
        return jnp.exp(Family.logcdf(self, t))

    def logpdf(self, t: Numbers) -> Array:
        """The log-density."""
        log_sf = self._at_times("logsf_y", t, 0.0, -np.inf)
        return jnp.where(log_sf == -np.inf, log_sf, self._log_hazard_anywhere(t) + log_sf)

    def pdf(self, t: Numbers) -> Array:
        """The density."""
        return jnp.exp(Family.logpdf(self, t))

    def hazard(self, t: Numbers) -> Array:
        """The failure rate, pdf / sf."""
        return jnp.exp(self._log_hazard_anywhere(t))

    def ppf(self, p: Numbers) -> Array:
        """The time by which a fraction p has failed; infinity if so many never do."""
        return self._time(-jnp.log1p(-jnp.asarray(p, dtype=float)))

    def isf(self, p: Numbers) -> Array:
        """The time that a fraction p survives."""
        return self._time(-jnp.log(jnp.asarray(p, dtype=float)))

    def mean(self) -> Array:
        """The mean life; infinity where the tail is too heavy, or some units never fail."""
        return jnp.exp(self._broadcast(0.0)[0].log_mean_life())

    def sample(self, key: Array, shape: int | tuple[int, ...] = ()) -> Array:
        """Independent lifetimes, drawn with a JAX random key."""
        shape = (shape,) if isinstance(shape, int) else tuple(shape)
        shape = np.broadcast_shapes(shape, *map(np.shape, jax.tree.leaves(self)))
        return self._time(jax.random.exponential(key, shape))
