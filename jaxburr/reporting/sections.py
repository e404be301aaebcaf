"""The findings of a fit, in words and tables."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from jaxburr.errors import Status
from jaxburr.reporting.document import Section, Table
from jaxburr.study.summary.tabular import Figure

Found = Mapping[str, Any]

_KINDS = {
    "wald": "Wald",
    "profile": "profile-likelihood",
    "equal_tailed": "equal-tailed",
    "hpd": "highest-density",
}
_METHODS = {
    "conjugate": "conjugate closed forms",
    "tierney_kadane": "the Tierney-Kadane approximation",
    "lindley": "Lindley's approximation",
}
# What stands in a table in place of a number, and why.
_GAPS = {
    "NO_MAXIMUM": ("no maximum", "the estimate needs a maximum, and there is none."),
    "DIVERGENT": (
        "divergent",
        "infinite or above 1e308, or an expectation that the loss needs is infinite.",
    ),
    "NOT_CONVERGED": ("not found", "the search did not converge; there may be nothing to find."),
    "INACCURATE": ("inaccurate", "quadrature did not reach its accuracy, so no number is given."),
    "INVALID_INPUT": ("invalid", "the data or a hyperparameter is outside its range."),
    "UNDEFINED": ("undefined", "the quantity or the loss is not a number where it matters."),
    "APPROXIMATION_FAILED": ("failed", "the approximation breaks down; use --method quadrature."),
}


def fit_sections(found: Found) -> list[Section]:
    level = f"{100 * found['level']:.10g}%"
    sections = [data_section(found["data"]), model_section(found)]
    sections.append(_likelihood(found["mle"], level))
    post = found["posterior"]
    if post is not None:
        sections.append(_posterior(post, level))
        if post["predictions"]:
            sections.append(_predictions(post["predictions"], level))
    if found["method_comparison"]:
        sections.append(_methods(found["method_comparison"]))
    return sections + notes_section(found["notes"])


def data_section(data: Found) -> Section:
    return Section("Data", [f"{data['source']}: {data['description']}.", *data["notes"]])


def notes_section(notes: Sequence[str]) -> list[Section]:
    return [Section("Notes", notes)] if notes else []


def model_section(found: Found) -> Section:
    fixed = ", ".join(f"{name} = {value:.12g}" for name, value in found["fixed"].items())
    blocks = [f"Family: {found['family']}" + (f", with {fixed} fixed." if fixed else ".")]
    for factor in found["prior"]:
        names = " and ".join(factor["parameters"])
        blocks.append(f"Prior of {names}: {factor['prior']}, {factor['origin']}.")
    if tuned := found["empirical_bayes"]:
        marginal = f"the {tuned['marginal'].replace('_', '-')} marginal likelihood"
        if tuned["status"] == "OK":
            blocks.append(
                f"Empirical Bayes: {marginal} is highest there, with a logarithm of "
                f"{tuned['log_marginal']:.4f}. Intervals ignore that the prior was estimated."
            )
        else:
            reason = Status[tuned["status"]].message
            if tuned["status"] == "NO_MAXIMUM":
                reason = "It has no finite maximum: keep the prior wide with --hold."
            blocks.append(f"Empirical Bayes by {marginal} gives no posterior. {reason}")
    return Section("Model", blocks)


class _Cells:
    """Formats numbers, and remembers which kinds of gap need explaining."""

    def __init__(self) -> None:
        self._gaps: dict[str, str] = {}

    def number(self, value: float, status: str, digits: int = 6) -> Figure:
        if math.isnan(value):
            word, reason = _GAPS.get(status, _GAPS["UNDEFINED"])
        elif math.isinf(value):
            word = "infinite" if value > 0 else "-infinite"
            reason = "it has no finite value, or one above 1e308."
        else:
            if 0.999 < value < 1:  # a reliability must not round to certainty
                digits = max(digits, min(1 - math.floor(math.log10(1 - value)), 16))
            return Figure(f"{value:.{digits}g}")
        self._gaps[word] = reason
        return Figure(word)

    def value(self, found: Found, digits: int = 6) -> Figure:
        """As many digits as the numerical error leaves."""
        value, error = found["value"], found.get("error", 0.0)
        if 0 < error < math.inf and 0 < abs(value) < math.inf:
            digits = max(1, min(digits, 1 + math.floor(math.log10(abs(value) / error))))
        return self.number(value, found["status"], digits)

    def ends(self, found: Found) -> list[Figure]:
        return [self.number(found[end], found[f"{end}_status"], 5) for end in ("lower", "upper")]

    def explanations(self) -> list[str]:
        return [f"{word}: {reason}" for word, reason in self._gaps.items()]


def _likelihood(fit: Found, level: str) -> Section:
    cells, title = _Cells(), "Maximum likelihood"
    if fit["status"] == "OK":
        rows = [
            (row["quantity"], cells.value(row), *cells.ends(row["interval"]))
            for row in fit["estimates"]
        ]
        kind = _KINDS[fit["interval_kind"]]
        lead = f"Log-likelihood {fit['loglik']:.4f}. Limits are {level} {kind} confidence limits."
        table = Table(("quantity", "estimate", "lower", "upper"), rows)
        return Section(title, [lead, table, *cells.explanations()])
    verdict = f"{fit['status']}: {fit['message']}"
    if fit["limit"] is None:
        return Section(title, [verdict])
    name = fit["limit"]["family"]
    lead = f"The limiting {name} fit has the log-likelihood {fit['loglik']:.4f}."
    if name != "Pareto":
        lead += f" For its intervals, use --family {name}."
    rows = [(row["quantity"], cells.value(row)) for row in fit["limit"]["estimates"]]
    table = Table(("quantity", f"{name} limit"), rows)
    return Section(title, [verdict, lead, table, *cells.explanations()])


def _posterior(post: Found, level: str) -> Section:
    cells, title = _Cells(), "Posterior"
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


def _predictions(predictions: Sequence[Found], level: str) -> Section:
    cells = _Cells()
    rows = [
        (row["event"], cells.value(row["median"], 5), *cells.ends(row["interval"]))
        for row in predictions
    ]
    lead = f"Limits are {level} equal-tailed prediction limits."
    table = Table(("time of", "median", "lower", "upper"), rows)
    return Section("Prediction", [lead, table, *cells.explanations()])


def _methods(comparisons: Sequence[Found]) -> Section:
    cells, rows = _Cells(), []
    for found in comparisons:
        for n, row in enumerate(found["methods"]):
            names = (None, None) if n else (found["quantity"], found["loss"])
            error = row["relative_error"]
            shown = "exact" if row["method"] == found["reference"] else f"{error:.1e}"
            if found["reference"] is None and row["status"] == "OK":
                shown = "no exact value"
            elif math.isnan(error):
                shown = "-"
            value = cells.number(row["value"], row["status"], 8)
            rows.append((*names, row["method"], value, Figure(shown)))
    notes = dict.fromkeys(
        f"{row['method']}, {found['quantity']}: {row['note']}"
        for found in comparisons
        for row in found["methods"]
        if row["note"] and row["status"] == "OK" and found["reference"] is not None
    )
    if any(found["reference"] is None for found in comparisons):
        notes["no exact value: an expansion gives a number even where none exists."] = None
    table = Table(("quantity", "loss", "method", "estimate", "relative error"), rows)
    return Section("Methods compared", [table, *cells.explanations(), *notes])
