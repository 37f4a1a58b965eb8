"""The anchor, or phase condition, which picks one out of all the time shifts of a solution."""

from dataclasses import replace

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.fourier.interpolation import coefficients
from fipscli.mesh.even import even_mesh
from fipscli.nlp.grid import Grid
from fipscli.nlp.nlp import Anchor
from fipscli.nlp.point import Point
from fipscli.search.local.rounding import widest
from fipscli.search.task import Task

_MOVING = 1e-4  # of a state's size: a smaller advance or amplitude counts as rest
_LEADING_WITHIN = 100  # the first state whose scaled amplitude is within this factor of the largest leads
_SAME_VALUES = 1e-9  # a relative change of a function that is only rounding error


def anchor_for(task: Task, point: Point, sizes: Array) -> Anchor | None:
    """Keeps `point` from shifting in time. None if the problem is not free to shift, or `point` is at rest."""
    if point.mesh.pins_start or not can_shift(task, point, sizes):
        return None
    if (turning := np.abs(point.advance) > _MOVING * sizes[: point.advance.size]).any():
        state = int(turning.argmax())
        return Anchor(state, np.ones(point.N), float(point.mesh.mean(point.variables[state])))
    leading = _leading_harmonic(point, sizes)
    if leading is None:
        return None
    state, mode, angle = leading
    weights = np.sqrt(2) * np.sin(2 * np.pi * mode * point.mesh.fractions + angle)
    return Anchor(state, weights, float(point.mesh.mean(weights * point.variables[state])))


def with_peak_at_start(task: Task, point: Point) -> Point:
    """`point` shifted so that the main harmonic of its first moving state peaks at t = 0."""
    is_free = can_shift(task, point, task.expected) and not point.advance.any()
    leading = _leading_harmonic(point, task.expected) if is_free else None
    if leading is None:
        return point
    _, mode, angle = leading
    return replace(point, multipliers=None).on(point.mesh, shift=-angle / (2 * np.pi * mode))


def _leading_harmonic(point: Point, sizes: Array) -> tuple[int, int, float] | None:
    """The first moving state, and the k and angle of its largest term cos(2 pi k s + angle). None at rest."""
    states = point.advance.size
    even = point.mesh.carry_onto(point.variables[:states], even_mesh(point.N), continuous=states)
    series = coefficients(even)[:, 1 : (point.N + 1) // 2] / sizes[:states, None]
    amplitudes = np.abs(series).max(axis=1)
    if not amplitudes.max() > _MOVING:
        return None
    state = int((amplitudes > amplitudes.max() / _LEADING_WITHIN).argmax())
    mode = int(np.abs(series[state]).argmax())
    return state, mode + 1, float(np.angle(series[state, mode]))


def can_shift(task: Task, point: Point, sizes: Array) -> bool:
    """Whether `point` shifted in time is as good an answer."""
    model, grid = task.model, task.grid(point.mesh)
    if task.is_paper or point.N < 3 or model.pins_a_time or not model.is_time_invariant:
        return False
    if not point.advance.any():
        return True
    # With a ramp, a shift is a symmetry only if nothing tells x from x plus its advance.
    turning = np.flatnonzero(point.advance)
    if np.isfinite(grid.lower[turning]).any() or np.isfinite(grid.upper[turning]).any():
        return False
    return not ramp_matters(grid, point, sizes)


def may_turn(task: Task, point: Point) -> bool:
    """Whether an event may be held at t = 0 in the anchor's place. The pieces of a stair would need new numbers."""
    return not task.model.stairs and can_shift(task, point, task.expected)


def ramp_matters(grid: Grid, point: Point, sizes: Array) -> bool:
    """Whether any of the model's functions tells x from x plus its advance."""
    model = grid.model
    at = grid.arguments(point.variables, point.scalars, widest(grid, point, sizes))
    here, later = model.values(at), model.values(at._replace(variables=point.variables + point.ramps(np.ones(1))))
    return any(largest(a - b) > _SAME_VALUES * largest(a) for a, b in zip(here, later, strict=True))
