"""Checks on columns of numbers. Each error names the value and its position."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.traced import concrete, is_traced, require_float64
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.errors import DataError

MAX_ROWS = 10_000_000
# XLA takes a float much smaller than this for 0.
_LEAST_TIME = 1e-307
_AT_ZERO = "if the unit had failed by the first inspection, enter it as left-censored there"


def namespace(*arrays: Real | Integer) -> Any:
    """NumPy where possible, since JAX would compile each operation for each new size."""
    return jnp if is_traced(arrays) else np


def numbers(values: Any, name: str, ndim: int = 1, size: int | None = None) -> Array:
    """`values` as a float array."""
    require_float64()
    if isinstance(values, str | bytes | dict | set):
        raise DataError(f"{name} must be a sequence of numbers, got {values!r}")
    if not hasattr(values, "__len__") and hasattr(values, "__next__"):
        values = list(values)
    if getattr(values, "ndim", 1) and hasattr(values, "__len__") and len(values) > MAX_ROWS:
        raise DataError(
            f"{name} has {len(values):,} rows and the limit is {MAX_ROWS:,}: group equal times "
            "and give their counts"
        )
    head = values[:1000] if isinstance(values, list | tuple) else values
    array = jnp.asarray(values, dtype=float) if is_traced(head) else _floats(values, name)
    if array.ndim == 0 and ndim == 1:
        array = array[None]
    if array.ndim != ndim:
        kind = "one column" if ndim == 1 else "pairs (lower, upper)"
        raise DataError(f"{name} must be {kind} of numbers, got shape {array.shape}")
    if size is not None and array.size != size:
        raise DataError(f"{name} has {array.size} values, but there are {size} times")
    return array


def _floats(values: Any, name: str) -> np.ndarray:
    if np.ma.is_masked(values):
        raise DataError(f"{name} has a masked value", int(np.argmax(values.mask)))
    try:
        raw = np.asarray(values)
    except ValueError:
        raise DataError(f"{name} must have rows of equal length") from None
    if raw.dtype.kind in "mMc":
        raise DataError(f"{name} holds {raw.dtype} values: give plain numbers in a unit of time")
    if raw.dtype.kind in "OUS":
        for i, item in enumerate(raw.flat):
            try:
                float(item)
            except (TypeError, ValueError):
                raise DataError(f"{name} must be numbers, got {str(item)!r}", i) from None
    return raw.astype(float)


def _require(values: Array, holds: Any, problem: str) -> Array:
    """`values`, if `holds` of each. Under jit or vmap, NaN where it does not."""
    known = concrete(values)
    if known is None:
        return jnp.where(holds(values), values, np.nan)
    with np.errstate(invalid="ignore"):
        bad = np.flatnonzero(~holds(known))
    if bad.size:
        position = int(bad[0]) if known.ndim else None
        raise DataError(problem.format(f"{known.flat[bad[0]]:g}"), position)
    return values


def log_times(values: Any, name: str, allow_empty: bool = False) -> Array:
    times = numbers(values, name)
    if times.size == 0 and not allow_empty:
        raise DataError(f"the data are empty: {name} has no values")
    if concrete(times) is not None:
        _require(times, lambda t: t != 0, f"{name} must be positive, got {{}}; {_AT_ZERO}")
    problem = f"{name} must be positive and finite, got {{}}"
    return namespace(times).log(_require(times, is_time, problem))


def is_time(t: Array) -> Array:
    return (t > _LEAST_TIME) & (t < np.inf)


def _is_whole(x: Array) -> Array:
    return (x >= 0) & (x < 2.0**53) & (namespace(x).floor(x) == x)


def counts(values: Any, name: str, size: int | None = None) -> Array:
    problem = f"{name} must be whole numbers, 0 or more, got {{}}"
    return _require(numbers(values, name, size=size), _is_whole, problem)


def count(value: Any, name: str) -> Array:
    array = numbers(value, name) if value is not None else np.empty(0)
    if array.size != 1:
        raise DataError(f"{name} must be one whole number, got {value!r}")
    return _require(array[0], _is_whole, f"{name} must be a whole number, 0 or more, got {{}}")


def indicators(values: Any, name: str, size: int) -> Array:
    problem = f"{name} must be 1 for a failure or 0 for a running unit, got {{}}"
    column = numbers(values, name, size=size)
    if isinstance(values, jax.Array) and values.dtype == bool:
        return column
    return _require(column, lambda x: (x == 0) | (x == 1), problem)


def ordered(y: Array, direction: int, strictly: bool, label: str) -> Array:
    """Log-times that rise (direction 1) or fall (-1)."""
    known = concrete(y)
    steps = direction * (jnp.diff(y) if known is None else np.diff(known))
    good = steps > 0 if strictly else steps >= 0
    if known is None:
        return jnp.where(jnp.all(good), y, np.nan)
    if not good.all():
        i = int(np.argmin(good)) + 1
        rule = ("rise" if direction > 0 else "fall") if strictly else "be in order"
        before, value = np.exp(known[i - 1 : i + 1])
        raise DataError(f"{label} must {rule}, but {value:g} follows {before:g}", i)
    return y


def bounds(low: np.ndarray, high: np.ndarray) -> None:
    """Check known bounds on failure times."""
    _require(low, lambda x: (x >= 0) & (x < np.inf), "a lower bound must be 0 or more, got {}")
    _require(high, lambda x: x != 0, f"a time must be positive, got {{}}; {_AT_ZERO}")
    _require(high, lambda x: x > 0, "an upper bound must be positive, got {}")
    _require(high, lambda x: x >= low, "the upper bound {} is below its lower bound")
    _require(high, lambda x: (x < np.inf) | (low > 0), "the bounds 0 and {} say nothing")


def are_bounds(lower: Array, upper: Array) -> Array:
    """Where `bounds` would have no objection."""
    return (upper >= lower) & (is_time(lower) | ((lower == 0) & is_time(upper)))


def entries(entry: np.ndarray, until: np.ndarray) -> None:
    """Check known ages at entry."""
    _require(entry, lambda x: x >= 0, "an entry time must be 0 or more, got {}")
    _require(entry, lambda x: x <= until, "the entry time {} is after the unit's own time")
