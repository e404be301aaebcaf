"""Read lifetime data from CSV, TSV, plain lists and workbooks."""

import os
import warnings
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from jaxburr.errors import DataError, EstimationWarning
from jaxburr.io.tables.cells import Grid
from jaxburr.io.tables.decoding import Source, fetch, to_utf8
from jaxburr.io.tables.formats.collect import collect_list
from jaxburr.io.tables.formats.delimited import read_text
from jaxburr.io.tables.formats.layout import find_layout
from jaxburr.io.tables.formats.workbook import is_workbook, read_workbook
from jaxburr.io.tables.log import Log
from jaxburr.io.tables.options import AsOf, Codes, Options, Uses, Where, option, several
from jaxburr.io.tables.roles.assign import assign_roles
from jaxburr.io.tables.roles.lists import is_list
from jaxburr.io.tables.roles.where import choose_rows
from jaxburr.io.tables.sample.interpret import Interpreter
from jaxburr.io.tables.sample.table import read_table
from jaxburr.model.data import Data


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
    left_censored_column: str | int | None = None,
    right_truncation_column: str | int | None = None,
    start_column: str | int | None = None,
    end_column: str | int | None = None,
    inspected_column: str | int | None = None,
    failures_column: str | int | None = None,
    survivors_column: str | int | None = None,
    failure_value: Codes | None = None,
    left_value: Codes | None = None,
    running_at: str | None = None,
    tally: str | None = None,
    as_of: AsOf | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    where: Where | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    explain: Callable[[str], Any] | None = None,
) -> Data:
    """Read lifetime data from a CSV or TSV file, a plain list or a workbook.

    Columns are found by their names and by what they hold. A column option takes a name, a
    1-based number, or ``"none"`` to say that no column has that role. The other columns are kept
    in `data.columns`.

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
        left_censored_column: Whether each unit had already failed at its time: 1 if so.
        right_truncation_column: The age beyond which a failure would not have been recorded.
        start_column: The date on which each unit went into service.
        end_column: The date on which each unit failed; blank if it is still running.
        inspected_column: How many units were inspected at each age.
        failures_column: How many of them had failed.
        survivors_column: How many of them were still working.
        failure_value: The code or codes that mean a failure; the others then mean still running.
        left_value: The code or codes that mean left-censored.
        running_at: ``"lower"`` or ``"upper"``: the time of a running unit that has two bounds.
        tally: ``"once"`` if each row of a tally has its own units. If they are the same units,
            the failures are ``"new"`` since the last row, ``"cumulative"`` or ``"exact"``.
        as_of: The date on which observation ended, a column of such dates, or a list of both.
        time_unit: The unit for times from dates (``"days"``) or durations (``"hours"``).
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``.
        where: The rows to read, as in ``{"volts": 100, "lot": ["A", "B"]}`` or ``"volts=100"``.
        sheet: The name or 1-based number of a workbook's sheet.
        encoding: The encoding of a text file.
        delimiter: One character, ``"tab"``, ``"space"``, or ``"none"`` for one value a line.
        decimal: The decimal mark, ``"."`` or ``","``.
        explain: A function, such as `print`, that gets a sentence for each column used or
            ignored and each line skipped.

    Raises:
        DataError: If the file cannot be read, has an invalid value or can be read in several
            ways. The message names the line, the value and the options that settle it.

    Warns:
        EstimationWarning: If a column that was left unused might change the answer.

    Example:
        >>> import io
        >>> sample = read_data(io.StringIO("Time (h);Status\\n12,5;F\\n30;S\\n"))
        >>> sample.n_failures, sample.n_right
        (1, 1)
    """
    given = locals()
    doubts: list[str] = []
    options = {field.name: given[field.name] for field in fields(Options)}
    sample, notes = read_with_notes(source, None, doubts.append, **options)
    if explain is not None:
        for note in notes:
            explain(note)
    for doubt in doubts:
        _warn(doubt)
    return sample


def _warn(doubt: str) -> None:
    warnings.warn(doubt, EstimationWarning, stacklevel=3)


def read_with_notes(
    source: Source,
    uses: Uses | None = None,
    warn: Callable[[str], Any] = _warn,
    **given: Any,
) -> tuple[Data, list[str]]:
    """Read a file as `read_data` does, and return also a sentence for each decision made."""
    options, log = Options(**{name: x for name, x in given.items() if several(x)}), Log()
    try:
        try:
            sample = _read(source, options, uses or Uses(), log)
        except DataError:
            # An error that follows a question may come of the guess that stood in for its answer.
            log.settle()
            raise
        log.settle()
    except DataError as error:
        name = "the data"
        if isinstance(source, str | os.PathLike):
            path = os.fsdecode(source)
            name = "standard input" if source == "-" else path if path.isprintable() else repr(path)
        raise DataError(f"Cannot read {name}: {error}") from error.__cause__
    for warning in log.warnings:
        warn(warning)
    return sample, log.notes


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


def _read(source: Source, options: Options, uses: Uses, log: Log) -> Data:
    layout = find_layout(_open(source, options, log.notes), options, log.notes)
    if not is_list(layout, options):
        layout = choose_rows(layout, options, log.notes)
        return read_table(layout, assign_roles(layout, options, uses, log), uses)
    if options.conditions:
        raise DataError(f"{option('time_column', 'all')} and {option('where')} exclude each other.")
    times = collect_list(layout)
    title = f", below the title {' '.join(layout.names).strip()[:60]!r}" if layout.names else ""
    log.notes.append(f"Read all {len(times.cells):,} values as a list of times{title}.")
    return Interpreter({"time": times}, options, log, layout.grid.delimiter).sample()
