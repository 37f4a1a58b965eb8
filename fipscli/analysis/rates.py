"""The user's dynamics at one time, as nested closures. They give what `Evaluator` gives, several times sooner.

The compiled model will not do here: its switches are helpers that a solver sets, and a simulation has no solver.
"""

import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from fipscli.arrays import Array
from fipscli.clock import look_at_the_clock
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import AGGREGATES, FUNCTIONS, Expr, dependencies_first
from fipscli.problem.problem import Problem

Values = Mapping[str, Any]
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class Rates:
    """The values of `exprs`, such as the dynamics, as a function of the names `varying`. `fixed` gives all else."""

    def __init__(self, problem: Problem, exprs: list[Expr], varying: Collection[str], fixed: Evaluator) -> None:
        self._tables, self._fixed, self._varying = problem.tables, fixed, set(varying)
        self._definitions: list[tuple[str, Callable[[Values], Any]]] = []
        names, done = problem.names, set(varying)
        for used in sorted({name for expr in exprs for name in expr.names() if name in names.uses}):
            for name in () if used in done else dependencies_first(used, names.uses, done):
                done.add(name)
                if name not in problem.overrides and not self._varying.isdisjoint(names.uses[name]):
                    self._definitions.append((name, self._closure(names.formulas[name].expr)))
                    self._varying.add(name)
        self._rates = list(map(self._closure, exprs))

    def __call__(self, known: Values) -> Array:
        look_at_the_clock()
        values = {name: np.float64(value) for name, value in known.items()}  # Python's own floats would raise
        for name, definition in self._definitions:
            values[name] = definition(values)
        return np.array([rate(values) for rate in self._rates], dtype=float)

    def _closure(self, expr: Expr) -> Callable[[Values], Any]:
        if expr.op in AGGREGATES or self._varying.isdisjoint(expr.names()):
            value = np.float64(self._fixed(expr))
            return lambda _: value
        if expr.op == "name":
            return operator.itemgetter(expr.name)
        first, *others = args = list(map(self._closure, expr.args))
        if expr.op == "table":
            return lambda values: self._tables[expr.name](first(values), int(expr.value))
        if expr.op not in ("sum", "product"):
            return lambda values: FUNCTIONS[expr.op][1](*[arg(values) for arg in args])
        is_negated = expr.name[0] == "-"
        terms = [(_ARITHMETIC[sign], term) for sign, term in zip(expr.name[1:], others, strict=True)]

        def chain(values: Values) -> Any:
            total = -first(values) if is_negated else first(values)
            for join, term in terms:
                total = join(total, term(values))
            return total

        return chain
