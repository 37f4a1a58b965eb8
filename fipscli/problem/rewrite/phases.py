"""Phases on one mesh. Of P phases, the k-th has the fractions from k/P to (k + 1)/P, however long it lasts.

So the model's own t is only a coordinate. Real time is the definition CLOCK, and it runs at the rate PACE, which
multiplies the dynamics and whatever is averaged. The durations are parameters like any others.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from fipscli.problem.errors import Faults, InputError, quoted
from fipscli.problem.expression import Expr, Formula, difference, named, number, product, quotient, total
from fipscli.problem.problem import CLOCK, PACE, PHASE, VARYING, Constraint, Parameter, Phase, Problem, Variable
from fipscli.problem.rewrite.formulas import bottom_up, with_formulas

_T, _PERIOD = named("t"), named("period")


def in_phase(index: int) -> Expr:
    return Expr("==", (named(PHASE), number(index)))


def by_phase(exprs: Sequence[Expr]) -> Expr:
    chosen = exprs[-1]
    for index in reversed(range(len(exprs) - 1)):
        chosen = chosen if exprs[index] == chosen else Expr("where", (in_phase(index), exprs[index], chosen))
    return chosen


def merged(formulas: Sequence[Formula | None]) -> Formula:
    """One formula from that of each phase. It is undefined where a phase has none."""
    first = next(formula for formula in formulas if formula)
    text = " | ".join(dict.fromkeys(formula.text for formula in formulas if formula))
    return replace(first, expr=by_phase([f.expr if f else number(math.nan) for f in formulas]), text=text)


def with_phases_merged(problem: Problem, faults: Faults) -> Problem:
    """Each definition and guess as one formula for the whole cycle, and the phases' constraints among the others."""
    phases = problem.phases
    if not phases:
        return problem
    names = dict.fromkeys([*problem.definitions, *(name for phase in phases for name in phase.definitions)])
    definitions = {n: merged([p.definitions.get(n, problem.definitions.get(n)) for p in phases]) for n in names}
    cycles = product(number(len(phases)), Expr("mod", (quotient(_T, _PERIOD), number(1))))
    definitions[PHASE] = _added(Expr("floor", (cycles,)), phases[0])
    _check_definitions(problem, faults)

    def guessed(variable: Variable) -> Variable:
        guesses = [_guess(phase, variable) for phase in phases]
        return replace(variable, guess=merged(guesses)) if any(guesses) else variable

    guesses = {state.name: (state.guess,) for state in problem.states if state.guess}
    own = (replace(c, phase=index) for index, phase in enumerate(phases) for c in phase.constraints)
    return replace(
        problem,
        definitions=definitions,
        states=tuple(map(guessed, problem.states)),
        controls=tuple(map(guessed, problem.controls)),
        phases=tuple(replace(phase, guess={**guesses, **phase.guess}) for phase in phases),
        constraints=(*problem.constraints, *own),
    )


def _added(expr: Expr, phase: Phase) -> Formula:
    return Formula(expr, phase.name, "the phase", phase.place)


def _guess(phase: Phase, variable: Variable) -> Formula | None:
    first, *last = phase.guess.get(variable.name, (variable.guess,))
    if not (first and last and last[0]):
        return first
    progress = Expr("progress", (_T,), phase.name)
    return replace(first, expr=total(first.expr, product(progress, difference(last[0].expr, first.expr))))


def _check_definitions(problem: Problem, faults: Faults) -> None:
    """What holds in a phase may use only what is defined there."""
    partial = {name for phase in problem.phases for name in phase.definitions} - problem.definitions.keys()
    for index, phase in enumerate(problem.phases):
        known = {**problem.definitions, **phase.definitions}
        shared = [problem.objective, *(c.formula for c in problem.constraints if c.phase in (None, index))]
        pending = [*phase.dynamics.values(), *phase.formulas(), *(c.formula for c in phase.constraints), *shared]
        while pending:
            if (formula := pending.pop()) is None:
                continue
            for name in _names_along_the_path(formula.expr):
                if name in known:
                    pending.append(known.pop(name))
                elif name in partial and name not in phase.definitions:
                    fault = f"{formula.role} uses {quoted(name)}, which the phase {quoted(phase.name)} does not define"
                    faults.add(fault, formula.place, "Define it there too, or for the whole file.")


def _names_along_the_path(expr: Expr) -> list[str]:
    if expr.op in ("at_start", "at_end"):
        return []
    return [expr.name] if expr.op == "name" else [name for arg in expr.args for name in _names_along_the_path(arg)]


def on_one_mesh(problem: Problem) -> Problem:
    return _Stretcher(problem).problem() if problem.phases else problem


class _Stretcher:
    def __init__(self, problem: Problem) -> None:
        self._written, self._count = problem, len(problem.phases)
        self._indices = {phase.name: index for index, phase in enumerate(problem.phases)}
        self._durations = [named(phase.duration) for phase in problem.phases]
        self._definitions: dict[str, Formula] = {}
        self._change = bottom_up(self._in_real_time)

    def problem(self) -> Problem:
        problem, first = with_formulas(self._written, self._change), self._written.phases[0]
        times = [total(self._start(k), product(self._progress(k), d)) for k, d in enumerate(self._durations)]
        pace = quotient(product(number(self._count), by_phase(self._durations)), _PERIOD)
        clocks = {
            CLOCK: _added(by_phase(times), first),
            PACE: _added(pace, first),
            PHASE: self._written.definitions[PHASE],
        }
        objective, written = problem.objective, self._written.objective
        if objective and written:
            objective = replace(objective, expr=self._change(self._weighted(written.expr), written))
        states = tuple(map(self._with_jumps, problem.states))
        constraints = (*problem.constraints, *self._ends(), *self._after_jumps())
        new_values = self._new_values()
        return replace(
            problem,
            parameters={**problem.parameters, **new_values},
            before_stretching=self._written if new_values else None,
            states=states,
            dynamics=tuple(replace(f, expr=product(named(PACE), f.expr)) for f in problem.dynamics),
            objective=objective,
            constraints=constraints,
            links=tuple(
                replace(link, arguments=tuple(self._change(a, link.formula) for a in link.arguments))
                for link in problem.links
            ),
            definitions={**problem.definitions, **self._definitions, **clocks},
        )

    def _start(self, index: int) -> Expr:
        return total(*self._durations[:index])

    def _progress(self, index: int) -> Expr:
        return difference(quotient(product(number(self._count), _T), _PERIOD), number(index))

    def _weighted(self, expr: Expr) -> Expr:
        """`expr` times the pace, whose mean is 1. A term that does not vary is left linear."""
        if not self._written.names.traits(expr) & VARYING:
            return expr
        if expr.op == "sum":
            return expr._replace(args=tuple(map(self._weighted, expr.args)))
        return product(named(PACE), expr)

    def _in_real_time(self, expr: Expr, formula: Formula) -> Expr:
        if expr == _T:
            return named(CLOCK)
        if expr.op == "progress":
            return self._progress(self._indices[expr.name])
        if expr.op in ("mean", "integral"):
            return expr._replace(args=(product(named(PACE), expr.args[0]),))
        if expr.op in ("at_start", "at_end"):
            return self._at(expr.args[0], self._indices[expr.name], expr.op == "at_end", formula)
        if expr.op != "at":
            return expr
        if expr.args[1] not in (number(0), _PERIOD):
            mend = "Use at_start(e, phase) or at_end(e, phase), and start a phase at that time if need be."
            raise InputError("with phases, the time in at() can only be 0 or T", formula.place, mend)
        is_end = expr.args[1] == _PERIOD
        return self._at(expr.args[0], (self._count - 1) * is_end, is_end, formula)

    def _at(self, expr: Expr, index: int, is_end: bool, formula: Formula) -> Expr:
        """`expr` is already in real time."""
        edge = product(number((index + is_end) / self._count), _PERIOD) if index + is_end else number(0)
        return Expr("at", (self._frozen(expr, index, is_end, formula), edge), "end" * is_end)

    def _frozen(self, expr: Expr, index: int, is_end: bool, formula: Formula) -> Expr:
        """`expr` with its phase and time filled in. The model's value of a state on an edge is that before the jump."""
        if expr.op == "where" and expr.args[0].args[:1] == (named(PHASE),):
            return self._frozen(expr.args[1 if expr.args[0] == in_phase(index) else 2], index, is_end, formula)
        if expr.op in ("mean", "integral", "at", "peak", "starts"):
            return expr
        if expr.op != "name":
            if expr.op == "number" and math.isnan(expr.value):
                raise InputError(f"{formula.role} uses what that phase does not define", formula.place)
            return expr._replace(args=tuple(self._frozen(arg, index, is_end, formula) for arg in expr.args))
        if expr.name == CLOCK:
            return self._start(index + is_end)
        if not is_end and expr.name in self._written.phases[index - 1].jump:
            return total(expr, self._jump(expr.name, (index - 1) % self._count).expr)
        if expr.name not in self._written.definitions or not self._written.names.of(expr.name) & VARYING:
            return expr
        name = f"at_{'end' if is_end else 'start'}({expr.name}, {self._written.phases[index].name})"
        if name not in self._definitions:
            inner = self._written.definitions[expr.name]
            frozen = self._frozen(self._change(inner.expr, inner), index, is_end, formula)
            self._definitions[name] = replace(inner, expr=frozen)
        return named(name)

    def _at_end(self, expr: Expr, index: int, formula: Formula) -> Expr:
        return self._at(self._change(expr, formula), index, True, formula)

    def _jump(self, state: str, index: int) -> Formula:
        """By how much it jumps."""
        formula = self._written.phases[index].jump[state]
        return replace(formula, expr=self._at_end(difference(formula.expr, named(state)), index, formula))

    def _with_jumps(self, state: Variable) -> Variable:
        phases = self._written.phases
        jumps = tuple((k, self._jump(state.name, k)) for k, phase in enumerate(phases) if state.name in phase.jump)
        return replace(state, jumps=jumps, initial=None if state.name in phases[-1].jump else state.initial)

    def _new_values(self) -> dict[str, Parameter]:
        """The scalars of free jumps. Each starts at its state's guess for the start of the next phase."""
        found = {}
        for index, phase in enumerate(self._written.phases):
            following = (index + 1) % self._count
            for state, name in phase.free.items():
                if guess := self._written.phases[following].guess.get(state, (None,))[0]:
                    guess = replace(guess, expr=self._frozen(self._change(guess.expr, guess), following, False, guess))
                found[name] = Parameter(name, guess=guess)
        return found

    def _ends(self) -> list[Constraint]:
        found = []
        for index, phase in enumerate(self._written.phases):
            for formula in filter(None, (phase.until, *phase.conditions)):
                value = self._at_end(formula.expr, index, formula)
                found.append(_constraint(value, number(0), formula is phase.until, formula))
        return found

    def _after_jumps(self) -> list[Constraint]:
        """The value after a jump is at no node, so its bounds and its initial value need rows of their own."""
        found = []
        for index, phase in enumerate(self._written.phases):
            following = (index + 1) % self._count
            for state in (state for state in self._written.states if state.name in phase.jump):
                value = self._at(named(state.name), following, False, phase.jump[state.name])
                for formula in filter(None, (state.lower, state.upper, None if following else state.initial)):
                    limit = self._frozen(self._change(formula.expr, formula), following, False, formula)
                    if formula.expr != phase.jump[state.name].expr:
                        sides = (limit, value) if formula is state.lower else (value, limit)
                        found.append(_constraint(*sides, formula is state.initial, formula))
        return found


def _constraint(lesser: Expr, greater: Expr, is_equality: bool, formula: Formula) -> Constraint:
    return Constraint(lesser, greater, is_equality, replace(formula, expr=difference(lesser, greater)))
