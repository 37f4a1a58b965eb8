"""Evaluates expressions directly. For what is computed once: constants, bounds, guesses, forcing and output."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fipscli.clock import look_at_the_clock
from fipscli.problem.expression import AGGREGATES, FUNCTIONS, Expr, Formula, dependencies_first
from fipscli.problem.problem import Problem
from fipscli.problem.table import Map

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


class Evaluator:
    """Gives NaN or infinity where an expression is undefined; callers silence NumPy's warnings and check.

    `known` holds `t`, variables and free scalars as far as they are needed. `aggregate` gives
    the value of a `mean`, `integral` or `at`.
    """

    def __init__(
        self, problem: Problem, known: Mapping[str, Any] | None = None, aggregate: Callable[[Expr], Any] | None = None
    ) -> None:
        look_at_the_clock()
        self._problem = problem
        self._aggregate = aggregate
        self._values: dict[str, Any] = {**problem.overrides, **(known or {})}

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            names = self._problem.names
            for needed in dependencies_first(name, names.uses, self._values):
                self._values[needed] = self(names.formulas[needed].expr)
        return self._values[name]

    def __call__(self, expr: Expr) -> Any:
        if expr.op == "number":
            return expr.value
        if expr.op == "name":
            return self[expr.name]
        if expr.op in AGGREGATES:
            assert self._aggregate is not None
            return self._aggregate(expr)
        args = list(map(self, expr.args))
        if expr.op == "table":
            table = self._problem.tables[expr.name]  # a map is left only in a problem as it was written
            return table.at(*args) if isinstance(table, Map) else table(args[0], int(expr.value))
        if expr.op not in ("sum", "product"):
            return FUNCTIONS[expr.op][1](*args)
        total = -args[0] if expr.name[0] == "-" else args[0]
        for operator, arg in zip(expr.name[1:], args[1:], strict=True):
            total = _ARITHMETIC[operator](total, arg)
        return total

    def knowing(self, name: str, value: Any) -> "Evaluator":
        return Evaluator(self._problem, self._values | {name: value}, self._aggregate)

    def optional(self, formula: Formula | None, default: float) -> Any:
        return default if formula is None else self(formula.expr)
