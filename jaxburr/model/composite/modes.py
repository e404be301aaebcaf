"""Draws of the mode by which each failure of a simulated sample came."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.record import replace
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array, Boolean, Real
from jaxburr.model.base import Model, Row
from jaxburr.model.checks import namespace
from jaxburr.model.likelihood import MODE, Terms

# Folded into the key of a sample. Its own draws count up from 0, and never get here.
_STREAM = np.uint32(2**32 - 2)


def for_each_mode(terms: Terms, count: int) -> Terms:
    """With every term for failures within bounds, and its row, `count` times in succession."""
    repeated = lambda tree: jax.tree.map(lambda x: namespace(x).repeat(x, count, 0), tree)
    columns = terms.columns and (terms.columns[0], *repeated(terms.columns[1:]))
    return Terms(terms.points, repeated(terms.lefts), repeated(terms.intervals), columns)


def with_modes(key: Array, instance: Model, terms: Terms, examined: Boolean) -> Terms:
    """A sample of the system's lives, in the layout of `for_each_mode`, with modes.

    The mode of a failure at a known time follows the hazards there. Failures within bounds are
    shared out by the modes' incidences. `examined` says which of the lefts have a mode.
    """
    count, keys = len(instance.modes), jax.random.split(jax.random.fold_in(key, _STREAM), 3)
    instance, known = lax.stop_gradient((instance, terms))
    rows = [dict(x or {}) for x in known.columns or (None,) * 3]

    def chances(kind: int, log_size: Callable[..., Real], *times: Array) -> Array:
        def one(row: Row, *y: Array) -> Array:
            logs = jnp.stack([log_size(instance.at(row), place, *y) for place in range(count)])
            return jnp.exp(logs - jnp.max(logs))

        sizes = jax.vmap(one)(rows[kind], *times)
        return jnp.where(jnp.isnan(sizes), 1.0, sizes)

    totals = chances(0, _log_hazard, known.points.y) @ np.triu(np.ones((count, count)))
    level = jax.random.uniform(keys[0], (len(totals), 1)) * totals[:, -1:]
    places = jnp.sum(level >= totals[:, :-1], axis=1, dtype=float)
    spread = for_each_mode(replace(terms, columns=tuple(rows)), count)
    assert spread.columns is not None
    parts: list[Any] = list(spread.parts)
    columns: list[Row | None] = [{**rows[0], MODE: jnp.where(known.points.hazard > 0, places, -1)}]
    for kind, part in enumerate(known.parts[1:], 1):
        if part is None:
            columns.append(None)
            continue
        weight = jnp.asarray(part[-1])
        is_shared = (weight > 0) & (examined if kind == 1 else True)
        weights = weight[:, None] * (np.arange(count) == 0)[None]
        if kind == 2 or is_traced(examined) or np.any(examined):
            sizes = chances(kind, _log_chance, *part[:-1])
            shares = _multinomial(keys[kind], weight * is_shared, sizes)
            weights = jnp.where(is_shared[:, None], shares, weights)
        modes = jnp.where(is_shared[:, None], np.arange(float(count))[None], -1.0).ravel()
        parts[kind] = replace(parts[kind], weight=weights.ravel())
        columns.append({**(spread.columns[kind] or {}), MODE: modes})
    return Terms(parts[0], parts[1], parts[2], tuple(columns))


def _log_hazard(system: Any, place: int, y: Array) -> Real:
    return system.parts()[place].loghazard_y(y)


def _log_chance(system: Any, place: int, *bounds: Array) -> Real:
    return system.log_incidence(place, bounds[0] if bounds[1:] else None, bounds[-1])[0]


def _multinomial(key: Array, counts: Array, sizes: Array) -> Array:
    """Each count shared out in proportion to a row of `sizes`."""
    later = sizes @ np.tri(sizes.shape[1])
    chances = jnp.minimum(sizes / jnp.maximum(later, 1e-300), 1.0)

    def share(left: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        drawn = jax.random.binomial(jnp.asarray(step[0]), left, step[1], dtype=float)
        return left - drawn, drawn

    steps = jax.random.split(key, sizes.shape[1] - 1), chances.T[:-1]
    last, others = lax.scan(share, counts, steps)
    return jnp.concatenate([others.T, last[:, None]], axis=1)
