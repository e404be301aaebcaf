"""Tables as plain text, CSV, Markdown, LaTeX and HTML, in which users' names stay text."""

import csv
import html
import io
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

Rows = Iterable[Sequence[Any]]


class Figure(str):
    """A number that is already formatted: it is aligned to the right, and set as mathematics."""


def printable(text: str) -> str:
    """`text` with control and direction-changing characters spelt out, as in \\x1b."""
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in hidden and c not in "\u200c\u200d" else c
        for c in text
    )


def to_text(header: Sequence[str], rows: Rows) -> str:
    """Aligned columns for a terminal."""
    from rich.cells import cell_len

    lines, is_number = _formatted(header, rows)
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def padded(cell: str, width: int, right: bool) -> str:
        space = " " * (width - cell_len(cell))
        return space + cell if right else cell + space

    return "\n".join("  ".join(map(padded, line, widths, is_number)).rstrip() for line in lines)


def to_csv(header: Sequence[str], rows: Rows) -> str:
    """Numbers in full. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if value is None or isinstance(value, numbers.Real | Figure):
            return value
        # Where the list separator is a semicolon, a spreadsheet starts a new cell after one.
        return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", printable(str(value)))

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(cell, row) for row in (header, *rows))
    return out.getvalue()


def to_markdown(header: Sequence[str], rows: Rows) -> str:
    """A pipe table."""

    def escaped(cell: str) -> str:
        # An underscore within a word is never emphasis.
        cell = re.sub(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", cell)
        return cell.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    lines, is_number = _formatted(header, rows)
    table = [list(map(escaped, line)) for line in lines]
    table.insert(1, ["---:" if right else ":---" for right in is_number])
    return "".join(f"| {' | '.join(line)} |\n" for line in table)


_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"},
    # After a line break, these would be read as its options.
    **{c: "{" + c + "}" for c in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_LATEX |= {chr(0x3B1 + i): f"$\\{name}$" for i, name in enumerate(_GREEK.split()) if name != "-"}
# A word may stand in for a figure, and stays text.
_MATHEMATICS = re.compile(r"(?:[-+\d.,() ]|(?<=\d)e|inf|nan)+")


def to_latex(header: Sequence[str], rows: Rows) -> str:
    """A tabular environment that needs no package."""

    def escaped(cell: str) -> str:
        if not isinstance(cell, Figure) or cell == "-" or not _MATHEMATICS.fullmatch(cell):
            return "".join(_LATEX.get(c, c) for c in cell)
        cell = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", cell).replace(" ", r"\ ")
        return "$" + cell.replace("inf", r"\infty").replace("nan", r"\mathrm{NaN}") + "$"

    lines, is_number = _formatted(header, rows)
    top, *body = (" & ".join(map(escaped, line)) + r" \\" for line in lines)
    begin = r"\begin{tabular}{" + "".join("r" if right else "l" for right in is_number) + "}"
    return "\n".join([begin, r"\hline", top, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def to_html(header: Sequence[str], rows: Rows) -> str:
    """A table element. Its cells are aligned one by one, as a notebook has styles of its own."""
    (top, *body), is_number = _formatted(header, rows)

    def line(tag: str, cells: Sequence[str]) -> str:
        parts = (
            f'<{tag} style="text-align: {"right" if right else "left"}">{html.escape(x)}</{tag}>'
            for x, right in zip(cells, is_number, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>\n"

    lines = "".join(line("td", cells) for cells in body)
    return f"<table>\n<thead>{line('th', top)}</thead><tbody>\n{lines}</tbody></table>"


def _formatted(header: Sequence[str], rows: Rows) -> tuple[list[list[str]], list[bool]]:
    """Every line as text, the header first, and which columns hold only numbers."""
    body = [list(map(_cell, row)) for row in rows]
    is_number = [all(isinstance(row[i], Figure) for row in body) for i in range(len(header))]
    return [[printable(str(name)) for name in header], *body], is_number


def _cell(value: Any) -> str:
    if value is None or isinstance(value, Figure):
        return Figure(value or "")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return printable(str(value))
    if isinstance(value, numbers.Integral):
        return Figure(value)
    return Figure("-" if math.isnan(value) else f"{float(value):.6g}")
