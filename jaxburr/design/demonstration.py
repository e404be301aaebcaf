"""The units, or the time, for a test that demonstrates a reliability."""

import dataclasses
import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxburr.analysis.common import check_distribution, require_concrete, rounded, whole_number
from jaxburr.classical.summary.cells import percent
from jaxburr.classical.summary.document import Block
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.types import Array
from jaxburr.design.fisher.truth import number
from jaxburr.design.result import Planned
from jaxburr.errors import DataError
from jaxburr.model.family import Family
from jaxburr.study.schemes.base import MAX_SIZE
from jaxburr.study.schemes.standard import Type1

# The table has this many rows for more failures allowed.
_MORE = 3


@dataclasses.dataclass(frozen=True)
class Requirement:
    """R(`life`) is at least `reliability`. A product that just fails it is `truth`, rescaled."""

    life: float
    reliability: float
    confidence: float
    truth: Family | None

    def chance_to_fail(self, time: float) -> float:
        """Of one unit of that product."""
        if time == self.life:
            return 1 - self.reliability
        return self._failed(math.log(time / self.life) + self._log_life)

    def units(self, failures: int, time: float) -> float:
        """The fewest that such a product passes too seldom; infinity if they are too many."""
        from scipy.special import bdtr

        chance, low, high = self.chance_to_fail(time), failures, MAX_SIZE + 1
        while high - low > 1:
            n = (low + high) // 2
            is_enough = bdtr(failures, n, chance) <= (1 - self.confidence) * (1 + 1e-12)
            low, high = (low, n) if is_enough else (n, high)
        return high if high <= MAX_SIZE else math.inf

    def time(self, failures: int, units: int) -> float:
        from scipy.special import betaincinv

        if units <= failures:
            return math.inf
        chance = float(betaincinv(failures + 1, units - failures, self.confidence))
        with np.errstate(over="ignore"):
            stretch = np.exp(self._log_time(chance) - self._log_life)
        return self.life * float(stretch)

    def chance_to_pass(self, failures: int, units: int, time: float) -> float | None:
        """If `truth` itself holds."""
        from scipy.special import bdtr

        if self.truth is None:
            return None
        return float(bdtr(failures, units, self._failed(math.log(time))))

    @functools.cached_property
    def _log_life(self) -> float:
        """Of the truth, at the reliability."""
        if not math.isfinite(found := self._log_time(1 - self.reliability)):
            raise DataError(f"{self.truth!r} never falls to a reliability of {self.reliability:g}")
        return found

    def _failed(self, log_time: float) -> float:
        assert self.truth is not None
        return float(_both_ways(self.truth, np.array([log_time, 0.5]))[0])

    def _log_time(self, failed: float) -> float:
        assert self.truth is not None
        return float(_both_ways(self.truth, np.array([0.0, failed]))[1])


@kernel("a distribution and its inverse")
def _both_ways(dist: Family, given: Array) -> Array:
    return jnp.stack([-jnp.expm1(dist.logsf_y(given[0])), dist.invert_y(-jnp.log1p(-given[1]))])


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Demonstration(Planned):
    """Run `units` for `time` each. The product passes if at most `failures` of them fail.

    `confidence` is what that reaches, in whole units. `chance_to_pass` is that of the truth.
    """

    title = "Demonstration test"

    units: int
    time: float
    failures: int
    confidence: float
    chance_to_pass: float | None
    requirement: Requirement
    _others: tuple["Demonstration", ...] = ()

    @property
    def scheme(self) -> Type1:
        return Type1(self.units, self.time)

    def rows(self) -> list[dict[str, Any]]:
        """This test, then those that allow a few failures more."""
        names = ("failures", "units", "time", "confidence", "chance_to_pass")
        return [{name: getattr(test, name) for name in names} for test in (self, *self._others)]

    def to_dict(self) -> dict[str, Any]:
        asked = {
            name: getattr(self.requirement, name) for name in ("life", "reliability", "confidence")
        }
        own, *others = self.rows()
        return {"requirement": asked, **own, "alternatives": others}

    def layout(self) -> list[Block]:
        asked = self.requirement
        header = ["failures allowed", "units", "time", "confidence", "chance to pass"]
        header = header if asked.truth else header[:-1]
        allowed = f"at most {self.failures:,} may" if self.failures else "none may"
        blocks: list[Block] = [
            f"To show R({asked.life:g}) >= {asked.reliability:.12g} with "
            f"{percent(asked.confidence)} confidence, run {self.units:,} units for {self.time:.6g} "
            f"each; {allowed} fail.",
            rounded(header, [list(row.values())[: len(header)] for row in self.rows()]),
        ]
        if any(row["time"] != asked.life for row in self.rows()):
            blocks.append(f"This takes the shape of {asked.truth!r} as known, up to its scale.")
        return blocks


def demonstration(
    life: float,
    reliability: float,
    confidence: float = 0.9,
    *,
    failures: int = 0,
    truth: Family | None = None,
    units: int | None = None,
    time: float | None = None,
) -> Demonstration:
    """The test that shows R(`life`) >= `reliability`, if at most `failures` units fail in it.

    Given the `time` of the test, which by default is `life`, it finds the fewest units. Given the
    `units`, it finds the least time. Any time but `life` needs a `truth`, whose shape is then
    taken as known and whose scale is not.
    """
    if truth is not None:
        require_concrete(truth, "planning")
        check_distribution(truth)
    asked = Requirement(
        number(life, "life"),
        number(reliability, "reliability", 1.0),
        number(confidence, "confidence", 1.0),
        truth,
    )
    failures = whole_number(failures, "failures", 0, MAX_SIZE - 1)
    if units is not None and time is not None:
        raise DataError("give units or time, and the other is found")
    length = asked.life if time is None else number(time, "time")
    if units is not None and (units := whole_number(units, "units", 1, MAX_SIZE)) <= failures:
        raise DataError(f"{units} units cannot fail a test that allows {failures} failures")
    if truth is None and (units is not None or length != asked.life):
        raise DataError(
            "a test of another length than the life needs the shape of the distribution: give a "
            "truth, such as jb.Weibull(2.0, 1000.0)"
        )
    tests = [_test(asked, failures + more, units, length) for more in range(_MORE + 1)]
    if tests[0] is None:
        if units is None:
            raise DataError(
                f"a test of length {length:g} needs over {MAX_SIZE:,} units: run longer"
            )
        raise DataError(f"no time is long enough for {units} units, as some of them never fail")
    return dataclasses.replace(tests[0], _others=tuple(filter(None, tests[1:])))


def _test(
    asked: Requirement, failures: int, units: int | None, time: float
) -> Demonstration | None:
    from scipy.special import bdtrc

    n, time = (units, asked.time(failures, units)) if units else (asked.units(failures, time), time)
    if not math.isfinite(n * time):
        return None
    reached = float(bdtrc(failures, int(n), asked.chance_to_fail(time)))
    passing = asked.chance_to_pass(failures, int(n), time)
    return Demonstration(int(n), time, failures, reached, passing, asked)
