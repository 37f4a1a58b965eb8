"""Expands a key with indexes, such as `c[s, i]`, into one entry for each of their values: a *family*."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fipscli.problem.data.files import Files
from fipscli.problem.data.grid import read_grid
from fipscli.problem.document import Entries, Node
from fipscli.problem.errors import Faults, InputError, quoted
from fipscli.problem.expression import Expr
from fipscli.problem.parser import Scope, canonical, parse_template
from fipscli.problem.picker import Picker, Places
from fipscli.problem.templates import Bindings, Key, Templates, entry_name, free_indexes, spelt
from fipscli.problem.text import fold
from fipscli.problem.tokens import NAME

MOST_ENTRIES, MOST_VARIABLES = 500_000, 10_000  # that indexes may make in a file: of any kind, and of these
_MOST_NAMED = 100  # a larger family of constants is data: it is not reported, and stands in the formulas as numbers
_KEY = re.compile(rf"({NAME})\s*(\[.*\])?\s*(?:\((.*)\))?", re.DOTALL)


class Pattern(NamedTuple):
    """A key, taken apart."""

    family: str
    has_subscripts: bool
    arguments: tuple[str, ...] | None  # of a function


def pattern_of(key: Node) -> Pattern:
    if not (parts := _KEY.fullmatch(key.text.strip())):
        return Pattern(key.text.strip(), False, None)
    arguments = None if parts[3] is None else tuple(canonical(name.strip()) for name in parts[3].split(","))
    return Pattern(canonical(parts[1]) if parts[2] or arguments else parts[1], bool(parts[2]), arguments)


class Families:
    """`constants` are the entries whose values a range or a subscript may need."""

    def __init__(
        self, scope: Scope, constants: Entries, folder: Path, overrides: Mapping[str, float], faults: Faults
    ) -> None:
        self._scope, self._files, self._overrides, self._faults = scope, Files(folder), overrides, faults
        self._constants, self._members = _by_family(constants), dict[str, dict[str, Node]]()
        self._expanded: dict[tuple[Node, ...], Entries] = {}
        self._count = self._variables = 0
        self._measured: set[int] = set()  # the ids of templates whose whole family has been counted
        self.templates = Templates(scope, self._formula_of, overrides)

    def read_indexes(self, entries: Entries) -> None:
        lists = {canonical(key.text): node for key, node in entries if node.items}
        for name, node in lists.items():
            keys = [_as_key(item) for item in node.items or ()]
            if len(set(keys)) < len(keys):
                raise InputError(f"the index {quoted(name)} has a value twice", node.place)
            self._scope.labels.update(key for key in keys if isinstance(key, str))
            self.templates.ranges[name] = keys
        for key, node in entries:
            if canonical(key.text) not in lists:
                self.templates.ranges[canonical(key.text)] = self._range(key.text, node)

    def _range(self, name: str, node: Node) -> tuple[Key, ...]:
        ends = [Node(node.place, text) for text in node.text.split("..")]
        if len(ends) != 2:
            mend = f"Write {name}: 1..n, or a list such as [winter, summer]."
            raise InputError(f"the index {quoted(name)} has no range", node.place, mend)
        first, last = (self.templates.subscript(self.template(end, self._scope), end, {}) for end in ends)
        if isinstance(first, str) or isinstance(last, str):
            raise InputError("a range runs between numbers", node.place, "Write labels as a list.")
        _check_count(last - first + 1 + sum(map(len, self.templates.ranges.values())), MOST_ENTRIES, node)
        return tuple(map(float, range(int(first), int(last) + 1)))

    def template(self, node: Node, scope: Scope) -> Expr:
        """That of a formula, counted towards the limits unless its family has been."""
        template = parse_template(node, scope)
        if not (node.bindings and id(template) in self._measured):
            self.templates.measure(template, node, 1)
        return template

    def _formula_of(self, name: str) -> Node | None:
        family = name.partition("[")[0]
        if family not in self._members:
            self._members[family] = {}  # in case that its keys need its values
            self._members[family] = {key.text: node for key, node in self.entries(self._constants.get(family, []))}
        node = self._members[family].get(name)
        if node and node.entries:
            node = next((value for key, value in node.entries if fold(key.text) == "value"), None)
        return node if node and node.is_text and not node.is_empty else None

    def entries(self, written: Entries, kind: str = "") -> Entries:
        """Each value carries its indexes. `kind` is `variables` or `tables`, whose own lists are kept, or `guess`."""
        found: Entries = []
        for own in _by_family(written).values():
            keys = tuple(key for key, _ in own)
            if not all(pattern_of(key).has_subscripts for key in keys):
                found += own
                continue
            if keys not in self._expanded:
                self._expanded[keys] = self._family(own, kind)
            found += self._expanded[keys]
        return found

    def _family(self, written: Entries, kind: str) -> Entries:
        chosen: dict[str, tuple[int, Node, Node]] = {}
        ties: dict[str, tuple[Node, Node]] = {}
        heads = [(self._head(key), key, value) for key, value in written]
        for head, key, value in sorted(heads, key=lambda each: -len(free_indexes(each[0]))):
            indexes = free_indexes(head)
            count = self._cases(indexes, key)
            self._variables += count * (kind == "variables")
            _check_count(self._variables, MOST_VARIABLES, key)
            self.templates.measure(head, key, count * any(arg.args for arg in head.args))
            if kind not in ("tables", "filters"):  # whose fields are columns, or know of s and w
                value = self._with_grid(value, indexes)
                self._measure(value, count)
            for bound, places in self._bindings(indexes):
                name = entry_name(head.name, [self.templates.subscript(arg, key, bound) for arg in head.args])
                if name in chosen and chosen[name][0] == len(indexes):
                    ties[name] = chosen[name][1], key
                else:
                    ties.pop(name, None)
                    chosen[name] = len(indexes), key, Picker(self.templates.ranges, name, bound, kind).of(value, places)
        for name, (first, second) in ties.items():
            message = f"{name} is given both here and on line {first.place.line}, and neither key is more specific"
            raise InputError(message, second.place, "Give it a key of its own, or use ranges that do not overlap.")
        return [(Node(key.place, name), value) for name, (_, key, value) in chosen.items()]

    def _head(self, key: Node) -> Expr:
        self._scope.families.setdefault(pattern_of(key).family, False)  # an undeclared one is refused by its entries
        return parse_template(Node(key.place, key.text[: key.text.rindex("]") + 1], key.style), self._scope, True)

    def _cases(self, indexes: Sequence[str], node: Node, most: int = MOST_ENTRIES) -> int:
        count = math.prod(len(self.templates.range(index, node)) for index in indexes)
        self._count += count
        _check_count(count, most, node)
        _check_count(self._count, MOST_ENTRIES, node)
        return count

    def _bindings(self, indexes: Sequence[str]) -> Iterator[tuple[Bindings, Places]]:
        """Each case, and the position of each index in its range."""
        ranges = [self.templates.ranges[index] for index in indexes]
        places = product(*([(index, place) for place in range(len(self.templates.ranges[index]))] for index in indexes))
        for keys, own in zip(product(*ranges), places, strict=True):
            yield dict(zip(indexes, keys, strict=True)), list(own)

    def _measure(self, node: Node, count: int) -> None:
        for part in (value for _, value in node.entries) if node.entries else (node,):
            if part.is_text and not part.is_empty:
                try:
                    template = parse_template(part, self._scope)
                except InputError:
                    continue  # a label, or a fault that is reported where it is read
                self.templates.measure(template, part, count)
                self._measured.add(id(template))

    def _with_grid(self, node: Node, indexes: Sequence[str]) -> Node:
        """`file: A.csv` as the lists that it stands for."""
        fields = {fold(key.text): value for key, value in node.entries or ()}
        if (file := fields.get("file")) is None:
            return node
        if len(indexes) not in (1, 2):
            raise InputError(f"a file gives values for one index or two, not for {len(indexes)}", file.place)
        sheet = fields["sheet"].as_text("sheet") if "sheet" in fields else None
        keys = [list(map(spelt, self.templates.ranges[index])) for index in indexes]
        grid = read_grid(self._files.rows(file, sheet), keys, file.place)

        def as_node(values: Any) -> Node:
            is_list = isinstance(values, list)
            return Node(file.place, items=list(map(as_node, values))) if is_list else Node(file.place, repr(values))

        others = [entry for entry in node.entries or () if fold(entry[0].text) not in ("file", "sheet")]
        return replace(node, entries=[(Node(file.place, "value"), as_node(grid.tolist())), *others])

    def cases(self, node: Node, templates: list[Expr]) -> Iterator[Node]:
        """A constraint or an equation, for each value of the indexes that no sum in it runs over."""
        whole = Expr("sum", tuple(templates))
        self.templates.measure(whole, node, self._cases(indexes := free_indexes(whole), node, 10 * MOST_VARIABLES))
        return (replace(node, bindings=bound) for bound, _ in self._bindings(indexes))

    def without_data(self, parameters: Entries) -> Entries:
        """Works out the large families of constants, and returns the other parameters."""
        templates = self.templates
        for own in (own for own in _by_family(parameters).values() if len(own) > _MOST_NAMED):
            values = templates.attempt(self._values, [key.text for key, _ in own])
            for (key, node), value in zip(own, values or (), strict=False):
                if not math.isfinite(value):
                    raise InputError(f"{key.text} is not a finite number", node.place)
                templates.data[key.text] = value
        return [entry for entry in parameters if entry[0].text not in templates.data]

    def _values(self, names: list[str]) -> list[float]:
        templates, groups = self.templates, defaultdict(list)
        for name in names:
            if (node := self._formula_of(name)) and name not in self._overrides:
                groups[node.place[1:], node.text].append((name, node))
        for group in (group for group in groups.values() if len(group) > _MOST_NAMED):
            first = group[0][1]
            numeric = [index for index, key in first.bindings.items() if not isinstance(key, str)]
            bound = {index: np.array([node.bindings[index] for _, node in group]) for index in numeric}
            values = templates.attempt(templates.at_once, parse_template(first, self._scope), bound)
            if values is not None:
                pairs = zip(group, np.broadcast_to(values, len(group)).tolist(), strict=True)
                templates.known |= {name: value for (name, _), value in pairs}
        return [templates.value_of(name) for name in names]


def _by_family(entries: Entries) -> dict[str, Entries]:
    """A plain key stands alone, under its own name."""
    found: dict[str, Entries] = defaultdict(list)
    for entry in entries:
        family, bracket, _ = entry[0].text.partition("[")
        found[canonical(family.strip()) if bracket else entry[0].text.strip()].append(entry)
    for own in (own for own in found.values() if len({"[" in key.text for key, _ in own}) > 1):
        plain = next(key for key, _ in own if "[" not in key.text)
        raise InputError(f"{quoted(plain.text)} is given both with and without subscripts", plain.place, "Rename one.")
    return found


def _as_key(item: Node) -> Key:
    text = item.as_text("each value of an index")
    if re.fullmatch(r"-?[0-9]{1,15}", text):
        return float(text)
    if not re.fullmatch(NAME, text):
        raise InputError(f"{quoted(text)} cannot be a label", item.place, "Use a whole number, or a name.")
    return canonical(text)


def _check_count(count: float, most: int, node: Node) -> None:
    if count > most:
        raise InputError(f"the indexes make more than the limit of {most:,} entries", node.place, "Use shorter ranges.")
