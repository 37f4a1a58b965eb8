"""A time that is spread over columns of numbers: the year, month, day, hour, and the minute or quarter hour."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.data.sheet import Sheet
from fipscli.problem.data.stamps import DAY, HOUR, read_date, whole_year
from fipscli.problem.data.time_cells import clock_digits
from fipscli.problem.data.timeline import dates_at
from fipscli.problem.errors import InputError, quoted
from fipscli.problem.text import fold

_PARTS = {
    "year": "year yr yy yyyy y jahr",
    "month": "month mo mon mm m monat",
    "day": "day dy dd d tag",
    "hour": "hour hr hh h he hourending hourbeginning stunde",
    "minute": "minute min mn mm mi m",
    "second": "second sec ss s",
    "day of the year": "doy dayofyear jday",
}
_NEXT = {"year": "month", "month": "day", "day": "hour", "day of the year": "hour", "hour": "minute"}
_NEXT |= {"minute": "second"}
_LARGEST = {"hour": 25, "minute": 60, "second": 61}  # of the parts of a time of day
_INTERVALS_IN_AN_HOUR = (2, 4, 6, 12)


class Parts(NamedTuple):
    dates: Array  # years, months and days, shape (rows, 3), with 0 for what is not given
    clocks: Array  # seconds from midnight
    counted_from: float | None  # the clock of a day's first hour, if hours may be counted through a change of clocks


def read_parts(sheet: Sheet, names: Sequence[str], has_date: bool) -> Parts:
    """With `has_date` another column holds the date, so these are parts of the time of day."""
    columns = _assigned(sheet, names, has_date)
    values = {part: sheet.numbers(name) for part, name in columns.items()}
    dates = {part: own for part, own in values.items() if part not in _LARGEST}
    whole = None
    if columns.keys() & _LARGEST.keys() == {"hour"}:
        whole = _whole_time(values["hour"], _heading(sheet, columns["hour"]))
    for part, own in (dates if whole else values).items():
        is_right = (own >= 0) & (own <= _LARGEST.get(part, 9999)) & ((own % 1 == 0) | (part in _LARGEST))
        if not is_right.all():
            row = int(is_right.argmin())
            raise InputError(f"{quoted(sheet.columns[columns[part]][row])} is not a valid {part}", sheet.place(row))
    return Parts(_dates(sheet, dates), *(whole or _clocks(sheet, columns, values)))


def _heading(sheet: Sheet, name: str) -> str:
    """Without a unit, and without the path of a JSON key."""
    return fold(re.sub(r"#|[(\[].*|^.*\.(?=\w)", "", sheet.headings.get(name, "")))


def _assigned(sheet: Sheet, names: Sequence[str], has_date: bool) -> dict[str, str]:
    """The column of each part. It is the part that its heading names, or else the one after the column before."""
    columns, last = dict[str, str](), "day" if has_date else ""
    for name in names:
        heading = _heading(sheet, name)
        fitting = [part for part, words in _PARTS.items() if heading in words.split() and part not in columns]
        if fitting:
            last = fitting[-1 if "hour" in columns else 0]  # mm is the month before the hour, and the minute after it
        elif last == "year" and sheet.numbers(name).max() > 31:
            last = "day of the year"
        else:
            last = _NEXT.get(last, "") if last else "year" * bool(sheet.numbers(name).min() > 1000)
        if not last or last in columns or (has_date and last not in _LARGEST):
            mend = "List the columns of the year, month, day, hour and minute in that order."
            raise InputError(f"cannot tell which part of a time the column {quoted(name)} is", sheet.place(0), mend)
        columns[last] = name
    return columns


def _whole_time(values: Array, heading: str) -> tuple[Array, float | None] | None:
    """For a column that holds more than hours: 1610 for 16:10, or the numbers of a day's 48 or 96 intervals."""
    if values.max() >= 100 and (clocks := clock_digits(values)) is not None:
        return clocks, None
    first, count = _numbering(values)
    for per_hour in _INTERVALS_IN_AN_HOUR if heading not in _PARTS["hour"].split() else ():
        if count in (23 * per_hour, 24 * per_hour, 25 * per_hour):
            return (values - first) * HOUR / per_hour, 0.0
    return None


def _numbering(values: Array) -> tuple[float, int]:
    """The first number and how many there are, if they count up from 0 or 1. Otherwise the count is 0."""
    distinct = np.unique(values)
    counts_up = distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
    return distinct[0], distinct.size if counts_up else 0


def _clocks(sheet: Sheet, columns: dict[str, str], values: dict[str, Array]) -> tuple[Array, float | None]:
    hours, minutes, seconds = (values.get(part, np.zeros(len(sheet.lines))) for part in _LARGEST)
    if "hour" not in columns:
        return 60 * minutes + seconds, None
    first, count = _numbering(minutes)
    if count in _INTERVALS_IN_AN_HOUR and _heading(sheet, columns["minute"]) not in _PARTS["minute"].split():
        return (hours - _first_hour(sheet, columns["hour"], hours) + (minutes - first) / count) * HOUR, 0.0
    clocks = hours * HOUR + 60 * minutes + seconds
    if minutes.max() == 60:  # minutes from 1 to 60 count within the hour that ends at `hour`
        return clocks - HOUR, None
    return clocks, HOUR * float(hours.min() > 0 and clocks.max() >= DAY)


def _first_hour(sheet: Sheet, name: str, hours: Array) -> int:
    """The number of the hour that begins at midnight."""
    heading = _heading(sheet, name)
    if hours.min() == 0 or "beginning" in heading:
        return 0
    if hours.max() >= 23 and hours.min() == 1 or hours.max() >= 24 or "ending" in heading or heading == "he":
        return 1
    message = f"the column {quoted(name)} is ambiguous: its hours may be numbered from 0 or from 1"
    raise InputError(message, sheet.place(0), "Give a whole day, or head it 'Hour Beginning' or 'Hour Ending'.")


def _dates(sheet: Sheet, parts: dict[str, Array]) -> Array:
    ones = np.ones(len(sheet.lines))
    if not parts:
        return np.zeros((ones.size, 3), dtype=int)
    years = np.array([whole_year(int(year)) for year in parts["year"]]) if "year" in parts else 0 * ones
    days = parts.get("day of the year", parts.get("day", ones))
    if "month" not in parts:
        is_leap = days.max() > 365
        first = np.where(years > 0, years - 1970, 2 if is_leap else 0).astype(int).astype("datetime64[Y]")
        return dates_at(first.astype("datetime64[D]").astype(int) + days - 1) * ["year" in parts, 1, 1]
    dates = np.column_stack([years, parts["month"], days]).astype(int)
    for year, month, day in np.unique(dates, axis=0):
        if not read_date(f"{year or 2000:04d}-{month}-{day}", True):
            row = int((dates == (year, month, day)).all(axis=1).argmax())
            raise InputError(f"there is no day {day} in month {month}", sheet.place(row))
    return dates
