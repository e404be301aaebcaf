"""Turn cells into moments, in whichever order of day and month the file shows that it uses."""

import re
from datetime import datetime, timedelta

from jaxburr.io.tables.values.headings import fold

ORDERS = ("dmy", "mdy", "ymd")

_EPOCH = datetime(1970, 1, 1)
_CLOCK = (
    r"(?:(?:t|,? )(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?"
    r"(?:z|utc|gmt|([+-])(\d\d):?(\d\d)?)?)?"
)
_PART = r"(\d{1,4}|[a-z]{3,10})(?:st|nd|rd|th)?"
_DATE = re.compile(rf"{_PART}([-/.,年 ]{{1,2}}){_PART}[-/.,月 ]{{1,2}}{_PART}[.日]?{_CLOCK}")
_GLUED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)|(\d\d)([a-z]{3})(\d{4})")
_MONTH = re.compile(r"(19|20)\d\d[-/](0[1-9]|1[0-2])|(\d\d?/|([a-z]{3,10})[-. ]+)(19|20)\d\d")
_NAMES = (
    "january januar janvier enero janeiro",
    "february februar fevrier febrero fevereiro",
    "march marz mrz mars marzo marco",
    "april avril abril",
    "may mai mayo maio",
    "june juni juin junio junho",
    "july juli juillet julio julho",
    "august aout agosto",
    "september septembre septiembre setembro",
    "october oktober octobre octubre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro",
)
_MONTHS = {
    name[:size]: number
    for number, names in enumerate(_NAMES, 1)
    for name in names.split()
    for size in range(3, 11)
    if name[:size] != "jui"
}


def readings(cell: str) -> dict[str, float]:
    """The seconds since 1970 that a cell stands for, in each order that makes it a date."""
    if len(cell) == 10 and cell[4] == cell[7] == "-":
        try:
            return dict.fromkeys(ORDERS, (datetime.fromisoformat(cell) - _EPOCH).total_seconds())
        except ValueError:
            return {}
    if not 6 <= len(cell) <= 40:
        return {}
    text = " ".join(cell.lower().split()) if cell.isascii() else fold(cell)
    if glued := _GLUED.fullmatch(text):
        text = "-".join(filter(None, glued.groups()))
    match = _DATE.fullmatch(text)
    if match is None or (clock := _seconds(*match.groups()[4:])) is None:
        return {}
    parts = match[1], match[3], match[4]
    if parts[0].isalpha():
        fixed = "mdy"
    elif len(parts[0]) == 4:
        fixed = "ymd"
    elif parts[1].isalpha():
        fixed = "dmy"
    elif " " in match[2] and "." not in match[2]:
        return {}
    else:
        fixed = None
    days = {order: _day(parts, fixed or order) for order in ORDERS}
    return {order: day + clock for order, day in days.items() if day is not None}


def _day(parts: tuple[str, str, str], order: str) -> float | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day) > 2 or (month.isdigit() and len(month) > 2):
        return None
    try:
        # As in POSIX, 69 to 99 are of the twentieth century.
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        found = datetime(century + int(year), _MONTHS.get(month) or int(month), int(day))
    except ValueError:
        return None
    return (found - _EPOCH).total_seconds()


def _seconds(*parts: str | None) -> float | None:
    hour, minute, second, half, sign, zone_hour, zone_minute = (part or "" for part in parts)
    if not hour:
        return 0.0
    if int(hour) > (12 if half else 24) or int(minute) > 59:
        return None
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    ahead = int(f"{sign}1") * (60 * int(zone_hour or 0) + int(zone_minute or 0))
    return 60 * (60 * hours + int(minute) - ahead) + float(second.replace(",", ".") or 0)


def is_moment(cell: str) -> bool:
    """Whether a cell is a date or a month, and not a plain number."""
    cell = cell.strip()
    if cell.isdigit() or not 6 <= len(cell) <= 40:
        return False
    month = _MONTH.fullmatch(fold(cell))
    return bool(readings(cell) or (month and (month[4] is None or month[4] in _MONTHS)))


def show(seconds: float) -> str:
    """As in 2022-03-01, with the time of day if it has one."""
    return str(_EPOCH + timedelta(seconds=seconds)).removesuffix(" 00:00:00")
