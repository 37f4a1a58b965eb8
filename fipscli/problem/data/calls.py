"""Which tables a problem reads as time passes, and the clock that they give it."""

from fipscli.problem.expression import Expr, named
from fipscli.problem.problem import CLOCK, TIME, VARYING, Problem, is_helper
from fipscli.problem.table import Table

_KINDS = ("daily", "yearless", "dated")  # from the least that a clock can tell to the most


def calls_of_time(problem: Problem) -> dict[str, set[Expr]]:
    """Each table's calls at t or at a function of t, in the order of the file."""
    calls: dict[str, set[Expr]] = {name: set() for name in problem.tables if not is_helper(name)}
    for formula in problem.all_formulas() if calls else ():
        for part in formula.expr.walk():
            is_value = part.op == "table" and part.name in calls and not part.value  # and not a derivative
            if is_value and problem.names.traits(part) & VARYING == TIME:
                calls[part.name].add(part)
    return calls


def tables_of_time(problem: Problem) -> dict[str, Expr]:
    """Each table's call at t itself, or else its only call at a function of t."""
    chosen = {name: list(filter(is_at_t, found)) or list(found) for name, found in calls_of_time(problem).items()}
    return {name: found[0] for name, found in chosen.items() if len(found) == 1}


def is_at_t(call: Expr) -> bool:
    return call.args in ((named("t"),), (named(CLOCK),))


def timekeeper(problem: Problem) -> Table | None:
    """The table whose clock tells the time of the cycle, among those with timestamps that are read at t itself.

    Full dates come first, then a known zone, then a local zone before UTC, and then the order of the file.
    """

    def rank(table: Table) -> tuple[int, bool, bool]:
        assert table.clock is not None
        return _KINDS.index(table.clock.kind), table.clock.has_zone, any(table.clock.shifts)

    tables = (problem.tables[name] for name, call in tables_of_time(problem).items() if is_at_t(call))
    return max((table for table in tables if table.clock), key=rank, default=None)
