"""The outline of a cycle: a few numbers that no shift in time changes, kept with each point of a sweep."""

from typing import Any

import numpy as np

from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array

Outline = dict[str, dict[str, float]]  # under "mean", "amplitude" and "free", a number for each name

_PROBES_PER_NODE, _MOST_PROBED = 8, 150  # either these or more nodes than this find an amplitude to three digits
_NOISE = 1e-7  # of a variable's size: less counts as 0
_LEAST_SPAN = 0.01  # of a variable's size: the scale of what hardly changes along a line


def outline_of(trajectory: Trajectory) -> Outline:
    """The mean and half the range of each state, or without states of each control, and the free scalars."""
    point, problem = trajectory.point, trajectory.problem
    names = [variable.name for variable in problem.written.states or problem.written.controls]
    rows = [problem.shown[name] for name in names]
    values = point.variables
    if point.advance.any():  # the level of a state that advances depends on where t = 0 is
        values, turning = values.copy(), np.flatnonzero(point.advance)
        values[turning] -= np.outer(point.advance[turning], point.mesh.fractions)
        values[turning] -= point.mesh.mean(values[turning])[:, None]
    probes = values = values[rows]
    if problem.written.states and not (point.jumps or point.N > _MOST_PROBED):
        probes = point.mesh.interpolant(values)(point.mesh.between(_PROBES_PER_NODE))
    numbers = np.array([point.mesh.mean(values), np.ptp(probes, axis=1) / 2])
    means, amplitudes = np.where(np.abs(numbers) > _NOISE * trajectory.sizes[rows], numbers, 0.0).tolist()
    return {
        "mean": dict(zip(names, means, strict=True)),
        "amplitude": dict(zip(names, amplitudes, strict=True)),
        "free": dict(zip(problem.names.free, point.scalars.tolist(), strict=False)),
    }


def as_row(outline: dict[str, Any]) -> Array:
    """Shape (2 * variables + free,)."""
    return np.array([value for part in ("mean", "amplitude", "free") for value in outline[part].values()])


def scales_of(rows: Array, variables: int) -> Array:
    """For each column of `rows` (points, numbers), its range, or a share of its variable's size if that is more."""
    means, amplitudes, free = np.split(np.abs(rows).max(axis=0), [variables, 2 * variables])
    sizes = np.concatenate([means + amplitudes, means + amplitudes, free])
    return np.where(sizes > 0, np.maximum(np.ptp(rows, axis=0), _LEAST_SPAN * sizes), np.inf)
