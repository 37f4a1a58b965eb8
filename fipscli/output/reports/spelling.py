"""Expressions as text, rewritten from their syntax trees."""

from collections.abc import Hashable
from itertools import repeat

import numpy as np

from fipscli.output.reports.families import MOST_LISTED, keys_of
from fipscli.problem.expression import COMPARISONS, Expr, Formula
from fipscli.problem.problem import family_of

_BINDING = dict.fromkeys(COMPARISONS, 0) | {"sum": 1, "product": 2, "^": 3}


def spelt(expr: Expr, within: int = -1) -> str:
    """`within` is how tightly the surrounding operator binds. A long sum over an index is given by its ends."""
    if _is_long_sum(expr):
        expr = Expr("sum", (*expr.args[:2], Expr("name", name="..."), expr.args[-1]), "++++")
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


def _is_long_sum(expr: Expr) -> bool:
    if expr.op != "sum" or len(expr.args) <= MOST_LISTED or "-" in expr.name:
        return False
    return any("[" in part.name for part in expr.args[0].walk()) and len(set(map(shape_of, expr.args))) == 1


def shape_of(expr: Expr) -> Hashable:
    """What the entries of a family share: all but the numbers and the subscripts."""
    return tuple((part.op, family_of(part.name)) for part in expr.walk())


def as_typed(formula: Formula) -> str:
    return " ".join(formula.text.split())


def entry_of(formula: Formula) -> str:
    """The text that tells which entry of a family it is: `the dynamics of c[3]`, or `c[i] <= 1 for i = 3`."""
    return as_typed(formula) if " for " in formula.text and not keys_of(formula.role) else formula.role
