"""Reliability, hazard and probability plots: the posterior over time, beside the data."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxburr.analysis.nonparametric import survival_curve
from jaxburr.bayes.posterior import Posterior
from jaxburr.classical.fit import Fit, plug_in
from jaxburr.classical.summary.quantities import observed_span
from jaxburr.errors import DataError, Status
from jaxburr.model.data import Data
from jaxburr.model.functionals import Hazard, Reliability
from jaxburr.reporting import canvas
from jaxburr.reporting.quantities import posterior_quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Quantiles are computed at this many times, and joined smoothly through this many.
_KNOTS, _POINTS = 20, 300
_MOST_MARKS = 400
_PERCENTS = (1e-4, 0.001, 0.01, 0.1, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9)


class _Band(NamedTuple):
    times: np.ndarray
    lower: np.ndarray
    median: np.ndarray
    upper: np.ndarray


def reliability(
    post: Posterior,
    fit: Fit | None = None,
    *,
    level: float = 0.95,
    span: tuple[float, float] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The posterior median of R(t) and its pointwise credible band, over Kaplan-Meier's curve.

    `fit`, from `jaxburr.mle`, adds the maximum likelihood curve or that of its limit. `span` is
    the first and last time to draw.
    """
    band, best = _curves(post, fit, Reliability, level, span)
    ax = canvas.axes(ax, "time", "reliability R(t)")
    _draw(ax, band, best, level, lambda y: y)
    if not post.data.is_records:
        times, survival = survival_curve(post.data)
        xs = np.concatenate([[min(band.times[0], *times[:1], np.inf)], times])
        xs, ys = np.append(xs, observed_span(post.data)[1]), np.append(1.0, survival)
        style: dict[str, Any] = {"color": canvas.GREY, "linewidth": 1.1}
        ax.step(xs, np.append(ys, ys[-1]), where="post", label=_name(post.data), **style)
        lower, upper, _ = post.data.rows()
        running = np.unique(lower[np.isinf(upper)])
        if 0 < running.size <= _MOST_MARKS:
            heights = ys[np.searchsorted(times, running, side="right")]
            ax.plot(running, heights, "|", color=canvas.GREY, markersize=8, label="still running")
    _time_axis(ax, band.times)
    # Where few units have failed, all that there is to see lies just below 1.
    lowest = min(np.nanmin(line.get_ydata(), initial=1.0) for line in ax.lines)
    lowest = min(lowest, np.nanmin(band.lower, initial=1.0))
    depth = 1.0 if lowest < 0.6 or lowest == 1 else 1.1 * (1 - lowest)
    ax.set_ylim(1 - depth, 1 + 0.02 * depth)
    ax.ticklabel_format(axis="y", useOffset=False)
    canvas.legend(ax)
    return ax


def hazard(
    post: Posterior,
    fit: Fit | None = None,
    *,
    level: float = 0.95,
    span: tuple[float, float] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The posterior median of h(t) and its pointwise band. Arguments are as in `reliability`."""
    band, best = _curves(post, fit, Hazard, level, span)
    ax = canvas.axes(ax, "time", "hazard h(t)")
    _draw(ax, band, best, level, lambda y: y)
    _time_axis(ax, band.times)
    known = band.upper[np.isfinite(band.upper)]
    if known.size and known.max() > 30 * np.median(known):
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    canvas.legend(ax)
    return ax


def probability(
    post: Posterior,
    fit: Fit | None = None,
    *,
    level: float = 0.95,
    span: tuple[float, float] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The data and the posterior on Weibull paper, where a Weibull distribution is a line.

    The y coordinate is ln(-ln R). Each point is half-way down a step of the Kaplan-Meier curve,
    or at the foot of one of Turnbull's. Arguments are as in `reliability`.
    """
    band, best = _curves(post, fit, Reliability, level, span)
    ax = canvas.axes(ax, "time", "failed (%), on Weibull paper")
    _draw(ax, band, best, level, _paper)
    heights = _paper(band.median)
    if not post.data.is_records and (curve := survival_curve(post.data))[0].size:
        times, survival = curve
        middles = (np.append(1.0, survival[:-1]) + survival) / 2
        if post.data.n_left or post.data.n_interval:
            # By an inspection, the whole of a step has been taken.
            middles = np.where(survival > 1e-9, survival, middles)
        heights = _paper(middles)
        some = _thinned(heights)
        style: dict[str, Any] = {"color": canvas.GREY, "markersize": 3.5}
        ax.plot(times[some], heights[some], "o", label=_name(post.data), **style)
    ax.set_xscale("log")
    ax.set_xlim(band.times[0], band.times[-1])
    _plain_log_labels(ax)
    heights = heights[np.isfinite(heights)]
    bottom, top = (heights.min() - 1.2, heights.max() + 0.8) if heights.size else (-7.0, 2.0)
    ticks: dict[float, str] = {}
    for value in _PERCENTS:
        place = float(_paper(1 - value / 100))
        if bottom <= place <= top and place - max(ticks, default=-np.inf) > (top - bottom) / 22:
            ticks[place] = f"{value:g}"
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set_ylim(bottom, top)
    canvas.legend(ax, "lower right")
    return ax


def _curves(post: Posterior, fit: Any, kind: Any, level: Any, span: Any) -> tuple[_Band, Any]:
    """The band, and the label and values of the maximum likelihood curve if there is one."""
    from scipy.interpolate import PchipInterpolator

    level = canvas.check_posterior(post, level)
    if fit is not None and not isinstance(fit, Fit):
        raise DataError(f"fit must be the result of jb.mle, got {type(fit).__name__}")
    first, last = _span(post.data, span)
    knots, times = np.geomspace(first, last, _KNOTS), np.geomspace(first, last, _POINTS)
    if last < 200 * first:  # the axis is linear, so late times take more of it
        knots = np.linspace(first**0.25, last**0.25, _KNOTS) ** 4
        knots[[0, -1]] = first, last
    ps = ((1 - level) / 2, 0.5, (1 + level) / 2)
    values = posterior_quantiles(post, [kind(float(t)) for t in knots], ps)

    def joined(column: np.ndarray) -> np.ndarray:
        """Interpolated on a scale where the curve is nearly straight, and never across a gap."""
        known = ~np.isnan(column)
        if known.sum() < 2:
            return np.full(times.shape, np.nan)
        y = _paper(column) if kind is Reliability else np.log(np.clip(column, 1e-300, 1e300))
        y = PchipInterpolator(np.log(knots[known]), y[known])(np.log(times))
        y[np.interp(times, knots, known * 1.0) < 1] = np.nan
        return np.exp(-np.exp(y)) if kind is Reliability else np.exp(y)

    best = None
    if fit is not None and (dist := fit.dist if fit.status == Status.OK else fit.limit) is not None:
        name = "maximum likelihood" if fit.limit is None else f"{type(dist).__name__} limit of MLE"
        best = name, np.asarray(plug_in(dist, np.int32(0), kind(times))[0])
    return _Band(times, *map(joined, values.T)), best


def _span(data: Data, span: Any) -> tuple[float, float]:
    if span is None:
        first, last = observed_span(data)
        if first == last:
            return first / 20, last * 1.5
        width = min(np.log(last / first), 4.0)
        return first * np.exp(-0.3 * width), last * np.exp(0.03 * width)
    try:
        first, last = map(float, span)
    except (TypeError, ValueError):
        first = last = np.nan
    if not 0 < first < last < np.inf:
        raise DataError(f"span must be two times with 0 < first < last, got {span!r}")
    return first, last


def _draw(ax: "Axes", band: _Band, best: Any, level: float, scale: Any) -> None:
    lower, median, upper = map(scale, band[1:])
    ax.plot(band.times, median, color=canvas.BLUE, linewidth=2, label="posterior median")
    name = f"{canvas.percent(level)} credible band"
    ax.fill_between(band.times, lower, upper, color=canvas.BLUE, alpha=0.17, lw=0, label=name)
    if best is not None:
        ax.plot(band.times, scale(best[1]), "--", color=canvas.RED, label=canvas.literal(best[0]))
    if np.isnan(band[1:]).any():
        for edge in (lower, upper):
            ax.plot(band.times, edge, ":", color=canvas.BLUE, linewidth=1)
        canvas.remark(ax, "gaps: a quantile could not be computed")


def _time_axis(ax: "Axes", times: np.ndarray) -> None:
    if times[-1] >= 200 * times[0]:
        ax.set_xscale("log")
    is_near_zero = ax.get_xscale() == "linear" and times[0] < times[-1] / 15
    ax.set_xlim(0 if is_near_zero else times[0], times[-1])


def _plain_log_labels(ax: "Axes") -> None:
    """A short logarithmic axis reads better as 20, 30, 50 than in powers of ten."""
    from matplotlib import ticker

    first, last = ax.get_xlim()
    if last < 200 * first:
        is_short = last < 8 * first
        ax.xaxis.set_major_locator(
            ticker.AutoLocator() if is_short else ticker.LogLocator(subs=(1, 2, 5))
        )
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def _paper(survival: Any) -> np.ndarray:
    return np.log(-np.log(np.clip(survival, 1e-300, 1 - 1e-16)))


def _thinned(heights: np.ndarray) -> np.ndarray:
    """Indices of points that are far enough apart to be seen, which keeps both tails whole."""
    if heights.size <= _MOST_MARKS:
        return np.arange(heights.size)
    steps = np.round((heights - heights[0]) / (heights[-1] - heights[0]) * _MOST_MARKS)
    return np.unique(steps, return_index=True)[1]


def _name(data: Data) -> str:
    return "Turnbull" if data.n_left or data.n_interval else "Kaplan-Meier"
