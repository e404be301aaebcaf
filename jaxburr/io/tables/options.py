"""The options of the data reader, and how its messages spell options and users' text."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from numbers import Integral
from typing import TypeAlias

from jaxburr.errors import DataError

PURPOSES = {
    "time": "times",
    "start": "starts",
    "end": "ends",
    "status": "status",
    "censored": "censoring",
    "left_censored": "left censoring",
    "count": "counts",
    "inspected": "units inspected",
    "failures": "numbers failed",
    "survivors": "numbers still working",
    "removed": "units removed",
    "entry": "entry times",
    "right_truncation": "right truncation",
    "lower": "lower bounds",
    "upper": "upper bounds",
}
"""The roles that a column can play. Each has an option, `ROLE_column`."""

SECONDS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 7 * 86400.0,
    "months": 365.25 / 12 * 86400.0,
    "years": 365.25 * 86400.0,
}
CHOICES = {
    "records": ("upper", "lower"),
    "running_at": ("lower", "upper"),
    "tally": ("once", "new", "cumulative", "exact"),
    "time_unit": tuple(SECONDS),
    "date_order": ("dmy", "mdy", "ymd"),
}

Codes: TypeAlias = str | float | Sequence[str | float]
AsOf: TypeAlias = str | float | date | Sequence[str | float | date]
Where: TypeAlias = str | Sequence[str] | Mapping[str, Codes]
Choice: TypeAlias = tuple[str, Mapping[str, object]]
"""A condition, and the options to give if it holds."""

NO_DELIMITER = "none"
_BARE = r"\w[\w-]*"
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMALS = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}


def option(name: str, value: object = None) -> str:
    """Spell an option both for the command line and for Python."""
    return f"--{name.replace('_', '-')} ({name}=)" if value is None else spell({name: value})


def spell(options: Mapping[str, object]) -> str:
    """Spell options that go together, ready to be pasted."""
    flags = [
        f"--{name.replace('_', '-')} {word if re.fullmatch(_BARE, word) else repr(word)}"
        for name, value in options.items()
        for word in map(str, several(value))
    ]
    return f"{' '.join(flags)} ({', '.join(f'{k}={v!r}' for k, v in options.items())})"


def advise(choices: Iterable[Choice]) -> str:
    """A sentence for each way in which a file can be read."""
    return " ".join(f"If {condition}, give {spell(options)}." for condition, options in choices)


def several(value: object) -> tuple[object, ...]:
    """The values of an option that takes one or more."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(value)
    return () if value is None else (value,)


def quote(text: str) -> str:
    """Show a user's text on one short line, with control characters escaped."""
    return repr(text[:57] + "..." if len(text) > 60 else str(text))


def listing(items: Sequence[object], limit: int = 8) -> str:
    """Join the first few items, and count the rest."""
    shown = ", ".join(str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


@dataclass(frozen=True)
class Uses:
    """The columns that a model uses, which are never guessed to be times, counts or removals.

    Names that no column has are passed over. In the column `modes`, every code is a failure
    but a blank, 0 or a word for censoring.
    """

    columns: Sequence[str] = ()
    modes: str | None = None


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_data`, checked against each other."""

    n: int | None = None
    unobserved: int = 0
    records: str | None = None
    time_column: str | int | None = None
    status_column: str | int | None = None
    censored_column: str | int | None = None
    count_column: str | int | None = None
    removed_column: str | int | None = None
    entry_column: str | int | None = None
    lower_column: str | int | None = None
    upper_column: str | int | None = None
    left_censored_column: str | int | None = None
    right_truncation_column: str | int | None = None
    start_column: str | int | None = None
    end_column: str | int | None = None
    inspected_column: str | int | None = None
    failures_column: str | int | None = None
    survivors_column: str | int | None = None
    failure_value: Codes | None = None
    left_value: Codes | None = None
    running_at: str | None = None
    tally: str | None = None
    as_of: AsOf | None = None
    time_unit: str | None = None
    date_order: str | None = None
    where: Where | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        for name, least in (("n", 1), ("unobserved", 0)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and int(value) >= least):
                raise DataError(
                    f"{option(name)} must be a whole number, {least} or more, not {value!r}."
                )
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                words = f"{', '.join(map(repr, choices[:-1]))} or {choices[-1]!r}"
                raise DataError(f"{option(name)} must be {words}, not {value!r}.")
        if self.records and (self.n is not None or self.unobserved):
            other = "unobserved" if self.n is None else "n"
            raise DataError(f"{option('records')} and {option(other)} exclude each other.")
        if self.decimal is not None:
            if self.decimal not in _DECIMALS:
                raise DataError(f"{option('decimal')} must be '.' or ',', not {self.decimal!r}.")
            object.__setattr__(self, "decimal", _DECIMALS[self.decimal])
        if self.delimiter is not None:
            delimiter = _DELIMITERS.get(self.delimiter, self.delimiter)
            if delimiter != NO_DELIMITER and (len(delimiter) != 1 or delimiter in '\r\n"'):
                raise DataError(
                    f"{option('delimiter')} must be one character, 'tab', 'space' or 'none', "
                    f"not {self.delimiter!r}."
                )
            object.__setattr__(self, "delimiter", delimiter)

    def _column(self, role: str) -> str | None:
        value = getattr(self, f"{role}_column")
        return None if value is None else str(value).strip()

    def declined(self, role: str) -> bool:
        """Whether the user said that no column has this role."""
        return self._column(role) == "none"

    @property
    def failure_codes(self) -> list[str]:
        return [str(code) for code in several(self.failure_value)]

    @property
    def left_codes(self) -> list[str]:
        return [str(code) for code in several(self.left_value)]

    @property
    def conditions(self) -> list[tuple[str, str]]:
        """The pairs of a column and a value in `where`."""
        if isinstance(self.where, Mapping):
            return [(str(k), str(x)) for k, v in self.where.items() for x in several(v) or [""]]
        pairs = []
        for text in map(str, several(self.where)):
            # A heading may have a legend, as in "status (1=failed)".
            match = re.fullmatch(r"((?:\([^)]*\)|[^=(]|\((?![^)]*\)))*)==?(.*)", text)
            if match is None or not match[1].strip() or match[1].endswith(("!", "<", ">")):
                raise DataError(
                    f"{option('where')} takes COLUMN=VALUE, such as volts=100, not {text!r}."
                )
            pairs.append((match[1].strip(), match[2].strip()))
        return pairs

    @property
    def all_times(self) -> bool:
        """Whether the user said that every value in the file is a time."""
        return self._column("time") == "all"

    @property
    def named(self) -> dict[str, str]:
        """The name or number of each column that the user chose, by role."""
        return {
            role: column
            for role in PURPOSES
            if (column := self._column(role)) is not None
            and not self.declined(role)
            and not (role == "time" and self.all_times)
        }
