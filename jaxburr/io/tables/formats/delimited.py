"""Split text into rows of cells, with the delimiter that the text shows it uses."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from jaxburr.errors import DataError
from jaxburr.io.tables.cells import Grid, Row, check_rows
from jaxburr.io.tables.formats import layout
from jaxburr.io.tables.options import NO_DELIMITER, Choice, Options, advise, option, quote
from jaxburr.io.tables.values import headings
from jaxburr.io.tables.values.numerals import is_number

_CANDIDATES = "\t;|, "
_NAMES = {"\t": "tabs", ";": "semicolons", " ": "spaces"}
_SAMPLE_WIDTH = 20_000
# One column is read as CSV with a delimiter that cannot occur, so that quotes still work.
_UNUSED = "\0"
_WORD = re.compile(r'"([^"]*)"|([^ \t\n]+(?: [(\[][^()\[\]\d]*[)\]])?)')


def read_text(text: bytes, options: Options, notes: list[str]) -> Grid:
    """Return the rows of UTF-8 text."""
    check_rows(text.count(b"\n") or text.count(b"\r"), slack=True)
    if text[:1] == b"[" and text[-100:].rstrip().endswith(b"]") and text.count(b"[") == 1:
        text = text.rstrip()[1:-1]
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8")
    declared = re.match(rb'"?sep=([^\r\n"\x80-\xff])"?[,;\t]*[\r\n]', text, re.IGNORECASE)
    delimiter = options.delimiter
    if declared:
        delimiter = delimiter or declared[1].decode()
        notes.append("Skipped line 1, which declares the delimiter.")
        next(lines)
    if delimiter is None:
        delimiter = _detect(_sample(text), options)
        if delimiter in _NAMES:
            notes.append(f"Read cells as separated by {_NAMES[delimiter]}.")
    if delimiter == NO_DELIMITER:
        delimiter = _UNUSED
        # A lone pair of quotes is how a missing value is written, so it is not a blank line.
        lines = ('""""""' if line == '""\n' else line for line in lines)
    rows = _rows(
        _bounded(lines) if _has_long_line(text) else lines, delimiter, 2 if declared else 1
    )
    if delimiter == "\t" and _is_aligned(_split(_sample(text), delimiter)):
        notes.append("Read a run of tabs as one, since they line the columns up.")
        return Grid(((n, [c for c in cells if c.strip()]) for n, cells in rows), delimiter, True)
    return Grid(rows, delimiter, delimiter == " ")


def _is_aligned(rows: list[Row]) -> bool:
    """Whether each row has as many values as the header has names, but not in the same places."""
    rows = [row for row in rows if not layout.is_comment(layout.first_cell(row[1]))]
    first = next((i for i, (_, cells) in enumerate(rows) if layout.has_number(cells)), 0)
    if not first:
        return False
    places = {tuple(i for i, c in enumerate(cells) if c.strip()) for _, cells in rows[first - 1 :]}
    # With an unnamed first column and blanks in another, the numbers can agree by chance.
    is_indexed = not rows[first - 1][1][0] and len({len(c) for _, c in rows[first - 1 :]}) == 1
    sizes = set(map(len, places))
    return len(places) > 1 and len(sizes) == 1 and sizes != {1} and not is_indexed


def _has_long_line(text: bytes) -> bool:
    starts = range(0, len(text) - _SAMPLE_WIDTH, _SAMPLE_WIDTH)
    return any(text.find(b"\n", start, start + _SAMPLE_WIDTH) < 0 for start in starts)


def _bounded(lines: Iterable[str]) -> Iterator[str]:
    for line in lines:
        if len(line) > _SAMPLE_WIDTH:
            check_rows(max(map(line.count, _CANDIDATES)), slack=True)
        yield line


def _sample(text: bytes) -> list[str]:
    lines = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8")
    return [
        line.rstrip("\n") if len(line) < _SAMPLE_WIDTH else line[:_SAMPLE_WIDTH].rstrip("eE+-.,")
        for line in islice(lines, 5 * layout.TOP_ROWS)
    ]


def _rows(lines: Iterable[str], delimiter: str, first: int) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, first):
            yield number, [quoted or bare.rstrip(",;") for quoted, bare in _WORD.findall(line)]
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = first
    try:
        for cells in reader:
            following = reader.line_num + first
            if following > number + 1:
                _check_quotes(number, cells, delimiter)
            yield number, cells
            number = following
    except csv.Error as error:
        raise DataError(
            f"line {number} cannot be split into cells ({error}). Look for an unclosed quote, "
            f"or set {option('delimiter')}."
        ) from None


def _check_quotes(number: int, cells: list[str], delimiter: str) -> None:
    """Refuse a stray quote that has swallowed the rows after it."""
    for cell in cells:
        for line in cell.split("\n")[1:]:
            parts = line.split(delimiter)
            if layout.all_numbers(parts) or (len(parts) >= len(cells) and layout.has_number(parts)):
                raise DataError(
                    f"line {number}: a quote opens here and takes in the later row "
                    f"{quote(line)}. Close or remove the quote."
                )


def _split(lines: list[str], delimiter: str) -> list[Row]:
    """Split each line alone, so that a wrong delimiter cannot run lines together."""
    rows = (next(_rows([line], delimiter, n)) for n, line in enumerate(lines, 1) if line.strip())
    return list(islice((row for row in rows if layout.first_cell(row[1])), layout.TOP_ROWS))


def _detect(lines: list[str], options: Options) -> str:
    tables = {d: _split(lines, d) for d in _CANDIDATES if any(d in line for line in lines)}
    for delimiter, rows in tables.items():
        header = layout.named_header(rows, options)
        if header is not None and _is_table(rows[header][1], rows[header + 1 :], delimiter):
            return delimiter
    for delimiter, rows in tables.items():
        start = layout.first_dated_row(rows)
        if start is not None and min(len(c) for _, c in rows[max(start - 1, 0) : start + 1]) > 1:
            return delimiter
    whole = _split(lines, _UNUSED)
    numbered = {n for rows in (whole, *tables.values()) for n, c in rows if layout.has_number(c)}
    body = [(n, c[0].strip()) for n, c in whole if n in numbered and not layout.is_comment(c[0])]
    # Titles with a number in them are left out where rows of numbers alone exist.
    bare = [(n, text) for n, text in body if not re.search(r"[^\W\deE]", text)]
    if bare and 2 * len(bare) >= len(body):
        body = [(n, text) for n, text in body if n >= bare[0][0]]
    if 2 * sum(is_number(text) for _, text in body) >= len(body) and not any(
        _is_several(text) for _, text in body
    ):
        above = [c[0] for n, c in whole if body and n < body[0][0] and not layout.is_comment(c[0])]
        return _one_number_a_line(body, lines, above[-1] if above else "", options)
    numbers = {n for n, _ in body}
    counts = {
        delimiter: sum(n in numbers and len(c) > 1 and layout.has_number(c) for n, c in rows)
        for delimiter, rows in tables.items()
    }
    most = max(counts.values(), default=0)
    delimiter = next((d for d, count in counts.items() if 2 * count > most), NO_DELIMITER)
    if delimiter in (",", "\t") and all(_is_spaced_list(text) for _, text in body):
        return _spaced_list(body, delimiter, options)
    return delimiter


def _is_table(names: list[str], rows: list[Row], delimiter: str) -> bool:
    if delimiter == " " and names[0] == "#":
        names = names[1:]
    if len(names) < 2:
        return False
    if delimiter == " ":
        # The words of a title are not column names.
        kinds = {headings.kind_of(name) for name in names} - {None, "time", "value"}
        if not any(map(headings.is_identifier, names)) and not kinds:
            return False
    data = [cells for _, cells in rows if layout.has_number(cells)]
    if delimiter == " " and data and len(data[0]) - len(names) not in (0, 1):
        return False
    if delimiter == " " and headings.kind_of(" ".join(names)) == "time":
        return len(data) > 1 and len({len(cells) for cells in data[:3]}) == 1
    return any(len(cells) > 1 for cells in data) or (not rows and delimiter != " ")


def _is_several(text: str) -> bool:
    parts = re.split(r"[\t;|, ]+", text)
    return len(parts) > 1 and not is_number(text) and layout.all_numbers(parts)


def _one_number_a_line(
    body: list[tuple[int, str]], lines: list[str], title: str, options: Options
) -> str:
    """Settle lines such as 12,5 or 1 234, which are one number or two."""
    unquoted = [(n, text) for n, text in body if is_number(text) and '"' not in lines[n - 1]]
    for delimiter, word in ((",", ","), (" ", "space")):
        split = [(n, text) for n, text in unquoted if delimiter in text.strip("<>+ ")]
        if not split:
            continue
        many = len(split) == len(body) and all(text.count(delimiter) > 1 for _, text in split)
        named_apart = options.decimal is None and delimiter == "," and "," in title
        if len(options.named) > 1 or options.all_times:
            if options.decimal != delimiter:
                return delimiter
        elif many or named_apart:
            return delimiter
        elif options.decimal is None and not (title and delimiter == ","):
            if delimiter == "," and any("." in text for _, text in body):
                continue
            one = ("it is one", {"delimiter": NO_DELIMITER})
            two = _two_numbers([text.split(delimiter) for _, text in body], word)
            raise DataError(
                f"line {split[0][0]}: {quote(split[0][1])} can be one number or two. "
                + advise([one, *two])
            )
    return NO_DELIMITER


def _two_numbers(rows: list[list[str]], word: str) -> list[Choice]:
    """The readings of two columns with no header."""
    both: Choice = ("both are times", {"delimiter": word, "time_column": "all"})
    table = {"delimiter": word, "time_column": 1}
    if {cells[-1] for cells in rows} <= {"0", "1"}:
        return [
            ("it is a time and 1 for a failure", table | {"status_column": 2}),
            ("it is a time and 1 for a censored unit", table | {"censored_column": 2}),
        ]
    return [both, ("it is a time and a count", table | {"count_column": 2})]


def _is_spaced_list(text: str) -> bool:
    return all(is_number(word.rstrip(",")) for word in text.split())


def _spaced_list(body: list[tuple[int, str]], delimiter: str, options: Options) -> str:
    """Settle lists that have spaces between their numbers, and commas or tabs as well."""
    if delimiter == "\t":
        return " " if any(re.search(r"\d +\d", text) for _, text in body) else delimiter
    inner = [(n, text) for n, text in body if re.search(r"\d,\d", text)]
    if inner and options.decimal is None and any(", " in text for _, text in body):
        raise DataError(
            f"line {inner[0][0]}: in {quote(inner[0][1])}, some commas may be part of a number. "
            f"If so give {option('decimal')}, and otherwise {option('delimiter', ',')}."
        )
    return " " if inner or any(re.search(r"\d +\d", text) for _, text in body) else delimiter
