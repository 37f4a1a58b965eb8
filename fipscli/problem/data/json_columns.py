"""A JSON document as columns. The keys above a value name its column, and its places in lists give its row."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

from fipscli.problem.data.rows import check_rows
from fipscli.problem.data.sheet import Sheet
from fipscli.problem.data.stamps import looks_like_timestamp
from fipscli.problem.errors import InputError, Place, Source, quoted, suggest
from fipscli.problem.text import fold

_LONGEST = 32 << 20  # characters; as columns, they take some thirty times the memory
_DEEPEST = 50
_OFFSET = "utc_offset_seconds"

Keys = tuple[str, ...]
Index = tuple[int | str, ...]


@dataclass
class _Column:
    keys: Keys
    within: Keys  # the keys of the innermost list
    depth: int  # the number of lists round it
    cells: dict[Index, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return ".".join(self.keys)


def read_json(source: Source) -> "JsonColumns | None":
    """None if the text is not JSON, and its file is not named so. A file may also hold one record on each line."""
    is_named = source.name.lower().endswith((".json", ".jsonl"))
    if not re.match(r'\s*(?:\{\s*["}]|\[\s*[][{"])' if not is_named else r"\s*[{[]", source.text):
        return None
    if len(source.text) > _LONGEST:
        raise InputError(f"this JSON is over the size limit of {_LONGEST >> 20} MB", Place(source), "Save it as CSV.")
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    documents, end, text = [], 0, re.compile(r"\S")
    try:
        while start := text.search(source.text, end):
            document, end = decoder.raw_decode(source.text, start.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        if not is_named:
            return None
        place = Place(source, error.lineno, error.colno - 1)
        raise InputError(f"this is not valid JSON: {error.msg}", place, "Was the download cut short?") from None
    except RecursionError:
        raise _too_deep(source) from None
    return JsonColumns(source, documents[0] if len(documents) == 1 else documents)


def _too_deep(source: Source) -> InputError:
    return InputError(f"this JSON is over the nesting limit of {_DEEPEST} levels", Place(source))


class JsonColumns:
    def __init__(self, source: Source, document: Any) -> None:
        self._source = source
        self._columns: dict[tuple[Keys, int], _Column] = {}
        self._add(document, (), (), ())

    def sheet(self, x: Sequence[str], y: str) -> Sheet:
        """A row for each time. Where several keys fit a name in `x`, the one nearest to `y` is meant."""
        values = self._only(y, self._fitting(y))
        chosen = {name: self._beside(values, name) for name in x}
        times = max(chosen.values(), key=lambda column: column.depth)
        is_apart = times.within != values.within and times.cells.keys() != values.cells.keys()
        if is_apart or times.depth != values.depth:
            message = f"{quoted(times.name)} has {len(times.cells)} values, but {quoted(values.name)} has "
            raise InputError(f"{message}{len(values.cells)}", Place(self._source), "Take x and y from the same list.")
        chosen[y] = values
        rows = list(times.cells | values.cells)
        check_rows(len(rows), self._source.name, None)
        offset = self._columns.get(((_OFFSET,), 0))
        return Sheet(
            Source(f"{self._source.name}[{'.'.join(times.within)}]"),
            delimiter="",
            columns={name: [own.cells.get(row[: own.depth], "") for row in rows] for name, own in chosen.items()},
            lines=list(range(1, len(rows) + 1)),
            headings={name: own.name for name, own in chosen.items()},
            above=[[_OFFSET], [offset.cells[()]]] if offset else [],
            lines_are="records",
        )

    def _fitting(self, name: str) -> list[_Column]:
        """The columns with that whole name, or else those whose last keys it gives."""
        columns = [column for column in self._columns.values() if column.depth]
        found = [column for column in columns if f".{column.name}".endswith(f".{name}")]
        found = found or [column for column in columns if fold(f".{column.name}").endswith(fold(f".{name}"))]
        if not found:
            mend = suggest(name, dict.fromkeys(column.keys[-1] for column in columns if column.keys), "keys")
            raise InputError(f"no list holds the key {quoted(name)}", Place(self._source), mend)
        return [column for column in found if column.name == name] or found

    def _beside(self, values: _Column, name: str) -> _Column:
        def nearness(column: _Column) -> tuple[bool, int]:
            shared = takewhile(lambda pair: pair[0] == pair[1], zip(column.keys, values.keys, strict=False))
            return column.depth <= values.depth, len(list(shared))

        fitting = self._fitting(name)
        nearest = max(map(nearness, fitting))
        return self._only(name, [column for column in fitting if nearness(column) == nearest])

    def _only(self, name: str, columns: list[_Column]) -> _Column:
        if len(columns) > 1:
            message = f"the key {quoted(name)} is ambiguous: {', '.join(quoted(c.name) for c in columns[:4])}"
            raise InputError(message, Place(self._source), "Write the one that you mean in full.")
        return columns[0]

    def _add(self, value: Any, keys: Keys, within: Keys, index: Index) -> None:
        if len(keys) + len(index) > _DEEPEST:
            raise _too_deep(self._source)
        if isinstance(value, list):
            value = _by_name(value, is_in_a_record=bool(index))
        if isinstance(value, list):
            for row, item in enumerate(value):
                if isinstance(item, list):  # a row without keys, whose columns go by their numbers
                    for number, cell in enumerate(item, 1):
                        self._add(cell, (*keys, str(number)), keys, (*index, row))
                else:
                    self._add(item, keys, keys, (*index, row))
        elif isinstance(value, dict) and (label := _label_of_keys(value)):
            for key, item in value.items():
                self._add(key, (*keys, label), keys, (*index, key))
                self._add(item, keys, keys, (*index, key))
        elif isinstance(value, dict):
            for key, item in value.items():
                self._add(item, (*keys, key), within, index)
        else:
            if (keys, len(index)) not in self._columns:
                self._columns[keys, len(index)] = _Column(keys, within, len(index))
            text = "" if value is None else str(int(value)) if isinstance(value, bool) else value.strip()
            self._columns[keys, len(index)].cells[index] = text


def _label_of_keys(entries: dict[str, Any]) -> str:
    """What to call the keys, if they mark rows as in {"2024-06-13 00:00": 5.1}. Otherwise nothing."""
    if all(looks_like_timestamp(key) or (key.isdecimal() and len(key) >= 8) for key in entries):
        return "time"
    return "key" if all(key.isdecimal() for key in entries) else ""


def _by_name(items: list[Any], is_in_a_record: bool) -> Any:
    """A list of series like {"name": "Solar", "data": [...]} is keyed by their names. [5.1] in a record is 5.1."""
    if is_in_a_record and len(items) == 1 and isinstance(items[0], str):
        return items[0]
    if all(isinstance(item, dict) and any(isinstance(own, list) for own in item.values()) for item in items):
        names = {item["name"]: item for item in items if isinstance(item.get("name"), str)}
        if len(names) == len(items):
            return names
    return items
