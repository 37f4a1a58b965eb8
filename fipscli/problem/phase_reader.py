"""Reads an entry of `phases`."""

from dataclasses import replace

from fipscli.problem.document import Node
from fipscli.problem.errors import quoted
from fipscli.problem.expression import COMPARISONS, Expr, Formula, difference, named, number
from fipscli.problem.formula_reader import FormulaReader
from fipscli.problem.parser import canonical
from fipscli.problem.problem import Parameter, Phase

PHASE_KEYS = (
    *("duration", "dynamics", "equations", "definitions", "constraints"),
    *("guess", "until", "jump", "description"),
)


def read_phase(
    reader: FormulaReader, key: Node, fields: dict[str, Node], states: list[str], others: list[str]
) -> tuple[Phase, Parameter]:
    """The phase, and the parameter that is its duration. `others` are the controls and the algebraics."""
    name, within = key.text, f"in the phase {key.text}"
    definitions = {
        reader.scope.names.get(canonical(k.text.strip()), k.text): reader.formula(n, f"the definition of {k.text}")
        for k, n in reader.entries(fields.get("definitions"), "definitions")
    }
    jumps = reader.by_name(fields.get("jump"), "jump", states, "state")
    guesses = reader.by_name(fields.get("guess"), "guess", [*states, *others], "variable")
    until, conditions = _event(reader, fields["until"], name) if "until" in fields else (None, ())
    free = {state: f"free({state}, {name})" for state, node in jumps.items() if _is_free(reader, node)}

    def jump(state: str, node: Node) -> Formula:
        role = f"the jump of {state} after the phase {name}"
        return Formula(named(free[state]), "free", role, node.place) if state in free else reader.formula(node, role)

    phase = Phase(
        name,
        key.place,
        dynamics=reader.dynamics(fields.get("dynamics"), states),
        definitions=definitions,
        constraints=reader.constraints(fields.get("constraints")),
        guess={v: _guess(reader, node, f"the guess of {v} {within}") for v, node in guesses.items()},
        until=until,
        conditions=conditions,
        jump={state: jump(state, node) for state, node in jumps.items()},
        free=free,
    )
    role, duration = f"the duration of {name}", Parameter(phase.duration)
    if "duration" in fields and not _is_free(reader, fields["duration"]):
        duration = reader.parameter(phase.duration, fields["duration"], role)
    if duration.value is None and duration.lower is None:
        duration = replace(duration, lower=Formula(number(0), "0", role, key.place))
    return phase, duration


def _is_free(reader: FormulaReader, node: Node) -> bool:
    """A name of the user's wins over the word."""
    return node.text.strip().lower() == "free" and reader.scope.names.keys().isdisjoint(("free", node.text.strip()))


def _guess(reader: FormulaReader, node: Node, role: str) -> tuple[Formula, ...]:
    if node.items is not None and len(node.items) != 2:
        reader.faults.add(f"{role} must be one expression, or [first, last]", node.place)
    return tuple(reader.formula(item, role) for item in (node.items or [node])[:2])


def _event(reader: FormulaReader, node: Node, name: str) -> tuple[Formula | None, tuple[Formula, ...]]:
    """What is 0 at the end, and what must then be 0 or less."""
    whole = reader.formula(node, f"the end of the phase {name}")
    parts = _conjuncts(whole.expr)
    equalities = [part for part in parts if part.op == "=="]
    if len(equalities) != 1 or any(part.op not in COMPARISONS or part.op == "!=" for part in parts):
        if whole.expr != number(1):  # which stands in for a fault that is already known
            mend = "For example: y == 0. Add 'and v < 0' to say which crossing is meant."
            reader.faults.add(f"'until' of the phase {quoted(name)} needs exactly one equality", node.place, mend)
        return None, ()
    others = (difference(*part.args[:: -1 if ">" in part.op else 1]) for part in parts if part.op != "==")
    return replace(whole, expr=difference(*equalities[0].args)), tuple(replace(whole, expr=expr) for expr in others)


def _conjuncts(expr: Expr) -> list[Expr]:
    return [part for arg in expr.args for part in _conjuncts(arg)] if expr.op == "product" else [expr]
