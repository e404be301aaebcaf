"""Reliability, hazard and probability plots: the posterior over time, beside the data."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxburr.analysis.nonparametric import survival_curve
from jaxburr.bayes.posterior import Posterior
from jaxburr.classical.fit import Fit, plug_in
from jaxburr.classical.summary.cells import percent
from jaxburr.classical.summary.conditions import Value
from jaxburr.classical.summary.quantities import observed_span
from jaxburr.errors import DataError, Status
from jaxburr.model.composite.functionals import At
from jaxburr.model.covariates.binding import is_plain
from jaxburr.model.data import Data
from jaxburr.model.functionals import Hazard, Quantile, Reliability, as_functional
from jaxburr.reporting import canvas, paper
from jaxburr.reporting.models import rows as at_rows
from jaxburr.reporting.quantities import posterior_quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Quantiles are computed at this many times, and joined smoothly through this many.
_KNOTS, _POINTS = 20, 300
# Fewer units than this share a row only by chance, and have no curve worth drawing.
_FEWEST = 3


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
    row: Mapping[str, Value] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The posterior median of R(t) and its pointwise credible band, over Kaplan-Meier's curve.

    `fit`, from `jaxburr.mle`, adds the maximum likelihood curve or that of its limit. `span` is
    the first and last time to draw. A model needs a `row`, such as {"celsius": 50}, and is drawn
    over the units that have those values.
    """
    band, best, data = _curves(post, fit, Reliability, level, span, row)
    ax = canvas.axes(ax, "time", "reliability R(t)")
    _draw(ax, band, best, level, lambda y: y)
    if data is not None:
        times, survival = survival_curve(data)
        xs = np.concatenate([[min(band.times[0], *times[:1], np.inf)], times])
        xs, ys = np.append(xs, observed_span(data)[1]), np.append(1.0, survival)
        style: dict[str, Any] = {"color": canvas.GREY, "linewidth": 1.1}
        ax.step(xs, np.append(ys, ys[-1]), where="post", label=_name(data), **style)
        lower, upper, _ = data.rows()
        running = np.unique(lower[np.isinf(upper)])
        if 0 < running.size <= paper.MOST_MARKS:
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
    row: Mapping[str, Value] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The posterior median of h(t) and its pointwise band. Arguments are as in `reliability`."""
    band, best, _ = _curves(post, fit, Hazard, level, span, row)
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
    row: Mapping[str, Value] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The data and the posterior on Weibull paper, where a Weibull distribution is a line.

    The y coordinate is ln(-ln R). Each point is half-way down a step of the Kaplan-Meier curve,
    or at the foot of one of Turnbull's. Arguments are as in `reliability`.
    """
    band, best, data = _curves(post, fit, Reliability, level, span, row)
    ax = canvas.axes(ax, "time", paper.LABEL)
    _draw(ax, band, best, level, paper.height)
    heights = (
        np.empty(0)
        if data is None
        else paper.points(ax, data, color=canvas.GREY, label=_name(data))
    )
    paper.finish(ax, band.times, heights if heights.size else paper.height(band.median))
    canvas.legend(ax, "best" if row else "lower right")
    return ax


def _curves(
    post: Posterior, fit: Any, kind: Any, level: Any, span: Any, row: Any
) -> tuple[_Band, Any, Data | None]:
    """The band, the label and values of any maximum likelihood curve, and any sample to show."""
    from scipy.interpolate import PchipInterpolator

    level = canvas.check_posterior(post, level)
    if fit is not None and not isinstance(fit, Fit):
        raise DataError(f"fit must be the result of jb.mle, got {type(fit).__name__}")
    row, data = _checked_row(post, row), None
    if row is not None:
        units = at_rows.units_at(post.family, post.data, row)
        data = None if units is None or units.weight.sum() < _FEWEST else at_rows.as_sample(units)
    elif not (post.data.is_records or post.data.n_truncated):
        data = post.data
    if span is None and row is not None and (data is None or data.n_units == data.n_right):
        span = _likely_span(post, row)
    first, last = _span(data or post.data, span)
    at = lambda t: kind(t) if row is None else At(kind(t), row)
    knots, times = np.geomspace(first, last, _KNOTS), np.geomspace(first, last, _POINTS)
    if last < 200 * first:  # the axis is linear, so late times take more of it
        knots = np.linspace(first**0.25, last**0.25, _KNOTS) ** 4
        knots[[0, -1]] = first, last
    ps = ((1 - level) / 2, 0.5, (1 + level) / 2)
    if row is None:
        values = posterior_quantiles(post, [kind(float(t)) for t in knots], ps)
    else:
        values = at_rows.quantiles(post, at(knots), ps)

    def joined(column: np.ndarray) -> np.ndarray:
        """Interpolated on a scale where the curve is nearly straight, and never across a gap."""
        known = ~np.isnan(column)
        if known.sum() < 2:
            return np.full(times.shape, np.nan)
        y = paper.height(column) if kind is Reliability else np.log(np.clip(column, 1e-300, 1e300))
        y = PchipInterpolator(np.log(knots[known]), y[known])(np.log(times))
        y[np.interp(times, knots, known * 1.0) < 1] = np.nan
        return np.exp(-np.exp(y)) if kind is Reliability else np.exp(y)

    best = None
    if fit is not None and (dist := fit.dist if fit.status == Status.OK else fit.limit) is not None:
        limit = type(dist).__name__ if row is None else "the"
        name = "maximum likelihood" if fit.limit is None else f"{limit} limit of MLE"
        best = name, np.asarray(plug_in(dist, np.int32(0), at(times).for_model(type(dist)))[0])
    return _Band(times, *map(joined, values.T)), best, data


def _checked_row(post: Posterior, row: Any) -> Mapping[str, Value] | None:
    """None for a family. Competing modes need none for their system."""
    if is_plain(post.family):
        if row:
            raise DataError(f"row is for a model, and {post.family.__name__} reads no column")
        return None
    row = {} if row is None else row
    if not isinstance(row, Mapping) or any(np.ndim(value) for value in row.values()):
        raise DataError(f'row is a dict of single values, such as {{"celsius": 50}}, got {row!r}')
    needed = post.family.column_names(list(post.data.columns))
    if missing := [name for name in needed if name not in row]:
        example = ", ".join(f"{name!r}: ..." for name in needed)
        raise DataError(f"the model needs a value of {missing[0]!r}: give row={{{example}}}")
    as_functional(At(Quantile(0.5), row), post.family)
    return row


def _likely_span(post: Posterior, row: Mapping[str, Value]) -> tuple[float, float] | None:
    """For a row at which no failure was seen."""
    lives = at_rows.quantiles(post, At(Quantile(np.array([0.005, 0.1, 0.9])), row), [0.5])[:, 0]
    lives = lives[(lives > 0) & np.isfinite(lives)]
    return (lives[0], lives[-1]) if lives.size > 1 else None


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
    name = f"{percent(level)} credible band"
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


def _name(data: Data) -> str:
    return "Turnbull" if data.n_left or data.n_interval else "Kaplan-Meier"
