"""What a study returns."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxburr.errors import DataError
from jaxburr.study.summary.report import Summary
from jaxburr.study.summary.tally import Columns, Tally


@dataclasses.dataclass(frozen=True, eq=False)
class Intervals:
    """An interval for each replication. `covered` is 1 or 0; failed replications hold NaN."""

    lower: np.ndarray
    upper: np.ndarray
    covered: np.ndarray
    status: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class FitTests:
    """A Kolmogorov-Smirnov test for each replication. `accepted` is 1 or 0, or NaN on failure."""

    statistic: np.ndarray
    accepted: np.ndarray
    status: np.ndarray


class StudyResult:
    """The outcome of every replication, as read-only arrays, and their summary.

    A target "R" with an array of times is listed as "R[0]", "R[1]" and so on. Asking for "R" itself
    gives them side by side, with one row for each replication.
    """

    def __init__(self, tally: Tally, chunks: Sequence[Columns] | None, seed: int) -> None:
        self.replications, self.seed = tally.replications, seed
        self._summary = Summary(tally.rows())
        self._targets, self._estimators = tally.targets, tally.estimators
        self._kept = None
        if chunks is not None:
            self._kept = {key: np.concatenate([c[key] for c in chunks]) for key in chunks[0]}
            for column in self._kept.values():
                column.flags.writeable = False

    def summary(self) -> Summary:
        """Mean, bias, MSE, risk and the rest, with their Monte Carlo standard errors."""
        return self._summary

    @property
    def estimates(self) -> Mapping[str, dict[str, np.ndarray]]:
        """`[target][estimator]`: the estimates, NaN where they failed."""
        return self._by_target("estimate", "value")

    @property
    def statuses(self) -> Mapping[str, dict[str, np.ndarray]]:
        """`[target][estimator]`: how each estimate ended, as the numbers of `Status`."""
        return self._by_target("estimate", "status")

    @property
    def truths(self) -> Mapping[str, np.ndarray]:
        """`[target]`: the true value in each replication."""
        columns = self._columns
        return _ByTarget({name: columns["truth", name, "", "value"] for name in self._targets})

    @property
    def intervals(self) -> Mapping[str, dict[str, Intervals]]:
        """`[target][estimator]`, for the estimators with an `interval`."""
        return _ByTarget({t: self._records(Intervals, "interval", t) for t in self._targets})

    @property
    def predictions(self) -> dict[str, Intervals]:
        """`[estimator]`, for the estimators with a `prediction`."""
        return self._records(Intervals, "prediction", "")

    @property
    def ks(self) -> dict[str, FitTests]:
        """`[estimator]`, for the estimators with a `ks` level."""
        return self._records(FitTests, "ks", "")

    @property
    def hyperparameters(self) -> dict[str, dict[str, np.ndarray]]:
        """`[estimator][name]`: what each empirical Bayes estimator found."""
        found: dict[str, dict[str, np.ndarray]] = {}
        for (what, name, estimator, field), column in self._columns.items():
            if (what, field) == ("hyperparameter", "value"):
                found.setdefault(estimator, {})[name] = column
        return found

    def __repr__(self) -> str:
        return (
            f"StudyResult({self.replications:,} replications, seed={self.seed}, "
            f"targets={list(self._targets)}, estimators={list(self._estimators)})"
        )

    @property
    def _columns(self) -> Columns:
        if self._kept is None:
            raise DataError("only the summary was kept: pass keep_estimates=True for the rest")
        return self._kept

    def _by_target(self, what: str, field: str) -> "_ByTarget":
        columns, names = self._columns, self._estimators
        return _ByTarget({t: {e: columns[what, t, e, field] for e in names} for t in self._targets})

    def _records(self, kind: Any, what: str, target: str) -> dict[str, Any]:
        return {
            name: kind(*(self._columns[what, target, name, f] for f in kind.__match_args__))
            for name in self._estimators
            if (what, target, name, "status") in self._columns
        }


class _ByTarget(Mapping[str, Any]):
    """A dict that answers for "R" by stacking "R[0]", "R[1]" and so on."""

    def __init__(self, items: dict[str, Any]) -> None:
        self._items = items

    def __getitem__(self, name: str) -> Any:
        if name in self._items:
            return self._items[name]
        parts: list[Any] = []
        while (label := f"{name}[{len(parts)}]") in self._items:
            parts.append(self._items[label])
        if not parts:
            raise KeyError(f"no target is named {name!r}; there are {list(self._items)}")
        return _stacked(parts)

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def _stacked(parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], np.ndarray):
        return np.stack(parts, axis=1)
    if isinstance(parts[0], Intervals):
        return Intervals(**_stacked(list(map(vars, parts))))
    return {key: _stacked([part[key] for part in parts]) for key in parts[0]}
