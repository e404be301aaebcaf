"""XLA's operations that NumPy has no single call for. Translated programs run among these names.

A Threefry key is held as one 64-bit integer, so that arrays of keys need no care of their own.
"""

import contextlib
import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

# A NumPy array or scalar.
Values = np.ndarray[Any, Any]
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
# Up to this many numbers, Python's own functions are quicker than importing SciPy's.
_FEW = 256
_OWN = {"gammaln": math.lgamma, "erfc": math.erfc, "ndtri": statistics.NormalDist().inv_cdf}


class Layout(NamedTuple):
    """Of a gather or a scatter: the flat offsets of its windows, and the shape to give its starts.

    `columns` has the largest start and the stride for each axis that has a start.
    """

    offsets: Values
    shape: tuple[int, ...]
    columns: list[tuple[int, int]]


def special(name: str, *args: Values) -> Values:
    if name in _OWN and np.size(args[0]) <= _FEW:
        with contextlib.suppress(ValueError, OverflowError):  # at a pole, or beyond its range
            return np.vectorize(_OWN[name], otypes=[args[0].dtype])(args[0])
    import scipy.special

    return getattr(scipy.special, name)(*args)


def horner(x: Values, *coefficients: Values) -> Values:
    """The coefficients rise in degree."""
    value = np.zeros_like(x) + coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def to_integer(x: Values, kind: np.dtype[Any]) -> Values:
    """NaN is 0, and what is out of range saturates."""
    limits = np.iinfo(kind)
    inside = np.where((x > limits.min) & (x < limits.max), x, 0).astype(kind)
    return np.where(x >= limits.max, limits.max, np.where(x <= limits.min, limits.min, inside))


def window(
    shape: Sequence[int], sizes: Sequence[int], starts: Sequence[Values]
) -> tuple[slice, ...]:
    """Starts are moved so that the window fits."""
    first = (min(max(int(s), 0), n - k) for s, n, k in zip(starts, shape, sizes, strict=True))
    return tuple(slice(start, start + k) for start, k in zip(first, sizes, strict=True))


def updated(x: Values, update: Values, *starts: Values) -> Values:
    x = np.array(x)
    x[window(x.shape, np.shape(update), starts)] = update
    return x


def padded(x: Values, filler: Values, shape: Sequence[int], place: tuple[slice, ...]) -> Values:
    result = np.full(shape, filler)
    result[place] = x
    return result


def _places(starts: Values, layout: Layout, checks: bool) -> tuple[Values, Values]:
    """Flat indices for a gather or a scatter, and where their windows were within bounds."""
    places, inside = layout.offsets, np.asarray(True)
    for column, (last, stride) in enumerate(layout.columns):
        start = starts[..., column].reshape(layout.shape).astype(np.intp, copy=False)
        clipped = np.minimum(np.maximum(start, 0), last)
        if checks:
            inside = inside & (clipped == start)
        places = places + (clipped if stride == 1 else clipped * stride)
    return places, inside


def gather(x: Values, starts: Values, layout: Layout, filler: Values | None) -> Values:
    places, inside = _places(starts, layout, filler is not None)
    return x.take(places) if filler is None else np.where(inside, x.take(places), filler)


def scatter(
    x: Values, starts: Values, new: Values, layout: Layout, adds: bool, clips: bool
) -> Values:
    places, kept, new = np.broadcast_arrays(*_places(starts, layout, not clips), new)
    flat = np.array(x).ravel()
    if adds:
        np.add.at(flat, places[kept], new[kept])
    else:
        flat[places[kept]] = new[kept]
    return flat.reshape(np.shape(x))


def top(x: Values, count: int) -> tuple[Values, Values]:
    order = np.argsort(-x, axis=-1, kind="stable")[..., :count]
    return np.take_along_axis(x, order, -1), order.astype(np.int32)


def loop(
    test: Callable[..., Any], body: Callable[..., Any], given: Any, held: Any, carry: Any
) -> Any:
    """Under vmap the test has a value for each lane, and lanes that have ended keep theirs."""
    while (going := test(*given, *carry)[0]).any():
        new = body(*held, *carry)
        if going.ndim and not going.all():
            lanes = lambda x: going.reshape(going.shape + (1,) * (x.ndim - going.ndim))
            new = [np.where(lanes(x), x, old) for x, old in zip(new, carry, strict=True)]
        carry = new
    return carry


def scan(body: Callable[..., Any], held: Any, carry: Any, columns: Any, order: range) -> Any:
    rows = {}
    for i in order:
        results = body(*held, *carry, *(column[i] for column in columns))
        carry, rows[i] = results[: len(carry)], results[len(carry) :]
    return (*carry, *map(np.array, zip(*(rows[i] for i in sorted(order)), strict=True)))


def threefry(key: Values, counter: Values) -> Values:
    """Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011), on pairs of words."""
    key, counter = np.broadcast_arrays(key, counter)
    words, (a, b) = list(halves(key.ravel())), halves(counter.ravel())
    words.append(words[0] ^ words[1] ^ _PARITY)
    a, b = a + words[0], b + words[1]
    for n in range(1, 6):
        for bits in _ROTATIONS[(n - 1) % 2]:
            a += b
            b = (b << bits | b >> 32 - bits) ^ a
        a += words[n % 3]
        b += words[(n + 1) % 3] + np.uint32(n)
    return joined(a, b).reshape(key.shape)


def halves(x: Values) -> tuple[Values, Values]:
    return (x >> 32).astype(np.uint32), x.astype(np.uint32)


def joined(high: Values, low: Values) -> Values:
    return high.astype(np.uint64) << 32 | low


def stream(key: Values, shape: tuple[int, ...]) -> Values:
    """64 random bits for each place in `shape`, from each key."""
    counters = np.arange(math.prod(shape), dtype=np.uint64).reshape(shape)
    return threefry(np.reshape(key, np.shape(key) + (1,) * len(shape)), counters)
