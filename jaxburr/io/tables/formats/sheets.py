"""What the readers of the several kinds of workbook share."""

import datetime
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from jaxburr.errors import DataError
from jaxburr.io.tables.cells import Row, StoredDuration, StoredNumber
from jaxburr.io.tables.options import quote


class Sheet(NamedTuple):
    """`rows` starts at the top each time that it is called."""

    title: str
    rows: Callable[[], Iterator[Row]]


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn a library's failure into an error about the file."""
    try:
        # openpyxl warns of styles and extensions that it would lose on saving.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except (DataError, ImportError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # Damage surfaces as almost anything, even a panic in Rust.
        raise DataError(
            f"the file is not a readable {kind} workbook ({quote(str(error))}). Save it again as "
            ".xlsx or CSV, with no password."
        ) from error


def cell_text(value: object) -> str:
    """A cell as text, of a class that tells how it was stored."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(str(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta):
        return StoredDuration(value.total_seconds() / 3600)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()
