"""A column of dates and times as seconds from its first row."""

import re
import warnings
from datetime import datetime
from functools import lru_cache

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.errors import InputError, quoted
from fipscli.problem.spreadsheet import Sheet

SECONDS_IN = {"s": 1, "min": 60, "h": 3600, "day": 86400}
_CLOCK = re.compile(
    r"(?:^|[\sT,_]+)(\d{1,2})(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"\d{1,2}([./-])\d{1,2}[./-]\d{2,4}")


def looks_like_timestamp(cell: str) -> bool:
    return bool(re.search(r"\d:\d\d|\d[-/.]\d+[-/.]\d|\d[-/]\d|[A-Za-z]{3}.*\d{4}|\d{8}T\d|\d-[A-Za-z]{3}", cell))


def elapsed_seconds(sheet: Sheet, name: str) -> Array:
    """Where day and month can be read both ways with different results, the file is refused."""
    cells = sheet.columns[name]
    numeric = _NUMERIC_DATE.match(cells[0])
    orders = (False,) if not numeric else (True,) if numeric[1] == "." else (True, False)
    readings = [np.array([_seconds(cell, day_first) for cell in cells]) for day_first in orders]
    valid = [seconds - seconds[0] for seconds in readings if not np.isnan(seconds).any()]
    if not valid:
        row = max(int(np.isnan(seconds).argmax()) for seconds in readings)
        message = f"{quoted(cells[row])} is not a date or time" if cells[row] else f"a gap in the column {quoted(name)}"
        raise InputError(message, sheet.place(row), "Write it as 2025-01-31 13:00.")
    rising = [seconds for seconds in valid if (np.diff(seconds) > 0).all()] or valid
    if len(rising) == 2 and (differs := rising[0] != rising[1]).any():
        row = int(differs.argmax())
        message = f"{quoted(cells[row])} is ambiguous: the day or the month may come first"
        raise InputError(message, sheet.place(row), "Write dates with the year first, as 2025-01-31.")
    return rising[0]


def _seconds(cell: str, day_first: bool) -> float:
    """Seconds since the year 1, or NaN."""
    if compact := re.fullmatch(r"(\d{8})T(\d\d)(\d\d)(\d\d)?(.*)", cell):
        cell = f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4] or '00'}{compact[5]}"
    clock = _CLOCK.search(cell)
    if clock is None:
        return _midnight(cell, day_first)
    hour, minute, second = int(clock[1]), int(clock[2] or 0), float((clock[3] or "0").replace(",", "."))
    if hour > (12 if clock[4] else 24) or minute > 59 or second >= 61:
        return np.nan
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].lower() == "p")
    zone = int(f"{clock[5]}1") * (int(clock[6]) * 3600 + int(clock[7] or 0) * 60) if clock[5] else 0
    date = cell[: clock.start()]
    return (_midnight(date, day_first) if date else 0) + hour * 3600 + minute * 60 + second - zone


@lru_cache(maxsize=4096)
def _midnight(text: str, day_first: bool) -> float:
    from dateutil import parser

    try:
        with warnings.catch_warnings(action="error"):
            # Two defaults expose a year that the text does not give.
            date, other = (
                parser.parse(text, default=datetime(year, 1, 1), dayfirst=day_first) for year in (2000, 2004)
            )
    except (ValueError, ArithmeticError, Warning):
        return np.nan
    # The parser swaps day and month unasked when the order given is impossible.
    swapped = _NUMERIC_DATE.match(text) and int(re.split(r"\D", text)[0]) != (date.day if day_first else date.month)
    if date != other or swapped:
        return np.nan
    return date.toordinal() * 86400.0 + date.hour * 3600 + date.minute * 60 + date.second
