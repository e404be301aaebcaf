"""The types of numbers. Under a JAX transformation, a `jax.Array` is a tracer."""

from typing import Any, TypeAlias

import jax
import numpy as np

# Something with a shape, that can be indexed.
Array: TypeAlias = jax.Array | np.ndarray[Any, Any]
# A number or an array of them, for arithmetic alone.
Real: TypeAlias = float | Array
Integer: TypeAlias = int | Array
Boolean: TypeAlias = bool | Array
# A point, one scalar a coordinate. Under vmap each stays a contiguous vector.
Vector: TypeAlias = tuple[Real, ...]
Matrix: TypeAlias = tuple[Vector, ...]
