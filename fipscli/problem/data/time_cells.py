"""Rewrites the shorthand in columns of times, where only the whole column shows what a cell means."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.data.sheet import Sheet
from fipscli.problem.data.stamps import DAY, HOUR, looks_like_timestamp

_HOUR_RANGE = re.compile(r"(\d+[-/.]\d+[-/.]\d+\s+)?([01]?\d|2[0-4])h?\s*[-–—]\s*([01]?\d|2[0-5])h?")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::[\d.]+)?")
_REPEATED_HOUR = re.compile(r"(0?[1-4]) ?[abx*]", re.IGNORECASE)  # as markets mark it in autumn: 3A and 3B, or 02X
# A workbook keeps 24:00 as the number 1, which is also the first day of its calendar.
_WORKBOOK_MIDNIGHTS = {"1900-01-01": "24:00", "1904-01-02": "24:00", "1": "24:00", "1899-12-30": "00:00"}


def with_dates_filled_down(sheet: Sheet, names: Sequence[str]) -> Sheet:
    """A date that is written only where it changes holds for the rows below. So does a year, month or hour."""
    columns = dict(sheet.columns)
    for name in names if len(names) > 1 else ():
        cells = columns[name]
        is_date = looks_like_timestamp(cells[0]) and not _TIME_OF_DAY.match(cells[0])
        is_written_once = not any(above and above == cell for above, cell in pairwise(cells))
        if is_written_once and (is_date or name != names[-1]):
            written = accumulate((row if cell else 0 for row, cell in enumerate(cells)), max)
            columns[name] = [cells[row] for row in written]
    return replace(sheet, columns=columns)


def with_plain_times(sheet: Sheet, names: Sequence[str], time_unit: str | None) -> Sheet:
    columns = dict(sheet.columns)
    for name in names:
        cells = columns[name]
        if not sheet.delimiter and any(map(_TIME_OF_DAY.fullmatch, cells[:2])):
            cells = [_WORKBOOK_MIDNIGHTS.get(cell, cell) for cell in cells]
        cells = _from_hour_ranges(cells)
        if len(names) > 1:
            cells = _as_hour_numbers(cells)
        elif time_unit:
            cells = _from_digits(cells, sheet.headings.get(name, ""), time_unit)
        columns[name] = cells
    return replace(sheet, columns=columns)


def clock_digits(values: Array) -> Array | None:
    """The seconds from midnight, if all values can be times without colons: 1610, or 161000 with seconds."""
    digits = values if values.max() > 2400 else 100 * values
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    clocks = hours * HOUR + 60 * minutes + seconds
    is_time = (values >= 0) & (values % 1 == 0) & (minutes < 60) & (seconds < 60) & (clocks <= DAY)
    return clocks if is_time.all() else None


def _from_hour_ranges(cells: list[str]) -> list[str]:
    """`01-02` could be a date. It is a range if all ranges are an hour long, or each begins where the last ends."""
    if not all(map(_HOUR_RANGE.fullmatch, cells)):
        return cells
    ranges = [found for cell in cells if (found := _HOUR_RANGE.fullmatch(cell))]
    hours = [(int(found[2]) % 24, int(found[3]) % 24) for found in ranges]
    is_chained = all(above[1] == below[0] for above, below in pairwise(hours))
    if is_chained or all((end - start) % 24 == 1 for start, end in hours) or " " in cells[0]:
        return [f"{found[1] or ''}{found[2]}:00 - {found[3]}:00" for found in ranges]
    return cells


def _as_hour_numbers(cells: list[str]) -> list[str]:
    """No clock shows 25:00, so a column that does is counting hours."""
    if any(cell.endswith("25:00") for cell in cells) and all(re.match(r"\d\d?:00(?: - |$)", cell) for cell in cells):
        return [cell.partition(":")[0] for cell in cells]
    return [found[1] if (found := _REPEATED_HOUR.fullmatch(cell)) else cell for cell in cells]


def _from_digits(cells: list[str], heading: str, time_unit: str) -> list[str]:
    """On its own, 1610 is a plain number, unless something in its column shows it to be 16:10."""
    if not all(len(cell) <= 6 and cell.isdecimal() for cell in cells):
        return cells
    values = np.array(cells, dtype=float)
    if values.max() < 100 or (clocks := clock_digits(values)) is None:
        return cells
    is_padded = set(map(len, cells)) in ({4}, {6}) and any(cell[0] == "0" for cell in cells)
    steps = np.diff(clocks) % DAY
    is_even_only_as_times = steps.size > 2 and np.ptp(steps) == 0 < np.ptp(np.diff(values))
    is_one_day = time_unit == "h" and values.size in (24, 25) and (steps == HOUR).all()
    if is_even_only_as_times or is_one_day or (is_padded and time_unit == "h") or "hhmm" in heading.lower():
        return [f"{clock // HOUR}:{clock // 60 % 60:02}:{clock % 60:02}" for clock in clocks.astype(int).tolist()]
    return cells
