"""Explicit bounds on the MLE of a power parameter from general progressive data (Kim, 2006)."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import Record, is_valid
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import DataError
from jaxburr.model.base import NO_COLUMNS, Model
from jaxburr.model.covariates.binding import check_family
from jaxburr.model.data import as_data, terms_of
from jaxburr.model.problem import Problem, check_fixed
from jaxburr.numerics.arrays import nan_unless
from jaxburr.numerics.roots import find_root
from jaxburr.numerics.special import exprel


class Bounds(Record):
    """lower <= MLE <= upper, and one step of false position between them."""

    lower: Array
    upper: Array
    estimate: Array


def mle_bounds(family: type[Model], data: Any, fixed: Mapping[str, Real] | None = None) -> Bounds:
    """Bounds on the MLE of k in S = S1^k, such as Burr XII's with c fixed.

    With r unobserved and m observed failures, q = -ln S1 at the first of those and w the
    exposure, the MLE solves r x / (e^x - 1) + m = w k, where x = k q. Replacing x / (e^x - 1) by
    max(0, (6 - 2x) / (6 + x)) gives the lower bound, and by 1 / (1 + x/2 + x²/6) the upper.
    """
    family, data = check_family(family, "mle_bounds"), as_data(data)
    problem = Problem(terms_of(data).padded(), check_fixed(family, fixed), family)
    if problem.free != (family.power_parameter,) or family.power_of != "sf":
        raise DataError("the bounds need S = S1^k with only k free, as Burr12 with c fixed")
    if data.scheme not in ("complete", "type2", "progressive"):
        raise DataError(f"the bounds need complete, Type-II or progressive data, not {data.scheme}")
    return _bounds(problem)


@kernel("the bounds")
def _bounds(problem: Problem) -> Bounds:
    unit, lefts = problem.dist_at((1.0,)), problem.terms.lefts
    _, m, w = problem.terms.power_sums(unit)
    r, q = (
        (0.0, 1.0) if lefts is None else (lefts.weight[0], -unit.at(NO_COLUMNS).logsf_y(lefts.y[0]))
    )

    rho = (m - 2 * r) * q - 6 * w
    radical = jnp.sqrt(rho**2 + 24 * q * w * (m + r))
    positive_root = jnp.where(
        rho > 0, (rho + radical) / (2 * q * w), 12 * (m + r) / (radical - rho)
    )
    lower = jnp.maximum(m / w, positive_root)

    # Cardano's formula for this cubic cancels when q is small, so its root is found by iteration.
    def cubic(k: Array, args: Any) -> Array:
        r, q, m, w = args
        return w * k - m - r / (1 + k * q / 2 + (k * q) ** 2 / 6)

    upper = find_root(cubic, (r, q, m, w), lower, lower, tolerance=1e-15).x
    at_lower, at_upper = (r / exprel(k * q) / k + m / k - w for k in (lower, upper))
    drop = at_lower - at_upper
    share = jnp.clip(at_lower / jnp.where(drop > 0, drop, 1.0), 0.0, 1.0)
    values = (lower, upper, lower + share * (upper - lower))
    return Bounds(*(nan_unless(is_valid(problem), x) for x in values))
