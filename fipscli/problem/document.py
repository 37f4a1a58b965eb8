"""YAML as a tree of located text: nothing is converted, so nothing is misread."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType

import yaml

from fipscli.problem.errors import Faults, InputError, Place, Source, quoted, suggest
from fipscli.problem.text import fold

SIZE_LIMIT = 1 << 20
DEPTH_LIMIT = 100
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_SYNONYMS = {"maximise": "maximize", "minimum": "min", "maximum": "max", "units": "unit"}
_MEANT = {"minimize": "cost", "minimise": "cost", "objective": "cost", "lower": "min", "upper": "max", "t": "period"}
_UNBOUND: Mapping[str, float | str] = MappingProxyType({})
_INSIDE = r"""[^][\n"'#]"""
# Subscripts, up to three deep, or the arguments in the key of a function.
_SUBSCRIPTS = re.compile(rf"(?<=\w)\[(?:{_INSIDE}|\[(?:{_INSIDE}|\[{_INSIDE}*\])*\])*\]|(?<=[\w\]])\([\w, ]*\)(?=:\s)")
_HIDE, _SHOW = str.maketrans("[],", "\ue000\ue001\ue002"), str.maketrans("\ue000\ue001\ue002", "[],")


@dataclass(eq=False, slots=True)
class Node:
    """A text, a list (`items`) or a mapping (`entries`)."""

    place: Place
    text: str = ""
    style: str = ""
    items: list[Node] | None = None
    entries: list[tuple[Node, Node]] | None = None
    size: int = field(default=1, repr=False)
    bindings: Mapping[str, float | str] = field(default_factory=lambda: _UNBOUND)  # the values of its key's indexes
    arguments: tuple[str, ...] = ()  # of the function whose formula it is

    @property
    def is_text(self) -> bool:
        return self.items is None and self.entries is None

    @property
    def is_empty(self) -> bool:
        if self.is_text:
            return not self.text.strip() or (not self.style and self.text in ("~", "null"))
        return not (self.items or self.entries)

    def as_text(self, what: str) -> str:
        if not self.is_text:
            mend = "Put it in quotes if it holds a colon or starts with a bracket."
            raise InputError(f"{what} must be one value, not a list or a mapping", self.place, mend)
        return self.text.strip()

    def place_of(self, offset: int) -> Place:
        """Where a character of the text stands in the file. Folding changes only white space."""
        remaining = len("".join(self.text[:offset].split())) + (self.style in ("'", '"'))
        first = self.place.line + (self.style in ("|", ">"))
        for number, line in enumerate(self.place.source.lines[first - 1 :], first):
            start = (self.place.column or 0) if number == self.place.line else 0
            for match in re.finditer(r"\S+", line[start:]):
                if remaining < len(match[0]) + (offset >= len(self.text.rstrip())):
                    return Place(self.place.source, number, start + match.start() + remaining)
                remaining -= len(match[0])
        return self.place


Entries = list[tuple[Node, Node]]


def parse_document(source: Source) -> Node:
    if source.is_limited and len(source.text) > SIZE_LIMIT:
        raise too_large(Place(source))
    try:
        return _Builder(source).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(source, error) from None
    except (yaml.YAMLError, UnicodeError):
        odd = re.search("[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", source.text)
        place = Place(source, source.text.count("\n", 0, odd.start()) + 1) if odd else Place(source)
        raise InputError("a control character stands in the text", place, "Retype the line.") from None


def too_large(place: Place) -> InputError:
    message = "the problem file is over the size limit of 1 MB, counting what aliases expand to"
    return InputError(message, place, "Put long data in a CSV table.")


def _too_deep(place: Place) -> InputError:
    return InputError(f"the file is over the nesting limit of {DEPTH_LIMIT} levels", place)


def read_fields(node: Node, known: Collection[str], what: str, faults: Faults) -> dict[str, Node]:
    """The non-empty entries of a mapping whose keys we define, whatever their case and spacing."""
    spellings = {fold(key): key for key in known} | {word: key for word, key in _SYNONYMS.items() if key in known}
    found: dict[str, Node] = {}
    for key, value in read_entries(node, what, faults):
        name = spellings.get(fold(key.text))
        if name is None:
            meant = _MEANT.get(fold(key.text), "")
            mend = suggest(meant if meant in known else key.text, known, "keys")
            if re.match(r"\w+[:=]|\w+ =", key.text):
                mend = "Write a colon and a space between a key and its value."
            faults.add(f"unknown key {quoted(key.text)} in {what}", key.place, mend)
        elif name in found:
            faults.add(f"the key {quoted(name)} is repeated", key.place, "Keep one of them.")
        else:
            found[name] = value
    return {name: value for name, value in found.items() if not value.is_empty}


def read_entries(node: Node | None, what: str, faults: Faults) -> list[tuple[Node, Node]]:
    """The entries of a mapping, which may also be written as a list of mappings."""
    if node is None or node.is_empty:
        return []
    if node.items is not None and all(item.entries for item in node.items):
        pairs = [entry for item in node.items for entry in item.entries or []]
    elif node.entries is not None:
        pairs = node.entries
    else:
        faults.add(f"{what} must be lines of 'name: value'", node.place, "Write a colon and a space after each name.")
        return []
    first: dict[str, tuple[Node, Node]] = {}
    for key, value in pairs:
        earlier, _ = first.setdefault(key.text.strip(), (key, value))
        if earlier is not key:
            message = f"the key {quoted(key.text)} is repeated; it is first given on line {earlier.place.line}"
            faults.add(message, key.place, "Keep one of them.")
    return list(first.values())


class _Builder:
    """Builds nodes from parser events, which lets the limits stop a file before it has been read."""

    def __init__(self, source: Source) -> None:
        self._source = source
        # Between braces YAML would take the subscripts of {min: low[i]} for a list, so it is not shown them.
        text = _SUBSCRIPTS.sub(lambda match: match[0].translate(_HIDE), source.text)
        self._hides = text != source.text
        self._events: Iterator[yaml.Event] = yaml.parse(text, Loader=_LOADER)
        self._anchors: dict[str, Node] = {}
        self._size = 0
        self._faults = Faults()

    def document(self) -> Node:
        roots = [self._node(event, 0) for event in self._events if isinstance(event, yaml.NodeEvent)]
        roots = [root for root in roots if not root.is_empty]
        self._faults.raise_any()
        if not roots:
            raise InputError("the file is empty", Place(self._source), "'fips examples oscillator' prints a problem.")
        if len(roots) > 1:
            raise InputError("a second YAML document starts here", roots[1].place, "Keep one problem in a file.")
        return roots[0]

    def _node(self, event: yaml.NodeEvent, depth: int) -> Node:
        assert event.start_mark is not None
        node = Node(Place(self._source, event.start_mark.line + 1, event.start_mark.column))
        if depth > DEPTH_LIMIT:
            raise _too_deep(node.place)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                mend = "A value that starts with * names an earlier &anchor."
                raise InputError(f"unknown alias {quoted(str(event.anchor))}", node.place, mend)
            self._grow(self._anchors[event.anchor].size, node.place)
            return self._anchors[event.anchor]
        if str(getattr(event, "tag", None)).split(":")[-1] not in ("None", "str", "float", "int", "map", "seq"):
            raise InputError("YAML tags are not read: a problem file is plain data", node.place, "Remove the tag.")
        before = self._size
        if isinstance(event, yaml.ScalarEvent):
            node.text, node.style = event.value.translate(_SHOW) if self._hides else event.value, event.style or ""
        else:
            self._fill(node, event, depth)
        self._grow(len(node.text) or 1, node.place)
        node.size = self._size - before
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _fill(self, node: Node, start: yaml.Event, depth: int) -> None:
        children = []
        while isinstance(event := next(self._events), yaml.NodeEvent):
            children.append(self._node(event, depth + 1))
        is_mapping = isinstance(start, yaml.MappingStartEvent)
        if getattr(start, "flow_style", False):
            self._check_commas(children, is_mapping)
        if not is_mapping:
            node.items = children
            return
        pairs = list(zip(children[::2], children[1::2], strict=True))
        own = {key.as_text("a key") for key, _ in pairs}
        node.entries = [(key, value) for key, value in pairs if key.text != "<<"]
        for merged in (part for key, value in pairs if key.text == "<<" for part in value.items or [value]):
            node.entries += [(key, value) for key, value in merged.entries or [] if key.text not in own]
            own.update(key.text for key, _ in merged.entries or [])

    def _check_commas(self, children: list[Node], is_mapping: bool) -> None:
        """Between brackets a comma ends an entry, even inside a call or a number."""
        joined = []
        for left, right in zip(children, children[1:], strict=False):
            if not left.style and left.text.count("(") > left.text.count(")"):
                mend = 'Put the expression in quotes, as in "max(0, t)".'
                self._faults.add(f"a comma splits the entry {quoted(left.text)}", left.place, mend)
                return
            touching = right.place.column == (left.place.column or 0) + len(left.text) + 1
            if touching and re.search(r"(?<![\w.])\d+$", left.text) and re.fullmatch(r"\d[\deE+-]*", right.text):
                joined.append((left, right))
        # [0,5,10] is a list of three; in [0,5, 1,5] only the spaces tell the commas apart.
        if joined and (is_mapping or self._spaced_commas(children)):
            left, right = joined[0]
            mend = f"Write {left.text}.{right.text}, or put a space after the comma if they are two values."
            self._faults.add(f"a comma splits {left.text},{right.text}: is it a decimal comma?", left.place, mend)

    @staticmethod
    def _spaced_commas(children: list[Node]) -> bool:
        return any(
            left.place.line == right.place.line
            and (right.place.column or 0) > (left.place.column or 0) + len(left.text) + 1
            for left, right in zip(children, children[1:], strict=False)
        )

    def _grow(self, size: int, place: Place) -> None:
        self._size += size
        if self._size > max(SIZE_LIMIT, 0 if self._source.is_limited else len(self._source.text)):
            raise too_large(place)


def _syntax_error(source: Source, error: yaml.MarkedYAMLError) -> InputError:
    mark = error.problem_mark or error.context_mark
    place = Place(source, mark.line + 1, mark.column) if mark else Place(source)
    if "nesting" in (error.problem or ""):  # libyaml looks ahead, and can get there first
        return _too_deep(place)
    lines = source.text.split("\n")
    for number in range(max(place.line - 1, 1), min(place.line, len(lines)) + 1):
        if tab := re.match(r" *\t", lines[number - 1]):
            place = Place(source, number, tab.end() - 1)
            return InputError("a tab stands in the indentation", place, "YAML is indented with spaces only.")
    mend = "Check the indentation, and that a space follows each colon. Quote a value that holds ': '."
    if "flow" in (error.context or "") and error.context_mark:
        mend = f"Close the bracket opened on line {error.context_mark.line + 1}, or put quotes round the value in it."
    elif "simple key" in (error.context or "") and error.context_mark:
        place = Place(source, error.context_mark.line + 1, error.context_mark.column)
        mend = "Write 'name: value', or indent the line if it continues the one above."
    return InputError(f"this is not valid YAML: {error.problem}", place, mend)
