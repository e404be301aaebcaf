"""The lowest point of a dear, smooth function on the unit cube, by projected L-BFGS."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

_MAX_CORNERS = 64
_MAX_STEPS = 100
# A search ends when a step promises less than this part of the value.
_TOLERANCE = 1e-11
# A step is shortened by this factor, so many times, until it keeps this part of its promise.
_SHORTEN, _TRIALS, _SUFFICIENT = 0.25, 12, 0.1
# Starts within the cube, for each dimension and one more, as the best may be on no corner.
_INNER_STARTS = 4


def starting_points(dim: int) -> np.ndarray:
    """The corners (a sample of them, if they are many), the centre, and a Latin hypercube."""
    rng, inner = np.random.default_rng(0), _INNER_STARTS * (1 + dim)
    if 2**dim <= _MAX_CORNERS:
        corners = np.array(list(itertools.product((0.0, 1.0), repeat=dim)))
    else:
        corners = rng.integers(2, size=(_MAX_CORNERS, dim)).astype(float)
    strata = np.column_stack([rng.permutation(inner) for _ in range(dim)])
    return np.vstack([corners, np.full(dim, 0.5), (strata + 0.5) / inner])


def lowest_point(
    f: Callable[[np.ndarray], tuple[float, np.ndarray]], x: np.ndarray
) -> tuple[np.ndarray, bool]:
    """A local minimum from `x`, and whether it was reached. `f` gives value and gradient."""
    value, gradient = f(x)
    held_before, state, size = None, None, 1.0
    for _ in range(_MAX_STEPS):
        held = ((x <= 0) & (gradient > 0)) | ((x >= 1) & (gradient < 0))
        free = np.where(held, 0.0, gradient)
        if not free.any():
            return x, True
        start, update = _lbfgs()
        # Curvature that was learnt on another face of the cube does not hold on this one.
        is_fresh = held_before is None or not np.array_equal(held, held_before)
        if is_fresh:
            state, size = start(x), float(np.linalg.norm(free))
        direction, state = update(free / size, state, x)
        direction = np.where(held, 0.0, direction)
        direction /= max(1.0, np.max(np.abs(direction)))
        step = _backtrack(f, x, value, free, direction)
        if step is None and is_fresh:
            return x, True
        held_before = None if step is None else held
        if step is not None:
            x, value, gradient = step
    return x, False


def _backtrack(
    f: Any, x: np.ndarray, value: float, gradient: np.ndarray, direction: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray] | None:
    for length in _SHORTEN ** np.arange(_TRIALS):
        trial = np.clip(x - length * direction, 0.0, 1.0)
        promised = gradient @ (x - trial)
        if promised > _TOLERANCE * abs(value):
            new_value, new_gradient = f(trial)
            if value - new_value > _SUFFICIENT * promised:
                return trial, new_value, new_gradient
    return None


@functools.cache
def _lbfgs() -> tuple[Any, Any]:
    import optax  # slow to import, and few calls need it

    method = optax.scale_by_lbfgs()
    return jax.jit(method.init), jax.jit(method.update)
