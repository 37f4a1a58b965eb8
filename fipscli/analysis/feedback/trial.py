"""A disturbed start under the user's own nonlinear dynamics, with and without the law, the controls clipped."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fipscli.analysis.feedback.law import Law
from fipscli.analysis.flow import CycleFlow
from fipscli.arrays import Array, largest
from fipscli.mesh.arcs import NUDGE, ArcMesh
from fipscli.search.starts.events import Flight

_DISTURBANCES = (0.05, 0.005, 0.0005)  # of each state's scale; the law is linear, so a smaller one may be held
_PERIODS, _DECAY = (3, 12), 1e-2  # as many are simulated as shrink a disturbance so much, within that range
_MOST_EVALUATIONS = 20_000  # of the dynamics in one run, which takes a few seconds
_ENOUGH_EVALUATIONS = 2_000  # after which a run that has shrunk its disturbance by _DECAY has shown all that it can
_TOLERANCE = 1e-4  # of the disturbance
_POINTS = 300  # drawn in each period
_LOST = 10.0  # scales from the cycle, at which a run ends
_SHRUNK, _AS_PREDICTED = 0.3, 1.5  # it is held if the miss falls to this share, or about as the linear loop's does


class Run(NamedTuple):
    times: Array  # (M,)
    values: Array  # (states + actuators, M)
    wanted: Array  # the same on the cycle
    misses: Array  # (M,): the largest of any state, in its scale
    periods: int  # that were completed
    is_spent: bool  # it ended only for want of evaluations


@dataclass(frozen=True)
class Trial:
    disturbance: Array  # (states,)
    closed: Run
    open: Run
    is_held: bool


def try_out(law: Law) -> Trial:
    plant, count = law.plant, len(law.plant.states)
    radius = max(largest(np.linalg.eigvals(law.monodromy)), _DECAY)
    periods = int(np.clip(np.ceil(np.log(_DECAY) / np.log(radius)), *_PERIODS))
    first, lower, upper = (each[:count, 0] for each in plant.trajectory.as_written(np.array([NUDGE])))
    # Uneven, so that no mode is missed; and towards the side that has more room.
    signs = np.where(upper - first < first - lower, -1, 1)
    direction = plant.scales[:count] * (1 - np.arange(count) / count / 2) * signs
    for share in _DISTURBANCES:
        closed = _Loop(law, is_closed=True).run(first + share * direction, periods, share)
        linear = np.linalg.matrix_power(law.monodromy, closed.periods) @ (share * direction / plant.sizes[:count])
        predicted = largest(linear * plant.sizes[:count] / plant.scales[:count]) * (closed.periods == periods)
        if is_held := bool(closed.misses[-1] <= max(_SHRUNK * share, _AS_PREDICTED * predicted)):
            break
    unaided = _Loop(law, is_closed=False).run(first + share * direction, periods, share, closed.times[-1])
    return Trial(share * direction, closed, unaided, is_held)


class _Loop(CycleFlow):
    """Each period has its own time from 0, and its states less their advance so far.

    After an early or a late event the law is that of the phase which the plant is in, continued beyond its ends.
    """

    blind_share = 0.25  # a disturbed start may lie on the far side of the surface that the phase starts on

    def __init__(self, law: Law, is_closed: bool) -> None:
        self._plant, trajectory = law.plant, law.plant.trajectory
        self._count, self._evaluations, self._has_stalled = len(law.plant.states), 0, False
        super().__init__(trajectory, law.plant.scales[: self._count])
        # Three points of each step make a parabola: the cycle must be far nearer than the smallest disturbance.
        places = np.array([law.ends[:-1] + NUDGE, (law.ends[:-1] + law.ends[1:]) / 2, law.ends[1:] - NUDGE])
        self._cycle = trajectory.variables(places.ravel()).T.reshape(*places.shape, -1)
        own = law.plant.inputs[self._count :]
        self._bounds = np.array(trajectory.bounds(places.ravel()))[:, own].T.reshape(*places.shape, -1, 2)
        self._gains, self._times = law.gains * is_closed, trajectory.solution.times(law.ends)
        self._firsts = np.searchsorted(places[1], np.linspace(0, 1, trajectory.solution.phase_edges.size))

    def unsolved(self, phase: int, time: float, states: Array) -> Array:
        return self._variables(phase, time, states)[0]

    def rates(self, phase: int, time: float, states: Array) -> Array:
        self._evaluations += 1
        return super().rates(phase, time, states) * (1 if self._evaluations < _MOST_EVALUATIONS else np.nan)

    def fly(self, phase: int, start: float, states: Array, usual: float, longest: float, tolerance: float) -> Flight:
        """LSODA, which is the quickest, can stall on a stiff loop. From then on SciPy's BDF takes over."""
        from scipy.integrate import solve_ivp

        spent, flight = self._evaluations, Flight(start, start, lambda _: states, False)
        if not self._has_stalled:
            flight = super().fly(phase, start, states, usual, longest, tolerance)
            if flight.is_reached or flight.end >= start + longest or self._evaluations >= _MOST_EVALUATIONS:
                return flight
        self._has_stalled, self._evaluations, has_event = True, spent, self.has_event(phase)
        span = start, start + (longest if has_event else usual)
        accuracy = {"rtol": tolerance, "atol": tolerance * self._sizes}
        with suppress(ValueError):  # of rates that are not finite
            found = solve_ivp(lambda t, x: self.rates(phase, t, x), span, states, "BDF", dense_output=True, **accuracy)
            looks = found.t[found.t > start + self.blind_share * usual]
            if has_event and looks.size and (crossing := self.first_crossing(phase, looks, found.sol)) is not None:
                return Flight(start, crossing, found.sol, True)
            if found.t[-1] > flight.end:
                return Flight(start, found.t[-1], found.sol, found.success and not has_event)
        return flight

    def run(self, states: Array, periods: int, share: float, until: float = np.inf) -> Run:
        """From a start that is off by `share` of the scales. It ends with the stretch that passes the time `until`."""
        trajectory, rows, time, inputs = self._trajectory, [], 0.0, self._plant.inputs
        advance = np.append(trajectory.point.advance[: self._count], np.zeros(len(inputs) - self._count))
        for period, (phase, start, end) in ((k, stretch) for k in range(periods) for stretch in self._stretches()):
            usual = max(end - (start if self.has_event(phase) else time), NUDGE * trajectory.period)
            flight = self.fly(phase, time, states, usual, 2 * usual, _TOLERANCE * share)
            for now in np.linspace(time, flight.end, 2 + int(_POINTS * usual / trajectory.period)):
                values, wanted = self._variables(phase, now, flight.path(now))
                both = np.array([values, wanted])[:, inputs] + period * advance
                rows.append([now + period * trajectory.period, *both.flat])
            time, states = flight.end, flight.path(flight.end)
            miss = largest((values - wanted)[: self._count] / self._sizes)
            has_returned = until == np.inf and miss < _DECAY * share and self._evaluations > _ENOUGH_EVALUATIONS
            if has_returned or rows[-1][0] > until or not (flight.is_reached and miss < _LOST):
                return self._as_run(rows, period)
            states = self.jumped(phase, time, states) if trajectory.problem.phases else states
            if end == trajectory.period:
                time, states = time - end, states - advance[: self._count]
        values, wanted = self._variables(0, time, states)
        rows.append([rows[-1][0], *(np.array([values, wanted])[:, inputs] + periods * advance).flat])
        return self._as_run(rows, periods)

    def _as_run(self, rows: list[list[float]], periods: int) -> Run:
        table = np.array(rows).T
        table = table[:, np.isfinite(table).all(axis=0)]
        values, wanted = np.split(table[1:], 2)
        misses = np.abs((values - wanted)[: self._count] / self._sizes[:, None]).max(axis=0)
        return Run(table[0], values, wanted, misses, periods, self._evaluations >= _MOST_EVALUATIONS)

    def _stretches(self) -> list[tuple[int, float, float]]:
        """The phases, or else the arcs, so that the integrator steps over no pulse."""
        solution, mesh = self._trajectory.solution, self._trajectory.point.mesh
        if self._trajectory.problem.phases or not isinstance(mesh, ArcMesh):
            return [(index, *pair) for index, pair in enumerate(pairwise(solution.phase_edges))]
        return [(0, *pair) for pair in pairwise(mesh.edges[mesh.is_break] * solution.period)]

    def _variables(self, phase: int, time: float, states: Array) -> tuple[Array, Array]:
        """All the model's variables, twice: with these `states` and the law's controls, and as on the cycle."""
        step = min(max(int(self._times.searchsorted(time)) - 1, self._firsts[phase]), self._firsts[phase + 1] - 1)
        beyond = (time - self._times[step]) / (self._times[step + 1] - self._times[step] or 1)
        x = min(max(beyond, 0.0), 1.0)
        wanted = np.array([(2 * x - 1) * (x - 1), 4 * x * (1 - x), x * (2 * x - 1)]) @ self._cycle[:, step]
        count, own = self._count, self._plant.inputs[self._count :]
        wanted[:count] += (beyond - x) * (self._cycle[2, step, :count] - self._cycle[0, step, :count])
        gain = (1 - x) * self._gains[0, step] + x * self._gains[1, step]
        values, (lower, upper) = wanted.copy(), self._bounds[round(2 * x), step].T
        values[:count], values[own] = states, np.clip(wanted[own] - gain @ (states - wanted[:count]), lower, upper)
        return values, wanted
