"""Picks the value of one entry out of what is written for its family: lists, and mappings by label."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from fipscli.problem.document import Node
from fipscli.problem.errors import InputError, quoted
from fipscli.problem.parser import canonical
from fipscli.problem.templates import Bindings, Key, spelt
from fipscli.problem.text import fold

Places = list[tuple[str, int]]  # indexes that are still to be picked by, each with the position in its range


class Picker(NamedTuple):
    """For the entry `name`, in a section of the `kind` that `Families.entries` takes."""

    ranges: Mapping[str, Sequence[Key]]
    name: str
    bound: Bindings
    kind: str

    def of(self, node: Node, places: Places, field: str = "") -> Node:
        """`field` is the key, such as `min`, that `node` stands under. Each text comes with the entry's indexes."""
        if node.is_text:
            text = node.text
            for index, key in self.bound.items() if "{" in text else ():
                text = text.replace(f"{{{index}}}", spelt(key))
            return Node(node.place, text, node.style, bindings=self.bound, arguments=node.arguments)
        index, place = places[0] if places else ("", 0)
        keys = self.ranges.get(index, ())
        if node.items is not None:
            if not places or _depth(node) <= self._own_depth(field):
                return replace(node, items=[self.of(item, [], field) for item in node.items])
            if len(node.items) != len(keys):
                message = f"has {len(node.items)} values, but the index {quoted(index)} has {len(keys)}"
                mend = "Give one for each, in a list within a list for a second index."
                raise InputError(f"this list for {self._family} {message}", node.place, mend)
            return self.of(node.items[place], places[1:], field)
        by_label = {canonical(key.text.strip()): value for key, value in node.entries or ()}
        if not self._goes_by(by_label, keys):
            return replace(node, entries=[(k, self.of(v, places, fold(k.text))) for k, v in node.entries or ()])
        if len(by_label) < len(node.entries or ()):
            raise InputError(f"this mapping for {self._family} has a label twice", node.place, "Keep one of them.")
        if odd := sorted(by_label.keys() ^ set(map(spelt, keys)), key=lambda label: (label not in by_label, label)):
            fault = f"{odd[0]} " + ("is not one of its values" if odd[0] in by_label else "is missing")
            message = f"this mapping for {self._family} goes by the index {quoted(index)}, but {fault}"
            raise InputError(message, node.place)
        return self.of(by_label[spelt(keys[place])], places[1:], field)

    @staticmethod
    def _goes_by(by_label: Mapping[str, Node], keys: Sequence[Key]) -> bool:
        """A range is a tuple of numbers, and too long to be searched for a word such as `min` at each entry."""
        is_numbered = any(label.removeprefix("-").isdecimal() for label in by_label)
        return bool(keys) and (is_numbered or isinstance(keys, list) and not by_label.keys().isdisjoint(keys))

    @property
    def _family(self) -> str:
        return quoted(self.name.partition("[")[0])

    def _own_depth(self, field: str) -> int:
        """How many lists deep one entry's own value is. Only lists round those go by the indexes."""
        if self.kind == "tables":
            return 1 + (field == "z")
        return int(self.kind == "guess" or field == "values")


def _depth(node: Node) -> int:
    return 0 if node.items is None else 1 + max(map(_depth, node.items[:1]), default=0)
