"""A problem as fips understood it: constants as numbers, expressions rewritten from their syntax trees.

A family takes one line for each of its formulas.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fipscli.output.reports.families import grouped, joint_name, joint_text, joint_value
from fipscli.output.reports.spelling import as_typed, entry_of, spelt
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import Formula, named
from fipscli.problem.problem import PHASE, Constraint, Parameter, Problem, Variable, is_helper
from fipscli.problem.rewrite.algebraics import own_rate
from fipscli.problem.table import Map

_FIRST_VALUES = 4  # of a table
_MOST_LISTED = 8  # values of a family


@np.errstate(all="ignore")
def describe(problem: Problem) -> list[tuple[str, str]]:
    """Labels and texts."""
    written = problem.written
    sections = {
        "period": [_parameter(problem, ["period"]).removeprefix("period ").removeprefix("= ")],
        "parameters": _parameters(problem),
        "data": [f"{joint_name(own)} = {joint_value([problem.data[n] for n in own])}" for own in grouped(problem.data)],
        "states": _variables(written.states),
        "controls": _variables(written.controls),
        "algebraics": _variables(written.algebraics),
        "tables": list(_tables(written)),
        "filters": list(_filters(written.filters)),
        "definitions": _definitions(written.definitions),
        "dynamics": _dynamics(_shared_dynamics(written)),
        "equations": _equations(written, None),
        "phases": [line for index in range(len(written.phases)) for line in _phase(problem, index)],
        "maximize" if problem.maximize else "cost": [
            f"the mean of {spelt(written.objective.expr)}" if written.objective else "none: any periodic orbit will do"
        ],
        "constraints": _constraints(written.constraints),
        "options": [f"{name} = {'auto' if value is None else value}" for name, value in problem.options.items()],
    }
    return [("" if index else label, text) for label, texts in sections.items() for index, text in enumerate(texts)]


def _across(formulas: Sequence[Formula]) -> str:
    """One formula as it was understood, or those of a family's entries as they were typed."""
    return joint_text(list(map(as_typed, formulas)), _MOST_LISTED) if formulas[1:] else spelt(formulas[0].expr)


def _by_formula(formulas: Mapping[str, Formula], between: str) -> list[str]:
    """Entries share a line if they share a text, or if each is a number in a list. One entry is written out."""
    lines = []
    for names in grouped(formulas, apart=lambda name: formulas[name].expr.op == "number" or formulas[name].text):
        exprs = [formulas[name].expr for name in names]
        if all(expr == exprs[0] for expr in exprs):
            lines.append(joint_name(names) + between + spelt(exprs[0]))
        elif exprs[0].op == "number":
            lines.append(joint_name(names) + between + joint_value([expr.value for expr in exprs], 15, _MOST_LISTED))
        else:
            # The first often lies at a boundary, and lacks a term.
            lines.append(f"{joint_name(names)}, such as {names[1]}{between}{spelt(exprs[1])}")
    return lines


def _filters(filters: Mapping[str, tuple[Formula, ...]]) -> Iterator[str]:
    for names in grouped(filters, apart=lambda name: len(filters[name])):
        parts = list(zip(*(filters[name] for name in names), strict=True))
        keys = ("transfer",) if len(parts) == 1 else ("real", "imag")
        texts = (f"{key} {_across(part)}" for key, part in zip(keys, parts, strict=True))
        yield f"{joint_name(names)}: {', '.join(texts)}"


def _definitions(formulas: Mapping[str, Formula]) -> list[str]:
    return _by_formula(formulas, " = ")


def _dynamics(formulas: Mapping[str, Formula]) -> list[str]:
    return _by_formula(formulas, "' = ")


def _constraints(constraints: Iterable[Constraint]) -> list[str]:
    lines: list[str] = []
    for own in grouped(constraints, lambda each: entry_of(each.formula), lambda each: each.formula.place[1:]):
        cases = {entry_of(each.formula): each for each in own}
        lines += [joint_name(cases)] if len(cases) > 1 else map(_constraint, own)
    return lines


def _equations(written: Problem, phase: int | None) -> list[str]:
    return _constraints(equation for equation in written.equations if equation.phase == phase)


def _constraint(constraint: Constraint) -> str:
    return f"{spelt(constraint.lesser)} {'==' if constraint.is_equality else '<='} {spelt(constraint.greater)}"


def _shared_dynamics(written: Problem) -> dict[str, Formula]:
    """Without the states whose rates come from the equations."""
    pairs = zip(written.states, written.dynamics, strict=True)
    return {state.name: f for state, f in pairs if PHASE not in f.expr.names() and f.expr != own_rate(state.name)}


def _phase(problem: Problem, index: int) -> list[str]:
    phase, shared = problem.written.phases[index], _shared_dynamics(problem.written)
    lines = _definitions(phase.definitions) + _dynamics({n: f for n, f in phase.dynamics.items() if n not in shared})
    lines += _equations(problem.written, index) + _constraints(phase.constraints)
    for names in grouped(phase.guess, apart=lambda name: len(phase.guess[name])):
        ends = zip(*(phase.guess[name] for name in names), strict=True)
        lines.append(f"guess {joint_name(names)} = {' to '.join(map(_across, ends))}")
    if phase.until:
        sides = [(phase.until.expr.args, "=="), *((condition.expr.args, "<=") for condition in phase.conditions)]
        lines.append("until " + " and ".join(f"{spelt(a)} {op} {spelt(b)}" for (a, b), op in sides))
    jump = {name: replace(f, expr=named("free")) if name in phase.free else f for name, f in phase.jump.items()}
    lines += [f"then {line}" for line in _by_formula(jump, " becomes ")]
    duration = _parameter(problem, [phase.duration]).removeprefix(phase.duration)
    return [f"{phase.name}: duration{duration}", *(f"  {line}" for line in lines)]


def _parameters(problem: Problem) -> list[str]:
    free = set(problem.names.free)

    def kind(name: str) -> object:
        return name in free, bool(problem.names.of(name)), _outline(problem.parameters[name])

    return [_parameter(problem, names) for names in grouped(problem.own_parameters[1:], apart=kind)]


def _parameter(problem: Problem, names: Sequence[str]) -> str:
    """One parameter, or entries of one family that are of one kind."""
    name, parameters = joint_name(names), [problem.parameters[name] for name in names]
    if names[0] in problem.names.free:
        return _with_attributes(parameters, "free")
    if problem.names.of(names[0]):
        return f"{name} = {_across([problem.names.formulas[each] for each in names])}"
    evaluate = Evaluator(problem)
    values = joint_value([evaluate[each] for each in names], 15, _MOST_LISTED)
    return f"{name} = {values} {parameters[0].unit}".rstrip()


def _variables(variables: Iterable[Variable]) -> list[str]:
    return list(map(_with_attributes, grouped(variables, lambda variable: variable.name, _outline)))


def _attributes(item: Parameter | Variable) -> dict[str, Formula]:
    formulas = {"min": item.lower, "max": item.upper, "guess": item.guess}
    if isinstance(item, Variable):
        formulas |= {"initial": item.initial, "advance": item.advance, "hold": item.hold}
        formulas |= {"min_on": item.min_on, "min_off": item.min_off}
    return {key: formula for key, formula in formulas.items() if formula}


def _outline(item: Parameter | Variable) -> object:
    """What entries must have in common to share a line."""
    own = (len(item.values), item.max_switches, item.free_advance) if isinstance(item, Variable) else ()
    return item.unit, *_attributes(item), *own


def _with_attributes(items: Sequence[Parameter | Variable], *notes: str) -> str:
    first, attributes = items[0], list(map(_attributes, items))
    if isinstance(first, Variable):
        options = [" or ".join(_options(item)) for item in items if isinstance(item, Variable)]
        notes += (f"only {joint_text(options)}",) * bool(first.values)
        notes += (f"at most {first.max_switches} switches",) * (first.max_switches is not None)
        notes += ("advance free",) * first.free_advance
    parts = [
        *notes,
        *(f"{key} {_across([own[key] for own in attributes])}" for key in attributes[0]),
        *([f"in {first.unit}"] * bool(first.unit)),
    ]
    return joint_name(item.name for item in items) + (f" ({', '.join(parts)})" if parts else "")


def _options(control: Variable) -> Iterator[str]:
    for low, high in zip(control.values, control.range_ends, strict=True):
        yield spelt(low.expr) if low.expr == high.expr else f"from {spelt(low.expr)} to {spelt(high.expr)}"


def _maps(name: str, maps: Sequence[Map]) -> Iterator[str]:
    first, values = maps[0], {key: np.array([getattr(each, key) for each in maps]) for key in "xyz"}
    ranges = ", ".join(f"{key} from {own.min():.10g} to {own.max():.10g}" for key, own in values.items())
    yield f"{name}: two arguments, {first.x.size} by {first.y.size} values, {ranges}, {first.interpolation}"
    yield from [f"  {first.source}"] * bool(first.source)


def _tables(problem: Problem) -> Iterator[str]:
    """Tables of one family share their lines. The details below the first are those of the first table."""
    tables = {name: table for name, table in problem.tables.items() if not is_helper(name)}
    outlines = {name: (type(t).__name__, t.x.size, t.y.size, t.interpolation, t.period) for name, t in tables.items()}
    for names in grouped(tables, apart=outlines.__getitem__):
        table = tables[names[0]]
        if maps := [each for each in map(tables.get, names) if isinstance(each, Map)]:
            yield from _maps(joint_name(names), maps)
            continue
        x, y = np.concatenate([(tables[name].x, tables[name].y) for name in names], axis=1)
        wraps = "" if table.period is None else f", period {table.period:g}"
        ranges = f"x from {x.min():g} to {x.max():g}, y from {y.min():.10g} to {y.max():.10g}, mean y {y.mean():.6g}"
        yield f"{joint_name(names)}: {table.x.size} rows, {ranges}, {table.interpolation}{wraps}"
        steps, unit = np.diff(table.x), f" {table.time_unit}" * bool(table.origin)
        step = " to ".join(dict.fromkeys(f"{step:.4g}" for step in (steps.min(), steps.max())))
        origin = f"{names[0]}: " * bool(names[1:]) + f"origin {table.origin}, " * bool(table.origin)
        firsts = ", ".join(f"{y:.6g}" for y in table.y[:_FIRST_VALUES]) + ", ..." * (table.y.size > _FIRST_VALUES)
        yield f"  {origin}step {step}{unit}, span {np.ptp(table.x):g}{unit}, y = {firsts}"
        yield from [f"  {table.source}"] * bool(table.source)
