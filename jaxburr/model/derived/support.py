"""The ends of a support: as declared, or read from the formula of a family that declares none.

A logarithm or a power whose argument reaches 0, a comparison that turns, or a probability that
reaches 1 may mark an end. Each such time is solved for, and is an end if the formula says so at
many values of the parameters.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxburr.compiling.code import advising
from jaxburr.compiling.direct.rules import Untranslatable
from jaxburr.compiling.direct.translation import translate
from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.record import ranges_of, unchecked
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import DataError
from jaxburr.model.base import Ends, Model
from jaxburr.model.derived.formulas import Formulas, remembered, run
from jaxburr.numerics.formulas.inverses import solved

# Values of the parameters at which a guess is tried, and their spread when unconstrained.
TRIALS, _SPREAD = 128, 1.2
# A time counts as an end within this factor of 1; beyond it, it may be 0 or infinity, rounded.
_PLAUSIBLE = 1e9
# In log-time: how far to either side of an end the formula is looked at.
_ASIDE = 1e-6
# A logarithm of a probability that is above 0 by more than rounding.
_ABOVE_ONE = 1e-12
# What each formula is before the support, and after it.
_OUTSIDE = {"logsf": (0.0, -np.inf), "logcdf": (-np.inf, 0.0), "logpdf": (-np.inf, -np.inf)}


def checked_ends(support: Callable[[], tuple[Real, Real]], name: str) -> Ends:
    with advising(f"{name}.support"):
        ends = support()
    if not isinstance(ends, tuple | list) or len(ends) != 2 or any(x is None for x in ends):
        raise DataError(f"{name}.support must give two ends, as in `return 0.0, jnp.inf`")
    lower, upper = (float(x) if isinstance(x, int | float | np.number) else x for x in ends)
    if isinstance(lower, float) and isinstance(upper, float) and not max(lower, 0.0) < upper:
        raise DataError(f"{name}.support holds no positive time: it is ({lower:g}, {upper:g})")
    return (
        None if isinstance(lower, float) and lower <= 0 else lower,
        None if isinstance(upper, float) and upper == np.inf else upper,
    )


def trial_values(
    ranges: Mapping[str, Constraint], count: int = TRIALS, log_scale: float = 0.0
) -> list[np.ndarray]:
    """Moderate values of each parameter, for times of about that size."""

    def values(c: Constraint, u: np.ndarray) -> np.ndarray:
        u = u + c.unit * log_scale
        if c.lower is None:
            return u
        if c.upper is None:
            return np.asarray(c.lower + np.exp(u))
        return np.asarray(c.lower + (c.upper - c.lower) / (1 + np.exp(-u)))

    draws = _SPREAD * np.random.default_rng(0).standard_normal((len(ranges), count))
    return list(map(values, ranges.values(), draws))


def tried(f: Callable[..., Sequence[Real]], columns: Sequence[np.ndarray]) -> list[np.ndarray]:
    """`f` of each row of numbers, computed now, even while a kernel is being traced."""
    with jax.core.eval_context(), jax.disable_jit(False):
        mapped = jax.vmap(lambda *row: [jnp.asarray(x, float) for x in f(*row)])
        try:
            results = translate(jax.make_jaxpr(mapped)(*columns))(*columns)
        except Untranslatable:
            results = jax.jit(mapped)(*columns)
        return [np.asarray(x) for x in results]


class Inferred(NamedTuple):
    """Which of a formula's breaks are lower ends, and which are upper ones."""

    closed: core.ClosedJaxpr
    lower: tuple[int, ...]
    upper: tuple[int, ...]

    @classmethod
    def of(cls, formulas: Formulas) -> "Inferred":
        family, name = formulas.family, formulas.names[0]
        closed, facts = formulas.traced(name), (name, *ranges_of(family).values())
        none: tuple[tuple[int, ...], tuple[int, ...]] = (), ()
        return cls(closed, *remembered(closed, facts, lambda: _sort(closed, family, name), none))

    def end(self, dist: Model, side: int) -> Real:
        """The lower end for side 0, the upper one for 1."""
        breaks, default = _breaks(self.closed, jax.tree.leaves(dist)), (0.0, np.inf)[side]
        end: Real = default
        for place in (self.lower, self.upper)[side]:
            t = breaks[place]()
            t = jnp.where((t > 0) & (t < np.inf), t, default)
            end = jnp.minimum(end, t) if side else jnp.maximum(end, t)
        return end


def _breaks(closed: core.ClosedJaxpr, parameters: Sequence[Real]) -> list[Callable[[], Real]]:
    result, breaks = solved(closed, [*parameters, np.nan], len(parameters))
    solve = result and result.solve
    return [*breaks, lambda: solve(np.float64(0.0))] if solve else breaks


def _sort(
    closed: core.ClosedJaxpr, family: type[Model], name: str
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    columns = trial_values(ranges_of(family))
    if not columns:
        return (), ()
    times = tried(lambda *p: [solve() for solve in _breaks(closed, p)], columns)
    ends: tuple[list[int], list[int]] = [], []

    def around(t: Array, *parameters: Array) -> list[Real]:
        dist = unchecked(family, **dict(zip(ranges_of(family), parameters, strict=True)))
        aside = jnp.log(t) + np.array([-_ASIDE, _ASIDE])
        return [jax.vmap(lambda y: run(closed, dist, y).value)(aside)]

    for place, t in enumerate(times):
        counts = (t > 1 / _PLAUSIBLE) & (t < _PLAUSIBLE)
        if not counts.any() or any(
            np.allclose(t[counts], times[i][counts]) for i in ends[0] + ends[1]
        ):
            continue
        values = tried(around, [np.where(counts, t, 1.0), *columns])[0][counts]
        for side, outside in enumerate(_OUTSIDE[name]):
            is_out = np.isnan(values) | (values > _ABOVE_ONE if outside == 0 else False)
            is_out |= values == outside
            # Just inside, it may underflow to the same value at some parameters.
            if is_out[:, side].all() and not is_out[:, 1 - side].all():
                ends[side].append(place)
    return tuple(ends[0]), tuple(ends[1])
