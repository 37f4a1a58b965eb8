"""A problem as fips understood it: constants as numbers, expressions rewritten from their syntax trees."""

from collections.abc import Iterator, Mapping
from itertools import repeat

import numpy as np

from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import COMPARISONS, Expr, Formula
from fipscli.problem.problem import PHASE, Constraint, Parameter, Phase, Problem, Variable

_FIRST_VALUES = 4
_BINDING = dict.fromkeys(COMPARISONS, 0) | {"sum": 1, "product": 2, "^": 3}


def spelt(expr: Expr, within: int = -1) -> str:
    """`within` is how tightly the surrounding operator binds."""
    binding = _BINDING.get(expr.op, 1 if expr.value < 0 else 4)
    args = list(map(spelt, expr.args, repeat(_BINDING.get(expr.op, -1))))
    if expr.op in ("sum", "product"):
        gap = " " if expr.op == "sum" else ""
        rest = (gap + sign + gap + arg for sign, arg in zip(expr.name[1:], args[1:], strict=True))
        text = "-" * (expr.name[0] == "-") + args[0] + "".join(rest)
    elif expr.op in _BINDING:
        text = ("^" if expr.op == "^" else f" {expr.op} ").join(args)
    elif expr.op in ("at_start", "at_end"):
        text = f"{expr.op}({args[0]}, {expr.name})"
    elif args:
        text = f"{expr.name or expr.op}({', '.join(args)})"
    else:
        text = expr.name.removesuffix("()") or ("pi" if expr.value == np.pi else f"{expr.value:.15g}")
    return f"({text})" if binding <= within else text


@np.errstate(all="ignore")
def describe(problem: Problem) -> list[tuple[str, str]]:
    """Labels and texts."""
    written = problem.written
    sections = {
        "period": [_parameter(problem, problem.parameters["period"]).removeprefix("period ").removeprefix("= ")],
        "parameters": [_parameter(problem, problem.parameters[name]) for name in problem.own_parameters[1:]],
        "states": [_with_attributes(state) for state in written.states],
        "controls": [_with_attributes(control) for control in written.controls],
        "tables": list(_tables(written)),
        "filters": [_filter(name, response) for name, response in written.filters.items()],
        "definitions": _definitions(written.definitions),
        "dynamics": _dynamics(_shared_dynamics(written)),
        "phases": [line for phase in written.phases for line in _phase(problem, phase)],
        "maximize" if problem.maximize else "cost": [
            f"the mean of {spelt(written.objective.expr)}" if written.objective else "none: any periodic orbit will do"
        ],
        "constraints": list(map(_constraint, written.constraints)),
        "options": [f"{name} = {'auto' if value is None else value}" for name, value in problem.options.items()],
    }
    return [("" if index else label, text) for label, texts in sections.items() for index, text in enumerate(texts)]


def _filter(name: str, response: tuple[Formula, ...]) -> str:
    keys = ("transfer",) if len(response) == 1 else ("real", "imag")
    return f"{name}: " + ", ".join(f"{key} {spelt(f.expr)}" for key, f in zip(keys, response, strict=True))


def _definitions(formulas: Mapping[str, Formula]) -> list[str]:
    return [f"{name} = {spelt(formula.expr)}" for name, formula in formulas.items()]


def _dynamics(formulas: Mapping[str, Formula]) -> list[str]:
    return [f"{name}' = {spelt(formula.expr)}" for name, formula in formulas.items()]


def _constraint(constraint: Constraint) -> str:
    return f"{spelt(constraint.lesser)} {'==' if constraint.is_equality else '<='} {spelt(constraint.greater)}"


def _shared_dynamics(written: Problem) -> dict[str, Formula]:
    pairs = zip(written.states, written.dynamics, strict=True)
    return {state.name: formula for state, formula in pairs if PHASE not in formula.expr.names()}


def _phase(problem: Problem, phase: Phase) -> list[str]:
    shared = _shared_dynamics(problem.written)
    lines = _definitions(phase.definitions) + _dynamics({n: f for n, f in phase.dynamics.items() if n not in shared})
    lines += map(_constraint, phase.constraints)
    lines += [f"guess {name} = {' to '.join(spelt(f.expr) for f in ends)}" for name, ends in phase.guess.items()]
    if phase.until:
        sides = [(phase.until.expr.args, "=="), *((condition.expr.args, "<=") for condition in phase.conditions)]
        lines.append("until " + " and ".join(f"{spelt(a)} {op} {spelt(b)}" for (a, b), op in sides))
    lines += [f"then {name} becomes {spelt(formula.expr)}" for name, formula in phase.jump.items()]
    duration = _parameter(problem, problem.parameters[phase.duration]).removeprefix(phase.duration)
    return [f"{phase.name}: duration{duration}", *(f"  {line}" for line in lines)]


def _parameter(problem: Problem, parameter: Parameter) -> str:
    if parameter.name in problem.names.free:
        return _with_attributes(parameter, "free")
    if problem.names.of(parameter.name):
        return f"{parameter.name} = {spelt(problem.names.formulas[parameter.name].expr)}"
    return f"{parameter.name} = {Evaluator(problem)[parameter.name]:.15g} {parameter.unit}".rstrip()


def _with_attributes(item: Parameter | Variable, *notes: str) -> str:
    formulas = {"min": item.lower, "max": item.upper, "guess": item.guess}
    if isinstance(item, Variable):
        formulas |= {"initial": item.initial, "advance": item.advance, "hold": item.hold}
        formulas |= {"min_on": item.min_on, "min_off": item.min_off}
        notes += (f"only {' or '.join(_options(item))}",) * bool(item.values)
        notes += (f"at most {item.max_switches} switches",) * (item.max_switches is not None)
        notes += ("advance free",) * item.free_advance
    parts = [
        *notes,
        *(f"{key} {spelt(f.expr)}" for key, f in formulas.items() if f),
        *([f"in {item.unit}"] * bool(item.unit)),
    ]
    return item.name + (f" ({', '.join(parts)})" if parts else "")


def _options(control: Variable) -> Iterator[str]:
    for low, high in zip(control.values, control.range_ends, strict=True):
        yield spelt(low.expr) if low.expr == high.expr else f"from {spelt(low.expr)} to {spelt(high.expr)}"


def _tables(problem: Problem) -> Iterator[str]:
    for name, table in problem.tables.items():
        wraps = "" if table.period is None else f", period {table.period:g}"
        ranges = f"x from {table.x[0]:g} to {table.x[-1]:g}, y from {table.y.min():.10g} to {table.y.max():.10g}"
        yield f"{name}: {table.x.size} rows, {ranges}, mean y {table.y.mean():.6g}, {table.interpolation}{wraps}"
        steps, unit = np.diff(table.x), f" {table.time_unit}" * bool(table.origin)
        step = " to ".join(dict.fromkeys(f"{step:.4g}" for step in (steps.min(), steps.max())))
        origin = f"origin {table.origin}, " * bool(table.origin)
        firsts = ", ".join(f"{y:.6g}" for y in table.y[:_FIRST_VALUES]) + ", ..." * (table.y.size > _FIRST_VALUES)
        yield f"  {origin}step {step}{unit}, span {np.ptp(table.x):g}{unit}, y = {firsts}"
        yield from [f"  {table.source}"] * bool(table.source)
