"""The posterior law of a functional, from a quadrature grid."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.methods.laws import loss_at, minimise_risk
from jaxburr.compiling.record import Record
from jaxburr.compiling.types import Array, Vector
from jaxburr.errors import Status
from jaxburr.model.functionals import Functional
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer
from jaxburr.numerics import normal
from jaxburr.numerics.arrays import argmax, first_failure, flag
from jaxburr.numerics.programs import Program
from jaxburr.numerics.quadrature.grid import Nodes
from jaxburr.numerics.quadrature.lines import Lines, lines_across, probability_below, split_means
from jaxburr.numerics.quadrature.rules import Rule
from jaxburr.numerics.roots import find_root
from jaxburr.numerics.special import log, total

# Posterior mass on which φ may be NaN, through overflow far out, before that counts.
IGNORABLE = 1e-13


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
    second_best: Array

    @classmethod
    def of(
        cls, grid: Nodes, rule: Rule, problem: Problem, phi: Functional, second_best: Array
    ) -> "GridLaw":
        weights, args = lax.stop_gradient((rule.weights, (problem, phi)))
        levels = rule.at_nodes(lambda u: _link(u, args))
        undefined = total(jnp.isnan(levels) * 1.0, weights) > IGNORABLE
        thinned = _thinned(levels)
        finite = jnp.where(jnp.isfinite(thinned), _thinned(weights), 0.0)
        centre = thinned[argmax(finite)]
        distance = jnp.abs(thinned - centre)
        # The geometric mean distance of a normal variable from its centre is 0.53 deviations.
        apart = jnp.where(distance > 1e-13 * (1 + jnp.abs(centre)), finite, 0.0)
        log_distance = total(log(jnp.where(apart > 0, distance, 1.0)), apart) / total(apart)
        spread = jnp.where(total(apart) > 0, jnp.exp(log_distance) / 0.53, 0.0)
        status = flag(undefined, Status.UNDEFINED)
        return cls(grid, rule, problem, phi, levels, centre, spread, status, second_best)

    @property
    def resolution(self) -> float:
        return {1: 1e-10, 2: 1e-9}.get(len(self.grid.cubes), 1e-6)

    def quantile(self, p: Array) -> Answer:
        fixed_p, weights = lax.stop_gradient((p, self.rule.weights))
        guess = self.centre + self.spread * normal.quantile(fixed_p)
        lines = lines_across(self.grid, self.rule.weights, self.levels, guess, self.second_best)
        # Nothing is solved where the answer is plain: φ is constant, or infinite there.
        infinite_mass = total((self.levels == np.inf) * 1.0, weights)
        plain = (
            (self.spread == 0) | (infinite_mass > 1.05 * (1 - fixed_p) + 0.01) | (self.status != 0)
        )

        def gap(x: Array, args: Any) -> tuple[Array, Array]:
            lines, p, plain, functional = args
            below, error = probability_below(lines, _link, functional, x)
            below = jnp.clip(below, 1e-300, 1 - 1e-16)
            value = jnp.log(below / p) - jnp.log((1 - below) / (1 - p))
            return jnp.where(plain, 0.0 + (x - lax.stop_gradient(x)), value), error

        args = (lines, p, plain, (self.problem, self.phi))
        reach = jnp.where(infinite_mass > 0, 1e4, 1e15)
        root = find_root(
            gap, args, guess, self.spread, tolerance=self.resolution, reach=reach, has_extra=True
        )
        # A grid this rough is not yet converging fast, so halving it understates the error.
        error = root.extra * jnp.where(root.extra > 1e-5, 3.0, 1.0)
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
        candidates = self.centre + self.spread * np.linspace(-4.0, 4.0, 33)
        phi, fixed_loss, weights = lax.stop_gradient((self.phi, loss, self.rule.weights))
        weights = _thinned(weights)
        truths = phi.unlink(jnp.where(weights > 1e-16, _thinned(self.levels), self.centre))

        def rough_risk(x: Array) -> Array:
            values = jax.vmap(lambda t: loss_at(fixed_loss, phi.unlink(x), t))(truths)
            return total(values, weights)

        rough = jax.vmap(rough_risk)(candidates)
        start = candidates[jnp.argmin(jnp.where(jnp.isnan(rough), np.inf, rough))]
        lines = lines_across(self.grid, self.rule.weights, self.levels, start, self.second_best)
        found = minimise_risk(_risks, (lines, loss, self.problem, self.phi), start, self.spread)
        solved = jnp.where(self.spread == 0, 0, found.status)
        return Answer(
            self._or_constant(found.value),
            jnp.where(self.spread == 0, 0.0, found.error),
            first_failure(self.status, solved),
            found.doubt,
        )

    def _or_constant(self, x: Array) -> Array:
        return jnp.where(self.spread == 0, _link(self.grid.centre, (self.problem, self.phi)), x)


def _thinned(values: Array) -> Array:
    """Enough of a large grid for a first guess. The stride shares no factor with its side."""
    return values[::11] if values.size > 40_000 else values


def _link(u: Vector, args: tuple[Problem, Functional]) -> Array:
    return args[1].link(args[0].dist(u))


def _risks(x: Array, args: tuple[Lines, Program, Problem, Functional]) -> Array:
    lines, loss, problem, phi = args
    estimate = phi.unlink(x)
    integrand = lambda u: loss_at(loss, estimate, phi.value(problem.dist(u)))
    return split_means(lines, _link, (problem, phi), x, integrand)
