"""A trapezoid grid that follows a density, however skewed or curved it is.

Each axis is centred and scaled by the mode and curvature given the axes before it, which
straightens a ridge. A sinh stretch reaches long tails, and the ends move until the density has
died out. On such an integrand the trapezoid rule converges exponentially, and leaving out every
second node gives an error estimate for free.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array, Boolean, Integer, Matrix, Real, Vector
from jaxburr.numerics.arrays import zero_like
from jaxburr.numerics.derivatives import attach
from jaxburr.numerics.linalg import basis, factorise
from jaxburr.numerics.newton import Objective, Optimum, search
from jaxburr.numerics.quadrature.rules import Rule, along, on_lines

_STRETCH = 3.0  # standard deviations within which the nodes are nearly even
_FIRST_END = 7.5  # on the stretched axis; about 18 standard deviations
DEPTH = {1: 50.0, 2: 42.0, 3: 30.0, 4: 20.0}  # fall in log-density at which an axis ends
_DEAD = -300.0  # log-weight below which a node is dropped
_MAX_PASSES = 10  # of moving the ends; two or three are usual
_FARTHEST_END = 40.0  # about a million standard deviations
_MOST_SPARE = 0.12  # the share of an axis that may lie beyond the density's end
_BEYOND_EDGE = 10.0  # a bound on the mass outside the grid, over that of its outermost nodes
_ROUNDING = 1e-15  # of a log-density, relative to its size
_LINE_TOLERANCE, _LINE_STEPS = 1e-9, 60  # centres must be smooth from line to line
Hoist = Callable[[Vector, Any], Any]
# A cube of nodes for each variable, and the cube of their log-weights.
_Laid = tuple[tuple[Array, ...], Array]
# The ends, the grid between them, whether to move them again, and the passes made.
_Pass = tuple[Array, _Laid, Boolean, Integer]


class Nodes(NamedTuple):
    """A grid's points: as one cube a variable, and as lines along the last axis.

    In `lines`, dropped nodes are moved onto live ones, so that nothing overflows on them.
    `log_weights` are relative to `peak`, and `centre` is the mode.
    """

    cubes: tuple[Array, ...]
    lines: tuple[Vector, Array]
    log_weights: Array
    peak: Array
    noise: Array
    centre: Vector


def lay_nodes(
    f: Objective,
    mode: Optimum,
    args: Any,
    size: int,
    hoist: Hoist,
    at_once: int,
) -> Nodes:
    """A grid of `size` nodes an axis for the density exp f(x, args). It has no derivatives.

    `hoist(x, args)` returns args that are cheaper for points differing from x in the last variable
    only. The last `at_once` axes are held in memory together.
    """
    mode, args = lax.stop_gradient((mode, args))
    return as_nodes(*_fit_ends(f, mode, args, size, hoist, at_once), mode)


def as_nodes(cubes: tuple[Array, ...], log_w: Array, mode: Optimum) -> Nodes:
    size = log_w.shape[0]
    # From here on the grid is a list of lines along the last axis.
    lines, log_w = [cube.reshape(-1, size) for cube in cubes], log_w.reshape(-1, size)
    peak = jnp.max(log_w)
    alive = log_w > peak + _DEAD
    a_live_one = jnp.max(jnp.where(alive, lines[-1], -np.inf), axis=1)
    line_alive = a_live_one > -np.inf
    outer = tuple(
        jnp.where(line_alive, x[:, 0], m) for x, m in zip(lines[:-1], mode.x, strict=False)
    )
    last = jnp.where(alive, lines[-1], jnp.where(line_alive, a_live_one, mode.x[-1])[:, None])
    noise = _ROUNDING * (20 + jnp.abs(mode.value))
    return Nodes(cubes, (outer, last), jnp.where(alive, log_w - peak, -np.inf), peak, noise, mode.x)


def trapezoid_rule(f: Objective, nodes: Nodes, args: Any) -> Rule:
    """The rule on nodes that were laid for f(x, args). Its weights are differentiable in `args`."""
    dim, size = len(nodes.cubes), nodes.log_weights.shape[1]
    change = attach(
        functools.partial(_on_lines, f), zero_like(nodes.log_weights), (*nodes.lines, args)
    )
    log_weights = (nodes.log_weights + change).ravel()
    weights = jnp.exp(log_weights)
    mass = jnp.sum(weights)
    weights = weights / mass

    fixed = lax.stop_gradient(weights)
    indices = [lax.broadcasted_iota(np.int32, (size,) * dim, axis).ravel() for axis in range(dim)]
    checks = tuple(sign * fixed for sign in alternations(indices))
    edges = _BEYOND_EDGE * fixed * sum((i == 0) | (i == size - 1) for i in indices)
    noise = nodes.noise
    return Rule(
        lines=(nodes.lines,),
        weights=weights,
        log_weights=log_weights - jnp.log(mass),
        checks=checks,
        edges=edges,
        noise=noise,
        log_integral=nodes.peak + jnp.log(mass),
        log_integral_error=sum(jnp.abs(jnp.sum(c)) for c in checks) + jnp.sum(edges) + noise,
    )


def alternations(indices: Sequence[Array]) -> list[Array]:
    """Signs that turn the weights into their difference from those of half the nodes."""
    if len(indices) > 1:
        indices = [*indices, cast(Array, sum(indices))]
    return [1.0 - 2.0 * (i & 1) for i in indices]


def stretched_axes(ends: Array, size: int) -> tuple[Array, Array]:
    """For each axis, its nodes in standard deviations, and the logarithms of their spacing."""
    step = jnp.sum(ends, axis=1) / (size - 1)
    growth = jnp.exp((step[:, None] * np.arange(size)[None] - ends[:, :1]) / _STRETCH)
    return _STRETCH * (growth - 1 / growth) / 2, jnp.log(step[:, None] * (growth + 1 / growth) / 2)


def conditional(centre: Vector, curvature: Matrix) -> tuple[Array, Sequence[Array]]:
    """The standard deviation of the first variable, and how the others' centres lean with it."""
    covariance = factorise(curvature).solve(basis(len(centre), 0))
    scale = jnp.sqrt(covariance[0])
    # A line so far out that its search failed has no usable curvature, and no mass.
    usable = scale < 1e3 * (1 + jnp.abs(centre[0]))
    lean = [jnp.where(usable, c / covariance[0], 0.0) for c in covariance[1:]]
    return jnp.where(usable, scale, 1.0), lean


def _on_lines(f: Objective, point: tuple[Vector, Array, Any]) -> Array:
    outer, last, args = point

    bundle = lambda lines: on_lines(lambda x: f(x, args), *lines)
    size = last.shape[1]
    if last.shape[0] <= size:
        return bundle((outer, last))
    planes = jax.tree.map(lambda x: x.reshape(-1, size, *x.shape[1:]), (outer, last))
    return lax.map(jax.checkpoint(bundle), planes).reshape(last.shape)


def _fit_ends(f: Objective, mode: Optimum, args: Any, size: int, hoist: Any, at_once: int) -> _Laid:
    dim = len(mode.x)
    cube = jnp.zeros((size,) * dim)

    def one_pass(carry: _Pass) -> _Pass:
        ends, _, _, count = carry
        laid = _lay(f, mode, args, ends, size, hoist, at_once)
        log_w = laid[1]
        profiles = jnp.stack(
            [jnp.max(log_w, axis=tuple(a for a in range(dim) if a != i)) for i in range(dim)]
        )
        counts = profiles > jnp.max(profiles) - DEPTH[dim]
        counts = jnp.stack([counts, counts[:, ::-1]], axis=1)  # from the lower and the upper end
        spare = jnp.argmax(counts, axis=2) - 1
        step = jnp.sum(ends, axis=1, keepdims=True) / (size - 1)
        moved = jnp.where(spare < 0, ends + 2.0 + count, ends - (spare - 0.5) * step)
        again = jnp.any(spare < 0) | jnp.any(jnp.sum(spare, axis=1) > _MOST_SPARE * size + 1)
        return jnp.minimum(moved, _FARTHEST_END), laid, again, count + 1

    first: _Pass = (jnp.full((dim, 2), _FIRST_END, dtype=float), ((cube,) * dim, cube), True, 0)
    return lax.while_loop(lambda c: c[2] & (c[3] < _MAX_PASSES), one_pass, first)[1]


def _lay(
    f: Objective, mode: Optimum, args: Any, ends: Array, size: int, hoist: Any, at_once: int
) -> _Laid:
    """Nodes and their log-weights; axis i runs from -ends[i, 0] to ends[i, 1]."""
    dim = len(mode.x)
    offsets, log_steps = stretched_axes(ends, size)

    def descend(prefix: Vector, centre: Vector, curvature: Matrix, args: Any, volume: Real) -> Any:
        axis = len(prefix)
        scale, lean = conditional(centre, curvature)
        volume = volume + jnp.log(scale)

        def at(node: tuple[Array, Array]) -> Any:
            shift = scale * node[0]
            x = (*prefix, centre[0] + shift)
            if axis == dim - 1:
                value = f(x, args)
                return x, jnp.where(value < np.inf, value, -np.inf) + volume + node[1]
            guess = tuple(c + slope * shift for c, slope in zip(centre[1:], lean, strict=True))
            inner = hoist((*x, *guess), args) if axis == dim - 2 else args
            found = search(
                lambda rest, a: f((*a[0], *rest), a[1]),
                guess,
                (x, inner),
                tolerance=_LINE_TOLERANCE,
                max_steps=_LINE_STEPS,
            )
            return descend(x, found.x, found.curvature, inner, volume + node[1])

        return along(at, (offsets[axis], log_steps[axis]), dim - axis <= at_once)

    return descend((), mode.x, mode.curvature, args, 0.0)
