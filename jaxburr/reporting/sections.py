"""The findings of a fit, in words and tables."""

import math
from collections.abc import Sequence

from jaxburr.bayes.summary import limit_cells, posterior_section
from jaxburr.classical.summary.cells import ON_COMMAND_LINE, Cells, Found, family_line, percent
from jaxburr.classical.summary.document import Section, Table
from jaxburr.classical.summary.fits import fit_section
from jaxburr.classical.summary.tabular import Figure
from jaxburr.errors import Status


def fit_sections(found: Found) -> list[Section]:
    level = percent(found["level"])
    sections = [data_section(found["data"]), model_section(found)]
    coefficients = found["model"]["parameters"] if found["model"] else ()
    sections += warnings_section(found["warnings"])
    sections.append(fit_section(found["mle"], level, ON_COMMAND_LINE, coefficients=coefficients))
    if found["bounds"]:
        sections.append(_bounds(found["bounds"]))
    post = found["posterior"]
    if post is not None:
        sections.append(posterior_section(post, level, ON_COMMAND_LINE))
        if post["predictions"]:
            sections.append(_predictions(post["predictions"], level))
    if found["method_comparison"]:
        sections.append(_methods(found["method_comparison"]))
    return sections + notes_section(found["notes"])


def data_section(data: Found) -> Section:
    return Section("Data", [f"{data['source']}: {data['description']}.", *data["notes"]])


def notes_section(notes: Sequence[str]) -> list[Section]:
    return [Section("Notes", notes)] if notes else []


def warnings_section(warnings: Sequence[str]) -> list[Section]:
    return [Section("Warnings", [f"* {text}" for text in warnings])] if warnings else []


def model_section(found: Found) -> Section:
    blocks = [family_line(found["family"], found["fixed"])]
    factors = found["prior"]
    if model := found["model"]:
        blocks += _structure(model)
        factors = [factor for factor in factors if factor["origin"] != "default"]
        if len(factors) < len(found["prior"]):
            whose = "the other parameters" if factors else "every parameter"
            blocks.append(f"Prior of {whose}: the default, the same in any units of the columns.")
    for factor in factors:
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


def _structure(model: Found) -> list[str]:
    lines = [
        f"Formula for {model['links'][name]}: {formula}."
        for name, formula in model["covariates"].items()
    ]
    if model["by"] is not None:
        shared = ", ".join(model["shared"]) or "no parameter"
        lines.append(f"Groups by {model['by']!r}, which share {shared}.")
    if model["modes"]:
        lines.append(f"Independent modes by {model['mode_column']!r}: {', '.join(model['modes'])}.")
    return lines + model["remarks"]


def _bounds(bounds: Found) -> Section:
    cells = Cells(ON_COMMAND_LINE)
    rows = [
        (row["quantity"], row["side"], cells.number(row["value"], "OK", 5))
        for row in bounds["estimates"]
    ]
    lead = (
        f"One-sided {percent(bounds['level'])} confidence bounds, which use no prior: beyond them, "
        f"the chance of no failure is below {percent(1 - bounds['level'])}."
    )
    table = Table(("quantity", "side", "bound"), rows)
    return Section("Confidence bounds", [lead, table, *cells.explanations()])


def _predictions(predictions: Sequence[Found], level: str) -> Section:
    cells = Cells(ON_COMMAND_LINE)
    rows = [
        (row["event"], cells.value(row["median"], 5), *limit_cells(cells, row["interval"]))
        for row in predictions
    ]
    lead = f"Limits are {level} equal-tailed prediction limits."
    table = Table(("time of", "median", "lower", "upper"), rows)
    return Section("Prediction", [lead, table, *cells.explanations()])


def _methods(comparisons: Sequence[Found]) -> Section:
    cells, rows = Cells(ON_COMMAND_LINE), []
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
