"""The parts of a problem file that several sections share: formulas, free scalars, dynamics and constraints."""

from typing import Any

from fipscli.clock import look_at_the_clock
from fipscli.problem.document import Entries, Node, read_entries, read_fields
from fipscli.problem.errors import Faults, InputError, quoted, suggest
from fipscli.problem.expression import Expr, Formula, difference, number
from fipscli.problem.families import Families
from fipscli.problem.parser import Scope, canonical, parse_comparisons, parse_expression
from fipscli.problem.problem import Constraint, Parameter
from fipscli.problem.templates import spelt

SCALAR_KEYS = ("min", "max", "guess", "unit", "description")
PARAMETER_KEYS = ("value", *SCALAR_KEYS)
_FIELDS = {"min": "lower", "max": "upper", "guess": "guess", "initial": "initial", "advance": "advance", "hold": "hold"}
_FIELDS |= {"min_on": "min_on", "min_off": "min_off"}


class FormulaReader:
    """A faulty formula is noted and stands in as 1, so that reading can go on to the next fault."""

    def __init__(self, scope: Scope, families: Families, faults: Faults) -> None:
        self.scope, self.families, self.faults = scope, families, faults
        self._faulty: set[Any] = set()  # places; the other entries of a family would only repeat the fault

    def expression(self, node: Node) -> Expr:
        look_at_the_clock()
        if not self.scope.has_templates:
            return parse_expression(node, self.scope)
        return self.families.templates.expanded(self.families.template(node, self.scope), node)

    def entries(self, node: Node | None, what: str) -> Entries:
        return self.families.entries(read_entries(node, quoted(what), self.faults), what)

    def formula(self, node: Node, role: str) -> Formula:
        expr = number(1)
        with self.faults.collecting():
            if not node.as_text(role):
                raise InputError(f"{role} is empty", node.place, "Give it a value.")
            if node.place[1:] not in self._faulty or not node.bindings:
                self._faulty.add(node.place[1:])
                expr = self.expression(node)
                self._faulty.remove(node.place[1:])
        return Formula(expr, node.text.strip(), role, node.place)

    def label(self, fields: dict[str, Node], key: str) -> str:
        with self.faults.collecting():
            return " ".join(fields[key].as_text(key).split()) if key in fields else ""
        return ""

    def attributes(self, name: str, fields: dict[str, Node]) -> dict[str, Any]:
        roles = {key: "the initial value" if key == "initial" else f"the {key}" for key in _FIELDS}
        return {_FIELDS[k]: self.formula(n, f"{roles[k]} of {name}") for k, n in fields.items() if k in _FIELDS}

    def parameter(self, name: str, node: Node, role: str) -> Parameter:
        if node.entries is None:
            return Parameter(name, value=self.formula(node, role))
        fields = read_fields(node, PARAMETER_KEYS, role, self.faults)
        free = self.attributes(name, fields)
        if ("value" in fields) == bool(free):
            mend = "A constant has a value. A free scalar has a guess, a min or a max."
            self.faults.add(f"{role} must be either a constant or a free scalar", node.place, mend)
        value = self.formula(fields["value"], role) if "value" in fields else None
        return Parameter(name, self.label(fields, "unit"), value, **free)

    def by_name(self, node: Node | None, what: str, names: list[str], kind: str) -> dict[str, Node]:
        """The entries of a mapping whose keys must be among `names`, each of which is a `kind`."""
        known, found = {canonical(name): name for name in names}, {}
        for key, value in self.entries(node, what):
            if name := known.get(canonical(key.text.strip())):
                found[name] = value
            else:
                has = what if what == "dynamics" else f"a {what}"
                mend = suggest(key.text, names, f"{kind}s")
                self.faults.add(f"{quoted(key.text)} has {has} but is not a {kind}", key.place, mend)
        return found

    def dynamics(self, node: Node | None, states: list[str]) -> dict[str, Formula]:
        given = self.by_name(node, "dynamics", states, "state")
        return {name: self.formula(value, f"the dynamics of {name}") for name, value in given.items()}

    def constraints(self, node: Node | None, kind: str = "constraint") -> tuple[Constraint, ...]:
        found: list[Constraint] = []
        for item in [] if node is None else node.items or [node]:
            with self.faults.collecting():
                if not (text := item.as_text(f"each item of the list '{kind}s'")):
                    continue
                comparisons = parse_comparisons(item, self.scope)
                for case in self.families.cases(item, comparisons):
                    found += filter(None, (self._constraint(each, case, text, kind) for each in comparisons))
        return tuple(found)

    def _constraint(self, comparison: Expr, node: Node, text: str, kind: str) -> Constraint | None:
        """None for a case of its indexes that holds by itself."""
        sides = comparison.args[::-1] if ">" in comparison.op else comparison.args
        lesser, greater = (self.families.templates.expanded(s, node) if self.scope.has_templates else s for s in sides)
        if node.bindings:
            holds = lesser.value == greater.value if comparison.op == "==" else lesser.value <= greater.value
            if lesser.op == greater.op == "number" and holds:
                return None
            text += " for " + ", ".join(f"{index} = {spelt(key)}" for index, key in node.bindings.items())
        formula = Formula(difference(lesser, greater), text, f"the {kind}", node.place)
        return Constraint(lesser, greater, comparison.op == "==", formula)
