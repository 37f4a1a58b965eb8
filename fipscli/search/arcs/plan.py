"""A solution on arcs, from a predictor on either mesh."""

from dataclasses import replace

import numpy as np

from fipscli.arrays import Array
from fipscli.mesh.arcs import ArcMesh
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution
from fipscli.search.accuracy import Refined
from fipscli.search.arcs.correct import correct
from fipscli.search.arcs.sharpen import sharpened
from fipscli.search.smoothness import causes_of_roughness, switches_met
from fipscli.search.task import Task

_BLURS = (3e-3, 3e-4, 3e-5)  # the widths over which jumps are rounded in turn, until their sides can be read
_READABLE = 1e-4  # the tolerance to which a rounded solution is refined for that
_FIRST_BLUR = 0.02


def solve_on_arcs(task: Task, predictor: Solution, known_errors: Array | None = None) -> Refined:
    start = predictor.point
    if not isinstance(start.mesh, ArcMesh):
        start = start.on(task.arcs_for(start), is_smooth=not causes_of_roughness(task, predictor))
    if any(switch.table is None for switch in switches_met(predictor)):
        return _with_switches(task, start)
    refined = correct(task, start, task.settings.tol, known_errors=known_errors)
    if refined.solution.is_solved and any(switch.table is None for switch in switches_met(refined.solution)):
        return _with_switches(task, refined.solution.point)
    return refined


def _with_switches(task: Task, start: Point) -> Refined:
    """If the sharp model is never solved, the rounded one stands, with the cost of its rounding in its error."""
    best, has_jumps = None, any(switch.is_jump for switch in task.model.switches)
    if has_jumps:
        start = correct(task.blurred(_FIRST_BLUR), start, _READABLE**0.5, confirms=False).solution.point
    for level, blur in enumerate(_BLURS):
        blurred = task.blurred(blur)
        rounded = correct(blurred, start, _READABLE / 30**level, confirms=False)
        if not rounded.solution.is_solved:
            return best or rounded
        start, best = rounded.solution.point, replace(rounded, is_resolved=False)
        for holds_all in (False, True):
            sharp_task, point, sides = sharpened(blurred, rounded.solution, holds_all)
            sharp = correct(sharp_task, point, task.settings.tol, sides)
            if sharp.is_resolved:
                return sharp
            if len(sides.lifts) == len(sharp_task.model.lifts):
                break
    assert best is not None
    return best
