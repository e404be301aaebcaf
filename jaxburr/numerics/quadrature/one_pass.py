"""The grid of `grid.py` in one pass, for a density whose every node reads the data.

The searches of each axis run together, and a small grid tells where the axes end. That suits a
density with one peak and no ridge. For any other, the rule's own error shows that it did not do.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array, Matrix, Vector
from jaxburr.numerics.newton import Objective, Optimum, search
from jaxburr.numerics.quadrature.grid import (
    DEPTH,
    Nodes,
    as_nodes,
    conditional,
    stretched_axes,
)
from jaxburr.numerics.quadrature.rules import in_blocks

# The small grid: its nodes an axis, and where they end on the stretched axis (about 80 spreads).
SCOUT_NODES, _SCOUT_END = 13, 12.0
# Centres must be smooth from line to line.
_TOLERANCE, _STEPS = 1e-6, 30


def lay_at_once(f: Objective, mode: Optimum, args: Any, size: int, at_once: int) -> Nodes:
    """As `lay_nodes`, with at most `at_once` points in memory together."""
    mode, args = lax.stop_gradient((mode, args))
    dim, g = len(mode.x), jax.jit(lambda x: f(x, args))
    scouted = _lay(g, mode, jnp.full((dim, 2), _SCOUT_END), SCOUT_NODES, at_once)[1]
    return as_nodes(*_lay(g, mode, _ends(scouted), size, at_once), mode)


def _ends(log_weights: Array) -> Array:
    """Where the highest weight across each axis has died out, interpolating its fall's root."""
    dim, step = log_weights.ndim, 2 * _SCOUT_END / (SCOUT_NODES - 1)
    others = [tuple(a for a in range(dim) if a != i) for i in range(dim)]
    profiles = jnp.stack([jnp.max(log_weights, axis=axes) for axes in others])
    falls = jnp.sqrt(jnp.minimum(jnp.max(profiles) - profiles, 1e6) / DEPTH[dim])
    falls = jnp.stack([falls[:, ::-1], falls], axis=1)
    inner, outer = falls[..., :-1], falls[..., 1:]
    share = jnp.where(outer > 1, (1 - inner) / (outer - inner), 1.0)
    places = step * (np.arange(SCOUT_NODES - 1.0)[None, None] + share) - _SCOUT_END
    return jnp.max(jnp.where(inner <= 1, places, 0.0), axis=-1)


def _lay(
    f: Callable[[Vector], Array], mode: Optimum, ends: Array, size: int, at_once: int
) -> tuple[tuple[Array, ...], Array]:
    dim = len(mode.x)
    offsets, log_steps = stretched_axes(ends, size)
    # For each combination of the axes so far: its point, the curvature of the rest, its volume.
    point, curvature, volume = jax.tree.map(
        lambda x: jnp.asarray(x)[None], (mode.x, mode.curvature, 0.0)
    )
    for axis in range(dim):
        scale, lean = jax.vmap(conditional)(point[axis:], curvature)
        shift = scale[:, None] * offsets[axis][None]
        slopes = [*[0.0 * scale] * axis, 1.0 + 0.0 * scale, *lean]
        point = tuple(
            (x[:, None] + s[:, None] * shift).ravel() for x, s in zip(point, slopes, strict=True)
        )
        volume = ((volume + jnp.log(scale))[:, None] + log_steps[axis][None]).ravel()

        def centred(x: Vector, known: int = axis + 1) -> tuple[Vector, Matrix]:
            rest = lambda y, head: f((*head, *y))
            found = search(rest, x[known:], x[:known], tolerance=_TOLERANCE, max_steps=_STEPS)
            return (*x[:known], *found.x), found.curvature

        # The lines along the last axis are too many to search, and lean as their planes do.
        if axis < dim - 2:
            point, curvature = in_blocks(centred, point, at_once // 2)
        else:
            curvature = tuple(tuple(jnp.repeat(x, size) for x in r[1:]) for r in curvature[1:])
    values = in_blocks(f, point, at_once)
    log_weights = jnp.where(values < np.inf, values, -np.inf) + volume
    return jax.tree.map(lambda x: x.reshape((size,) * dim), (point, log_weights))
