"""When a study has reached the Monte Carlo error that was asked for."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from jaxburr.errors import DataError
from jaxburr.study.plan import Plan
from jaxburr.study.summary.tally import Tally

FIRST_CHECK = 1000
DEFAULT_CAP = 10_000_000


def next_check(done: int) -> int:
    """The first count past `done` at which the errors are looked at: each is a tenth larger."""
    count = FIRST_CHECK
    while count <= done:
        count += 100 * math.ceil(count / 1000)
    return count


def check_goal(target_error: Any, plan: Plan) -> dict[str, float]:
    """The largest standard error allowed for each figure. A bare number is that of the bias."""
    goal = target_error if isinstance(target_error, Mapping) else {"bias": target_error}
    figures = ["mean", "bias", "mse", "rmse", "risk"]
    members = [member for group in plan.groups for member in group.members]
    if any(member.has_intervals() for member in members):
        figures += ["coverage", "width"]
    if not goal or any(name not in figures for name in goal):
        raise DataError(
            f"target_error must name figures of this study ({', '.join(figures)}), got {goal!r}"
        )
    for value in goal.values():
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (is_number and 0 < value < math.inf):
            raise DataError(f"target_error must be a positive number, got {value!r}")
    return {name: float(value) for name, value in goal.items()}


def is_settled(tally: Tally, goal: Mapping[str, float]) -> bool:
    """Whether more replications would bring no figure closer to the goal.

    A figure that is infinite, or has no success behind it, has no error to wait for.
    """
    return not any(math.isfinite(row[name]) for row, name in _unmet(tally, goal))


def shortfall(tally: Tally, goal: Mapping[str, float]) -> str | None:
    """What missed the goal, in a sentence."""
    unmet = _unmet(tally, goal)
    if not unmet:
        return None
    row, name = unmet[0]
    error = row[f"{name}_se"]
    found = "no standard error" if math.isnan(error) else f"a standard error of {error:.3g}"
    others = f", and {len(unmet) - 1} more figures miss it" if unmet[1:] else ""
    return (
        f"target_error {goal[name]:g} was not reached in {tally.replications:,} replications: the "
        f"{name} of {row['target']!r} by {row['estimator']!r} has {found}{others}"
    )


def _unmet(tally: Tally, goal: Mapping[str, float]) -> list[tuple[dict[str, Any], str]]:
    return [
        (row, name)
        for row in tally.rows()
        for name, limit in goal.items()
        if name in row and row["kind"] != "hyperparameter" and not row[f"{name}_se"] <= limit
    ]
