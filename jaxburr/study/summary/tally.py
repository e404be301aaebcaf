"""The figures of a summary, gathered one chunk at a time in constant memory."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxburr.errors import Status
from jaxburr.study.summary.moments import Moments

# (what, target, estimator, field) -> one value a replication.
Columns = dict[tuple[str, str, str, str], np.ndarray]
_Unit = tuple[str, str, str]


def size(columns: Columns) -> int:
    return next(iter(columns.values())).size


def part(columns: Columns, start: int, stop: int) -> Columns:
    return {key: column[start:stop] for key, column in columns.items()}


class Tally:
    """Each figure is taken over the replications in which that quantity succeeded."""

    def __init__(self, targets: Sequence[str], estimators: Sequence[str]) -> None:
        self.targets, self.estimators = tuple(targets), tuple(estimators)
        self.replications = 0
        self._statuses: dict[_Unit, np.ndarray] = {}
        self._moments: dict[_Unit, dict[str, Moments]] = {}

    def add(self, columns: Columns) -> None:
        self.replications += size(columns)
        for (what, target, estimator, field), status in columns.items():
            if field != "status":
                continue
            unit = (what, target, estimator)
            counts = self._statuses.setdefault(unit, np.zeros(max(Status) + 1, np.int64))
            kept: Any = slice(None)
            if status.any():
                counts += np.bincount(status, minlength=counts.size)
                kept = status == 0
            else:
                counts[0] += status.size
            moments = self._moments.setdefault(unit, defaultdict(Moments))
            for name, values in _series(columns, unit).items():
                moments[name].add(values[kept])

    def rows(self) -> list[dict[str, Any]]:
        rows = [self._estimate(t, e) for t in self.targets for e in self.estimators]
        for estimator in self.estimators:
            if (unit := ("prediction", "", estimator)) in self._moments:
                rows.append(self._row(unit, "prediction") | self._coverage(unit))
        for estimator in self.estimators:
            for unit in sorted(self._moments):
                if (unit[0], unit[2]) == ("hyperparameter", estimator):
                    row = self._row(unit, f"hyperparameter {unit[1]}")
                    rows.append(row | self._figures(unit, "mean"))
        return rows

    def _estimate(self, target: str, estimator: str) -> dict[str, Any]:
        unit = ("estimate", target, estimator)
        row = self._row(unit, target) | self._figures(unit, "mean", "bias", "mse")
        rmse = math.sqrt(row["mse"])
        row |= {"rmse": rmse, "rmse_se": row["mse_se"] / (2 * rmse) if rmse else row["mse_se"]}
        row |= self._figures(unit, "risk") | {"infinite": self._moments[unit]["mean"].infinite}
        if (unit := ("interval", target, estimator)) in self._moments:
            row |= self._coverage(unit) | self._outcomes(unit, "interval_")
        if (unit := ("ks", "", estimator)) in self._moments:
            share = self._moments[unit]["accepted"]
            row["ks_accepted"] = round(share.mean * share.count) if share.count else 0
            row |= {"ks_accepted_se": share.error * share.count} | self._outcomes(unit, "ks_")
        return row

    def _row(self, unit: _Unit, target: str) -> dict[str, Any]:
        names = {"target": target, "estimator": unit[2], "kind": unit[0]}
        return {**names, "replications": self.replications, **self._outcomes(unit)}

    def _outcomes(self, unit: _Unit, prefix: str = "") -> dict[str, Any]:
        counts = self._statuses[unit].tolist()
        failures = {Status(code).name: n for code, n in enumerate(counts) if code and n}
        return {f"{prefix}succeeded": counts[0], f"{prefix}failures": failures}

    def _figures(self, unit: _Unit, *names: str) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        for name in names:
            moments = self._moments[unit][name]
            figures |= {name: moments.mean, f"{name}_se": moments.error}
        return figures

    def _coverage(self, unit: _Unit) -> dict[str, Any]:
        infinite = self._moments[unit]["width"].infinite
        return self._figures(unit, "coverage", "width") | {"infinite_widths": infinite}


@np.errstate(all="ignore")
def _series(columns: Columns, unit: _Unit) -> dict[str, np.ndarray]:
    """The quantities whose means are the figures of a unit."""
    if unit[0] == "estimate":
        value = columns[*unit, "value"]
        error = value - columns["truth", unit[1], "", "value"]
        return {"mean": value, "bias": error, "mse": error * error, "risk": columns[*unit, "loss"]}
    if unit[0] == "ks":
        return {"accepted": columns[*unit, "accepted"]}
    if unit[0] == "hyperparameter":
        return {"mean": columns[*unit, "value"]}
    lower, upper = columns[*unit, "lower"], columns[*unit, "upper"]
    # Both ends of an interval for a late record may overflow, and so does its width.
    width = np.where(upper == np.inf, np.inf, upper - lower)
    return {"coverage": columns[*unit, "covered"], "width": width}
