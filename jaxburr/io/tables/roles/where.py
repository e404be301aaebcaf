"""Choose the rows of a table by the values of its columns."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import chain, islice

from jaxburr.errors import DataError
from jaxburr.io.tables.cells import HEAD_ROWS, Row
from jaxburr.io.tables.formats.collect import check_width
from jaxburr.io.tables.formats.layout import Layout
from jaxburr.io.tables.options import Options, listing, option, quote
from jaxburr.io.tables.roles.profile import Profile, find, profiles
from jaxburr.io.tables.values.codes import status_code


def choose_rows(layout: Layout, options: Options, notes: list[str]) -> Layout:
    """Keep the rows that have, in each column named, one of the values given for it."""
    if not options.conditions:
        return layout
    columns = profiles(layout)
    wanted: dict[Profile, list[str]] = {}
    for name, value in options.conditions:
        wanted.setdefault(find(columns, "where", name), []).append(value)
    body = _chosen(layout, wanted, notes)
    return replace(layout, head=list(islice(body, HEAD_ROWS)), rest=body, unchosen=layout.head)


def _matcher(values: list[str], seen: set[str]) -> Callable[[str], bool]:
    codes = set(map(status_code, values))

    @lru_cache(4096)
    def matches(cell: str) -> bool:
        if (code := status_code(cell)) in codes:
            seen.add(code)
        return code in codes

    return matches


def _chosen(layout: Layout, wanted: dict[Profile, list[str]], notes: list[str]) -> Iterator[Row]:
    seen: dict[Profile, set[str]] = {column: set() for column in wanted}
    tests = [(column.index, _matcher(values, seen[column])) for column, values in wanted.items()]
    width, total, kept = layout.width, 0, 0
    for line, cells in chain(layout.head, layout.rest):
        check_width(layout, line, cells, width)
        total += 1
        if all([matches(cells[i] if i < len(cells) else "") for i, matches in tests]):
            kept += 1
            yield line, cells
    for column, values in wanted.items():
        for value in values:
            if status_code(value) not in seen[column]:
                raise DataError(
                    f"{option('where')}: no row has {quote(value)} in {column.label}, whose "
                    f"values are {listing([quote(x) for x in dict.fromkeys(column.cells)], 12)}."
                )
    rule = " and ".join(f"{c.label} is {' or '.join(map(quote, x))}" for c, x in wanted.items())
    if not kept:
        raise DataError(f"{option('where')}: there is no row where {rule}.")
    notes.append(f"Kept the {kept:,} of {total:,} rows where {rule}.")
