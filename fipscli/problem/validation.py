"""Checks that need the whole problem: circles, what may depend on what, and the values of constants."""

import math
from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np

from fipscli.problem.durations import check_durations
from fipscli.problem.errors import Faults, InputError, Notice, Place
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import AGGREGATES, REWRITTEN, Expr, Formula, named, number
from fipscli.problem.peaks import check_peaks
from fipscli.problem.problem import (
    AGGREGATE,
    FREE,
    FREQUENCY,
    LAPLACE,
    TIME,
    UNKNOWN,
    VARIABLE,
    VARYING,
    Link,
    Parameter,
    Problem,
    Variable,
)
from fipscli.problem.values import check_options, check_words, control_constants

_MOST_STRETCHES = 100_000  # of a held control, in one period
_TRAIT_NAMES = {
    VARIABLE: "a state or control",
    TIME: "t",
    AGGREGATE: "mean, integral, peak, starts or at",
    FREE: "a free scalar",
}


def check_circles(formulas: Mapping[str, Formula], faults: Faults) -> bool:
    """Whether the definitions and parameters are free of circles."""
    try:
        TopologicalSorter({name: formula.expr.names() for name, formula in formulas.items()}).prepare()
    except CycleError as error:
        circle = error.args[1][::-1]
        shown = " -> ".join(circle if len(circle) < 12 else [*circle[:10], "...", circle[-1]])
        mend = "Break the circle, or make one of them an algebraic or a control, with an equation."
        faults.add(f"these are defined in a circle: {shown}", formulas[circle[0]].place, mend)
        return False
    return True


def check_dependencies(problem: Problem, faults: Faults) -> None:
    durations = [problem.parameters[phase.duration].value for phase in problem.phases]
    for formula, forbidden in _restricted(problem):
        found = problem.names.traits(formula.expr) & forbidden
        if found:
            what = next(text for trait, text in _TRAIT_NAMES.items() if found & trait)
            mend = "What varies belongs under 'definitions' or 'constraints'."
            if formula in durations:
                mend = "Leave it out, and say with 'until' or a constraint when the phase ends."
            faults.add(f"{formula.role} cannot depend on {what}", formula.place, mend)
    constants = [f for p in problem.parameters.values() for f in (p.value, p.guess, p.lower, p.upper) if f]
    constants += [f for control in problem.controls for f in control_constants(control)]
    for formula in (*constants, *(f for response in problem.filters.values() for f in response)):
        for part in (part for part in problem.names.reachable([formula.expr]) if part.op in REWRITTEN):
            mend = "It acts on what varies round the cycle, which belongs under 'definitions'."
            faults.add(f"{formula.role} cannot hold {part.name or part.op}()", formula.place, mend)
    _check_memory(problem, faults)
    check_words(problem, faults)
    for formula in problem.all_formulas():
        if any(part.op == "at" and problem.names.traits(part.args[1]) & VARYING for part in formula.expr.walk()):
            faults.add("the time in at(e, time) must not vary", formula.place, "For example: at(x, T/2).")


def _check_memory(problem: Problem, faults: Faults) -> None:
    names = problem.names
    for formula in (f for response in problem.filters.values() for f in response):
        parts = (part for part in formula.expr.walk() if part.op in AGGREGATES or part.op == "name")
        if any(names.traits(p) & (VARYING | AGGREGATE) and p.name not in (FREQUENCY, LAPLACE) for p in parts):
            mend = "A response is the same all through the cycle. What varies belongs in the filter's argument."
            faults.add(f"{formula.role} may use only parameters, tables and its frequency", formula.place, mend)
    for call, formula in _calls(problem, "delay"):
        lag = call.args[1]
        if names.traits(lag) & (VARYING | AGGREGATE) or any(part.op in REWRITTEN for part in names.reachable([lag])):
            message = f"the delay in {formula.role} must be a constant or a free scalar"
            reason = "One that varies with a state or t is no shift round the cycle. Write the lag as further states."
            faults.add(message, formula.place, reason)
        elif problem.phases:
            reason = "Each phase has a pace of its own, so a delay is no shift there. Write the lag as further states."
            faults.add("a delay cannot be combined with 'phases'", formula.place, reason)
    for _, formula in _calls(problem, "filter")[:1] if problem.needs_arcs else ():
        reason = "A filter stays on the Fourier grid, which cannot follow jumps. Write it with further states."
        faults.add(f"a filter cannot be combined with '{problem.needs_arcs}'", formula.place, reason)


def _calls(problem: Problem, op: str) -> list[tuple[Expr, Formula]]:
    return [(part, formula) for formula in problem.all_formulas() for part in formula.expr.walk() if part.op == op]


def shadowed_period(problem: Problem) -> Iterator[Notice]:
    """A variable or definition called T wins over the period, which is seldom meant where t is divided by it."""
    if not (("T" in problem.indices or "T" in problem.definitions) and problem.names.of("T") & VARIABLE):
        return
    extras = (f for v in problem.variables for f in (v.guess, v.lower, v.upper) if f)
    for formula in (*problem.formulas(), *problem.definitions.values(), *extras):
        for part in formula.expr.walk():
            divisors = [arg for arg, operator in zip(part.args, part.name, strict=False) if operator == "/"]
            divides = part.op == "product" and named("T") in divisors
            is_angle = named("t") in part.args or (number(math.pi) in part.args and len(part.args) <= 3)
            if (divides and is_angle) or (part.op == "mod" and part.args == (named("t"), named("T"))):
                message = f"In {formula}, T is the variable of that name and not the period."
                yield Notice("shadowed_period", message + " Write 'period' there, or rename the variable.")
                return


def _restricted(problem: Problem) -> Iterator[tuple[Formula, int]]:
    """Formulas, each with the traits that it must not have."""
    for p in problem.parameters.values():
        yield from ((f, VARYING | AGGREGATE) for f in (p.value, p.guess) if f)
        yield from ((f, VARYING | UNKNOWN) for f in (p.lower, p.upper) if f)
    for v in problem.variables:
        yield from ((f, VARIABLE | AGGREGATE) for f in (v.lower, v.upper, v.guess) if f)
        yield from ((f, VARYING) for f in (v.initial, v.advance) if f)
        yield from ((f, VARYING | UNKNOWN) for f in control_constants(v))


@np.errstate(all="ignore")
def check_values(problem: Problem) -> None:
    """Refuses constants that overflow or are undefined, a period that is not positive, and crossed bounds."""
    faults, evaluate, names = Faults(), Evaluator(problem), problem.names
    for formula in (*names.formulas.values(), *problem.formulas(), *(f for f, _ in _restricted(problem))):
        with faults.collecting():
            _check_constants(formula.expr, formula, problem, evaluate)
    faults.raise_any()
    _check_period(problem, evaluate)
    bounded: list[Parameter | Variable] = [*(problem.parameters[name] for name in names.free), *problem.variables]
    for item in bounded:
        with faults.collecting():
            _check_bounds(item, problem, evaluate)
    for link in problem.links:
        with faults.collecting():
            _check_hold(link, problem, evaluate)
    for call, formula in _calls(problem.written, "delay") if problem.links or problem.leads else ():
        if not (names.traits(call.args[1]) or 0 <= (lag := evaluate(call.args[1])) < math.inf):
            message = f"the delay in {formula.role} must be finite and not negative, but is {lag:g}"
            faults.add(message, formula.place, "delay(e, 2) is e at t - 2. To look 2 ahead, write delay(e, T - 2).")
    faults.raise_any()
    check_options(problem, evaluate)
    check_durations(problem)
    check_peaks(problem)


def _check_hold(link: Link, problem: Problem, evaluate: Evaluator) -> None:
    if link.kind != "hold":
        return
    if problem.names.traits(link.arguments[0]) & UNKNOWN:
        message = "a control cannot be held while the length of the cycle or its phases is free"
        raise InputError(message, link.formula.place, "Fix the period and the durations, or sweep them.")
    if not evaluate["period"] / _MOST_STRETCHES <= evaluate(link.formula.expr) < math.inf:
        message = f"{link.formula.role} must be positive, and make at most {_MOST_STRETCHES:,} stretches"
        raise InputError(message, link.formula.place)


def _check_constants(expr: Expr, formula: Formula, problem: Problem, evaluate: Evaluator) -> None:
    if expr.op in ("number", "name"):
        return
    if problem.names.traits(expr) & (TIME | UNKNOWN):
        # A branch that is not taken may be undefined.
        for arg in expr.args[:1] if expr.op == "where" else expr.args:
            _check_constants(arg, formula, problem, evaluate)
        return
    value = evaluate(expr)
    # An inf that the user wrote is no overflow.
    if not math.isfinite(value) and all(math.isfinite(evaluate(part)) for part in expr.walk() if not part.args):
        cause = "is undefined" if math.isnan(value) else "is beyond the limit of floating point, or divides by zero"
        raise InputError(f"a constant in {formula.role} {cause}", formula.place)


def _check_period(problem: Problem, evaluate: Evaluator) -> None:
    period = problem.parameters["period"]
    if "period" in problem.names.free:
        for formula in (period.guess, period.upper):
            if formula and not problem.names.traits(formula.expr) and not evaluate(formula.expr) > 0:
                raise InputError(f"{formula.role} must be positive", formula.place)
    elif not problem.names.of("period") and not 0 < evaluate["period"] < math.inf:
        place: Place | None = period.value.place if period.value and "period" not in problem.overrides else None
        raise InputError(f"the period must be positive and finite, not {evaluate['period']:g}", place)


def _check_bounds(item: Parameter | Variable, problem: Problem, evaluate: Evaluator) -> None:
    def constant(formula: Formula | None) -> Formula | None:
        return formula if formula and not problem.names.traits(formula.expr) else None

    lower, upper = evaluate.optional(constant(item.lower), -math.inf), evaluate.optional(constant(item.upper), math.inf)
    if (bound := item.lower or item.upper) and (lower > upper or lower == math.inf or upper == -math.inf):
        raise InputError(f"no value of {item.name} lies between min {lower:g} and max {upper:g}", bound.place)
    for formula in (*item.values, *item.range_ends) if isinstance(item, Variable) else ():
        if not (lower <= (value := evaluate(formula.expr)) <= upper and math.isfinite(value)):
            raise InputError(f"{formula.role}, {value:g}, is outside its bounds", formula.place)
    if isinstance(item, Variable) and (initial := constant(item.initial)):
        value = evaluate(initial.expr)
        if not (lower <= value <= upper and math.isfinite(value)):
            raise InputError(f"{initial.role}, {value:g}, is outside its bounds", initial.place)
