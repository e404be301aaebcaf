"""Fetch the bytes of a data file, within the size limit, and bring text to UTF-8."""

import codecs
import os
import re
import sys
from typing import IO, Any

from jaxburr.errors import DataError
from jaxburr.io.tables.options import option

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

MAX_BYTES = 2**30

# The UTF-32 marks come first because one of them starts with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = (
    (b"\x1f\x8b", "compressed with gzip"),
    (b"%PDF", "a PDF document"),
    (b"PAR1", "a Parquet file"),
    (b"{\\rtf", "a rich-text document"),
)
# All of these agree with ASCII, so a wrong choice can garble a label but not a digit.
_CODE_PAGES = "cp1250 cp1251 cp1252 cp1253 cp1255 cp1256 cp874 cp932 cp949 cp950 gbk koi8_r"


def check_size(size: int, what: str = "the file") -> None:
    """Refuse more than `MAX_BYTES`."""
    if size > MAX_BYTES:
        raise DataError(
            f"{what} is larger than the limit of {MAX_BYTES:,} bytes. Remove the columns that "
            "are not needed, or group equal times with a count column."
        )


def fetch(source: Source) -> tuple[bytes, bool]:
    """Return the content of `source`, and whether it arrived as text and so is now UTF-8."""
    try:
        if isinstance(source, str) and source == "-":
            return _drain(getattr(sys.stdin, "buffer", sys.stdin))
        if isinstance(source, str | os.PathLike):
            with open(os.path.expanduser(source), "rb") as file:
                check_size(os.fstat(file.fileno()).st_size)
                return _drain(file)
        if not hasattr(source, "read"):
            raise DataError(
                f"expected a path, '-' or an open file, not a {type(source).__name__}. "
                "For values in memory, use the functions of jaxburr.data."
            )
        return _drain(source)
    except OSError as error:
        raise DataError(f"the file cannot be read: {error.strerror or error}.") from error
    except UnicodeError as error:
        raise DataError(
            f"the stream cannot be decoded ({error}). Open the file in binary mode."
        ) from error


def _drain(file: IO[Any]) -> tuple[bytes, bool]:
    blocks, size, is_text = [], 0, False
    while block := file.read(2**24):
        is_text = isinstance(block, str)
        blocks.append(block.encode("utf-8", "replace") if is_text else block)
        size += len(blocks[-1])
        check_size(size)
    return b"".join(blocks), is_text


def to_utf8(raw: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Return text as UTF-8, without byte-order marks or the padding that old exports leave."""
    for magic, kind in _OTHER_FORMATS:
        if raw.startswith(magic):
            raise DataError(f"the file is {kind}. Save it as CSV or as a plain .xlsx workbook.")
    if encoding is not None:
        raw = _recode(raw, encoding)
    elif wide := _wide_encoding(raw):
        raw = _recode(raw, wide)
        notes.append(f"Read the text as {wide.upper()}.")
    elif re.search(rb"[\x01-\x08\x0e-\x19]", raw[:4096]):
        raise DataError(
            "the file is neither text nor a workbook. Save it as CSV or .xlsx, or name "
            f"its encoding with {option('encoding')}."
        )
    elif not _is_utf8(raw):
        raw = raw.removeprefix(codecs.BOM_UTF8)
        guess = _code_page(raw)
        raw = raw.decode(guess, "replace").encode()
        notes.append(
            f"The text is not UTF-8; read it as {guess}. Digits do not depend on this; if "
            f"names look wrong, use {option('encoding')}."
        )
    return raw.replace(codecs.BOM_UTF8, b"").replace(b"\0", b"").rstrip(b"\x1a")


def _recode(raw: bytes, encoding: str) -> bytes:
    try:
        return raw.decode(encoding).encode()
    except LookupError:
        raise DataError(f"{option('encoding')} names no known encoding: {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise DataError(
            f"line {line}: the bytes {raw[error.start : error.end]!r} are not {encoding}. "
            f"Name the right encoding with {option('encoding')}."
        ) from None
    except UnicodeError as error:
        raise DataError(f"the text is not {encoding}; check {option('encoding')}.") from error


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = raw[0:4096:2], raw[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    return None


def _is_utf8(raw: bytes) -> bool:
    try:
        raw.decode()
    except UnicodeDecodeError:
        return False
    return True


def _code_page(raw: bytes) -> str:
    first = re.search(rb"[\x80-\xff]", raw)
    start = first.start() if first else 0
    sample = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", raw[start : start + 65536]))
    # Lone accented letters are too little for statistics, and are most often Western.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES.split()).best()
    return best.encoding if best else "cp1252"
