"""The Kolmogorov-Smirnov distance between a sample and a distribution."""

import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.types import Array
from jaxburr.model.families.base import Family


def complete_distance(dist: Family, y: Array) -> Array:
    """sup |F_n - F| for the log-times of a complete sample, in any order."""
    cdf = jnp.exp(dist.logcdf_y(jnp.sort(y)))
    below = np.arange(y.size) / y.size
    return jnp.max(jnp.maximum(cdf - below, below + 1 / y.size - cdf))
