"""The independent check: an ODE solver integrates the user's own expressions under the returned controls.

The period is cut into segments, each started from the solution, so that an unstable system is not
blamed for its instability. All of them are integrated side by side as one system.
"""

import warnings
from typing import Any

import numpy as np

from fipscli.analysis import NotChecked
from fipscli.analysis.integrators import advance_to, integrator
from fipscli.analysis.linearisation import arguments_along, check_solvable, equation_rows, state_jacobians
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array, largest
from fipscli.fourier.interpolation import nodes
from fipscli.mesh.arcs import NUDGE
from fipscli.model.model import Model
from fipscli.problem.equations import Newton, equation_exprs, one_by_one

_FEWEST_SEGMENTS, _MOST_SEGMENTS = 8, 4000  # between these, enough that a disturbance grows by at most e in each
_NODES_PER_SEGMENT = 8  # at most, on a Fourier grid
# The integrator's budget. An evaluation costs more with more segments, so beyond _CHEAP_SEGMENTS it shrinks with them.
_MOST_EVALUATIONS, _CHEAP_SEGMENTS, _SPARE_EVALUATIONS = 20_000, 200, 1500
_SMOOTH_TOLERANCE, _ROUGH_TOLERANCE = 1e-9, 1e-5  # of the integrator: far below the miss that earns a warning
_TABLE_STEPS_PER_NODE, _MOST_TABLE_STEPS = 64, 1 << 18  # of the table of controls, over the period
_FEWEST_TABLE_STEPS = 16  # in each segment
_MOST_PROBES, _PROBING_WORK = 64, 2 * 10**8  # times at which eigenvalues are found, and their cubes of the states
_STIFF_BEYOND = 100  # decay or growth per segment
_STIFF_TOLERANCE, _EXPLOSIVE_TOLERANCE = 1e-7, 1e-5  # tighter ones would force steps as short as the fast mode
_FIRST_STIFF_STEP = 0.02  # of a segment; the start is on the slow motion, so there is no transient to resolve
_MOST_TERMS = 1500  # in the Jacobian; a longer model takes minutes as written, and is integrated as compiled
_EXPLODED = 0.1  # a miss of this share of a state may be the explosion itself, and is no evidence


def simulation_error(trajectory: Trajectory, is_smooth: bool) -> float:
    """The largest miss at the middle or end of a segment, relative to the size of its state."""
    check_solvable(trajectory)
    mesh, states = trajectory.point.mesh, len(trajectory.problem.states)
    sizes = trajectory.sizes[:states, None]
    probes = nodes(min(mesh.N, _MOST_PROBES, 1 + _PROBING_WORK // states**3)) + NUDGE
    rates = np.linalg.eigvals(np.nan_to_num(state_jacobians(trajectory, probes))).real
    # No number of segments could contain the fastest growth. Long implicit steps damp it, as they do fast decay.
    is_explosive = rates.max() > _MOST_SEGMENTS
    wanted = max(0 if mesh.is_local else mesh.N / _NODES_PER_SEGMENT, rates[rates <= _MOST_SEGMENTS].max(initial=0))
    ends = mesh.segments(int(np.clip(wanted, _FEWEST_SEGMENTS, _MOST_SEGMENTS)))
    lengths, count, evaluations = np.diff(ends), ends.size - 1, 0
    budget = _MOST_EVALUATIONS * min(1, _CHEAP_SEGMENTS / count) + _SPARE_EVALUATIONS
    table = None if mesh.is_local else _Controls(trajectory, count)
    algebraics = _Algebraics(trajectory)

    def reached(progress: float) -> Array:
        return np.clip(ends[:-1] + progress * lengths, ends[:-1] + NUDGE, ends[1:] - NUDGE)

    def derivative(progress: float, scaled: Array) -> Array:
        nonlocal evaluations
        if (evaluations := evaluations + 1) > budget:
            raise NotChecked("the integration needs too many steps")
        controls = table(progress) if table else trajectory.variables(reached(progress))[states:]
        variables = np.concatenate([scaled.reshape(count, states).T * sizes, controls])
        slopes = _rates(trajectory, reached(progress), algebraics.solved(reached(progress), variables))
        if not np.isfinite(slopes).all():
            raise NotChecked("the dynamics are undefined just off the solution")
        return (slopes / sizes * lengths).T.ravel()

    def expected(progress: float) -> Array:
        return (trajectory.variables(reached(progress))[:states] / sizes).T.ravel()

    def jacobian(progress: float, _: Array) -> Any:
        from scipy.sparse import bsr_array

        blocks = np.nan_to_num(state_jacobians(trajectory, reached(progress))) * lengths[:, None, None]
        return bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsc()

    method, options = "DOP853" if is_smooth else "RK23", dict[str, Any]()
    tolerance = _SMOOTH_TOLERANCE if is_smooth else _ROUGH_TOLERANCE
    if np.abs(rates).max() * lengths.max() > _STIFF_BEYOND:
        tolerance = max(tolerance, _EXPLOSIVE_TOLERANCE if is_explosive else _STIFF_TOLERANCE)
        method, options = "Radau", {"jac": jacobian, "first_step": _FIRST_STIFF_STEP}
    with warnings.catch_warnings(action="ignore"):
        stepper = integrator(method)(derivative, 0.0, expected(0), 1.0, rtol=tolerance, atol=tolerance, **options)
        miss = max(largest(advance_to(stepper, progress) - expected(progress)) for progress in (0.5, 1.0))
    if is_explosive and not miss < _EXPLODED:
        raise NotChecked("a disturbance grows too fast for the integrator")
    return miss


def _rates(trajectory: Trajectory, fractions: Array, variables: Array) -> Array:
    """T f, shape (states, M). An integrator would chatter on a jump, so there the sign is taken from the solution."""
    model = trajectory.solution.nlp.model
    is_long = model.first.shape[1] > _MOST_TERMS and not (model.switches or model.is_sharp)
    if is_long or _has_jumps(model):
        return model.values(arguments_along(trajectory, fractions, variables))[1 : 1 + model.state_count]
    evaluate, slopes = trajectory.evaluator(fractions, variables), np.empty((model.state_count, fractions.size))
    for index, formula in enumerate(trajectory.problem.dynamics):
        slopes[index] = evaluate(formula.expr)
    return slopes * trajectory.period


def _has_jumps(model: Model) -> bool:
    return bool(model.stairs) or any(lift.sign is not None for lift in model.lifts)


class _Algebraics:
    """Solves the equations in every segment at once, from the solution's values. Jumps are treated as in `_rates`."""

    def __init__(self, trajectory: Trajectory) -> None:
        self._trajectory, self._own = trajectory, trajectory.problem.algebraic_indices
        self._exprs, self._newton = equation_exprs(trajectory.problem), Newton(trajectory.sizes[self._own])

    def solved(self, fractions: Array, variables: Array) -> Array:
        trajectory, model = self._trajectory, self._trajectory.solution.nlp.model

        def with_values(z: Array) -> Any:
            changed = dict(zip(self._own, z, strict=True))
            return [changed.get(index, row) for index, row in enumerate(variables)]

        def as_written(z: Array) -> Array:
            return np.array(list(map(trajectory.evaluator(fractions, with_values(z)), self._exprs)))

        def as_modelled(z: Array) -> Array:
            values = model.values(arguments_along(trajectory, fractions, np.array(with_values(z))))[1:]
            rows, phases = equation_rows(model), range(len(trajectory.problem.phases) or 1)
            own = np.array([[row for row in rows if model.rows[row].phase in (None, phase)] for phase in phases])
            return np.take_along_axis(values, own[(fractions * len(phases)).astype(int)].T, axis=0)

        if self._own:
            residuals = one_by_one(as_modelled, 2) if _has_jumps(model) else as_written
            variables[self._own] = self._newton.solve(residuals, variables[self._own])
        return variables


class _Controls:
    """The controls in every segment at once, by cubic interpolation in a fine table of them."""

    def __init__(self, trajectory: Trajectory, segments: int) -> None:
        in_all = min(_TABLE_STEPS_PER_NODE * trajectory.point.N, _MOST_TABLE_STEPS)
        self._steps = max(_FEWEST_TABLE_STEPS, in_all // segments)
        fractions = (np.arange(segments) + np.arange(-1, self._steps + 2)[:, None] / self._steps) / segments
        controls = np.zeros((0, fractions.size))
        if trajectory.problem.controls:
            controls = trajectory.variables(fractions.ravel())[len(trajectory.problem.states) :]
        self._table = controls.reshape(len(controls), *fractions.shape)

    def __call__(self, progress: float) -> Array:
        """Shape (controls, segments). Lagrange's cubic through four entries, kept within their range."""
        step = min(max(int(progress * self._steps), 0), self._steps - 1)
        s = progress * self._steps - step
        sixths = [-s * (s - 1) * (s - 2), 3 * (s * s - 1) * (s - 2), -3 * s * (s + 1) * (s - 2), s * (s * s - 1)]
        near = self._table[:, step : step + 4]
        return np.clip(np.array(sixths) / 6 @ near, near.min(axis=1), near.max(axis=1))
