"""The evidence for `infeasible`: a least violation that stays put on a finer mesh, and from other starts."""

from dataclasses import replace

import numpy as np

from fipscli.mesh.mesh import Mesh
from fipscli.nlp.nlp import NLP, Iterate
from fipscli.nlp.point import Point
from fipscli.nlp.solution import LINEAR_PROOF, Solution, Status, violations
from fipscli.search.basins.attempts import random_starts
from fipscli.search.basins.elastic import STAYS
from fipscli.search.local.descent import LOOSE_BARRIER, descend, request_for
from fipscli.search.modes.lifting import task_of
from fipscli.search.starts.events import flown_starts
from fipscli.search.starts.guess import defined_near, first_point
from fipscli.search.starts.simulated import simulated_point
from fipscli.search.task import FINER, Task
from fipscli.solvers.interface import Stop
from fipscli.solvers.kkt import choose_kkt
from fipscli.solvers.restoration import restore

_REFINEMENTS = 3  # the most finer meshes that are tried
_IN_DOUBT = "the constraints were not met, but how far they are missed depends on the start, the mesh or the modes"
_SAME = 1.1  # violations within this ratio are taken for one minimum
_LARGEST_ORDER = 60_000  # of a finer mesh worth trying
_FEASIBLE = 1e-8  # near enough to start the solve from


def cross_examined(task: Task, claim: Solution) -> Solution:
    """An infeasible `claim` itself if it stands, a solution if one turns up, and otherwise `not_converged`."""
    if claim.cause == LINEAR_PROOF or ((claim.nlp.lower > claim.nlp.upper).any() and claim.mesh.holds is None):
        return claim
    if claim.nlp.model.stairs or (claim.nlp.model.is_sharp and not claim.nlp.model.has_linear_rows):
        return replace(claim, status=Status.NOT_CONVERGED, cause=_IN_DOUBT)
    task, mesh = task_of(task, claim), claim.mesh.released()
    least, point = _least_violation(task, claim, replace(claim.point, mesh=mesh, multipliers=None))
    stays = False
    for _ in range(_REFINEMENTS):
        if not least or stays or task.is_late:
            break
        coarser, mesh = least, _finer(task, mesh)
        least, point = _least_violation(task, claim, point.on(mesh, is_smooth=False))
        stays = least > STAYS * coarser
    if stays and not task.model.has_linear_rows:  # otherwise the violation is convex
        first = first_point(task, mesh)
        simulated = flown_starts(task, first) if task.problem.phases else [simulated_point(task, first)]
        carried = (defined_near(task, each.on(mesh, is_smooth=False)) for each in simulated if each)
        starts = [first, *carried, *random_starts(task, first)]
        found = [(least, point), *(_least_violation(task, claim, start) for start in starts)]
        (least, point), (second, _) = sorted(found, key=lambda pair: pair[0])[:2]
        stays = 0 < second < _SAME * least
    if not least and (solution := descend(task, defined_near(task, point), barrier=LOOSE_BARRIER)).is_solved:
        return solution
    if stays and not task.is_late and not any(row < task.model.state_count for row in _rounded_rows(claim)):
        return claim
    return replace(claim, status=Status.NOT_CONVERGED, cause=_IN_DOUBT)


def _rounded_rows(claim: Solution) -> list[int]:
    """The rows that rounding changes. A rounded valve leaks, so its dynamics prove nothing of the true ones."""
    nlp = claim.nlp
    if not nlp.widths.size:
        return []
    at = nlp.arguments(claim.iterate.z)
    changes = np.abs(nlp.model.values(at._replace(widths=at.widths / 2)) - claim.values)[1:].max(axis=1)
    return np.flatnonzero(changes / nlp.scaling.rows > (1 - STAYS) ** 2 * claim.residuals.violation).tolist()


def _finer(task: Task, mesh: Mesh) -> Mesh:
    """`mesh` itself if the user has fixed it, or it is large already."""
    return task.at_least(mesh, FINER * mesh.N) if task.order(FINER * mesh.N) <= _LARGEST_ORDER else mesh


def _least_violation(task: Task, claim: Solution, start: Point) -> tuple[float, Point]:
    """The root mean square of the violations, in the scaling of `claim`, or 0 if they can be met; and where."""
    nlp = NLP(task.grid(start.mesh), claim.nlp.scaling, claim.nlp.rounding, task.is_paper, centre=start.scalars)
    request = request_for(task, nlp.mesh, None)
    attempt = restore(nlp, choose_kkt(nlp, is_far=True), nlp.pack(start).z, request, _FEASIBLE)
    size = float(np.linalg.norm(violations(nlp, nlp.evaluate(attempt.iterate.z)[1])) / np.sqrt(nlp.N))
    least = 0.0 if attempt.stop is Stop.CONVERGED else size if np.isfinite(size) else np.inf
    return least, nlp.unpack(Iterate(attempt.iterate.z))
