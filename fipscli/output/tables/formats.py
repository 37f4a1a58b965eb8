"""CSV and JSON, with numbers in round-trip precision."""

import csv
import io
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fipscli.arrays import Array

_TEXTS = ("warnings", "message", "phase", "result_phase")  # even where every cell is empty


def columns_as_csv(columns: Mapping[str, Array]) -> str:
    texts = (map(_cell if values.dtype.kind == "U" else repr, values.tolist()) for values in columns.values())
    return csv_line(columns) + "".join(",".join(row) + "\n" for row in zip(*texts, strict=True))


def columns_from_csv(data: bytes) -> dict[str, Array]:
    """A column of numbers has NaN for an empty cell. Any other holds texts."""
    try:
        header, *rows = csv.reader(io.StringIO(data.decode("utf-8-sig"), newline=""))
    except csv.Error as error:
        raise ValueError(error) from None
    return {name: _column(name, cells) for name, *cells in zip(header, *rows, strict=True)}


def _column(name: str, cells: list[str]) -> Array:
    try:
        if any(cells) or name not in _TEXTS:
            return np.array([cell or "nan" for cell in cells], dtype=float)
    except ValueError:
        pass
    return np.array(cells)


def csv_line(cells: Iterable[Any]) -> str:
    return ",".join(map(_cell, cells)) + "\n"


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else repr(value)
    # A spreadsheet would run such a text as a formula.
    text = "'" + value if value.lstrip()[:1] in ("=", "+", "-", "@") else value
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',";\n\r\t') else text


def as_json(fields: Mapping[str, Any], indent: int | None = None) -> str:
    return json.dumps(fields, indent=indent, allow_nan=False) + "\n"
