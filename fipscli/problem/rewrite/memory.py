"""`delay` and filters as links, each to a helper control that stands for its output.

A delay is taken inside its argument, down to the variables, so a jump or a kink in that argument stays exact.
The argument of a filter, unless it is a variable, is a further helper with an equality.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fipscli.arrays import PERIODICITY_PROBES
from fipscli.problem.errors import InputError, quoted
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import AGGREGATES, REWRITTEN, Expr, Formula, difference, named, number, total
from fipscli.problem.problem import TIME, UNKNOWN, VARYING, Constraint, Lead, Link, Problem, Variable, is_helper
from fipscli.problem.rewrite.formulas import bottom_up, uses, with_formulas

_REPEATING = ("sin", "cos", "tan", "mod")  # under these, t needs no wrapping if they fit the period
_MISFIT = 1e-6  # of a signal's range: as much as `forcing_not_periodic` lets pass


def with_memory(problem: Problem, lags: Mapping[str, Expr] | None = None) -> Problem:
    """Each control in `lags` gives way to a helper, which is its value that long ago: see `leads`."""
    if not uses(problem, "delay", "filter"):
        return problem
    memory = _Memory(problem, lags or {})
    problem = with_formulas(problem, memory.rewritten)
    parameters = dict(problem.parameters)
    for link in (link for link in memory.links if link.kind == "delay"):
        name = link.arguments[0].name
        if link.arguments[0].op == "name" and name in problem.names.free and parameters[name].lower is None:
            parameters[name] = replace(parameters[name], lower=replace(link.formula, expr=number(0)))
    return replace(
        problem,
        parameters=parameters,
        controls=(*(replace(c, name=memory.renamed.get(c.name, c.name)) for c in problem.controls), *memory.controls),
        leads={name: Lead(memory.renamed[name], lag) for name, lag in (lags or {}).items()},
        definitions={**problem.definitions, **memory.definitions},
        constraints=(*problem.constraints, *memory.equalities),
        links=(*problem.links, *memory.links),
    )


class _Memory:
    def __init__(self, problem: Problem, lags: Mapping[str, Expr]) -> None:
        self._problem, self.rewritten = problem, bottom_up(self._rule)
        self._variables = {variable.name: variable for variable in problem.variables}
        self._made: dict[tuple[object, ...], Expr] = {}
        self._open: set[str] = set()
        self.controls: list[Variable] = []
        self.definitions: dict[str, Formula] = {}
        self.equalities: list[Constraint] = []
        self.links: list[Link] = []
        self.renamed = {name: self._helper("delay", name) for name in lags}
        for name, lag in lags.items():
            self._made[name, lag] = named(self.renamed[name])
            self._variables[self.renamed[name]] = Variable(self.renamed[name])

    def _rule(self, expr: Expr, formula: Formula) -> Expr:
        if expr.op == "filter":
            return self._filtered(expr, formula)
        if expr.op != "delay":
            return expr
        argument, lag = expr.args
        parts = self._problem.names.reachable([argument])
        advances = any(part.op == "name" and self._advances(part.name) for part in parts)
        delay = replace(formula, expr=lag, role=f"the delay in {formula.role}")
        return self._delayed(argument, lag, not advances, delay)

    def _advances(self, name: str) -> bool:
        return name in self._variables and bool(self._variables[name].advance or self._variables[name].free_advance)

    def _helper(self, word: str, source: str) -> str:
        """A name that says what it is, and is new."""
        name = f"{word}({source})"
        while name in self._variables or name in self.definitions:
            name += "'"
        return name

    def _control(self, word: str, source: str) -> str:
        self.controls.append(control := Variable(self._helper(word, source)))
        self._variables[control.name] = control
        return control.name

    def _delayed(self, expr: Expr, lag: Expr, wraps: bool, formula: Formula) -> Expr:
        if expr.op in AGGREGATES:
            return expr
        if expr.op != "name":
            repeats = expr.op in _REPEATING or (expr.op == "table" and self._problem.tables[expr.name].period)
            wraps = wraps and (not repeats or self._misses_the_period(expr))
            return expr._replace(args=tuple(self._delayed(arg, lag, wraps, formula) for arg in expr.args))
        if expr.name == "t":
            return Expr("mod", (difference(expr, lag), named("period"))) if wraps else difference(expr, lag)
        if expr.name in self._variables:
            return self._earlier(expr.name, lag, formula)
        inner = self.definitions.get(expr.name) or self._problem.definitions.get(expr.name)
        if inner is None or not (expr.name in self.definitions or self._problem.names.of(expr.name) & VARYING):
            return expr
        if (key := (expr, lag, wraps)) not in self._made:
            if expr.name in self._open:
                mend = "Make it a control, with an equality constraint."
                raise InputError(f"{quoted(expr.name)} is defined by its own past", inner.place, mend)
            self._open.add(expr.name)
            delayed = self._delayed(self.rewritten(inner.expr, inner), lag, wraps, formula)
            self._open.remove(expr.name)
            self._made[key] = named(self._helper("delay", expr.name))
            self.definitions[self._made[key].name] = replace(inner, expr=delayed)
        return self._made[key]

    def _misses_the_period(self, expr: Expr) -> bool:
        """Whether it is a function of t alone that differs one fixed period later, as sin(t) does if T is 5."""
        problem, names = self._problem, self._problem.names
        parts = list(names.reachable([expr]))
        if any(part.op in REWRITTEN or (part.op == "name" and is_helper(part.name)) for part in parts):
            return False
        if names.traits(expr) & (TIME | UNKNOWN) != TIME or names.of("period"):
            return False
        with np.errstate(all="ignore"):
            times = Evaluator(problem)["period"] * np.array([PERIODICITY_PROBES, PERIODICITY_PROBES + 1])
            now, later = Evaluator(problem, {"t": times})(expr)
            return bool(np.abs(later - now).max() > _MISFIT * np.ptp(now))

    def _earlier(self, name: str, lag: Expr, formula: Formula) -> Expr:
        """A variable's past. That of a delay's own output is a longer delay of its source."""
        if inner := next((link for link in self.links if link.target == name and link.kind == "delay"), None):
            longer = self._earlier(inner.source, total(inner.arguments[0], lag), formula)
            return difference(longer, self._earlier(inner.source, lag, formula)) if inner.is_relative else longer
        if (key := (name, lag)) not in self._made:
            target, is_relative = self._control("delay", name), self._advances(name)
            self.links.append(Link("delay", target, name, replace(formula, expr=lag), (lag,), is_relative))
            self._made[key] = total(named(name), named(target)) if is_relative else named(target)
        return self._made[key]

    def _filtered(self, call: Expr, formula: Formula) -> Expr:
        if (call,) in self._made:
            return self._made[call,]
        argument, response = call.args[0], self._problem.filters[call.name]
        source = argument.name if argument.op == "name" and argument.name in self._variables else ""
        if self._advances(source):
            message = f"{quoted(source)} has an advance, so it is not periodic and cannot be filtered"
            raise InputError(message, formula.place, f"Filter its rate, der({source}), or its sine.")
        if not source:
            source = self._control("argument", call.name)
            tie = replace(formula, expr=difference(named(source), argument))
            self.equalities.append(Constraint(named(source), argument, True, tie, gives=source))
        target = self._control(call.name, source)
        whole = replace(response[0], expr=named(target), role=f"the filter {call.name}")
        self.links.append(Link("filter", target, source, whole, tuple(part.expr for part in response)))
        self._made[call,] = named(target)
        return named(target)
