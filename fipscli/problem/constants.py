"""Constants given outside a problem file: `--set` values, sweep ranges and the like."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fipscli.problem.document import Node
from fipscli.problem.errors import InputError, Place, Source, quoted
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import AGGREGATES, Expr
from fipscli.problem.parser import Scope, parse_expression
from fipscli.problem.problem import Problem, family_of
from fipscli.problem.text import tidy
from fipscli.problem.validation import check_values

NO_PROBLEM = Problem(Source(""), "", "", {}, (), (), {}, {}, (), None, False, (), {})


def parse_argument(text: str, origin: str, names: tuple[str, ...] = ()) -> Expr:
    """An expression of numbers and of `names` alone. `origin` is the flag, for messages."""
    text = tidy(text)
    node = Node(Place(Source(origin, text), 1, 0), text)
    expr = parse_expression(node, Scope())
    if set(expr.names()) - set(names) or any(part.op in AGGREGATES for part in expr.walk()):
        allowed = " and ".join(("numbers", *names))
        raise InputError(f"{origin}: {quoted(text)} may hold only {allowed}")
    return expr


def read_number(value: Any, origin: str) -> float:
    """A number, or the text of one such as `2*pi/3`."""
    if isinstance(value, str):
        with np.errstate(all="ignore"):
            number = float(Evaluator(NO_PROBLEM)(parse_argument(value, origin)))
    else:
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
    if math.isnan(number) or (math.isinf(number) and "inf" not in str(value).lower()):
        raise InputError(f"{origin}: {quoted(str(value))} is not a number within the limit of floating point")
    return number


def _closed_up(name: str) -> str:
    return "".join(name.split()) if "[" in name else name


def set_parameters(problem: Problem, values: Mapping[str, Any] | None) -> Problem:
    """The problem with `values` set and checked."""
    if not values:
        return problem
    given = {_closed_up(name): read_number(value, f"--set {name}") for name, value in values.items()}
    # A size comes first, since it decides which entries there are.
    problem = problem.with_values({name: value for name, value in given.items() if name in problem.shaped_by})
    entries = [name for name in (*problem.own_parameters, *problem.data) if family_of(name) in given and "[" in name]
    whole = {problem.parameter_called(name): given[family_of(name)] for name in entries}
    families = set(map(family_of, entries)) - problem.parameters.keys()
    numbers = {problem.parameter_called(name): value for name, value in given.items() if name not in families}
    if "T" in given and "period" in given and "T" not in numbers and "T" not in families:
        raise InputError("the period is set twice, as T and as period")
    changed = problem.with_values(whole | numbers)
    check_values(changed)
    return changed
