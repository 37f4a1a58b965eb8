"""The way into a hard forced problem: from steady forcing, g = mean + strength (g - mean), up to the true one."""

from collections.abc import Iterator
from dataclasses import replace

from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution
from fipscli.search.local.descent import LOOSE_BARRIER, descend
from fipscli.search.task import Task

_FIRST_STEP, _LEAST_STEP = 0.25, 0.03  # a branch that needs shorter steps is probably folding back
_ROUGH_TOLERANCE = 1e-3  # of the problems on the way, which only have to lead to the next


def by_continuation(task: Task, start: Point) -> Iterator[Solution]:
    """Nothing if there is no forcing, or phases would be weakened with it, or the path is lost."""
    if task.problem.phases or not any(given.varies for given in task.model.givens):
        return
    rough = task.with_tolerance(_ROUGH_TOLERANCE)
    solution, strength, step = descend(replace(rough, strength=0.0), start), 0.0, _FIRST_STEP
    while solution.is_solved and step >= _LEAST_STEP and not task.is_late:
        trial = min(strength + step, 1.0)
        stage = task if trial == 1 else replace(rough, strength=trial)
        following = descend(stage, replace(solution.point, multipliers=None), barrier=LOOSE_BARRIER)
        if not following.is_solved:
            step = (trial - strength) / 2
        elif trial == 1:
            yield following
            return
        else:
            solution, strength, step = following, trial, 2 * step
