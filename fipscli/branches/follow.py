"""The walk along a branch: the length of each step, the mesh, and where it ends."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fipscli.analysis.schedule import schedule_of
from fipscli.arrays import largest
from fipscli.branches.events import Stability, events_between
from fipscli.branches.station import NO_CYCLE, Course, Heading, Lost, Station
from fipscli.fourier.spectrum import fast_odd_size
from fipscli.mesh.even import even_mesh
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution
from fipscli.search.accuracy import Refined
from fipscli.search.basins.phases import missed_events
from fipscli.search.local.descent import is_at_rest
from fipscli.search.local.smoothness import has_unseen_crossing, relative_tail, switches_met
from fipscli.search.modes.lifting import task_of
from fipscli.search.modes.sequence import ModeSequence
from fipscli.search.modes.timing import confirmed
from fipscli.search.refinement.arcs import correct
from fipscli.search.solve import Restart, find_optima
from fipscli.search.task import Task

_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.02, 0.05, 1e-5  # in sizes, and shares of the range
_USUAL_TURN, _SHARPEST_TURN = 0.15, 0.4  # radians in a step; more may be a jump to another branch
_MOST_GROWTH = 1.6  # of a step
_FINER, _MOST_NODES = 1.5, 1200  # a factor in N, and the finest Fourier grid by default
_TAIL_GROWTH = 30  # of the tails on arcs, after which they are refined again
_TINY, _POINTS_TO_EXTRAPOLATE = 0.01, 4  # the amplitude, in sizes, from which the end of a shrinking cycle is foreseen
_LEAP = 4e-3  # the step with which new arcs are tried, where the old ones take no shorter one
_PLAIN_STEP, _SHORTEST_PLAIN_STEP, _JUMP = 1 / 32, 1e-3, 0.2  # shares of the range; and a move in sizes
LEFT_RANGE, AT_REST = "it leaves the range", "the cycle shrinks to a steady state"
CAME_BACK = "it has come back to its first value"  # as a closed loop must, before it could go round again


class Stop(NamedTuple):
    """A point of the branch. At a steady state `value` and `point` are foreseen, and the rest is the last cycle's."""

    value: float
    task: Task
    refined: Refined
    stability: Stability
    event: str = ""
    foreseen: tuple[tuple["Stop", float], ...] = ()  # the cycles whose rows, with these weights, give this one


Walk = Generator[Stop, None, str]  # it returns why the branch ends


def follow(course: Course, task: Task, first: Refined) -> Walk:
    solution = first.solution
    nlp, own = solution.nlp, task_of(task, solution)
    is_held = (solution.active_bounds.ravel() & (nlp.lower < nlp.upper)[: nlp.layout.node_columns]).any()
    is_limited = is_held or (solution.active_rows.ravel() & nlp.is_inequality[: nlp.layout.node_rows]).any()
    is_steered = task.model.has_objective and task.model.structure.has_freedom
    if first.roughness or (is_steered and solution.mesh.is_local and (is_limited or own.model.is_sharp)):
        return (yield from _by_the_parameter(course, task, first))
    point = solution.point
    still = Point(point.mesh, 0 * point.variables, 0 * point.scalars, 0 * point.advance)
    start = Station(course, own, nlp, point, Heading(still, course.last - course.first), nlp.scaling.unknowns)
    return (yield from _Walker(start).walk())


class _Walker:
    def __init__(self, start: Station) -> None:
        self._start, self._course, self._tail = start, start.course, relative_tail(start.solution)
        is_free = start.solution.nlp.anchor is not None and not start.solution.point.advance.any()
        self._may_rest = is_free and not is_at_rest(start.solution)
        self._meets_kinks = bool(switches_met(start.solution))
        self._behind: list[tuple[float, Stop]] = []

    def walk(self) -> Walk:
        try:
            here = self._resolved(self._start)
        except Lost as reason:
            yield _stop(self._start)
            return str(reason)
        step, stop, may_rejoin = _FIRST_STEP, _stop(here), True
        yield stop
        while True:
            amplitude, rate = _amplitude(here) if self._may_rest else (np.inf, 0.0)
            if not (self._behind and self._behind[-1][1] is stop):
                self._behind = [*self._behind, (amplitude, stop)][-_POINTS_TO_EXTRAPOLATE:] if rate < 0 else []
            if amplitude < _TINY and len(self._behind) == _POINTS_TO_EXTRAPOLATE:
                yield self._steady_state()
                return AT_REST
            step = min(step, -amplitude / rate / 3) if rate < 0 else step
            try:
                there, length, is_last = self._next(here, step)
                following = _stop(there)
                events = events_between(here, there, length, (stop.stability, following.stability))
            except Lost as reason:
                if (step := step / 2) < _SHORTEST_STEP:
                    return str(reason)
                if step < _LEAP / 4 and may_rejoin and here.solution.mesh.is_local:
                    if beyond := _rejoined(here):
                        here, step, stop = beyond, _LEAP, _stop(beyond)
                        yield stop
                    may_rejoin = beyond is not None
                continue
            yield from (_stop(station)._replace(event=kind) for kind, station in events)
            yield following
            if is_last:
                return LEFT_RANGE if there.value == self._course.last else CAME_BACK
            step = min(step * min(_USUAL_TURN / (there.turn + 1e-9), _MOST_GROWTH), _LONGEST_STEP)
            try:
                here, stop = self._resolved(there), following
            except Lost as reason:
                return str(reason)

    def _next(self, here: Station, step: float) -> tuple[Station, float, bool]:
        """The next cycle, how far along the branch it is, and whether it is at an end of the range."""
        low, high = sorted((self._course.first, self._course.last))
        value = here.value + step * here.heading.value
        there = here.ahead(step) if low <= value <= high else None
        if is_last := there is None or not low <= (value := there.value) <= high:
            end = min(max(value, low), high)
            step *= (end - here.value) / (value - here.value)
            there = here.ahead(step, end)
        assert there is not None
        if there.turn > _SHARPEST_TURN:
            raise Lost(NO_CYCLE)
        solution, model = there.solution, there.task.model
        if model.switches and not self._meets_kinks and (switches_met(solution) or has_unseen_crossing(solution)):
            raise Lost("the cycle meets a kink or a jump")
        if model.is_sharp and confirmed(there.task, solution, ModeSequence.of(model, solution.mesh)) is None:
            raise Lost("the order of its switches changes")
        if there.task.problem.phases and (missed := missed_events(solution)):
            raise Lost(f"the 'until' of the phase {next(iter(missed))} is met earlier")
        return there, step, is_last

    def _resolved(self, station: Station) -> Station:
        """On a finer mesh, if it needs one."""
        settings = station.task.settings
        while relative_tail(solution := station.solution) > settings.tol / 10 and settings.N is None:
            if solution.mesh.is_local:
                if relative_tail(solution) <= _TAIL_GROWTH * self._tail:
                    break
                if (refined := correct(station.task, solution, settings.tol)).errors is None:
                    raise Lost("no finer mesh holds the cycle")
                self._tail = relative_tail(refined.solution)
                return station.moved_to(refined.solution.point)
            if (count := fast_odd_size(int(_FINER * solution.N))) > (settings.max_N or _MOST_NODES):
                raise Lost(f"the cycle needs more than {solution.N} nodes; try --mesh arcs, or a wider --tol")
            station = station.moved_to(solution.point.on(even_mesh(count)))
        return station

    def _steady_state(self) -> Stop:
        """Near its end the branch is a smooth function of the amplitude's square, so Lagrange's polynomial gives it."""
        squares, stops = [amplitude**2 for amplitude, _ in self._behind], [stop for _, stop in self._behind]
        weights = [float(np.prod([other / (other - own) for other in squares if other != own])) for own in squares]
        value = float(np.dot(weights, [stop.value for stop in stops]))
        return stops[-1]._replace(value=value, event="steady_state", foreseen=tuple(zip(stops, weights, strict=True)))


def _stop(station: Station) -> Stop:
    return Stop(station.value, station.task, Refined(station.solution), Stability(station.solution))


def _amplitude(station: Station) -> tuple[float, float]:
    """The root mean square of the states' swing, in their sizes, and its rate along the branch."""
    point, own = station.solution.point, slice(station.task.model.state_count)
    swings, rates = (each.variables[own] / station.sizes[own, None] for each in (point, station.heading.point))
    swings = swings - point.mesh.mean(swings)[:, None]
    amplitude = float(np.sqrt(point.mesh.mean(swings**2).mean()))
    return amplitude, float(point.mesh.mean(swings * rates).mean()) / amplitude


def _pattern(task: Task, solution: Solution) -> list[str]:
    schedule = schedule_of(solution, task.forcing.smooth_knots)
    switches = schedule.switches if schedule else []
    return sorted(str([word for word in switch.values() if isinstance(word, str)]) for switch in switches)


def _solved_again(course: Course, task: Task, near: Solution, value: float) -> tuple[Task, Refined]:
    """By the whole search, from a cycle `near` it that has the same switches."""
    plain = replace(task, model=task.model.rounded, expected=np.delete(task.expected, task.model.helpers))
    own, point, states = course.task_at(plain, value), near.point, slice(task.model.state_count)
    found = find_optima(replace(own, settings=replace(own.settings, starts=1)), Restart(point))[0].refined
    if not found.solution.is_solved:
        raise Lost(NO_CYCLE)
    moves = (found.solution.point.on(point.mesh).variables[states] - point.variables[states]).T
    if largest(moves / near.nlp.scaling.unknowns[states]) > _JUMP:
        raise Lost("it jumps to another cycle")
    if _pattern(own, found.solution) != _pattern(task, near):
        raise Lost("the order of its switches changes")
    return own, found


def _rejoined(here: Station) -> Station | None:
    """The cycle a little further on, with arcs of its own. A switch that passes t = 0 needs new ones."""
    course, value = here.course, here.value + _LEAP * here.heading.value
    try:
        task, found = _solved_again(course, here.task, here.solution, value)
    except Lost:
        return None
    solution = found.solution
    if solution.nlp.model is not here.task.model or (value - course.first) * (value - course.last) > 0:
        return None
    return Station(course, task_of(task, solution), solution.nlp, solution.point, here.heading, here.sizes)


def _by_the_parameter(course: Course, task: Task, here: Refined) -> Walk:
    """An optimum that rides its limits: each is solved from the last, for as long as its switches stay the same."""
    done, step, own = 0.0, _PLAIN_STEP, task
    yield Stop(course.first, task, here, Stability(here.solution, is_smooth=not here.roughness))
    while done < 1:
        share = min(done + step, 1.0)
        value = course.last if share == 1 else course.first + share * (course.last - course.first)
        try:
            own, here = _solved_again(course, own, here.solution, value)
        except Lost as reason:
            if (step := step / 2) < _SHORTEST_PLAIN_STEP or task.is_late:
                return str(reason)
            continue
        done = share
        yield Stop(value, own, here, Stability(here.solution, is_smooth=not here.roughness))
    return LEFT_RANGE
