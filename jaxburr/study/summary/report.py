"""The summary of a study, or of a grid of them, in each of its formats."""

import copy
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxburr.classical.summary import tabular
from jaxburr.classical.summary.display import Tabular, data_frame
from jaxburr.classical.summary.document import Block, Table
from jaxburr.classical.summary.tabular import Figure
from jaxburr.errors import DataError, Status

if TYPE_CHECKING:
    import pandas

JSON_VERSION = 1
FIGURES = ("mean", "bias", "mse", "rmse", "risk", "coverage", "width", "ks_accepted")
_FAILURES = {"failures": "", "interval_failures": " in intervals", "ks_failures": " in KS tests"}


class Summary(Tabular):
    """One row for each target and estimator; each figure x has a Monte Carlo standard error x_se.

    Figures are taken over the replications that succeeded, and the others are counted by status.
    """

    def __init__(self, rows: Iterable[dict[str, Any]], labels: Sequence[str] = ()) -> None:
        self._rows, self._labels = list(rows), tuple(labels)

    def rows(self) -> list[dict[str, Any]]:
        """A dict for each row, with the figures that apply to it."""
        return copy.deepcopy(self._rows)

    def to_csv(self) -> str:
        """Every figure in full. Failures take a column for their total and one for each status."""
        header, rows = self._flat()
        return tabular.to_csv(header, [[row.get(key) for key in header] for row in rows])

    def to_dataframe(self) -> "pandas.DataFrame":
        """A pandas data frame with the columns of `to_csv`."""
        header, rows = self._flat()
        return data_frame(rows, header)

    def to_json(self) -> str:
        """Strict JSON: NaN is null, and the infinities are "Infinity" and "-Infinity"."""
        document = {"format": "jaxburr-summary", "version": JSON_VERSION, "rows": self._rows}
        return json.dumps(strict(document), indent=2, allow_nan=False) + "\n"

    def to_markdown(self) -> str:
        """A table with standard errors in parentheses."""
        return tabular.to_markdown(*self._table(two_lines=False))

    def layout(self) -> list[Block]:
        return [Table(*self._table(two_lines=False)), *self._footnotes()]

    def __repr__(self) -> str:
        return "\n".join([tabular.to_text(*self._table(two_lines=True)), *self._footnotes()])

    def _footnotes(self) -> list[str]:
        text = "Monte Carlo standard errors are in parentheses."
        failed = {name for row in self._rows for key in _FAILURES for name in row.get(key, ())}
        if failed:
            text += " Figures leave out the replications that failed."
        return [text, *(f"{s.name}: {s.message}" for s in Status if s.name in failed)]

    def _flat(self) -> tuple[list[str], list[dict[str, Any]]]:
        header: list[str] = []
        rows = self.rows()
        for key in dict.fromkeys([*self._labels, *(key for row in rows for key in row)]):
            header.append(key)
            if key in _FAILURES:
                having = [row for row in rows if key in row]
                seen = [s.name for s in Status if any(s.name in row[key] for row in having)]
                header += [f"{key}_{name}" for name in seen]
                for row in having:
                    row |= {f"{key}_{name}": row[key].get(name, 0) for name in seen}
                    row[key] = sum(row[key].values())
        return header, rows

    def _table(self, two_lines: bool) -> tuple[list[str], list[list[Any]]]:
        names = [*self._labels, "target", "estimator", "succeeded"]
        figures = [name for name in FIGURES if any(name in row for row in self._rows)]
        has_notes = any(map(_notes, self._rows))
        lines: list[list[Any]] = []
        for row in self._rows:
            pairs = [_rounded(row.get(name), row.get(f"{name}_se")) for name in figures]
            cells = [pair[0] if two_lines else " ".join(pair).strip() for pair in pairs]
            lines.append([*map(row.get, names), *map(Figure, cells), *[_notes(row)] * has_notes])
            if two_lines and any(pair[1] for pair in pairs):
                errors = [Figure(pair[1]) for pair in pairs]
                lines.append([*[None] * len(names), *errors, *[None] * has_notes])
        return [*names, *figures, *["notes"] * has_notes], lines


def labels_of(summary: Summary) -> tuple[str, ...]:
    """The columns that tell the cells of a grid apart."""
    return summary._labels


def combine(cells: Iterable[tuple[Mapping[str, Any], Summary]]) -> Summary:
    """One summary for the cells of a grid; each cell's labels become its rows' first columns."""
    rows: list[dict[str, Any]] = []
    labels: dict[str, None] = {}
    for own, summary in cells:
        labels |= dict.fromkeys([*own, *summary._labels])
        for row in summary.rows():
            if shared := [name for name in own if name in row]:
                raise DataError(f"the label {shared[0]!r} is a column of the summary: rename it")
            rows.append({**own, **row})
    return Summary(rows, list(labels))


def strict(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(strict, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _rounded(value: Any, error: Any) -> tuple[str, str]:
    """A figure to the second digit of its standard error, and that error in parentheses."""
    if value is None or math.isnan(value):
        return "" if value is None else "-", ""
    if not 0 < error < math.inf:
        return str(value) if isinstance(value, int) else f"{value:.6g}", "(0)" * (error == 0)
    last = int(f"{error:.1e}".partition("e")[2]) - 1
    if isinstance(value, int):
        return str(value), f"({error:.{max(-last, 0)}f})"
    if last >= -8 and max(abs(value), error) < 1e7:
        return f"{value:.{max(-last, 0)}f}", f"({error:.{max(-last, 0)}f})"
    digits = int(f"{value:e}".partition("e")[2]) - last if value else 0
    return f"{value:.{min(max(digits, 0), 7)}e}", f"({error:.1e})"


def _notes(row: Mapping[str, Any]) -> str:
    notes = [
        f"{count:,} {status}{where}"
        for key, where in _FAILURES.items()
        for status, count in row.get(key, {}).items()
    ]
    for key, what in (("infinite", "estimate"), ("infinite_widths", "width")):
        if row.get(key):
            notes.append(f"{row[key]:,} infinite {what}{'s' * (row[key] > 1)}")
    return ", ".join(notes)
