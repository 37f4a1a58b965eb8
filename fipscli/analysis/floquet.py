"""Floquet multipliers: how a small disturbance grows over one period, with the controls left as they are."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from fipscli.analysis import NotChecked
from fipscli.analysis.linearisation import state_jacobians
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array
from fipscli.fourier.interpolation import nodes

_GAUSS = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
_NEAR, _FAR = 0.25 + np.sqrt(3) / 6, 0.25 - np.sqrt(3) / 6
_MARGIN = 1e-6
_ENTRIES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Floquet:
    multipliers: Array  # by falling modulus
    trivial: int | None  # the one that only shifts the orbit in time
    is_stable: bool


def floquet(trajectory: Trajectory) -> Floquet:
    monodromy = _monodromy(trajectory)
    if not np.isfinite(monodromy).all():
        raise NotChecked("a disturbance grows beyond floating point in one period")
    multipliers = np.linalg.eigvals(monodromy)
    multipliers = multipliers[np.lexsort((-multipliers.imag, -np.abs(multipliers)))]
    nearest = int(np.abs(multipliers - 1).argmin())
    trivial = nearest if _is_free_running(trajectory) and abs(multipliers[nearest] - 1) < 0.05 else None
    others = multipliers if trivial is None else np.delete(multipliers, trivial)
    return Floquet(multipliers, trivial, bool((np.abs(others) < 1 - _MARGIN).all()))


def _is_free_running(trajectory: Trajectory) -> bool:
    """Whether the states move although nothing drives them in time."""
    model, problem = trajectory.solution.nlp.model, trajectory.problem
    moves = np.ptp(trajectory.point.variables, axis=1) > 1e-6 * trajectory.sizes
    is_dae = sum(not row.is_inequality for row in model.rows[: model.path_count]) == model.variable_count
    is_forced = any(part.name == "t" for part in problem.names.reachable([f.expr for f in problem.dynamics]))
    return bool(moves[: model.state_count].any() and (is_dae or not moves[model.state_count :].any())) and not is_forced


def _monodromy(trajectory: Trajectory) -> Array:
    """By a fourth-order Magnus method without commutators (Blanes and Moan, 2006), which stiffness does not upset."""
    model, N = trajectory.solution.nlp.model, trajectory.point.N
    probes = state_jacobians(trajectory, nodes(min(N, 200)))
    if model.has_linear_rows and (probes == probes[0]).all():
        return expm(probes[0])
    steps = max(min(6 * N, 2000), N)
    monodromy = np.eye(model.state_count)
    batches = 1 + steps * len(model.outputs) * (model.variable_count + model.scalar_count) // _ENTRIES_AT_ONCE
    for starts in np.array_split(nodes(steps), batches):
        early, late = (state_jacobians(trajectory, starts + point / steps) / steps for point in _GAUSS)
        if not np.isfinite(early + late).all():
            raise NotChecked("the dynamics have no derivative somewhere along the solution")
        for factor in expm(_FAR * early + _NEAR * late) @ expm(_NEAR * early + _FAR * late):
            monodromy = factor @ monodromy
    return monodromy
