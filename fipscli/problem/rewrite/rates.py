"""`der` by the chain rule. A control under it becomes a state, and its rate the control. `hold` becomes a link."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fipscli.problem.document import Node
from fipscli.problem.errors import InputError, Place, Source, quoted
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import AGGREGATES, Expr, Formula, difference, named, number, product, quotient
from fipscli.problem.parser import Scope, parse_expression
from fipscli.problem.problem import PHASE, Link, Problem, Variable
from fipscli.problem.rewrite.formulas import bottom_up, uses, with_formulas
from fipscli.problem.table import Table

_ZERO = number(0)
_MOST_PARTS, _GROWTH = 5000, 20  # under one der(): so many parts, and so many more for each that the file has
# The derivative of each function of a, or of a and b, given their rates p and q.
_RULES = {
    **{"sin": "cos(a)*p", "cos": "-sin(a)*p", "tan": "p/cos(a)^2", "sinh": "cosh(a)*p", "cosh": "sinh(a)*p"},
    **{"asin": "p/sqrt(1 - a^2)", "acos": "-p/sqrt(1 - a^2)", "atan": "p/(1 + a^2)", "tanh": "(1 - tanh(a)^2)*p"},
    **{"exp": "exp(a)*p", "log": "p/a", "sqrt": "p/(2*sqrt(a))", "erf": "2/sqrt(pi)*exp(-a^2)*p", "abs": "sign(a)*p"},
    **{"atan2": "(b*p - a*q)/(a^2 + b^2)", "min": "where(a < b, p, q)", "max": "where(a > b, p, q)"},
    **{"^": "a^b*(b*p/a + log(a)*q)", "power": "b*a^(b - 1)*p", "*": "p*b + a*q", "/": "p/b - a*q/b^2"},
}


def with_holds(problem: Problem) -> Problem:
    links = [
        Link("hold", control.name, control.name, control.hold, (_stretch(control.hold),))
        for control in problem.controls
        if control.hold
    ]
    return replace(problem, links=(*problem.links, *links)) if links else problem


def with_rates(problem: Problem) -> Problem:
    if not uses(problem, "der"):
        return problem
    rates = _Rates(problem)
    problem = with_formulas(problem, bottom_up(rates.rewritten))
    promoted = [control for control in (*problem.controls, *rates.controls) if control.name in rates.promoted]
    dynamics = (replace(rates.promoted[c.name], expr=named(rate_name(c.name))) for c in promoted)
    return replace(
        problem,
        states=(*problem.states, *promoted),
        controls=tuple(c for c in (*problem.controls, *rates.controls) if c.name not in rates.promoted),
        dynamics=(*problem.dynamics, *dynamics),
        definitions={**problem.definitions, **rates.definitions},
        tables=rates.tables,
        links=(*problem.links, *rates.links),
    )


def _stretch(hold: Formula) -> Expr:
    return Expr("floor", (quotient(named("t"), hold.expr),))


def rate_name(name: str) -> str:
    return f"der({name})"


class _Rates:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._names = problem, problem.names
        self._dynamics = {state.name: f for state, f in zip(problem.states, problem.dynamics, strict=True)}
        self._variables = {variable.name: variable for variable in problem.variables}
        self.definitions: dict[str, Formula] = {}
        self.controls: list[Variable] = []
        self.promoted: dict[str, Formula] = {}
        self.links: list[Link] = []
        self.tables = dict(problem.tables)
        self._most_parts = _MOST_PARTS + _GROWTH * sum(1 for f in problem.all_formulas() for _ in f.expr.walk())

    def rewritten(self, expr: Expr, formula: Formula) -> Expr:
        if expr.op != "der":
            return expr
        parts = self._parts(expr.args[0])
        if len(parts) > self._most_parts:  # the product rule multiplies the length at each level
            message = "der() is nested so deeply that the derivative is over the size limit"
            raise InputError(message, formula.place, "Take fewer derivatives, or make one of them a state.")
        holds = [v.hold for part in parts if part.op == "name" and (v := self._variables.get(part.name)) and v.hold]
        if not holds:
            return self._rate(expr.args[0], formula)
        if len({float(Evaluator(self._problem)(hold.expr)) for hold in holds if not self._names.traits(hold.expr)}) > 1:
            raise InputError("der() is taken of controls that are held for different lengths", formula.place)
        return quotient(difference(expr.args[0], self._before(expr.args[0], holds[0], formula)), holds[0].expr)

    def _formula_of(self, name: str) -> Formula | None:
        return self.definitions.get(name) or self._problem.definitions.get(name)

    def _parts(self, expr: Expr) -> list[Expr]:
        """Those that vary with it: not what stands under a mean, nor behind a name that was added here."""
        found, pending, seen = [], [expr], set[str]()
        while pending:
            found.append(part := pending.pop())
            if part.op == "name" and part.name not in seen and (formula := self._formula_of(part.name)):
                seen.add(part.name)
                pending.append(formula.expr)
            pending += () if part.op in AGGREGATES else part.args
        return found

    def _define(self, name: str, formula: Formula, compute: Callable[[], Expr]) -> Expr:
        if name not in self.definitions:
            self.definitions[name] = replace(formula, expr=_ZERO)  # a circle must end; it is refused afterwards
            self.definitions[name] = replace(formula, expr=compute())
        return named(name)

    def _before(self, expr: Expr, hold: Formula, formula: Formula) -> Expr:
        """The value one stretch earlier. That stands for a rate only if nothing changes within a stretch."""
        mend = "Take der() of held controls and step tables alone: it is then the step, over the length of the hold."
        if expr.op == "table" and self.tables[expr.name].interpolation == "step" and expr.args == (named("t"),):
            return expr._replace(args=(Expr("mod", (difference(named("t"), hold.expr), named("period"))),))
        if expr.op in AGGREGATES or expr.op == "number":
            return expr
        if expr.op != "name":
            return expr._replace(args=tuple(self._before(arg, hold, formula) for arg in expr.args))
        if inner := self._formula_of(expr.name):
            plain = bottom_up(self.rewritten)(inner.expr, inner)
            return self._define(f"before({expr.name})", inner, lambda: self._before(plain, hold, formula))
        variable = self._variables.get(expr.name)
        if expr.name == "t" or (variable and not variable.hold):
            message = f"der() mixes a held control with {expr.name}, which changes all the time"
            raise InputError(message, formula.place, mend)
        if variable is None:
            return expr
        if (name := f"before({expr.name})") not in self._variables:
            self._variables[name] = replace(variable, name=name, lower=None, upper=None)
            self.controls.append(replace(self._variables[name], hold=None))
            self.links.append(Link("before", name, expr.name, formula, (_stretch(hold),)))
        return named(name)

    def _rate(self, expr: Expr, formula: Formula) -> Expr:
        if expr.op == "number" or expr.op in AGGREGATES:
            return _ZERO
        if expr.op == "name":
            return self._rate_of_name(expr.name, formula)
        if expr.op == "mod" and expr.args[0] == named("t"):
            return number(1)
        if expr.op in ("delay", "filter"):  # both commute with the derivative
            return expr._replace(args=(self._rate(expr.args[0], formula), *expr.args[1:]))
        rates = [self._rate(arg, formula) for arg in expr.args[expr.op == "where" :]]
        jumps = expr.op == "where" and PHASE not in expr.args[0].names() and self._varies(expr.args[0])
        if not jumps and all(rate == _ZERO for rate in rates):
            return _ZERO
        if expr.op == "sum":
            return Expr("sum", tuple(rates), expr.name)
        if expr.op == "where" and not jumps:
            return Expr("where", (expr.args[0], *rates))
        if expr.op == "table" and self.tables[expr.name].interpolation != "step":
            return product(self._slope(expr), rates[0])
        if expr.op not in (*_RULES, "product"):
            mend = "A jump has no rate. Make the whole expression a control, tied to its parts by an equality."
            message = f"der() is taken of something that jumps: {expr.name or expr.op}(...)"
            raise InputError(message, formula.place, mend)
        if len(rates) == 1:
            return _applied(expr.op, expr.args[0], rates[0], _ZERO, _ZERO)
        value, rate = expr.args[0], rates[0]
        rule = "power" if (expr.op, rates[1]) == ("^", _ZERO) else expr.op  # a constant exponent needs no logarithm
        for index in range(1, len(rates)):
            op = expr.name[index] if expr.op == "product" else rule
            rate = _applied(op, value, rate, expr.args[index], rates[index])
            value = expr._replace(args=expr.args[: index + 1], name=expr.name[: index + 1])
        return rate

    def _varies(self, expr: Expr) -> bool:
        names = (part.name for part in self._parts(expr) if part.op == "name")
        return any(name == "t" or name in self._variables for name in names)

    def _rate_of_name(self, name: str, formula: Formula) -> Expr:
        if name == "t":
            return number(1)
        if law := self._dynamics.get(name):
            if law.expr == named(rate_name(name)):  # the equations give it
                return law.expr
            return self._define(rate_name(name), law, lambda: bottom_up(self.rewritten)(law.expr, law))
        if name != PHASE and (inner := self._formula_of(name)) and self._varies(inner.expr):
            plain = bottom_up(self.rewritten)(inner.expr, inner)
            return self._define(rate_name(name), inner, lambda: self._rate(plain, formula))
        if name not in self._variables:
            return _ZERO
        if self._variables[name].is_algebraic:
            message = f"der() is taken of {quoted(name)}, which the equations fix, so its rate is not known"
            raise InputError(message, formula.place, "Make it a state, with an equation that holds its rate.")
        if self._variables[name].values:
            message = f"{quoted(name)} takes only its values, so it has no rate"
            raise InputError(message, formula.place, "Use max_switches.")
        if name not in self.promoted:
            self.promoted[name] = formula
            self.controls.append(rate := Variable(rate_name(name)))
            self._variables[rate.name] = rate
        return named(rate_name(name))

    def _slope(self, call: Expr) -> Expr:
        """The slope of straight lines is a table of steps."""
        table = self.tables[call.name]
        if table.interpolation != "linear":
            return call._replace(value=call.value + 1)
        x, y = table.x, table(table.x, 1)
        if table.period is None:
            x, y = np.append(2 * x[0] - x[1], x), np.append(0.0, y)
        self.tables[rate_name(call.name)] = Table(x, y, "step", table.period)
        return call._replace(name=rate_name(call.name))


def _applied(op: str, a: Expr, p: Expr, b: Expr, q: Expr) -> Expr:
    rule = parse_expression(Node(Place(Source("")), _RULES[op]), Scope("abpq"))
    arguments = {"a": a, "b": b, "p": p, "q": q}

    def filled(part: Expr) -> Expr:
        if part.op == "name":
            return arguments[part.name]
        args = tuple(map(filled, part.args))
        return _ZERO if part.op == "product" and _ZERO in args else part._replace(args=args)

    return filled(rule)
