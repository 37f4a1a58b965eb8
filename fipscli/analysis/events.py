"""The ends of phases: an integrator crosses each by itself, and a disturbance changes on the way through."""

import numpy as np

from fipscli.analysis.flow import CycleFlow
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array, largest
from fipscli.mesh.arcs import NUDGE
from fipscli.problem.problem import Phase, Problem

MOST_STATES_AT_EVENTS = 200  # each is followed through a phase's end by itself, in the square of their time
_RUN_UP = 0.1  # of a phase; the rest of it is integrated with the other segments
_TOLERANCE = 1e-10  # of the integrator, relative
_VANISHED = NUDGE**0.5  # of the period: a shorter phase is not integrated
_STEP = 1e-6  # of central differences, in sizes


def crossing_error(trajectory: Trajectory) -> float:
    """The largest relative miss just after the end of a phase: of a state, or of the phase's duration."""
    flow, edges, count = _flow(trajectory), trajectory.solution.phase_edges, len(trajectory.problem.states)
    phases, misses = len(trajectory.problem.phases), [0.0]
    for index, duration in enumerate(np.diff(edges)):
        if duration < _VANISHED * trajectory.period:
            continue
        fractions = np.array([index + 1 - _RUN_UP, index + 1]) / phases + [0, NUDGE]
        first, wanted = trajectory.unclipped(fractions)[:count].T
        length = _RUN_UP * duration
        flight = flow.fly(index, edges[index + 1] - length, first, length, 2 * length, _TOLERANCE)
        reached = flow.jumped(index, flight.end, flight.path(flight.end))
        misses.append(largest((reached - wanted) / trajectory.sizes[:count]))
        misses.append(abs(flight.end - edges[index + 1]) / duration)
    return largest(np.array(misses))


def phase_saltations(trajectory: Trajectory) -> dict[float, Array]:
    """At the fraction that ends each phase, what becomes of a disturbance dx and of the lateness dt of the last end:

        dx <- R_x dx - (f+ - R_x f- - R_t) dt,    with the new dt = -h_x dx / (h_x f- + h_t).

    R is the jump and h the event. A timer passes dt on, and any other phase ends by the clock, with dt = 0.
    Each matrix has the shape (states + 1, states + 1), in units of the sizes and the period.
    """
    flow, edges, count = _flow(trajectory), trajectory.solution.phase_edges, len(trajectory.problem.states)
    phases, sizes, found = trajectory.problem.phases, trajectory.sizes[:count], {}
    for index, phase in enumerate(phases):
        flow.check_jump(index)
        fraction, time, following = (index + 1) / len(phases), edges[index + 1], (index + 1) % len(phases)
        before = trajectory.unclipped(np.array([fraction]))[:count, 0]
        steps = _STEP * np.diag(np.append(sizes, time - edges[index] + NUDGE * trajectory.period))
        ends = [[(time + sign * step[-1], before + sign * step[:-1]) for step in steps] for sign in (1, -1)]
        up, down = (np.array([[*flow.jumped(index, *at), flow.event(index, *at)] for at in side]) for side in ends)
        slopes = ((up - down) / (2 * steps.diagonal()[:, None])).T  # of R and h, by the states and then by time
        drifts = slopes @ np.append(flow.rates(index, time, before), 1.0)
        first = trajectory.unclipped(np.array([following / len(phases) + NUDGE]))[:count, 0]
        lateness = np.append(np.zeros(count), is_timer(trajectory.problem, phase))
        lateness[:count] = -slopes[-1, :-1] / drifts[-1] if phase.until else 0.0
        matrix = np.pad(slopes[:-1, :-1], (0, 1))
        if lateness.any():
            matrix += np.outer(np.append(drifts[:-1] - flow.rates(following, edges[following], first), 1.0), lateness)
        units = np.append(sizes, trajectory.period)
        found[fraction] = matrix * units / units[:, None]
    return found


def is_timer(problem: Problem, phase: Phase) -> bool:
    """Whether a phase lasts its given length from wherever it starts. So it does where events set the period."""
    duration = problem.parameters[phase.duration].value
    is_given = duration is not None and "period" not in duration.expr.names() and phase.until is None
    return is_given and bool(problem.names.of("period")) and any(other.until for other in problem.phases)


def _flow(trajectory: Trajectory) -> CycleFlow:
    return CycleFlow(trajectory, trajectory.sizes[: len(trajectory.problem.states)])
