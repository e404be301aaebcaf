"""What a column's name and first cells show."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jaxburr.errors import DataError
from jaxburr.io.tables.cells import StoredDuration, Uncalculated
from jaxburr.io.tables.formats.layout import Layout
from jaxburr.io.tables.options import listing, option, quote
from jaxburr.io.tables.values import codes, dates, headings
from jaxburr.io.tables.values.numerals import MISSING, is_number, to_number


@dataclass(frozen=True, eq=False)
class Profile:
    """A column's name and first cells. `key` is what an option would call it."""

    index: int
    name: str
    key: str | int
    label: str
    cells: list[str]
    durations: bool
    uncalculated: int | None

    @cached_property
    def kind(self) -> str | None:
        """What the name suggests."""
        return headings.kind_of(self.name)

    @cached_property
    def counted(self) -> str | None:
        """What the name says that the column counts, if its values can be counts."""
        return headings.counted(self.name) if self.whole else None

    @cached_property
    def words(self) -> str:
        return " ".join(headings.words(self.name))

    @cached_property
    def values(self) -> set[str]:
        """The distinct cells that are not missing, each spelled in one way."""
        return {codes.canonical(cell) for cell in set(self.cells)} - MISSING

    @cached_property
    def codes(self) -> list[str]:
        """Each cell as a status code."""
        spelled = {cell: codes.status_code(cell) for cell in set(self.cells)}
        return [spelled[cell] for cell in self.cells]

    @property
    def distinct(self) -> list[str]:
        return list(dict.fromkeys(self.codes))

    @cached_property
    def blanks(self) -> NDArray[np.bool_]:
        return np.array([cell.lower() in MISSING for cell in self.cells])

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        """Each cell as a number, with either decimal mark; NaN where it is none."""

        def read(cell: str) -> float:
            marks = ",." if "," in cell else ".,"
            return next((x for mark in marks if (x := to_number(cell, mark)) is not None), np.nan)

        known = {cell: read(cell) for cell in set(self.cells)}
        return np.array([known[cell] for cell in self.cells])

    @cached_property
    def numeric(self) -> bool:
        """Whether most of the values are numbers."""
        return 2 * sum(map(is_number, self.values)) > len(self.values)

    @cached_property
    def dated(self) -> bool:
        """Whether it holds dates, or numbers under a name that says they are."""
        if not self.values:
            return headings.is_date(self.name) or self.kind == "end"
        if headings.is_date(self.name) and self.numeric:
            return True
        cells = list(dict.fromkeys(c for c in self.cells if any(map(str.isdigit, c))))[:50]
        return 2 * sum(map(dates.is_moment, cells)) >= len(cells) > 0

    @cached_property
    def whole(self) -> bool:
        """Whether all the values are whole numbers."""
        return bool(self.values) and all(value.isdigit() for value in self.values)

    @property
    def flag(self) -> bool:
        """Whether it holds 0 and 1, and nothing else."""
        return self.values == {"0", "1"}

    @property
    def above_one(self) -> bool:
        return bool((self.numbers > 1).any())

    @property
    def coded(self) -> bool:
        """Whether all the values are status words or truth values."""
        return bool(self.values) and all(map(codes.is_code, self.values))

    @property
    def counts_rows(self) -> bool:
        """Whether the cells run 1, 2, 3 or 0, 1, 2."""
        steps = self.numbers - np.arange(len(self.cells))
        return len(steps) > 2 and steps[0] in (0, 1) and bool((steps == steps[0]).all())

    @property
    def is_index(self) -> bool:
        """Whether this is a first column that numbers the rows, with a letter or no name."""
        return self.index == 0 and len(self.name) < 2 and self.counts_rows

    def shown(self) -> str:
        """The column and some of its values, for a message."""
        values = listing([quote(value) for value in sorted(self.values)], 4)
        return f"{self.label}, with the values {values},"


def profiles(layout: Layout) -> list[Profile]:
    """Describe each column that has a name or a value."""
    names = layout.names or []
    width = max(len(names), *(len(cells) for _, cells in layout.head))
    found = []
    for i in range(width):
        raw = [row[i] if i < len(row) else "" for _, row in layout.head]
        cells = [cell.strip() for cell in raw]
        name = names[i] if i < len(names) else ""
        if name or any(cells):
            is_usable = names.count(name) == 1 and name not in ("", "none", "all")
            key: str | int = name if is_usable and name.isprintable() else i + 1
            durations = any(isinstance(cell, StoredDuration) for cell in raw)
            stale = next((k for k, cell in enumerate(raw) if isinstance(cell, Uncalculated)), None)
            found.append(Profile(i, name, key, layout.label(i), cells, durations, stale))
    return found


def matching(columns: Sequence[Profile], wanted: str) -> list[Profile]:
    """The columns that a name or a number stands for, by the closest spelling that fits any."""
    for key in (str, headings.fold, headings.words):
        found = [c for c in columns if c.name and key(wanted) and key(c.name) == key(wanted)]
        if found:
            return found
    return [column for column in columns if wanted == str(column.index + 1)]


def find(columns: Sequence[Profile], name: str, wanted: str) -> Profile:
    """The one column that the option `name` stands for."""
    found = matching(columns, wanted)
    if len(found) == 1:
        return found[0]
    if found:
        raise DataError(
            f"{option(name, wanted)} matches several columns: {numbered(found)}. Give its number."
        )
    raise DataError(
        f"{option(name, wanted)} matches no column. The columns are {numbered(columns)}."
    )


def numbered(columns: Sequence[Profile]) -> str:
    return listing(
        [f"{c.index + 1} {quote(c.name) if c.name else '(no name)'}" for c in columns], 30
    )
