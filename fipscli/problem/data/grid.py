"""A matrix from a file: rows of numbers, perhaps under headings and after a column of labels."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.data.numbers import decimal_mark, is_gap, is_number, read_numbers
from fipscli.problem.data.rows import Row, Rows
from fipscli.problem.errors import InputError, Place, quoted

_HEAD_ROWS = 200  # in which the delimiter shows
_MOST_CELLS = 1_500_000  # more than the largest family has, with its labels
_ONE_NUMBER = re.compile(r"[^,\s]*(?:,[^,\s]*)?")


def read_grid(file: Rows, keys: Sequence[Sequence[str]], asked_at: Place) -> Array:
    """A row for each of `keys[0]`, and a column for each of `keys[1]`. With one index, one row or one column.

    Labels that are the keys themselves are matched, in any order. Any others are passed over.
    """
    delimiter, shape = _delimiter(file, keys), tuple(map(len, keys))
    headings, rows = _body(file, delimiter, asked_at)
    top, heights = rows[0][1], (shape[0],) if keys[1:] else (shape[0], 1)
    if len(rows) - 1 in heights and (not top[0] or _are(top[-shape[-1] :], keys[-1])):
        headings, rows = top, rows[1:]
    labels = [row[0] for _, row in rows]
    # Numbers are labels only in a column too many, under headings.
    is_spare = bool(headings) and len(rows[0][1]) == (*shape, 1)[1] + 1
    if not any(map(_is_value, labels)) or (is_spare and (not headings[0] or _are(labels, keys[0]))):
        rows = [(line, row[1:]) for line, row in rows]
    else:
        labels = []
    grid = _numbers(file, delimiter, rows)
    if grid.shape != shape and not (len(shape) == 1 and grid.shape in ((1, *shape), (*shape, 1))):
        found, needed = f"{len(grid)} rows of {grid.shape[1]} numbers", " by ".join(map(str, shape))
        mend = "Give a row for each value of the first index. With numbers as labels, or decimal commas, add a heading."
        raise InputError(f"{file.source.name} has {found}, but the indexes need {needed}", asked_at, mend)
    place = Place(file.source)
    if len(grid) == shape[0]:
        grid = grid[_order(labels, keys[0], place)]
    if grid.shape[1] == shape[-1]:
        grid = grid[:, _order(headings[-shape[-1] :], keys[-1], place)]
    return grid.reshape(shape)


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(cell) and is_gap(cell)


def _are(labels: Sequence[str], keys: Sequence[str]) -> bool:
    return sorted(labels) == sorted(keys)


def _order(labels: Sequence[str], keys: Sequence[str], place: Place) -> list[int]:
    """Where each key is. Labels that are only partly keys are misspelt, so their order cannot be trusted."""
    places = {label.casefold(): position for position, label in enumerate(labels)}
    missing = [key for key in keys if key.casefold() not in places]
    if len(missing) == len(keys) or list(labels) == list(map(str, range(len(keys)))):  # as pandas counts
        return list(range(len(keys)))
    if missing:
        raise InputError(f"no row or column is labelled {quoted(missing[0])}", place, "Spell it as the index does.")
    exact = {label: position for position, label in enumerate(labels)}
    return [exact.get(key, places[key.casefold()]) for key in keys]


def _delimiter(file: Rows, keys: Sequence[Sequence[str]]) -> str:
    """The one that parts the rows into the most numbers. A comma may mark decimals, so it yields to most others."""
    counts = {}
    for delimiter, read in file.readings.items():
        head = [row for _, row in islice(read(), _HEAD_ROWS) if not row[0].startswith("#")]
        numbers = [[cell for cell in row if is_number(cell) and _ONE_NUMBER.fullmatch(cell)] for row in head]
        if delimiter not in (",", " ") and any(row[1:] and own for row, own in zip(head, numbers, strict=True)):
            return delimiter
        counts[delimiter] = sum(map(len, numbers))
        # One column has decimal commas if some of its rows, or its heading, have none.
        commas = ["," in row[0] for row in head]
        is_column = len(keys) == 1 and counts[delimiter] >= min(len(keys[0]), _HEAD_ROWS // 2)
        if delimiter == ";" and is_column and any(commas) and not all(commas[-counts[";"] - 1 :]):
            return delimiter
    return max(counts, key=lambda delimiter: (counts[delimiter], delimiter == ","))


def _body(file: Rows, delimiter: str, asked_at: Place) -> tuple[list[str], list[Row]]:
    """The last row of text above the numbers, and the rows from there to the last that has a number."""
    rows, count = list[Row](), 0
    for line, row in file.readings[delimiter]():
        if (count := count + len(row)) > _MOST_CELLS:
            raise InputError(f"{file.source.name} has more than the limit of {_MOST_CELLS:,} cells", asked_at)
        if not row[0].startswith("#"):
            rows.append((line, row[: max(position for position, cell in enumerate(row) if cell) + 1]))
    with_numbers = [position for position, (_, row) in enumerate(rows) if any(map(is_number, row))]
    if not with_numbers:
        raise InputError(f"{file.source.name} holds no numbers", asked_at)
    first, last = with_numbers[0], with_numbers[-1]
    margin = min(next(column for column, cell in enumerate(row) if cell) for _, row in rows[first : last + 1])
    rows = [(line, row[margin:]) for line, row in rows]
    return rows[first - 1][1] if first else [], rows[first : last + 1]


def _numbers(file: Rows, delimiter: str, rows: list[Row]) -> Array:
    width = len(rows[0][1])
    for line, row in (each for each in rows if len(each[1]) != width):
        message = f"this row has {len(row)} values, but that on line {rows[0][0]} has {width}"
        raise InputError(message, Place(file.source, line), "Fill every cell, with 0 where there is nothing.")

    def place(cell: int) -> Place:
        return Place(file.source, rows[cell // width][0])

    cells = [cell for _, row in rows for cell in row]
    mark = decimal_mark(cells, (), delimiter, place)
    values = read_numbers(cells, mark, "the grid", place, otherwise=lambda _: np.nan)
    if (is_gap := np.isnan(values)).any():
        raise InputError("this row has a gap", place(int(is_gap.argmax())), "Write 0 where there is nothing.")
    return values.reshape(len(rows), width)
