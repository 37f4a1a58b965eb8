"""The checked syntax tree of an expression, and the functions it may call."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fipscli.problem.errors import Place, quoted


class Expr(NamedTuple):
    """`op` is `number`, `name`, `sum`, `product`, `table`, one of AGGREGATES or a key of FUNCTIONS.

    `name` holds the name, the table, the phase, or for a sum or product the operator before each argument. An `at`
    named `end` is taken just before its time. The `value` of a table is the order of its derivative. Until a
    problem is rewritten, there are also those of REWRITTEN.
    """

    op: str
    args: tuple[Expr, ...] = ()
    name: str = ""
    value: float = 0.0

    def walk(self) -> Iterator[Expr]:
        pending = [self]
        while pending:
            expr = pending.pop()
            yield expr
            pending += expr.args

    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(expr.name for expr in self.walk() if expr.op == "name"))


@dataclass(frozen=True)
class Formula:
    """An expression, with what a message needs to name it."""

    expr: Expr
    text: str
    role: str
    place: Place

    def __str__(self) -> str:
        return f"{self.role} ({self.place}: {quoted(self.text)})"


def number(value: float) -> Expr:
    return Expr("number", value=value)


def named(name: str) -> Expr:
    return Expr("name", name=name)


def difference(left: Expr, right: Expr) -> Expr:
    return Expr("sum", (left, right), "+-")


def total(*terms: Expr) -> Expr:
    return Expr("sum", terms, "+" * len(terms)) if len(terms) > 1 else terms[0] if terms else number(0)


def product(left: Expr, right: Expr) -> Expr:
    return Expr("product", (left, right), "**")


def quotient(top: Expr, bottom: Expr) -> Expr:
    return Expr("product", (top, bottom), "*/")


def dependencies_first(name: str, uses: Mapping[str, tuple[str, ...]], done: Collection[str]) -> Iterator[str]:
    """The names that `name` needs and `done` lacks, ending with itself. The caller adds each to `done`.

    A loop, not recursion: definitions may build on each other thousands deep.
    """
    pending = [(name, iter(uses[name]))]
    while pending:
        needed = next((other for other in pending[-1][1] if other not in done and other in uses), None)
        if needed is None:
            yield pending.pop()[0]
        else:
            pending.append((needed, iter(uses[needed])))


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: test(*args) * np.float64(1)


AGGREGATES = {"mean": 1, "integral": 1, "at": 2, "peak": 1, "starts": 1, "at_start": 1, "at_end": 1}
REWRITTEN = ("der", "delay", "filter")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
KINKS = ("abs", "min", "max")
JUMPS = ("sign", "floor", "mod", "Heaviside", *COMPARISONS)

# Name to number of arguments (None: two or more) and implementation. Conditions are 0 or 1.
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Any]]] = {
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "tan": (1, np.tan),
    "asin": (1, np.arcsin),
    "acos": (1, np.arccos),
    "atan": (1, np.arctan),
    "atan2": (2, np.arctan2),
    "sinh": (1, np.sinh),
    "cosh": (1, np.cosh),
    "tanh": (1, np.tanh),
    "exp": (1, np.exp),
    "log": (1, np.log),
    "sqrt": (1, np.sqrt),
    "erf": (1, np.vectorize(math.erf, otypes=[float])),
    "abs": (1, np.abs),
    "min": (None, lambda *args: reduce(np.minimum, args)),
    "max": (None, lambda *args: reduce(np.maximum, args)),
    "sign": (1, np.sign),
    "mod": (2, np.mod),
    "floor": (1, np.floor),
    "where": (3, np.where),
    "Heaviside": (2, np.heaviside),
    "^": (2, np.power),
    "<": (2, _truth(np.less)),
    "<=": (2, _truth(np.less_equal)),
    ">": (2, _truth(np.greater)),
    ">=": (2, _truth(np.greater_equal)),
    "==": (2, _truth(np.equal)),
    "!=": (2, _truth(np.not_equal)),
}
