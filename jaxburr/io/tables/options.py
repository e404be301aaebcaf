"""The options of the data reader, and how its messages spell options and users' text."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from jaxburr.errors import DataError

ROLES = ("time", "status", "censored", "count", "removed", "entry", "lower", "upper")
NO_DELIMITER = "none"
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMALS = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}


def option(name: str, value: object = None) -> str:
    """Spell an option both for the command line and for Python."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{flag} ({name}=)"
    word = str(value)
    return f"{flag} {word if word.isalnum() else repr(word)} ({name}={value!r})"


def quote(text: str) -> str:
    """Show a user's text on one short line, with control characters escaped."""
    return repr(text[:57] + "..." if len(text) > 60 else str(text))


def listing(items: Sequence[object], limit: int = 8) -> str:
    """Join the first few items, and count the rest."""
    shown = ", ".join(str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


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
    failure_value: str | float | None = None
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
        if self.records not in (None, "upper", "lower"):
            raise DataError(
                f"{option('records')} must be 'upper' or 'lower', not {self.records!r}."
            )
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
    def all_times(self) -> bool:
        """Whether the user said that every value in the file is a time."""
        return self._column("time") == "all"

    @property
    def named(self) -> dict[str, str]:
        """The name or number of each column that the user chose, by role."""
        return {
            role: column
            for role in ROLES
            if (column := self._column(role)) is not None
            and not self.declined(role)
            and not (role == "time" and self.all_times)
        }
