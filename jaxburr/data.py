"""Observed lifetimes under each censoring scheme.

Times may be lists, NumPy or JAX arrays, or pandas or Polars columns. Every argument may also be
traced, as in a scheme of your own; under jit or vmap a bad value cannot raise, and gives
`Status.INVALID_INPUT` in the results instead.
"""

from jaxburr.model.checks import MAX_ROWS
from jaxburr.model.data import (
    Data,
    censored,
    complete,
    from_bounds,
    from_events,
    groups,
    progressive,
    records,
    type2,
)

__all__ = [
    "MAX_ROWS",
    "Data",
    "censored",
    "complete",
    "from_bounds",
    "from_events",
    "groups",
    "progressive",
    "records",
    "type2",
]
