"""A study for the terminal: what was run, and its summary."""

from collections.abc import Sequence
from typing import Any

from jaxburr.classical.summary.document import PAGE_WIDTH, Preformatted, Section, terminal_lines
from jaxburr.io.specs.grid import flatten, shown
from jaxburr.io.specs.read import Specification
from jaxburr.study.summary.report import Summary
from jaxburr.study.summary.result import StudyResult


def report(spec: Specification, results: Sequence[StudyResult], summary: Summary) -> str:
    counts = sorted({result.replications for result in results})
    length = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if counts[1:] else "")
    cells = f" in each of {len(results):,} cells" if results[1:] else ""
    lines = [f"{spec.path}: {length} replications{cells}, seed {results[0].seed}."]
    for part in ("truth", "scheme", "fixed", "targets"):
        if values := _settings([cell.get(part, {}) for cell in spec.cells]):
            lines.append(f"{part.capitalize()}: {values}")
    for name in dict.fromkeys(name for cell in spec.cells for name in cell["estimators"]):
        tables = [cell["estimators"][name] for cell in spec.cells if name in cell["estimators"]]
        tables = [_with_prior(t) if "bayes" in t["type"].lower() else t for t in tables]
        lines.append(f"Estimator {name}: {_settings(tables)}")
    sections = [Section("Study", lines), Section("Summary", [Preformatted(str(summary))])]
    return "".join(f"{line}\n" for line, _ in terminal_lines(sections, PAGE_WIDTH))


def _with_prior(table: dict[str, Any]) -> dict[str, Any]:
    return table | {"prior": table.get("prior", "default")}


def _settings(tables: Sequence[dict[str, Any]]) -> str:
    """Each key with the values that it takes over the grid."""
    values: dict[str, dict[str, None]] = {}
    for table in filter(None, tables):
        for key, value in flatten(table).items():
            name = ".".join(key).removeprefix("parameters.")
            values.setdefault(name, {})[str(shown(value))] = None
    return ", ".join(f"{name} = {' or '.join(taken)}" for name, taken in values.items())
