"""A text file or a workbook as rows of text."""

import csv
import io
import re
import warnings
import zipfile
from collections import deque
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from fipscli.problem.errors import InputError, Place, Source, quoted, suggest
from fipscli.problem.text import decode, fold, read_bytes

ROW_LIMIT = 1_000_000
_BYTE_LIMIT = 256 << 20
_DELIMITERS = (";", "\t", ",", "|", " ")
_LINES_IN_A_CELL = 100  # a quote that stays open for longer is a stray one
_NUMERIC = re.compile(r"[-+−.]?\d")

Row = tuple[int, list[str]]  # a line number, and its trimmed cells


class Rows(NamedTuple):
    """`readings` maps each possible delimiter to the rows that hold something. A workbook's delimiter is empty."""

    source: Source
    readings: dict[str, Callable[[], Iterator[Row]]]


def open_rows(path: Path, sheet: str | None = None, asked_at: Place | None = None) -> Rows:
    data = read_bytes(path, _BYTE_LIMIT, asked_at)
    _check_size(len(data), path, asked_at)
    if data.startswith(b"PK\x03\x04"):
        return _open_workbook(data, path, sheet, asked_at)
    if sheet is not None:
        raise InputError(f"{path} is not an .xlsx workbook, and has no sheets", asked_at, "Remove 'sheet'.")
    check_rows(max(data.count(b"\n"), data.count(b"\r")), path, asked_at)
    source = decode(data, str(path))
    return Rows(source, {delimiter: partial(_text_rows, source, delimiter) for delimiter in _DELIMITERS})


def _check_size(size: int, path: Path, place: Place | None, when: str = "") -> None:
    if size > _BYTE_LIMIT:
        raise InputError(f"{path} is over the size limit of {_BYTE_LIMIT >> 20} MB{when}", place)


def check_rows(count: int, path: Path | str, place: Place | None) -> None:
    if count > ROW_LIMIT:
        raise InputError(f"{path} reaches the limit of {ROW_LIMIT:,} rows", place, "Thin the data out.")


def _text_rows(source: Source, delimiter: str) -> Iterator[Row]:
    lines = enumerate((match[0] for match in re.finditer(r"(?m)^.*$", source.text)), 1)
    ahead: deque[tuple[int, str]] = deque()
    while entry := ahead.popleft() if ahead else next(lines, None):
        number, line = entry
        if line.count('"') % 2:
            ahead += islice(lines, _LINES_IN_A_CELL - len(ahead))
            line = _closed(line, ahead, delimiter)
        try:
            cells = _split(line, delimiter)
        except csv.Error as error:
            raise InputError(f"this is not valid CSV: {error}", Place(source, number)) from None
        if any(cells):
            yield number, cells


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _closed(line: str, ahead: deque[tuple[int, str]], delimiter: str) -> str:
    """`line` with the lines that its open quote takes in, or without that quote if they are rows in their own right."""
    before, _, after = line.rpartition('"')
    if before.strip() and not before.rstrip(" ").endswith(delimiter) and not before.endswith((delimiter, '"')):
        return line  # inside a cell, as for inches

    def numeric_cells(text: str) -> set[int]:
        return {index for index, cell in enumerate(text.split(delimiter)) if _NUMERIC.match(cell.strip(' "'))}

    own = numeric_cells(before + after) - {before.count(delimiter)}
    for count, (_, following) in enumerate(ahead, 1):
        if own and own <= numeric_cells(following):
            break
        if following.count('"') % 2:
            return "\n".join([line, *(ahead.popleft()[1] for _ in range(count))])
    return before + after


def _open_workbook(data: bytes, path: Path, name: str | None, asked_at: Place | None) -> Rows:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            _check_size(sum(member.file_size for member in archive.infolist()), path, asked_at, " once unpacked")
            # Loading a workbook may parse all of its rows, so they are counted first, in the bare text.
            contents = openpyxl.reader.excel.ExcelReader(io.BytesIO(data), read_only=True)
            contents.read_manifest()
            contents.read_workbook()
            parts = {s.name: part.target for s, part in contents.parser.find_sheets() if "chartsheet" not in part.Type}
            title = _chosen_sheet(list(parts), name, path, asked_at)
            check_rows(sum(map(archive.read(parts[title]).count, (b"<row ", b"<row>", b":row "))), path, asked_at)
            sheet = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)[title]
    except InputError:
        raise
    except Exception as error:  # the library passes on whatever its parsers raise
        raise _unreadable(path, asked_at, error) from None
    return Rows(Source(f"{path}[{sheet.title}]"), {"": partial(_workbook_rows, sheet, path, asked_at)})


def _chosen_sheet(titles: list[str], name: str | None, path: Path, asked_at: Place | None) -> str:
    fitting = [title for title in titles if name is None or fold(title) == fold(name)]
    fitting += [title for number, title in enumerate(titles, 1) if str(number) == name]
    if not fitting:
        raise InputError(f"{path} has no sheet {quoted(name or '')}", asked_at, suggest(name or "", titles, "sheets"))
    return fitting[0]


def _workbook_rows(sheet: Any, path: Path, asked_at: Place | None) -> Iterator[Row]:
    sheet.reset_dimensions()  # many programs state them wrongly
    cells = 0
    try:
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            check_rows(number, path, asked_at)
            _check_size(cells := cells + len(values), path, asked_at, " once unpacked")
            if any(row := list(map(_as_text, values))):
                yield number, row
    except InputError:
        raise
    except Exception as error:
        raise _unreadable(path, asked_at, error) from None


def _unreadable(path: Path, place: Place | None, error: Exception) -> InputError:
    message = f"{path} is not a readable .xlsx workbook: {quoted(str(error))}"
    return InputError(message, place, "Unpack it, or save it as CSV.")


def _as_text(value: Any) -> str:
    """A spreadsheet adds up times in floating point, so they are rounded to the second where that is the cause."""
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 2), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:05.2f}"
    if isinstance(value, datetime):
        value = datetime.min + timedelta(seconds=round((value - datetime.min).total_seconds(), 2))
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()
