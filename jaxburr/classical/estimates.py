"""Functionals of a fit, and their standard errors by the delta method."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import is_valid, ranges_of
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.errors import Status
from jaxburr.model.base import Model
from jaxburr.model.functionals import Formula, Functional, Parameter
from jaxburr.model.problem import Problem
from jaxburr.numerics.arrays import first_failure, flag, map_elements, nan_unless, stored
from jaxburr.numerics.linalg import dot, factorise
from jaxburr.numerics.newton import Optimum


def needs_parameters(phi: Functional) -> bool:
    """Whether φ is written in one family's parameters, and so means nothing for another."""
    is_bound = lambda part: isinstance(part, Parameter | Formula)
    return any(map(is_bound, jax.tree.leaves(phi, is_leaf=is_bound)))


@kernel("an estimate", summary=lambda dist, status, phi: math.prod(phi.shape()))
def plug_in(dist: Model, status: Integer, phi: Functional) -> tuple[Array, Array]:
    """Every element of φ at a fitted distribution, and its status."""

    def one(index: Integer) -> tuple[Array, Array]:
        target = phi.element(index, phi.shape())
        value = stored(jnp.asarray(target.value(dist), float))
        outcome = first_failure(
            flag(~jnp.asarray(is_valid(target)), Status.INVALID_INPUT),
            status,
            flag(jnp.isnan(value), Status.UNDEFINED),
        )
        return nan_unless(outcome == 0, value), outcome

    return map_elements(one, phi.shape(), True)


def delta_method(
    f: Callable[[Model], Real], problem: Problem, optimum: Optimum
) -> tuple[Array, Array]:
    """f at the optimum, and its standard error. That is NaN where the optimum is not curved."""
    at = lambda u: jnp.asarray(f(problem.dist(tuple(u))), float)
    slopes = tuple(jax.jacfwd(at)(jnp.stack(optimum.x)))
    factors = factorise(optimum.curvature)
    variance = nan_unless(factors.positive_definite, dot(slopes, factors.solve(slopes)))
    is_constant = variance == 0
    return at(optimum.x), jnp.where(
        is_constant, 0.0, jnp.sqrt(jnp.where(is_constant, 1.0, variance))
    )


@kernel("a standard error", summary=lambda problem, optimum, phi: math.prod(phi.shape()))
def standard_errors(problem: Problem, optimum: Optimum, phi: Functional) -> tuple[Array, Array]:
    """Of every element of φ, and their status."""

    def one(index: Integer) -> tuple[Array, Array]:
        target = phi.element(index, phi.shape())
        value = jax.lax.stop_gradient(target.value(problem.dist(optimum.x)))
        # In units of the value, since the square of a small probability underflows.
        unit = jnp.where(value == 0, 1.0, jnp.abs(value))
        error = unit * delta_method(lambda dist: target.value(dist) / unit, problem, optimum)[1]
        status = first_failure(
            flag(~jnp.asarray(is_valid(target)), Status.INVALID_INPUT),
            optimum.status,
            flag(jnp.isinf(value), Status.DIVERGENT),
            flag(jnp.isnan(value + error), Status.UNDEFINED),
        )
        return nan_unless(status == 0, error), status

    return map_elements(one, phi.shape(), True)


@kernel("a covariance")
def covariance(problem: Problem, optimum: Optimum) -> tuple[Array, Array]:
    """Of the free parameters in the model's order, and its status."""
    order = [problem.free.index(name) for name in ranges_of(problem.model) if name in problem.free]
    values = lambda u: [problem.parameters(tuple(u))[i] for i in order]
    slopes = [tuple(row) for row in jax.jacfwd(values)(jnp.stack(optimum.x))]
    factors = factorise(optimum.curvature)
    solved, places = list(map(factors.solve, slopes)), range(len(order))
    entry = lambda i, j: dot(slopes[min(i, j)], solved[max(i, j)])
    matrix = jnp.stack([jnp.stack([entry(i, j) for j in places]) for i in places])
    is_curved = factors.positive_definite & jnp.all(~jnp.isnan(matrix))
    status = first_failure(optimum.status, flag(~is_curved, Status.UNDEFINED))
    return nan_unless(status == 0, matrix), status
