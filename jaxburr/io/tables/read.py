"""Read lifetime data from CSV, TSV, plain lists and .xlsx workbooks."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxburr.errors import DataError
from jaxburr.io.tables import codes, numerals
from jaxburr.io.tables.cells import Column, Grid
from jaxburr.io.tables.columns import Profile, assign_roles, is_list
from jaxburr.io.tables.decoding import Source, fetch, to_utf8
from jaxburr.io.tables.delimited import read_text
from jaxburr.io.tables.layout import collect_columns, collect_list, find_layout
from jaxburr.io.tables.options import Options, option
from jaxburr.io.tables.workbook import is_workbook, read_workbook
from jaxburr.model import data
from jaxburr.model.data import Data

Floats = NDArray[np.float64]
States = NDArray[np.int8]

_BLANKS = {"lower": 0.0, "upper": np.inf}


def read_data(
    source: Source,
    *,
    n: int | None = None,
    unobserved: int = 0,
    records: str | None = None,
    time_column: str | int | None = None,
    status_column: str | int | None = None,
    censored_column: str | int | None = None,
    count_column: str | int | None = None,
    removed_column: str | int | None = None,
    entry_column: str | int | None = None,
    lower_column: str | int | None = None,
    upper_column: str | int | None = None,
    failure_value: str | float | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    explain: Callable[[str], Any] | None = None,
) -> Data:
    """Read lifetime data from a CSV or TSV file, a plain list or an .xlsx workbook.

    Columns are found by their usual names. A column option takes a name, a 1-based number, or
    ``"none"`` to say that no column has that role.

    Args:
        source: A path, ``"-"`` for standard input, or a file open for reading.
        n: The number of units on test, of which the file lists the first failures (Type II).
        unobserved: The number of failures that came before the first recorded one.
        records: ``"upper"`` or ``"lower"`` if the times are successive records.
        time_column: The times; ``"all"`` if every value in the file is a time.
        status_column: Whether each unit failed: 1 is a failure.
        censored_column: Whether each unit is censored: 1 is censored.
        count_column: How many units each row stands for.
        removed_column: How many units were withdrawn at each failure (progressive censoring).
        entry_column: The age at which each unit came under observation.
        lower_column: The last time each unit was seen working; blank or 0 if never.
        upper_column: The first time each unit was seen failed; blank or inf if never.
        failure_value: The code that means a failure; the others then mean still running.
        sheet: The name or 1-based number of a workbook's sheet.
        encoding: The encoding of a text file.
        delimiter: One character, ``"tab"``, ``"space"``, or ``"none"`` for one value a line.
        decimal: The decimal mark, ``"."`` or ``","``.
        explain: A function, such as `print`, that gets a sentence for each column used or
            ignored and each line skipped.

    Raises:
        DataError: If the file cannot be read, has an invalid value or can be read in several
            ways. The message names the line, the value and the option that settles it.

    Example:
        >>> import io
        >>> sample = read_data(io.StringIO("Time (h);Status\\n12,5;F\\n30;S\\n"))
        >>> sample.n_failures, sample.n_right
        (1, 1)
    """
    sample, notes = read_with_notes(
        source,
        n=n,
        unobserved=unobserved,
        records=records,
        time_column=time_column,
        status_column=status_column,
        censored_column=censored_column,
        count_column=count_column,
        removed_column=removed_column,
        entry_column=entry_column,
        lower_column=lower_column,
        upper_column=upper_column,
        failure_value=failure_value,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
    )
    if explain is not None:
        for note in notes:
            explain(note)
    return sample


def read_with_notes(source: Source, **options: Any) -> tuple[Data, list[str]]:
    """Read a file as `read_data` does, and return also a sentence for each decision made."""
    settings = Options(**{name: value for name, value in options.items() if value is not None})
    notes: list[str] = []
    try:
        return _read(source, settings, notes), notes
    except DataError as error:
        name = "the data"
        if isinstance(source, str | os.PathLike):
            path = os.fsdecode(source)
            name = "standard input" if source == "-" else path if path.isprintable() else repr(path)
        raise DataError(f"Cannot read {name}: {error}") from error.__cause__


def _open(source: Source, options: Options, notes: list[str]) -> Grid:
    raw, is_text = fetch(source)
    if is_workbook(raw):
        for name in ("encoding", "delimiter"):
            if getattr(options, name) is not None:
                raise DataError(f"{option(name)} is for text files, but this is a workbook.")
        return read_workbook(raw, options, notes)
    if options.sheet is not None:
        raise DataError(f"{option('sheet')} is for workbooks, but this is a text file.")
    return read_text(to_utf8(raw, "utf-8" if is_text else options.encoding, notes), options, notes)


def _read(source: Source, options: Options, notes: list[str]) -> Data:
    layout = find_layout(_open(source, options, notes), options, notes)
    true_means: int | None = None
    if is_list(layout, options):
        columns = {"time": collect_list(layout)}
        title = f", below the title {' '.join(layout.names).strip()[:60]!r}" if layout.names else ""
        notes.append(f"Read all {len(columns['time'].cells):,} values as a list of times{title}.")
    else:
        roles = assign_roles(layout, options, notes)
        columns = collect_columns(layout, {role: found.index for role, found in roles.items()})
        true_means = _meaning_of_one(roles, options)

    status = columns.pop("status", None) or columns.pop("censored", None)
    states = None
    if status is None and options.failure_value is not None:
        raise DataError(
            f"{option('failure_value')} was given, but no status column was found. Name it with "
            f"{option('status_column')}."
        )
    if status is None and "time" in columns:
        columns["time"], states = _strip_marks(columns["time"], notes)
    mark = options.decimal or numerals.decimal_mark(
        list(columns.values()), layout.grid.delimiter, notes
    )
    values = {role: numerals.parse(c, mark, _BLANKS.get(role)) for role, c in columns.items()}
    if status is not None:
        states = codes.decode(status, true_means, options.failure_value, notes)
    for role, column in columns.items():
        _check_values(role, column, values[role])
    _check_scheme(columns, states, options)
    if status is not None and states is not None and "upper" in values:
        _check_agreement(status, states, values)
    try:
        sample = _build(values, states, options)
    except DataError as error:
        if error.position is None:
            raise
        place = next(iter(columns.values())).place(error.position)
        raise DataError(f"{place}: {error.problem.rstrip('.')}.") from None
    if options.n is not None and options.n != sample.n_units:
        raise DataError(
            f"{option('n', options.n)} disagrees with the file, which accounts for "
            f"{sample.n_units:,} units. Leave the option out, or correct the file."
        )
    return sample


def _meaning_of_one(roles: dict[str, Profile], options: Options) -> int | None:
    """The state that the code 1 stands for, if the column's name or an option tells."""
    for role, state in (("status", codes.FAILED), ("censored", codes.RIGHT)):
        if role in roles and (role in options.named or roles[role].kind == role):
            return None if codes.contradicts(roles[role].name, state) else state
    return None


def _strip_marks(column: Column, notes: list[str]) -> tuple[Column, States | None]:
    """Read the textbook notation: 12+ or >12 is still running at 12, and <12 failed before."""
    cells = column.cells
    plus = np.strings.endswith(cells, "+")
    above, below = np.strings.startswith(cells, ">"), np.strings.startswith(cells, "<")
    marked = np.flatnonzero(plus | above | below)
    if not marked.size:
        return column, None
    cells = cells.copy()
    for index in marked:
        bare = (cells[index][:-1] if plus[index] else cells[index][1:]).strip()
        if not numerals.is_number(bare):
            raise column.error(int(index), "is not a number.")
        cells[index] = bare
    states = np.where(below, codes.LEFT, np.where(plus | above, codes.RIGHT, codes.FAILED))
    notes.append("Read times like 12+ or >12 as still running, and like <12 as left-censored.")
    return replace(column, cells=cells), states.astype(np.int8)


def _check_values(role: str, column: Column, values: Floats) -> None:
    if role == "lower":
        values[values == -np.inf] = 0.0
    checks = [(values < 0, "is negative.")]
    if role != "upper":
        advice = " Give a unit that has not failed its last time and a status of 0."
        checks.append((np.isinf(values), "is not finite." + (advice if role == "time" else "")))
    if role in ("time", "upper"):
        checks.append(
            (
                values == 0,
                "is zero, but a lifetime must be positive. If the unit failed before the first "
                "inspection, it is left-censored: give the time of that inspection with the "
                "status 'left', or write it like <0.5.",
            )
        )
    if role in ("count", "removed"):
        advice = f" If the column means something else, give {option(f'{role}_column', 'none')}."
        checks.append((values != np.floor(values), "is not a whole number of units." + advice))
    for wrong, problem in checks:
        if wrong.any():
            raise column.error(int(np.argmax(wrong)), problem)


def _check_scheme(columns: dict[str, Column], states: States | None, options: Options) -> None:
    """Records, progressive samples and unobserved failures need a plain list of failures."""
    if options.records:
        scheme, allowed = option("records"), {"time"}
    elif "removed" in columns:
        scheme = (
            f"{columns['removed'].label} (progressive censoring; see {option('removed_column')})"
        )
        allowed = {"time", "removed"}
    elif options.unobserved:
        scheme, allowed = option("unobserved"), {"time"}
    else:
        return
    for role, column in columns.items():
        if role not in allowed:
            raise DataError(
                f"{scheme} cannot be combined with {column.label}. Drop one; "
                f"{option(f'{role}_column', 'none')} ignores the column."
            )
    if states is not None and (states != codes.FAILED).any():
        place = columns["time"].place(int(np.argmax(states != codes.FAILED)))
        raise DataError(
            f"{place} is censored, but with {scheme} every row must be a failure. Drop one; "
            f"{option('status_column', 'none')} ignores a status column."
        )


def _check_agreement(status: Column, states: States, values: dict[str, Floats]) -> None:
    wrong = (states == codes.RIGHT) != np.isinf(values["upper"])
    wrong |= (states == codes.LEFT) & (values["lower"] > 0)
    if wrong.any():
        raise status.error(
            int(np.argmax(wrong)),
            "disagrees with the bounds on that row, where a blank upper bound means still "
            f"running. To go by the bounds alone, give {option('status_column', 'none')}.",
        )


def _build(values: dict[str, Floats], states: States | None, options: Options) -> Data:
    counts, entry = values.get("count"), values.get("entry")
    if "lower" in values:
        return data.from_bounds(values["lower"], values["upper"], counts, entry)
    times = values["time"]
    if options.records:
        return data.records(times, lower=options.records == "lower")
    if "removed" in values:
        return data.progressive(times, values["removed"], options.unobserved)
    if states is not None and (states != codes.FAILED).any():
        lower = np.where(states == codes.LEFT, 0.0, times)
        return data.from_bounds(
            lower, np.where(states == codes.RIGHT, np.inf, times), counts, entry
        )
    failures = (len(times) if counts is None else int(counts.sum())) + options.unobserved
    running = 0 if options.n is None else options.n - failures
    if running < 0:
        raise DataError(f"{option('n', options.n)} is less than the {failures:,} failures.")
    if options.unobserved:
        removed = np.zeros(len(times))
        removed[-1] = running
        return data.progressive(np.sort(times), removed, options.unobserved)
    if counts is None and entry is None:
        return data.complete(times) if options.n is None else data.type2(times, options.n)
    if counts is not None and entry is None and running and failures:
        last = times[counts > 0].max()
        return data.from_bounds(
            np.append(times, last), np.append(times, np.inf), np.append(counts, running)
        )
    return data.from_bounds(times, times, counts, entry)
