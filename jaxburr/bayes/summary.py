"""The table of a posterior, for the command line and for `Posterior.summary`."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Protocol

import jax
import numpy as np

from jaxburr.bayes.methods.diagnostics import Diagnostics
from jaxburr.bayes.prediction import Prediction
from jaxburr.classical.results import Estimate, Interval, Reported
from jaxburr.classical.summary.cells import (
    IN_PYTHON,
    Cells,
    Found,
    Wording,
    first_fault,
    percent,
    plain_ends,
    plain_estimate,
    status_name,
)
from jaxburr.classical.summary.display import Report
from jaxburr.classical.summary.document import Section, Table
from jaxburr.classical.summary.quantities import Questions, pooled
from jaxburr.classical.summary.tabular import Figure
from jaxburr.compiling.devices import side_by_side
from jaxburr.compiling.record import fields_of
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import Status
from jaxburr.model.base import Model
from jaxburr.model.covariates.binding import is_plain
from jaxburr.model.functionals import FunctionalLike
from jaxburr.model.losses import LossLike

_KINDS = {"equal_tailed": "equal-tailed", "hpd": "highest-density"}
_METHODS = {
    "conjugate": "conjugate closed forms",
    "importance": "importance sampling",
    "nuts": "NUTS",
    "tierney_kadane": "the Tierney-Kadane approximation",
    "lindley": "Lindley's approximation",
}
# The columns that chains add, with the key and the format of each.
_MIXING = {"R-hat": ("r_hat", ".3f"), "ESS": ("ess", ".0f")}


class Answering(Protocol):
    """As much of a `Posterior` as its table needs."""

    @property
    def family(self) -> type[Model]: ...
    @property
    def method(self) -> str: ...
    @property
    def status(self) -> Reported: ...
    @property
    def log_evidence(self) -> Array: ...
    @property
    def diagnostics(self) -> Diagnostics | None: ...
    def estimate(self, phi: FunctionalLike, loss: LossLike) -> Estimate: ...
    def quantile(self, phi: FunctionalLike, p: Real) -> Estimate: ...
    def interval(self, phi: FunctionalLike, level: float, kind: str) -> Interval: ...


def for_posterior(phi: FunctionalLike, post: Answering) -> FunctionalLike:
    """Pooled for grids and samples. Other methods use what they know about each kind of φ."""
    return pooled(phi, post.family) if post.method in ("quadrature", "importance", "nuts") else phi


def posterior_findings(
    post: Answering, asked: Questions, predictions: Sequence[Prediction] = ()
) -> Found:
    """`post` must not throw: what does not exist keeps its status, and the rest goes on."""

    # A sample is sorted once for all three quantiles, and a model's small grid is cut once.
    is_joint = asked.credible == "equal_tailed" and (
        post.method in ("importance", "nuts")
        or (post.method == "quadrature" and not is_plain(post.family))
    )

    def summarise(name: str, phi: FunctionalLike) -> Found:
        shared = for_posterior(phi, post)
        if is_joint:
            median, interval = _median_and_limits(post, shared, asked.level)
        else:
            median = post.quantile(shared, 0.5)
            interval = post.interval(shared, asked.level, asked.credible)
        return {
            "quantity": name,
            "median": plain_estimate(median),
            "interval": _limits(interval),
            "losses": [
                {"loss": title, **plain_estimate(post.estimate(shared, loss))}
                for title, loss in asked.losses
            ],
        }

    def predict(future: Prediction) -> Found:
        return {
            "event": future.describe(),
            "median": plain_estimate(future.quantile(0.5)),
            "interval": _limits(future.interval(asked.level)),
        }

    status = post.status
    quantities, futures = (
        ([], []) if status == Status.DIVERGENT else (asked.quantities, predictions)
    )
    tasks: list[Callable[[], Found]] = [functools.partial(predict, future) for future in futures]
    found = side_by_side(tasks + [functools.partial(summarise, *pair) for pair in quantities])
    return {
        "status": status_name(status),
        "method": post.method,
        "log_evidence": float(post.log_evidence),
        "diagnostics": _plain_diagnostics(post.diagnostics) if quantities else None,
        "interval_kind": asked.credible,
        "estimates": found[len(futures) :],
        "predictions": found[: len(futures)],
    }


def _median_and_limits(
    post: Answering, phi: FunctionalLike, level: float
) -> tuple[Estimate, Interval]:
    found = post.quantile(phi, np.array([0.5, (1 - level) / 2, (1 + level) / 2]))
    values, errors = np.asarray(found.value), np.asarray(found.error)
    middle, low, high = map(Status, np.asarray(found.status))
    ends = Interval(values[1], values[2], low or high, (low, high), (errors[1], errors[2]))
    return Estimate(values[0], errors[0], middle), ends


def _limits(found: Interval) -> Found:
    lower, upper = map(float, found.errors)
    return plain_ends(found) | {"lower_error": lower, "upper_error": upper}


def _plain_diagnostics(found: Diagnostics | None) -> Found | None:
    if found is None:
        return None
    plain = jax.tree.map(lambda x: np.asarray(x).item(), fields_of(found))
    return plain | {"description": found.describe()}


def limit_cells(cells: Cells, interval: Found) -> list[Figure]:
    """Each limit with as many digits as its error leaves."""
    keys = {"value": "", "status": "_status", "error": "_error"}
    return [
        cells.value({key: interval[end + suffix] for key, suffix in keys.items()}, 5)
        for end in ("lower", "upper")
    ]


def posterior_section(post: Found, level: str, wording: Wording) -> Section:
    cells, title = Cells(wording), "Posterior"
    if not post["estimates"]:
        reason = "The posterior is improper, so nothing follows from it: give a proper prior."
        return Section(title, [f"{post['status']}: {reason}"])
    sample, decimals = post["diagnostics"], 4
    lead = f"By {_METHODS.get(post['method'], post['method'])}"
    lead += f": {sample['description']}." if sample else "."
    if math.isfinite(post["log_evidence"]):
        if sample:
            decimals = int(np.clip(np.ceil(-np.log10(sample["log_evidence_error"])), 0, decimals))
        lead += f" Log evidence {post['log_evidence']:.{decimals}f}."
    lead += f" Limits are {level} {_KINDS[post['interval_kind']]} credible limits."
    losses = [row["loss"] for row in post["estimates"][0]["losses"]]
    mixing = _MIXING if sample and sample["r_hat"] else {}
    rows = [
        (
            row["quantity"],
            cells.value(row["median"], 5),
            *limit_cells(cells, row["interval"]),
            *map(cells.value, row["losses"]),
            *(
                Figure(
                    format(sample[key][row["quantity"]], form)
                    if row["quantity"] in sample[key]
                    else ""
                )
                for key, form in mixing.values()
            ),
        )
        for row in post["estimates"]
    ]
    table = Table(("quantity", "median", "lower", "upper", *losses, *mixing), rows)
    return Section(title, [lead, table, *cells.explanations()])


def posterior_report(post: Answering, asked: Questions, head: Section) -> Report:
    found = posterior_findings(post, asked)
    rows = [
        {
            "quantity": row["quantity"],
            "median": row["median"]["value"],
            **{end: row["interval"][end] for end in ("lower", "upper")},
            **{each["loss"]: each["value"] for each in row["losses"]},
            "status": first_fault(row["median"], row["interval"], *row["losses"]),
        }
        for row in found["estimates"]
    ]
    return Report([head, posterior_section(found, percent(asked.level), IN_PYTHON)], rows)
