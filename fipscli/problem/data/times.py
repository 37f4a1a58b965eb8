"""The columns that hold a table's time, as a Timeline. What is open for one cell is decided once for its column."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.data.parts import Parts, read_parts
from fipscli.problem.data.sheet import Sheet
from fipscli.problem.data.stamps import (
    DAY,
    HOUR,
    Stamp,
    Zone,
    looks_like_timestamp,
    may_be_month_first,
    read_date,
    read_stamp,
    split_interval,
    with_year_first,
    zone_in,
)
from fipscli.problem.data.time_cells import with_plain_times
from fipscli.problem.data.timeline import Timeline, date_at, dates_at, timeline
from fipscli.problem.errors import InputError, quoted
from fipscli.problem.text import fold

_AFTER_A_DASH = re.compile(r"(.*\d:\d\d)-(\d\d?:\d\d(?::\d\d)?)")
_WESTMOST_HOURS = 12  # no zone is further behind UTC, so a later time after a dash is no offset
_SERIAL_DATES = (20_000, 80_000)  # days since the spreadsheets' epoch: 1954 to 2119
_SERIAL_OF_1970 = 25_569
_UNIX_TIMES = (3e8, 5e9)  # seconds since 1970: 1979 to 2128
_ROUND_SECONDS = (HOUR, 900, 60, 1)  # a date serial is rounded to the coarsest of these that fits its decimals
_STATED_ZONES = {"utcoffsetseconds": 1, "timezone": HOUR}  # headings above the table, and their units
_SHORTEST_MONTH = 27 * DAY  # a longer step is a month, as when days are read as months
_STRETCHED = 10  # days that are read as years make a table more than this many times as long


def read_times(sheet: Sheet, names: Sequence[str], time_unit: str | None) -> Timeline | None:
    """None if the column holds plain numbers. Without a `time_unit`, no number is taken for a date."""
    sheet = with_plain_times(sheet, names, time_unit)
    first = sheet.columns[names[0]][0]
    is_compact = time_unit is not None and _are_compact_dates(sheet.columns[names[0]])
    if len(names) == 1 and not (looks_like_timestamp(first) or is_compact):
        return _from_numbers(sheet, names[0], time_unit) if time_unit else None
    texts = [n for n in names if looks_like_timestamp(sheet.columns[n][0]) or (is_compact and n == names[0])]
    cells = [" ".join(row) for row in zip(*(sheet.columns[name] for name in texts), strict=True)]
    has_date = bool(texts) and not re.fullmatch(r"\d\d?:\d\d[\d:.\s–—-]*(?:[AaPp][Mm])?", cells[0])
    parts = read_parts(sheet, [name for name in names if name not in texts], has_date)
    heading = " ".join(sheet.headings.get(name, "") for name in names)
    if texts:
        return _from_stamps(sheet, cells, parts, heading)
    return timeline(parts.dates, parts.clocks, None, _named_zone(sheet, heading), parts.counted_from)


def _are_compact_dates(cells: list[str]) -> bool:
    if not re.fullmatch(r"(?:19|20)\d{6}(?:\d\d){0,3}", cells[0]):
        return False
    return all((stamp := read_stamp(cell)) and read_date(stamp.day, True) for cell in cells)


def _named_zone(sheet: Sheet, heading: str) -> Zone | None:
    """From the heading, or from a table of one row above the data."""
    if named := zone_in(heading):
        return named
    for headings, values in pairwise(sheet.above):
        for label, value in zip(headings, values, strict=False):
            if fold(label) in _STATED_ZONES and re.fullmatch(r"-?\d{1,5}(?:\.\d+)?", value):
                offset = float(value) * _STATED_ZONES[fold(label)]
                return Zone(offset, "never", offset)
    return None


def _from_numbers(sheet: Sheet, name: str, unit: str) -> Timeline | None:
    """Unix times in seconds or finer units, and the date serials of spreadsheets."""
    values, cells = sheet.numbers(name), sheet.columns[name]
    if not values[0] > _SERIAL_DATES[0]:
        return None
    for scale in (1, 1e3, 1e6, 1e9):
        if _UNIX_TIMES[0] < values.min() / scale and values.max() / scale < _UNIX_TIMES[1]:
            return timeline(dates_at(values / scale // DAY), values / scale % DAY, np.zeros(values.size), None)
    is_called_date = re.search("(?i)dat[eu]", sheet.headings.get(name, ""))
    is_likely = is_called_date or unit == "day" or (unit != "s" and (values % 1).any())
    if not (is_likely and _SERIAL_DATES[0] < values.min() and values.max() < _SERIAL_DATES[1]):
        message = f"{cells[0]} may be a date saved as a number, or a count of some other unit"
        raise InputError(message, sheet.place(0), "Save the column as dates, or remove time_unit to take it as it is.")
    seconds = (values - _SERIAL_OF_1970) * DAY
    doubt = DAY * 10.0 ** -max(len(re.sub(r"^\d*[.,]?", "", cell)) for cell in cells) + 1e-3
    for step in _ROUND_SECONDS:  # undoes the rounding to a few decimals
        rounded = np.round(seconds / step) * step
        if np.abs(rounded - seconds).max() <= doubt / 2 and np.diff(rounded).all():
            seconds = rounded
            break
    return timeline(dates_at(seconds // DAY), seconds % DAY, None, _named_zone(sheet, sheet.headings.get(name, "")))


def _from_stamps(sheet: Sheet, cells: list[str], parts: Parts, heading: str) -> Timeline:
    """Each possible order of day, month and year is tried on the whole column."""
    pairs, zone = _intervals(cells), _named_zone(sheet, heading)
    both = [read_stamp(text) for pair in pairs for text in pair]
    stamps, ends = both[::2], both[1::2]
    days = {stamp.day for stamp in both if stamp}
    is_open = any(map(may_be_month_first, {stamp.day for stamp in stamps if stamp}))
    failures: list[int] = []

    def reading(day_first: bool, year_first: bool = False) -> Timeline | None:
        known = {day: read_date(with_year_first(day) if year_first else day, day_first) for day in days}
        dates = [stamp and known[stamp.day] for stamp in stamps]
        kind = dates[0] and tuple(map(bool, dates[0]))
        for row, (date, end) in enumerate(zip(dates, ends, strict=True)):
            has_end = not pairs[row][1] or (end and known[end.day])
            if not (date and has_end and tuple(map(bool, date)) == kind):
                failures.append(row)
                return None
        starts = [stamp for stamp in stamps if stamp]
        clocks = np.array([stamp.clock for stamp in starts]) + parts.clocks
        line = timeline(np.array(dates) + parts.dates, clocks, _zones(starts), zone, parts.counted_from)
        lengths, has_order = _lengths(starts, ends, line), is_open and not year_first
        return replace(line, day_first=day_first, year_first=year_first, has_order=has_order, lengths=lengths)

    hint = re.search(r"(?i)\b(?:(yy)[-/.]mm?[-/.]dd?|(dd?)[-/.]mm?|mm?[-/]dd?)\b", heading)
    orders = (bool(hint[2]),) if is_open and hint else (True, False) if is_open else (True,)
    readings = [] if hint and hint[1] else [line for day_first in orders if (line := reading(day_first))]
    may_start_with_year = hint[1] if hint else all(with_year_first(day) != day for day in days if day) and any(days)
    by_year = reading(True, year_first=True) if may_start_with_year else None
    if by_year and _is_year_first(sheet, cells, by_year, readings):
        return by_year
    if not readings:
        row = max(failures)
        mend = "Write it as 2025-01-31 13:00, and every row in the same way."
        raise InputError(f"{quoted(cells[row])} is not a date or time", sheet.place(row), mend)
    if len(readings) == 2:
        return _likelier(sheet, cells, *readings)
    if by_year and np.array_equal(np.diff(by_year.seconds), np.diff(readings[0].seconds)):
        return replace(readings[0], alternative=by_year.seconds[0] - readings[0].seconds[0])
    return readings[0]


def _is_year_first(sheet: Sheet, cells: list[str], by_year: Timeline, others: list[Timeline]) -> bool:
    """For dates like 24/06/01: whether the other orders fail, fall, or stretch days into years."""
    rising = [line for line in others if (np.diff(line.seconds) > 0).all()]
    if others and not (np.diff(by_year.seconds) > 0).all():
        return False
    if any(np.ptp(line.seconds) < _STRETCHED * np.ptp(by_year.seconds) for line in rising):
        return False
    for line in rising:
        if all(f"{date_at(wall):%d %m}" in ("01 01", "31 12") for wall in line.wall):  # as a yearly series has them
            message = f"{quoted(cells[-1])} is ambiguous: the year may come first or last"
            raise InputError(message, sheet.place(-1), "Write four digits, or put YY/MM/DD or DD/MM/YY in the heading.")
    return True


def _intervals(cells: list[str]) -> list[tuple[str, str]]:
    """What follows a dash is an offset if it stays put, but for a change of clocks. Otherwise it is an end."""
    dashed = [_AFTER_A_DASH.fullmatch(cell) if "-" in cell[-9:] else None for cell in cells]
    tails = {found[2] for found in dashed if found}
    is_chained = all(a and b and b[1].endswith(a[2]) for a, b in pairwise(dashed))
    hours = [int(tail.split(":")[0]) for tail in tails]
    if len(tails) <= 2 and not is_chained and max(hours, default=0) <= min(_WESTMOST_HOURS, min(hours, default=0) + 1):
        return list(map(split_interval, cells))
    return [(found[1], found[2]) if found else split_interval(cell) for cell, found in zip(cells, dashed, strict=True)]


def _zones(stamps: list[Stamp]) -> Array | None:
    """A zone that is named only now and then holds until the next. Beside offsets in figures, none means UTC."""
    given = np.array([row for row, stamp in enumerate(stamps) if stamp.zone is not None], dtype=int)
    zones = np.array([stamp.zone or 0.0 for stamp in stamps])
    if given.size and all(stamps[row].is_named_zone for row in given):
        return zones[given[np.maximum(np.searchsorted(given, np.arange(zones.size), side="right") - 1, 0)]]
    return zones if given.size else None


def _lengths(starts: list[Stamp], ends: list[Stamp | None], line: Timeline) -> Array | None:
    """Of intervals of up to a day. An end of 00:59 stands for 01:00."""
    lengths = [(end.clock - start.clock) % DAY for start, end in zip(starts, ends, strict=True) if end]
    if len(lengths) < len(starts) or not all(lengths):
        return None
    found = np.array(lengths)[line.rows]
    return found + np.where(found % 60 == 59, 1, np.where(found % 300 == 240, 60, 0))


def _likelier(sheet: Sheet, cells: list[str], first: Timeline, second: Timeline) -> Timeline:
    """Of the two orders of day and month, the one that rises, or that runs on through the nights without a gap."""
    steps = [np.diff(line.seconds) for line in (first, second)]
    if np.array_equal(steps[0], steps[1]) and np.array_equal(first.rows, second.rows):
        return replace(first, alternative=second.seconds[0] - first.seconds[0])
    rises = [bool((each > 0).all()) for each in steps]
    runs_on = [each.max() < DAY and other.max() > _SHORTEST_MONTH for each, other in (steps, steps[::-1])]
    for evidence in (rises, runs_on):
        if sum(evidence) == 1:
            return first if evidence[0] else second
    if not any(rises):
        return first
    row = int(first.rows[1 + (steps[0] != steps[1]).argmax()])
    message = f"{quoted(cells[row])} is ambiguous: the day or the month may come first"
    mend = "Write the year first, as 2025-01-31, or put DD/MM or MM/DD in the heading."
    raise InputError(message, sheet.place(row), mend)
