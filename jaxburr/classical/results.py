"""The results that users get, and how failures reach them."""

from typing import Any, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.record import Record
from jaxburr.compiling.traced import concrete, is_traced
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.errors import DataError, EstimationError, Status
from jaxburr.numerics.arrays import nan_unless

# The status of a result: a `Status` if it is one and known, else an array of their codes.
Reported: TypeAlias = Status | Array


class Estimate(Record):
    """A value, NaN unless `status` is OK.

    `error` bounds the numerical error: it is 0 for a closed form, and NaN for Tierney-Kadane and
    Lindley, whose error is unknown. It is not a statistical uncertainty.
    """

    value: Array
    error: Array
    status: Reported

    def __float__(self) -> float:
        return float(self.value)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype, copy=copy)


class Interval(Record):
    """Two limits; one that does not exist is NaN, and `status` says why."""

    lower: Array
    upper: Array
    status: Reported
    # The status of each limit, where they can differ.
    _statuses: tuple[Reported, Reported] | None = None
    _errors: tuple[Real, Real] | None = None

    @property
    def errors(self) -> tuple[Real, Real]:
        """Of the two limits, as `Estimate.error`; NaN where it is not estimated."""
        return self._errors or (np.nan, np.nan)


def limit_statuses(interval: Interval) -> tuple[Reported, Reported]:
    return interval._statuses or (interval.status, interval.status)


def settle(status: Integer, throw: bool, what: Any) -> Reported:
    """A known scalar status as a `Status`, raising on failure. `what()` names the quantity."""
    known = concrete(status)
    if known is None:
        return cast(Array, status)  # a tracer
    if throw and known.any():
        position = int(np.flatnonzero(known)[0])
        where = f" (element {position})" if known.ndim else ""
        if known.flat[position] == Status.INVALID_INPUT:
            raise DataError(f"invalid input for {what()}{where}")
        raise EstimationError(Status(int(known.flat[position])), f"{what()}{where}.")
    return known if known.ndim else Status(int(known))


def masked(value: Real, status: Integer) -> Array:
    """`value`, NaN where `status` is not OK."""
    known = concrete(status)
    if known is not None and not known.any():
        return cast(Array, value)
    extra = (1,) * (np.ndim(value) - np.ndim(status))
    if known is not None and not is_traced(value):  # JAX would compile each operation
        return jax.device_put(np.where(known.reshape(known.shape + extra) == 0, value, np.nan))
    return nan_unless(jnp.reshape(jnp.asarray(status) == 0, np.shape(status) + extra), value)


def choose(value: Any, options: tuple[str, ...], label: str) -> str:
    if value not in options:
        raise DataError(f"{label} must be one of {', '.join(options)}, got {value!r}")
    return value


def whole_number(value: Any, name: str, least: int, most: int) -> int:
    is_whole = isinstance(value, int | np.integer) or (isinstance(value, float) and value % 1 == 0)
    if isinstance(value, bool) or not is_whole or not least <= value <= most:
        raise DataError(f"{name} must be a whole number from {least} to {most:,}, got {value!r}")
    return int(value)


def check_seed(seed: Any) -> np.uint64:
    return np.uint64(whole_number(seed, "seed", 0, 2**63 - 1))
