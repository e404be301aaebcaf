"""The levels of an accelerated test, and the units at each."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxburr.analysis.common import rounded, whole_number
from jaxburr.classical.results import choose
from jaxburr.classical.summary.document import Block
from jaxburr.compiling.kernel import bounded_job
from jaxburr.design.fisher.criteria import as_criterion, check_regular
from jaxburr.design.fisher.information import added, integrated
from jaxburr.design.fisher.quadrature import unpacked
from jaxburr.design.fisher.truth import Known, as_truth, number
from jaxburr.design.result import Planned, few_failures
from jaxburr.design.stresses.region import Region
from jaxburr.design.stresses.search import Design, Search
from jaxburr.errors import DataError
from jaxburr.model.base import Model
from jaxburr.model.functionals import FunctionalLike
from jaxburr.study.schemes.base import MAX_SIZE
from jaxburr.study.schemes.by_row import ByRow
from jaxburr.study.schemes.standard import Type1

# A level that expects fewer failures than this may well have none, or too few for its part.
_SCARCE = 4


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class StressPlan(Planned):
    """Run `units[i]` at the row `levels[i]` until `time`; `failures[i]` are expected there.

    `value` is the `criterion` of the inverse information. For one functional, `standard_error`
    is its root, and `target` the planning value.
    """

    title = "Best stresses"

    levels: tuple[dict[str, float | str], ...]
    units: tuple[int, ...]
    failures: tuple[float, ...]
    time: float
    value: float
    criterion: str
    target: float | None
    _search: Search
    _design: Design

    @property
    def scheme(self) -> ByRow:
        return ByRow(zip(self.levels, (Type1(n, self.time) for n in self.units), strict=True))

    @property
    def standard_error(self) -> float | None:
        return None if self.target is None else math.sqrt(self.value)

    @property
    def stresses(self) -> tuple[str, ...]:
        """The columns that had a range."""
        return self._search.region.names

    def profile(self, level: int, stress: str) -> tuple[np.ndarray, np.ndarray]:
        """Values of a stress over its range, and the plan's efficiency if one level moved there."""
        region, side = (
            self._search.region,
            self.stresses.index(choose(stress, self.stresses, "stress")),
        )
        level = whole_number(level, "level", 0, len(self.levels) - 1)
        with bounded_job():
            places, efficiency = self._search.moved(self._design, level, side)
        return region.stresses(places[:, None])[:, side], efficiency

    def rows(self) -> list[dict[str, Any]]:
        each = zip(self.levels, self.units, self.failures, strict=True)
        return [
            {**row, "units": units, "expected failures": failures} for row, units, failures in each
        ]

    def to_dict(self) -> dict[str, Any]:
        each = zip(self.levels, self.units, self.failures, strict=True)
        levels = [dict(zip(("row", "units", "failures"), x, strict=True)) for x in each]
        names = ("time", "criterion", "value", "target", "standard_error")
        return {"n": sum(self.units), **{x: getattr(self, x) for x in names}, "levels": levels}

    def layout(self) -> list[Block]:
        rows, found = self.rows(), f"The {self.criterion} is {self.value:.6g}."
        if self.target is not None:
            found = (
                f"The planning value is {self.target:.6g}, with a standard error of "
                f"{self.standard_error:.6g}."
            )
        scarce = (
            f"The expected failures at one level are only {min(self.failures):.2g}, so a "
            "large-sample variance is rough: check the plan with a study."
        )
        return [
            f"{sum(self.units):,} units until {self.time:g}, for the least {self.criterion}.",
            rounded(list(rows[0]), [list(row.values()) for row in rows], 5),
            found,
            *(few_failures(sum(self.failures)) or [scarce] * (min(self.failures) < _SCARCE)),
        ]


def best_stresses(
    truth: Model,
    n: int,
    time: float,
    stresses: Mapping[str, Any],
    criterion: FunctionalLike = "determinant",
    *,
    middle: float | None = None,
    fixed: Known = None,
) -> StressPlan:
    """The levels at which to run `n` units until `time`, and the units at each.

    stresses: the (lowest, highest) of each column that the model reads, or one value to hold it.
    criterion: as in `best_removals`; for a life in use, `At(Quantile(0.1), {"celsius": 50})`.
    middle: the share of the units for a third level, which lets the data test the model. It lies
        halfway between the other two in the logarithm of life.
    """
    values, n, time = (
        as_truth(truth, fixed),
        whole_number(n, "n", 1, MAX_SIZE),
        number(time, "time"),
    )
    region, between = Region(values, stresses, time), 0
    if middle is not None:
        between = max(1, round(n * number(middle, "middle", 1.0)))
        if len(region.names) > 1:
            raise DataError("a middle level is for one stress: hold the others at one value")
        if n - between < 2:
            raise DataError(
                f"a middle level of {between} leaves {n - between} of {n} units for two more"
            )
    rule = as_criterion(criterion, values)
    with bounded_job():
        search = Search(region, rule)
        points, units = search.best(n, between)
        order = np.lexsort(points.T[::-1].round(6))
        levels, counts = tuple(map(region.row, points[order])), tuple(map(int, units[order]))
        parts = [integrated(values, x, Type1(k, time)) for x, k in zip(levels, counts, strict=True)]
    packed = added(parts).packed
    check_regular(unpacked(packed), values.free, f"a test with n = {n}")
    return StressPlan(
        levels=levels,
        units=counts,
        failures=tuple(part.failures for part in parts),
        time=time,
        value=rule.of(packed[:, None]).item(),
        criterion=rule.label,
        target=rule.target,
        _search=search,
        _design=Design(points[order], units[order]),
    )
