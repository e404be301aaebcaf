"""A family, its data and its prior, as one function of the free parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxburr.families.base import Family
from jaxburr.functionals import check_parameter_names
from jaxburr.joint_prior import JointPrior
from jaxburr.likelihood import PowerSums, Terms
from jaxburr.numerics.arrays import Array, Vector
from jaxburr.numerics.constraints import Constraint
from jaxburr.numerics.record import Record, all_valid, checked, static
from jaxburr.numerics.status import DataError


class Model(Record):
    """Points `u` are unconstrained coordinates of the parameters in `free`.

    `prior_power` raises the prior's density of u to a power, for sensitivity analysis. `sums`
    caches the sums over the data for points that differ in the power parameter only.
    """

    terms: Terms
    fixed: dict[str, Array]
    family: type[Family] = static()
    prior: JointPrior | None = None
    prior_power: Array = None
    sums: PowerSums | None = None

    @property
    def free(self) -> tuple[str, ...]:
        """The power parameter comes last, where a grid needs no new pass over the data for it."""
        names = [name for name in self.family._constraints if name not in self.fixed]
        return tuple(sorted(names, key=lambda name: name == self.family.power_parameter))

    def ranges(self) -> list[Constraint]:
        own = [self.family._constraints[name] for name in self.free]
        if self.prior is None:
            return own
        return [c.intersect(self.prior.support(n)) for n, c in zip(self.free, own, strict=True)]

    def _valid(self) -> Array:
        ok = all_valid((self.terms, self.prior))
        for name, value in self.fixed.items():
            ok = ok & self.family._constraints[name].holds(value)
        return ok

    def dist_at(self, parameters: Vector) -> Family:
        return self.family._unchecked(**self.fixed, **dict(zip(self.free, parameters, strict=True)))

    def parameters(self, u: Vector) -> Vector:
        return tuple(c.from_real(x) for c, x in zip(self.ranges(), u, strict=True))

    def dist(self, u: Vector) -> Family:
        return self.dist_at(self.parameters(u))

    def log_jacobian(self, u: Vector) -> Array:
        return sum(c.log_jacobian(x) for c, x in zip(self.ranges(), u, strict=True))

    def log_prior(self, dist: Family) -> Array:
        value = 0.0 if self.prior is None else self.prior.log_density(dist)
        if self.prior_power is None:
            return value
        pairs = zip(self.free, self.ranges(), strict=True)
        jacobian = sum(c.log_jacobian(c.to_real(getattr(dist, name))) for name, c in pairs)
        return self.prior_power * (value + jacobian) - jacobian

    def log_joint(self, dist: Family) -> Array:
        return self.terms.log_likelihood(dist, self.sums) + self.log_prior(dist)


def log_height(u: Vector, model: Model) -> Array:
    """The log-likelihood, plus the log-prior as a density of the family's own parameters."""
    return model.log_joint(model.dist(u))


def log_density(u: Vector, model: Model) -> Array:
    """The unnormalised log-posterior as a density of u."""
    return log_height(u, model) + model.log_jacobian(u)


def hoist(u: Vector, model: Model) -> Model:
    """The model for points that differ from u in the last coordinate only."""
    family = model.family
    if model.free[-1] != family.power_parameter or family.power_of != "sf":
        return model
    return model._replace(sums=model.terms.power_sums(model.dist(u)))


def check_family(family: Any) -> type[Family]:
    if isinstance(family, Family):
        raise DataError(f"give the family, {type(family).__name__}, and not a distribution")
    if not (isinstance(family, type) and issubclass(family, Family) and family._constraints):
        raise DataError(f"expected a family with parameters, such as jb.Burr12, got {family!r}")
    return family


def check_fixed(family: type[Family], fixed: Any) -> dict[str, Array]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise DataError(f'fixed must be a dict such as {{"c": 2.0}}, got {fixed!r}')
    check_parameter_names(fixed, family)
    if len(fixed) == len(family._constraints):
        raise DataError(f"every parameter of {family.__name__} is fixed: leave one to estimate")
    values = {n: checked(x, family._constraints[n], f"fixed {n}") for n, x in fixed.items()}
    for name, value in values.items():
        if np.ndim(value):
            raise DataError(f"fixed {name} must be one number: use jax.vmap for a grid")
    return values
