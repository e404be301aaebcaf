"""The types of numbers. Under a JAX transformation, a `jax.Array` is a tracer."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import jax
import numpy as np

# Something with a shape, that can be indexed.
Array: TypeAlias = jax.Array | np.ndarray[Any, Any]
# A number or an array of them, for arithmetic alone.
Real: TypeAlias = float | Array
Integer: TypeAlias = int | np.integer[Any] | Array
Boolean: TypeAlias = bool | Array
# A point, one scalar a coordinate. Under vmap each stays a contiguous vector.
Vector: TypeAlias = tuple[Real, ...]
Matrix: TypeAlias = tuple[Vector, ...]


class _ArrayLike(Protocol):
    def __array__(self) -> np.ndarray[Any, Any]: ...


# What users may give as numbers: one, an array, a column of a data frame, or (nested) lists.
Numbers: TypeAlias = Real | _ArrayLike | Sequence["Numbers"]


class Floats(Protocol):
    """For type checkers: a constrained field, which is given as `Numbers` and read as `Real`."""

    def __get__(self, record: object, kind: object = None) -> Real: ...
    def __set__(self, record: object, value: Numbers) -> None: ...
