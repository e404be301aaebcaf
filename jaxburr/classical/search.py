"""Starting values from the data, and the search for a highest point."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical.effort import FAST, FINE
from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.record import fields_of, ranges_of
from jaxburr.compiling.types import Array, Vector
from jaxburr.model.families.base import Family, Rough
from jaxburr.model.likelihood import Terms
from jaxburr.model.problem import Problem
from jaxburr.numerics import newton
from jaxburr.numerics.lbfgs import climb
from jaxburr.numerics.links import from_real, to_real
from jaxburr.numerics.newton import Objective, Optimum
from jaxburr.numerics.special import total


def find_mode(
    f: Objective, problem: Problem, level: int, hint: Family | None = None, tolerance: float = 1e-10
) -> Optimum:
    """The highest point of f(u, problem) over several starts, differentiable in the problem.

    At the FAST level only the family's own starts are tried, to `tolerance`, and `hint`
    replaces a single one.
    """
    starts = _starts(f, lax.stop_gradient(problem), level, hint)

    def run(start: Vector) -> Optimum:
        if level == FAST and len(starts) == 1:
            return newton.quick_search(f, start, problem, tolerance)
        return newton.search(f, climb(f, start, problem) if level >= FINE else start, problem)

    if len(starts) == 1:
        return newton.differentiable(f, run(starts[0]), problem)
    stacked = tuple(jnp.stack(column) for column in zip(*starts, strict=True))
    # On long data, starts run in turn so that the quick ones do not wait for the slow ones.
    in_turn = problem.terms.points.y.shape[0] > 256
    found = lax.map(run, stacked) if in_turn else jax.vmap(run)(stacked)
    return newton.differentiable(f, newton.best_of(found), problem)


def declares_starts(family: type[Family]) -> bool:
    return family.logsf_y is not Family.logsf_y


def rough_fit(terms: Terms) -> Rough:
    """A Weibull shape from the spread of the log failure times, and the scale that goes with it."""
    y, weight = terms.events()
    events = total(weight)
    mean = total(y, weight) / events
    spread = jnp.sqrt(total((y - mean) ** 2, weight) / events)
    shape = jnp.where(spread > 1e-7, np.pi / np.sqrt(6) / spread, 1.0)
    exposed = jnp.concatenate(
        [jnp.maximum(terms.points.survival, 0), weight[terms.points.y.size :]]
    )
    top = jnp.max(y)
    exposure = total(jnp.exp(shape * (y - top)), exposed)
    scale = jnp.exp(top + jnp.log(exposure / jnp.maximum(events, 0.5)) / shape)
    return Rough(shape, scale, jnp.minimum(jnp.exp(terms.first_failed()), scale))


def _starts(f: Objective, problem: Problem, level: int, hint: Family | None) -> list[Vector]:
    family = problem.family
    rough = rough_fit(problem.terms)
    declared = family.starting_values(rough)
    if level == FAST and hint is not None and len(declared) == 1:
        return [_complete(lax.stop_gradient(fields_of(hint)), problem, rough)]
    starts = [_complete(given, problem, rough) for given in declared]
    if level == FAST:
        return starts
    if not declares_starts(family):
        return starts + _scan(f, problem, starts[0], jnp.log(rough.scale))
    # Unit shapes, for when the prior outweighs the data.
    neutral = {name: _typical(c, rough) for name, c in ranges_of(family).items()}
    return starts + [_complete(neutral, problem, rough)] * (len(problem.free) > 1 or level >= FINE)


def _typical(constraint: Constraint, rough: Rough) -> Array:
    return from_real(constraint, constraint.unit * jnp.log(rough.scale) if constraint.unit else 0.0)


def _complete(given: dict[str, Array], problem: Problem, rough: Rough) -> Vector:
    """Coordinates from some parameters; a power parameter gets its best value given the rest."""
    family, power = problem.family, problem.family.power_parameter
    values = {n: given.get(n, _typical(ranges_of(family)[n], rough)) for n in problem.free}
    if power in values and power not in given:
        exposure = problem.terms.power_sums(problem.dist_at(tuple(values.values()))).exposure
        values[str(power)] = jnp.maximum(total(problem.terms.events()[1]), 0.5) / exposure
    u = (to_real(c, values[n]) for n, c in zip(problem.free, problem.ranges(), strict=True))
    return tuple(jnp.where(jnp.abs(x) < np.inf, x, 0.0) for x in u)


def _scan(f: Objective, problem: Problem, centre: Vector, log_scale: Array) -> list[Vector]:
    """The best few points of a coarse scan, for a family that says nothing of its parameters."""
    dim = len(centre)
    options = jnp.stack([0.0, -2.0, 2.0, -5.0, -log_scale, log_scale, -2.0 - log_scale])
    picks = np.random.default_rng(0).integers(options.size, size=(400, dim))
    if dim <= 3:
        picks = np.array(list(itertools.product(range(options.size), repeat=dim)))
    points = tuple(centre[i] + options[picks[:, i]] for i in range(dim))
    values = jax.vmap(lambda u: f(u, problem))(points)
    best = lax.top_k(jnp.where(values < np.inf, values, -np.inf), 4)[1]
    return [tuple(x[best[n]] for x in points) for n in range(4)]
