"""Levels side by side on probability paper, life against stress, and residuals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxburr.analysis.cautions.exposure import Floats, Units, model_clock, units_of
from jaxburr.bayes.posterior import Posterior
from jaxburr.classical.summary.cells import percent
from jaxburr.classical.summary.conditions import Condition
from jaxburr.classical.summary.quantities import observed_span
from jaxburr.errors import DataError
from jaxburr.model.base import Model
from jaxburr.model.composite.functionals import At
from jaxburr.model.data import Data
from jaxburr.model.data.columns import described
from jaxburr.model.data.sample import column_of
from jaxburr.model.functionals import Quantile, Reliability
from jaxburr.reporting import canvas, paper
from jaxburr.reporting.models import rows as at_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 40
# More marks than this are drawn as an image, which keeps a page small.
_MOST_MARKS = 1000


def levels(post: Posterior, rows: Sequence[Condition], level: float, ax: "Axes") -> None:
    """For each row, its units and the posterior median; a band where no unit was tested."""
    canvas.axes(ax, "time", paper.LABEL)
    first, last = observed_span(post.data)
    samples = [at_rows.units_at(post.family, post.data, row) for row in rows]
    for row in (row for row, units in zip(rows, samples, strict=True) if units is None):
        life = at_rows.quantiles(post, At(Quantile(np.array([0.3])), row), [0.5]).item()
        first, last = (
            (min(first, life / 3), max(last, life)) if 0 < life < np.inf else (first, last)
        )
    times, heights = np.geomspace(first / 1.5, last * 1.5, _POINTS), []
    for n, (row, units) in enumerate(zip(rows, samples, strict=True)):
        colour, marker = canvas.COLOURS[n % 7], canvas.MARKERS[n % 6]
        curves = at_rows.quantiles(post, At(Reliability(times), row), _ps(level))
        low, median, high = paper.height(curves).T
        name, dashes = (
            canvas.literal(described(row) or "system"),
            "-" if units is not None else "--",
        )
        ax.plot(times, median, dashes, color=colour)
        ax.plot([], [], dashes + marker * (units is not None), color=colour, ms=4, label=name)
        if units is None:
            ax.fill_between(times, low, high, color=colour, alpha=0.15, lw=0)
        else:
            heights += list(paper.points(ax, at_rows.as_sample(units), color=colour, marker=marker))
    paper.finish(ax, times, np.array(heights))
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="x-small", frameon=False)


def life_stress(
    post: Posterior,
    centre: Model,
    name: str,
    held: Condition,
    uses: Sequence[float],
    level: float,
    ax: "Axes",
) -> None:
    """The median and B10 life against one column, where the others are `held`.

    Each unit is drawn at the time at which it would be as far through its life, at those values.
    """
    canvas.axes(ax, name, "life")
    values = np.asarray(column_of(post.data, name))
    low, high = min(values.min(), *uses, np.inf), max(values.max(), *uses, -np.inf)
    x = np.linspace(low, high, _POINTS)
    for p, colour, title in ((0.5, canvas.BLUE, "median life"), (0.1, canvas.RED, "B10 life")):
        lower, median, upper = at_rows.quantiles(
            post, At(Quantile(p), held | {name: x}), _ps(level)
        ).T
        ax.plot(x, median, color=colour, label=f"{title}, {percent(level)} band")
        ax.fill_between(x, lower, upper, color=colour, alpha=0.15, lw=0)
    for n, use in enumerate(uses):
        ax.axvline(use, color=canvas.GREEN, linestyle="--", label=None if n else "use condition")
    mode = {key: held[key] for key in held if key == centre.mode_column}
    if (units := at_rows.units_at(post.family, post.data, mode)) is not None:
        levels = model_clock(centre, post.data, units, mode)(units.last)
        stress = values[units.row]
        _marks(ax, stress, at_rows.times_at(centre, held | {name: stress}, levels), units)
    ax.set_yscale("log")
    _straighten(ax, name, type(centre).__name__.replace("`", ""), low)
    canvas.legend(ax)


def _straighten(ax: "Axes", name: str, title: str, low: float) -> None:
    """Put the stress on the scale on which its law is a line."""
    if f"arrhenius({name})" in title or f"arrhenius_kelvin({name})" in title:
        zero = 273.15 * (f"arrhenius({name})" in title)
        inverse = lambda x: -1 / np.where(np.asarray(x) == 0, 1e-300, x)
        ax.set_xscale(
            "function", functions=(lambda x: inverse(x + zero), lambda x: inverse(x) - zero)
        )
        ax.set_xlabel(canvas.literal(f"{name}, on the Arrhenius scale"))
    elif f"log({name})" in title and low > 0:
        ax.set_xscale("log")
        paper.plain_log_labels(ax)


def residuals(centre: Model, data: Data, ax: "Axes") -> None:
    """Cox-Snell residuals, which are a censored sample of unit exponentials if the model fits."""
    canvas.axes(ax, "Cox-Snell residual", paper.LABEL)
    heights = paper.points(ax, at_rows.as_sample(_residuals(centre, data)), color=canvas.GREY)
    if not heights.size:
        raise DataError("no unit has failed")
    seen = np.concatenate([np.exp(heights[np.isfinite(heights)]), ax.lines[0].get_xdata()])
    span = np.array([seen.min() / 2, seen.max() * 2])
    ax.plot(span, np.log(span), color=canvas.BLUE, label="if the model fits")
    paper.finish(ax, span, heights)
    canvas.legend(ax, "lower right")


def residuals_by_life(centre: Model, data: Data, ax: "Axes") -> None:
    """A trend shows a wrong law of stress, and a changing spread a shape that varies."""
    canvas.axes(ax, "fitted median life", "ln of the Cox-Snell residual")
    units = _residuals(centre, data)
    names = type(centre).column_names(list(data.columns))
    columns = {name: column_of(data, name)[units.row] for name in names}
    _marks(
        ax, at_rows.times_at(centre, columns, np.full(units.row.size, np.log(2))), units.last, units
    )
    ax.axhline(np.log(np.log(2)), color=canvas.BLUE, linewidth=1, label="median, if the model fits")
    ax.set_xscale("log")
    paper.plain_log_labels(ax)
    canvas.legend(ax)


def _residuals(centre: Model, data: Data) -> Units:
    """With the logarithm of the cumulative hazard in place of that of each time."""
    if (units := units_of(data)) is None:
        raise DataError("records and right-truncated data have no such residuals")
    clock = model_clock(centre, data, units)
    with np.errstate(divide="ignore"):
        lower, upper, entry = (np.log(clock(y)) for y in units[:3])
    return units._replace(lower=lower, upper=upper, entry=entry)


def _marks(ax: "Axes", x: Floats, y: Floats, units: Units) -> None:
    exact = units.lower == units.upper
    kinds = (exact, "o", "failed"), (units.failed & ~exact, "v", "failed by then")
    for own, marker, name in (*kinds, (~units.failed, "^", "still running")):
        style: dict[str, Any] = {"markersize": 3.5, "rasterized": own.sum() > _MOST_MARKS}
        style |= {"markerfacecolor": "none"} if marker == "^" else {}
        if own.any():
            ax.plot(x[own], y[own], marker, color=canvas.GREY, alpha=0.7, label=name, **style)


def _ps(level: float) -> tuple[float, float, float]:
    return (1 - level) / 2, 0.5, (1 + level) / 2
