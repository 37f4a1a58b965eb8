"""What can be wrong with a cycle of phases that meets all its equations."""

import numpy as np

from fipscli.arrays import Array
from fipscli.mesh.arcs import NUDGE
from fipscli.nlp.solution import Solution
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.problem import AGGREGATE
from fipscli.search.task import Task

_VANISHED = 1e-6  # of the period
_COLLAPSED = 2e-3  # of the period that was expected, which is twice the least that is allowed
_PROBES_PER_NODE = 4  # at which an event is looked for inside its phase
_CLEAR = 1e-6  # of its range: the function of an event is no nearer to 0 where it counts as on one side


def period_vanishes(task: Task, solution: Solution) -> bool:
    index = task.model.period_index
    return index is not None and solution.period < _COLLAPSED * task.expected[task.model.variable_count + index]


def vanished_phases(task: Task, solution: Solution) -> list[str]:
    lengths, is_collapsed = np.diff(solution.phase_edges), period_vanishes(task, solution)
    pairs = zip(task.problem.phases, lengths, strict=False)
    return [phase.name for phase, length in pairs if is_collapsed or length < _VANISHED * solution.period]


def missed_events(solution: Solution) -> dict[str, float]:
    """The phases whose `until` is met before their end, and when."""
    problem, fractions, found = solution.nlp.grid.problem, solution.mesh.between(_PROBES_PER_NODE), {}
    for index, phase in enumerate(problem.phases):
        formulas = [phase.until, *phase.conditions] if phase.until else []
        if not formulas or any(problem.names.traits(formula.expr) & AGGREGATE for formula in formulas):
            continue
        own = fractions[np.floor(fractions * len(problem.phases)) == index]
        event, *conditions = (_along(solution, own)(formula.expr) + np.zeros(own.size) for formula in formulas)
        clear = np.flatnonzero(np.abs(event) > _CLEAR * np.ptp(event) + NUDGE * np.abs(event).max())
        before, after = (side[event[clear[:-1]] * event[clear[1:]] < 0] for side in (clear[:-1], clear[1:]))
        share = event[before] / (event[before] - event[after])
        crossing, *others = (row[before] + share * (row[after] - row[before]) for row in (own, *conditions))
        if (met := crossing[np.all(np.reshape(others, (len(others), crossing.size)) <= 0, axis=0)]).size:
            found[phase.name] = float(solution.times(met[:1])[0])
    return found


def _along(solution: Solution, fractions: Array) -> Evaluator:
    grid, point = solution.nlp.grid, solution.point
    known = {variable.name: row for variable, row in zip(grid.problem.variables, point.at(fractions), strict=False)}
    return Evaluator(grid.problem, known | grid.free_values(point.scalars) | {"t": fractions * solution.period})


def is_flawed(task: Task, solution: Solution) -> bool:
    return bool(task.problem.phases and (vanished_phases(task, solution) or missed_events(solution)))
