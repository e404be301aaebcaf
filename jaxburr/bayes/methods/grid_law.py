"""The posterior law of a functional, from a quadrature grid."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.methods.laws import loss_at, minimise_risk
from jaxburr.compiling.record import Record, replace
from jaxburr.compiling.types import Array, Boolean, Real, Vector
from jaxburr.errors import Status
from jaxburr.model.functionals import Functional
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer
from jaxburr.numerics import normal
from jaxburr.numerics.arrays import argmax, first_failure, flag
from jaxburr.numerics.derivatives import implicit_root
from jaxburr.numerics.programs import Program
from jaxburr.numerics.quadrature.grid import Nodes
from jaxburr.numerics.quadrature.lines import (
    Lines,
    Tally,
    interleaved,
    lines_across,
    split_means,
    tally_below,
)
from jaxburr.numerics.quadrature.rules import Rule
from jaxburr.numerics.roots import Root, find_root
from jaxburr.numerics.special import log, total

# Posterior mass on which φ may be NaN, through overflow far out, before that counts.
IGNORABLE = 1e-13
# In spreads, how far a quantile is looked for; less far where φ is infinite on some of the mass.
_REACH, _REACH_TO_INFINITE = 1e15, 1e4
# A first guess takes one node in so many from a grid beyond this size.
_STRIDE, _LARGE_GRID = 11, 40_000
# A grid with a larger error is not yet converging fast, so halving it understates that error.
_ROUGH, _UNDERSTATED = 1e-5, 3.0
# Levels this close, relatively, differ by rounding alone.
_SAME = 1e-13
# The geometric mean distance of a normal variable from its centre, in deviations.
_NORMAL_DISTANCE = 0.53
# In spreads, by dimension: a coarser grid is not worth as close a root.
_RESOLUTION, _COARSE_RESOLUTION = {1: 1e-10, 2: 1e-9}, 1e-6
# A sum of weights is a rough probability, so a quantile is plainly infinite only by a margin.
_MASS_FACTOR, _MASS_MARGIN = 1.05, 0.01
# The scan for the least risk, in spreads, and a weight too small to count in it.
_SCAN_END, _SCAN_POINTS, _WEIGHTLESS = 4.0, 33, 1e-16


class GridLaw(Record):
    """`levels` is φ on its link scale at the nodes; `centre` and `spread` are robust to tails."""

    grid: Nodes
    rule: Rule
    problem: Problem
    phi: Functional
    levels: Array
    centre: Array
    spread: Array
    status: Array
    second_best: Boolean

    @classmethod
    def of(
        cls, grid: Nodes, rule: Rule, problem: Problem, phi: Functional, second_best: Boolean
    ) -> "GridLaw":
        weights, args = lax.stop_gradient((rule.weights, (problem, phi)))
        levels = rule.at_nodes(lambda u: _link(u, args))
        undefined = total(jnp.isnan(levels) * 1.0, weights) > IGNORABLE
        thinned = _thinned(levels)
        finite = jnp.where(jnp.isfinite(thinned), _thinned(weights), 0.0)
        centre = thinned[argmax(finite)]
        distance = jnp.abs(thinned - centre)
        apart = jnp.where(distance > _SAME * (1 + jnp.abs(centre)), finite, 0.0)
        log_distance = total(log(jnp.where(apart > 0, distance, 1.0)), apart) / total(apart)
        spread = jnp.where(total(apart) > 0, jnp.exp(log_distance) / _NORMAL_DISTANCE, 0.0)
        status = flag(undefined, Status.UNDEFINED)
        return cls(grid, rule, problem, phi, levels, centre, spread, status, second_best)

    @property
    def resolution(self) -> float:
        return _RESOLUTION.get(len(self.grid.cubes), _COARSE_RESOLUTION)

    def quantile(self, p: Real) -> Answer:
        fixed_p, weights = lax.stop_gradient((p, self.rule.weights))
        assert self.rule.edges is not None and self.rule.noise is not None
        guess = self.centre + self.spread * normal.quantile(fixed_p)
        lines = lines_across(self.grid, self.rule.weights, self.levels, guess, self.second_best)
        # Nothing is solved where the answer is plain: φ is constant, or infinite there.
        infinite_mass = total((self.levels == np.inf) * 1.0, weights)
        plain = (
            (self.spread == 0)
            | (infinite_mass > _MASS_FACTOR * (1 - fixed_p) + _MASS_MARGIN)
            | (self.status != 0)
        )

        reach = jnp.where(infinite_mass > 0, _REACH_TO_INFINITE, _REACH)
        question = _Question(lines, self.grid.centre, self.problem, self.phi, p, plain)
        solve = _solve_by_parts if len(self.grid.cubes) > 2 else _solve
        root = solve(question, guess, self.spread, self.resolution, reach)
        error = root.extra * jnp.where(root.extra > _ROUGH, _UNDERSTATED, 1.0)
        error += total(self.rule.edges) + self.rule.noise
        error = (error / (fixed_p * (1 - fixed_p)) + jnp.abs(root.residual)) / root.slope
        error = jnp.where(plain, 0.0, jnp.where(jnp.isnan(error), np.inf, error))
        infinite = (infinite_mass > 0) & (plain | ~root.found)
        status = first_failure(
            self.status, flag(infinite, Status.DIVERGENT), flag(~root.found, Status.NOT_CONVERGED)
        )
        doubt = jnp.where(status == Status.NOT_CONVERGED.value, np.inf, 0.0)
        return Answer(self._or_constant(root.x), lax.stop_gradient(error), status, doubt)

    def minimiser(self, loss: Program) -> Answer:
        # A scan first, so that a loss with several minima ends in the lowest.
        candidates = self.centre + self.spread * np.linspace(-_SCAN_END, _SCAN_END, _SCAN_POINTS)
        phi, fixed_loss, weights = lax.stop_gradient((self.phi, loss, self.rule.weights))
        weights = _thinned(weights)
        truths = phi.unlink(jnp.where(weights > _WEIGHTLESS, _thinned(self.levels), self.centre))

        def rough_risk(x: Array) -> Array:
            values = jax.vmap(lambda t: loss_at(fixed_loss, phi.unlink(x), t))(truths)
            return total(values, weights)

        rough = jax.vmap(rough_risk)(candidates)
        start = candidates[jnp.argmin(jnp.where(jnp.isnan(rough), np.inf, rough))]
        lines = lines_across(self.grid, self.rule.weights, self.levels, start, self.second_best)
        found = minimise_risk(
            _risks, (lines, self.grid.centre, loss, self.problem, self.phi), start, self.spread
        )
        solved = jnp.where(self.spread == 0, 0, found.status)
        return Answer(
            self._or_constant(found.value),
            jnp.where(self.spread == 0, 0.0, found.error),
            first_failure(self.status, solved),
            found.doubt,
        )

    def _or_constant(self, x: Real) -> Array:
        return jnp.where(self.spread == 0, _link(self.grid.centre, (self.problem, self.phi)), x)


class _Question(NamedTuple):
    lines: Lines
    centre: Vector
    problem: Problem
    phi: Functional
    p: Real
    plain: Array

    def tally(self, x: Array) -> Tally:
        return tally_below(self.lines, self.centre, _link, (self.problem, self.phi), x)

    def gap(self, x: Array, tally: Tally) -> tuple[Array, Array]:
        """On the scale of log-odds, and the error of the probability."""
        below, error = tally.probability()
        below = jnp.clip(below, 1e-300, 1 - 1e-16)
        value = jnp.log(below / self.p) - jnp.log((1 - below) / (1 - self.p))
        return jnp.where(self.plain, 0.0 + (x - lax.stop_gradient(x)), value), error


def _gap(x: Array, question: _Question) -> tuple[Array, Array]:
    return question.gap(x, question.tally(x))


def _solve(question: _Question, guess: Array, scale: Array, tolerance: float, reach: Array) -> Root:
    return find_root(_gap, question, guess, scale, tolerance=tolerance, reach=reach, has_extra=True)


def _solve_by_parts(
    question: _Question, guess: Array, scale: Array, tolerance: float, reach: Array
) -> Root:
    """Solve on every second line in each direction, and take one Newton step on all of them.

    The first root is off by no more than the error that is reported, and the second by about the
    square of that.
    """
    fixed = lax.stop_gradient(question)
    parts = interleaved(fixed.lines)
    tally = jax.jit(lambda lines, x: replace(fixed, lines=lines).tally(x))
    first = jax.tree.map(lambda x: x[0], parts)
    gap = lambda x, _: fixed.gap(x, tally(first, x))[0]
    root = find_root(gap, None, guess, scale, tolerance=tolerance, reach=reach)
    whole = jax.tree.map(lambda x: x.sum(0), lax.map(lambda part: tally(part, root.x), parts))
    value, error = fixed.gap(root.x, whole)
    slope = jnp.where(root.last_slope > 0, root.last_slope, root.slope)
    x = root.x - jnp.where((value == 0) | ~(slope > 0), 0.0, value / slope)
    return replace(root, x=implicit_root(lambda x, q: _gap(x, q)[0], x, question), extra=error)


def _thinned(values: Array) -> Array:
    """Enough of a large grid for a first guess. The stride shares no factor with its side."""
    return values[::_STRIDE] if values.size > _LARGE_GRID else values


def _link(u: Vector, args: tuple[Problem, Functional]) -> Real:
    return args[1].link(args[0].dist(u))


def _risks(x: Array, args: tuple[Lines, Vector, Program, Problem, Functional]) -> Array:
    lines, centre, loss, problem, phi = args
    estimate = phi.unlink(x)
    integrand = lambda u: loss_at(loss, estimate, phi.value(problem.dist(u)))
    return split_means(lines, centre, _link, (problem, phi), x, integrand)
