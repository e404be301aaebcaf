"""From the cells of the columns that have a role to a sample."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from jaxburr.errors import DataError
from jaxburr.io.tables.cells import Column
from jaxburr.io.tables.log import Log
from jaxburr.io.tables.options import SECONDS, Options, listing, option
from jaxburr.io.tables.roles.truncation import SIDE
from jaxburr.io.tables.sample import spans, tallies
from jaxburr.io.tables.sample import states as joining
from jaxburr.io.tables.sample.build import AT_ZERO, Floats, Rows, build, check_scheme, check_values
from jaxburr.io.tables.values import codes, numerals
from jaxburr.io.tables.values.codes import RIGHT, States
from jaxburr.model.data import Data

_BLANKS = {"lower": 0.0, "upper": np.inf, "right_truncation": np.inf}
_AGES = ("time", "lower", "upper", "entry", "right_truncation")


@dataclass
class Interpreter:
    """`columns` are by role, and `ends` are those that `as_of` names. The rest is found."""

    columns: dict[str, Column]
    options: Options
    log: Log
    delimiter: str | None
    key: codes.Key = field(default_factory=codes.Key)
    ends: Mapping[str, Column] = field(default_factory=dict)

    states: States | None = None
    mark: str | None = None
    holds_modes: bool = False
    # The file's row for each row of the sample, where the two differ.
    source: Rows | None = None
    # How many units the options add to those that the file lists.
    unlisted: int = 0

    def sample(self) -> Data:
        columns, options, log = self.columns, self.options, self.log
        side = columns.pop(SIDE, None)
        status, marks = self._read_states()
        values = self._read_numbers(side)
        if status is not None and self.states is not None:
            self._apply_status(status, self.states, values, marks)
        del status, marks  # which would add to the peak of memory
        if "start" in columns:
            start, end, mark = columns["start"], columns["end"], self.mark or "."
            found = spans.lifetimes(start, end, self.ends, self.states, options, mark, log)
            values["time"], self.states = found
        for role in values.keys() & columns.keys():
            check_values(role, columns[role], values[role])
        if "failures" in columns:
            values, self.source = tallies.expand(columns, values, options, log)
            self.states = None
        else:
            check_scheme(columns, self.states, options)
        log.settle()
        return self._build(values)

    def _read_states(self) -> tuple[Column | None, States | None]:
        """The status column, and what the marks on the times say."""
        columns, marks = self.columns, None
        status = columns.pop("status", None) or columns.pop("censored", None)
        if status is not None:
            if "failures" in columns:
                raise DataError(f"a tally cannot be combined with {status.label}.")
            self.states, self.holds_modes = codes.decode(status, self.key, self.log)
        elif not self.log.questions:
            joining.need_status(self.options)
        if "time" in columns and "failures" not in columns:
            columns["time"], marks = joining.strip_marks(columns["time"], self.log.notes)
        if status is None:
            self.states, marks = marks, None
        if (flag := columns.pop("left_censored", None)) is not None:
            self.states = joining.with_left_flag(flag, self.states)
        return status or flag, marks

    def _read_numbers(self, side: Column | None) -> dict[str, Floats]:
        options, log = self.options, self.log
        numeric = {r: c for r, c in self.columns.items() if r not in ("start", "end")}
        if options.time_unit is not None:
            numeric |= {role: _clocked(numeric[role]) for role in _AGES if role in numeric}
        every = [*self.columns.values(), *self.ends.values()]
        is_dated = "start" in self.columns and spans.holds_dates(self.columns["start"])
        deciding = list(numeric.values()) if is_dated or "start" not in self.columns else every
        self.mark = options.decimal or numerals.decimal_mark(deciding, self.delimiter, log)
        blanks = _BLANKS | ({} if side is None else {"entry": 0.0})
        if "failures" in numeric:
            blanks |= {"removed": 0.0}
        values = {r: numerals.parse(c, self.mark or ".", blanks.get(r)) for r, c in numeric.items()}
        timed = [role for role in _AGES if role in numeric and _has_durations(numeric[role])]
        unit = options.time_unit or "hours"
        for role in timed:
            _check_durations(numeric[role], values[role])
            values[role] *= SECONDS["hours"] / SECONDS[unit]
        if timed:
            log.notes.append(f"Read durations as {unit}.")
        self._refuse_idle_options(is_dated or bool(timed))
        if "lower" in values:
            values["lower"][values["lower"] == -np.inf] = 0.0
        if side is not None:
            is_right = np.strings.startswith(np.strings.lower(side.cells), "r")
            is_left = np.strings.startswith(np.strings.lower(side.cells), "l")
            values["right_truncation"] = np.where(is_right, values["entry"], np.inf)
            values["entry"] = np.where(is_left, values["entry"], 0.0)
            log.notes.append(f"Read each truncation as left or right by {side.label}.")
        return values

    def _refuse_idle_options(self, has_unit: bool) -> None:
        is_bounded = "lower" in self.columns and self.states is not None
        for name, applies, purpose in (
            ("time_unit", has_unit, "dates and durations"),
            ("date_order", has_unit, "dates"),
            ("as_of", "start" in self.columns, "a start and an end"),
            ("running_at", is_bounded or self.log.questions, "bounds with a status column"),
        ):
            if getattr(self.options, name) is not None and not applies:
                raise DataError(f"{option(name)} is for {purpose}, which this file does not use.")

    def _apply_status(
        self, status: Column, states: States, values: dict[str, Floats], marks: States | None
    ) -> None:
        options, log = self.options, self.log
        if "lower" in values:
            self.columns["lower"].refuse(values["lower"] < 0, "is negative.")
            found = joining.bound(status, states, values["lower"], values["upper"], options, log)
            values["lower"], values["upper"] = found
            return
        joining.refuse_intervals(status, states)
        if marks is not None:
            self.states = joining.with_marks(status, states, marks, options, log)
        elif "time" in values and not (options.failure_codes or options.left_codes):
            joining.doubt_side(status, states, values["time"], log)

    def _idle(self, values: Mapping[str, Floats]) -> NDArray[np.bool_]:
        """The rows of units still running at time 0, which say nothing."""
        if "lower" in values:
            return (values["lower"] == 0) & np.isinf(values["upper"])
        is_zero = values["time"] == 0
        return is_zero & (False if self.states is None else self.states == RIGHT)

    def _build(self, values: dict[str, Floats]) -> Data:
        options, states, log = self.options, self.states, self.log
        column = next(self.columns[r] for r in ("time", "upper", "end") if r in self.columns)
        idle, counts, dropped = self._idle(values), values.get("count"), 0
        if idle.any():
            rows = np.arange(len(idle)) if self.source is None else self.source
            dropped = int(idle.sum() if counts is None else counts[idle].sum())
            lines = column.lines[rows[idle]].tolist()
            log.notes.append(
                f"Dropped {dropped:,} still running at time 0, which says nothing about "
                f"lifetimes: {column.unit}{'s' * (len(lines) > 1)} {listing(lines)}."
            )
            values, self.source = {role: x[~idle] for role, x in values.items()}, rows[~idle]
            states = None if states is None else states[~idle]
            if options.n is not None and options.n > dropped:
                options = replace(options, n=options.n - dropped)

        def row(position: int) -> int:
            return position if self.source is None else int(self.source[position])

        if (is_zero := values["time" if "time" in values else "upper"] == 0).any():
            raise column.error(row(int(np.argmax(is_zero))), AT_ZERO)
        if "count" in self.columns:
            self._doubt_counts(values, states)
        try:
            sample, order = build(values, states, options)
        except DataError as error:
            if error.position is None:
                raise
            problem = f"{column.place(row(error.position))}: {error.problem.rstrip('.')}."
            if "removed" in values and "removed" not in options.named:
                problem += (
                    f" If {self.columns['removed'].label} counts no removals, give "
                    f"{option('removed_column', 'none')}."
                )
            raise DataError(problem) from None
        if options.n is not None and options.n != sample.n_units:
            raise DataError(
                f"{option('n', self.options.n)} disagrees with the file, which accounts for "
                f"{sample.n_units + dropped:,} units. Leave the option out, or correct the file."
            )
        if "time" in values and (options.n is not None or options.unobserved):
            listed = values["count"].sum() if "count" in values else len(values["time"])
            self.unlisted = int(sample.n_units - listed - np.sum(values.get("removed", 0)))
        if order is not None:
            self.source = order if self.source is None else self.source[order]
        return sample

    def _doubt_counts(self, values: Mapping[str, Floats], states: States | None) -> None:
        running = np.isinf(values["upper"]) if "upper" in values else states == RIGHT
        if np.any(running) and not values["count"][running].any():
            self.log.warnings.append(
                f"No unit is still running, because {self.columns['count'].label} is 0 on every "
                "censored row. If it counts only failures, write the number of running units there."
            )


def _has_durations(column: Column) -> bool:
    return column.durations is not None and bool(column.durations.any())


def _check_durations(column: Column, values: Floats) -> None:
    assert column.durations is not None
    column.refuse(
        ~column.durations & (values != 0) & np.isfinite(values),
        "is a plain number among durations, so its unit is unknown. Write them all alike.",
    )


def _clocked(column: Column) -> Column:
    """With text such as 26:30 turned into durations."""
    rows = np.flatnonzero(np.strings.find(column.cells, ":") > 0)
    if not rows.size:
        return column
    cells, stored = column.cells.copy(), column.stored.copy()
    durations = np.zeros(len(cells), bool) if column.durations is None else column.durations.copy()
    for row in rows:
        if (hours := numerals.to_hours(cells[row])) is not None:
            cells[row], stored[row], durations[row] = repr(hours), True, True
    return replace(column, cells=cells, stored=stored, durations=durations)
