"""A model, its data and its prior, as one function of the free parameters."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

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
from jaxburr.compiling.traced import concrete, is_traced
from jaxburr.compiling.types import Boolean, Real, Vector
from jaxburr.errors import DataError
from jaxburr.model.base import Model, Row, check_parameter_names
from jaxburr.model.covariates.binding import ModelLike, bound, encoded, terms_for, units_by_row
from jaxburr.model.covariates.frame import Frame, frame_of
from jaxburr.model.covariates.linearisation import linearise
from jaxburr.model.data import Data, terms_of
from jaxburr.model.derived.edges import Edge, Link, edges_of
from jaxburr.model.derived.screening import screen
from jaxburr.model.joint_prior import JointPrior
from jaxburr.model.likelihood import PowerSums, Terms
from jaxburr.numerics.links import from_real, log_jacobian, to_real


class Problem(Record):
    """Points `u` are unconstrained coordinates of the parameters in `free`.

    Where the support moves, they also keep the data within it, and a `frame` mixes those of a
    model's coefficients: convert by the methods here, and not by `ranges` alone.

    `prior_power` raises the prior's density of u to a power, for sensitivity analysis. `sums`
    caches the sums over the data for points that differ in the power parameter only.
    """

    terms: Terms
    fixed: dict[str, Real]
    model: type[Model] = static()
    prior: JointPrior | None = None
    prior_power: Real | None = None
    sums: PowerSums | None = None
    frame: Frame | None = None

    @property
    def free(self) -> tuple[str, ...]:
        """The power parameter comes last, where a grid needs no new pass over the data for it."""
        names = [name for name in ranges_of(self.model) if name not in self.fixed]
        return tuple(sorted(names, key=lambda name: name == self.model.power_parameter))

    @property
    def hoists(self) -> bool:
        """Whether `sums` can stand for the points, as the last coordinate moves."""
        is_alone = self.frame is None or self.free[-1] not in self.frame.names
        return (
            is_alone and self.free[-1] == self.model.power_parameter and self.model.power_of == "sf"
        )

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
        u = {
            name: cut[name].coordinate(x) if name in cut else to_real(ranges[name], x)
            for name, x in values.items()
        }
        if self.frame is not None and (mixed := self._mixed()):
            whitened = self.frame.mixed(self._plain(self.frame.names, values))
            u |= {name: whitened[name] for name in mixed}
        return tuple(u.values())

    def _mixed(self) -> list[str]:
        """The parameters whose coordinates are the frame's. A prior's own bounds rule that out."""
        if self.frame is None:
            return []
        edges, plain = [edge.name for edge in self.edges()], ranges_of(self.model)
        names = [name for name in self.free if name in self.frame.names and name not in edges]
        ranges = dict(zip(self.free, self.ranges(), strict=True))
        return [name for name in names if plain[name].is_same(ranges[name])]

    def _plain(self, names: Iterable[str], free: Mapping[str, Real]) -> dict[str, Real]:
        values = {**self.fixed, **free}
        return {name: to_real(ranges_of(self.model)[name], values[name]) for name in names}

    def _unmixed(self, u: Vector) -> Vector:
        """Coordinates that each stand for one parameter."""
        if self.frame is None or not (mixed := self._mixed()):
            return u
        given = dict(zip(self.free, u, strict=True))
        pairs = zip(self.free, self.ranges(), strict=True)
        values = {name: from_real(c, given[name]) for name, c in pairs if name not in mixed}
        known = self._plain((name for name in self.frame.names if name not in mixed), values)
        return tuple((given | self.frame.unmixed({n: given[n] for n in mixed}, known)).values())

    def edges(self) -> tuple[Edge, ...]:
        """The ends of the support that bound a free parameter."""
        return edges_of(self.model, self.free)

    def links(self, u: Vector) -> dict[str, Link]:
        """For each edge, the range that the data leave its parameter, given the others."""
        return self._unfolded(u)[1] if self.model.may_have_ends() else {}

    def _unfolded(self, u: Vector) -> tuple[Vector, dict[str, Link]]:
        ranges, cut, u = dict(zip(self.free, self.ranges(), strict=True)), {}, self._unmixed(u)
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
        found = {
            name: cut[name].log_jacobian(x) if name in cut else log_jacobian(c, x)
            for name, c, x in zip(self.free, self.ranges(), self._unmixed(u), strict=True)
        }
        if self.frame is not None:
            scales = self.frame.log_scales()
            found |= {name: found[name] + scales[name] for name in self._mixed()}
        return tuple(found.values())

    def log_prior(self, dist: Model) -> Real:
        value = 0.0 if self.prior is None else self.prior.log_density(dist)
        if self.prior_power is None:
            return value
        pairs = zip(self.free, self.ranges(), strict=True)
        jacobian = sum(log_jacobian(c, to_real(c, getattr(dist, name))) for name, c in pairs)
        return self.prior_power * (value + jacobian) - jacobian

    def log_joint(self, dist: Model) -> Real:
        return self.terms.log_likelihood(dist, self.sums) + self.log_prior(dist)


def make_problem(given: ModelLike, data: Data, fixed: Mapping[str, Real] | None) -> Problem:
    """What a user gave, checked, and padded so that similar samples share their kernels."""
    model = bound(given, data)
    fixed, rows = check_fixed(model, fixed), encoded(model, data)
    terms, frame = terms_for(model, data, rows), frame_for(model, data, fixed, rows)
    if not rows:
        screen(model, terms_of(data), fixed)
    elif frame is not None:
        screen(frame.family, terms_of(data), {})
    return Problem(terms.padded(), fixed, model, frame=frame)


def frame_for(
    model: type[Model], data: Data, fixed: Collection[str], rows: Row | None = None
) -> Frame | None:
    """The coordinates for a model on the columns of a sample; None for a family.

    It raises for columns that are collinear.
    """
    rows = encoded(model, data) if rows is None else rows
    if not rows or is_traced(rows):
        return None
    units = concrete(units_by_row(data))
    weights = np.ones(data.n_rows) if units is None else units
    frame = frame_of(linearise(model, rows), weights, fixed)
    limits = [
        frame_for(limit.family, data, [b for a, b in limit.inherits if a in fixed], rows)
        for limit in model.limiting_families
    ]
    return frame and replace(frame, limits=tuple(limits))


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
