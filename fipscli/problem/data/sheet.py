"""The chosen columns of one table in a file, without the units above it or the notes and other tables below."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np

from fipscli.arrays import Array, Mask
from fipscli.problem.data.header import Header, find_header, is_data, positions_of
from fipscli.problem.data.numbers import decimal_mark, is_gap, is_number, read_numbers
from fipscli.problem.data.rows import Row, Rows, open_rows
from fipscli.problem.errors import InputError, Place, Source, quoted

_COMMENT = re.compile(r"#(?![A-Z][A-Z/0!?]+$)")  # not #N/A or #DIV/0!
_NUMBERED = re.compile(r"#\d+(?![-/.:\d])")
_TOTAL = re.compile(r"(?i)(?:grand |sub-?)?(?:totals?|totale|totaal|sum|summe|somme|gesamt)\W*(?:\(.*\))?")
_AVERAGE = re.compile(r"(?i)(?:average|avg|mean|min|max|minimum|maximum|mittel(?:wert)?|moyenne)\W*")
_ROUNDED_AVERAGE = 5e-3  # relative


@dataclass(frozen=True)
class Sheet:
    """Columns as text, by the names that they were asked for, with the line of each row."""

    source: Source
    delimiter: str
    columns: dict[str, list[str]]
    lines: list[int]
    header_line: int = 0
    headings: dict[str, str] = field(default_factory=dict)  # as the file has them
    above: list[list[str]] = field(default_factory=list)  # the rows before the first of data
    all_rows: Callable[[], Iterator[Row]] | None = None  # of a text file, with the columns that were not asked for
    lines_are: str = "lines"

    def place(self, row: int) -> Place:
        return Place(self.source, self.lines[row])

    def numbers(
        self, name: str, missing: Collection[str] = (), otherwise: Callable[[str], float] | None = None
    ) -> Array:
        """A column as numbers, with NaN for a gap. `otherwise` reads a cell that is not a plain number."""
        mark = decimal_mark(self.columns[name], self._beside(), self.delimiter, self.place)
        what = f"the column {quoted(self.headings.get(name) or name)}"
        return read_numbers(self.columns[name], mark, what, self.place, missing, otherwise)

    def _beside(self) -> Iterator[Sequence[str]]:
        """The cells that may show the decimal mark. A workbook's numbers have none of their own."""
        lines = set(self.lines)
        yield from (row for line, row in self.all_rows() if line in lines) if self.all_rows else self.columns.values()

    def holds_words(self, name: str) -> bool:
        return not any(map(is_number, self.columns[name]))

    def only(self, is_kept: Mask) -> "Sheet":
        rows = np.flatnonzero(is_kept).tolist()
        columns = {name: [cells[row] for row in rows] for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])


def read_series(file: Rows, x: Sequence[str], y: str) -> Sheet:
    """The columns `x` and `y`. A row is data if its time is, and the table ends where only text follows."""
    found, header, positions, rows = _open(file, list(dict.fromkeys((*x, y))), True)
    return _filled(found, header, positions, _body(found, rows, [positions[name] for name in x], positions[y]))


def read_cases(path: Path, known: Sequence[str]) -> Sheet:
    """All columns, of which the `known` ones hold values and the others labels. Rows that sum up are left out."""
    found, header, positions, rows = _open(open_rows(path), known, False)
    values = [position for name, position in positions.items() if name in known]

    def is_case(row: list[str]) -> bool:
        is_label = 0 not in values and all(position < len(row) and row[position] for position in values)
        is_comment = _COMMENT.match(row[0]) and not (is_label and any(is_number(row[p]) for p in values))
        return not (is_comment or row == header.cells or any(map(_TOTAL.fullmatch, row[: max(values, default=0) + 1])))

    found = _filled(found, header, positions, (each for each in rows if is_case(each[1])))
    if len(found.lines) > 2 and any(_AVERAGE.fullmatch(cells[-1]) for cells in found.columns.values()):
        numbers = [name for name in positions if name in known and all(map(is_number, found.columns[name]))]
        if all(np.isclose(c[-1], c[:-1].mean(), _ROUNDED_AVERAGE, 0) for c in map(found.numbers, numbers)):
            return found.only(np.arange(len(found.lines)) < len(found.lines) - 1)
    return found


def _open(file: Rows, known: Sequence[str], all_needed: bool) -> tuple[Sheet, Header, dict[str, int], Iterator[Row]]:
    """An empty sheet, and the rows under its header."""
    header = find_header(file, known, all_needed)
    positions = positions_of(header, known, all_needed, Place(file.source, header.line))
    headings = {name: header.cells[position] for name, position in positions.items() if header.cells}
    found = Sheet(file.source, header.delimiter, {name: [] for name in positions}, [], header.line, headings)
    read = file.readings[header.delimiter]
    found, rows = replace(found, all_rows=read if header.delimiter else None), read()
    for line, row in rows:
        if line > header.line:
            return found, header, positions, chain([(line, row)], rows)
        found.above.append(row)
    return found, header, positions, rows


def _filled(sheet: Sheet, header: Header, positions: dict[str, int], rows: Iterable[Row]) -> Sheet:
    width = max((index + 1 for index, cell in enumerate(header.cells) if cell), default=0)
    for line, row in rows:
        # Further cells may be notes, but a further number means that the columns are not what they seem.
        if width and sheet.delimiter and len(row) > width and any(map(is_data, row[width:])):
            mend = "If a comma marks decimals, separate the columns with semicolons." * (sheet.delimiter == ",")
            raise InputError(f"this row has {len(row)} cells under {width} headings", Place(sheet.source, line), mend)
        sheet.lines.append(line)
        for name, position in positions.items():
            sheet.columns[name].append(_cell(row, position))
    if not sheet.lines:
        raise InputError("there are no rows under the header", Place(sheet.source, header.line))
    return sheet


def _body(sheet: Sheet, rows: Iterable[Row], x: list[int], y: int) -> Iterator[Row]:
    """Text between rows of data is passed on, to be refused, unless it heads a second table or repeats the header."""
    above, last_line, last_width = set(map(tuple, sheet.above)), 0, 0
    texts: list[Row] = []
    for line, row in rows:
        time, value = _cell(row, x[0]), _cell(row, y)
        time = time or next((cell for position in x if is_data(cell := _cell(row, position))), "")
        if _COMMENT.match(row[0]) and not (x[0] and y and _NUMBERED.match(row[0]) and is_data(time)):
            continue
        if is_data(time) or (is_gap(time) and is_number(value) and not any(map(_TOTAL.fullmatch, row)) and not texts):
            if texts and last_line:
                is_apart = texts[0][0] > last_line + 1 or len(row) != last_width
                if is_apart and sum(bool(cell) and not is_data(cell) for cell in texts[-1][1]) > 1:
                    return
            yield from (text for text in texts if last_line or is_number(_cell(text[1], y)))
            yield line, row
            texts, last_line, last_width = [], line, len(row)
        elif not last_line and not is_number(value):
            above.add(tuple(row))  # units
            sheet.above.append(row)
        elif tuple(row) not in above and (time or value) and not any(map(_TOTAL.fullmatch, row)):
            texts.append((line, row))
    # A value directly under the table belongs to it, whatever has happened to its time.
    for line, row in texts[:1]:
        is_next = line == last_line + 1 and len(row) == last_width
        if (is_next or not last_line) and is_number(_cell(row, y)) and not any(map(_AVERAGE.fullmatch, row)):
            yield line, row


def _cell(row: list[str], position: int) -> str:
    return row[position] if position < len(row) else ""
