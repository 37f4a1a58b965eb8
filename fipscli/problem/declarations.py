"""The names that a file declares, section by section, with each family written out."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from fipscli.problem.document import Entries, Node, read_entries, read_fields
from fipscli.problem.errors import Faults, InputError, quoted
from fipscli.problem.families import Families, pattern_of
from fipscli.problem.parser import RESERVED, Scope, canonical, parse_template
from fipscli.problem.phase_reader import PHASE_KEYS
from fipscli.problem.text import fold
from fipscli.problem.tokens import NAME, split_list

VARIABLES = ("states", "controls", "algebraics")
_CALLED = ("tables", "filters")
_NAME_MEND = "Use letters, digits and _, starting with a letter, and a space after the colon."
_MOST_PHASES = 50  # each nests the expressions one level deeper


class Declarations:
    """`sections` holds the entries whose names were accepted, and `phases` the fields of each phase."""

    def __init__(self, fields: dict[str, Node], folder: Path, overrides: Mapping[str, float], faults: Faults) -> None:
        self._faults, self._declared = faults, dict[str, Node]()
        written = {kind: self._entries(kind, fields.get(kind)) for kind in ("indexes", "parameters", *VARIABLES)}
        written |= {kind: self._entries(kind, fields.get(kind)) for kind in ("definitions", *_CALLED)}
        written["tables"] = [column for entry in written["tables"] for column in _columns(*entry)]
        self.phases = self._read_phases(fields.get("phases"))
        in_phases = [e for own in self.phases.values() for e in self._entries("definitions", own.get("definitions"))]
        functions = [_function(*entry) for entry in written["definitions"] if pattern_of(entry[0]).arguments]
        written["definitions"] = [entry for entry in written["definitions"] if not pattern_of(entry[0]).arguments]
        self.scope = scope = self._scope(written, functions, in_phases)

        changed = {pattern_of(key).family for key, _ in in_phases}
        fixed = [entry for entry in written["definitions"] if pattern_of(entry[0]).family not in changed]
        self.families = families = Families(scope, [*written["parameters"], *fixed], folder, overrides, faults)
        templates = families.templates
        families.read_indexes(self._declare(written.pop("indexes")))
        templates.functions = {canonical(key.text): body for key, body in self._declare(families.entries(functions))}
        self.sections = {
            kind: self._declare(families.entries(entries, "variables" if kind in VARIABLES else kind))
            for kind, entries in written.items()
        }
        defined = {canonical(key.text) for key, _ in self.sections["definitions"]}
        for own in self.phases.values():
            # A phase may replace a definition of the file's or of another phase, and nothing else.
            entries = families.entries(self._entries("definitions", own.get("definitions")))
            new = self._declare([entry for entry in entries if canonical(entry[0].text) not in defined])
            defined |= {canonical(key.text) for key, _ in new}
        tables = {key.text: node for kind in _CALLED for key, node in self.sections[kind]}
        scope.tables |= {name: name for name in tables if "[" in name}
        scope.maps = {name for name, node in tables.items() if _field(node, "z")}
        scope.filters = {key.text for key, _ in self.sections["filters"]}
        entries_made = [name for name in self._declared if "[" in name]
        scope.names |= {name: name for name in entries_made if name not in tables and name not in templates.functions}
        templates.is_declared = True
        for _, body in functions:
            with faults.collecting():
                templates.measure(parse_template(body, scope), body, 0)
        if functions:
            faults.raise_any()  # or each call would repeat the fault
        self.sections["parameters"] = families.without_data(self.sections["parameters"])

    def _scope(self, written: dict[str, Entries], functions: Entries, in_phases: Entries) -> Scope:
        """Without the entries of families, which are not known yet."""
        called = [pattern_of(key) for kind in _CALLED for key, _ in written[kind]]
        others = (entries for kind, entries in written.items() if kind not in ("indexes", *_CALLED))
        names = [pattern_of(key) for entries in (*others, in_phases) for key, _ in entries]
        own, tables = ([each.family for each in group if not each.has_subscripts] for group in (names, called))
        scope = Scope(own, tables, (key.text for key in self.phases))
        scope.maps = {key.text for key, node in written["tables"] if _field(node, "z")}
        scope.filters = {key.text for key, _ in written["filters"]}
        scope.indexes = {canonical(key.text) for key, _ in written["indexes"]}
        scope.families = {each.family: False for each in names if each.has_subscripts}
        called += [pattern_of(key) for key, _ in functions]
        scope.families |= {each.family: True for each in called if each.has_subscripts}
        for key, body in functions:
            scope.functions.setdefault(pattern_of(key).family, []).append(body)
        for key, _ in (entry for entry in in_phases if pattern_of(entry[0]).arguments):
            raise InputError("a function cannot belong to a phase", key.place, "Define it for the whole file.")
        return scope

    def _entries(self, section: str, node: Node | None) -> Entries:
        """Variables may also be written as `x`, `x, y`, or a list in which some names have attributes."""
        if node is None or section not in VARIABLES or node.entries is not None:
            entries = read_entries(node, quoted(section), self._faults)
        else:
            items = node.items or [Node(node.place, name) for name in split_list(node.text)]
            entries = [entry for item in items for entry in item.entries or [(item, Node(item.place))]]
        for key, _ in entries:
            key.text = key.text.strip()
            is_call = section != "definitions" and key.text.endswith(")")
            if "[" in key.text and (is_call or section == "indexes" or not pattern_of(key).has_subscripts):
                raise InputError(f"{quoted(key.text)} cannot be a name", key.place, _NAME_MEND)
        return entries

    def _read_phases(self, node: Node | None) -> dict[Node, dict[str, Node]]:
        phases: dict[Node, dict[str, Node]] = {}
        for key, own in read_entries(node, "'phases'", self._faults):
            key.text = key.text.strip()
            if not re.fullmatch(NAME, key.text):
                self._faults.add(f"{quoted(key.text)} cannot be the name of a phase", key.place, _NAME_MEND)
            if len(phases) == _MOST_PHASES:
                raise InputError(f"there are more than the limit of {_MOST_PHASES} phases", key.place)
            phases[key] = read_fields(own, PHASE_KEYS, f"the phase {quoted(key.text)}", self._faults)
        return phases

    def _declare(self, entries: Entries) -> Entries:
        accepted = []
        for key, value in entries:
            name, is_entry = canonical(key.text), "[" in key.text
            if not (is_entry or re.fullmatch(NAME, key.text)):
                self._faults.add(f"{quoted(key.text)} cannot be a name", key.place, _NAME_MEND)
            elif name in RESERVED:
                self._faults.add(f"{quoted(key.text)} is built in and cannot be declared", key.place, "Rename it.")
            elif earlier := self._declared.get(name):
                message = f"{quoted(key.text)} is already declared on line {earlier.place.line}"
                self._faults.add(message, key.place, "Rename one of them.")
            else:
                self._declared[name] = key
                accepted.append((key, value))
        return accepted


def _field(node: Node, name: str) -> Node | None:
    return next((value for key, value in node.entries or () if fold(key.text) == name and not value.is_empty), None)


def _function(key: Node, body: Node) -> tuple[Node, Node]:
    """Its key without the arguments, and its body with them."""
    arguments = pattern_of(key).arguments or ()
    if len(set(arguments)) < len(arguments) or not all(re.fullmatch(NAME, name) for name in arguments):
        raise InputError("the arguments of a function must be different names", key.place, "For example: f(x, k).")
    if not body.as_text(f"the function {key.text}"):
        raise InputError(f"the function {key.text} is empty", key.place, "Give it a formula.")
    return replace(key, text=key.text[: key.text.rindex("(")].strip()), replace(body, arguments=arguments)


def _columns(key: Node, table: Node) -> Iterator[tuple[Node, Node]]:
    """A table for each of its `columns`, with the subscripts of its key."""
    if (columns := _field(table, "columns")) is None:
        yield key, table
        return
    if _field(table, "y") or _field(table, "z"):
        mend = "Write columns: [price, load], or {price: Price (EUR)} where a heading is no name."
        raise InputError(f"the table {quoted(key.text)} has columns, and so cannot have y or z", columns.place, mend)
    shared = [entry for entry in table.entries or () if fold(entry[0].text) not in ("columns", "y")]
    subscripts = "".join(key.text.partition("[")[1:])
    for name, column in columns.entries or [(item, item) for item in columns.items or [columns]]:
        if not re.fullmatch(NAME, text := name.as_text("each of the columns")):
            mend = f"Give it one, as in columns: {{price: {text}}}."
            raise InputError(f"the heading {quoted(text)} cannot be a table's name", name.place, mend)
        yield Node(name.place, text + subscripts), replace(table, entries=[*shared, (Node(name.place, "y"), column)])
