"""The Kolmogorov-Smirnov distance between a sample and a distribution."""

import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.types import Array
from jaxburr.model.base import Distribution
from jaxburr.model.likelihood import Points


def complete_distance(dist: Distribution, points: Points) -> Array:
    """sup |F_n - F| for a complete sample in any order, whose rows have weight 1, or 0 to pad."""
    size, rank = jnp.sum(points.hazard), np.arange(points.y.size)
    cdf = jnp.exp(dist.logcdf_y(jnp.sort(jnp.where(points.hazard > 0, points.y, np.inf))))
    gaps = jnp.maximum(cdf - rank / size, (rank + 1) / size - cdf)
    return jnp.max(jnp.where(rank < size, gaps, 0.0))
