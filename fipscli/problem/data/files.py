"""What the tables of one problem share: the rows of each file, and the times in them."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from itertools import tee
from pathlib import Path

from fipscli.problem.data.json_columns import JsonColumns, read_json
from fipscli.problem.data.rows import Row, Rows, open_rows
from fipscli.problem.data.sheet import Sheet, read_series
from fipscli.problem.data.timeline import Timeline
from fipscli.problem.data.times import read_times
from fipscli.problem.document import Node

_LONGEST_KEPT = 16 << 20  # characters; as cells, a text takes ten times the memory, so a longer one is split anew


class Files:
    """It lasts for one reading of a problem, so a file that changes is never stale."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._rows: dict[tuple[Path, str | None], Rows] = {}
        self._json: dict[Path, JsonColumns | None] = {}
        self._times: dict[tuple[object, ...], Timeline | None] = {}

    def path(self, file: Node) -> Path:
        return self._folder / file.as_text("file").replace("\\", "/")

    def rows(self, file: Node, sheet: str | None) -> Rows:
        if (key := (self.path(file), sheet)) not in self._rows:
            source, readings = open_rows(*key, file.place)
            if len(source.text) <= _LONGEST_KEPT:
                readings = {delimiter: _replayed(read()) for delimiter, read in readings.items()}
            self._rows[key] = Rows(source, readings)
        return self._rows[key]

    def series(self, file: Node, sheet: str | None, x: Sequence[str], y: str) -> Sheet:
        rows, path = self.rows(file, sheet), self.path(file)
        if path not in self._json:
            self._json[path] = read_json(rows.source)
        return columns.sheet(x, y) if (columns := self._json[path]) else read_series(rows, x, y)

    def times(self, sheet: Sheet, names: Sequence[str], unit: str | None) -> Timeline | None:
        """Columns share their times if they have values in the same rows."""
        if (key := (sheet.source.name, tuple(names), unit, tuple(sheet.lines))) not in self._times:
            self._times[key] = read_times(sheet, names, unit)
        return self._times[key]


def _replayed(rows: Iterator[Row]) -> Callable[[], Iterator[Row]]:
    """Each call starts from the top, and only rows that no call has reached are read."""
    (start,) = tee(rows, 1)
    return lambda: copy(start)
