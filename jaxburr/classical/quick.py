"""The quick searches of one sample among many: the MLE, modes and tilts, through one loop."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical import search
from jaxburr.compiling.record import fields_of
from jaxburr.compiling.types import Array, Boolean, Real, Vector
from jaxburr.model.base import Model, count_starts
from jaxburr.model.likelihood import PowerSums, Terms
from jaxburr.model.problem import Problem, hoist
from jaxburr.numerics.derivatives import Quadratic, expand, expand_each
from jaxburr.numerics.linalg import advance
from jaxburr.numerics.relay import Finish, Legs, relay
from jaxburr.numerics.special import total

# In standard errors. The step after the first is exact to 1e-10; the second is for a curvature.
POINT_TOLERANCE, CURVATURE_TOLERANCE = 1e-5, 1e-10


class Pull(NamedTuple):
    """A term that searches add to the log-likelihood: `weight` times `term(u, element)`.

    `weight` and `element` are numbers, or arrays with an entry for each search. Pulls with equal
    keys have the same `term`, which is compiled once.
    """

    key: Hashable
    term: Callable[[Vector, Array], Real]
    weight: Real = 1.0
    element: int | np.ndarray = 0


class Searches(NamedTuple):
    """`size` searches of one form. Later searches start from the end of one that `hands_on`."""

    pulls: tuple[Pull, ...]
    tolerance: float
    size: int = 1
    hands_on: bool = True


def has_one_start(model: type[Model]) -> bool:
    """Whether a quick search may be trusted to find the maximum that is wanted."""
    return count_starts(model) <= 1


def search_quickly(
    problem: Problem, wanted: Sequence[Searches], hint: Model | None
) -> list[Finish]:
    """The ends of all these searches, each with a leading axis. They have no derivatives.

    `problem` gives the likelihood and the coordinates. `hint` replaces the model's own start.
    """
    problem = lax.stop_gradient(problem)
    terms = {pull.key: pull.term for searches in wanted for pull in searches.pulls}

    def column(key: Hashable) -> tuple[Array, Array]:
        pulls = [next((p for p in s.pulls if p.key == key), None) for s in wanted]
        pairs = [(0.0, 0) if pull is None else (pull.weight, pull.element) for pull in pulls]
        weights, elements = zip(*pairs, strict=True)
        return each_leg(weights), each_leg(elements)

    def each_leg(values: Sequence[Real]) -> Array:
        xp = jnp if any(isinstance(x, jax.Array) for x in values) else np
        counts = (searches.size for searches in wanted)
        return xp.concatenate([xp.broadcast_to(x, n) for x, n in zip(values, counts, strict=True)])

    def pulled(u: Vector, own: list[tuple[Array, Array]]) -> Real:
        parts = zip(terms.values(), own, strict=True)
        return sum((jnp.where(w == 0, 0.0, w * f(u, i)) for f, (w, i) in parts), jnp.zeros(()))

    is_profiled = problem.hoists and problem.terms.is_gamma_kernel(problem.model)
    legs = Legs(
        [column(key) for key in terms],
        each_leg([searches.tolerance for searches in wanted]),
        each_leg([searches.hands_on for searches in wanted]),
        each_leg([is_profiled and not n and not s.pulls for n, s in enumerate(wanted)]),
    )
    if len(problem.free) == 1:
        problem = hoist((0.0,), problem)
    ends = relay(
        lambda u, moves: _expansion(problem, u, moves), pulled, _start(problem, hint), legs
    )
    stops = np.cumsum([searches.size for searches in wanted])
    return [
        jax.tree.map(lambda x, a=stop - s.size, b=stop: x[a:b], ends)
        for s, stop in zip(wanted, stops, strict=True)
    ]


def only(finish: Finish) -> Finish:
    return jax.tree.map(lambda x: x[0], finish)


def _start(problem: Problem, hint: Model | None) -> Vector:
    rough = search.rough_fit(problem.terms)
    given = (problem.model.starting_values(rough) or [{}])[0]
    if hint is not None:
        given = lax.stop_gradient(fields_of(hint))
    values = search.filled_in(given, problem, rough)
    if not problem.hoists and problem.free[-1] not in given:
        values = search.with_best_power(values, problem)
    return search.coordinates(values, problem)


def _expansion(problem: Problem, u: Vector, may_move: Boolean) -> tuple[Vector, Quadratic]:
    """Of the log-likelihood. A power parameter needs no pass over the data, to move or to vary."""
    terms, outer = problem.terms, u[:-1]
    if not problem.hoists:
        of_rows = lambda rows: expand(
            lambda v: rows.log_likelihood(problem.dist(v)), u, unroll=True
        )
        return u, terms.sum_of_used(of_rows)

    if problem.sums is None:

        def varying(rows: Terms, v: Vector) -> tuple[Real, Real]:
            sums = rows.power_sums(problem.dist((*v, u[-1])))
            return sums.constant, sums.exposure

        parts = terms.sum_of_used(lambda rows: expand_each(lambda v: varying(rows, v), outer))
        events, exposure = total(terms.points.hazard), parts[1].value

        def near(v: Vector) -> PowerSums:
            constant, exposure = (part.at(advance(v[:-1], outer, -1.0)) for part in parts)
            return PowerSums(constant, events, exposure)

    else:
        known = problem.sums
        near, exposure = lambda v: known, known.exposure
    best = jnp.maximum(total(terms.events()[1]), search.LEAST_EVENTS) / exposure
    moved = search.coordinates((*problem.parameters(u)[:-1], best), problem)[-1]
    u = (*outer, jnp.where(may_move, moved, u[-1]))
    return u, expand(lambda v: terms.log_likelihood(problem.dist(v), near(v)), u, unroll=True)
