"""What the plots share. Matplotlib is imported only when something is drawn."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxburr.analysis.common import require_concrete
from jaxburr.bayes.posterior import Posterior
from jaxburr.classical.summary.tabular import printable
from jaxburr.errors import DataError, EstimationError, Status
from jaxburr.model.requests import Shortest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the palette of Okabe and Ito, which readers with any kind of colour vision can tell apart.
BLUE, RED, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#333333"
COLOURS = (BLUE, RED, GREEN, "#CC79A7", "#E69F00", "#56B4E9", GREY)
MARKERS = "os^DvP"


def axes(ax: "Axes | None", xlabel: str, ylabel: str) -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set_xlabel(literal(xlabel))
    ax.set_ylabel(literal(ylabel))
    ax.grid(True, color="#e5e5e5", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: Any) -> str:
    """Text that Matplotlib will not read as mathematics, nor leave out of a legend."""
    escaped = printable(str(text)).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def legend(ax: "Axes", place: str = "best") -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc=place, fontsize="small", edgecolor="#cccccc")  # type: ignore[call-overload]


def remark(ax: "Axes", text: str) -> None:
    """A line above the axes that says what is missing from them."""
    ax.set_title(literal(text), loc="right", fontsize="small", color=RED)


def check_posterior(post: Any, level: Any = 0.95) -> float:
    """The level as a float."""
    if not isinstance(post, Posterior):
        raise DataError(f"this plot needs the result of jb.posterior, got {type(post).__name__}")
    require_concrete((post, level), "a plot")
    if np.ndim(level):
        raise DataError("level must be one number: call the plot again on its axes for another")
    level = float(Shortest(level).level)
    if post.status == Status.DIVERGENT:
        raise EstimationError(Status.DIVERGENT, "There is no posterior to draw.")
    return level
