"""Deciding which controls get a cost on their zigzag."""

from dataclasses import replace

import numpy as np

from fipscli.nlp.solution import Solution
from fipscli.search.accuracy import Refined
from fipscli.search.local.descent import LOOSE_BARRIER, descend
from fipscli.search.local.smoothness import chattering_controls
from fipscli.search.task import Task

_CALMING_FROM = 80  # nodes; on fewer, the ringing of one kink looks the same
_CONCAVE, _CONCAVE_SHARE = 1e-3, 0.15  # a scaled curvature below minus the first, at this share of the nodes


def calmed(task: Task, refined: Refined) -> Solution | None:
    """The solution again, with a cost on the zigzag of each control that chatters. None if none does, or that fails.

    A control that enters linearly can feed on the ringing of a jump, and its local average does as well. One in
    which the Hamiltonian is concave gains by chattering on any grid, and is left to do so.
    """
    solution, nlp = refined.solution, refined.solution.nlp
    is_telling = solution.N >= _CALMING_FROM or solution.N == task.settings.N
    if task.is_paper or not (task.model.has_objective and refined.roughness and is_telling):
        return None
    candidates = [index for index in chattering_controls(solution) if index not in task.calmed]
    if not candidates:
        return None
    second = nlp.model.derivatives(nlp.arguments(solution.iterate.z), solution.weights)[1]
    for index in candidates[:]:
        curvature = second[(nlp.model.second == index).all(axis=0)] * nlp.scaling.unknowns[index] ** 2
        if np.count_nonzero(curvature < -_CONCAVE * nlp.scaling.objective) > _CONCAVE_SHARE * solution.N:
            candidates.remove(index)
    if not candidates:
        return None
    task = replace(task, calmed=(*task.calmed, *candidates))
    calmer = descend(task, replace(solution.point, multipliers=None), barrier=LOOSE_BARRIER, solver="newton")
    return calmer if calmer.is_solved else None
