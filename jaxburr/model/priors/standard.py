"""What a prior must say, and the built-in priors."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.fields import Constraint, bounded, positive, real
from jaxburr.compiling.record import Record, declare_ranges, ranges_of, static, unchecked
from jaxburr.compiling.traced import concrete
from jaxburr.compiling.types import Array, Boolean, Real
from jaxburr.errors import DataError
from jaxburr.numerics import normal
from jaxburr.numerics.links import log_jacobian, to_real

# A cut prior is drawn by rejection, which gives up after this many draws.
_MOST_DRAWS = 100_000


class Prior(Record):
    """The base of the priors. A subclass declares its hyperparameters and its log-density.

    >>> class HalfCauchy(Prior):
    ...     scale: float = positive()
    ...     def log_density(self, x):
    ...         return jnp.log(2 / (jnp.pi * self.scale)) - jnp.log1p((x / self.scale) ** 2)

    In a dict, `x` is that parameter's value. Given on its own, `x` is the distribution.
    """

    # Declaring it proper saves a test of the posterior; an improper one has no evidence.
    is_known_proper: ClassVar[bool] = False
    is_known_improper: ClassVar[bool] = False
    # What it is a prior of, if that is settled: any one parameter, or these together.
    is_univariate: ClassVar[bool] = False
    joint_parameters: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        ranges = {
            f.name: ranges_of(cls).get(f.name, Constraint())
            for f in dataclasses.fields(cls)
            if not f.metadata.get("static")
        }
        declare_ranges(cls, ranges)

    @property
    def depends_on(self) -> tuple[str, ...]:
        """Other parameters that `conditional_prior` reads, of a prior for one parameter."""
        return ()

    def log_density(self, x: Any) -> Real:
        """The log-density, normalised if the evidence is wanted."""
        raise DataError(f"{type(self).__name__} must define log_density(self, x)")

    def sample(self, key: Array) -> Any:
        """One draw (a dict of parameters for a joint prior), for studies that draw their truth."""
        raise DataError(
            f"cannot draw from {self!r}: it is improper or defines no sample(self, key)"
        )

    def support_range(self) -> Constraint:
        """Where a prior of one parameter has mass. Searches and grids stay within it."""
        return Constraint()

    def log_density_within(self, x: Real, constraint: Constraint) -> Real:
        """The log-density for a parameter with this range, renormalised if it is cut."""
        return self.log_density(x)

    def sample_within(self, key: Array, constraint: Constraint) -> Real:
        return self.sample(key)

    def conditional_prior(self, name: str, others: Mapping[str, Real]) -> "Prior | None":
        """Of a joint prior: that of one parameter when the others are fixed, if it is known."""
        return None

    def gamma_kernel(self) -> tuple[Real, Real] | None:
        """Shape and rate, if the density is proportional to a gamma density."""
        return None


class _Standard(Prior):
    is_known_proper = True
    is_univariate = True

    def support_range(self) -> Constraint:
        return Constraint(0.0)

    def _log_above(self, x: Real) -> Real:
        raise NotImplementedError

    def _is_cut(self, constraint: Constraint) -> bool:
        whole = constraint.is_positive and self.support_range().is_positive
        return constraint.lower is not None and not whole

    def log_density_within(self, x: Real, constraint: Constraint) -> Real:
        if constraint.lower is None or not self._is_cut(constraint):
            return self.log_density(x)
        log_mass = self._log_above(constraint.lower)
        if constraint.upper is not None:
            log_mass += jnp.log(-jnp.expm1(self._log_above(constraint.upper) - log_mass))
        return self.log_density(x) - log_mass

    def sample_within(self, key: Array, constraint: Constraint) -> Real:
        if not self._is_cut(constraint):
            return self.sample(key)
        draw = lambda n: self.sample(jax.random.fold_in(key, n))
        outside = lambda c: ~constraint.holds(c[0]) & (c[1] < _MOST_DRAWS)
        return lax.while_loop(outside, lambda c: (draw(c[1]), c[1] + 1), (draw(0), 1))[0]


class Gamma(_Standard):
    """Density proportional to x^(shape - 1) exp(-rate x)."""

    shape: Real = positive()
    rate: Real = positive()

    def log_density(self, x: Real) -> Real:
        return _log_gamma(x, self.shape, self.rate)

    def sample(self, key: Array) -> Real:
        return jax.random.gamma(key, self.shape) / self.rate

    def _log_above(self, x: Real) -> Real:
        return jnp.log(lax.igammac(self.shape, self.rate * x)) if x > 0 else 0.0

    def gamma_kernel(self) -> tuple[Real, Real]:
        return self.shape, self.rate


class Exponential(_Standard):
    """Density rate exp(-rate x)."""

    rate: Real = positive()

    def log_density(self, x: Real) -> Real:
        return jnp.log(self.rate) - self.rate * x

    def sample(self, key: Array) -> Real:
        return jax.random.exponential(key) / self.rate

    def _log_above(self, x: Real) -> Real:
        return -self.rate * max(x, 0.0)

    def gamma_kernel(self) -> tuple[Real, Real]:
        return 1.0, self.rate


class LogNormal(_Standard):
    """ln x is normal with mean mu and standard deviation sigma."""

    mu: Real = real()
    sigma: Real = positive()

    def log_density(self, x: Real) -> Real:
        log_x = jnp.log(x)
        return normal.log_pdf((log_x - self.mu) / self.sigma) - jnp.log(self.sigma) - log_x

    def sample(self, key: Array) -> Real:
        return jnp.exp(self.mu + self.sigma * jax.random.normal(key))

    def _log_above(self, x: Real) -> Real:
        return normal.log_sf((np.log(x) - self.mu) / self.sigma) if x > 0 else 0.0


class Normal(_Standard):
    """Mean mu and standard deviation sigma."""

    mu: Real = real()
    sigma: Real = positive()

    def log_density(self, x: Real) -> Real:
        return normal.log_pdf((x - self.mu) / self.sigma) - jnp.log(self.sigma)

    def sample(self, key: Array) -> Real:
        return self.mu + self.sigma * jax.random.normal(key)

    def support_range(self) -> Constraint:
        return Constraint()

    def _log_above(self, x: Real) -> Real:
        return normal.log_sf((x - self.mu) / self.sigma)


class Uniform(_Standard):
    """Flat between lower and upper."""

    lower: Real = real()
    upper: Real = real()

    def __post_init__(self) -> None:
        super().__post_init__()
        lower, upper = concrete(self.lower), concrete(self.upper)
        if lower is not None and upper is not None and np.any(lower >= upper):
            raise DataError(f"lower of Uniform must be below upper, got {lower} and {upper}")

    def is_consistent(self) -> Boolean:
        return self.lower < self.upper

    def log_density(self, x: Real) -> Real:
        inside = (x >= self.lower) & (x <= self.upper)
        return jnp.where(inside, -jnp.log(self.upper - self.lower), -np.inf)

    def sample(self, key: Array) -> Real:
        return self.sample_within(key, Constraint())

    def support_range(self) -> Constraint:
        return Constraint(self.lower, self.upper)

    def log_density_within(self, x: Real, constraint: Constraint) -> Real:
        shared = constraint.intersect(self.support_range())
        assert shared.lower is not None and shared.upper is not None
        return jnp.zeros_like(x) - jnp.log(shared.upper - shared.lower)

    def sample_within(self, key: Array, constraint: Constraint) -> Real:
        shared = constraint.intersect(self.support_range())
        assert shared.lower is not None and shared.upper is not None
        return shared.lower + (shared.upper - shared.lower) * jax.random.uniform(key)


class Jeffreys(Prior):
    """The improper 1/x for a positive parameter, and flat for one of any sign.

    In general it is flat in the unconstrained coordinate. It is Jeffreys' rule for a scale, a rate
    or a power taken alone, and not the joint Jeffreys prior of several parameters.
    """

    is_known_improper = True
    is_univariate = True

    def log_density(self, x: Real) -> Real:
        return -jnp.log(x)

    def log_density_within(self, x: Real, constraint: Constraint) -> Real:
        return jnp.zeros_like(x) - log_jacobian(constraint, to_real(constraint, x))

    def gamma_kernel(self) -> tuple[Real, Real]:
        return 0.0, 0.0


class AlHussainiJaheen(Prior):
    """c ~ Gamma(shape delta, scale beta) and k | c ~ Gamma(shape alpha + 1, rate c / gamma).

    The joint prior of Al-Hussaini and Jaheen (1992) for the two Burr XII shapes. With one of them
    fixed, the other has its conditional distribution. For a family with more parameters, put it
    in a dict under the key "c,k".
    """

    alpha: Real = bounded(-1)
    delta: Real = positive()
    gamma: Real = positive()
    beta: Real = positive()

    is_known_proper = True
    joint_parameters = ("c", "k")

    def log_density(self, x: Any) -> Real:
        log_rate = jnp.log(x.c) - jnp.log(self.gamma)
        of_k = _log_gamma(x.k, self.alpha + 1, x.c / self.gamma, log_rate)
        return _log_gamma(x.c, self.delta, 1 / self.beta) + of_k

    def sample(self, key: Array) -> dict[str, Real]:
        first, second = jax.random.split(key)
        c = jax.random.gamma(first, self.delta) * self.beta
        return {"c": c, "k": jax.random.gamma(second, self.alpha + 1) * self.gamma / c}

    def conditional_prior(self, name: str, others: Mapping[str, Real]) -> Prior:
        if name == "k":
            return unchecked(Gamma, shape=self.alpha + 1, rate=others["c"] / self.gamma)
        rate = 1 / self.beta + others["k"] / self.gamma
        return unchecked(Gamma, shape=self.delta + self.alpha + 1, rate=rate)


class Combination(Prior):
    """A parameter, plus the others in `weights` times those weights, is Normal(mu, sigma).

    Those named in `logged` enter by their logarithms. It is the default prior of a coefficient,
    and goes in a dict under that coefficient's name.
    """

    mu: Real = real()
    sigma: Real = positive()
    weights: dict[str, Real] = dataclasses.field(default_factory=dict)
    logged: tuple[str, ...] = static(default=())

    is_known_proper = True

    @property
    def depends_on(self) -> tuple[str, ...]:
        return tuple(self.weights)

    def conditional_prior(self, name: str, others: Mapping[str, Real]) -> Prior:
        terms = [jnp.log(others[x]) if x in self.logged else others[x] for x in self.weights]
        stacked = jnp.stack(jnp.broadcast_arrays(*terms), axis=-1)
        mu = self.mu - stacked @ jnp.stack(list(self.weights.values()))
        return unchecked(LogNormal if name in self.logged else Normal, mu=mu, sigma=self.sigma)

    def __repr__(self) -> str:
        kept = repr(unchecked(Normal, mu=self.mu, sigma=self.sigma))
        return f"{kept} at the means of the other columns"


declare_ranges(Combination, {name: ranges_of(Combination)[name] for name in ("mu", "sigma")})


def _log_gamma(x: Real, shape: Real, rate: Real, log_rate: Real | None = None) -> Real:
    log_rate = jnp.log(rate) if log_rate is None else log_rate
    return shape * log_rate - lax.lgamma(shape) + (shape - 1) * jnp.log(x) - rate * x
