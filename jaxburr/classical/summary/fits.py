"""The table of a fit, for the command line and for `Fit.summary`."""

import math
from collections.abc import Collection
from typing import Protocol

import numpy as np

from jaxburr.classical.criteria import Criterion
from jaxburr.classical.estimates import needs_parameters, plug_in
from jaxburr.classical.results import Estimate, Interval, Reported
from jaxburr.classical.summary.cells import (
    IN_PYTHON,
    Cells,
    Found,
    Wording,
    first_fault,
    percent,
    plain_ends,
    plain_value,
    status_name,
)
from jaxburr.classical.summary.display import Report
from jaxburr.classical.summary.document import Section, Table
from jaxburr.classical.summary.quantities import Questions, pooled
from jaxburr.compiling.record import fields_of, ranges_of
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import Status
from jaxburr.model.base import Model
from jaxburr.model.covariates.binding import is_plain
from jaxburr.model.functionals import FunctionalLike, as_functional

_KINDS = {
    "wald": "Wald",
    "profile": "profile-likelihood",
    "bootstrap": "percentile bootstrap",
    "bootstrap_t": "bootstrap-t",
}
# A standard error is itself uncertain, so more digits would say nothing.
_ERROR_DIGITS = 4


class Fitted(Protocol):
    """As much of a `Fit` as its table needs. It must not throw."""

    @property
    def dist(self) -> Model: ...
    @property
    def loglik(self) -> Real: ...
    @property
    def status(self) -> Reported: ...
    @property
    def limit(self) -> Model | None: ...
    @property
    def message(self) -> str: ...
    def estimate(self, phi: FunctionalLike) -> Estimate: ...
    def standard_error(self, phi: FunctionalLike) -> Array: ...
    def interval(self, phi: FunctionalLike, level: float, kind: str) -> Interval: ...


def fit_findings(fit: Fitted, asked: Questions, with_errors: bool = False) -> Found:
    """Without a maximum, the estimates are those of the limiting fit, if there is one."""

    def row(name: str, phi: FunctionalLike) -> Found:
        shared = pooled(phi, type(fit.dist))
        # A refit that runs to a limit of the family has a φ only if φ alone needs no parameter.
        own = phi if asked.confidence == "bootstrap" and fit.dist.limiting_families else shared
        ends = plain_ends(fit.interval(own, asked.level, asked.confidence))
        found = {"quantity": name, **plain_value(fit.estimate(shared)), "interval": ends}
        return found | (
            {"standard_error": float(fit.standard_error(shared))} if with_errors else {}
        )

    limit = fit.limit
    return {
        "status": status_name(fit.status),
        "message": fit.message,
        "loglik": float(fit.loglik),
        "interval_kind": asked.confidence,
        "estimates": [row(*pair) for pair in asked.quantities if fit.status == Status.OK],
        "limit": None if limit is None else _at_limit(limit, type(fit.dist), asked),
    }


def _at_limit(limit: Model, family: type[Model], asked: Questions) -> Found:
    values = {name: float(x) for name, x in fields_of(limit).items()}
    rows = [{"quantity": name, "value": x, "status": "OK"} for name, x in values.items()]
    for name, phi in asked.quantities:
        if not needs_parameters(as_functional(phi, family)):
            value, status = plug_in(limit, np.int32(0), pooled(phi, type(limit)))
            rows.append({"quantity": name, "value": float(value), "status": status_name(status)})
    return {"family": type(limit).__name__, "parameters": values, "estimates": rows}


def fit_section(
    fit: Found,
    level: str,
    wording: Wording,
    title: str = Criterion.title,
    coefficients: Collection[str] = (),
) -> Section:
    """The `coefficients` of a model get a table of their own."""
    cells = Cells(wording)
    if fit["status"] == "OK":
        has_errors = "standard_error" in fit["estimates"][0]

        def line(row: Found) -> list[str]:
            figures = [cells.value(row)]
            if has_errors:
                status = first_fault(row, row["interval"])
                figures.append(cells.number(row["standard_error"], status, _ERROR_DIGITS))
            return [row["quantity"], *figures, *cells.ends(row["interval"])]

        kind = _KINDS[fit["interval_kind"]]
        lead = f"Log-likelihood {fit['loglik']:.4f}. Limits are {level} {kind} confidence limits."
        header = ("estimate", *["std. error"] * has_errors, "lower", "upper")
        parts: dict[str, list[list[str]]] = {"coefficient": [], "quantity": []}
        for row in fit["estimates"]:
            parts["coefficient" if row["quantity"] in coefficients else "quantity"].append(
                line(row)
            )
        tables = [Table((kind, *header), rows) for kind, rows in parts.items() if rows]
        caveats = [fit["message"]] * (fit["message"] != Status.OK.message)
        return Section(title, [*caveats, lead, *tables, *cells.explanations()])
    verdict = f"{fit['status']}: {fit['message']}"
    if fit["limit"] is None:
        return Section(title, [verdict])
    name = fit["limit"]["family"]
    lead = f"The limiting {name} fit has the log-likelihood {fit['loglik']:.4f}."
    if name != "Pareto":
        # A regression is named as in "Regression(Weibull, ...)".
        family = name.removeprefix("Regression(").partition(",")[0]
        lead += f" For its intervals, use {wording.family.format(family)}."
    rows = [(row["quantity"], cells.value(row)) for row in fit["limit"]["estimates"]]
    table = Table(("quantity", f"{name} limit"), rows)
    return Section(title, [verdict, lead, table, *cells.explanations()])


def fit_report(fit: Fitted, asked: Questions, head: Section, title: str) -> Report:
    """Estimates of a limiting fit keep the status of the fit, which has none of its own."""
    found = fit_findings(fit, asked, with_errors=True)
    none = {"lower": math.nan, "upper": math.nan, "status": found["status"]}
    rows = [
        {
            "quantity": row["quantity"],
            "estimate": row["value"],
            "standard_error": row.get("standard_error", math.nan),
            **{end: row.get("interval", none)[end] for end in ("lower", "upper")},
            "status": first_fault(row, row.get("interval", none)),
        }
        for row in (found["limit"] or found)["estimates"]
    ]
    model = type(fit.dist)
    coefficients = () if is_plain(model) else ranges_of(model)
    return Report(
        [head, fit_section(found, percent(asked.level), IN_PYTHON, title, coefficients)], rows
    )
