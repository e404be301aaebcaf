"""The fits of many bootstrap samples, and the statistic that an interval takes from each."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical.bootstrap.sources import Source, batch_width
from jaxburr.classical.criteria import Criterion
from jaxburr.classical.effort import FAST
from jaxburr.classical.estimates import delta_method, needs_parameters
from jaxburr.classical.existence import Maximum, find_maximum, quick_maximum
from jaxburr.classical.quick import Searches, has_one_start, only, search_quickly
from jaxburr.compiling.record import replace
from jaxburr.compiling.types import Array, Integer
from jaxburr.errors import Status
from jaxburr.model.base import Model
from jaxburr.model.functionals import Functional
from jaxburr.model.problem import Problem
from jaxburr.numerics.arrays import any_lane, first_failure, flag
from jaxburr.numerics.newton import Optimum

# Of a refit, in standard errors: far below the Monte Carlo error of any bootstrap.
_TOLERANCE = 1e-6


class Parent(NamedTuple):
    """The fit that samples are drawn from. The status of `optimum` is that of the fit."""

    problem: Problem
    optimum: Optimum
    criterion: Criterion


class Statistics(NamedTuple):
    """Values and their statuses. For many samples, the first axis counts those."""

    values: Array
    statuses: Array


# What is taken from a refit.
Measure = Callable[[Problem, Maximum], Statistics]


def refit_quickly(problem: Problem, parent: Model) -> Maximum:
    """From the distribution that the sample came from. NOT_CONVERGED asks for a careful search."""
    if not has_one_start(problem.model, problem.frame):
        return find_maximum(problem, FAST)
    [end] = search_quickly(problem, [Searches((), _TOLERANCE)], parent)
    return quick_maximum(problem, only(end).optimum)


def refit_all(
    parent: Parent, source: Source, indices: Array, measure: Measure, level: int, at_once: int
) -> Statistics:
    """Above the FAST level, samples that the quick search leaves open get a careful one in turn."""
    parent = lax.stop_gradient(parent)
    dist = parent.problem.dist(parent.optimum.x)

    @jax.jit
    def problem_of(index: Integer) -> Problem:
        terms = source.terms(index, dist)
        return replace(parent.problem, terms=parent.criterion.terms(terms))

    def quickly(index: Integer) -> tuple[Statistics, Array]:
        problem = problem_of(index)
        found = refit_quickly(problem, dist)
        return measure(problem, found), found.status == Status.NOT_CONVERGED.value

    count = indices.size
    rows = problem_of.eval_shape(indices[0]).terms.rows()
    blocks = -(-count // batch_width(rows, at_once))
    if blocks == 1:
        found, is_open = jax.vmap(quickly)(indices)
    else:
        width = -(-count // blocks)
        padded = jnp.pad(indices, (0, blocks * width - count)).reshape(blocks, width)
        each = lax.map(jax.vmap(quickly), padded)
        found, is_open = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], each)
    if level == FAST:
        return found

    def settle_one(carry: tuple[Statistics, Array]) -> tuple[Statistics, Array]:
        found, is_open = carry
        place = jnp.argmax(is_open)
        is_this = is_open & (np.arange(count) == place)
        problem = problem_of(jnp.asarray(indices)[place])
        new = measure(problem, find_maximum(problem, level))
        put = lambda old, x: jnp.where(is_this.reshape(-1, *(1,) * x.ndim), x[None], old)
        return jax.tree.map(put, found, new), is_open & ~is_this

    is_open &= parent.optimum.status == 0
    return lax.while_loop(lambda carry: any_lane(carry[1]), settle_one, (found, is_open))[0]


def statistic(
    parent: Parent, problem: Problem, found: Maximum, phi: Functional, is_studentised: bool
) -> Statistics:
    """φ at a refit or at the limit that it runs to; or else its Wald statistic for the parent's."""
    status = found.status
    if is_studentised:
        centre = phi.link(parent.problem.dist(parent.optimum.x))
        link, error = delta_method(phi.link, problem, found.optimum)
        value = jnp.where(link == centre, 0.0, (link - centre) / error)
    else:
        value = jnp.asarray(phi.value(problem.dist(found.optimum.x)), float)
        for n, limit in enumerate(() if needs_parameters(phi) else found.limit_fits):
            is_this = (found.status == Status.NO_MAXIMUM.value) & (found.reason == n)
            value, status = (
                jnp.where(is_this, phi.value(limit), value),
                jnp.where(is_this, 0, status),
            )
    return Statistics(value, first_failure(status, flag(jnp.isnan(value), Status.UNDEFINED)))
