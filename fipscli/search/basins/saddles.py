"""Leaving a stationary point that is not a minimum."""

import numpy as np

from fipscli.nlp.nlp import Iterate
from fipscli.nlp.solution import Solution, Status
from fipscli.search.local.descent import NEAR_BARRIER, descend, is_better
from fipscli.search.modes.sequence import ModeSequence
from fipscli.search.starts.guess import defined_near
from fipscli.search.task import Task
from fipscli.solvers.curvature import Curvature

_MOST_ESCAPES = 5  # saddles in a row; each costs a solve or more
_STEPS = (0.2, -0.2, 0.02, 1.0)  # scaled lengths along the direction, tried in turn
_ROUNDING = 1e-13  # of the objective's size: an eigenvalue no further below 0 counts as 0


def leave_saddles(task: Task, solution: Solution) -> Solution:
    """Steps along negative curvature and solves again, for as long as that lowers the cost."""
    for _ in range(_MOST_ESCAPES):
        if not solution.is_solved or solution.is_known_minimum or not Curvature.can_test(solution):
            break
        direction = None if is_convex(solution) else Curvature(solution).descent_direction()
        if direction is None:
            break
        for step in _STEPS:
            start = solution.nlp.unpack(Iterate(solution.iterate.z + step * direction))
            escaped = descend(task, defined_near(task, start), barrier=NEAR_BARRIER * step**2)
            if is_better(escaped, solution):
                break
        else:
            break
        solution = escaped
        if solution.status is Status.UNBOUNDED:
            break
    return solution


def is_convex(solution: Solution) -> bool:
    """Whether its NLP is a convex quadratic one, so that a local minimum is the global one."""
    return solution.nlp.is_quadratic and _curves_upwards(solution)


def is_convex_problem(solution: Solution) -> bool:
    """The same of the problem, whatever breaks its mesh has freed. No mode may be held, or others would be left out."""
    model = solution.nlp.model
    is_whole = model.has_objective and not ModeSequence.of(model, solution.mesh).changes
    return is_whole and model.is_quadratic and _curves_upwards(solution)


def _curves_upwards(solution: Solution) -> bool:
    nlp, (rows, columns) = solution.nlp, solution.nlp.model.second
    if solution.point.multipliers is None:
        return False
    own, places = np.unique([rows, columns], return_inverse=True)
    sizes, places = nlp.scaling.unknowns, places.reshape(2, -1)
    entries = (
        nlp.model.derivatives(nlp.arguments(solution.iterate.z), solution.weights)[1].T * sizes[rows] * sizes[columns]
    )
    entries = entries[:1] if (entries == entries[0]).all() else entries
    if (rows != columns).any():
        blocks = np.zeros((len(entries), own.size, own.size))
        blocks[:, places[0], places[1]] = entries
        entries = np.linalg.eigvalsh(blocks)
    return bool(entries.min(initial=0) >= -_ROUNDING * nlp.scaling.objective)
