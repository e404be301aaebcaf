"""Designs that combine rules for stopping and withdrawing. Each is written as a user's would be."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.fields import bounded, positive
from jaxburr.compiling.record import static
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import DataError
from jaxburr.model import checks, sampling
from jaxburr.model.data import Data, from_bounds, from_events, progressive
from jaxburr.model.family import Family
from jaxburr.model.functionals import field_shape
from jaxburr.study.schemes.base import (
    MAX_SIZE,
    Scheme,
    check_numbers,
    check_removed,
    check_sizes,
    check_stop,
    check_whole,
)

# So that 29% of 100 units are 29, although the product is 28.999999999999996.
_ROUNDING = 1e-9


class ProgressiveHybrid(Scheme):
    """Progressive Type-II that stops at its last failure or at `time`.

    `stop` is "first" for whichever comes first (Type-I progressive hybrid). With "last" (Type-II),
    the units that remain after the last planned failure stay on test until `time`.
    """

    removed: Array
    time: Real = positive()
    stop: str = static(default="first")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_numbers(self)
        check_stop(self)
        _check_units(self)

    def sample(self, key: Array, dist: Family) -> Data:
        removed, last = self.removed, self.removed.size - 1
        if self.stop == "last":
            removed = np.append(removed[:-1], np.zeros(int(removed[-1]) + 1))
        times = _failure_times(key, dist, removed)
        pick = jnp.minimum if self.stop == "first" else jnp.maximum
        return _stopped(times, removed, pick(times[last], self.time))


class GeneralizedProgressiveHybrid(Scheme):
    """As `ProgressiveHybrid`, but it goes on past `time` until it has seen `k` failures."""

    removed: Array
    k: int = static()
    time: Real = positive()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_numbers(self)
        _check_units(self)
        if check_whole(self, "k") > self.removed.size:
            raise DataError(f"k = {self.k} is above the {self.removed.size} failures of removed")

    def sample(self, key: Array, dist: Family) -> Data:
        times = _failure_times(key, dist, self.removed)
        end = jnp.maximum(times[self.k - 1], jnp.minimum(times[-1], self.time))
        return _stopped(times, self.removed, end)


class UnifiedHybrid(Scheme):
    """`n` units, stopped at the `r`-th failure but between `time1` and `time2`.

    The test goes on past `time2` until it has seen `k` failures.
    """

    n: int = static()
    k: int = static()
    r: int = static()
    time1: Real = positive()
    time2: Real = positive()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_numbers(self)
        check_sizes(self, "k", "r", "n")
        if not is_traced(self) and self.time2 < self.time1:
            raise DataError(f"time2 = {self.time2:g} is before time1 = {self.time1:g}")

    def sample(self, key: Array, dist: Family) -> Data:
        times = _failure_times(key, dist, np.zeros(self.n))
        end = jnp.maximum(times[self.k - 1], jnp.clip(times[self.r - 1], self.time1, self.time2))
        return from_events(jnp.minimum(times, end), times <= end)


class ProgressiveFirstFailure(Scheme):
    """Groups of `group_size` units. A group leaves at its first failure.

    At the i-th failure, `removed[i]` other groups leave with it.
    """

    removed: Array
    group_size: int = static()

    def __post_init__(self) -> None:
        _check_units(self)
        check_whole(self, "group_size")

    def sample(self, key: Array, dist: Family) -> Data:
        units = self.group_size * (self.removed + 1) - 1
        return progressive(_failure_times(key, dist, units), units)


class ProgressiveInspections(Scheme):
    """`n` units, whose failures are counted at `times` (progressive Type-I interval censoring).

    At the i-th inspection, `removed[i]` survivors leave, or as many as there are; or else the
    share `fractions[i]` of them, rounded down. All leave at the last, which needs no entry.
    """

    n: int = static()
    times: Array
    removed: Array | None = None
    fractions: Array | None = None

    def __post_init__(self) -> None:
        check_whole(self, "n")
        checks.ordered(checks.log_times(self.times, "times"), 1, True, "inspection times")
        self.__dict__["times"] = times = checks.numbers(self.times, "times")
        if self.removed is not None and self.fractions is not None:
            raise DataError("give removed or fractions, and not both")
        for name, read in (("removed", checks.counts), ("fractions", _fractions)):
            if self.__dict__[name] is not None:
                self.__dict__[name] = column = read(self.__dict__[name], name)
                if column.size not in (times.size - 1, times.size):
                    raise DataError(
                        f"{name} has {column.size} values, but there are {times.size} inspections"
                    )

    def sample(self, key: Array, dist: Family) -> Data:
        size, xp = self.times.size, checks.namespace(self.times)
        before_last = lambda x: np.zeros(size - 1) if x is None else x[: size - 1]
        planned = jnp.append(before_last(self.removed), self.n)
        fractions = jnp.append(before_last(self.fractions), 0.0)
        chances = -jnp.expm1(jnp.diff(dist.logsf(self.times), prepend=0.0))

        def inspect(running: Array, step: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
            key, chance, count, fraction = step
            fails = (jax.random.uniform(key, (self.n,)) < chance) & (np.arange(self.n) < running)
            failed = jnp.sum(fails, dtype=float)
            alive = running - failed
            leaving = jnp.minimum(alive, count + jnp.floor(fraction * alive + _ROUNDING))
            return alive - leaving, (failed, leaving)

        steps = jax.random.split(key, size), chances, planned, fractions
        everyone: Array = np.array(float(self.n))
        failed, leaving = lax.scan(inspect, everyone, steps)[1]
        return from_bounds(
            xp.concatenate([np.zeros(1), self.times[:-1], self.times]),
            xp.concatenate([self.times, np.full(size, np.inf)]),
            jnp.concatenate([failed, leaving]),
        )


class BinomialRemovals(Scheme):
    """Progressive Type-II with `r` failures of `n` units, and random removals.

    At each failure, each unit that the test can still spare leaves with probability `p`. All that
    remain leave at the last.
    """

    n: int = static()
    r: int = static()
    p: Real = bounded(0, 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_numbers(self)
        check_sizes(self, "r", "n")

    def sample(self, key: Array, dist: Family) -> Data:
        of_removals, of_times = jax.random.split(key)
        # Each spare place is given up after a geometric number of failures.
        stays = jax.random.exponential(of_removals, (self.n - self.r,)) / -jnp.log1p(-self.p)
        stage = jnp.minimum(jnp.floor(stays), self.r - 1)
        removed = jnp.sum(stage[None, :] == np.arange(self.r)[:, None], axis=1, dtype=float)
        return progressive(_failure_times(of_times, dist, removed), removed)


class RandomCensoring(Scheme):
    """`n` units, each watched for a time drawn independently from the distribution `censoring`."""

    n: int = static()
    censoring: Family

    def __post_init__(self) -> None:
        check_whole(self, "n")
        if not isinstance(self.censoring, Family) or field_shape(self.censoring):
            raise DataError(
                "censoring must be one distribution, such as jb.Exponential(0.5), got "
                f"{self.censoring!r}"
            )

    def sample(self, key: Array, dist: Family) -> Data:
        of_lives, of_limits = jax.random.split(key)
        lives, limits = dist.sample(of_lives, self.n), self.censoring.sample(of_limits, self.n)
        return from_events(jnp.minimum(lives, limits), lives <= limits)


def _failure_times(key: Array, dist: Family, removed: Array) -> Array:
    """Of a progressive test that is never stopped."""
    xp = checks.namespace(removed)
    at_risk = xp.cumsum((1.0 + removed)[::-1])[::-1]
    return jnp.exp(sampling.order_statistics(key, dist, at_risk))


def _stopped(times: Array, removed: Array, end: Array) -> Data:
    """A progressive test up to `end`, at which all units that remain are withdrawn."""
    seen, stages = times <= end, np.flatnonzero(removed)
    rest = jnp.sum(~seen * (1.0 + removed))
    return from_events(
        jnp.concatenate([times, times[stages], end[None]]),
        np.arange(times.size + stages.size + 1) < times.size,
        jnp.concatenate([seen * 1.0, (seen * removed)[stages], rest[None]]),
    )


def _check_units(scheme: Scheme) -> None:
    check_removed(scheme)
    if (units := np.sum(scheme.__dict__["removed"] + 1)) > MAX_SIZE:
        raise DataError(f"removed makes {units:,.0f} units, and the limit is {MAX_SIZE:,}")


def _fractions(values: Array, name: str) -> Array:
    column = checks.numbers(values, name)
    if (bad := np.flatnonzero(~((column >= 0) & (column <= 1)))).size:
        raise DataError(f"{name} must be from 0 to 1, got {column[bad[0]]:g}", int(bad[0]))
    return column
