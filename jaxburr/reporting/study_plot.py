"""A figure of a study's summary, with its Monte Carlo error."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxburr.classical.results import choose
from jaxburr.errors import DataError
from jaxburr.reporting import canvas
from jaxburr.study.summary.report import FIGURES, Summary, labels_of
from jaxburr.study.summary.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = {"mse": "MSE", "rmse": "RMSE", "ks_accepted": "KS acceptances"}
_MOST_TICKS = 25


def study(
    result: StudyResult | Summary,
    figure: str = "rmse",
    target: str | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """One figure of one target for each estimator, with bars of two Monte Carlo standard errors.

    `target` defaults to the first. The cells of a grid lie along the x axis. A hollow marker says
    that some replications failed.
    """
    summary = result.summary() if isinstance(result, StudyResult) else result
    if not isinstance(summary, Summary):
        raise DataError(f"expected a study's result or summary, got {type(result).__name__}")
    targets = targets_with(summary, figure)
    target = choose(targets[0] if target is None else target, tuple(targets), "target")
    rows = [row for row in summary.rows() if row["target"] == target and figure in row]
    keys = labels_of(summary) or ("estimator",)
    cell_of = lambda row: tuple(row.get(key) for key in keys)
    cells = {cell: n for n, cell in enumerate(dict.fromkeys(map(cell_of, rows)))}
    estimators = list(dict.fromkeys(row["estimator"] for row in rows))
    # An estimator looks the same in the plot of every target.
    everyone = list(dict.fromkeys(row["estimator"] for row in summary.rows()))

    ylabel = f"{_NAMES.get(figure, figure)} of {target}, ± 2 Monte Carlo se"
    ax = canvas.axes(ax, ", ".join(keys), ylabel)
    for n, name in enumerate(estimators):
        own = [row for row in rows if row["estimator"] == name]
        dodge = (n - (len(estimators) - 1) / 2) * min(0.12, 0.7 / len(estimators))
        x = np.array([cells[cell_of(row)] + dodge * bool(labels_of(summary)) for row in own])
        y, se = (_finite([row[key] for row in own]) for key in (figure, f"{figure}_se"))
        look = everyone.index(name)
        style: dict[str, Any] = {
            "color": canvas.COLOURS[look % 7],
            "marker": canvas.MARKERS[look % 6],
        }
        ax.errorbar(x, y, 2 * se, ls="none", capsize=3, label=canvas.literal(name), **style)
        failed = np.array(
            [bool(row.get("failures") or row.get("interval_failures")) for row in own]
        )
        if failed.any():
            ax.plot(x[failed], y[failed], ls="none", markerfacecolor="white", zorder=3, **style)
    names = [canvas.literal(", ".join(str(x) for x in cell if x is not None)) for cell in cells]
    step = -(-len(names) // _MOST_TICKS)
    ax.set_xticks(range(0, len(names), step), names[::step])
    if sum(len(name) + 2 for name in names[::step]) > 60:
        for text in ax.get_xticklabels():
            text.set(rotation=35, horizontalalignment="right", rotation_mode="anchor")
    ax.set_xlim(-0.5, len(names) - 0.5)
    ax.grid(False, axis="x")
    if figure == "bias":
        ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    remarks = []
    if any(row.get("failures") or row.get("interval_failures") for row in rows):
        remarks.append("hollow: some replications failed")
    if missing := int(np.isnan(_finite([row[figure] for row in rows])).sum()):
        remarks.append(f"{missing} not drawn: no finite value")
    if remarks:
        canvas.remark(ax, "; ".join(remarks))
    if labels_of(summary):
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    return ax


def targets_with(summary: Summary, figure: str) -> list[str]:
    choose(figure, FIGURES, "figure")
    targets = list(dict.fromkeys(row["target"] for row in summary.rows() if figure in row))
    if not targets:
        raise DataError(f"no estimator of this study has the figure {figure!r}")
    return targets


def _finite(values: list[Any]) -> np.ndarray:
    found = np.array(values, float)
    return np.where(np.isfinite(found), found, np.nan)
