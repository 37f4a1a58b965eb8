"""CSV as spreadsheets and loggers save it: finds the delimiter, the header and the decimal mark."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.errors import Faults, InputError, Place, Source, quoted, suggest
from fipscli.problem.text import decode, fold, read_bytes

ROW_LIMIT = 1_000_000
_BYTE_LIMIT = 256 << 20
_HEADER_WITHIN = 100
_DELIMITERS = (";", "\t", ",", "|", " ")
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+"
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0!?]+$)")  # not #N/A or #DIV/0!
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class Sheet:
    """The chosen columns of a CSV file as text, with the line of each row."""

    source: Source
    delimiter: str
    columns: dict[str, list[str]]
    lines: list[int]
    header_line: int = 0

    def place(self, row: int) -> Place:
        return Place(self.source, self.lines[row])

    def numbers(self, name: str, otherwise: Callable[[str], float] | None = None) -> Array:
        """A column as numbers. `otherwise` reads a cell that is not a plain number."""
        cells = [cell.replace("−", "-") for cell in self.columns[name]]
        mark = self._decimal_mark(name)
        grouped = re.compile(_GROUPED % ("[ '’.]" if mark == "," else "[ '’,]") + rf"(?:[{mark}]\d*)?")
        values, faults = np.empty(len(cells)), Faults()
        for row, cell in enumerate(cells):
            plain = re.sub(rf"[^-+\d{mark}]", "", cell) if grouped.fullmatch(cell) else cell
            plain = plain.replace(mark, ".") if mark == "." or "." not in plain else ""
            if _NUMBER.fullmatch(plain) and np.isfinite(value := float(plain)):
                values[row] = value
            elif not cell or cell.casefold() in ("nan", "na", "n/a", "#n/a", "null", "-"):
                faults.add(f"a gap in the column {quoted(name)}", self.place(row), "Fill it in, or remove the row.")
            else:
                try:
                    values[row] = (otherwise or _refuse)(cell)
                except InputError:
                    mend = f"This file's decimal mark is {mark!r}. Units belong in the header."
                    faults.add(f"{quoted(cell)} in the column {quoted(name)} is not a number", self.place(row), mend)
        faults.raise_any()
        return values

    def holds_words(self, name: str) -> bool:
        return not any(re.fullmatch(r"[-+−]?[\d.,][\d.,eE+-]*", cell) for cell in self.columns[name])

    def _decimal_mark(self, name: str) -> str:
        """The mark that this column, or failing that another, shows to be the decimal one."""
        for cells in (self.columns[name], *self.columns.values()):
            for cell in cells:
                last = re.fullmatch(r"[-+−]?[\d.,' ]*([.,])\d*(?:[eE][-+]?\d+)?", cell)
                if last and cell.count(last[1]) == 1 and not re.fullmatch(_GROUPED % re.escape(last[1]), cell):
                    return last[1]
        # Only cells like 1,234 are left. Semicolons exist because of decimal commas.
        doubtful = "." if self.delimiter == ";" else ","
        for row, cell in enumerate(self.columns[name]):
            if cell.count(doubtful) == 1 and re.fullmatch(_GROUPED % re.escape(doubtful), cell):
                message = f"{cell} is ambiguous: {doubtful!r} may mark decimals or thousands"
                raise InputError(message, self.place(row), "Save without thousands separators, or add a decimal.")
        return "," if self.delimiter == ";" else "."


def _refuse(cell: str) -> float:
    raise InputError(cell)


def read_sheet(path: Path, known: Sequence[str], *, all_needed: bool, asked_at: Place | None = None) -> Sheet:
    """Reads a CSV file by its header, the first row that names known columns.

    With `all_needed` every known name must be there, and other columns are ignored. Without, the other
    columns are kept under their own headings.
    """
    data = read_bytes(path, _BYTE_LIMIT, asked_at)
    if len(data) > _BYTE_LIMIT:
        raise InputError(f"{path} is over the size limit of {_BYTE_LIMIT >> 20} MB", asked_at)
    if max(data.count(b"\n"), data.count(b"\r")) > ROW_LIMIT:
        raise InputError(f"{path} reaches the limit of {ROW_LIMIT:,} rows", asked_at, "Thin the data out.")
    source = decode(data, str(path))
    delimiter, header_line, header = _find_header(source, known)
    positions = _positions(header, known, all_needed, Place(source, header_line))
    sheet = Sheet(source, delimiter, {name: [] for name in positions}, [], header_line)
    for line, row in _rows(source, delimiter):
        if line <= header_line or row == header or _COMMENT.match(row[0]):
            continue
        if len(row) > len(header):
            mend = "If a comma marks decimals, separate the columns with semicolons."
            raise InputError(f"this row has {len(row)} cells under {len(header)} headings", Place(source, line), mend)
        sheet.lines.append(line)
        for name, position in positions.items():
            sheet.columns[name].append(row[position] if position < len(row) else "")
    if not sheet.lines:
        raise InputError("there are no rows under the header", Place(source, header_line))
    return sheet


def _rows(source: Source, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold something, trimmed, with their line numbers."""
    reader = csv.reader(io.StringIO(source.text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"this is not valid CSV: {error}", Place(source, reader.line_num)) from None


def _matches(cell: str, known: Sequence[str]) -> list[str]:
    cell = cell.lstrip("# ")
    return [cell] if cell in known else [name for name in known if fold(name) == fold(cell)]


def _find_header(source: Source, known: Sequence[str]) -> tuple[str, int, list[str]]:
    head = Source(source.name, source.text[:100_000])
    best, choice = (-1, False, 0), (",", 1, [""])
    for delimiter in _DELIMITERS:
        rows = list(islice(_rows(head, delimiter), _HEADER_WITHIN))
        for (line, row), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
            named = sum(bool(_matches(cell, known)) for cell in row)
            merit = (named, len(row) == len(below), len(row) if delimiter != " " else 0)
            if merit > best:
                best, choice = merit, (delimiter, line, row)
    return choice


def _positions(header: list[str], known: Sequence[str], all_needed: bool, place: Place) -> dict[str, int]:
    positions: dict[str, int] = {}
    faults = Faults()
    for position, cell in enumerate(header):
        matches = _matches(cell, known)
        if cell not in matches:
            matches = [name for name in matches if name not in header or not all_needed]
        if len(matches) > 1 or (matches and matches[0] in positions):
            faults.add(f"the column {quoted(cell)} is repeated or ambiguous", place, "Spell each heading exactly.")
        elif matches:
            positions[matches[0]] = position
        elif cell and not all_needed:
            positions[cell] = position
    for name in known if all_needed else ():
        if name not in positions:
            faults.add(f"there is no column {quoted(name)}", place, suggest(name, filter(None, header), "columns"))
    faults.raise_any()
    return positions
