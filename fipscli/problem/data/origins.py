"""Which moment is t = 0 for each table: its `start`, or the earliest among the tables whose times overlap."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from fipscli.problem.data.stamps import DAY, may_be_month_first, read_date, read_stamp, with_year_first
from fipscli.problem.data.timeline import Timeline, date_at, seconds_at
from fipscli.problem.errors import InputError, Notice, Place, quoted


@dataclass(frozen=True)
class Origin:
    seconds: float  # on the table's own timeline
    is_chosen: bool  # by a `start`, its own or another table's


@dataclass(frozen=True)
class _Span:
    """A table on the line that all share: its seconds plus `shift`."""

    name: str
    line: Timeline
    shift: float

    @property
    def first(self) -> float:
        return float(self.line.seconds[0] + self.shift)

    @property
    def last(self) -> float:
        return float(self.line.seconds[-1] + self.shift)

    def meets(self, other: _Span) -> bool:
        return self.first < other.last and other.first < self.last


def read_start(text: str, line: Timeline, place: Place) -> float:
    """The seconds of a timestamp on a table's timeline. A time of day is on the day of its earliest row."""
    stamp = read_stamp(with_year_first(text) if line.year_first else text)
    date = stamp and (read_date(stamp.day, line.day_first) or read_date(stamp.day, not line.day_first))
    if not (stamp and date):
        raise InputError(f"{quoted(text)} is not a date or time", place, "Write it as 2025-01-31 13:00, or as 13:00.")
    is_open = may_be_month_first(stamp.day) and not line.has_order
    if is_open and read_date(stamp.day, not line.day_first) not in (None, date):
        message = f"{quoted(text)} is ambiguous: the day or the month may come first"
        raise InputError(message, place, "Put the year first.")
    first = date_at(line.wall[0])
    if not stamp.day or line.kind == "daily":
        wall = line.wall[0] // DAY * DAY + stamp.clock
    else:
        year = date[0] if date[0] and line.kind == "dated" else first.year + (date[1] < first.month)
        wall = seconds_at(year, date[1], 1) + (date[2] - 1) * DAY + stamp.clock
        wall -= line.alternative * (abs(wall - line.alternative - line.wall[0]) < abs(wall - line.wall[0]))
    if stamp.zone is not None and line.zones is not None:
        return wall - stamp.zone
    row = min(int(np.searchsorted(np.maximum.accumulate(line.wall), wall)), line.wall.size - 1)
    return float(wall + line.seconds[row] - line.wall[row])


def find_origins(
    lines: Mapping[str, Timeline], starts: Mapping[str, float], wrapping: set[str]
) -> tuple[dict[str, Origin], list[Notice]]:
    """A table without dates recurs daily, and so takes the time of day of the others' origin."""
    spans = _on_one_line({name: line for name, line in lines.items() if line.kind != "daily"})
    daily = _on_one_line({name: line for name, line in lines.items() if line.kind == "daily"})
    origins, notices = dict[str, Origin](), []
    for group in (*_overlapping(spans, set()), *_overlapping(daily, wrapping)):
        chosen = [starts[span.name] + span.shift for span in group if span.name in starts]
        shared = Origin(min(chosen or [span.first for span in group]), bool(chosen))
        if spans and group[0].line.kind == "daily" and not chosen:
            dated = _wall_at(origins[spans[0].name].seconds, spans[0].line) % DAY
            if any(span.name in wrapping or span.first <= dated < span.last for span in group):
                shared = Origin(dated - _wall_at(0.0, group[0].line) + group[0].shift, False)
        for span in group:
            own = starts.get(span.name)
            origins[span.name] = replace(shared, seconds=shared.seconds - span.shift if own is None else own)
        zoned, local = ([s.name for s in group if (s.line.zones is None) == kind] for kind in (False, True))
        if zoned and (guessed := [name for name in local if name not in starts]):
            message = f"The table {quoted(guessed[0])} names no time zone, so it is taken to be in that of "
            notices.append(Notice("table_zone", f"{message}{quoted(zoned[0])}. To be sure, give each its 'start'."))
    return origins, notices


def origin_in_words(seconds: float, line: Timeline) -> str:
    wall = _wall_at(seconds, line)
    form = {"dated": "%Y-%m-%d ", "yearless": "%d %b ", "daily": ""}[line.kind] + ("%H:%M:%S" if wall % 60 else "%H:%M")
    offset = round(wall - seconds) // 60
    words = (datetime(1970, 1, 1) + timedelta(seconds=wall)).strftime(form)
    if line.zones is not None:
        hours, minutes = divmod(abs(offset), 60)
        words += f" UTC{'-' if offset < 0 else '+'}{hours:02d}:{minutes:02d}" if offset else " UTC"
    return words + " of any year" * (line.kind == "yearless")


def _wall_at(seconds: float, line: Timeline) -> float:
    row = min(int(np.searchsorted(line.seconds, seconds)), line.seconds.size - 1)
    return float(seconds + line.wall[row] - line.seconds[row])


def _on_one_line(lines: Mapping[str, Timeline]) -> list[_Span]:
    """A table without a zone is put into that of the first with one, and one without a year into the first year."""
    zoned = next((line for line in lines.values() if line.zones is not None), None)
    dated = next((line for line in lines.values() if line.kind == "dated"), None)
    spans = []
    for name, line in lines.items():
        shift = 0.0
        if dated and line.kind == "yearless":
            first = date_at(line.wall[0])
            shift = seconds_at(date_at(dated.wall[0]).year, first.month, 1) - seconds_at(first.year, first.month, 1)
        if zoned and line.zones is None:
            shift -= _wall_at(line.seconds[0] + shift, zoned) - line.seconds[0] - shift
        spans.append(_Span(name, line, shift))
    for index, span in enumerate(spans):
        swapped, others = replace(span, shift=span.shift + span.line.alternative), spans[:index] + spans[index + 1 :]
        if not any(map(span.meets, others)) and any(map(swapped.meets, others)):
            spans[index] = swapped
    return spans


def _overlapping(spans: list[_Span], everywhere: set[str]) -> list[list[_Span]]:
    if any(span.name in everywhere for span in spans):
        return [spans]
    groups: list[list[_Span]] = []
    for span in sorted(spans, key=lambda span: span.first):
        if groups and any(map(span.meets, groups[-1])):
            groups[-1].append(span)
        else:
            groups.append([span])
    return groups
