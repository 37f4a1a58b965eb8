"""The parts of a problem's formulas that are worth a picture: its forcing, and the calls of its tables."""

from collections.abc import Iterator
from dataclasses import replace

from fipscli.output.reports.spelling import entry_of
from fipscli.problem.errors import Faults
from fipscli.problem.expression import AGGREGATES, REWRITTEN, Expr, Formula, dependencies_first
from fipscli.problem.problem import PHASE, VARIABLE, Problem
from fipscli.problem.rewrite.phases import with_phases_merged


def merged(problem: Problem) -> Problem:
    """As it was written, but with the phases' definitions and constraints among the others."""
    return replace(with_phases_merged(problem.written, Faults()), overrides=problem.overrides)


def table_call(written: Problem, name: str) -> Expr | None:
    """The first call of a table that can be evaluated along the cycle."""
    parts = (part for formula in written.all_formulas() for part in formula.expr.walk())
    return next((part for part in parts if part.op == "table" and part.name == name and _is_plain(part)), None)


def forcing_terms(written: Problem) -> dict[Expr, str]:
    """What depends on time alone in the dynamics, the objective and the constraints, with named things first.

    These are definitions, calls of tables, and the largest inline terms that hold a `t` of their own.
    A ramp such as 2*pi*t/T is a clock, not a forcing. Each comes with the `entry_of` the first formula that has it.
    """
    terms: dict[Expr, str] = {}
    for term, formula in _Finder(written).terms(list(written.formulas())):
        terms.setdefault(term, entry_of(formula))
    return dict(sorted(terms.items(), key=lambda item: item[0].op not in ("name", "table")))


def _is_plain(expr: Expr) -> bool:
    """Whether it can be evaluated as it was written."""
    return not any(part.op in (*REWRITTEN, *AGGREGATES) for part in expr.walk())


class _Finder:
    def __init__(self, written: Problem) -> None:
        self._names, self._definitions = written.names, written.definitions
        # In the order of dependence, so that no recursion follows the definitions, which may be thousands deep.
        self._timed, self._ramps = {"t"}, {"t"}
        done: set[str] = set()
        for root in self._definitions:
            for name in () if root in done else dependencies_first(root, self._names.uses, done):
                done.add(name)
                expr = self._names.formulas[name].expr
                if self._has_time(expr):
                    self._ramps |= {name} if self._is_ramp(expr) else set()
                    self._timed.add(name)

    def terms(self, formulas: list[Formula]) -> Iterator[tuple[Expr, Formula]]:
        """Outer terms come before those that they are made of."""
        pending, seen = [(formula.expr, False, formula) for formula in formulas], set[str]()
        for expr, is_inside, formula in pending:  # which grows
            if expr.op == "name" and expr.name in self._definitions and expr.name not in seen:
                seen.add(expr.name)
                yield from [(expr, formula)] * (self._is_forcing(expr) and expr.name != PHASE)
                definition = self._definitions[expr.name]
                pending.append((definition.expr, self._is_forcing(expr), definition))
            elif expr.args and self._has_time(expr):
                term = expr if is_inside else self._timed_terms(expr)
                is_own = term.op == "table" or (not is_inside and self._has_own_time(term))
                is_drawn = is_own and self._is_forcing(term) and _is_plain(term)
                yield from [(term, formula)] * is_drawn
                inner = term.args if is_drawn else ()
                pending += [
                    (arg, is_inside or arg in inner or (is_drawn and arg == term), formula) for arg in expr.args
                ]

    def _timed_terms(self, expr: Expr) -> Expr:
        """Of u + sin(t) - cos(2*t), the last two terms together. Anything else stays as it is."""
        if expr.op != "sum" or self._is_forcing(expr):
            return expr
        kept = [(arg, sign) for arg, sign in zip(expr.args, expr.name, strict=True) if self._is_forcing(arg)]
        return Expr("sum", tuple(arg for arg, _ in kept), "".join(sign for _, sign in kept)) if kept[1:] else expr

    def _is_forcing(self, expr: Expr) -> bool:
        return self._has_time(expr) and not self._names.traits(expr) & VARIABLE and not self._is_ramp(expr)

    def _has_time(self, expr: Expr) -> bool:
        return not self._timed.isdisjoint(expr.names())

    def _has_own_time(self, expr: Expr) -> bool:
        """Whether time enters it other than through a table or a named forcing."""
        if expr.op == "name":
            return expr.name in self._ramps
        return expr.op != "table" and any(map(self._has_own_time, expr.args))

    def _is_ramp(self, expr: Expr) -> bool:
        """Whether it is a + b*t, or that wrapped by `mod`, given that it depends on time."""
        if expr.op == "name":
            return expr.name in self._ramps
        timed = [place for place, arg in enumerate(expr.args) if self._has_time(arg)]
        is_linear = (
            expr.op == "sum"
            or (expr.op == "mod" and timed == [0])
            or (expr.op == "product" and len(timed) == 1 and expr.name[timed[0]] != "/")
        )
        return is_linear and all(self._is_ramp(expr.args[place]) for place in timed)
