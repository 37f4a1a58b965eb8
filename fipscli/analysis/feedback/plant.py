"""The linear plant along a cycle, and what of it the controls can still change.

A control at a bound stays there. An equality along the path is kept, to first order: Cx dx + Cu du = 0. A binding
inequality, or a bound that an algebraic is at, takes away the controls' direction across it, so it is such a row with
Cx = 0. With M = R^-1 Cu^T (Cu R^-1 Cu^T)^+ and W = R^-1 - M Cu R^-1, du = -M Cx dx + v, and the best v is
-W B^T P dx, for the plant A - B M Cx with the state weight Q + (M Cx)^T R M Cx.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fipscli.analysis import NotChecked
from fipscli.analysis.events import is_timer
from fipscli.analysis.impacts import jump_law
from fipscli.analysis.linearisation import arguments_along, equation_rows, linearised
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array, Mask
from fipscli.mesh.arcs import ArcMesh
from fipscli.problem.constants import read_number
from fipscli.problem.errors import InputError, quoted, suggest
from fipscli.problem.problem import Problem, family_of
from fipscli.problem.settings import Settings
from fipscli.search.refinement.limits import Limits

_AT_A_LIMIT = 1e-6  # of its size
_NEAR_A_LIMIT = 1e-3  # the same for a row between the nodes of a Fourier grid, where it rings
_SLIDING = 1e-3  # the share of the times, and one more, that may lie on a switch without the cycle sliding along it
_SHORTEST_PHASE = 1e-12  # of the period: the gain is divided by a phase's length
_NO_GRIP = 1e-8  # of the squared slope of a scaled row: the controls do not move it


def actuators_of(problem: Problem) -> list[str]:
    """The controls that may change by a little at any time."""
    return [control.name for control in problem.written.controls if not (control.hold or control.values)]


def check_applies(problem: Problem, settings: Settings) -> None:
    written, in_ends = problem.written, _used_by_ends(problem) & set(actuators_of(problem))
    has_timer = any(is_timer(problem, phase) for phase in problem.phases)
    reasons = {
        "the problem has no control to act with": not written.controls,
        "the problem has no state to hold": not written.states,
        "a control with 'values' or 'hold' cannot change by a little at any time": not actuators_of(problem),
        "with a delay or a filter the law would need the past of the states too": problem.memory or problem.leads,
        "the paper's formulation gives no cycle": settings.formulation == "paper",
        f"the control {min(in_ends, default='')} stands in a phase's 'until' or 'jump', or acts on it": in_ends,
        "a phase is a timer that an event starts; make the timer a state": has_timer,
    }
    if reason := next((text for text, holds in reasons.items() if holds), None):
        raise InputError(f"no feedback can be designed: {reason}")


def _used_by_ends(problem: Problem) -> set[str]:
    """The names in the phases' events and jumps, and in the equations too if an algebraic is among them."""
    source = problem.before_stretching or problem
    ends = [formula.expr for phase in source.phases for formula in phase.formulas()]
    try:
        ends += [expr for index in range(len(problem.phases)) for expr in jump_law(problem, index)]
    except NotChecked as reason:
        raise InputError(f"no feedback can be designed: {reason}") from None
    if not source.names.used_by(ends).isdisjoint(problem.variables[i].name for i in problem.algebraic_indices):
        ends += [c.formula.expr for c in source.constraints if c.is_equation]
    return source.names.used_by(ends)


def read_weights(problem: Problem, given: Mapping[str, Any]) -> dict[str, float]:
    states, weights = [state.name for state in problem.written.states], {}
    known = states + actuators_of(problem)
    whole = {name: given[family_of(name)] for name in known if family_of(name) in given}
    families = set(map(family_of, whole))
    for name, value in (whole | {name: value for name, value in given.items() if name not in families}).items():
        if name not in known:
            message = f"--weight: {quoted(name)} is no state, and no control that feedback can move"
            raise InputError(message, mend=suggest(name, known, "names"))
        weights[name] = weight = read_number(value, f"--weight {name}")
        if not (0 < weight < np.inf or (weight == 0 and name in states)):
            raise InputError(f"--weight {name} must be finite, and {'0 or more' if name in states else 'above 0'}")
    return weights


class Linear(NamedTuple):
    """At M times, by the fraction s, and with each variable in units of its size. K = forced + gain P."""

    A: Array  # (M, states, states), as are G and Q
    G: Array
    Q: Array
    forced: Array  # (M, actuators, states), as is gain
    gain: Array
    is_limited: Mask  # (M, Plant.limits)


class Plant:
    """A weight that is not given is 1 / scale^2, as by Bryson's rule: half the range, or else the size."""

    def __init__(self, trajectory: Trajectory, given: Mapping[str, float]) -> None:
        self.trajectory, problem = trajectory, trajectory.problem
        self.states, self.actuators = [state.name for state in problem.written.states], actuators_of(problem)
        self.inputs = [problem.shown[name] for name in (*self.states, *self.actuators)]
        self.sizes, count = trajectory.sizes[self.inputs], len(self.states)
        lower, upper = (side[self.inputs] for side in trajectory.bounds(trajectory.point.mesh.readings))
        ranges = (upper - lower).max(axis=1)
        self.scales = np.minimum(np.where(ranges > 0, ranges / 2, np.inf), self.sizes)
        names = self.states + self.actuators
        self.weights = {name: given.get(name, float(scale**-2)) for name, scale in zip(names, self.scales, strict=True)}
        self._Q, self._R = np.split(np.array(list(self.weights.values())) * self.sizes**2, [count])
        model = trajectory.solution.nlp.model
        equations = set(equation_rows(model))
        rows = ((index, model.rows[index]) for index in model.structure.constraint_rows if index not in equations)
        self._rows = [index for index, row in rows if row.link is None and row.defines is None]
        self._bounded = sorted({bound.variable for bound in model.structure.bounds} & set(problem.algebraic_indices))
        are_equalities = [not model.rows[index].is_inequality for index in self._rows]
        self._is_equality = np.array(are_equalities + [False] * len(self._bounded), dtype=bool)
        self.limits = self.actuators + [model.rows[index].limit[0] for index in self._rows]
        self.limits += [problem.variables[index].name for index in self._bounded]
        if not model.structure.has_freedom:
            raise InputError("no feedback can be designed: equalities along the path leave no control free")

    def at(self, fractions: Array, limits_at: Array | None = None) -> Linear:
        """Which limits bind is read at `limits_at`, or else at the `fractions`."""
        trajectory, count = self.trajectory, len(self.states)
        found = linearised(trajectory, fractions, self.inputs)
        if found.pushes.any(axis=(1, 2)).sum() > fractions.size * _SLIDING + 1:
            raise InputError("no feedback can be designed: the cycle slides along a switch, where it has no linear law")
        A, B = np.split(found.rates[:, :count], [count], axis=2)
        is_free, is_active = self._limits(fractions if limits_at is None else limits_at)
        scales = trajectory.solution.nlp.scaling.rows[self._rows, None]
        rows = np.concatenate([found.rows[:, self._rows] / scales, found.variables[:, self._bounded]], axis=1)
        Cx, Cu = np.split(rows * is_active[:, :, None], [count], axis=2)
        has_grip = (Cu**2 * is_free[:, None]).sum(axis=2) > _NO_GRIP
        Cx, Cu = Cx * self._is_equality[:, None], Cu * has_grip[:, :, None]
        inverse = np.eye(self._R.size) * (is_free / self._R)[:, None]
        M = inverse @ Cu.swapaxes(1, 2) @ np.linalg.pinv(Cu @ inverse @ Cu.swapaxes(1, 2), hermitian=True)
        forced, pace = M @ Cx, self._pace(fractions)[:, None, None]
        gain = (inverse - M @ Cu @ inverse) @ B.swapaxes(1, 2) / pace
        Q = pace * (np.diag(self._Q) + forced.swapaxes(1, 2) * self._R @ forced)
        return Linear(A - B @ forced, B @ gain, Q, forced, gain, np.hstack([~is_free, has_grip & ~self._is_equality]))

    def _pace(self, fractions: Array) -> Array:
        """dt/ds, which is not quite 0 in a phase that has vanished."""
        lengths = np.maximum(np.diff(self.trajectory.solution.phase_edges), _SHORTEST_PHASE * self.trajectory.period)
        return lengths[(fractions % 1 * lengths.size).astype(int)] * lengths.size

    def _limits(self, fractions: Array) -> tuple[Mask, Mask]:
        """Whether each actuator is off its bounds (M, actuators), and each row or bounded algebraic binds (M, both)."""
        trajectory, nlp, own = self.trajectory, self.trajectory.solution.nlp, self.inputs[len(self.states) :]
        at, (lower, upper) = arguments_along(trajectory, fractions), trajectory.bounds(fractions)
        room = np.minimum(at.variables - lower, upper - at.variables) / trajectory.sizes[:, None]
        slack = -nlp.model.values(at)[1:][self._rows] / nlp.scaling.rows[self._rows, None]
        slack = np.concatenate([slack, room[self._bounded]])
        is_active = self._is_equality[:, None] | (slack < (_AT_A_LIMIT if nlp.mesh.is_local else _NEAR_A_LIMIT))
        is_bound = room <= _AT_A_LIMIT
        if isinstance(nlp.mesh, ArcMesh):
            on_bounds, on_rows = np.split(self._scheduled[:, nlp.mesh.interval_of(fractions % 1)], [len(room)])
            is_bound |= on_bounds
            is_active |= np.concatenate([on_rows[self._rows], on_bounds[self._bounded]])
        return ~is_bound[own].T, is_active.T

    @cached_property
    def _scheduled(self) -> Mask:
        """What the schedule has at a limit, shape (variables + path rows, intervals of the mesh).

        The distance alone would end such an arc early: where a limit's force fades, the barrier holds the control off.
        """
        solution = self.trajectory.solution
        model, limits = solution.nlp.model, Limits(solution)
        actives = limits.is_active_by_piece
        found = np.zeros((model.variable_count + model.path_count, actives.shape[1]), dtype=bool)
        np.logical_or.at(found, limits.index, actives)
        return found
