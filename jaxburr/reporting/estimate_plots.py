"""Plots about one quantity: its posterior, and how its estimate depends on loss, prior and data."""

from collections.abc import Callable
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxburr.analysis.sensitivity import Sensitivity
from jaxburr.bayes.posterior import Posterior
from jaxburr.bayes.summary import for_posterior
from jaxburr.classical.summary.cells import percent
from jaxburr.classical.summary.quantities import label
from jaxburr.compiling.kernel import bounded_job
from jaxburr.errors import DataError, EstimationError, Status
from jaxburr.model.functionals import as_functional
from jaxburr.model.losses import Linex
from jaxburr.reporting import canvas
from jaxburr.reporting.quantities import posterior_quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = {
    "failure": "failure",
    "record": "record",
    "running": "still running",
    "left": "left-censored",
    "interval": "interval-censored",
    "entry": "late entry",
}


def posterior(
    post: Posterior, phi: Any, *, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """The posterior density of `phi`, with its highest-density interval and its median.

    Density and interval are those of a spline through posterior quantiles.
    """
    from scipy.interpolate import CubicSpline, PchipInterpolator
    from scipy.special import ndtr

    level = _check(post, phi, level)
    reach = max(3.3, NormalDist().inv_cdf(level) + 0.7)
    scores = np.linspace(-reach, reach, 23)
    found = posterior_quantiles(post, [phi], map(NormalDist().cdf, scores))[0]
    median = found[scores.size // 2]
    # Far tails can round to a constant, overflow or fail; they are left out.
    usable = np.isfinite(found)
    usable[usable] = np.diff(found[usable], prepend=-np.inf) > 0
    if usable.sum() < 8 or np.isnan(median):
        post.quantile(for_posterior(phi, post), 0.5, throw=True)
        raise EstimationError(Status.UNDEFINED, f"{label(phi)} has no density to draw.")
    scores, found, on_log = scores[usable], found[usable], found[usable][0] > 0
    z = np.linspace(scores[0], scores[-1], 2000)
    curve = CubicSpline(scores, np.log(found) if on_log else found)
    if np.any(curve(z, 1) <= 0):
        curve = PchipInterpolator(scores, np.log(found) if on_log else found)
        z = z[curve(z, 1) > 0]
    x = np.exp(curve(z)) if on_log else curve(z)
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / (curve(z, 1) * (x if on_log else 1.0))

    ax = canvas.axes(ax, label(phi), "posterior density")
    ax.plot(x, density, color=canvas.BLUE, linewidth=2)
    below = ndtr(z)
    starts = np.flatnonzero(below + level <= below[-1])
    if starts.size:
        ends = np.interp(below[starts] + level, below, x)
        best = np.argmin(ends - x[starts])
        lower, upper = x[starts[best]], ends[best]
        inside = np.unique(np.clip(x, lower, upper))
        name = f"{percent(level)} HPD region"
        heights = np.interp(inside, x, density)
        ax.fill_between(inside, heights, color=canvas.BLUE, alpha=0.17, lw=0, label=name)
        margin = 0.6 * (upper - lower)
        ax.set_xlim(max(x[0], lower - margin), min(x[-1], upper + margin))
    else:
        canvas.remark(ax, "no HPD region: the tails could not be computed")
    height = np.interp(median, x, density)
    ax.plot([median] * 2, [0, height], "--", color=canvas.GREY, label=f"median {median:.3g}")
    ax.locator_params(axis="x", nbins=6)
    ax.set_ylim(0, 1.05 * min(density.max(), 30 * height))
    canvas.legend(ax)
    return ax


@bounded_job()
def asymmetry(
    post: Posterior,
    phi: Any,
    a: Any = None,
    *,
    loss: Callable[[Any], Any] = Linex,
    ax: "Axes | None" = None,
) -> "Axes":
    """The Bayes estimate of `phi` under `loss(a)`, against a, with gaps where there is none.

    `a` defaults to 3 over the posterior spread either way. For SQUAREX, give
    `loss=lambda a: losses.Squarex(a, d)`.
    """
    _check(post, phi, 0.95)
    low, median, high = posterior_quantiles(post, [phi], (0.16, 0.5, 0.84))[0]
    if a is None:
        if not 0 < high - low < np.inf:
            raise DataError(f"{label(phi)} has no posterior spread to choose `a` from: give it")
        a = np.arange(-12, 13) / (2 * (high - low))
    a = np.sort(np.atleast_1d(Linex(a).a))
    if a.ndim != 1 or not a.size:
        raise DataError(f"a must be a list of numbers, got an array of shape {a.shape}")
    found = [post.estimate(phi, loss(float(value)), throw=False) for value in a]
    values = np.array([float(estimate.value) for estimate in found])

    name = getattr(loss, "__name__", "<lambda>")
    name = "estimate" if name == "<lambda>" else f"{name} estimate"
    ax = canvas.axes(ax, "asymmetry a (above 0, overestimates cost more)", label(phi))
    colour = canvas.COLOURS[sum(line.get_marker() == "." for line in ax.lines) % 7]
    ax.plot(a, values, ".-", color=colour, linewidth=2, label=canvas.literal(name))
    if np.isfinite(median) and colour == canvas.COLOURS[0]:
        ax.axhline(median, linestyle="--", color=canvas.GREY, lw=1, label="posterior median")
    if a[0] < a[-1]:
        ax.set_xlim(a[0], a[-1])
    if failed := sorted({Status(int(estimate.status)).name for estimate in found} - {"OK"}):
        canvas.remark(ax, f"no estimate in the gaps: {', '.join(failed)}")
    canvas.legend(ax)
    return ax


def sensitivity(report: Sensitivity, *, ax: "Axes | None" = None) -> "Axes":
    """The shift of an estimate by each hyperparameter and power, from `jaxburr.sensitivity`."""
    _check_report(report)
    ax = canvas.axes(ax, "shift of the estimate, in posterior sd", "")
    bars = [
        (f"{name} + {effect.step:.3g}", effect.shift, canvas.BLUE)
        for name, effect in report.hyperparameters.items()
    ]
    bars.append(("power of prior + 1", report.prior.shift, canvas.RED))
    bars.append(("power of likelihood + 1", report.likelihood.shift, canvas.GREEN))
    names, shifts, colours = zip(*bars, strict=True)
    places = -np.arange(len(bars))
    drawn = ax.barh(places, np.nan_to_num(shifts), color=colours, height=0.65)
    texts = ["none" if np.isnan(shift) else f"{shift:+.2g}" for shift in shifts]
    ax.bar_label(drawn, texts, padding=3, fontsize="small")
    ax.set_yticks(places, list(map(canvas.literal, names)))
    ax.axvline(0, color=canvas.GREY, linewidth=0.8)
    reach = 1.35 * max(0.4, np.abs(np.nan_to_num(shifts)).max())
    ax.set_xlim(-reach, reach)
    ax.grid(False, axis="y")
    return ax


def influence(report: Sensitivity, *, ax: "Axes | None" = None) -> "Axes":
    """How far one more unit like each observation would shift an estimate."""
    _check_report(report)
    ax = canvas.axes(ax, "time", "shift by one more such unit, in posterior sd")
    seen = report.observations
    shifts = seen.by_weight / (report.sd or np.nan)
    for n, kind in enumerate(np.unique(seen.kind)):
        own = seen.kind == kind
        style: dict[str, Any] = {"color": canvas.COLOURS[n], "rasterized": own.sum() > 2000}
        ax.plot(seen.time[own], shifts[own], canvas.MARKERS[n], ms=4, label=_KINDS[kind], **style)
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    if seen.time.max() > 200 * seen.time.min() > 0:
        ax.set_xscale("log")
    canvas.legend(ax)
    return ax


def _check(post: Posterior, phi: Any, level: Any) -> float:
    checked = canvas.check_posterior(post, level)
    if as_functional(phi, post.family).shape():
        raise DataError("this plot is for one quantity: give one time, not an array")
    return checked


def _check_report(report: Any) -> None:
    if not isinstance(report, Sensitivity):
        raise DataError(f"expected the result of jb.sensitivity, got {type(report).__name__}")
    if report.status != Status.OK:
        raise EstimationError(report.status, "There is no estimate whose sensitivity to draw.")
