"""The chance that one lifetime is the first of several to end."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.identity import is_ours
from jaxburr.compiling.record import ranges_of
from jaxburr.compiling.types import Array, Real
from jaxburr.model.base import Distribution, Model
from jaxburr.numerics import special

# The integral is over z, the logarithm of the cumulative hazard that the lifetime has used up, so
# that its own density is exp(z - e^z) in every family. Panels end at these distances below the top
# of the range, and where each rival has used up these amounts.
_OWN = -np.array([36.0, 26.0, 18.0, 12.0, 8.0, 5.5, 3.8, 2.6, 1.7, 1.0, 0.45, 0.0])
# Where some units may never fail, as in no built-in family, time runs out at the top of the range.
_NEAR_THE_TOP = -np.array([0.1, 0.02, 3e-3, 3e-4, 2e-5, 5e-7])
_RIVALS = np.exp([-25.0, -16.0, -9.0, -5.0, -2.5, -0.9, 0.2, 1.1, 1.9, 2.6, 3.4])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# Past this cumulative hazard nothing is left, and a lifetime past this log-time never ends.
_SPENT, _NEVER = 40.0, 700.0
# Evaluations of a family in one integral.
COST = 2 * _NODES.size * (_OWN.size + _RIVALS.size)

_Sums = tuple[Array, Array]


def wins(
    own: Distribution, rivals: Sequence[Distribution], lower: Real | None, upper: Real | None
) -> tuple[Real, Real]:
    """ln P(own ends first, between these log-times), and 1 less that if there is no `lower`.

    For single distributions and times. None is the start, or the end, of time.
    """
    if lower is None and upper is None and (powers := _powers(own, rivals)):
        return jnp.log(powers[0] / sum(powers)), sum(powers[1:]) / sum(powers)
    spent = lambda dist: 0.0 if lower is None else -dist.logsf_y(lower)
    start = spent(own)
    if upper is None:
        # Where nothing is left at the end of time, the derivative there would be NaN.
        is_left = own.logsf_y(np.float64(_NEVER)) > -_SPENT
        end = lax.stop_gradient(jnp.where(is_left, _NEVER, own.invert_y(np.float64(1.0))))
        log_end: Real = jnp.where(is_left, own.logcumhazard_y(end), np.inf)
    else:
        log_end = own.logcumhazard_y(upper)
    top: Real = log_end
    if lower is not None:
        top = log_end + special.log1mexp(own.logcumhazard_y(lower) - log_end)
    is_empty = ~(top > -np.inf)
    top = jnp.where(is_empty, 0.0, jnp.minimum(top, np.log(_SPENT)))

    def marks(rival: Distribution) -> Array:
        levels: Array = _RIVALS
        if not is_ours(type(rival)):
            failing = -jnp.expm1(rival.logsf_y(np.float64(_NEVER)) + spent(rival))
            levels = -jnp.log1p(failing * np.expm1(-_RIVALS))
        z = jnp.log(-own.logsf_y(rival.invert_y(spent(rival) + levels)) - start) - top
        return jnp.where((z < 0) & (z > -_NEVER / 2), z, 0.0)

    steps = [_OWN, *map(marks, rivals), *([] if is_ours(type(own)) else [_NEAR_THE_TOP])]
    ends = top + jnp.sort(lax.stop_gradient(jnp.concatenate(steps)))

    def panel(z: Array, weights: Array) -> _Sums:
        used = jnp.exp(z)
        y = jnp.minimum(own.invert_y(start + used), _NEVER)
        log_rivals = sum((rival.logsf_y(y) for rival in rivals), 0.0 * z)
        mass = weights * jnp.exp(z - top - used)
        return jnp.sum(mass * jnp.exp(log_rivals - peak)), jnp.sum(mass * -jnp.expm1(log_rivals))

    def add(sums: _Sums, ends: tuple[Array, Array]) -> tuple[_Sums, None]:
        half = (ends[1] - ends[0]) / 2
        won, lost = panel(ends[0] + half * (1 + _NODES), half * _WEIGHTS)
        return (sums[0] + won, sums[1] + lost), None

    # One node stands for all that lies below the panels, and the rivals' survival is highest there.
    first = jnp.minimum(own.invert_y(start + jnp.exp(ends[0] - 1)), _NEVER)
    peak = lax.stop_gradient(jnp.maximum(sum(rival.logsf_y(first) for rival in rivals), -1e300))
    # Panel by panel, as a posterior has this at each of a million nodes.
    won, lost = lax.scan(add, panel(ends[:1] - 1, np.exp(np.ones(1))), (ends[:-1], ends[1:]))[0]
    log_chance, beaten = jnp.log(won) + peak + top - start, jnp.exp(top) * lost
    rest = jnp.where(is_empty, 1.0, beaten + jnp.exp(-jnp.exp(top)))
    return jnp.where(is_empty, -np.inf, log_chance), rest


def _powers(own: Distribution, rivals: Sequence[Distribution]) -> list[Real] | None:
    """Their power parameters, if all survivals are powers of one that falls to 0."""
    if not isinstance(own, Model) or own.power_parameter is None or own.power_of != "sf":
        return None
    others = [name for name in ranges_of(own) if name != own.power_parameter]
    for rival in rivals:
        if type(rival) is not type(own) or any(
            getattr(rival, n) is not getattr(own, n) for n in others
        ):
            return None
    if not is_ours(type(own)):
        return None
    return [getattr(dist, own.power_parameter) for dist in (own, *rivals)]
