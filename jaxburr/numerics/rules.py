"""Quadrature rules for a density in a few unconstrained variables, with error estimates."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.numerics.arrays import Array, Vector
from jaxburr.numerics.linalg import factorise
from jaxburr.numerics.newton import Objective, Optimum
from jaxburr.numerics.special import total


class Rule(NamedTuple):
    """Nodes and normalised weights.

    Each row of `checks` is the difference from a coarser rule on the same nodes, and `edges` is
    the weight that bounds what lies outside. `noise` is the relative rounding error of a weight.
    """

    nodes: Vector
    weights: Array
    log_weights: Array
    checks: Array
    edges: Array
    noise: Array
    log_integral: Array
    log_integral_error: Array

    def mean(self, values: Array) -> tuple[Array, Array]:
        """The weighted mean of values at the nodes, and a bound on its error."""
        mean = total(values, self.weights)
        values, centre, rule = lax.stop_gradient((values, mean, self))
        if rule.edges is None:
            return mean, jnp.abs(total(values, rule.checks[0]))
        deviation = values - centre
        error = sum(jnp.abs(total(deviation, check)) for check in rule.checks)
        return mean, error + total(jnp.abs(deviation), rule.edges + rule.noise * rule.weights)


def on_tensor(f: Callable[[Vector], Any], axes: Sequence[Array]) -> Any:
    """`f` on a product grid. Work that the last variable does not enter is not repeated for it."""

    def descend(prefix: Vector) -> Any:
        if len(prefix) == len(axes):
            return f(prefix)
        return along(lambda x: descend((*prefix, x)), axes[len(prefix)], len(axes) - len(prefix))

    return descend(())


def along(f: Callable[[Any], Any], xs: Any, axes_left: int) -> Any:
    """Map over one axis of a grid, holding no more than a plane in memory at a time."""
    return lax.map(f, xs) if axes_left > 2 else jax.vmap(f)(xs)


def hermite_pair(f: Objective, mode: Optimum, args: Any, orders: Sequence[Sequence[int]]) -> Rule:
    """Gauss-Hermite around the mode, checked against a lower order. For near-normal densities."""
    centre, curvature = lax.stop_gradient((mode.x, mode.curvature))
    size = len(centre)
    # A triangular root of the covariance, so that the first variable has few distinct values.
    root = factorise(factorise(curvature).inverse())
    scales = [jnp.sqrt(pivot) for pivot in root.pivots]

    def at(z: Vector) -> tuple[Vector, Array]:
        steps = [scale * v for scale, v in zip(scales, z, strict=True)]
        x = tuple(
            centre[i] + steps[i] + sum(root.lower[i][j] * steps[j] for j in range(i))
            for i in range(size)
        )
        return x, f(x, args)

    parts = []
    for order in orders:
        axes = [np.polynomial.hermite_e.hermegauss(n) for n in order]
        log_w = functools.reduce(np.add.outer, [np.log(w) + z * z / 2 for z, w in axes])
        x, log_f = on_tensor(at, [z for z, _ in axes])
        parts.append(([v.ravel() for v in x], jnp.exp(log_f - mode.value + log_w).ravel()))
    (fine_x, fine), (coarse_x, coarse) = parts
    mass, coarse_mass = total(fine), total(coarse)
    weights = jnp.concatenate([fine / mass, jnp.zeros_like(coarse)])
    return Rule(
        nodes=tuple(jnp.concatenate(pair) for pair in zip(fine_x, coarse_x, strict=True)),
        weights=weights,
        log_weights=None,
        checks=(jnp.concatenate([fine / mass, -coarse / coarse_mass]),),
        edges=None,
        noise=None,
        log_integral=mode.value + jnp.log(mass) + root.log_determinant() / 2,
        log_integral_error=jnp.abs(coarse_mass / mass - 1),
    )
