"""The trade-off behind each kind of plan."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxburr.design.demonstration import Demonstration
from jaxburr.design.removals.best import RemovalPlan
from jaxburr.design.removals.risk import RiskPlan
from jaxburr.design.removals.space import written
from jaxburr.design.result import Planned
from jaxburr.design.size import SampleSize
from jaxburr.design.stresses.best import StressPlan
from jaxburr.errors import DataError
from jaxburr.reporting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHOSEN: dict[str, Any] = {"color": canvas.RED, "marker": "o", "ls": "none", "ms": 8, "zorder": 4}
_PLAIN: dict[str, Any] = {"color": canvas.GREY, "marker": "s", "ls": "none", "zorder": 4}
_LIMIT: dict[str, Any] = {"color": canvas.GREY, "ls": "--", "linewidth": 1}
# The letters of a plan that fit a legend.
_LONGEST = 40


def plan(result: Planned, stress: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """What a result of `jaxburr.planning` trades for what.

    For removals, the criterion or the risk against the expected duration. For stresses, the
    efficiency as each level moves along `stress`, by default the first. For a sample size, the
    standard error against the units. For a demonstration, the time against the units.
    """
    if stress is not None and not isinstance(result, StressPlan):
        raise DataError("stress is for the result of best_stresses")
    match result:
        case RemovalPlan():
            ax = _removals(result, ax)
        case RiskPlan():
            ax = _risks(result, ax)
        case StressPlan():
            ax = _stresses(result, result.stresses[0] if stress is None else stress, ax)
        case SampleSize():
            ax = _sizes(result, ax)
        case Demonstration():
            ax = _demonstration(result, ax)
        case _:
            raise DataError(f"expected a result of jb.planning, got {type(result).__name__}")
    canvas.legend(ax)
    return ax


def _removals(result: RemovalPlan, ax: "Axes | None") -> "Axes":
    front = [(x.duration, x.value) for x in result.frontier()]
    ax = canvas.axes(ax, "expected duration", result.criterion)
    label = "least within each duration" + ", of the plans tried" * (result.search == "local")
    ax.plot(*np.transpose(front), drawstyle="steps-post", color=canvas.BLUE, label=label)
    ax.plot(result.duration, result.value, label=_best(result.removed), **_CHOSEN)
    ax.plot(result.type2.duration, result.type2.value, label="Type-II", **_PLAIN)
    _mark_durations(ax, result.max_duration, [result.duration, *(x for x, _ in front)])
    return ax


def _risks(result: RiskPlan, ax: "Axes | None") -> "Axes":
    ax = canvas.axes(ax, "expected duration", "risk over the best plan's, ± 2 Monte Carlo se")
    others = {"color": canvas.BLUE, "marker": "o", "ls": "none", "ms": 4}
    for label, plans, style in (
        ("runners-up", result.runners_up, others),
        ("Type-II", [result.type2], _PLAIN),
    ):
        if plans:
            x, y, error = np.transpose([(p.duration, p.excess, p.excess_error) for p in plans])
            ax.errorbar(x, y, 2 * error, capsize=3, label=label, **style)
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    ax.plot(
        result.duration, 0, label=f"{_best(result.removed)}, risk {result.value:.4g}", **_CHOSEN
    )
    _mark_durations(ax, result.max_duration, [row["duration"] for row in result.rows()])
    return ax


def _best(removed: tuple[int, ...]) -> str:
    return f"best: ({text})" if len(text := written(removed)) <= _LONGEST else "best"


def _mark_durations(ax: "Axes", limit: float | None, durations: list[float]) -> None:
    if limit is not None:
        ax.axvline(limit, label="limit", **_LIMIT)
    if np.isinf(durations).any():
        canvas.remark(ax, "not drawn: plans whose expected duration is infinite")


def _stresses(result: StressPlan, stress: str, ax: "Axes | None") -> "Axes":
    curves = [result.profile(level, stress) for level in range(len(result.levels))]
    ax = canvas.axes(ax, stress, "efficiency, if this level alone moves")
    for n, (row, units, curve) in enumerate(zip(result.levels, result.units, curves, strict=True)):
        place = ", ".join(f"{name} {row[name]:.4g}" for name in result.stresses)
        colour = canvas.COLOURS[n % len(canvas.COLOURS)]
        ax.plot(*curve, color=colour, label=canvas.literal(f"{units:,} units at {place}"))
        ax.plot(row[stress], 1.0, "o", color=colour, clip_on=False)
    ax.set_ylim(bottom=0)
    return ax


def _sizes(result: SampleSize, ax: "Axes | None") -> "Axes":
    ax = canvas.axes(ax, "units", f"standard error of {result.target}")
    n, error, _ = np.transpose([size for size in result.sizes if 5 * size.n >= result.n])
    ax.plot(n, error, ".-", color=canvas.BLUE)
    ax.axhline(result.goal, label="asked for", **_LIMIT)
    ax.plot(result.n, result.standard_error, label=f"{result.n:,} units", **_CHOSEN)
    ax.set_ylim(bottom=0)
    return ax


def _demonstration(result: Demonstration, ax: "Axes | None") -> "Axes":
    asked, rows = result.requirement, result.rows()
    if asked.truth is None:
        ax = canvas.axes(ax, "failures allowed", f"units, each run for {result.time:g}")
        ax.plot([x["failures"] for x in rows], [x["units"] for x in rows], ".-", color=canvas.BLUE)
        ax.plot(result.failures, result.units, label="this test", **_CHOSEN)
        ax.set_xticks([row["failures"] for row in rows])
        return ax
    ax = canvas.axes(ax, "units", "time on test")
    units = np.unique(np.geomspace(max(result.units / 3, 1), 4 * result.units + 8, 40).astype(int))
    for colour, row in zip(canvas.COLOURS, rows, strict=False):
        times = [asked.time(row["failures"], n) for n in units.tolist()]
        ax.plot(units, times, color=colour, label=f"failures allowed: {row['failures']:,}")
    ax.plot(result.units, result.time, "o", color=canvas.GREY, ms=8, label="this test")
    ax.set_ylim(bottom=0)
    return ax
