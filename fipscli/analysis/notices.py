"""The warnings that need no further computation to speak of, and so come with every solution."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fipscli.analysis.defects import periodicity_gaps
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import PERIODICITY_PROBES, Array, largest
from fipscli.fourier.interpolation import coefficients
from fipscli.nlp.solution import Solution
from fipscli.problem.data.time_units import barely_used_tables
from fipscli.problem.errors import Notice, quoted
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import AGGREGATES, REWRITTEN, Formula
from fipscli.problem.problem import FREQUENCY, TIME, VARIABLE, Problem, is_helper
from fipscli.problem.table import Table
from fipscli.search.accuracy import DEAR, Refined
from fipscli.search.basins.orbits import has_collapsed, has_left_guess
from fipscli.search.basins.phases import missed_events, period_vanishes, vanished_phases
from fipscli.search.local.smoothness import chattering_controls, relative_tail
from fipscli.search.task import Task

_MATTERS = 1e-3  # of the largest harmonic of a filter's argument; a smaller one changes a mean square by under 1e-6
_ROUGH_TAIL = 1e-2  # top coefficients above this share of the solution prompt a look for chattering
_OPEN_GAP = 1e-8  # of a state's size: a larger change over one period is not periodic
_OFF_THE_SOLUTION = 0.01  # of each size: on the solution itself, a constraint or a cost may be exactly zero
_MISFIT, _ROUNDING = 1e-6, 1e-11  # of a formula's range and of its size: what it may change by from t to t + T
_CULPRITS_NAMED = 5
_TABLE_SLACK = 1e-7  # of a table's span: an argument that passes an end by less is still inside


def notices_on(task: Task, refined: Refined, trajectory: Trajectory) -> Iterator[Notice]:
    yield from _closure(task, refined)
    yield from _resolution(task, refined)
    is_calmed = refined.solution.nlp.preference.calmed and not refined.solution.mesh.is_local
    if relative_tail(refined.solution) > _ROUGH_TAIL or refined.chatters or is_calmed or task.record.faster_is_better:
        yield from _chattering(task, refined)
    if not task.model.is_time_invariant:
        yield from _forcing(task, trajectory)
    if task.problem.tables:
        yield from barely_used_tables(task.problem, refined.solution.period)
        yield from _table_ranges(task, trajectory)
        yield from _harmonics_beyond_tables(task, refined.solution)
    if has_collapsed(task, refined.solution) and not task.problem.phases:
        message = "The guess moves, but the answer is a point: an equilibrium. No cycle of this period was found"
        yield Notice("collapsed", message + "; try a free period, or another guess.")
    if has_left_guess(task, refined.solution):
        message = f"The period, {refined.solution.period:.6g}, is far from the guess, so this may be another orbit"
        yield Notice("left_guess", message + ". Give a closer guess, or a min and a max for the period.")
    yield from _phases(task, refined.solution) if task.problem.phases else ()
    for name, count in refined.switching.counts.items() if refined.switching else ():
        what = f"the values of {name}" if name in task.problem.shown else name
        message = f"The relaxed answer does not keep to {what}, so a small number of switches was chosen: {count}."
        yield Notice("switches_chosen", message + " More may do better. With values, max_switches sets the number.")
    if period_vanishes(task, refined.solution):
        yield Notice("period_vanishes", "The free period shrinks towards 0: faster is always better. Give it a min.")


def _phases(task: Task, solution: Solution) -> Iterator[Notice]:
    for name in vanished_phases(task, solution):
        message = f"The phase {quoted(name)} shrinks to nothing. Its jump and its 'until' still hold."
        yield Notice("phase_vanishes", message + " Remove it, or give its duration a min.")
    for name, time in missed_events(solution).items():
        message = f"The 'until' of the phase {quoted(name)} is already met at t = {time:.6g}, before its end."
        yield Notice("event_missed", message + " Say which crossing is meant with 'and', or constrain the phase.")


def _closure(task: Task, refined: Refined) -> Iterator[Notice]:
    if not task.is_paper:
        return
    solution = refined.solution
    gaps = zip(task.problem.states, periodicity_gaps(solution), solution.nlp.scaling.unknowns, strict=False)
    if open_ends := [f"{state.name} by {gap:.6g}" for state, gap, size in gaps if abs(gap) > _OPEN_GAP * size]:
        yield Notice(
            "not_periodic",
            f"This answer is not periodic: over one period it moves {', '.join(open_ends)}. The paper's NLP has no "
            "closing row; leave out --formulation paper for the periodic optimum.",
        )


def _resolution(task: Task, refined: Refined) -> Iterator[Notice]:
    solution = refined.solution
    if refined.is_resolved:
        return
    top = "Legendre coefficients" if solution.mesh.is_local else "Fourier modes"
    evidence = f"the top {top} are {relative_tail(solution):.0e} of the solution"
    if refined.errors is not None and task.model.has_objective:
        scalars = zip(task.problem.names.free, refined.errors[1:], solution.point.scalars, strict=False)
        loose = [f"{n} to {e:.0e}, " for n, e, x in scalars if e > task.settings.tol * abs(x) and not is_helper(n)]
        evidence = f"the objective is good to about {refined.errors[0]:.0e}, {''.join(loose)}and {evidence}"
    elif refined.errors is None and task.is_late:
        evidence = f"time ran out before the error could be estimated, and {evidence}"
    remedy = "Raise -N or leave it out" if task.settings.N else "Raise --max-N"
    remedy = "Raise --time-limit" if task.is_late else remedy
    if refined.budget and DEAR in refined.budget.unmet:
        message = f"Refining stopped at N = {solution.N}, since {DEAR}: {evidence}."
        yield Notice("unresolved", message + " Give --tol to ask for more, or to accept less.")
    elif refined.roughness:
        yield Notice(
            "non_smooth",
            f"The solution is not smooth ({refined.roughness[0]}), so its error falls only like 1/N^2 or slower. "
            f"At N = {solution.N} {evidence}. {remedy} for more, or accept it with a wider --tol.",
        )
    elif refined.errors is not None or not task.settings.N or relative_tail(solution) > np.sqrt(task.settings.tol):
        yield Notice("unresolved", f"N = {solution.N} does not meet --tol {task.settings.tol:g}: {evidence}. {remedy}.")


def _chattering(task: Task, refined: Refined) -> Iterator[Notice]:
    variables = task.problem.variables
    calmed = ", ".join(variables[index].name for index in refined.solution.nlp.preference.calmed)
    if calmed and not refined.solution.mesh.is_local:
        yield Notice(
            "calmed",
            f"The grid's own optimum has {calmed} zigzag from node to node, so a small cost on zigzag was added. It is "
            "left out of the objective, fades as N grows, and spreads each switch over a few nodes.",
        )
    if task.record.faster_is_better:
        yield Notice(
            "chattering",
            "Each further cycle in the period does better still, so the true optimum switches infinitely fast, and "
            "this answer is one with few cycles. Add a cost on the controls' rates, or shorten the period.",
        )
    elif refined.chatters:
        yield Notice(
            "chattering",
            "The number of switches grows with the mesh, so only local averages of the controls can be trusted. Give "
            "them a hold, as a real controller has, or add a small cost on their squares or rates.",
        )
    elif names := [variables[index].name for index in chattering_controls(refined.solution)]:
        yield Notice(
            "chattering",
            f"{', '.join(names)} swings from node to node, so only its local average can be trusted. Add a small "
            "cost on its square, or make its rate the control.",
        )


def _forcing(task: Task, trajectory: Trajectory) -> Iterator[Notice]:
    """Names the formulas that differ between t and t + T, or the definitions in them that do."""
    problem, names, fractions = task.problem, task.problem.names, PERIODICITY_PROBES
    offsets = _OFF_THE_SOLUTION * trajectory.sizes[:, None] * np.cos(np.arange(fractions.size))
    variables = trajectory.point.variables[:, :1] + offsets
    now = trajectory.evaluator(fractions, variables)
    later = trajectory.evaluator(fractions + 1, variables + np.diff(trajectory.point.ramps(np.arange(2.0))))
    for name in problem.leads:
        now, later = (side.knowing(name, variables[problem.shown[name]]) for side in (now, later))

    def differs(formula: Formula) -> bool:
        if not names.traits(formula.expr) & TIME:
            return False
        before, after = (np.where(np.isfinite(side), side, 0) for side in (now(formula.expr), later(formula.expr)))
        return largest(after - before) > _MISFIT * np.ptp(before) + _ROUNDING * largest(before)

    periodic = (v for v in problem.variables if not (v.advance or v.free_advance))
    bounds = [bound for v in periodic for bound in (v.lower, v.upper) if bound]
    culprits: dict[str, None] = {}
    for formula in filter(differs, (*problem.formulas(), *bounds, *_delayed_parts(problem))):
        parts = names.reachable([formula.expr])
        used = [names.formulas[part.name] for part in parts if part.op == "name" and part.name in names.formulas]
        forcing = [inner for inner in used if not names.traits(inner.expr) & VARIABLE and differs(inner)]
        culprits |= dict.fromkeys(map(str, forcing or [formula]))
    if culprits:
        listed = "; ".join(list(culprits)[:_CULPRITS_NAMED])
        yield Notice(
            "forcing_not_periodic",
            f"These differ between t and t + T: {listed}. They were taken on [0, T) and "
            "repeated. Match the forcing to the period, or write mod(t, T) if that is what you mean.",
        )


def _delayed_parts(problem: Problem) -> Iterator[Formula]:
    """The arguments of the innermost delays as they were written, since the rewritten ones repeat by design."""
    for formula in problem.written.all_formulas():
        for call in (part for part in formula.expr.walk() if part.op == "delay"):
            if not any(part.op in (*REWRITTEN, *AGGREGATES) for part in call.args[0].walk()):
                yield replace(formula, expr=call.args[0])


def _table_ranges(task: Task, trajectory: Trajectory) -> Iterator[Notice]:
    problem, said = task.problem, set[object]()
    evaluate = trajectory.evaluator(trajectory.point.mesh.readings, trajectory.point.variables)
    exprs = [f.expr for f in problem.formulas()] + [bound.expr for bound in task.model.structure.bounds]
    for call in dict.fromkeys(part for part in problem.names.reachable(exprs) if part.op == "table"):
        table, used = problem.tables[call.name], np.asarray(evaluate(call.args[0]))
        name = call.name.partition("(")[0] if call.name.partition("(")[0] in problem.tables else call.name
        if _is_beyond(table, used) and (name, call.args) not in said:
            said.add((name, call.args))
            mend = "Extend it" + ", give it a period" * (name == call.name) + ", or bound its argument."
            yield Notice(
                "table_range",
                f"The table {name} covers {table.x[0]:g} to {table.x[-1]:g}, but is used from {used.min():g} to "
                f"{used.max():g}, where its end values hold. {mend}",
            )


def _harmonics_beyond_tables(task: Task, solution: Solution) -> Iterator[Notice]:
    problem, point, said = task.problem, solution.point, set[str]()
    for link in (link for link in problem.links if link.kind == "filter"):
        source = problem.indices[link.source]
        amplitudes = np.abs(coefficients(point.variables[source]))
        least = _MATTERS * max(amplitudes.max(), _MATTERS * solution.nlp.scaling.unknowns[source])
        frequencies = 2 * np.pi * np.flatnonzero(amplitudes > least) / solution.period
        evaluate = Evaluator(problem, solution.nlp.grid.free_values(point.scalars) | {FREQUENCY: frequencies})
        for call in (part for part in problem.names.reachable(list(link.arguments)) if part.op == "table"):
            table, used = problem.tables[call.name], np.ravel(evaluate(call.args[0]))
            if call.name not in said and _is_beyond(table, used):
                said.add(call.name)
                yield Notice(
                    "table_range",
                    f"The table {call.name} covers {table.x[0]:g} to {table.x[-1]:g}, but the harmonics that matter "
                    f"to {link.formula.role} use it from {used.min():g} to {used.max():g}. Beyond its ends, their "
                    "values hold. Extend it.",
                )


def _is_beyond(table: Table, used: Array) -> bool:
    slack = _TABLE_SLACK * np.ptp(table.x)
    return table.period is None and bool(((used < table.x[0] - slack) | (used > table.x[-1] + slack)).any())
