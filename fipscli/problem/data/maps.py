"""Reads a table of two arguments: inline, with a row of z for each x, or from three columns of a file."""

from collections.abc import Callable

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.data.files import Files
from fipscli.problem.data.sheet import Sheet
from fipscli.problem.document import Node
from fipscli.problem.errors import InputError, Place, quoted
from fipscli.problem.table import Map

_KEYS = ("file", "sheet", "x", "y", "z", "interpolation", "unit", "description")
_MOST_TERMS = 200  # values of the argument that has fewer; each is a term in every call


def read_map(name: str, node: Node, fields: dict[str, Node], files: Files, constant: Callable[[Node], float]) -> Map:
    what = f"the table {quoted(name)}"
    for key in (key for key in fields if key not in _KEYS):
        mend = "Write mod() round the argument that repeats." if key == "period" else "Remove it."
        raise InputError(f"{what} has two arguments, and so cannot have {quoted(key)}", fields[key].place, mend)
    if "x" not in fields or "y" not in fields:
        raise InputError(f"{what} needs x, y and z", node.place, "Give three lists, or a file's columns.")
    interpolation = fields["interpolation"].as_text("interpolation").lower() if "interpolation" in fields else "cubic"
    if interpolation not in ("cubic", "linear"):
        raise InputError(f"{what} has two arguments, and so is cubic or linear", fields["interpolation"].place)
    x, y, z, source = _from_file(what, fields, files) if "file" in fields else _inline(what, fields, constant)
    if min(z.shape) < 2:
        raise InputError(f"{what} needs at least two values of x and two of y", node.place)
    if min(z.shape) > _MOST_TERMS:
        message = f"{what} has more than the limit of {_MOST_TERMS} values of both x and y"
        raise InputError(message, node.place, "Thin one of them out.")
    unit = " ".join(fields["unit"].text.split()) if "unit" in fields else ""
    return Map(x, y, interpolation, None, unit, source=source, z=z)


def _inline(what: str, fields: dict[str, Node], constant: Callable[[Node], float]) -> tuple[Array, Array, Array, str]:
    def items(node: Node) -> list[Node]:
        if node.items is None:
            raise InputError("without a file, x and y are lists of numbers, and z is a list of rows", node.place)
        return node.items

    x, y = (np.array([constant(item) for item in items(fields[key])]) for key in "xy")
    for key, values in (("x", x), ("y", y)):
        if np.unique(values).size < values.size:
            raise InputError(f"{key} repeats in {what}", fields[key].place)
    rows, mend = items(fields["z"]), "Give z a row for each x, and each row a value for each y."
    if len(rows) != x.size:
        raise InputError(f"z has {len(rows)} rows, but x has {x.size} values", fields["z"].place, mend)
    for row in (row for row in rows if len(items(row)) != y.size):
        raise InputError(f"this row of z has {len(items(row))} values, but y has {y.size}", row.place, mend)
    z = np.array([[constant(item) for item in items(row)] for row in rows])
    return np.sort(x), np.sort(y), z[np.ix_(x.argsort(), y.argsort())], ""


def _from_file(what: str, fields: dict[str, Node], files: Files) -> tuple[Array, Array, Array, str]:
    names = [fields[key].as_text(f"with a file, {key} names a column, and") for key in "xyz"]
    page = fields["sheet"].as_text("sheet") if "sheet" in fields else None
    sheet = files.series(fields["file"], page, names[:2], names[2])
    columns = np.array([sheet.numbers(name) for name in names])
    if (is_gap := np.isnan(columns).any(axis=0)).any():
        raise InputError(f"{what} has a gap in this row", sheet.place(int(is_gap.argmax())), "Fill it in.")
    (x, row), (y, column) = (np.unique(values, return_inverse=True) for values in columns[:2])
    order = _grid_order(what, sheet, x, y, row * y.size + column)
    z, first, second = (quoted(sheet.headings.get(name) or name) for name in (names[2], *names[:2]))
    source = (
        f"{z} over {first} and {second} in {sheet.source.name}, {sheet.lines_are} {sheet.lines[0]} to {sheet.lines[-1]}"
    )
    return x, y, columns[2, order].reshape(x.size, y.size), source


def _grid_order(what: str, sheet: Sheet, x: Array, y: Array, points: Array) -> Array:
    """The rows in the order of the grid, whose `points` are numbered by x and then by y. Each must be there once."""

    def spelt(point: int) -> str:
        return f"x = {x[point // y.size]:.12g}, y = {y[point % y.size]:.12g}"

    order = points.argsort(kind="stable")
    points = points[order]
    if (repeats := np.flatnonzero(np.diff(points) == 0)).size:
        first, second = order[repeats[0] :][:2]
        message = f"{what} has {spelt(points[repeats[0]])} both here and on line {sheet.lines[first]}"
        raise InputError(message, sheet.place(second), "Keep one of them.")
    if points.size < x.size * y.size:
        missing = np.count_nonzero(points == np.arange(points.size))
        mend = f"A table of two arguments needs a row for each pair of its {x.size} x and {y.size} y."
        raise InputError(f"{what} has no row for {spelt(int(missing))}", Place(sheet.source), mend)
    return order
