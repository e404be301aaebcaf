"""Scrambled Sobol points, as standard normal scores."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.types import Array, Real
from jaxburr.numerics import normal, special
from jaxburr.numerics.arrays import stored

# Acklam's rational approximations to the normal quantile, in the centre and in the tails.
_CENTRE = (
    (-39.69683028665376, 220.9460984245205, -275.9285104469687),
    (138.3577518672690, -30.66479806614716, 2.506628277459239),
    (-54.47609879822406, 161.5858368580409, -155.6989798598866),
    (66.80131188771972, -13.28068155288572, 1.0),
)
_TAIL = (
    (-7.784894002430293e-3, -0.3223964580411365, -2.400758277161838),
    (-2.549732539343734, 4.374664141464968, 2.938163982698783),
    (7.784695709041462e-3, 0.3224671290700398, 2.445134137142996),
    (3.754408661907416, 1.0),
)
_TAIL_BEGINS = 0.02425
# Even multipliers of a hash in which each bit depends on the lower ones alone (Laine and Karras).
_MIXERS = (0x3D20ADEA, 0x05526C56, 0x53A22864)


def sobol_scores(key: Array, dim: int, sets: int, size: int) -> Array:
    """`sets` independent scrambles of `size` points, a power of two, one after another.

    The result has a row for each variable. A hash flips each digit according to those before it,
    as in Owen's scrambling, so every point is uniform and every set keeps its strata.
    """
    shift, factor = jax.random.bits(key, (2, dim, sets, 1), np.uint32)
    x = jnp.asarray(_mirrored_points(dim, size))[:, None]
    x = ((x ^ x * np.uint32(_MIXERS[0])) + shift) * (factor | np.uint32(1))
    for mixer in _MIXERS[1:]:
        x ^= x * np.uint32(mixer)
    uniform = stored((_mirrored(x).astype(float) + 0.5) / 2.0**32)
    return stored(score(uniform)).reshape(dim, -1)


@jax.custom_jvp
def score(p: Array) -> Array:
    """The normal score of p to nine digits. On NumPy, `normal.quantile` would import SciPy."""
    half, tail = p - 0.5, jnp.minimum(p, 1 - p)
    near = half * _ratio(_CENTRE, half * half)
    far = _ratio(_TAIL, jnp.sqrt(-2 * special.log(tail)))
    return jnp.where(tail > _TAIL_BEGINS, near, jnp.where(half < 0, far, -far))


score.defjvp(lambda p, dp: (z := score(p[0]), dp[0] * jnp.exp(-normal.log_pdf(z))))


def _ratio(rows: tuple[tuple[float, ...], ...], x: Real) -> Real:
    """Of two polynomials, whose coefficients take two rows each."""
    top, bottom = (
        functools.reduce(lambda value, c: value * x + c, terms[1:], terms[0] + 0 * x)
        for terms in (rows[0] + rows[1], rows[2] + rows[3])
    )
    return top / bottom


@functools.cache
def _mirrored_points(dim: int, size: int) -> Array:
    # Slow to import, but the points are constants of a kernel, which is kept on disk.
    from scipy.stats import qmc

    points = qmc.Sobol(dim, scramble=False).random(size).T
    return _mirrored((points * 2.0**32).astype(np.uint32, order="C"))


def _mirrored(x: Array) -> Array:
    """With its 32 bits in reverse order."""
    for width in (1, 2, 4, 8, 16):
        bits, mask = np.uint32(width), np.uint32(0xFFFFFFFF // (2**width + 1))
        x = (x >> bits & mask) | (x & mask) << bits
    return x
