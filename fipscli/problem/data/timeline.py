"""Dates and times of day as one rising line of seconds: row order, typical years, midnights and changes of clocks."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal

import numpy as np

from fipscli.arrays import Array, Indices
from fipscli.problem.data.stamps import DAY, HOUR, Zone
from fipscli.problem.data.summer_time import NIGHT, clock_offsets, counted_as_wall

_COMMON_YEAR, _LEAP_YEAR = 2001, 2004  # stand in where the year is ignored
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Timeline:
    """The `rows` of a sheet in order of time. `seconds` count from 1970, or in a table of one day from its midnight.

    If the zone is known, they are UTC and `zones` holds each row's offset. Otherwise they are on the first row's clock.
    """

    kind: Literal["dated", "yearless", "daily"]
    rows: Indices
    seconds: Array
    wall: Array  # as the rows are written
    zones: Array | None = None
    lengths: Array | None = None  # of intervals
    day_first: bool = True
    has_order: bool = False  # whether the rows show that, and are not year first
    alternative: float = 0.0  # the shift if the date is read in another order, where the rows cannot tell
    year_first: bool = False  # with two digits, as in 24/06/01


def timeline(
    dates: Array, clocks: Array, zones: Array | None, named: Zone | None, counted_from: float | None = None
) -> Timeline:
    """`dates` (rows, 3) holds years, months and days, with 0 for what is not given.

    `zones` are the rows' own offsets, and `named` is the heading's zone. `counted_from` is as in `Parts`.
    """
    rows = np.arange(len(clocks))
    steps = np.diff((dates @ [372, 31, 1]) * float(DAY) + clocks - (0 if zones is None else zones))
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        rows, dates, clocks, zones = rows[::-1], dates[::-1], clocks[::-1], None if zones is None else zones[::-1]
    if not dates.any():
        wall = _over_midnight(clocks)
        return Timeline("daily", rows, wall - (0 if zones is None else zones), wall, zones)
    is_yearless = not dates[:, 0].any() or _is_typical(dates)
    days = _days(_in_one_year(dates) if is_yearless else dates)
    if counted_from is not None and not is_yearless and zones is None:
        clocks = counted_as_wall(days * float(DAY), clocks, counted_from)
    # Midnight may be written as 00:00 of the day that it ends.
    ends_day = (clocks == 0) & np.append(False, (days[1:] == days[:-1]) & (clocks[:-1] > NIGHT))
    wall = (days + ends_day) * float(DAY) + clocks
    if zones is None and is_yearless and named and named.stated is not None:
        zones = np.full(wall.size, named.stated)
    if zones is not None:
        return Timeline("yearless" if is_yearless else "dated", rows, wall - zones, wall, zones)
    if is_yearless:
        return Timeline("yearless", rows, wall, wall)
    offsets = clock_offsets(wall, named)
    # The two passes through a repeated hour may be interleaved.
    may_sort = np.ptp(offsets) > 0 and (np.diff(wall) > -HOUR).all()
    order = np.argsort(wall - offsets, kind="stable") if may_sort else slice(None)
    return Timeline("dated", rows[order], (wall - offsets)[order], wall[order], offsets[order] if named else None)


def seconds_at(year: int, month: int, day: int) -> float:
    return float((date(year, month, day) - _EPOCH).days * DAY)


def date_at(seconds: float) -> date:
    return _EPOCH + timedelta(days=seconds // DAY)


def dates_at(days: Array) -> Array:
    """Years, months and days, shape (rows, 3), from days since 1970."""
    exact = days.astype("int64").astype("datetime64[D]")
    months = exact.astype("datetime64[M]")
    years, in_year = np.divmod(months.astype(int), 12)
    return np.column_stack([years + 1970, in_year + 1, (exact - months).astype(int) + 1])


def _days(dates: Array) -> Array:
    months = ((dates[:, 0] - 1970) * 12 + dates[:, 1] - 1).astype("datetime64[M]")
    return months.astype("datetime64[D]").astype(int) + dates[:, 2] - 1


def _has_day(dates: Array, month: int, day: int) -> bool:
    return bool(((dates[:, 1] == month) & (dates[:, 2] == day)).any())


def _is_typical(dates: Array) -> bool:
    """Whether months of different years follow each other, or a whole leap year has had its extra day taken out."""
    years, months = dates[:, 0], dates[:, 1]
    if ((np.diff(months) == 1) & (np.diff(years) != 0)).any():
        return True
    days = np.unique(_days(dates))
    return bool(years[0] == years[-1] and days.size == 365 == np.ptp(days) and not _has_day(dates, 2, 29))


def _in_one_year(dates: Array) -> Array:
    turns = np.append(0, np.cumsum(np.diff(dates[:, 1]) < -6))
    is_leap_day = (dates[:, 1] == 2) & (dates[:, 2] == 29)
    first = _LEAP_YEAR - turns[is_leap_day][0] if is_leap_day.any() else _COMMON_YEAR
    return np.column_stack([first + turns, dates[:, 1:]])


def _over_midnight(clocks: Array) -> Array:
    """A time that falls by half a day or more, or to 00:00, is on the next day."""
    steps = np.diff(clocks)
    return clocks + DAY * np.append(0, np.cumsum((steps <= -DAY / 2) | ((steps < 0) & (clocks[1:] == 0))))
