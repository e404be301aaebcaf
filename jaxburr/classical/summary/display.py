"""What every result that is a table can do: show in a notebook, and be a data frame or LaTeX."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

from jaxburr.classical.summary import tabular
from jaxburr.classical.summary.document import (
    PAGE_WIDTH,
    Block,
    Section,
    Table,
    html_block,
    html_text,
    terminal_lines,
)

if TYPE_CHECKING:
    import pandas


class Printer(Protocol):
    """IPython's, for the text that it shows of a result."""

    def text(self, text: str) -> None: ...


class Tabular:
    """A result with `rows`. One that is read in another form than those also has a `layout`."""

    def rows(self) -> list[dict[str, Any]]:
        """The figures in full, as a dict for each row."""
        raise NotImplementedError

    def layout(self) -> list[Block]:
        """The tables as they are shown, and the paragraphs around them."""
        return [table_of(self.rows())]

    def to_dataframe(self) -> "pandas.DataFrame":
        """`rows()` as a pandas data frame."""
        return data_frame(self.rows())

    def to_latex(self) -> str:
        """A tabular environment for each table that is shown. It needs no package."""
        return "\n".join(tabular.to_latex(*x) for x in self.layout() if isinstance(x, Table))

    def _repr_html_(self) -> str:
        return "\n".join(map(html_block, self.layout()))

    def _repr_pretty_(self, printer: Printer, _is_cycle: bool) -> None:
        printer.text(str(self))


class Report(Tabular):
    """The summary of a fit or a posterior: sections as on the command line, and their figures."""

    def __init__(self, sections: Sequence[Section], rows: Sequence[dict[str, Any]]) -> None:
        self._sections, self._rows = sections, rows

    def rows(self) -> list[dict[str, Any]]:
        """A dict for each quantity. A figure that does not exist is NaN, and "status" says why."""
        return [dict(row) for row in self._rows]

    def layout(self) -> list[Block]:
        return [block for section in self._sections for block in section.blocks]

    def to_html(self) -> str:
        """What a notebook shows."""
        return "\n".join(
            "\n".join([f"<h4>{html_text(title)}</h4>", *map(html_block, blocks)])
            for title, blocks in self._sections
        )

    def _repr_html_(self) -> str:
        return self.to_html()

    def __repr__(self) -> str:
        return "\n".join(line for line, _ in terminal_lines(self._sections, PAGE_WIDTH))


class Summarised:
    """An object that prints as its summary, unless it is traced or one of a batch."""

    def summary(self) -> Report:
        raise NotImplementedError

    def is_single(self) -> bool:
        """Whether it is one result with known values."""
        raise NotImplementedError

    def __str__(self) -> str:
        return str(self.summary()) if self.is_single() else repr(self)

    def _repr_html_(self) -> str | None:
        return self.summary().to_html() if self.is_single() else None

    def _repr_pretty_(self, printer: Printer, _is_cycle: bool) -> None:
        printer.text(str(self))


def table_of(rows: Sequence[dict[str, Any]]) -> Table:
    header = list(dict.fromkeys(key for row in rows for key in row))
    return Table(header, [[row.get(key) for key in header] for row in rows])


def data_frame(
    rows: Sequence[dict[str, Any]], columns: Sequence[str] | None = None
) -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError:
        raise ImportError("to_dataframe needs pandas: install it, or use rows()") from None
    return pandas.DataFrame(rows, columns=columns)
