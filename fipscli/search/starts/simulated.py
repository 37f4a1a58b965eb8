"""Starting points from integrating the dynamics until they settle, which suits stiff systems and limit cycles."""

import warnings

import numpy as np

from fipscli.arrays import Array
from fipscli.fourier.interpolation import nodes
from fipscli.mesh.arcs import ArcMesh
from fipscli.nlp.grid import Samples
from fipscli.nlp.point import Point
from fipscli.search.local.rounding import widest
from fipscli.search.task import Task

_PERIODS, _MOST_EVALUATIONS, _SAMPLES = 12, 20_000, 400
_DEGREE, _FEWEST_INTERVALS = 4, 50  # of the mesh that holds the simulated cycle


class _GaveUp(Exception):
    pass


def simulated_point(task: Task, start: Point, backwards: bool = False) -> Point | None:
    """The last cycle under the controls of `start`. Backwards in time, an unstable orbit may attract."""
    from scipy.integrate import solve_ivp

    model, states, grid = task.model, task.model.state_count, task.grid(start.mesh)
    sizes, widths = task.expected[:states], widest(grid, start, task.expected) / 10
    fine = Samples(task.problem, model, nodes(_SAMPLES))
    controls = start.mesh.interpolate_linearly(start.variables[states:], fine.fractions)
    direction, evaluations = -1.0 if backwards else 1.0, 0

    def rates(fraction: float, x: Array) -> Array:
        nonlocal evaluations
        evaluations += 1
        if evaluations > _MOST_EVALUATIONS or task.is_late or not np.abs(x / sizes).max() < 1e6:
            raise _GaveUp
        node = int(fraction % 1 * _SAMPLES) % _SAMPLES
        givens = [given[node] if np.ndim(given) else given for given in fine.givens]
        at = fine.arguments(np.concatenate([x, controls[:, node]])[:, None], start.scalars, widths)
        return model.values(at._replace(givens=givens, fractions=fine.fractions[node : node + 1]))[1 : 1 + states, 0]

    first = start.variables[:states, 0] + 1e-2 * sizes  # off an equilibrium
    try:
        with warnings.catch_warnings(action="ignore"):
            span = (0, direction * _PERIODS)
            run = solve_ivp(rates, span, first, "LSODA", dense_output=True, rtol=1e-5, atol=1e-7 * sizes)
    except (_GaveUp, ValueError):
        return None
    if not run.success:
        return None
    length, scalars = 1.0, start.scalars.copy()
    if model.period_index is not None and not start.advance.any():
        fractions = direction * np.linspace(_PERIODS / 3, _PERIODS, 20 * _SAMPLES)
        length = _return_time(run.sol(fractions) / sizes[:, None]) * abs(fractions[1] - fractions[0]) or 1.0
        scalars[model.period_index] *= length
    begin = -_PERIODS if backwards else _PERIODS - length
    # Every few steps of the integrator make an interval, so the mesh is fine wherever the cycle is fast.
    steps = np.sort((run.t - begin) / length)
    mesh = ArcMesh.with_breaks(np.zeros(0), _DEGREE, 1 / _FEWEST_INTERVALS).with_edges(
        steps[(steps > 0) & (steps < 1)][::_DEGREE]
    )
    variables = start.on(mesh, is_smooth=False).variables.copy()
    variables[:states] = run.sol(begin + length * mesh.fractions) - start.advance[:, None] * begin
    first = run.sol(begin) - start.advance * begin
    variables[:states] -= np.outer(variables[:states, -1] - first - start.advance, mesh.fractions)  # so that it closes
    return Point(mesh, variables, scalars, start.advance)


def _return_time(path: Array) -> float:
    """Samples between the last two upward passes of the liveliest state through the middle of its range."""
    x = path[np.ptp(path, axis=1).argmax()]
    x = x - (x.max() + x.min()) / 2
    passes = np.flatnonzero((x[:-1] < 0) & (x[1:] >= 0))[-2:]
    return float(np.diff(passes + x[passes] / (x[passes] - x[passes + 1]))[0]) if passes.size == 2 else 0.0
