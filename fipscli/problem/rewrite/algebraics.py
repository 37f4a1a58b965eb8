"""`algebraics` and `equations` as marked controls and marked equalities.

The rate of a state with no dynamics is one more algebraic, `der(w)`. In a phase that does give the state's
dynamics they become an equation for it, so every phase has one equation for each algebraic.
"""

from dataclasses import replace

from fipscli.problem.expression import Expr, Formula, difference, named, number
from fipscli.problem.problem import Constraint, Problem, Variable
from fipscli.problem.rewrite.rates import rate_name


def own_rate(state: str) -> Expr:
    """What stands for the dynamics of a state that has none."""
    return Expr("der", (named(state),))


def implicit_states(written: Problem, phase: int) -> list[str]:
    """Those whose rates come from the equations. A problem without phases has the one phase 0."""
    if written.phases:
        return [state.name for state in written.states if state.name not in written.phases[phase].dynamics]
    pairs = zip(written.states, written.dynamics, strict=False)
    return [state.name for state, formula in pairs if formula.expr == own_rate(state.name)]


def with_algebraics(written: Problem) -> Problem:
    if not (written.equations or written.algebraics):
        return written
    implicit = {name for phase in range(len(written.phases) or 1) for name in implicit_states(written, phase)}
    rates = {state.name: named(rate_name(state.name)) for state in written.states if state.name in implicit}
    given = [
        _as_equation(rates[name], formula, index)
        for index, phase in enumerate(written.phases)
        for name, formula in phase.dynamics.items()
        if name in rates
    ]
    unknowns = (*written.algebraics, *(Variable(rate.name) for rate in rates.values()))
    pairs = zip(written.states, written.dynamics, strict=False)
    return replace(
        written,
        controls=(*written.controls, *(replace(unknown, is_algebraic=True) for unknown in unknowns)),
        dynamics=tuple(replace(formula, expr=rates.get(state.name, formula.expr)) for state, formula in pairs),
        constraints=(*written.constraints, *written.equations, *given),
        algebraics=(),
        equations=(),
    )


def _as_equation(rate: Expr, dynamics: Formula, phase: int) -> Constraint:
    formula = replace(dynamics, expr=difference(rate, dynamics.expr))
    return Constraint(rate, dynamics.expr, True, formula, phase, is_equation=True)


def with_equalities_as_rows(problem: Problem) -> Problem:
    """The model would take `force == 0` for two bounds, and then count one equality too few."""
    if not problem.algebraic_indices:
        return problem
    algebraics = {problem.variables[index].name for index in problem.algebraic_indices}

    def as_row(c: Constraint) -> Constraint:
        is_row = c.is_equation or (c.is_equality and not algebraics.isdisjoint((c.lesser.name, c.greater.name)))
        return replace(c, lesser=c.formula.expr, greater=number(0)) if is_row else c

    return replace(problem, constraints=tuple(map(as_row, problem.constraints)))
