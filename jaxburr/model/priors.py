"""What a prior must say, and the built-in priors."""

import dataclasses
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.fields import Constraint, bounded, positive, real
from jaxburr.compiling.record import Record, declare_ranges, ranges_of
from jaxburr.compiling.traced import concrete
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError
from jaxburr.model.data import as_data, terms_of
from jaxburr.model.families.base import Family
from jaxburr.numerics import normal
from jaxburr.numerics.links import log_jacobian, to_real


class Prior(Record):
    """The base of the priors. A subclass declares its hyperparameters and its log-density.

    >>> class HalfCauchy(Prior):
    ...     scale: float = positive()
    ...     def log_density(self, x):
    ...         return jnp.log(2 / (jnp.pi * self.scale)) - jnp.log1p((x / self.scale) ** 2)

    In a dict, `x` is that parameter's value. Given on its own, `x` is the distribution.
    """

    _known_proper: ClassVar[bool] = False
    _on_one_parameter: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        ranges = {
            f.name: ranges_of(cls).get(f.name, Constraint())
            for f in dataclasses.fields(cls)
            if not f.metadata.get("static")
        }
        declare_ranges(cls, ranges)

    def log_density(self, x: Any) -> Array:
        """The log-density, normalised if the evidence is wanted."""
        raise DataError(f"{type(self).__name__} must define log_density(self, x)")

    def sample(self, key: Array) -> Any:
        """One draw (a dict of parameters for a joint prior), for studies that draw their truth."""
        raise DataError(
            f"cannot draw from {self!r}: it is improper or defines no sample(self, key)"
        )

    def _support(self) -> Constraint:
        return Constraint()

    def _log_density_in(self, x: Array, constraint: Constraint) -> Array:
        return self.log_density(x)

    def _sample_in(self, key: Array, constraint: Constraint) -> Array:
        return self.sample(key)

    def _gamma_kernel(self) -> tuple[Array, Array] | None:
        """Shape and rate, if the density is proportional to a gamma density."""
        return None


class _Standard(Prior):
    _known_proper = True
    _on_one_parameter = True

    def _support(self) -> Constraint:
        return Constraint(0.0)

    def _log_above(self, x: Array) -> Array:
        raise NotImplementedError

    def _is_cut(self, constraint: Constraint) -> bool:
        whole = constraint.is_positive and self._support().is_positive
        return constraint.lower is not None and not whole

    def _log_density_in(self, x: Array, constraint: Constraint) -> Array:
        if not self._is_cut(constraint):
            return self.log_density(x)
        log_mass = self._log_above(constraint.lower)
        if constraint.upper is not None:
            log_mass += jnp.log(-jnp.expm1(self._log_above(constraint.upper) - log_mass))
        return self.log_density(x) - log_mass

    def _sample_in(self, key: Array, constraint: Constraint) -> Array:
        if not self._is_cut(constraint):
            return self.sample(key)
        draw = lambda n: self.sample(jax.random.fold_in(key, n))
        outside = lambda c: ~constraint.holds(c[0]) & (c[1] < 100_000)
        return lax.while_loop(outside, lambda c: (draw(c[1]), c[1] + 1), (draw(0), 1))[0]


class Gamma(_Standard):
    """Density proportional to x^(shape - 1) exp(-rate x)."""

    shape: Array = positive()
    rate: Array = positive()

    def log_density(self, x: Array) -> Array:
        return _log_gamma(x, self.shape, self.rate)

    def sample(self, key: Array) -> Array:
        return jax.random.gamma(key, self.shape) / self.rate

    def _log_above(self, x: Array) -> Array:
        return jnp.log(lax.igammac(self.shape, self.rate * x)) if x > 0 else 0.0

    def _gamma_kernel(self) -> tuple[Array, Array]:
        return self.shape, self.rate


class Exponential(_Standard):
    """Density rate exp(-rate x)."""

    rate: Array = positive()

    def log_density(self, x: Array) -> Array:
        return jnp.log(self.rate) - self.rate * x

    def sample(self, key: Array) -> Array:
        return jax.random.exponential(key) / self.rate

    def _log_above(self, x: Array) -> Array:
        return -self.rate * max(x, 0.0)

    def _gamma_kernel(self) -> tuple[Array, Array]:
        return 1.0, self.rate


class LogNormal(_Standard):
    """ln x is normal with mean mu and standard deviation sigma."""

    mu: Array = real()
    sigma: Array = positive()

    def log_density(self, x: Array) -> Array:
        log_x = jnp.log(x)
        return normal.log_pdf((log_x - self.mu) / self.sigma) - jnp.log(self.sigma) - log_x

    def sample(self, key: Array) -> Array:
        return jnp.exp(self.mu + self.sigma * jax.random.normal(key))

    def _log_above(self, x: Array) -> Array:
        return normal.log_sf((np.log(x) - self.mu) / self.sigma) if x > 0 else 0.0


class Normal(_Standard):
    """Mean mu and standard deviation sigma."""

    mu: Array = real()
    sigma: Array = positive()

    def log_density(self, x: Array) -> Array:
        return normal.log_pdf((x - self.mu) / self.sigma) - jnp.log(self.sigma)

    def sample(self, key: Array) -> Array:
        return self.mu + self.sigma * jax.random.normal(key)

    def _support(self) -> Constraint:
        return Constraint()

    def _log_above(self, x: Array) -> Array:
        return normal.log_sf((x - self.mu) / self.sigma)


class Uniform(_Standard):
    """Flat between lower and upper."""

    lower: Array = real()
    upper: Array = real()

    def __post_init__(self) -> None:
        super().__post_init__()
        lower, upper = concrete(self.lower), concrete(self.upper)
        if lower is not None and upper is not None and np.any(lower >= upper):
            raise DataError(f"lower of Uniform must be below upper, got {lower} and {upper}")

    def is_consistent(self) -> Array:
        return self.lower < self.upper

    def log_density(self, x: Array) -> Array:
        inside = (x >= self.lower) & (x <= self.upper)
        return jnp.where(inside, -jnp.log(self.upper - self.lower), -np.inf)

    def sample(self, key: Array) -> Array:
        return self._sample_in(key, Constraint())

    def _support(self) -> Constraint:
        return Constraint(self.lower, self.upper)

    def _log_density_in(self, x: Array, constraint: Constraint) -> Array:
        shared = constraint.intersect(self._support())
        return jnp.zeros_like(x) - jnp.log(shared.upper - shared.lower)

    def _sample_in(self, key: Array, constraint: Constraint) -> Array:
        shared = constraint.intersect(self._support())
        return shared.lower + (shared.upper - shared.lower) * jax.random.uniform(key)


class Jeffreys(Prior):
    """The improper 1/x for a positive parameter, and flat for one of any sign.

    In general it is flat in the unconstrained coordinate. It is Jeffreys' rule for a scale, a rate
    or a power taken alone, and not the joint Jeffreys prior of several parameters.
    """

    _on_one_parameter = True

    def log_density(self, x: Array) -> Array:
        return -jnp.log(x)

    def _log_density_in(self, x: Array, constraint: Constraint) -> Array:
        return jnp.zeros_like(x) - log_jacobian(constraint, to_real(constraint, x))

    def _gamma_kernel(self) -> tuple[Array, Array]:
        return 0.0, 0.0


class AlHussainiJaheen(Prior):
    """c ~ Gamma(shape delta, scale beta) and k | c ~ Gamma(shape alpha + 1, rate c / gamma).

    The joint prior of Al-Hussaini and Jaheen (1992) for the two Burr XII shapes. With one of them
    fixed, the other has its conditional distribution. For a family with more parameters, put it
    in a dict under the key "c,k".
    """

    alpha: Array = bounded(-1)
    delta: Array = positive()
    gamma: Array = positive()
    beta: Array = positive()

    _known_proper = True

    def log_density(self, x: Any) -> Array:
        return _log_gamma(x.c, self.delta, 1 / self.beta) + self._log_given("k", x)

    def sample(self, key: Array) -> dict[str, Array]:
        first, second = jax.random.split(key)
        c = jax.random.gamma(first, self.delta) * self.beta
        return {"c": c, "k": jax.random.gamma(second, self.alpha + 1) * self.gamma / c}

    def _conditional(self, name: str, other: Array) -> tuple[Array, Array]:
        """Gamma shape and rate of one parameter given the other."""
        if name == "k":
            return self.alpha + 1, other / self.gamma
        return self.delta + self.alpha + 1, 1 / self.beta + other / self.gamma

    def _log_given(self, name: str, dist: Any) -> Array:
        if name == "c":
            return _log_gamma(dist.c, *self._conditional("c", dist.k))
        shape, rate = self._conditional("k", dist.c)
        return _log_gamma(dist.k, shape, rate, jnp.log(dist.c) - jnp.log(self.gamma))


def default(family: type[Family], data: Any, fixed: Any = None) -> dict[str, Prior]:
    """The proper, weakly informative prior that is used when none is given.

    A shape is LogNormal(0, 1.5): between 1/19 and 19 with probability 0.95. The logarithm of a
    scale is normal with standard deviation 4, a factor of 2,500 either way, around the mean of
    the observed log-times; so results follow a change of unit. A bounded parameter is uniform.
    """
    terms = terms_of(as_data(data))
    groups = [(terms.points.y, terms.points.survival * (terms.points.survival > 0))]
    if terms.lefts is not None:
        groups.append((terms.lefts.y, terms.lefts.weight * (terms.lefts.weight > 0)))
    if terms.intervals is not None:
        lower, upper, weight = terms.intervals
        groups.append(((lower + upper) / 2, weight))
    centre = sum((y * w).sum() for y, w in groups) / sum(w.sum() for _, w in groups)

    def for_one(name: str, c: Constraint) -> Prior:
        if c.is_positive:
            return LogNormal(c.unit * centre, 4.0 * abs(c.unit)) if c.unit else LogNormal(0.0, 1.5)
        if c.upper is not None:
            return Uniform(c.lower, c.upper)
        if c.unit:
            return Normal(centre, 4.0)
        raise DataError(f"{family.__name__}.{name} has no default prior, as its size is unknown")

    free = [(name, c) for name, c in ranges_of(family).items() if name not in (fixed or {})]
    return {name: for_one(name, c) for name, c in free}


def _log_gamma(x: Array, shape: Array, rate: Array, log_rate: Array = None) -> Array:
    log_rate = jnp.log(rate) if log_rate is None else log_rate
    return shape * log_rate - lax.lgamma(shape) + (shape - 1) * jnp.log(x) - rate * x
