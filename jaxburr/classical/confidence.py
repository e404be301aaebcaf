"""Wald and profile-likelihood limits for a functional of a fit, on its link scale."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical.estimates import delta_method
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import is_valid
from jaxburr.compiling.types import Array, Integer, Real, Vector
from jaxburr.errors import Status
from jaxburr.model.functionals import Functional, common_shape, field_element
from jaxburr.model.problem import Problem, log_height
from jaxburr.model.requests import Shortest
from jaxburr.numerics import newton, normal
from jaxburr.numerics.arrays import first_failure, flag, map_elements, nan_unless
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.roots import find_root

# How far a profile is followed on the link scale, beyond so many standard errors, before its limit
# is taken to be the end of the range. For a positive quantity that is a factor of 1e26.
_REACH, _REACH_IN_ERRORS = 60.0, 20
# Of the spring that ties φ to an anchor, relative to the likelihood's own curvature.
_STIFFNESS = 30.0
# Evaluations of each row in the nested searches for two profile limits.
PROFILE_PASSES = 1000
# In standard errors: how closely a limit is solved for, and a residual that shows a jump instead.
_TOLERANCE, _JUMP = 1e-10, 1e-6


def _work(problem: Problem, _: Optimum, phi: Functional, request: Shortest, *, kind: str) -> float:
    passes = PROFILE_PASSES * problem.terms.rows() if kind == "profile" else 1
    return passes * math.prod(common_shape(phi, request))


@kernel("a confidence interval", work=_work)
def limits(
    problem: Problem, optimum: Optimum, phi: Functional, request: Shortest, *, kind: str
) -> tuple[tuple[Array, Array], Array]:
    """Lower and upper limits for every element of φ, and their status."""
    shape = common_shape(phi, request)

    def one(index: Integer) -> tuple[tuple[Array, Array], Array]:
        target, question = phi.element(index, shape), field_element(request, index, shape)
        centre, spread = delta_method(target.link, problem, optimum)
        error = jnp.where(spread == 0, 1.0, spread)
        scores = normal.quantile((1 + question.level) / 2) * np.array([-1.0, 1.0])
        found: Array
        ends, found = centre + scores * error, jnp.array(True)
        if kind == "profile":
            ends, found = jax.vmap(lambda z: _profile(problem, optimum, target, centre, error, z))(
                scores
            )
        status = first_failure(
            flag(~jnp.asarray(is_valid(target) & is_valid(question)), Status.INVALID_INPUT),
            optimum.status,
            flag(jnp.isnan(centre), Status.UNDEFINED),
            flag(target.value(problem.dist(optimum.x)) == np.inf, Status.DIVERGENT),
            flag(jnp.isnan(spread), Status.UNDEFINED),
            flag(~jnp.all(found) & (spread != 0), Status.NOT_CONVERGED),
        )
        ends = jax.vmap(target.unlink)(jnp.where(spread == 0, centre, ends))
        ends = nan_unless(status == 0, ends)
        return (ends[0], ends[1]), status

    return map_elements(one, shape, True)


def _penalised(u: Vector, args: Any) -> Real:
    problem, phi, anchor, error = args
    return (
        log_height(u, problem)
        - _STIFFNESS * ((phi.link(problem.dist(u)) - anchor) / error) ** 2 / 2
    )


def _profile(
    problem: Problem, optimum: Optimum, phi: Functional, centre: Array, error: Array, score: Array
) -> tuple[Array, Array]:
    """Where the signed root of the likelihood ratio equals `score`.

    A spring ties φ to an anchor. Wherever likelihood and spring balance is a point of the profile
    curve, so moving the anchor traces that curve for any φ, with no constraint to solve.
    """
    centre, error = lax.stop_gradient((centre, error))
    side = jnp.sign(score)

    def balance(distance: Array, args: Any) -> tuple[Real, Real, Real]:
        problem, optimum, phi, _, centre, error, side = args
        found = newton.maximise(
            _penalised, optimum.x, (problem, phi, centre + side * distance, error)
        )
        fall = jnp.maximum(optimum.value - log_height(found.x, problem), 1e-300)
        return jnp.sqrt(2 * fall), phi.link(problem.dist(found.x)), found.status

    def gap(distance: Array, args: Any) -> Array:
        return balance(distance, args)[0] - jnp.abs(args[3])

    args = (problem, optimum, phi, score, centre, error, side)
    root = find_root(
        gap,
        args,
        jnp.abs(score) * error,
        error,
        bracket=(0.0, np.inf),
        tolerance=_TOLERANCE,
        reach=lax.stop_gradient(_REACH_IN_ERRORS + _REACH / error),
    )
    _, end, status = balance(root.x, args)
    endless = ~root.found & (root.residual < 0)
    # A nuisance parameter may run to a limit of the family; the profile's value is still right.
    settled = (status == 0) | (status == Status.NO_MAXIMUM.value)
    solved = root.found & settled & (jnp.abs(root.residual) < _JUMP)
    return jnp.where(endless, side * np.inf, end), endless | solved
