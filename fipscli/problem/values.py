"""Reads and checks what a control may do that is on or off: `values`, `max_switches`, `min_on`, `min_off`, `starts`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from fipscli.problem.document import Node
from fipscli.problem.errors import Faults, InputError, Place, quoted
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import Formula
from fipscli.problem.formula_reader import FormulaReader
from fipscli.problem.problem import Problem, Variable
from fipscli.problem.settings import read_setting

_MOST_VALUES = 64  # in a file; each is a binary unknown in every slot
_MOST_BINARIES = 40_000  # of the held controls together; two on/off units for each hour of a year take minutes already
_ADD_VALUES = "Add values: [0, 1], or values: [0, 4..11] for a control that is off or within a range."


def read_values(read: FormulaReader, control: Variable, fields: dict[str, Node]) -> Variable:
    if values := fields.get("values"):
        if len(values.items or ()) < 2:
            mend = "For example: [0, 1], or [0, 4..11] with a range."
            read.faults.add(f"the values of {control.name} must be a list of two or more", values.place, mend)
        ends = [_ends(read, item, f"a value of {control.name}") for item in values.items or ()]
        control = replace(control, values=tuple(low for low, _ in ends), range_ends=tuple(high for _, high in ends))
    for key in (key for key in ("max_switches", "min_on", "min_off") if key in fields and not values):
        read.faults.add(f"{key} needs values", fields[key].place, _ADD_VALUES)
    if most := fields.get("max_switches"):
        with read.faults.collecting():
            control = replace(
                control, max_switches=read_setting("max_switches", most.as_text("max_switches"), most.place)
            )
    return control


def _ends(read: FormulaReader, item: Node, role: str) -> tuple[Formula, Formula]:
    low, dots, high = item.text.partition("..")
    if not dots:
        return (read.formula(item, role),) * 2
    return read.formula(replace(item, text=low), role), read.formula(replace(item, text=high), role)


def control_constants(control: Variable) -> Iterator[Formula]:
    yield from filter(
        None, dict.fromkeys((control.hold, *control.values, *control.range_ends, control.min_on, control.min_off))
    )


def check_words(problem: Problem, faults: Faults) -> None:
    """What needs no constant's value."""
    if sum(len(control.values) for control in problem.controls) > _MOST_VALUES:
        faults.add(f"there are more than the limit of {_MOST_VALUES} values in all", Place(problem.source))
    switched = [control.name for control in problem.controls if control.values]
    for formula in problem.all_formulas():
        for call in (part for part in formula.expr.walk() if part.op == "starts"):
            if call.args[0].op != "name" or call.args[0].name not in switched:
                faults.add("starts() takes the name of a control with values", formula.place, _ADD_VALUES)


def check_options(problem: Problem, evaluate: Evaluator) -> None:
    controls, binaries = [control for control in problem.controls if control.values], 0.0
    calls = (part for f in problem.all_formulas() for part in f.expr.walk() if part.op == "starts") if controls else ()
    counted = {call.args[0].name for call in calls}
    for control in controls:
        ends = sorted(
            (evaluate(a.expr), evaluate(b.expr)) for a, b in zip(control.values, control.range_ends, strict=True)
        )
        place, name = control.values[0].place, quoted(control.name)
        if any(low > high for low, high in ends):
            raise InputError(
                f"a range in the values of {name} ends below its start", place, "Write the lower end first."
            )
        if any(first[1] >= second[0] and first[0] < second[1] for first, second in pairwise(ends)):
            raise InputError(f"the values of {name} overlap", place, "Join them into one range.")
        if (control.min_on or control.min_off or control.name in counted) and (0, 0) not in ends:
            message = f"min_on, min_off and starts() need 0 among the values of {name}, which then means off"
            raise InputError(message, place, _ADD_VALUES)
        for formula in filter(None, (control.min_on, control.min_off)):
            _check_run(problem, control, formula, evaluate)
        binaries += len(ends) * evaluate["period"] / evaluate(control.hold.expr) if control.hold else 0
        if binaries > _MOST_BINARIES:
            message = f"the held values make more than the limit of {_MOST_BINARIES:,} choices, counting each stretch"
            raise InputError(message, place, "Use a longer hold, fewer values or a shorter period.")


def _check_run(problem: Problem, control: Variable, formula: Formula, evaluate: Evaluator) -> None:
    if problem.phases and not control.hold:
        raise InputError(f"with phases, {formula.role} needs a hold", formula.place, "Give the control a hold.")
    period = math.inf if problem.names.of("period") else evaluate["period"]
    if not 0 <= (least := evaluate(formula.expr)) <= period:
        message = f"{formula.role} must lie between 0 and the period, but is {least:g}"
        raise InputError(message, formula.place, "Give it in the same unit as the period.")
