"""A weighted sample in independent groups, whose scatter measures its error."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array, Real, Vector
from jaxburr.numerics.arrays import any_lane, stored
from jaxburr.numerics.derivatives import attach
from jaxburr.numerics.newton import Objective
from jaxburr.numerics.quadrature.rules import in_blocks
from jaxburr.numerics.sampling.frames import moments, whitener
from jaxburr.numerics.sampling.pareto import pareto_shape
from jaxburr.numerics.special import total

GROUPS = 16
# An error is this many standard errors. From 16 groups, it is exceeded once in a hundred times.
STANDARD_ERRORS = 3.0
# With a Pareto shape above this, no sample of a practical size is enough.
HEAVY = 0.7
# A shape has no scale: it says nothing while the largest term is under so many average ones.
_PROMINENT = 20.0
# A term with this share of them all is the whole tail, which a fit to the others would miss.
_ALONE = 0.1
# From this shape on, the terms that a sample has missed make its scatter understate its error.
_LIGHT = 0.2


class Control(NamedTuple):
    """Weights under which the `scores` of the same points are exactly standard normal.

    What a sample gets wrong about that distribution, it also gets wrong about one that is close
    to it. `projector` takes values at the points to their least-squares slopes in the scores.
    """

    weights: Array
    scores: Array
    projector: Array

    @classmethod
    def of(cls, weights: Array, scores: Array) -> "Control":
        mean, covariance = moments(scores, weights)
        root = whitener(covariance)
        return cls(weights, scores, root @ root.T @ ((scores - mean[:, None]) * weights[None]))


class Cloud(NamedTuple):
    """`points` has a column for each point, group after group. The weights sum to 1."""

    points: Array
    log_weights: Array
    control: Control | None = None

    @property
    def weights(self) -> Array:
        return stored(jnp.exp(self.log_weights))

    def at_points(self, f: Callable[[Vector], Real]) -> Array:
        return stored(jnp.asarray(jax.vmap(f)(tuple(self.points)), float))

    def following(self, f: Objective, args: Any, at_once: int) -> tuple["Cloud", Array]:
        """With the derivatives in `args` of the density exp f that it was drawn from.

        The second result is 0, with the derivatives of the logarithm of that density's integral.
        """
        along = lambda both: evaluate(lambda x: f(x, both[1]), both[0], at_once)
        moved = self.log_weights + attach(
            along, jnp.zeros_like(self.log_weights), (self.points, args)
        )
        growth = jnp.log(total(jnp.exp(moved)))
        return self._replace(log_weights=moved - growth), growth

    def mean(self, values: Array) -> tuple[Array, Array]:
        """The mean of values at the points, and each point's term in its error."""
        weights = self.weights
        mean = total(values, weights)
        terms = weights * (values - mean)
        if self.control is None:
            return mean, terms
        linear = self.control.projector @ values @ self.control.scores
        miss = total(linear, self.control.weights)
        share, terms = controlled(terms, self.control.weights * (linear - miss))
        return mean - share * miss, terms


def controlled(terms: Array, known: Array) -> tuple[Array, Array]:
    """The share of a known error that is best taken off, and the terms that are then left."""
    a, b = lax.stop_gradient((terms, known))
    share = jnp.clip(jnp.nan_to_num(total(a, b) / total(b, b)), 0.0, 1.0)
    return share, terms - share * known


def error_of(terms: Array, shape: Real = 0.0) -> Array:
    """Of an estimate whose error is about the sum of these terms, which have this Pareto shape."""
    terms = lax.stop_gradient(terms)
    sums = jnp.sum(terms.reshape(GROUPS, -1), axis=1)
    scatter = STANDARD_ERRORS * jnp.sqrt(GROUPS * jnp.var(sums, ddof=1))
    shape = jnp.clip(shape, _LIGHT, HEAVY) - _LIGHT
    return scatter * (1 + 2 * shape)


def tail_shape(terms: Array) -> Array:
    """The Pareto shape of the sizes of some terms: 0 if none stands out, 1 if one dominates."""
    sizes = jnp.abs(lax.stop_gradient(terms))
    stands_out = jnp.max(sizes) > _PROMINENT * jnp.mean(sizes)
    shape = lax.cond(any_lane(stands_out), pareto_shape, lambda _: jnp.zeros(()), sizes)
    is_alone = jnp.max(sizes) > _ALONE * jnp.sum(sizes)
    return jnp.where(is_alone, 1.0, jnp.where(stands_out, shape, 0.0))


def effective_size(weights: Array) -> Array:
    return jnp.sum(weights, axis=-1) ** 2 / jnp.sum(weights * weights, axis=-1)


def evaluate(f: Callable[[Vector], Real], points: Array, at_once: int) -> Array:
    """`f` at each column, with at most `at_once` of them in memory together."""
    return jnp.asarray(in_blocks(f, tuple(points), at_once))


def ordering(values: Array) -> Array:
    """`argsort`, to nine digits of the distance from the median of three of the values.

    Each index rides in the last bits of its value, since XLA sorts one array of integers several
    times as fast as two arrays.
    """
    a, b, c = values[:3]
    centred = values - jnp.clip(a, jnp.minimum(b, c), jnp.maximum(b, c))
    bits, mask = lax.bitcast_convert_type(centred, np.int64), (1 << values.size.bit_length()) - 1
    rising = bits ^ (bits >> 63 & np.iinfo(np.int64).max)
    return (jnp.sort(rising & ~mask | np.arange(values.size), stable=False) & mask).astype(np.int32)


def pick(key: Array, weights: Array, count: int) -> Array:
    """Indices that are drawn independently with these weights, by bisection."""
    below = jnp.cumsum(weights)
    levels = below[-1] * jax.random.uniform(key, (count,))

    def halve(index: jax.Array, step: Array) -> tuple[jax.Array, None]:
        is_beyond = below[jnp.minimum(index + step, below.size) - 1] <= levels
        return jnp.where(is_beyond, index + step, index), None

    steps = 2 ** np.arange(below.size.bit_length(), dtype=np.int32)[::-1]
    return lax.scan(halve, jnp.zeros(count, np.int32), steps)[0]
