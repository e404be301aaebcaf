"""The integral of a falling function from 0 to infinity, by a rule of fixed size.

Unlike a series that runs until it converges, it has derivatives of every order in both modes.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array

T = TypeVar("T")

# The fall in the logarithm at which the integral ends. Third derivatives still keep 13 digits.
_DEPTH = 40.0
# That end is bisected for to 5%, from this logarithm of its distance in units, by these steps.
_NEAREST, _STEPS = -16.0, 48.0 / 2.0 ** np.arange(11)
# Nodes are even over this share of the way at most, and spread out geometrically beyond.
_EVEN = 1 / 8
# Nodes a step of the loop: more would multiply the memory of a posterior's grid.
_AT_ONCE = 4


def log_tail_integral(fall: Callable[[Array, T], Array], args: T, unit: Array, nodes: int) -> Array:
    """ln of the integral of exp fall(s, args) over s > 0, elementwise. `fall` is 0 at s = 0.

    `unit` has the shape of the result, and is about the distance over which it falls by 1, or less.
    """
    fixed, unit = lax.stop_gradient((args, unit))

    def bisect(x: jax.Array, step: Array) -> tuple[jax.Array, None]:
        return jnp.where(fall(unit * jnp.exp(x + step), fixed) > -_DEPTH, x + step, x), None

    last = lax.scan(bisect, jnp.full(unit.shape, _NEAREST), _STEPS)[0]
    reach = unit * jnp.exp(last + _STEPS[-1])
    width = jnp.minimum(1.0, _EVEN * reach)
    end = jnp.log(reach / width + jnp.sqrt((reach / width) ** 2 + 1))

    def term(node: Array, weight: Array) -> Array:
        growth = jnp.exp(end * node)
        values = jnp.exp(fall(width * (growth - 1 / growth) / 2, args))
        return values * (weight * (growth + 1 / growth) / 2)

    def add(so_far: jax.Array, block: tuple[Array, Array]) -> tuple[jax.Array, None]:
        return so_far + jnp.sum(jax.vmap(term)(*block), axis=0), None

    x, w = (v.reshape(-1, _AT_ONCE) for v in np.polynomial.legendre.leggauss(nodes))
    area = lax.scan(add, jnp.zeros(unit.shape), ((x + 1) / 2, w / 2))[0]
    return jnp.log(area) + jnp.log(width * end)
