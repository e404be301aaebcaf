"""The fewest units that estimate a quantity as precisely as asked."""

import dataclasses
import math
import statistics
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxburr.analysis.common import rounded, whole_number
from jaxburr.classical.summary.document import Block
from jaxburr.compiling.record import ranges_of
from jaxburr.design.fisher.criteria import check_regular, lacking, variance_of
from jaxburr.design.fisher.information import information
from jaxburr.design.fisher.quadrature import entries
from jaxburr.design.fisher.truth import Known, as_truth, number
from jaxburr.design.result import Planned, few_failures
from jaxburr.errors import DataError
from jaxburr.model.base import Model
from jaxburr.model.functionals import FunctionalLike
from jaxburr.study.schemes.base import MAX_SIZE, Scheme
from jaxburr.study.schemes.standard import Complete

# Where the information is simulated, the search ends here unless it is told otherwise.
_MOST_SIMULATED = 10_000
# Each step up is at least this factor, so that a precision that levels off is soon given up.
_LEAST_GROWTH = 1.15
# Rounding in a scheme makes the error a saw; so many sizes below the bisection's are tried.
_TEETH = 10
# Shares of the answer at which the error is shown as well.
_SHOWN = (0.25, 0.35, 0.5, 0.7, 1.4, 2.0, 3.0, 4.0)


class Size(NamedTuple):
    n: int
    standard_error: float
    failures: float


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class SampleSize(Planned):
    """`n` units under `scheme` estimate the `target`, whose planning value is `value`.

    `goal` is the standard error that was asked for, and `standard_error` the one that is reached,
    with so many expected `failures`. `method` is that of the information.
    """

    title = "Sample size"

    n: int
    scheme: Scheme
    standard_error: float
    failures: float
    goal: float
    target: str
    value: float
    method: str
    sizes: tuple[Size, ...]

    def rows(self) -> list[dict[str, Any]]:
        return [size._asdict() for size in self.sizes]

    def to_dict(self) -> dict[str, Any]:
        names = "n standard_error failures goal target value method"
        return {name: getattr(self, name) for name in names.split()} | {"sizes": self.rows()}

    def layout(self) -> list[Block]:
        noise = " The information was simulated, so n is good to about 2%."
        return [
            f"{self.n:,} units estimate {self.target} = {self.value:.6g} with a standard error of "
            f"at most {self.goal:.6g}.{noise * (self.method == 'simulation')}",
            rounded(("units", "standard error", "expected failures"), self.sizes),
            *few_failures(self.failures),
        ]


def sample_size(
    truth: Model,
    target: FunctionalLike,
    scheme: Callable[[int], Scheme] = Complete,
    *,
    standard_error: float | None = None,
    factor: float | None = None,
    level: float = 0.95,
    fixed: Known = None,
    max_units: int | None = None,
) -> SampleSize:
    """The least n at which the large-sample precision of `target` is as asked.

    scheme: gives the test of n units, as `lambda n: jb.schemes.Type1(n, 500.0)` does.
    standard_error: the most that is allowed. Or else give
    factor: the limits of a positive target at `level` are within this factor of its estimate.
    """
    values = as_truth(truth, fixed)
    if not callable(scheme):
        raise DataError(
            "scheme must be a function of the number of units, such as "
            f"lambda n: jb.schemes.Type1(n, 500.0), got {scheme!r}"
        )
    most = MAX_SIZE if max_units is None else whole_number(max_units, "max_units", 1, MAX_SIZE)
    rule = variance_of(target, values)
    if rule.target is None:
        raise DataError("the target must be one number, and not an array")
    goal = _goal(standard_error, factor, number(level, "level", 1.0), rule.target)
    known = [name for name in ranges_of(truth) if name not in values.free]
    tried: dict[int, Size] = {}
    matrices, refusals = [], []

    def error_at(n: int) -> float:
        """Infinity where the scheme refuses so few units, or they cannot estimate the model."""
        if n not in tried:
            tried[n] = Size(n, np.inf, np.nan)
            try:
                test = scheme(n)
            except DataError as refusal:
                refusals.append(refusal)
                return np.inf
            matrices.append(matrix := information(truth, test, fixed=known))
            if not lacking(np.asarray(matrix), values.free):
                variance = rule.of(matrix[entries(len(matrix))][:, None]).item()
                tried[n] = Size(n, math.sqrt(variance), matrix.failures)
        return tried[n].standard_error

    # Information grows no faster than n, so these steps come from below, even past a minimum.
    low, n = 0, 1
    while (error := error_at(n)) > goal:
        if matrices and matrices[-1].method == "simulation" and max_units is None:
            most = _MOST_SIMULATED
        if n >= most:
            if not matrices:
                raise refusals[-1]
            if math.isinf((best := min(tried.values(), key=lambda x: x[1])).standard_error):
                check_regular(np.asarray(matrices[-1]), values.free)
            raise DataError(
                f"a standard error of {goal:.6g} is out of reach with up to {most:,} units: the "
                f"least found is {best.standard_error:.6g}, with {best.n:,}. Wait for more "
                "failures, or ask for less"
            )
        growth = 2.0 if math.isinf(error) else max(min(error / goal, most) ** 2, _LEAST_GROWTH)
        low, n = n, min(math.ceil(n * growth), most)

    n = _least(error_at, goal, low, n, _TEETH if matrices[-1].method == "quadrature" else 0)
    method, shown = matrices[-1].method, sorted(tried)
    if method == "quadrature":
        shown = sorted({n, *(min(math.ceil(n * share), most) for share in _SHOWN)})
    sizes = tuple(tried[x] for x in shown if error_at(x) < np.inf)
    name = rule.label.removeprefix("variance of ")
    return SampleSize(n, scheme(n), *tried[n][1:], goal, name, rule.target, method, sizes)


def _goal(standard_error: float | None, factor: float | None, level: float, value: float) -> float:
    if standard_error is not None and factor is None:
        return number(standard_error, "standard_error")
    if standard_error is not None or factor is None:
        raise DataError("give the precision as one of standard_error and factor")
    if (factor := number(factor, "factor")) <= 1:
        raise DataError(f"factor must be above 1, as 1.2 is for limits within 20%, got {factor:g}")
    if value <= 0:
        raise DataError(
            f"a factor needs a positive target, and this is {value:g}: give standard_error"
        )
    return value * math.log(factor) / statistics.NormalDist().inv_cdf((1 + level) / 2)


def _least(error_at: Callable[[int], float], goal: float, low: int, high: int, teeth: int) -> int:
    """The goal is missed at `low` and met at `high`."""
    guesses = 2
    while high - low > 1:
        # The error mostly falls as the root of n, which then finds the answer at once.
        guess = math.ceil(high * (error_at(high) / goal) ** 2)
        n = min(max(guess, low + 1), high - 1) if guesses > 0 else (low + high) // 2
        low, high, guesses = *((n, high) if error_at(n) > goal else (low, n)), guesses - 1
    n = high - 1
    while n >= max(high - teeth, 1):
        high, n = n if error_at(n) <= goal else high, n - 1
    return high
