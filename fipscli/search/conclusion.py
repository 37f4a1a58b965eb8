"""From the best basin to the answer: refined, and with a status and errors for which there is evidence."""

from dataclasses import replace

import numpy as np

from fipscli.arrays import Array
from fipscli.nlp.nlp import Iterate
from fipscli.nlp.solution import Solution, Status
from fipscli.search.basins.infeasible import cross_examined
from fipscli.search.basins.orbits import as_orbit
from fipscli.search.meshes import refine
from fipscli.search.refinement.accuracy import Refined, quantities
from fipscli.search.task import Task
from fipscli.solvers.orbit import least_norm_step
from fipscli.solvers.restoration import AMPLY_FEASIBLE

_CAUTION = 2.0  # a Newton step is only a linear estimate of the distance left


def concluded(task: Task, solution: Solution, known_errors: Array | None = None, may_appeal: bool = True) -> Refined:
    """An `infeasible` is cross-examined, but only once: a solution that this finds may not appeal again."""
    refined = refine(task, solution, known_errors) if solution.is_solved else Refined(solution)
    if refined.solution.status is not Status.INFEASIBLE:
        orbit = as_orbit(task, refined.solution)
        return _with_unsolved_part(task, refined) if orbit is refined.solution else Refined(orbit)
    if not may_appeal:
        cause = "the constraints can be met on some meshes and not on others"
        return Refined(replace(refined.solution, status=Status.NOT_CONVERGED, cause=cause))
    solution = cross_examined(task, refined.solution)
    return concluded(task, solution, may_appeal=False) if solution.is_solved else Refined(solution)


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
    is_small = (left <= task.settings.tol * np.abs(quantities(task, solution))).all()
    return replace(refined, errors=refined.errors + left, is_resolved=refined.is_resolved and bool(is_small))
