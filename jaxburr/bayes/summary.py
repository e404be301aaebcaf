"""The table of a posterior, for the command line and for `Posterior.summary`."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Protocol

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
from jaxburr.compiling.devices import side_by_side
from jaxburr.compiling.types import Array
from jaxburr.errors import Status
from jaxburr.model.base import Model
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
    def estimate(self, phi: FunctionalLike, loss: LossLike) -> Estimate: ...
    def quantile(self, phi: FunctionalLike, p: float) -> Estimate: ...
    def interval(self, phi: FunctionalLike, level: float, kind: str) -> Interval: ...


def for_posterior(phi: FunctionalLike, post: Answering) -> FunctionalLike:
    """Pooled for grids and samples. Other methods use what they know about each kind of φ."""
    return pooled(phi, post.family) if post.method in ("quadrature", "importance", "nuts") else phi


def posterior_findings(
    post: Answering, asked: Questions, predictions: Sequence[Prediction] = ()
) -> Found:
    """`post` must not throw: what does not exist keeps its status, and the rest goes on."""

    def summarise(name: str, phi: FunctionalLike) -> Found:
        shared = for_posterior(phi, post)
        return {
            "quantity": name,
            "median": plain_estimate(post.quantile(shared, 0.5)),
            "interval": plain_ends(post.interval(shared, asked.level, asked.credible)),
            "losses": [
                {"loss": title, **plain_estimate(post.estimate(shared, loss))}
                for title, loss in asked.losses
            ],
        }

    def predict(future: Prediction) -> Found:
        return {
            "event": future.describe(),
            "median": plain_estimate(future.quantile(0.5)),
            "interval": plain_ends(future.interval(asked.level)),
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
        "interval_kind": asked.credible,
        "estimates": found[len(futures) :],
        "predictions": found[: len(futures)],
    }


def posterior_section(post: Found, level: str, wording: Wording) -> Section:
    cells, title = Cells(wording), "Posterior"
    if not post["estimates"]:
        reason = "The posterior is improper, so nothing follows from it: give a proper prior."
        return Section(title, [f"{post['status']}: {reason}"])
    lead = f"By {_METHODS.get(post['method'], post['method'])}."
    if math.isfinite(post["log_evidence"]):
        lead += f" Log evidence {post['log_evidence']:.4f}."
    lead += f" Limits are {level} {_KINDS[post['interval_kind']]} credible limits."
    losses = [row["loss"] for row in post["estimates"][0]["losses"]]
    rows = [
        (
            row["quantity"],
            cells.value(row["median"], 5),
            *cells.ends(row["interval"]),
            *map(cells.value, row["losses"]),
        )
        for row in post["estimates"]
    ]
    table = Table(("quantity", "median", "lower", "upper", *losses), rows)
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
