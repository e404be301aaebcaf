"""Quadrature rules for a density in a few unconstrained variables, with error estimates."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array, Real, Vector
from jaxburr.numerics.linalg import factorise
from jaxburr.numerics.newton import Objective, Optimum
from jaxburr.numerics.special import total


class Rule(NamedTuple):
    """Nodes and normalised weights.

    The nodes come in bundles of lines: the other coordinates of each line, and a row of values
    of the last. Each of `checks` is the difference from a coarser rule on the same nodes, and
    `edges` is the weight that bounds what lies outside. `noise` is a weight's relative rounding.
    """

    lines: tuple[tuple[Vector, Array], ...]
    weights: Array
    log_weights: Array | None
    checks: tuple[Array, ...]
    edges: Array | None
    noise: Array | None
    log_integral: Array
    log_integral_error: Array

    def at_nodes(self, f: Callable[[Vector], Real]) -> Array:
        """`f` at every node. Work that the last variable does not enter is done once a line."""
        return jnp.concatenate([on_lines(f, *bundle).ravel() for bundle in self.lines])

    def mean(self, values: Array) -> tuple[Array, Array]:
        """The weighted mean of values at the nodes, and a bound on its error."""
        if self.edges is None:
            # Under vmap, a product with weights that vary by lane is slow as a dot product.
            terms = jnp.split(values * self.checks[0], [self.lines[0][1].size])
            fine, minus_coarse = map(total, terms)
            return fine, jnp.abs(fine + minus_coarse)
        mean = total(values, self.weights)
        values, centre, rule = lax.stop_gradient((values, mean, self))
        assert rule.edges is not None and rule.noise is not None
        deviation = values - centre
        error = sum(jnp.abs(total(deviation, check)) for check in rule.checks)
        return mean, error + total(jnp.abs(deviation), rule.edges + rule.noise * rule.weights)


def on_lines(f: Callable[[Vector], Real], outer: Vector, last: Array) -> Array:
    return jnp.asarray(jax.vmap(lambda x, row: jax.vmap(lambda v: f((*x, v)))(row))(outer, last))


def on_tensor(f: Callable[[Vector], Any], axes: Sequence[Array], at_once: int) -> Any:
    """`f` on a product grid. Work that the last variable does not enter is not repeated for it.

    The last `at_once` axes are held in memory together.
    """

    def descend(prefix: Vector) -> Any:
        if len(prefix) == len(axes):
            return f(prefix)
        return along(
            lambda x: descend((*prefix, x)), axes[len(prefix)], len(axes) - len(prefix) <= at_once
        )

    return descend(())


def along(f: Callable[[Any], Any], xs: Any, is_at_once: bool) -> Any:
    """Map over one axis of a grid: all at once, or in turn to bound memory."""
    return jax.vmap(f)(xs) if is_at_once else lax.map(f, xs)


def in_blocks(f: Callable[[Any], Any], xs: Any, at_once: int) -> Any:
    """`vmap(f)(xs)`, with at most `at_once` elements in memory together."""
    size = len(jax.tree.leaves(xs)[0])
    if size <= at_once:
        return jax.vmap(f)(xs)
    split = lambda x: jnp.concatenate([x, x[: -size % at_once]]).reshape(-1, at_once, *x.shape[1:])
    found = lax.map(jax.checkpoint(jax.vmap(f)), jax.tree.map(split, xs))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:size], found)


def hermite_pair(f: Objective, mode: Optimum, args: Any, orders: Sequence[Sequence[int]]) -> Rule:
    """Gauss-Hermite in two variables, checked against a lower order. For near-normal densities."""
    centre, curvature = lax.stop_gradient((mode.x, mode.curvature))
    # A triangular root of the covariance, so that the first variable has few distinct values.
    root = factorise(factorise(curvature).inverse())
    scales = [jnp.sqrt(pivot) for pivot in root.pivots]

    bundles, parts = [], []
    for order in orders:
        (z0, w0), (z1, w1) = map(np.polynomial.hermite_e.hermegauss, order)
        first = scales[0] * z0
        last = (centre[1] + root.lower[1][0] * first)[:, None] + (scales[1] * z1)[None]
        bundles.append(((centre[0] + first,), last))
        log_w = np.add.outer(np.log(w0) + z0 * z0 / 2, np.log(w1) + z1 * z1 / 2)
        parts.append(jnp.exp(on_lines(lambda x: f(x, args), *bundles[-1]) - mode.value + log_w))
    fine, coarse = (part.ravel() for part in parts)
    mass, coarse_mass = total(fine), total(coarse)
    weights = jnp.concatenate([fine / mass, jnp.zeros_like(coarse)])
    return Rule(
        lines=tuple(bundles),
        weights=weights,
        log_weights=None,
        checks=(jnp.concatenate([fine / mass, -coarse / coarse_mass]),),
        edges=None,
        noise=None,
        log_integral=mode.value + jnp.log(mass) + root.log_determinant() / 2,
        log_integral_error=jnp.abs(coarse_mass / mass - 1),
    )
