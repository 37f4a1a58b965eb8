"""A table of two arguments, as a sum of products of tables of one: z(a, b) = sum_j f_j(a) L_j(b).

The f_j are the columns of z, and L_j is 1 at the j-th y and 0 at the others. Interpolation is linear in its data, so
the sum is exactly the tensor product, and derivatives and kinks need nothing new.
"""

from dataclasses import fields, is_dataclass, replace
from typing import Any

from fipscli.problem.errors import Place, Source
from fipscli.problem.expression import Expr, Formula, product, total
from fipscli.problem.problem import Problem
from fipscli.problem.table import Map, Table
from fipscli.problem.templates import MOST_PARTS, too_large


def with_maps(problem: Problem) -> Problem:
    """`written` keeps the calls with two arguments."""
    factors = {name: _factors(name, table) for name, table in problem.tables.items() if isinstance(table, Map)}
    if not factors:
        return problem
    helpers = {name: table for pairs in factors.values() for pair in pairs for name, table in pair.items()}
    expanded = _Expander(factors).changed(problem, Place(problem.source))
    return replace(expanded, tables={**problem.tables, **helpers}, before_rewriting=problem.written)


def _factors(name: str, table: Map) -> list[dict[str, Table]]:
    """For each term, its table of x and its table of y. They are named after the map, and the row that they hold."""
    found = []
    for row, of_x, of_y in table.terms:
        at = repr(row).removesuffix(".0")
        names = (f"x, {at}", f"y near {at}") if table.is_by_columns else (f"x near {at}", f"{at}, y")
        found.append({f"{name}({names[0]})": of_x, f"{name}({names[1]})": of_y})
    return found


class _Expander:
    def __init__(self, factors: dict[str, list[dict[str, Table]]]) -> None:
        self._factors, self._parts = factors, 0

    def changed(self, item: Any, place: Place) -> Any:
        """`item`, with every expression in it expanded. `place` is that of the formula that it belongs to."""
        if isinstance(item, Expr):
            return self._expanded(item, place)[0]
        if is_dataclass(item) and not isinstance(item, (type, Table, Source)):
            formula = getattr(item, "formula", item)
            place = formula.place if isinstance(formula, Formula) else place
            return replace(item, **{each.name: self.changed(getattr(item, each.name), place) for each in fields(item)})
        if isinstance(item, dict):
            return {name: self.changed(each, place) for name, each in item.items()}
        return tuple(self.changed(each, place) for each in item) if type(item) is tuple else item

    def _expanded(self, expr: Expr, place: Place) -> tuple[Expr, int]:
        """With its number of parts. Each term repeats the arguments, so maps within maps multiply."""
        if not expr.args:
            return expr, 1
        args, sizes = zip(*[self._expanded(arg, place) for arg in expr.args], strict=True)
        if expr.op != "table" or expr.name not in self._factors:
            return expr._replace(args=args), 1 + sum(sizes)
        terms = [
            product(Expr("table", args[:1], first), Expr("table", args[1:], second))
            for first, second in self._factors[expr.name]
        ]
        size = len(terms) * (3 + sum(sizes))
        self._parts += size
        if self._parts > MOST_PARTS:
            raise too_large(place)
        return total(*terms), size
