"""A model, its data and its prior, as one function of the free parameters."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.record import (
    Record,
    checked,
    ranges_of,
    replace,
    static,
    unchecked,
)
from jaxburr.compiling.types import Boolean, Real, Vector
from jaxburr.errors import DataError
from jaxburr.model.base import Model, check_parameter_names
from jaxburr.model.data import Data, terms_of
from jaxburr.model.derived.edges import Edge, Link, edges_of
from jaxburr.model.derived.screening import screen
from jaxburr.model.joint_prior import JointPrior
from jaxburr.model.likelihood import PowerSums, Terms
from jaxburr.numerics.links import from_real, log_jacobian, to_real

M = TypeVar("M", bound=Model)


class Problem(Record):
    """Points `u` are unconstrained coordinates of the parameters in `free`.

    Where the support moves, they also keep the data within it: convert by the methods here, and
    not by `ranges` alone.

    `prior_power` raises the prior's density of u to a power, for sensitivity analysis. `sums`
    caches the sums over the data for points that differ in the power parameter only.
    """

    terms: Terms
    fixed: dict[str, Real]
    model: type[Model] = static()
    prior: JointPrior | None = None
    prior_power: Real | None = None
    sums: PowerSums | None = None

    @property
    def free(self) -> tuple[str, ...]:
        """The power parameter comes last, where a grid needs no new pass over the data for it."""
        names = [name for name in ranges_of(self.model) if name not in self.fixed]
        return tuple(sorted(names, key=lambda name: name == self.model.power_parameter))

    @property
    def hoists(self) -> bool:
        """Whether `sums` can stand for the points, as the last coordinate moves."""
        return self.free[-1] == self.model.power_parameter and self.model.power_of == "sf"

    def work(self, lines: float = 1, nodes: float = 1) -> float:
        """Evaluations of the family, for lines of nodes that differ in the last coordinate."""
        points, others = self.terms.points.y.size, self.terms.rows() - self.terms.points.y.size
        return lines * ((points + nodes if self.hoists else points * nodes) + others * nodes)

    def ranges(self) -> list[Constraint]:
        own = [ranges_of(self.model)[name] for name in self.free]
        if self.prior is None:
            return own
        return [c.intersect(self.prior.support(n)) for n, c in zip(self.free, own, strict=True)]

    def is_consistent(self) -> Boolean:
        ok: Boolean = True
        for name, value in self.fixed.items():
            ok = ok & ranges_of(self.model)[name].holds(value)
        return ok

    def dist_at(self, parameters: Vector) -> Model:
        return unchecked(self.model, **self.fixed, **dict(zip(self.free, parameters, strict=True)))

    def parameters(self, u: Vector) -> Vector:
        return self._unfolded(u)[0]

    def coordinates(self, parameters: Vector) -> Vector:
        """The inverse of `parameters`; NaN for one that is out of its range."""
        ranges = dict(zip(self.free, self.ranges(), strict=True))
        values = dict(zip(self.free, parameters, strict=True))
        cut = {edge.name: self._link(edge, ranges[edge.name], values) for edge in self.edges()}
        return tuple(
            cut[name].coordinate(x) if name in cut else to_real(ranges[name], x)
            for name, x in values.items()
        )

    def edges(self) -> tuple[Edge, ...]:
        """The ends of the support that bound a free parameter."""
        return edges_of(self.model, self.free)

    def links(self, u: Vector) -> dict[str, Link]:
        """For each edge, the range that the data leave its parameter, given the others."""
        return self._unfolded(u)[1] if self.model.may_have_ends() else {}

    def _unfolded(self, u: Vector) -> tuple[Vector, dict[str, Link]]:
        ranges, cut = dict(zip(self.free, self.ranges(), strict=True)), {}
        values = {name: from_real(ranges[name], x) for name, x in zip(self.free, u, strict=True)}
        for edge in self.edges():
            cut[edge.name] = self._link(edge, ranges[edge.name], values)
            values[edge.name] = cut[edge.name].value(u[self.free.index(edge.name)])
        return tuple(values.values()), cut

    def _link(self, edge: Edge, plain: Constraint, free: Mapping[str, Real]) -> Link:
        values = {**self.fixed, **free}
        return edge.link(plain, {name: values[name] for name in ranges_of(self.model)}, self.terms)

    def dist(self, u: Vector) -> Model:
        return self.dist_at(self.parameters(u))

    def log_jacobian(self, u: Vector) -> Real:
        return sum(self.log_jacobians(u))

    def log_jacobians(self, u: Vector) -> Vector:
        """The diagonal of a matrix that is triangular, in some order of the parameters."""
        cut = self.links(u)
        return tuple(
            cut[name].log_jacobian(x) if name in cut else log_jacobian(c, x)
            for name, c, x in zip(self.free, self.ranges(), u, strict=True)
        )

    def log_prior(self, dist: Model) -> Real:
        value = 0.0 if self.prior is None else self.prior.log_density(dist)
        if self.prior_power is None:
            return value
        pairs = zip(self.free, self.ranges(), strict=True)
        jacobian = sum(log_jacobian(c, to_real(c, getattr(dist, name))) for name, c in pairs)
        return self.prior_power * (value + jacobian) - jacobian

    def log_joint(self, dist: Model) -> Real:
        return self.terms.log_likelihood(dist, self.sums) + self.log_prior(dist)


def make_problem(model: type[Model], data: Data, fixed: Mapping[str, Real] | None) -> Problem:
    """What a user gave, checked, and padded so that similar samples share their kernels."""
    model = check_model(model)
    problem = Problem(terms_of(data).padded(), check_fixed(model, fixed), model)
    screen(model, terms_of(data), problem.fixed)
    return problem


def log_height(u: Vector, problem: Problem) -> Real:
    """The log-likelihood, plus the log-prior as a density of the family's own parameters."""
    return problem.log_joint(problem.dist(u))


def log_density(u: Vector, problem: Problem) -> Real:
    """The unnormalised log-posterior as a density of u."""
    return log_height(u, problem) + problem.log_jacobian(u)


def hoist(u: Vector, problem: Problem) -> Problem:
    """The problem for points that differ from u in the last coordinate only."""
    if not problem.hoists:
        return problem
    return replace(problem, sums=problem.terms.power_sums(problem.dist(u)))


def check_model(family: type[M]) -> type[M]:
    if isinstance(family, Model):
        raise DataError(f"give the family, {type(family).__name__}, and not a distribution")
    if not (isinstance(family, type) and issubclass(family, Model) and ranges_of(family)):
        raise DataError(f"expected a family with parameters, such as jb.Burr12, got {family!r}")
    return family


def check_fixed(family: type[Model], fixed: Any) -> dict[str, Real]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise DataError(f'fixed must be a dict such as {{"c": 2.0}}, got {fixed!r}')
    check_parameter_names(fixed, family)
    if len(fixed) == len(ranges_of(family)):
        raise DataError(f"every parameter of {family.__name__} is fixed: leave one to estimate")
    values = {n: checked(x, ranges_of(family)[n], f"fixed {n}") for n, x in fixed.items()}
    for name, value in values.items():
        if np.ndim(value):
            raise DataError(f"fixed {name} must be one number: use jax.vmap for a grid")
    return values
