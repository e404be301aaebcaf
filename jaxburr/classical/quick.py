"""The quick searches of one sample among many: the MLE, modes and tilts, through one loop."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical import search
from jaxburr.compiling.record import fields_of, replace
from jaxburr.compiling.types import Array, Real, Vector
from jaxburr.model.base import Model, count_starts
from jaxburr.model.covariates.frame import Frame
from jaxburr.model.likelihood import PowerSums, Terms
from jaxburr.model.problem import Problem, hoist
from jaxburr.numerics.derivatives import Quadratic, expand, expand_each
from jaxburr.numerics.linalg import FEW, advance, largest
from jaxburr.numerics.relay import Dear, Finish, Legs, lower_half, relay, whole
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


def known_starts(model: type[Model], frame: Frame | None) -> int:
    """How many maxima it may have, or 0 if that is unknown. A linear model has its family's."""
    pooled = count_starts(frame.family) if frame is not None and frame.origin is not None else 0
    return count_starts(model) or pooled


def has_one_start(model: type[Model], frame: Frame | None) -> bool:
    """Whether a quick search may be trusted to find the maximum that is wanted."""
    return known_starts(model, frame) <= 1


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

    by_sums = problem.hoists and len(problem.free) <= FEW + 1
    is_profiled = by_sums and problem.terms.is_gamma_kernel(problem.model)
    legs = Legs(
        [column(key) for key in terms],
        each_leg([searches.tolerance for searches in wanted]),
        each_leg([searches.hands_on for searches in wanted]),
        each_leg([is_profiled and not n and not s.pulls for n, s in enumerate(wanted)]),
    )
    dear: Dear[Any] = _ByPowerSums(problem) if by_sums else _ByExpansion(problem)
    ends = relay(dear, pulled, _start(problem, hint), legs)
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
    elif not given and (frame := problem.frame) is not None and frame.origin is not None:
        return _pooled_start(problem, frame)
    values = search.filled_in(given, problem, rough)
    if not problem.hoists and problem.free[-1] not in given:
        values = search.with_best_power(values, problem)
    return search.coordinates(values, problem)


def _pooled_start(problem: Problem, frame: Frame) -> Vector:
    """That of the family for all rows together, with the free coefficients making up for others."""
    pooled = Problem(replace(problem.terms, columns=None), {}, frame.family)
    values = frame.placed(problem.model, fields_of(pooled.dist(_start(pooled, None))))
    held = {n: values[n] if n in frame.names else x for n, x in problem.fixed.items()}
    return search.coordinates(tuple(values[n] for n in problem.free), replace(problem, fixed=held))


class _ByExpansion:
    """A log-likelihood by its expansion at a point, which says nothing of any other."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def survey(self, x: Vector) -> tuple[Vector, Quadratic]:
        def of_rows(rows: Terms) -> Quadratic:
            return lower_half(expand(lambda u: rows.log_likelihood(self._problem.dist(u)), x, True))

        return x, self._problem.terms.sum_of_used(of_rows)

    def value(self, survey: tuple[Vector, Quadratic], x: Vector) -> Real:
        return whole(survey[1]).at(advance(x, survey[0], -1.0))

    def distance(self, survey: tuple[Vector, Quadratic], x: Vector) -> Real:
        return jnp.where(largest(advance(x, survey[0], -1.0)) > 0, np.inf, 0.0)

    def improved(self, survey: tuple[Vector, Quadratic], x: Vector) -> Vector:
        return x


class _Sums(NamedTuple):
    """The expansions of the constant and the exposure at a point of the other coordinates.

    With one such coordinate, `third` has their third derivatives.
    """

    point: Vector
    parts: list[Quadratic]
    third: list[Real]


class _ByPowerSums:
    """A log-likelihood in which the power parameter needs no pass over the points."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._others = problem, len(problem.free) - 1
        self._fixed = None if self._others else hoist((0.0,), problem).sums
        self._events = total(problem.terms.points.hazard)

    def survey(self, x: Vector) -> _Sums:
        def of_rows(rows: Terms) -> tuple[list[Quadratic], list[Real]]:
            def varying(u: Vector) -> tuple[Real, Real]:
                sums = rows.power_sums(self._problem.dist((*u, x[-1])))
                return sums.constant, sums.exposure

            if self._others > 1:
                return list(map(lower_half, expand_each(varying, x[:-1]))), []
            parts, slopes = jax.jvp(lambda u: expand_each(varying, (u,)), (x[0],), (jnp.ones(()),))
            return parts, [-slope.curvature[0][0] for slope in slopes]

        found = self._problem.terms.sum_of_used(of_rows) if self._others else ([], [])
        return _Sums(x[:-1], *found)

    def value(self, survey: _Sums, x: Vector) -> Real:
        return self._problem.terms.log_likelihood(self._problem.dist(x), self._sums(survey, x))

    def distance(self, survey: _Sums, x: Vector) -> Real:
        if not self._others:
            return jnp.zeros(())
        step = largest(advance(x[:-1], survey.point, -1.0))
        if not survey.third:
            return jnp.where(step > 0, np.inf, 0.0)
        # In units over which a curvature changes by its own size, if those are shorter.
        pairs = zip(survey.third, survey.parts, strict=True)
        rates = (third / (jnp.abs(part.curvature[0][0]) + 1e-300) for third, part in pairs)
        return step * largest((1.0, *rates))

    def improved(self, survey: _Sums, x: Vector) -> Vector:
        events = jnp.maximum(total(self._problem.terms.events()[1]), search.LEAST_EVENTS)
        values = (*self._problem.parameters(x)[:-1], events / self._sums(survey, x).exposure)
        return (*x[:-1], search.coordinates(values, self._problem)[-1])

    def _sums(self, survey: _Sums, x: Vector) -> PowerSums:
        if self._fixed is not None:
            return self._fixed
        step = advance(x[:-1], survey.point, -1.0)
        constant, exposure = (whole(part).at(step) for part in survey.parts)
        if survey.third:
            constant, exposure = advance(
                (constant, exposure), tuple(survey.third), step[0] ** 3 / 6
            )
        return PowerSums(constant, self._events, exposure)
