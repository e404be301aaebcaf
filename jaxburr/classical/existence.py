"""The maximum of a likelihood, or the reason why there is none."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical.effort import FAST, STANDARD
from jaxburr.classical.search import find_mode
from jaxburr.compiling.record import is_valid, unchecked
from jaxburr.compiling.types import Array
from jaxburr.errors import Status
from jaxburr.model.families.base import Family, Limit, Rough
from jaxburr.model.families.pareto import Pareto
from jaxburr.model.problem import Problem, log_height
from jaxburr.numerics import newton
from jaxburr.numerics.arrays import first_failure, flag
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.special import total

# Values of `Maximum.reason`. One that is 0 or more is an index into the family's open limits.
PLATEAU, DEGENERATE, NO_FAILURES = -1, -2, -3


class Maximum(NamedTuple):
    """`supremum` is the least upper bound of the log-likelihood, where that is known."""

    optimum: Optimum
    status: Array
    supremum: Array
    reason: Array
    limit_fits: tuple[Family, ...]


def open_limits(problem: Problem) -> list[Limit]:
    return [
        limit for limit in problem.family.limiting_families if set(limit.needs) <= set(problem.free)
    ]


def maximise_likelihood(
    problem: Problem, level: int, hint: Family | None = None, tolerance: float = 1e-6
) -> Maximum:
    """Search from every start, then compare with what the family's limits reach."""
    optimum = find_mode(log_height, problem, level, hint, tolerance)
    invalid = flag(~is_valid(problem), Status.INVALID_INPUT)
    converged = optimum.status == 0
    if level == FAST and len(problem.family.starting_values(Rough(1.0, 1.0, 1.0))) == 1:
        # Such a likelihood has one maximum at most. The next pass explains any failure.
        status = first_failure(invalid, flag(~converged, Status.NOT_CONVERGED))
        return Maximum(optimum, status, optimum.value, jnp.int32(PLATEAU), ())

    fixed, best = lax.stop_gradient((problem, optimum.value))
    fits = [_fit_limit(limit, fixed) for limit in open_limits(problem)]
    heights = jnp.stack([jnp.where(jnp.isnan(h), -np.inf, h) for _, h in fits] or [-np.inf])
    highest = jnp.max(heights)
    noise = 1e-9 + 1e-13 * jnp.abs(best)
    at_limit = (highest > -np.inf) & (highest > best - jnp.where(converged, -noise, 1e3 * noise))
    no_failures = total(fixed.terms.events()[1]) == 0
    tied = fixed.terms.is_tied()
    degenerate = tied & (highest == np.inf) if fits else jnp.array(False)
    degenerate |= tied & ~converged & ~at_limit & (optimum.value > -np.inf)

    none = no_failures | degenerate | at_limit
    status = first_failure(invalid, flag(none, Status.NO_MAXIMUM), optimum.status)
    reason = jnp.select(
        [no_failures, degenerate, at_limit], [NO_FAILURES, DEGENERATE, jnp.argmax(heights)], PLATEAU
    )
    supremum = jnp.select(
        [status == 0, no_failures | degenerate, at_limit], [optimum.value, np.nan, highest], np.nan
    )
    return Maximum(optimum, status, supremum, reason, tuple(dist for dist, _ in fits))


def _fit_limit(limit: Limit, problem: Problem) -> tuple[Family, Array]:
    fixed = dict(limit.pins) | {
        new: problem.fixed[old] for old, new in limit.inherits if old in problem.fixed
    }
    if limit.family is Pareto:
        return _fit_pareto(problem, fixed.get("threshold"))
    simpler = Problem(problem.terms, fixed, limit.family)
    optimum = find_mode(log_height, simpler, STANDARD)
    return simpler.dist(optimum.x), jnp.where(optimum.status == 0, optimum.value, -np.inf)


def _fit_pareto(problem: Problem, threshold: Array) -> tuple[Family, Array]:
    """The likelihood jumps or kinks in the threshold, so Newton's method is not used on it."""
    terms = problem.terms
    is_plain = terms.is_gamma_kernel(Pareto)

    def profile(threshold: Array) -> tuple[Family, Array]:
        sums = terms.power_sums(unchecked(Pareto, index=1.0, threshold=threshold))
        if is_plain:
            index = sums.events / sums.exposure
            height = sums.constant + sums.events * (jnp.log(index) - 1)
            return unchecked(Pareto, index=index, threshold=threshold), height
        simpler = Problem(terms, {"threshold": threshold}, Pareto)
        optimum = newton.search(log_height, (0.0,), simpler, tolerance=1e-8)
        return simpler.dist(optimum.x), optimum.value

    top = terms.first_failed()
    if threshold is not None:
        return profile(jnp.asarray(threshold, float))
    if is_plain:
        dist, height = profile(jnp.exp(top))
        # With no unit outliving the threshold the exposure is 0, whatever exp and log round to.
        return dist, jnp.where(terms.is_tied(), np.inf, height)

    def zoom(ends: Any, _: None) -> tuple[Any, Any]:
        candidates = jnp.linspace(ends[0], ends[1], 17)
        fits = jax.vmap(profile)(jnp.exp(candidates))
        i = jnp.argmax(fits[1])
        around = candidates[jnp.maximum(i - 1, 0)], candidates[jnp.minimum(i + 1, 16)]
        return around, jax.tree.map(lambda x: x[i], fits)

    span = 2 * (jnp.max(terms.events()[0]) - top) + 2
    return jax.tree.map(lambda x: x[-1], lax.scan(zoom, (top - span, top), length=10)[1])
