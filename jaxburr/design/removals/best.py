"""The progressive plan with the most information."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxburr.analysis.common import rounded, whole_number
from jaxburr.classical.summary.document import Block
from jaxburr.design.fisher.criteria import as_criterion, check_regular
from jaxburr.design.fisher.information import failing_life
from jaxburr.design.fisher.quadrature import unpacked
from jaxburr.design.fisher.ranks import Ranks
from jaxburr.design.fisher.truth import Known, as_truth, check_columns, number
from jaxburr.design.removals import space
from jaxburr.design.removals.search import Scored, Search
from jaxburr.design.result import Planned
from jaxburr.errors import DataError
from jaxburr.model.base import NO_COLUMNS, Model
from jaxburr.model.functionals import FunctionalLike
from jaxburr.study.schemes.standard import Progressive

# Criteria that differ by less than this share are equal, and the shorter test comes first.
_TIED = 1e-10
ONE_ROW = "removals are for one sample, so give the distribution `truth.at(row)`"


class Candidate(NamedTuple):
    """A plan, its criterion, its efficiency beside the best, and its expected duration."""

    removed: tuple[int, ...]
    value: float
    efficiency: float
    duration: float

    @property
    def scheme(self) -> Progressive:
        return Progressive(np.array(self.removed))


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class RemovalPlan(Planned):
    """The best plan, with its `runners_up` and plain `type2` beside it.

    `value` is the `criterion` of the inverse information, and `duration` the expected time of the
    last failure. `search` is "exhaustive" or "local"; it scored `searched` of all `plans`.
    """

    title = "Best removals"

    removed: tuple[int, ...]
    value: float
    duration: float
    runners_up: tuple[Candidate, ...]
    type2: Candidate
    criterion: str
    max_duration: float | None
    searched: int
    plans: int
    _search: Search

    @property
    def scheme(self) -> Progressive:
        return Progressive(np.array(self.removed))

    @property
    def search(self) -> str:
        return "exhaustive" if self.searched == self.plans else "local"

    def frontier(self) -> list[Candidate]:
        """The plans that no shorter one beats, from Type-II on. `max_duration` does not end it."""
        return _candidates(self._search.frontier(), self._search, self.value)

    def rows(self) -> list[dict[str, Any]]:
        named = [("best", Candidate(self.removed, self.value, 1.0, self.duration))]
        named += [*(("runner-up", plan) for plan in self.runners_up), ("Type-II", self.type2)]
        return [{"plan": name, **plan._asdict()} for name, plan in named]

    def to_dict(self) -> dict[str, Any]:
        best, *others, type2 = (
            {k: x for k, x in row.items() if k != "plan"} for row in self.rows()
        )
        sizes = {"n": self._search.n, "m": self._search.m, "max_duration": self.max_duration}
        how = {"criterion": self.criterion, "search": self.search, "searched": self.searched}
        return sizes | how | {"best": best, "runners_up": others, "type2": type2}

    def layout(self) -> list[Block]:
        limit = (
            f", within an expected duration of {self.max_duration:g}" if self.max_duration else ""
        )
        how = f"all {self.plans:,} plans."
        if self.search == "local":
            how = (
                f"{self.searched:,} of {space.how_many(self.plans)} plans. A better one may exist."
            )
        header = ("plan", "removed", self.criterion, "efficiency", "expected duration")
        rows = [
            (row["plan"], f"({space.written(row['removed'])})", *list(row.values())[2:])
            for row in self.rows()
        ]
        return [
            f"{self._search.n:,} units and {self._search.m:,} failures, for the least "
            f"{self.criterion}{limit}.",
            f"The search was {self.search}: {how}",
            rounded(header, rows),
        ]


def best_removals(
    truth: Model,
    n: int,
    m: int,
    criterion: FunctionalLike = "determinant",
    *,
    max_duration: float | None = None,
    fixed: Known = None,
    runners_up: int = 4,
) -> RemovalPlan:
    """The progressive plan for `n` units and `m` failures with the least `criterion`.

    criterion: the "determinant" or the "trace" of the inverse information, or a functional, for
        its large-sample variance. The variances of an array of values are added.
    max_duration: a limit on the expected time of the last failure.
    fixed: the names of parameters that are known.
    """
    values, (n, m) = as_truth(truth, fixed), space.check_sizes(n, m)
    count = whole_number(runners_up, "runners_up", 0, 10_000) + 1
    limit = np.inf if max_duration is None else number(max_duration, "max_duration")
    check_columns(truth, (), ONE_ROW)
    rule = as_criterion(criterion, values)
    ranks = Ranks.of(failing_life(values, NO_COLUMNS, n), n)
    check_regular(unpacked(ranks.information.sum(axis=0)), values.free)
    search = Search(ranks, rule, n, m, limit)
    check_reachable(ranks.times[m - 1], limit)

    leaders, searched = search.best(count)
    scored = search.score(space.distinct([space.type2(n, m)[None], leaders]))
    if np.isinf(least := scored.values.min()):
        raise DataError(f"the information is singular under every plan of {m} failures")
    is_tied = scored.values <= least * (1 + _TIED)
    order = np.lexsort((scored.durations, np.where(is_tied, least, scored.values)))[:count]
    plans = _candidates(scored, search, scored.values[order[0]])
    best, *others = (plans[i] for i in order)
    return RemovalPlan(
        removed=best.removed,
        value=best.value,
        duration=best.duration,
        runners_up=tuple(others),
        type2=plans[0],
        criterion=rule.label,
        max_duration=None if max_duration is None else limit,
        searched=searched,
        plans=space.count_plans(n, m),
        _search=search,
    )


def check_reachable(shortest: float, limit: float) -> None:
    if shortest > limit * (1 + 1e-12):
        length = (
            f"is expected to last {shortest:.6g}" if shortest < np.inf else "has no finite mean"
        )
        raise DataError(
            f"no plan has an expected duration within {limit:g}: the shortest, Type-II, {length}. "
            "Test more units, or wait for fewer failures"
        )


def _candidates(scored: Scored, search: Search, best: float) -> list[Candidate]:
    return [
        Candidate(tuple(removed), value, search.criterion.efficiency(value, best), duration)
        for removed, value, duration in zip(*(column.tolist() for column in scored), strict=True)
    ]
