"""Designs of life tests, each with an exact simulator."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.fields import positive
from jaxburr.compiling.record import Record, fields_of, static
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError
from jaxburr.model import checks, sampling
from jaxburr.model.data import Data, from_log_progressive, from_log_records
from jaxburr.model.families.base import Family
from jaxburr.model.likelihood import Points, Terms

MAX_SIZE = 1_000_000


class Scheme(Record):
    """Sizes that shape an array are structure; other numbers change without a new compilation."""

    def sample(self, key: Array, dist: Family) -> Data:
        """One sample from `dist`, drawn with a JAX random key."""
        raise NotImplementedError

    def _rows(self) -> int:
        """The length of a sample's arrays."""
        fields = fields_of(self)
        return np.size(fields["removed"]) if "removed" in fields else fields[self._statics[0]]

    def _whole(self, name: str, least: int = 1) -> int:
        label = f"{name} of {type(self).__name__}"
        value = int(checks.count(self.__dict__[name], label))
        if not least <= value <= MAX_SIZE:
            raise DataError(f"{label} must be from {least} to {MAX_SIZE:,}, got {value:,}")
        self.__dict__[name] = value
        return value

    def _check_failures(self) -> None:
        n, r = self._whole("n"), self._whole("r")
        if n < r:
            raise DataError(f"n = {n} is below the number of failures, r = {r}")

    def _check_removed(self) -> None:
        self.__dict__["removed"] = checks.counts(self.__dict__["removed"], "removed")
        if not self.__dict__["removed"].size:
            raise DataError("removed is empty: give one count, 0 or more, for each failure")

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.ndim(self.__dict__.get("time", 0.0)):
            raise DataError(f"time of {type(self).__name__} must be one number")


class Complete(Scheme):
    """`n` units, all run to failure."""

    n: int = static()

    def __post_init__(self) -> None:
        self._whole("n")

    def sample(self, key: Array, dist: Family) -> Data:
        y = dist.invert_y(sampling.exponentials(key, self.n))
        return Data(Terms(Points(y, np.ones(self.n), np.ones(self.n))), "complete")


class Type2(Scheme):
    """`n` units, stopped at the `r`-th failure."""

    n: Array
    r: int = static()

    def __post_init__(self) -> None:
        self._check_failures()

    def sample(self, key: Array, dist: Family) -> Data:
        index = np.arange(float(self.r))
        y = sampling.order_statistics(key, dist, self.n - index)
        survival = 1.0 + (self.n - self.r) * (index == self.r - 1)
        return Data(Terms(Points(y, np.ones(self.r), survival)), "type2")


class Progressive(Scheme):
    """`removed[i]` units leave at the i-th observed failure; `unobserved` failures come first."""

    removed: Array
    unobserved: int = static(default=0)

    def __post_init__(self) -> None:
        self._check_removed()
        self._whole("unobserved", least=0)

    def sample(self, key: Array, dist: Family) -> Data:
        at_risk = sampling.at_risk(jnp.concatenate([np.zeros(self.unobserved), self.removed]))
        y = sampling.order_statistics(key, dist, at_risk)[self.unobserved :]
        return from_log_progressive(y, self.removed, self.unobserved)


class Records(Scheme):
    """The first `n` upper records, or lower records."""

    n: int = static()
    lower: bool = static(default=False)

    def __post_init__(self) -> None:
        self._whole("n")

    def sample(self, key: Array, dist: Family) -> Data:
        levels = sampling.running_sum(sampling.exponentials(key, self.n))
        return from_log_records(sampling.record_log_times(dist, levels, self.lower), self.lower)


class Type1(Scheme):
    """`n` units, stopped at `time`. A sample may hold no failure."""

    n: int = static()
    time: Array = positive()

    def __post_init__(self) -> None:
        super().__post_init__()
        self._whole("n")

    def sample(self, key: Array, dist: Family) -> Data:
        return _stopped(dist.invert_y(sampling.exponentials(key, self.n)), jnp.log(self.time))


class Hybrid(Scheme):
    """`n` units, stopped at the `r`-th failure or at `time`.

    `stop` is "first" for whichever comes first (Type-I hybrid), or "last" (Type-II hybrid).
    """

    n: int = static()
    r: Array
    time: Array = positive()
    stop: str = static(default="first")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_failures()
        if self.stop not in ("first", "last"):
            raise DataError(f"stop of Hybrid must be 'first' or 'last', got {self.stop!r}")

    def sample(self, key: Array, dist: Family) -> Data:
        y = sampling.order_statistics(key, dist, np.arange(self.n, 0.0, -1))
        limit = jnp.log(self.time)
        by_count, by_time = np.arange(self.n) < self.r, y <= limit
        last = jnp.max(jnp.where(by_count, y, -np.inf))
        if self.stop == "first":
            return _stopped(y, jnp.minimum(last, limit), by_count & by_time)
        return _stopped(y, jnp.maximum(last, limit), by_count | by_time)


class AdaptiveProgressive(Scheme):
    """Progressive Type-II that stops withdrawing after `time` (Ng, Kundu and Chan, 2009).

    All units that remain are withdrawn at the last failure.
    """

    removed: Array
    time: Array = positive()

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_removed()

    def sample(self, key: Array, dist: Family) -> Data:
        deadline = -dist.logsf_y(jnp.log(self.time))

        def failure(carry: Any, step: Any) -> Any:
            level = carry[0] + step[0] / carry[1]
            withdrawn = jnp.where(level < deadline, step[1], 0.0)
            return (level, carry[1] - 1 - withdrawn), (level, withdrawn)

        steps = (sampling.exponentials(key, self.removed.size), self.removed)
        (_, rest), (levels, removed) = lax.scan(failure, (0.0, jnp.sum(self.removed + 1)), steps)
        return from_log_progressive(dist.invert_y(levels), removed.at[-1].add(rest))


def _stopped(y: Array, end: Array, failed: Array = None) -> Data:
    failed = y <= end if failed is None else failed
    return Data(Terms(Points(jnp.where(failed, y, end), failed * 1.0, np.ones(y.size))), "censored")
