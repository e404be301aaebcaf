"""Whole figures for the command line, drawn without pyplot or a display."""

import io
from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib import rc_context
from matplotlib.figure import Figure

from jaxburr.analysis.sensitivity import Sensitivity
from jaxburr.bayes.posterior import Posterior
from jaxburr.classical.fit import Fit
from jaxburr.classical.summary.quantities import Questions, label
from jaxburr.errors import DataError, EstimationError
from jaxburr.model.functionals import Reliability
from jaxburr.reporting import canvas, curves, estimate_plots, study_plot
from jaxburr.study.summary.report import Summary

_MOST_PANELS = 24


class Picture(NamedTuple):
    """`svg` is None where there is nothing to draw, and the caption then says why."""

    caption: str
    svg: bytes | None


def of_fit(post: Posterior, fit: Fit, asked: Questions) -> list[Picture]:
    """Curves over time, and the posterior and the asymmetry plot of one reliability."""
    ages = [phi for _, phi in asked.quantities if isinstance(phi, Reliability)]
    phi, level = ages[(len(ages) - 1) // 2], asked.level
    name = label(phi)
    return [
        picture("Reliability, with a pointwise band.", curves.reliability, post, fit, level=level),
        picture("Hazard, the failure rate of survivors.", curves.hazard, post, fit, level=level),
        picture("Probability plot.", curves.probability, post, fit, level=level),
        picture(f"The posterior of {name}.", estimate_plots.posterior, post, phi, level=level),
        picture(f"The estimate of {name} under LINEX loss.", estimate_plots.asymmetry, post, phi),
    ]


def picture(caption: str, plot: Callable[..., Any], *args: Any, **options: Any) -> Picture:
    """What `plot` draws on the axes `ax`."""
    figure = Figure((5.6, 3.9), layout="constrained")
    try:
        plot(*args, ax=figure.subplots(), **options)
    except (DataError, EstimationError) as error:
        return Picture(f"{caption} It could not be drawn: {error}", None)
    return Picture(caption, encoded(figure, ".svg"))


def of_sensitivity(report: Sensitivity, title: str) -> Figure:
    figure = Figure((11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    estimate_plots.sensitivity(report, ax=left)
    estimate_plots.influence(report, ax=right)
    figure.suptitle(canvas.literal(f"{title}: {report.estimate:.5g}, posterior sd {report.sd:.3g}"))
    return figure


def of_study(summary: Summary, what: str) -> Figure:
    """A panel for each target."""
    targets = study_plot.targets_with(summary, what)
    shown = targets[:_MOST_PANELS]
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    figure = Figure((6.8 * columns, 4.2 * rows), layout="constrained")
    for n, target in enumerate(shown):
        study_plot.study(summary, what, target, ax=figure.add_subplot(rows, columns, n + 1))
    if shown != targets:
        figure.suptitle(f"The first {len(shown)} of {len(targets)} targets")
    return figure


def encoded(figure: Figure, ending: str) -> bytes:
    """The same figure gives the same SVG."""
    out, form = io.BytesIO(), ending.lower().lstrip(".")
    with rc_context({"svg.hashsalt": "jaxburr", "svg.fonttype": "path"}):
        figure.savefig(out, format=form, dpi=150, metadata={"Date": None} if form == "svg" else {})
    return out.getvalue()
