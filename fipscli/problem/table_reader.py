"""Reads an entry of `tables`, inline or from a CSV file."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.document import Node, read_fields
from fipscli.problem.errors import Faults, InputError, Notice, Place, quoted, suggest
from fipscli.problem.spreadsheet import Sheet, read_sheet
from fipscli.problem.table import INTERPOLATIONS, Table
from fipscli.problem.timestamps import SECONDS_IN, elapsed_seconds, looks_like_timestamp

TABLE_KEYS = ("file", "x", "y", "period", "interpolation", "time_unit", "unit", "description")
_SLACK, _SERIAL_DATES_FROM = 1e-6, 20_000


def read_table(name: str, node: Node, folder: Path, constant: Callable[[Node], float]) -> tuple[Table, list[Notice]]:
    faults = Faults()
    fields = read_fields(node, TABLE_KEYS, f"the table {quoted(name)}", faults)
    faults.raise_any()
    if "x" not in fields or "y" not in fields:
        raise InputError(f"the table {quoted(name)} needs x and y", node.place, "Give two lists, or a file's columns.")
    interpolation = _choice(fields, "interpolation", INTERPOLATIONS) or "cubic"
    period = constant(fields["period"]) if "period" in fields else None
    if period is not None and not period > 0:
        raise InputError("a table's period must be positive", fields["period"].place)
    sheet, x, y = _from_file(fields, folder) if "file" in fields else _inline(fields, constant)
    rows = np.arange(len(x))
    if (np.diff(x) < 0).all():
        x, y, rows = x[::-1], y[::-1], rows[::-1]

    def place(index: int) -> Place:
        return sheet.place(rows[index])

    if (falls := np.diff(x) <= 0).any():
        mend = "Sort the rows and remove repeats. A change of clocks needs the UTC offset in each timestamp."
        raise InputError(f"x repeats or falls in the table {quoted(name)}", place(int(falls.argmax()) + 1), mend)
    if period is not None:
        x, y = _one_period(x, y, period, place(-1))
    if len(x) < 2:
        raise InputError(f"the table {quoted(name)} needs at least two rows", node.place)
    steps = np.diff(x if period is None else np.append(x, x[0] + period))
    usual = float(np.median(steps))
    if interpolation == "fourier" and (period is None or np.ptp(steps) > 1e-3 * usual):
        message = "fourier interpolation needs a period, and rows evenly spaced over it with no gap"
        raise InputError(message, fields["interpolation"].place, "Use cubic interpolation for uneven rows.")
    notices = []
    if len(x) >= 8 and np.mean(np.abs(steps - usual) < 1e-3 * usual) >= 0.8 and steps.max() > 1.5 * usual:
        row = int(steps.argmax())
        message = f"{place(row)}: the table {quoted(name)} has a gap of {steps[row]:g} after x = {x[row]:g}, "
        notices.append(Notice("table_gap", message + f"where its rows are {usual:g} apart. It is interpolated across."))
    return Table(x, y, interpolation, period), notices


def _choice(fields: dict[str, Node], key: str, choices: tuple[str, ...]) -> str | None:
    if key not in fields:
        return None
    word = fields[key].as_text(key).lower()
    if word not in choices:
        raise InputError(f"unknown {key} {quoted(word)}", fields[key].place, suggest(word, choices, "choices"))
    return word


def _from_file(fields: dict[str, Node], folder: Path) -> tuple[Sheet, Array, Array]:
    x, y = (fields[key].as_text(f"with a file, {key} names a column, and") for key in "xy")
    path = folder / fields["file"].as_text("file").replace("\\", "/")
    sheet = read_sheet(path, list(dict.fromkeys((x, y))), all_needed=True, asked_at=fields["file"].place)
    abscissae = _times(sheet, x, fields) if looks_like_timestamp(sheet.columns[x][0]) else sheet.numbers(x)
    if "time_unit" in fields and abscissae[0] > _SERIAL_DATES_FROM:
        message = f"{sheet.columns[x][0]} looks like a date saved as a number, whose unit cannot be known"
        raise InputError(message, sheet.place(0), "Save the column as dates, or remove time_unit to take it as it is.")
    return sheet, abscissae, sheet.numbers(y)


def _inline(fields: dict[str, Node], constant: Callable[[Node], float]) -> tuple[Sheet, Array, Array]:
    xs, ys = fields["x"].items, fields["y"].items
    if xs is None or ys is None:
        raise InputError("without a file, x and y are lists of numbers", fields["y" if xs else "x"].place)
    if len(xs) != len(ys):
        mend = "Give one y for each x. Decimals are written with a point."
        raise InputError(f"x has {len(xs)} values and y has {len(ys)}", fields["y"].place, mend)
    sheet = Sheet(xs[0].place.source, ",", {"x": [x.as_text("x") for x in xs]}, [x.place.line for x in xs])
    is_dated = looks_like_timestamp(xs[0].text) and (":" in xs[0].text or xs[0].text.count("-") == 2)
    x = _times(sheet, "x", fields) if is_dated else np.array([constant(x) for x in xs])
    return sheet, x, np.array([constant(y) for y in ys])


def _times(sheet: Sheet, column: str, fields: dict[str, Node]) -> Array:
    unit = _choice(fields, "time_unit", tuple(SECONDS_IN))
    if unit is None:
        raise InputError("x holds timestamps, so the table needs a time_unit", fields["x"].place, "Add time_unit: h.")
    return elapsed_seconds(sheet, column) / SECONDS_IN[unit]


def _one_period(x: Array, y: Array, period: float, last: Place) -> tuple[Array, Array]:
    """Drops a last row that only repeats the first."""
    excess = (x[-1] - x[0]) / period - 1
    if excess > _SLACK:
        raise InputError(f"the table spans {x[-1] - x[0]:g}, more than its period of {period:g}", last)
    if excess < -_SLACK:
        return x, y
    if abs(y[-1] - y[0]) > _SLACK * np.abs(y).max():
        message = f"the last row is one period after the first, but holds {y[-1]:g} and not {y[0]:g}"
        raise InputError(message, last, "Remove one of the two, or make them equal.")
    return x[:-1], y[:-1]
