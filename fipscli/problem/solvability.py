"""Whether the `equations` can fix their unknowns: there are as many of each, and they can be paired off."""

from collections.abc import Sequence

from fipscli.problem.errors import InputError, Place, quoted
from fipscli.problem.expression import AGGREGATES, REWRITTEN, Expr, named
from fipscli.problem.problem import PHASE, Problem
from fipscli.problem.rewrite.algebraics import implicit_states
from fipscli.problem.rewrite.phases import in_phase
from fipscli.problem.rewrite.rates import rate_name

_LONGEST_FAMILY = 3  # entries that a message lists one by one


def check_count(written: Problem, place: Place) -> None:
    for phase in range(len(written.phases) or 1):
        unknowns = [v.name for v in written.algebraics] + list(map(rate_name, implicit_states(written, phase)))
        if (count := len(written.equations_in(phase))) != len(unknowns):
            message = f"{_counted(count, 'equation')} for {_counted(len(unknowns), 'unknown')}"
            message = f"{_subject(written, phase)} has {message}" + f": {_listed(unknowns)}" * bool(unknowns)
            mend = "Give one equation for each algebraic, and one for each state that has no entry in 'dynamics'."
            mend += " Any other equality belongs under 'constraints'." * (count > len(unknowns))
            raise InputError(message, written.phases[phase].place if written.phases else place, mend)


def check_index(problem: Problem) -> None:
    """Each equation needs an unknown of its own among those that it holds. `der` must have been rewritten."""
    if not problem.algebraic_indices:
        return
    from scipy.sparse import lil_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    columns = {problem.variables[index].name: column for column, index in enumerate(problem.algebraic_indices)}
    for phase in range(len(problem.phases) or 1):
        formulas = [equation.formula for equation in problem.equations_in(phase)]
        holds = lil_array((len(formulas), len(columns)), dtype=bool)
        for row, formula in enumerate(formulas):
            holds[row, [columns[name] for name in _present(problem, formula.expr, phase) if name in columns]] = True
        partners = maximum_bipartite_matching(holds.tocsr(), "column").tolist()
        if -1 not in partners:
            continue
        # An unknown with no equation could take that of another, which is then as open as itself.
        loose, by_column = sorted(set(columns.values()) - set(partners)), holds.T
        seen = set(loose)
        for column in loose:  # which grows
            loose += (others := {partners[row] for row in by_column.rows[column]} - seen)
            seen |= others
        names, spare = [name for name, column in columns.items() if column in seen], formulas[partners.index(-1)]
        where = f" in {_subject(problem, phase)}" * bool(problem.phases)
        reason = (
            "holds only unknowns that other equations fix" if holds.rows[partners.index(-1)] else "holds no unknown"
        )
        message = f"the equations cannot be solved for {_listed(names)}{where}: {quoted(spare.text)} {reason}"
        mend = "If it ties states together (index above 1), use fewer, or take der() of it until an unknown appears."
        raise InputError(message, spare.place, mend)


def _present(problem: Problem, expr: Expr, phase: int) -> set[str]:
    """The names that it uses in that phase and at that very time."""
    pending, found = [expr], set[str]()
    while pending:
        part = pending.pop()
        if part.op == "where" and part.args[0].args[:1] == (named(PHASE),):
            pending.append(part.args[1 if part.args[0] == in_phase(phase) else 2])
        elif part.op == "name" and part.name not in found:
            found.add(part.name)
            pending += [problem.definitions[part.name].expr] if part.name in problem.definitions else []
        elif part.op not in (*AGGREGATES, *REWRITTEN):
            pending += part.args
    return found


def _subject(problem: Problem, phase: int) -> str:
    return f"the phase {quoted(problem.phases[phase].name)}" if problem.phases else "the problem"


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"


def _listed(names: Sequence[str]) -> str:
    families: dict[str, list[str]] = {}
    for name in names:
        families.setdefault(name.partition("[")[0], []).append(name)
    return ", ".join(
        f"{own[0]} to {own[-1]} ({len(own)})" if len(own) > _LONGEST_FAMILY else ", ".join(own)
        for own in families.values()
    )
