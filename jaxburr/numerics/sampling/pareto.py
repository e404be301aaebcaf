"""How heavy the tail of a sample is, as the shape k of a generalised Pareto distribution."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array
from jaxburr.numerics import special

# The shape is drawn towards 1/2, as by this many further values (Vehtari and others, 2024).
_PRIOR_COUNT = 10


def pareto_shape(sizes: Array) -> Array:
    """By the estimator of Zhang and Stephens (2009), on the largest 3√n of some positive numbers.

    Their variance is finite if k < 1/2, and their mean if k < 1.
    """
    count = int(min(sizes.size / 5, 3 * math.sqrt(sizes.size)))
    # XLA selects far faster in single precision.
    top = lax.top_k((sizes / (jnp.max(sizes) + 1e-300)).astype(np.float32), count + 1)[0]
    excess = (top[:-1] - top[-1]).astype(float)
    quartile = jnp.maximum(excess[3 * count // 4], 1e-30)
    tries = 20 + int(math.sqrt(count))
    rates = 1 / excess[0] + (1 - np.sqrt(tries / (np.arange(tries) + 0.5))) / (3 * quartile)
    shapes = jnp.mean(special.log1p(-rates[:, None] * excess[None]), axis=1)
    likelihood = count * (jnp.log(-rates / shapes) - shapes)
    shape = jnp.mean(jnp.log1p(-(jax.nn.softmax(likelihood) @ rates) * excess))
    shape = (count * shape + _PRIOR_COUNT / 2) / (count + _PRIOR_COUNT)
    return jnp.where(excess[0] > 0, shape, -np.inf)
