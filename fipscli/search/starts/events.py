"""Integrating through the phases in real time, with the user's own dynamics, events and jumps."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.nlp.point import Point
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import Expr
from fipscli.problem.problem import CLOCK, PACE, PHASE, Problem
from fipscli.search.starts.guess import defined_near
from fipscli.search.starts.simulated import ESCAPED, ONE_AT_A_TIME, RECURRED
from fipscli.search.task import Task

_MOST_STEPS = 3000  # in one phase
_PATIENCE = 100  # times its guessed duration, for which an event is awaited
_MOST_CYCLES = 30  # that are flown if the cycle does not recur
_START_TOLERANCE = 1e-6  # of the integrator: a start needs the shape of the cycle, not its digits
_LOOKS_PER_STEP, _STEPS_PER_PHASE = 4, 8  # at least, so that a pair of crossings is not stepped over
_AT_THE_START = 1e-6  # of the guessed duration: a crossing so early is the one that the phase starts on
_CROSSING_TOLERANCE = 1e-13  # of the stretch in which a crossing is sought


class Flight(NamedTuple):
    """One phase as integrated. `path` takes times to states, shape (states, M)."""

    start: float
    end: float
    path: Callable[[Any], Array]
    is_reached: bool  # its event, or without one its end


class Flow:
    """`controls` gives their values in a phase at a time, and `aggregate` the value of a mean or the like."""

    blind_share = _AT_THE_START  # of a phase's usual length, in which its event is not looked for

    def __init__(
        self,
        problem: Problem,
        scalars: Mapping[str, Any],
        controls: Callable[[int, float], Array],
        sizes: Array,
        aggregate: Callable[[Expr], float] | None = None,
    ) -> None:
        self._problem, self._scalars, self._controls, self._sizes = problem, scalars, controls, sizes
        self._aggregate, self._names = aggregate, [variable.name for variable in problem.variables]

    def at(self, phase: int, time: float, states: Array) -> Evaluator:
        known = dict(zip(self._names, (*states, *self._controls(phase, time)), strict=False))
        known |= {PHASE: phase, CLOCK: time, "t": time, PACE: 1.0, **self._scalars}
        evaluate: Evaluator = Evaluator(self._problem, known, self._aggregate or (lambda e: evaluate(e.args[0])))
        return evaluate

    def rates(self, phase: int, time: float, states: Array) -> Array:
        evaluate = self.at(phase, time, states)
        return np.array([evaluate(formula.expr) for formula in self._problem.dynamics[: states.size]], dtype=float)

    def jumped(self, phase: int, time: float, states: Array) -> Array:
        evaluate, jump = self.at(phase, time, states), self._problem.phases[phase].jump
        return np.array([evaluate(jump[n].expr) if n in jump else x for n, x in zip(self._names, states, strict=False)])

    def has_event(self, phase: int) -> bool:
        return bool(self._problem.phases and self._problem.phases[phase].until)

    def event(self, phase: int, time: float, states: Array) -> float:
        until = self._problem.phases[phase].until
        return float(self.at(phase, time, states)(until.expr)) if until else 1.0

    def first_crossing(self, phase: int, times: Array, path: Callable[[Any], Array]) -> float | None:
        """The first time at which `until` is met, with its conditions, between the rising `times`."""
        from scipy.optimize import brentq

        def event(time: float) -> float:
            return self.event(phase, time, path(time))

        values = np.array([event(time) for time in times])
        for index in np.flatnonzero((values[:-1] != 0) & (values[:-1] * values[1:] <= 0)):
            time = brentq(event, times[index], times[index + 1], xtol=_CROSSING_TOLERANCE * (times[-1] - times[0]))
            evaluate = self.at(phase, time, path(time))
            if all(evaluate(formula.expr) <= 0 for formula in self._problem.phases[phase].conditions):
                return float(time)
        return None

    def fly(self, phase: int, start: float, states: Array, usual: float, longest: float, tolerance: float) -> Flight:
        """To the event, within `longest`. A phase without one lasts as `usual`."""
        from scipy.integrate import LSODA, OdeSolution

        has_event = self.has_event(phase)
        times, pieces = [start], list[Any]()
        end, crossing = start + (longest if has_event else usual), None
        accuracy = {"rtol": tolerance, "atol": tolerance * self._sizes, "max_step": usual / _STEPS_PER_PHASE}
        with ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
            solver = LSODA(lambda t, x: self.rates(phase, t, x), start, states, end, **accuracy)
            while solver.status == "running" and crossing is None and len(pieces) < _MOST_STEPS:
                solver.step()
                if solver.status == "failed" or solver.t == times[-1] or not largest(solver.y / self._sizes) < ESCAPED:
                    break
                pieces.append(solver.dense_output())
                if has_event and solver.t > (first := max(times[-1], start + self.blind_share * usual)):
                    crossing = self.first_crossing(phase, np.linspace(first, solver.t, _LOOKS_PER_STEP), pieces[-1])
                times.append(solver.t)
        path = OdeSolution(times, pieces) if pieces else lambda time: states
        is_reached = crossing is not None if has_event else times[-1] == end
        return Flight(start, times[-1] if crossing is None else crossing, path, is_reached)


def flown_cycles(task: Task, start: Point) -> Iterator[list[Flight]]:
    """From the guess at t = 0 and under its controls, until the cycle recurs, or one of its events is not reached."""
    grid, count, phases = task.grid(start.mesh), task.model.state_count, task.problem.phases
    edges, states, sizes = grid.phase_edges(start.scalars), start.variables[:count, 0], task.expected[:count]
    usual, starts = np.maximum(np.diff(edges), _AT_THE_START * edges[-1]), edges.copy()

    def controls(phase: int, time: float) -> Array:
        progress = np.clip((time - starts[phase]) / usual[phase], _AT_THE_START, 1 - _AT_THE_START)
        fraction = (phase + progress) / len(phases)
        return start.mesh.interpolate_linearly(start.variables[count:], np.array([fraction]))[:, 0]

    scalars = grid.free_values(start.scalars)
    flow = Flow(task.problem, scalars, controls if task.problem.controls else lambda *_: np.zeros(0), sizes)
    for _ in range(_MOST_CYCLES):
        flights, first = list[Flight](), states
        for index in range(len(phases)):
            starts[index] = flights[-1].end if flights else 0.0
            length = usual[index]
            if index == len(phases) - 1 and not task.problem.names.of("period") and edges[-1] > starts[index]:
                length = edges[-1] - starts[index]
            flights.append(flow.fly(index, starts[index], states, length, _PATIENCE * length, _START_TOLERANCE))
            if not flights[-1].is_reached:
                yield flights
                return
            states = flow.jumped(index, flights[-1].end, flights[-1].path(flights[-1].end))
        yield flights
        states = states - start.advance
        if largest((states - first) / sizes) < RECURRED or task.is_late:
            return


def flown_starts(task: Task, start: Point) -> list[Point]:
    """The last whole cycle, which is near the answer if that attracts; and the first, which is near the guess."""
    cycles = [flights for flights in flown_cycles(task, start) if flights[-1].is_reached]
    return [_as_point(task, start, flights) for flights in (cycles[-1:] + cycles[:1])[: len(cycles)]]


def _as_point(task: Task, start: Point, flights: list[Flight]) -> Point:
    variables, scalars, free = start.variables.copy(), start.scalars.copy(), task.problem.names.free
    phases, progress = np.divmod(start.mesh.readings * len(flights), 1)
    for index, flight in enumerate(flights):
        times = flight.start + progress[phases == index] * (flight.end - flight.start)
        variables[: task.model.state_count, phases == index] = flight.path(times)
    lengths = {phase.duration: f.end - f.start for phase, f in zip(task.problem.phases, flights, strict=True)}
    for name, length in (lengths | {"period": flights[-1].end}).items():
        if name in free:
            scalars[free.index(name)] = length
    return defined_near(task, replace(start, variables=variables, scalars=scalars))
