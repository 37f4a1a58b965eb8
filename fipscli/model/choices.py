"""What must be one thing or another at each time: a control with `values`, or a product that must be 0.

The NLP has no row for it. It is solved without, and then with one option held on each arc.
"""

from dataclasses import dataclass
from typing import NamedTuple

from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import Expr, Formula, difference, number
from fipscli.problem.problem import UNKNOWN, VARYING, Constraint, Problem, Variable


class Option(NamedTuple):
    variable: int
    value: Expr  # a constant
    upper: Expr | None = None  # if it is a range, from `value` up

    def ends(self, constants: Evaluator) -> tuple[float, float]:
        return float(constants(self.value)), float(constants(self.upper or self.value))


@dataclass(frozen=True)
class Choice:
    """Either all options are of one variable, or there are two."""

    options: tuple[Option, ...]
    formula: Formula
    name: str
    hold: Expr | None = None  # numbers the stretches on which the option stays the same
    max_switches: int | None = None
    min_on: Expr | None = None
    min_off: Expr | None = None
    starts: int | None = None  # the scalar that counts how often it leaves 0
    least_shares: tuple[int, ...] = ()  # with a free period, the scalars that are min_off / T and min_on / T
    first: int = 0  # the number of its first option, among all those of the model

    @property
    def variables(self) -> set[int]:
        return {option.variable for option in self.options}

    @property
    def counts_runs(self) -> bool:
        return bool(self.min_on or self.min_off) or self.starts is not None

    @property
    def has_ranges(self) -> bool:
        return any(option.upper for option in self.options)

    def off(self, constants: Evaluator) -> int:
        """Which of its options is the value 0."""
        return [option.ends(constants) for option in self.options].index((0, 0))


def choice_of_values(problem: Problem, control: Variable) -> Choice:
    pairs = zip(control.values, control.range_ends, strict=True)
    index = problem.indices[control.name]
    options = tuple(Option(index, low.expr, None if high == low else high.expr) for low, high in pairs)
    on, off = (formula.expr if formula else None for formula in (control.min_on, control.min_off))
    return Choice(
        options, control.values[0], control.name, _stretches(problem, [control]), control.max_switches, on, off
    )


def _stretches(problem: Problem, controls: list[Variable]) -> Expr | None:
    """What numbers the stretches of their `hold`, if they all have the same one."""
    holds = {link.target: link.arguments[0] for link in problem.links if link.kind == "hold"}
    own = {holds.get(control.name) for control in controls}
    return own.pop() if len(own) == 1 else None


def choice_of_factors(problem: Problem, constraint: Constraint) -> Choice | None:
    """For `a*b == 0`, where each factor is a control less a constant; and for `a*b <= 0` if both have the min 0."""
    zero = number(0)
    whole = constraint.greater if constraint.is_equality and constraint.lesser == zero else constraint.lesser
    if zero not in (constraint.lesser, constraint.greater) or whole.op != "product" or constraint.phase is not None:
        return None
    factors = [(arg, op) for arg, op in zip(whole.args, whole.name, strict=True) if problem.names.traits(arg)]
    options = [option for factor, op in factors if op == "*" and (option := _where_it_vanishes(problem, factor))]
    variables = [problem.variables[option.variable] for option in options]
    if len(options) < max(len(factors), 2) or (len(options) > 2 and len(set(variables)) > 1):
        return None
    pairs = zip(variables, factors, strict=True)
    are_positive = all(v.lower and v.lower.expr == zero and factor.op == "name" for v, (factor, _) in pairs)
    if not (constraint.is_equality or (are_positive and len(factors) == len(whole.args))):
        return None
    return Choice(
        tuple(options), constraint.formula, " ".join(constraint.formula.text.split()), _stretches(problem, variables)
    )


def _where_it_vanishes(problem: Problem, factor: Expr) -> Option | None:
    controls = {c.name: i for i, c in enumerate(problem.controls, len(problem.states))}
    if factor.op == "name" and factor.name in controls:
        return Option(controls[factor.name], number(0))
    for own, other in (factor.args, factor.args[::-1]) if factor.op == "sum" and len(factor.args) == 2 else ():
        if own.op == "name" and own.name in controls and not problem.names.traits(other) & (UNKNOWN | VARYING):
            return Option(controls[own.name], other if len(set(factor.name)) == 2 else difference(number(0), other))
    return None
