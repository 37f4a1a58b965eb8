"""Whether two answers are the same one."""

import numpy as np

from fipscli.fourier.interpolation import nodes
from fipscli.nlp.solution import Solution
from fipscli.search.accuracy import Refined
from fipscli.search.local.anchor import can_shift
from fipscli.search.local.descent import NOISE_MARGIN, noise
from fipscli.search.task import Task
from fipscli.solvers.curvature import Curvature

_SAME_COST = 1e-6  # relative
_SAME_TRAJECTORY = 0.02  # of a state's swing: above what a coarse mesh and the spacing of the shifts leave
_SAMPLES = 256  # in a period, and so also the number of shifts that are tried
_LEAST_SWING = 1e-3  # of its size, for a state at rest


def are_same(task: Task, first: Refined, second: Refined) -> bool:
    """Equal costs on different trajectories are one optimum only if it is not a strict one."""
    a, b = first.solution, second.solution
    if not task.model.has_objective:
        return _distance(task, a, b) <= _SAME_TRAJECTORY
    errors = sum(float(refined.errors[0]) for refined in (first, second) if refined.errors is not None)
    if abs(a.cost - b.cost) > _SAME_COST * abs(a.cost) + NOISE_MARGIN * (noise(a) + noise(b)) + errors:
        return False
    if _distance(task, a, b) <= _SAME_TRAJECTORY:
        return True
    return not (Curvature.can_test(a) and Curvature(a).verdict() == "minimum")


def _distance(task: Task, a: Solution, b: Solution) -> float:
    """The largest of the relative difference in period and each state's rms difference, at the best time shift."""
    states = task.model.state_count
    x, y = (s.mesh.interpolant(s.point.periodic_part()[:states], True)(nodes(_SAMPLES)) for s in (a, b))
    sizes = np.maximum(*(s.nlp.scaling.unknowns[: len(x), None] for s in (a, b)))
    swings = np.maximum(np.maximum(np.ptp(x, axis=1), np.ptp(y, axis=1))[:, None], _LEAST_SWING * sizes)
    may_shift = can_shift(task, a.point, a.nlp.scaling.unknowns)
    gaps = np.array([x - np.roll(y, shift, axis=1) for shift in range(_SAMPLES if may_shift else 1)])
    gaps -= gaps.mean(axis=2, keepdims=True) * (a.point.advance != 0)[:, None]  # a shift also moves a ramp's offset
    least = np.sqrt(((gaps / swings) ** 2).mean(axis=2)).max(axis=1).min()
    return max(float(least), abs(a.period / b.period - 1))
