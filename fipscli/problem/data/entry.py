"""Reads the entries of `tables`, inline or from files."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.data.clock import Clock
from fipscli.problem.data.files import Files
from fipscli.problem.data.holes import EVEN, LONG, find_holes
from fipscli.problem.data.maps import read_map
from fipscli.problem.data.numbers import find_sentinel, is_gap
from fipscli.problem.data.origins import Origin, find_origins, origin_in_words, read_start
from fipscli.problem.data.sheet import Sheet
from fipscli.problem.data.stamps import looks_like_timestamp
from fipscli.problem.data.time_cells import with_dates_filled_down
from fipscli.problem.data.timeline import Timeline
from fipscli.problem.data.times import read_times
from fipscli.problem.document import Node, read_fields
from fipscli.problem.errors import Faults, InputError, Notice, Place, quoted, suggest
from fipscli.problem.table import INTERPOLATIONS, Table

TABLE_KEYS = (
    *("file", "sheet", "x", "y", "z", "columns", "missing", "start"),
    *("period", "interpolation", "time_unit", "unit", "description"),
)
SECONDS_IN = {"s": 1, "min": 60, "h": 3600, "day": 86400}
_EPW_TIME = ("1", "2", "3", "4", "5")
_SLACK = 1e-6  # relative, in a table's span and in its repeated first value

Constant = Callable[[Node], float]


@dataclass(frozen=True)
class _Series:
    """The rows that have a value, by rising `x`. That is in seconds on the `line`, if the table has timestamps."""

    name: str
    node: Node
    fields: dict[str, Node]
    sheet: Sheet
    rows: Array
    x: Array
    y: Array
    line: Timeline | None
    lengths: Array | None  # of its intervals
    gaps: list[int]  # the lines of the other rows

    def place(self, index: int) -> Place:
        return self.sheet.place(self.rows[index])


def read_tables(
    entries: dict[str, Node], folder: Path, constant: Constant, faults: Faults
) -> tuple[dict[str, Table], list[Notice]]:
    """Those that can be read. The faults of the others are added to `faults`."""
    found, starts, tables = list[_Series](), dict[str, float](), dict[str, Table]()
    files = Files(folder)
    for name, node in entries.items():
        with faults.collecting():
            fields = _fields(name, node)
            if "z" in fields:
                tables[name] = read_map(name, node, fields, files, constant)
                continue
            series = _read_series(name, node, fields, files, constant)
            if start := series.fields.get("start"):
                text = start.as_text("start")
                starts[name] = read_start(text, series.line, start.place) if series.line else constant(start)
            found.append(series)
    lines = {series.name: series.line for series in found if series.line}
    origins, notices = find_origins(lines, starts, {series.name for series in found if "period" in series.fields})
    for series in found:
        with faults.collecting():
            origin = origins.get(series.name, Origin(starts.get(series.name, 0.0), series.name in starts))
            tables[series.name], own = _as_table(series, origin, constant)
            notices += own
    return tables, notices


def _choice(fields: dict[str, Node], key: str, choices: tuple[str, ...]) -> str | None:
    if key not in fields:
        return None
    word = fields[key].as_text(key).lower()
    if word not in choices:
        raise InputError(f"unknown {key} {quoted(word)}", fields[key].place, suggest(word, choices, "choices"))
    return word


def _fields(name: str, node: Node) -> dict[str, Node]:
    faults = Faults()
    fields = read_fields(node, TABLE_KEYS, f"the table {quoted(name)}", faults)
    faults.raise_any()
    return fields


def _read_series(name: str, node: Node, fields: dict[str, Node], files: Files, constant: Constant) -> _Series:
    path = files.path(fields["file"]) if "file" in fields else None
    if "y" not in fields or not ("x" in fields or (path and path.suffix.lower() == ".epw")):
        raise InputError(f"the table {quoted(name)} needs x and y", node.place, "Give two lists, or a file's columns.")
    unit, missing = _choice(fields, "time_unit", tuple(SECONDS_IN)), _texts(fields, "missing")
    sheet, names, y = _from_file(files, fields, missing) if path else _inline(fields, missing, constant)
    has_time = np.array([not any(map(is_gap, row)) for row in zip(*(sheet.columns[n] for n in names), strict=True)])
    is_kept = has_time & ~np.isnan(y)
    gaps = [line for line, kept in zip(sheet.lines, is_kept, strict=True) if not kept]
    if is_kept.sum() < 2:
        raise InputError(f"the table {quoted(name)} needs at least two rows" + " with values" * bool(gaps), node.place)
    is_kept[np.flatnonzero(has_time)[[0, -1]]] = True  # the earliest row is the origin, with a value or without
    sheet, y = sheet.only(is_kept), y[is_kept]
    first = sheet.columns[names[0]][0]
    is_dated = path or (looks_like_timestamp(first) and (":" in first or first.count("-") == 2))
    if line := (files.times if path else read_times)(sheet, names, unit) if is_dated else None:
        if unit is None:
            place = fields.get("x", node).place
            raise InputError("x holds timestamps, so the table needs a time_unit", place, "Add time_unit: h.")
        rows, x = line.rows, line.seconds
    else:
        x = sheet.numbers(names[0]) if path else np.array([constant(x) for x in fields["x"].items or []])[is_kept]
        rows = np.arange(x.size)[:: -1 if (np.diff(x) < 0).all() else 1]
        x = x[rows]
    if (falls := np.diff(x) <= 0).any():
        row = int(falls.argmax())
        mend = _mend_of_a_fall(sheet, names, line, row) if path else "Sort the rows and remove repeats."
        raise InputError(f"x repeats or falls in the table {quoted(name)}", sheet.place(rows[row + 1]), mend)
    has_value = ~np.isnan(y[rows])
    lengths = None if line is None or line.lengths is None else line.lengths[has_value]
    return _Series(name, node, fields, sheet, rows[has_value], x[has_value], y[rows][has_value], line, lengths, gaps)


def _mend_of_a_fall(sheet: Sheet, names: list[str], line: Timeline | None, row: int) -> str:
    """The time does not rise after the `row`th in order."""
    if line and line.wall[row] != line.wall[row + 1] and line.zones is not None and np.ptp(line.zones[row : row + 2]):
        return "The clocks change here. Remove the hour that they skip, or name a fixed zone, such as UTC+1."
    if line and len(names) > 1 and sheet.columns[names[-1]][line.rows[row]] in ("25", "25:00"):
        return "A day has a 25th hour only on the Sunday in autumn when the clocks go back."
    several = " If the time runs over several columns, list them all in x." * (len(names) == 1)
    return "Sort the rows and remove repeats." + several


def _texts(fields: dict[str, Node], key: str) -> list[str]:
    return [item.as_text(f"each item of {key}") for item in fields[key].items or [fields[key]]] if key in fields else []


def _from_file(files: Files, fields: dict[str, Node], missing: list[str]) -> tuple[Sheet, list[str], Array]:
    names, y = _texts(fields, "x") or list(_EPW_TIME), fields["y"].as_text("with a file, y names a column, and")
    sheet = files.series(fields["file"], next(iter(_texts(fields, "sheet")), None), names, y)
    return with_dates_filled_down(sheet, names), names, sheet.numbers(y, missing)


def _inline(fields: dict[str, Node], missing: list[str], constant: Constant) -> tuple[Sheet, list[str], Array]:
    xs, ys = fields["x"].items, fields["y"].items
    if xs is None or ys is None:
        raise InputError("without a file, x and y are lists of numbers", fields["y" if xs else "x"].place)
    if len(xs) != len(ys):
        mend = "Give one y for each x. Decimals are written with a point."
        raise InputError(f"x has {len(xs)} values and y has {len(ys)}", fields["y"].place, mend)
    # Brackets keep a constant's name, such as mm, from being taken for a gap.
    texts = [text if looks_like_timestamp(text := x.as_text("x")) else f"({text})" for x in xs]
    sheet = Sheet(xs[0].place.source, ",", {"x": texts}, [x.place.line for x in xs])
    return sheet, ["x"], np.array([np.nan if y.text in missing else constant(y) for y in ys])


def _as_table(series: _Series, origin: Origin, constant: Constant) -> tuple[Table, list[Notice]]:
    fields, line = series.fields, series.line
    interpolation = _choice(fields, "interpolation", INTERPOLATIONS) or "cubic"
    period = constant(fields["period"]) if "period" in fields else None
    if period is not None and not period > 0:
        raise InputError("a table's period must be positive", fields["period"].place)
    unit = SECONDS_IN[fields["time_unit"].text.strip().lower()] if line else 1
    series = replace(series, x=(series.x - origin.seconds) / unit)
    lengths = None if series.lengths is None else series.lengths / unit
    if period is not None:
        series, lengths = _one_period(series, period, origin.is_chosen, interpolation == "step"), None
    x, y = series.x, series.y
    if len(x) < 2:
        raise InputError(f"the table {quoted(series.name)} needs at least two rows in its period", series.node.place)
    steps = np.diff(x if period is None else np.append(x, x[0] + period))
    if interpolation == "fourier" and (period is None or np.ptp(steps) > EVEN * np.median(steps)):
        message = "fourier interpolation needs a period, and rows evenly spaced over it with no gap"
        raise InputError(message, fields["interpolation"].place, "Use cubic interpolation for uneven rows.")
    notices = [*_gaps(series, steps, lengths, period is not None), *_sentinels(series)]
    if lengths is not None and interpolation == "step":
        x, y = np.append(x, x[-1] + lengths[-1]), np.append(y, y[-1])  # the last interval has an end too
    y_unit, x_unit = (" ".join(fields[key].text.split()) if key in fields else "" for key in ("unit", "time_unit"))
    zero = origin_in_words(origin.seconds, line) if line else ""
    clock = Clock.of(line, origin.seconds, unit) if line else None
    return Table(x, y, interpolation, period, y_unit, x_unit, _where_from(series), zero, clock), notices


def _one_period(series: _Series, period: float, may_cut: bool, is_step: bool) -> _Series:
    """With a `start`, the period that follows it. Otherwise all rows but a last one that only repeats the first."""
    x, y = series.x, series.y
    excess, is_kept = (x[-1] - x[0]) / period - 1, np.arange(x.size) < x.size - 1
    if excess < -_SLACK:
        return series
    repeats = abs(y[-1] - y[0]) <= _SLACK * np.abs(y).max()
    if may_cut and not (repeats and excess <= _SLACK):
        held = np.searchsorted(x, 0, side="right") - 1
        x = np.where((np.arange(x.size) == held) & is_step, 0.0, x)  # the step that is under way
        is_kept = (x >= 0) & (x < period * (1 - _SLACK))
    elif excess > _SLACK:
        message = f"the table spans {x[-1] - x[0]:g}, more than its period of {period:g}"
        raise InputError(message, series.place(-1), "Give the table a 'start', and one period is taken from there.")
    elif not repeats:
        message = f"the last row is one period after the first, but holds {y[-1]:g} and not {y[0]:g}"
        raise InputError(message, series.place(-1), "Remove one of the two, or make them equal.")
    lines = [series.sheet.lines[row] for row in series.rows[is_kept]]
    gaps = [line for line in series.gaps if not may_cut or min(lines, default=0) < line < max(lines, default=0)]
    return replace(series, rows=series.rows[is_kept], x=x[is_kept], y=y[is_kept], gaps=gaps)


def _gaps(series: _Series, steps: Array, lengths: Array | None, wraps: bool) -> Iterator[Notice]:
    name, usual = quoted(series.name), float(np.median(steps))
    is_even = np.abs(steps - usual) < EVEN * usual
    # An empty row for the hour that the clocks skip leaves no hole.
    lines = np.array(series.sheet.lines)[series.rows]
    gaps = [line for line in series.gaps if not (series.line and is_even.all() and lines.min() < line < lines.max())]
    if lengths is None:
        holes = find_holes(steps, series.line is not None and series.line.kind != "daily", wraps)
        row = int((steps * holes).argmax())
    else:
        holes = steps > LONG * lengths[:-1]
        row = int(((steps - lengths[:-1]) * holes).argmax())
        usual = float(lengths[row])
    if gaps:
        more = f", nor in {len(gaps) - 1:,} more" * (len(gaps) > 1)
        message = f"{Place(series.sheet.source, gaps[0])}: the table {name} has no value in this row{more}."
        yield Notice("table_gap", message + " The gap is filled by interpolation.")
    elif holes.any():
        message = f"{series.place(row)}: the table {name} has a gap of {steps[row]:g} after x = {series.x[row]:g}, "
        yield Notice("table_gap", message + f"where its rows are {usual:g} apart. The gap is filled by interpolation.")


def _sentinels(series: _Series) -> Iterator[Notice]:
    if "file" in series.fields and _texts(series.fields, "missing") != ["none"]:
        value = find_sentinel(series.y)
        if value is not None:
            rows = np.flatnonzero(series.y == value)
            more = f" and in {rows.size - 1:,} more" * (rows.size > 1)
            message = f"{series.place(rows[0])}: the table {quoted(series.name)} holds {value:g} in this row{more}. "
            mend = f"If that means no data, add missing: {value:g}. If it is a real value, add missing: none."
            yield Notice("table_outlier", message + mend)


def _where_from(series: _Series) -> str:
    if "file" not in series.fields:
        return ""
    sheet, y = series.sheet, series.fields["y"].text.strip()
    lines = [sheet.lines[row] for row in series.rows[[0, -1]]]
    x = [name for name in sheet.columns if name != y] or [y]
    x_text, y_text = (
        ", ".join(quoted(sheet.headings[n]) if sheet.headings.get(n) else f"column {n}" for n in names)
        for names in (x, [y])
    )
    return f"{y_text} over {x_text} in {sheet.source.name}, {sheet.lines_are} {lines[0]} to {lines[1]}"
