"""Coordinates in which the data always lie within a support that moves with the parameters.

No failure precedes the lower end, and no unit outlives the upper one. Given the other parameters,
that bounds one of them. Its coordinate runs to minus infinity at the bound, so that searches and
grids meet no cliff there.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxburr.compiling.code import SCALAR, trace
from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.record import ranges_of, unchecked
from jaxburr.compiling.types import Array, Real
from jaxburr.model.base import Model
from jaxburr.model.derived.formulas import remembered
from jaxburr.model.derived.support import TRIALS, trial_values, tried
from jaxburr.model.likelihood import Terms
from jaxburr.numerics import links
from jaxburr.numerics.arrays import nan_unless
from jaxburr.numerics.derivatives import slope
from jaxburr.numerics.formulas.inverses import solved
from jaxburr.numerics.special import sigmoid, softplus

# The spread of the log-times with which a bound is tried.
_TIME_SPREAD = 2.0


class Link(NamedTuple):
    """A parameter's range, from `near` to `far`; or without end, in steps of `span`, if no `far`.

    Where the data give no bound it is not `cut`, and `plain` applies. It is `binding` where `near`
    is the data's bound and not the end of that range.
    """

    plain: Constraint
    cut: Array
    binding: Array
    near: Real
    far: Real | None
    span: Real

    def value(self, u: Real) -> Array:
        if self.far is None:
            value = self.near + self.span * jnp.exp(u)
        else:
            value = self.near * sigmoid(-u) + self.far * sigmoid(u)
        # The span is NaN where the data leave no room.
        return jnp.where(self.cut, value + 0.0 * self.span, links.from_real(self.plain, u))

    def coordinate(self, x: Real) -> Array:
        rest = self.span if self.far is None else self.far - x
        return jnp.where(self.cut, jnp.log((x - self.near) / rest), links.to_real(self.plain, x))

    def log_jacobian(self, u: Real) -> Array:
        value = jnp.log(jnp.abs(self.span)) + (u if self.far is None else u - 2 * softplus(u))
        return jnp.where(self.cut, value, links.log_jacobian(self.plain, u))


class Edge(NamedTuple):
    """The end on `side` (0 is the lower) bounds `name`, from below if `direction` is 1."""

    name: str
    side: int
    direction: int
    end: core.ClosedJaxpr

    def link(self, plain: Constraint, values: Mapping[str, Real], terms: Terms) -> Link:
        """`values` are all of the model's parameters, in their order."""
        y = terms.last_alive() if self.side else terms.first_failed()
        place, seen = list(values).index(self.name), jnp.isfinite(y)
        solve = lambda v: _bound(self.end, list(values.values()), place, jnp.exp(v))
        bound, pace = slope(solve, jnp.where(seen, y, 0.0))
        cut = seen & jnp.isfinite(bound) & (pace != 0)
        own, far = (plain.lower, plain.upper)[:: self.direction]
        binding = cut if own is None else cut & (self.direction * (bound - own) > 0)
        near = bound if own is None else jnp.where(binding, bound, own)
        if far is None:
            return Link(plain, cut, binding, near, None, self.direction * jnp.abs(pace))
        has_room = ~cut | (self.direction * (far - near) > 0)
        return Link(plain, cut, binding, near, far, nan_unless(has_room, far - near))


def edges_of(model: type[Model], free: Sequence[str]) -> tuple[Edge, ...]:
    """One for each end that can be solved for a free parameter. The first needs no later one."""
    ranges = ranges_of(model)
    abstract = unchecked(model, **dict.fromkeys(ranges, SCALAR))
    if not model.may_have_ends():
        return ()
    sides: list[int] = []
    jax.eval_shape(
        lambda dist: sides.extend(i for i, x in enumerate(dist.support_ends()) if x is not None),
        abstract,
    )
    # A bound on a parameter of any sign meets no end of its range, where it would have a kink.
    names = sorted(free, key=lambda name: ranges[name].lower is not None)
    names = [name for name in names if name != model.power_parameter]
    edges = []
    for side in sides:
        end = trace(lambda d, i=side: d.support_ends()[i], (abstract,), f"{model.__name__}.support")
        facts = (side, *ranges.values())
        ways: tuple[int | None, ...] = (None,) * len(ranges)
        ways = remembered(end, facts, lambda e=end, i=side: _directions(e, ranges, i), ways)  # type: ignore[misc]
        way = dict(zip(ranges, ways, strict=True))
        if name := next((name for name in names if way[name]), None):
            edges.append(Edge(name, side, way[name] or 0, end))
            names = [name for name in names if way[name] is None]
    return tuple(edges)


def _bound(end: core.ClosedJaxpr, values: Sequence[Real], place: int, t: Real) -> Real:
    found = solved(end, values, place).result
    return t * np.nan if found is None or found.solve is None else found.solve(t)


def _directions(
    end: core.ClosedJaxpr, ranges: Mapping[str, Constraint], side: int
) -> tuple[int | None, ...]:
    """Of each parameter's bound: 0 if it is false at some trial, None if the end ignores it."""
    columns = trial_values(ranges)
    times = np.exp(_TIME_SPREAD * np.random.default_rng(1).standard_normal(TRIALS))
    matters: list[bool] = []

    def all_of(t: Array, *values: Array) -> list[Real]:
        places = range(len(values))
        matters[:] = [solved(end, values, i).result is not None for i in places]
        return [*core.jaxpr_as_fun(end)(*values), *(_bound(end, values, i, t) for i in places)]

    ends, *bounds = tried(all_of, [times, *columns])
    holds = ends > times if side else ends < times

    def direction(x: np.ndarray, bound: np.ndarray) -> int:
        agrees = lambda way: np.array_equal(holds, ~np.isfinite(bound) | (way * (x - bound) > 0))
        return 0 if holds.all() else next(filter(agrees, (1, -1)), 0)

    found = map(direction, columns, bounds)
    return tuple(way if matter else None for way, matter in zip(found, matters, strict=True))
