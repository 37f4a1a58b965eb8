"""Starting points from integrating the dynamics until they settle, which suits stiff systems and limit cycles."""

import threading
import warnings
from bisect import bisect
from collections.abc import Callable
from typing import Any

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.mesh.arcs import ArcMesh
from fipscli.nlp.grid import Samples
from fipscli.nlp.memory import Operator
from fipscli.nlp.point import Point
from fipscli.problem.equations import Newton, equations_among, one_by_one
from fipscli.search.local.rounding import widest
from fipscli.search.task import Task

_PERIODS, _MOST_STEPS = 12, 15_000  # the second takes about a second, and holds several periods of a stiff cycle
_LONGEST_SPAN = 10_000  # periods, if it has not recurred by then: the guess of the period may be far too short
_SAMPLES = 2000  # of the forcing and the controls in a period, joined by straight lines
_RTOL, _ATOL = 1e-5, 1e-7  # a start needs the shape of the cycle, not its digits
_OFF_EQUILIBRIUM, ESCAPED = 1e-2, 1e9  # in expected sizes, which a spike may exceed by several decades
RECURRED = 1e-3  # a cycle has recurred when no state changes by this share of its size
_DEGREE, _FEWEST_INTERVALS = 4, 50  # of the mesh that holds the simulated cycle
_TRANSIENT_PARTS = 3  # the first of so many parts of the run is left to the transient
ONE_AT_A_TIME = threading.Lock()  # before SciPy 1.17, LSODA keeps its state in Fortran's globals


def simulated_point(task: Task, start: Point, backwards: bool = False, blur: float = 1e-2) -> Point | None:
    """The last cycle under the controls of `start`. Backwards in time, an unstable orbit may attract.

    Jumps are rounded over the share `blur` of their range, and kinks over its square.
    """
    if task.problem.memory == "filter" or (task.problem.memory and backwards):
        return None
    states, sizes = task.model.state_count, task.expected[: task.model.state_count]
    first = start.variables[:states, 0] + _OFF_EQUILIBRIUM * sizes
    is_free = task.model.period_index is not None and not start.advance.any()
    for span in (_PERIODS, _LONGEST_SPAN):
        history = _History(task, start)
        rates, solved = _rates(task, start, history, blur)
        path = _integrated(task, rates, first, -span if backwards else span, history)
        if path is None:
            return None
        periods = int(abs(path.ts[-1]))
        settled = np.sort(path.ts[np.abs(path.ts) > periods / _TRANSIENT_PARTS])
        length = _return_time(settled, path(settled) / sizes[:, None]) if is_free else 1.0
        if length or periods < span:
            break
    length, scalars = min(length, periods) or 1.0, start.scalars.copy()
    if is_free:
        scalars[task.model.period_index] *= length
    begin = -periods if backwards else periods - length
    # Every few steps of the integrator make an interval, so the mesh is fine wherever the cycle is fast.
    steps = np.sort((path.ts - begin) / length)
    edges = steps[(steps > 0) & (steps < 1)][::_DEGREE]
    mesh = ArcMesh.with_breaks(np.zeros(0), _DEGREE, 1 / _FEWEST_INTERVALS).with_edges(edges)
    variables = start.on(mesh, is_smooth=False).variables.copy()
    variables[:states] = path(begin + length * mesh.fractions) - start.advance[:, None] * begin
    if algebraics := task.problem.algebraic_indices:
        for node, time in enumerate(begin + length * mesh.fractions):
            variables[algebraics, node] = np.nan_to_num(solved(time, path(time)).variables[algebraics, 0])
    first = path(begin) - start.advance * begin
    # The gap is closed by a ramp, which for a state that stays positive is one in its logarithm.
    own, last = variables[:states], variables[:states, -1:] - start.advance[:, None]
    is_positive = ((own > 0).all(axis=1) & (first > 0) & (start.advance == 0))[:, None]
    own[:] = np.where(
        is_positive, own * (first[:, None] / last) ** mesh.fractions, own - (last - first[:, None]) * mesh.fractions
    )
    return Point(mesh, variables, scalars, start.advance)


class _History:
    """The steps made so far, from which a delayed state is read. Before them lies the cycle of the start."""

    def __init__(self, task: Task, start: Point) -> None:
        self.times, self.pieces, self._start = [0.0], list[Any](), start
        operators = (Operator(task.grid(start.mesh), row, start.scalars) for row in task.model.responses)
        self._delays = [(o, o.shift(start.scalars)) for o in operators if o.source < task.model.state_count]

    def fill(self, fraction: float, variables: Array) -> None:
        """A delay shorter than a step continues the last one's polynomial."""
        for operator, shift in self._delays:
            then, state = fraction - shift, operator.source
            if then > 0 and self.pieces:
                past = self.pieces[min(bisect(self.times, then), len(self.pieces)) - 1](then)[state]
            else:
                past = self._start.at(np.array([then]))[state, 0]
            variables[operator.target] = past - variables[state] * operator.link.is_relative


def _rates(task: Task, start: Point, history: _History, blur: float) -> tuple[Callable[..., Any], ...]:
    """(s, x) -> T f and (s, x) -> the model's arguments, with the scalars and controls of `start`."""
    model, states = task.model, task.model.state_count
    widths = widest(task.grid(start.mesh), start, task.expected, 1.0) * [
        blur ** (2 - switch.is_jump) for switch in model.switches
    ]
    fine = Samples(task.problem, model, np.linspace(0, 1, _SAMPLES + 1))
    controls = start.mesh.interpolate_linearly(start.variables[states:], fine.fractions)

    own, rows = task.problem.algebraic_indices, equations_among(task.problem, [row.formula for row in model.rows])
    newton, last = Newton(task.expected[own]), start.variables[own, 0]

    def solved(fraction: float, x: Array) -> Any:
        place = fraction % 1 * _SAMPLES
        node = min(int(place), _SAMPLES - 1)

        def now(samples: Any) -> Any:
            return samples[..., node] + (place - node) * (samples[..., node + 1] - samples[..., node])

        givens = [now(given) if np.ndim(given) else given for given in fine.givens]
        history.fill(fraction, variables := np.concatenate([x, now(controls)]))
        at = fine.arguments(variables[:, None], start.scalars, widths)
        at = at._replace(givens=givens, fractions=np.array([fraction % 1]))

        def residuals(z: Array) -> Array:
            at.variables[own, 0] = z
            return model.values(at)[1:][rows, 0]

        if own:
            at.variables[own, 0] = z = newton.solve(one_by_one(residuals, 1), last)
            np.copyto(last, z, where=np.isfinite(z))
        return at

    return lambda fraction, x: model.values(solved(fraction, x))[1 : 1 + states, 0], solved


def _integrated(task: Task, rates: Callable[[float, Array], Array], first: Array, end: int, history: _History) -> Any:
    """SciPy's OdeSolution from s = 0 towards `end`. None if it escapes, or the steps run out within two periods."""
    from scipy.integrate import LSODA, OdeSolution

    sizes, times, pieces = task.expected[: first.size], history.times, history.pieces
    starts = [first]  # of the periods
    # A population cannot pass 0, and may grow back from very little, so only its relative error counts.
    at_zero = np.array([rates(0.0, first * (np.arange(first.size) != state))[state] for state in range(first.size)])
    is_population = (first > 0) & (at_zero >= 0) & (at_zero == 0).any() & (not task.model.switches)
    with ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
        solver = LSODA(rates, 0.0, first, end, rtol=_RTOL, atol=_ATOL * sizes * np.where(is_population, 1e-100, 1))
        while solver.status == "running" and len(pieces) < _MOST_STEPS and not task.is_late:
            solver.step()
            if solver.status == "failed" or solver.t == times[-1] or not largest(solver.y / sizes) < ESCAPED:
                return None
            times.append(solver.t)
            pieces.append(solver.dense_output())
            if task.model.period_index is None and (turn := int(solver.t)) > int(times[-2]):
                starts.append(pieces[-1](turn))
                if turn >= 2 and largest((starts[-1] - starts[-2]) / sizes) < RECURRED:
                    break
    return OdeSolution(times, pieces) if abs(times[-1]) >= 2 else None


def _return_time(times: Array, path: Array) -> float:
    """The time between the last two upward passes of the liveliest state through the middle of its range, or 0."""
    x = path[np.ptp(path, axis=1).argmax()]
    x = x - (x.max() + x.min()) / 2
    passes = np.flatnonzero((x[:-1] < 0) & (x[1:] >= 0))[-2:]
    crossings = times[passes] + np.diff(times)[passes] * x[passes] / (x[passes] - x[passes + 1])
    return float(np.diff(crossings)[0]) if passes.size == 2 else 0.0
