"""From the best basin to the answer: refined, and with a status and errors for which there is evidence."""

from dataclasses import replace

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.nlp.nlp import Iterate
from fipscli.nlp.solution import Solution, Status, violations
from fipscli.problem.errors import InputError
from fipscli.problem.peaks import MEND
from fipscli.search.accuracy import Refined
from fipscli.search.basins.infeasible import cross_examined
from fipscli.search.basins.orbits import as_orbit
from fipscli.search.basins.saddles import is_convex_problem
from fipscli.search.meshes import refine
from fipscli.search.modes.choices import with_choices
from fipscli.search.task import Task
from fipscli.solvers.orbit import least_norm_step
from fipscli.solvers.restoration import AMPLY_FEASIBLE

_HARMLESS = 1e-7  # a change in the scaled objective or rows
_CAUTION = 2.0  # a Newton step is only a linear estimate of the distance left


def concluded(task: Task, solution: Solution, known_errors: Array | None = None, may_appeal: bool = True) -> Refined:
    """An `infeasible` is cross-examined, but only once: a solution that this finds may not appeal again."""
    task.record.enter("refining" if solution.is_solved else "testing the verdict")
    refined = refine(task, solution, known_errors) if solution.is_solved else Refined(solution)
    if refined.solution.status is not Status.INFEASIBLE:
        refined = _with_bound(with_choices(task, refined), refined)
        _check_peaks(refined.solution)
        orbit = as_orbit(task, refined.solution)
        return _with_unsolved_part(task, refined) if orbit is refined.solution else Refined(orbit)
    if not may_appeal:
        cause = "the constraints can be met on some meshes and not on others"
        return Refined(replace(refined.solution, status=Status.NOT_CONVERGED, cause=cause))
    solution = cross_examined(task, refined.solution)
    return concluded(task, solution, may_appeal=False) if solution.is_solved else Refined(solution)


def _with_bound(refined: Refined, relaxed: Refined) -> Refined:
    """No answer beats the optimum of a convex relaxation, nor the bound of an integer programme that is the problem."""
    bounds = [refined.switching.bound] if refined.switching and refined.switching.bound is not None else []
    if relaxed.errors is not None and is_convex_problem(relaxed.solution):
        bounds.append(relaxed.solution.cost - float(relaxed.errors[0]))
    return replace(refined, bound=max(bounds)) if bounds and refined.solution.is_solved else refined


def _check_peaks(solution: Solution) -> None:
    """With each peak lowered to the true one, the answer must be as good."""
    nlp, z = solution.nlp, solution.iterate.z.copy()
    rows = [(index, row) for index, row in enumerate(nlp.model.rows[: nlp.model.path_count]) if row.defines is not None]
    if not (rows and solution.is_solved):
        return
    for scalar in {row.defines or 0 for _, row in rows}:
        column = nlp.layout.scalars.start + scalar
        highest = max(solution.values[1 + i].max() for i, row in rows if row.defines == scalar)
        z[column] += highest / nlp.column_scale[column]
    objective, lowered = nlp.evaluate(z)
    rise = (objective - nlp.evaluate(solution.iterate.z)[0]) / nlp.N
    if rise > _HARMLESS or largest(violations(nlp, lowered)) > _HARMLESS:
        formula = rows[0][1].formula
        message = f"{formula.role} gains from a larger peak(), and the optimiser overstates it"
        raise InputError(message, formula.place, MEND)


def _with_unsolved_part(task: Task, refined: Refined) -> Refined:
    """The errors of an orbit on arcs, with what a further Newton step would still change of its free scalars."""
    solution, free = refined.solution, len(task.problem.names.free)
    if task.model.has_objective or refined.errors is None or not (free and solution.mesh.is_local):
        return refined
    if solution.residuals.violation <= AMPLY_FEASIBLE:
        return refined
    nlp, z = solution.nlp, solution.iterate.z
    moved = nlp.unpack(Iterate(z + least_norm_step(nlp, z))).scalars - solution.point.scalars
    left = np.append(0.0, _CAUTION * np.abs(np.nan_to_num(moved[:free])))
    return refined.charged("unsolved", left)
