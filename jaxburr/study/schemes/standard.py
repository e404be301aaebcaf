"""The standard designs. They draw log-times, into any number of rows."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.fields import positive
from jaxburr.compiling.record import fields_of, static, unchecked
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array, Boolean, Integer, Real
from jaxburr.model import sampling
from jaxburr.model.base import Distribution
from jaxburr.model.data import Data, complete, from_log_progressive, from_log_records
from jaxburr.model.likelihood import Lefts, Points, Terms
from jaxburr.study.schemes.base import (
    Simulator,
    check_numbers,
    check_removed,
    check_sizes,
    check_stop,
    check_whole,
)


class _Sized(Simulator):
    """A scheme that draws into any number of rows, so that its sizes may be values.

    A draw does not depend on how many follow it, so padding leaves the random stream as it is.
    """

    hides_size = True

    def draw(self, key: Array, dist: Distribution, rows: int) -> Data:
        """Rows beyond the sample's own have weight 0."""
        raise NotImplementedError

    def sample(self, key: Array, dist: Distribution) -> Data:
        return self.draw(key, dist, self.rows())

    def rows(self) -> int:
        return fields_of(self)["n"]

    def example(self) -> Data:
        return _example(self.rows(), "censored")

    def padded(self, rows: int) -> Simulator:
        # The older random stream depends on the length.
        if not jax.config.jax_threefry_partitionable:  # type: ignore[attr-defined]
            return self
        fields = fields_of(self)
        options = {name: x for name, x in fields.items() if name in ("stop", "lower")}
        if fields.get("unobserved") == 0:
            options["unobserved"] = 0
        if "removed" in fields:  # a row that takes -1 units away stands for none
            extra = rows - fields["removed"].size
            fields["removed"] = np.pad(fields["removed"], (0, extra), constant_values=-1.0)
        values = {name: x for name, x in fields.items() if name not in options}
        return _Padded(values, type(self), tuple(options.items()), rows)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_numbers(self)


class _Padded(Simulator):
    values: dict[str, Real]
    kind: type[_Sized] = static()
    options: tuple[tuple[str, object], ...] = static()
    size: int = static()

    def sample(self, key: Array, dist: Distribution) -> Data:
        return unchecked(self.kind, **self.values, **dict(self.options)).draw(key, dist, self.size)


class Complete(_Sized):
    """`n` units, all run to failure."""

    n: int = static()

    def __post_init__(self) -> None:
        check_whole(self, "n")

    def draw(self, key: Array, dist: Distribution, rows: int) -> Data:
        used = _first(self.n, rows)
        return Data(Terms(Points(_independent(key, dist, used), used, used)), "complete")

    def example(self) -> Data:
        return complete(np.ones(self.n))

    def most_running(self) -> float:
        return 0


class Type2(_Sized):
    """`n` units, stopped at the `r`-th failure."""

    n: int
    r: int = static()

    def __post_init__(self) -> None:
        check_sizes(self, "r", "n")

    def draw(self, key: Array, dist: Distribution, rows: int) -> Data:
        index, used = np.arange(float(rows)), _first(self.r, rows)
        y = sampling.order_statistics(key, dist, (self.n - index) * used)
        survival = used + (self.n - self.r) * (index == self.r - 1)
        return Data(Terms(Points(y, used, survival)), "type2")

    def rows(self) -> int:
        return self.r

    def example(self) -> Data:
        return _example(self.r, "type2")

    def most_running(self) -> float:
        return self.n - self.r


class Progressive(_Sized):
    """`removed[i]` units leave at the i-th observed failure; `unobserved` failures come first."""

    removed: Array
    unobserved: int = static(default=0)

    def __post_init__(self) -> None:
        check_removed(self)
        check_whole(self, "unobserved", least=0)

    def sample(self, key: Array, dist: Distribution) -> Data:
        at_risk = sampling.at_risk(jnp.concatenate([np.zeros(self.unobserved), self.removed]))
        y = sampling.order_statistics(key, dist, at_risk)[self.unobserved :]
        return from_log_progressive(y, self.removed, self.unobserved)

    def draw(self, key: Array, dist: Distribution, rows: int) -> Data:
        removed, lefts = self.removed, None
        if is_traced(self.unobserved):
            removed = jnp.where(
                _first(self.unobserved, rows), 0.0, jnp.roll(removed, self.unobserved)
            )
        y = sampling.order_statistics(key, dist, sampling.at_risk(removed))
        if is_traced(self.unobserved):
            y = jnp.take(y, np.arange(rows) + self.unobserved, mode="clip")
            lefts = Lefts(y[:1], self.unobserved * np.ones(1))
        return Data(
            Terms(Points(y, (self.removed >= 0) * 1.0, 1 + self.removed), lefts), "progressive"
        )

    def rows(self) -> int:
        return self.removed.size + self.unobserved

    def example(self) -> Data:
        lefts = Lefts(np.zeros(1), np.ones(1)) if self.unobserved else None
        return _example(self.removed.size, "progressive", lefts)

    def most_running(self) -> float:
        return float(self.removed[-1])


class Records(_Sized):
    """The first `n` upper records, or lower records."""

    n: int = static()
    lower: bool = static(default=False)

    def __post_init__(self) -> None:
        check_whole(self, "n")

    def draw(self, key: Array, dist: Distribution, rows: int) -> Data:
        used = _first(self.n, rows)
        levels = sampling.running_sum(sampling.exponentials(key, rows) * used)
        return from_log_records(
            sampling.record_log_times(dist, levels, self.lower), self.lower, self.n
        )

    def example(self) -> Data:
        return from_log_records(np.zeros(self.n), self.lower, self.n)


class Type1(_Sized):
    """`n` units, stopped at `time`. A sample may hold no failure."""

    n: int = static()
    time: Real = positive()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole(self, "n")

    def draw(self, key: Array, dist: Distribution, rows: int) -> Data:
        used, end = _first(self.n, rows), jnp.log(self.time)
        y = _independent(key, dist, used)
        return _stopped(y, end, y <= end, used)


class Hybrid(_Sized):
    """`n` units, stopped at the `r`-th failure or at `time`.

    `stop` is "first" for whichever comes first (Type-I hybrid), or "last" (Type-II hybrid).
    """

    n: int = static()
    r: int
    time: Real = positive()
    stop: str = static(default="first")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_sizes(self, "r", "n")
        check_stop(self)

    def draw(self, key: Array, dist: Distribution, rows: int) -> Data:
        index, used, limit = np.arange(float(rows)), _first(self.n, rows), jnp.log(self.time)
        y = sampling.order_statistics(key, dist, (self.n - index) * used)
        by_count, by_time = index < self.r, y <= limit
        last = jnp.max(jnp.where(by_count, y, -np.inf))
        if self.stop == "first":
            return _stopped(y, jnp.minimum(last, limit), by_count & by_time, used)
        return _stopped(y, jnp.maximum(last, limit), by_count | by_time, used)


class AdaptiveProgressive(_Sized):
    """Progressive Type-II that stops withdrawing after `time` (Ng, Kundu and Chan, 2009).

    All units that remain are withdrawn at the last failure.
    """

    removed: Array
    time: Real = positive()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_removed(self)

    def draw(self, key: Array, dist: Distribution, rows: int) -> Data:
        deadline, used = -dist.logsf_y(jnp.log(self.time)), (self.removed >= 0) * 1.0

        def failure(
            carry: tuple[Real, Real], step: tuple[Array, ...]
        ) -> tuple[tuple[Real, Real], tuple[Real, Real]]:
            (level, running), (wait, planned, used) = carry, step
            level += used * wait / jnp.maximum(running, 1.0)
            leaving = used * (1 + jnp.where(level < deadline, planned, 0.0))
            return (level, running - leaving), (level, leaving)

        steps = (sampling.exponentials(key, rows), self.removed, used)
        first: tuple[Real, Real] = (0.0, jnp.sum(self.removed + 1))
        (_, rest), (levels, leaving) = lax.scan(failure, first, steps)
        leaving += rest * (np.arange(rows) == jnp.sum(used) - 1)
        return Data(
            Terms(Points(jnp.asarray(dist.invert_y(levels)), used, jnp.asarray(leaving))),
            "progressive",
        )

    def rows(self) -> int:
        return self.removed.size

    def example(self) -> Data:
        return _example(self.rows(), "progressive")


def _first(count: Integer, rows: int) -> Array:
    """The weights of `count` rows, and of the padding after them."""
    return (np.arange(rows) < count) * 1.0


def _independent(key: Array, dist: Distribution, used: Array) -> Array:
    levels = sampling.exponentials(key, used.size)
    return jnp.asarray(dist.invert_y(jnp.where(used > 0, levels, levels[0])))


def _stopped(y: Real, end: Real, failed: Boolean, used: Array) -> Data:
    return Data(Terms(Points(jnp.where(failed, y, end), failed * used, used)), "censored")


def _example(rows: int, label: str, lefts: Lefts | None = None) -> Data:
    """A sample in which some units are censored."""
    return Data(Terms(Points(np.zeros(rows), np.ones(rows), np.full(rows, 2.0)), lefts), label)
