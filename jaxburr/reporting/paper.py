"""Weibull probability paper: ln(-ln R) against log-time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxburr.analysis.nonparametric import survival_curve
from jaxburr.model.data import Data

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LABEL = "failed (%), on Weibull paper"
MOST_MARKS = 400
_PERCENTS = (1e-4, 0.001, 0.01, 0.1, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9)


def height(survival: Any) -> np.ndarray:
    return np.log(-np.log(np.clip(survival, 1e-300, 1 - 1e-16)))


def points(ax: "Axes", data: Data, **style: Any) -> np.ndarray:
    """Draw a point half-way down each step of the survival curve, and return their heights."""
    times, survival = survival_curve(data)
    if not times.size:
        return times
    middles = (np.append(1.0, survival[:-1]) + survival) / 2
    if data.n_left or data.n_interval:
        # By an inspection, the whole of a step has been taken.
        middles = np.where(survival > 1e-9, survival, middles)
    heights = height(middles)
    some = _thinned(heights)
    style.setdefault("marker", "o")
    ax.plot(times[some], heights[some], linestyle="", markersize=3.5, **style)
    return heights


def finish(ax: "Axes", times: np.ndarray, heights: np.ndarray) -> None:
    """Scale and label the axes for these times and heights."""
    ax.set_xscale("log")
    ax.set_xlim(times[0], times[-1])
    plain_log_labels(ax)
    heights = heights[np.isfinite(heights)]
    bottom, top = (heights.min() - 1.2, heights.max() + 0.8) if heights.size else (-7.0, 2.0)
    ticks: dict[float, str] = {}
    for value in _PERCENTS:
        place = float(height(1 - value / 100))
        if bottom <= place <= top and place - max(ticks, default=-np.inf) > (top - bottom) / 22:
            ticks[place] = f"{value:g}"
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set_ylim(bottom, top)


def plain_log_labels(ax: "Axes") -> None:
    """A short logarithmic axis reads better as 20, 30, 50 than in powers of ten."""
    from matplotlib import ticker

    first, last = ax.get_xlim()
    if last < 200 * first:
        is_short = last < 8 * first
        ax.xaxis.set_major_locator(
            ticker.MaxNLocator(5, steps=(1, 2, 5, 10))
            if is_short
            else ticker.LogLocator(subs=(1, 2, 5))
        )
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def _thinned(heights: np.ndarray) -> np.ndarray:
    """Indices of points that are far enough apart to be seen, which keeps both tails whole."""
    if heights.size <= MOST_MARKS:
        return np.arange(heights.size)
    steps = np.round((heights - heights[0]) / (heights[-1] - heights[0]) * MOST_MARKS)
    return np.unique(steps, return_index=True)[1]
