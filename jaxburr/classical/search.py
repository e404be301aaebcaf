"""Starting values from the data, and the careful search for a highest point."""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical.effort import FAST, FINE
from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.record import fields_of, ranges_of, replace
from jaxburr.compiling.types import Array, Real, Vector
from jaxburr.model.base import Rough, count_starts
from jaxburr.model.covariates.frame import Frame
from jaxburr.model.likelihood import ROWS_AT_ONCE, Terms
from jaxburr.model.problem import Problem, log_height
from jaxburr.numerics import newton
from jaxburr.numerics.lbfgs import climb
from jaxburr.numerics.links import from_real
from jaxburr.numerics.newton import Objective, Optimum
from jaxburr.numerics.special import total

# Log-times with less spread than this are tied, and say nothing of a shape.
_TIED = 1e-7
# With no failure, a start is made as if half a unit had failed.
LEAST_EVENTS = 0.5
# A scan tries every combination of its offsets for up to three parameters, and else this many.
_SCAN_POINTS = 400
_SCAN_STARTS = 4
# Evaluations of each row in a search, with their derivatives, for sizing the compiler's effort.
_PASSES = 100


def search_work(problem: Problem) -> float:
    passes = _PASSES * (1 + (_declared_starts(problem) or _SCAN_STARTS))
    return passes * problem.terms.rows()


def _declared_starts(problem: Problem) -> int:
    pooled = count_starts(problem.frame.family) if problem.frame is not None else 0
    return count_starts(problem.model) or pooled


def search_span(problem: Problem) -> int:
    """The size of the largest array in `find_mode`."""
    dim, starts = len(problem.free), _declared_starts(problem)
    at_once = (starts + 1) * dim * (dim + 1) // 2 if starts else _SCAN_POINTS
    return max(at_once * min(problem.terms.rows(), ROWS_AT_ONCE), problem.terms.rows())


def find_mode(
    f: Objective, problem: Problem, level: int, avoid: Callable[[Vector], Array] | None = None
) -> Optimum:
    """The highest point of f(u, problem) over several starts. It has no derivatives.

    At the FAST level only the model's own starts are tried. A search that ends at a point to
    `avoid` counts only if all do.
    """
    problem = lax.stop_gradient(problem)
    starts = _starts(f, problem, level)

    def run(start: Vector) -> Optimum:
        return newton.search(f, climb(f, start, problem) if level >= FINE else start, problem)

    if np.size(starts[0]) == 1:
        return run(tuple(x[0] for x in starts))
    # On long data, starts run in turn so that the quick ones do not wait for the slow ones.
    in_turn = problem.terms.points.y.shape[0] > ROWS_AT_ONCE
    found = lax.map(run, starts) if in_turn else jax.vmap(run)(starts)
    if avoid is not None:
        wanted = ~avoid(found.x) & (found.value > -np.inf)
        found = replace(found, value=jnp.where(wanted | ~jnp.any(wanted), found.value, -np.inf))
    return newton.best_of(found)


def rough_fit(terms: Terms) -> Rough:
    """A Weibull shape from the spread of the log failure times, and the scale that goes with it."""
    y, weight = terms.events()
    events = total(weight)
    mean = total(y, weight) / events
    spread = jnp.sqrt(total((y - mean) ** 2, weight) / events)
    shape = jnp.where(spread > _TIED, np.pi / np.sqrt(6) / spread, 1.0)
    exposed = jnp.concatenate(
        [jnp.maximum(terms.points.survival, 0), weight[terms.points.y.size :]]
    )
    top = jnp.max(y)
    exposure = total(jnp.exp(shape * (y - top)), exposed)
    scale = jnp.exp(top + jnp.log(exposure / jnp.maximum(events, LEAST_EVENTS)) / shape)
    return Rough(shape, scale, jnp.minimum(jnp.exp(terms.first_failed()), scale))


def filled_in(given: dict[str, Real], problem: Problem, rough: Rough) -> Vector:
    """The free parameters, with typical values for those that are not given."""
    ranges = ranges_of(problem.model)
    return tuple(given[n] if n in given else _typical(ranges[n], rough) for n in problem.free)


def with_best_power(values: Vector, problem: Problem) -> Vector:
    """The free parameters with a power parameter at about its best value, given the rest."""
    if problem.free[-1] != problem.model.power_parameter:
        return values
    exposure = problem.terms.power_sums(problem.dist_at(values)).exposure
    return (*values[:-1], jnp.maximum(total(problem.terms.events()[1]), LEAST_EVENTS) / exposure)


def coordinates(values: Vector, problem: Problem) -> Vector:
    """Of the free parameters; 0 for one that is out of its range."""
    return tuple(jnp.where(jnp.abs(x) < np.inf, x, 0.0) for x in problem.coordinates(values))


def _starts(f: Objective, problem: Problem, level: int) -> tuple[Array, ...]:
    """An array of starts for each coordinate."""
    rough = rough_fit(problem.terms)
    declared = problem.model.starting_values(rough)
    if not declared and problem.frame is not None and problem.frame.origin is not None:
        return _pooled_starts(problem, problem.frame, level)
    given = [dict(start) for start in declared or [{}]]
    if declared and level != FAST and (len(problem.free) > 1 or level >= FINE):
        # Unit shapes, for when the prior outweighs the data.
        given.append({name: _typical(c, rough) for name, c in ranges_of(problem.model).items()})
    rows = [filled_in(start, problem, rough) for start in given]
    is_given = np.array([problem.free[-1] in start for start in given])

    def complete(values: Vector, is_given: Array) -> Vector:
        last = jnp.where(is_given, values[-1], with_best_power(values, problem)[-1])
        return coordinates((*values[:-1], last), problem)

    columns = tuple(jnp.stack(column) for column in zip(*rows, strict=True))
    starts = tuple(map(jnp.asarray, jax.vmap(complete)(columns, is_given)))
    if declared or level == FAST:
        return starts
    scanned = _scan(f, problem, tuple(x[0] for x in starts), jnp.log(rough.scale))
    return tuple(jnp.concatenate(pair) for pair in zip(starts, scanned, strict=True))


def _pooled_starts(problem: Problem, frame: Frame, level: int) -> tuple[Array, ...]:
    """Those of the family for all rows together, as a model in which the rows do not differ."""
    pooled = Problem(replace(problem.terms, columns=None), {}, frame.family)
    is_single = count_starts(frame.family) == 1 and level < FINE
    starts = _starts(log_height, pooled, FAST if is_single else level)

    def placed(u: Vector) -> Vector:
        values = frame.placed(problem.model, fields_of(pooled.dist(u)))
        # With the fixed coefficients at these values too, so that the others make up for them.
        held = {n: values[n] if n in frame.names else x for n, x in problem.fixed.items()}
        return coordinates(
            tuple(values[name] for name in problem.free), replace(problem, fixed=held)
        )

    return tuple(map(jnp.asarray, jax.vmap(placed)(starts)))


def _typical(constraint: Constraint, rough: Rough) -> Real:
    return from_real(constraint, constraint.unit * jnp.log(rough.scale) if constraint.unit else 0.0)


def _scan(f: Objective, problem: Problem, centre: Vector, log_scale: Array) -> tuple[Array, ...]:
    """The best few points of a coarse scan, for a model that says nothing of its parameters."""
    dim = len(centre)
    options = jnp.stack([0.0, -2.0, 2.0, -5.0, -log_scale, log_scale, -2.0 - log_scale])
    picks = np.random.default_rng(0).integers(options.size, size=(_SCAN_POINTS, dim))
    if options.size**dim <= _SCAN_POINTS:
        picks = np.array(list(itertools.product(range(options.size), repeat=dim)))
    points = tuple(centre[i] + options[picks[:, i]] for i in range(dim))
    values = jax.vmap(lambda u: f(u, problem))(points)
    best = lax.top_k(jnp.where(values < np.inf, values, -np.inf), _SCAN_STARTS)[1]
    return tuple(x[best] for x in points)
