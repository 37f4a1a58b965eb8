"""Solves a chain of neighbouring points, each from the last, without staying on a worse branch.

Both ends of a chain get the whole search of `fips solve`. If the solution halfway lies
between theirs, the points between are on one branch, and each takes a Newton step or two.
If not, the chain is halved at a third full search, until the change of branch is cornered. A point
that turns out a saddle, or less well resolved than the ends, gets the full search as well.

On arcs the halving goes on along a branch too, from the neighbours, until the breaks of the middle point are where the
points before foretold. See `on_arcs`.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fipscli.arrays import Array
from fipscli.model.model import Model
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution
from fipscli.output.stored import restart_from
from fipscli.problem.errors import InputError
from fipscli.problem.settings import Settings
from fipscli.problem.validation import check_values
from fipscli.search.accuracy import Refined, borrowed, on_coarser_grid
from fipscli.search.basins.orbits import has_collapsed
from fipscli.search.basins.saddles import is_convex
from fipscli.search.local.descent import descend
from fipscli.search.local.smoothness import causes_of_roughness, relative_tail
from fipscli.search.refinement.fourier import SADDLE_TEST_ORDER
from fipscli.search.solve import Optimum, Restart, find_optima
from fipscli.search.task import Task, new_task
from fipscli.solvers.curvature import Curvature
from fipscli.sweeps import on_arcs
from fipscli.sweeps.job import Chain, Job
from fipscli.sweeps.points import GRID
from fipscli.sweeps.stepper import POINTS_REMEMBERED, Stepper

_LARGEST_WEIGHT = 20  # in an extrapolation, which multiplies the noise in each point by as much
_STEPPERS_TRIED = 3  # on one walk, after which each point gets a whole local solve
_BENT, _SAME_POINT = 0.15, 1e-7  # how far a branch may bend from its chord, in its length; and the solver's noise
_TAIL_GROWTH, _LEAST_TAIL = 3, 1e-11  # a point between may have so many times the tail of the ends, and this more
_POINTS_TO_PREDICT = 3  # a parabola, for a local solve on a smooth branch


@dataclass(frozen=True)
class Found:
    """The outcome at one position of a chain. Without optima, `refusal` says what is wrong with its values."""

    position: int
    task: Task
    optima: list[Optimum]
    seconds: float
    is_searched: bool = True
    refusal: str = ""

    @property
    def refined(self) -> Refined:
        return self.optima[0].refined

    @property
    def restart(self) -> Restart:
        return Restart((*self.refined.coarser, self.refined.solution)[0].point)

    @property
    def calmed(self) -> tuple[int, ...]:
        return self.refined.solution.nlp.preference.calmed

    @property
    def is_solved(self) -> bool:
        return bool(self.optima) and self.refined.solution.is_solved

    @property
    def is_anchor(self) -> bool:
        """On arcs, resolved, and with no sides or options held that its neighbours would have to choose again."""
        if not (self.is_solved and self.refined.is_resolved and self.refined.solution.mesh.is_local):
            return False
        model = self.refined.solution.nlp.model
        is_plain = not (model.lifts or model.switches or model.structure.choices or self.task.problem.phases)
        return is_plain and model.has_objective and not self.task.record.faster_is_better


class Continuation:
    def __init__(self, job: Job, model: Model, chain: Chain, log: Callable[[str], None] | None = None) -> None:
        self._job, self._model, self._chain, self._log = job, model, chain, log
        self._problem = job.problem
        columns = list(zip(*chain.values, strict=True))
        self._swept = next((column for column in columns if column[0] != column[-1]), columns[0])

    def solve(self) -> Iterator[Found]:
        """Every wanted position once, and perhaps others."""
        first = self._searched(0)
        if self._chain.is_rescue:
            yield from self._rescued(first)
            return
        yield first
        if (end := len(self._chain.indices) - 1) and self._wants(0, end + 1):
            yield (last := self._searched(end))
            yield from self._between(first, last)

    def alone(self, near: Found | None) -> Found:
        """The first position, by the whole search or else from a solution `near` it."""
        return self._searched(0, near.restart if near else None)

    def _wants(self, after: int, before: int) -> bool:
        return not self._chain.wanted.isdisjoint(self._chain.indices[after + 1 : before])

    def _between(self, left: Found, right: Found, outer: Found | None = None) -> Iterator[Found]:
        """The points between `left` and `right`. `outer` lies beyond one of them, on their branch."""
        if not self._wants(left.position, right.position):
            return
        if middle := self._anchor_between(left, right, outer):
            yield from self._along_arcs(left, middle, right, outer)
            return
        if right.position - left.position > 2 and self._are_on_one_branch(left, right):
            yield from self._walk(left, right)
            return
        yield (middle := self._searched((left.position + right.position) // 2))
        yield from self._between(left, middle)
        yield from self._between(middle, right)

    def _anchor_between(self, left: Found, right: Found, outer: Found | None) -> Found | None:
        """The middle point, refined from its neighbours, if both are on arcs and on one branch."""
        if right.position - left.position < 2 or not (left.is_anchor and right.is_anchor):
            return None
        started, position, ends = time.perf_counter(), (left.position + right.position) // 2, [left, right]
        task, is_unique = self._task(position, left), all(is_convex(end.refined.solution) for end in ends)
        if not on_arcs.have_one_pattern([left.refined, right.refined]):
            known = [left] if is_unique else []
        else:
            known = [outer, *ends] if outer and on_arcs.have_one_pattern([left.refined, outer.refined]) else ends
        try:
            check_values(self._problem)
            start = on_arcs.predicted(task, *self._weighted(known, position)) if known else None
            refined = on_arcs.anchored(task, start) if start else None
        except InputError:
            return None
        if refined is None:
            return None
        middle = _followed(position, task, refined, started)
        if not (middle.is_anchor and (refined.solution.is_known_minimum or is_unique)):
            return None
        if is_unique and is_convex(refined.solution):
            return middle
        points = [end.refined.solution.point.on(refined.solution.mesh) for end in ends]
        weights = self._weighted(ends, position)[1]
        return middle if _is_halfway(refined.solution, Point.combination(points, weights), *points) else None

    def _along_arcs(self, left: Found, middle: Found, right: Found, outer: Found | None) -> Iterator[Found]:
        yield middle
        if not (outer and on_arcs.is_foreseen(middle.refined, *self._weighted([outer, left, right], middle.position))):
            yield from self._between(left, middle, right)
            yield from self._between(middle, right, left)
            return
        for first, last in ((left, middle), (middle, right)):
            if not self._wants(first.position, last.position):
                continue
            stepper = on_arcs.Stepper(first.refined)
            for position in range(first.position + 1, last.position):
                started, task = time.perf_counter(), self._task(position, middle)
                if refined := stepper.step(task, *self._weighted([outer, left, right, middle], position)):
                    yield _followed(position, task, refined, started)
                else:
                    yield self._searched(position)

    def _weighted(self, known: list[Found], position: int) -> tuple[list[Refined], list[float]]:
        """The last of `known` that can be used, with their weights in the polynomial through them."""
        weights = self._weights([each.position for each in known], position)
        return [each.refined for each in known[-len(weights) :]], weights

    def _are_on_one_branch(self, left: Found, right: Found) -> bool:
        """Halfway along a branch lies about the mean of its ends. Across a jump, nothing does."""
        if not (left.is_solved and right.is_solved) or left.calmed != right.calmed:
            return False
        if left.refined.solution.mesh.is_local or right.refined.solution.mesh.is_local:
            return False
        if left.task.record.faster_is_better or right.task.record.faster_is_better or self._model.structure.choices:
            return False
        if bool(left.refined.roughness) != bool(right.refined.roughness):
            return False
        ends, middle = _on_common_grid(left, right), (left.position + right.position) // 2
        start = self._predicted(ends, middle)
        reached = self._stepped(self._task(middle, left), start)
        return reached is not None and _is_halfway(reached, start, ends[0][1], ends[1][1])

    def _walk(self, left: Found, right: Found) -> Iterator[Found]:
        """The points between two ends on one branch of Fourier grids, each predicted from those before it."""
        ends, roughness = [left.refined, right.refined], left.refined.roughness
        if not self._job.keep_trajectories:
            first, last = (on_coarser_grid(end.task, end.refined) for end in (left, right))
            ends = [first, last] if first and last else ends
        # The solver's own noise is no loss of resolution, and an optimum's error goes as the square of its tail.
        noise = max(left.task.settings.tol if self._model.has_objective else 0, _LEAST_TAIL)
        worst_tail = max(_TAIL_GROWTH * relative_tail(end.solution) for end in ends) + noise
        mesh = max((end.solution.mesh for end in ends), key=lambda mesh: mesh.N)
        behind = [(left.position, ends[0].solution.point.on(mesh, not roughness))]
        stepper, attempts = None, _STEPPERS_TRIED * self._is_plain(left, right)
        for position in range(left.position + 1, right.position):
            started, task = time.perf_counter(), self._task(position, left)
            solution = stepper.step(task, self._weights([p for p, _ in behind], position)) if stepper else None
            if solution is None:
                stepper, count = None, 1 if roughness else _POINTS_TO_PREDICT
                solution = self._stepped(task, self._predicted(behind[-count:], position))
            causes = tuple(causes_of_roughness(task, solution)) if solution else ()
            if solution is None or relative_tail(solution) > worst_tail or (causes and not roughness):
                yield (middle := self._searched(position))
                yield from self._between(middle, right)
                return
            yield _followed(position, task, borrowed(task, solution, ends, causes), started)
            behind = [*behind, (position, solution.point)][-POINTS_REMEMBERED:]
            if stepper is None and attempts:
                stepper, attempts = Stepper(solution, [point for _, point in behind]), attempts - 1

    def _is_plain(self, left: Found, right: Found) -> bool:
        """Whether a Stepper can be expected to serve between these ends."""
        ends = left.refined.solution, right.refined.solution
        is_smooth = self._model.has_objective and not (self._model.switches or left.refined.roughness)
        is_small = max(left.task.order(end.N) for end in ends) <= SADDLE_TEST_ORDER
        return is_smooth and is_small and ends[0].nlp.scaling.resembles(ends[1].nlp.scaling)

    def _weights(self, behind: list[int], position: int) -> list[float]:
        """Lagrange's weights at `position`, for as many of the last of `behind` as keep them small."""
        steps = [self._swept[known] - self._swept[position] for known in behind]
        while len(steps) > 1:
            if len(set(steps)) == len(steps):
                weights = [math.prod([other / (other - step) for other in steps if other != step]) for step in steps]
                if max(map(abs, weights)) < _LARGEST_WEIGHT:
                    return weights
            del steps[0]
        return [1.0]

    def _predicted(self, behind: list[tuple[int, Point]], position: int) -> Point:
        weights = self._weights([known for known, _ in behind], position)
        return Point.combination([point for _, point in behind[-len(weights) :]], weights)

    def _stepped(self, task: Task, start: Point) -> Solution | None:
        """The minimum near `start`, if there is one."""
        try:
            solution = descend(task, start, solver="newton")
        except InputError:
            return None
        if not solution.is_solved or has_collapsed(task, solution):
            return None
        is_in_doubt = not solution.is_known_minimum and task.order(solution.N) <= SADDLE_TEST_ORDER
        return None if is_in_doubt and Curvature.can_test(solution) and Curvature(solution).is_saddle() else solution

    def _rescued(self, last: Found) -> Iterator[Found]:
        for position in range(1, len(self._chain.indices)):
            if not last.is_solved:
                return
            last = self._searched(position, last.restart)
            if last.is_solved:
                yield last

    def _searched(self, position: int, restart: Restart | None = None) -> Found:
        started, settings = time.perf_counter(), self._move_to(position)
        try:
            check_values(self._problem)
            task = new_task(self._problem, self._model, settings, self._log)
            if restart is None and self._job.init:
                restart = restart_from(self._job.init, task)
            return Found(position, task, find_optima(task, restart), time.perf_counter() - started)
        except InputError as error:
            refused = new_task(self._problem, self._model, settings, expected=np.zeros(0))
            return Found(position, refused, [], 0.0, refusal=error.faults[0].message)

    def _task(self, position: int, like: Found) -> Task:
        settings = self._move_to(position)
        task = new_task(self._problem, self._model, settings, self._log, like.task.expected)
        return replace(task, calmed=like.calmed) if like.calmed else task

    def _move_to(self, position: int) -> Settings:
        """Sets the problem's values, and returns the settings there."""
        values = dict(zip(self._job.targets, self._chain.values[position], strict=True))
        settings = replace(self._job.settings, N=int(values.pop(GRID))) if GRID in values else self._job.settings
        self._problem = self._problem.with_values(values)
        return settings


def _followed(position: int, task: Task, refined: Refined, started: float) -> Found:
    """A point that was reached from its neighbours, without a search."""
    return Found(position, task, [Optimum(refined, 1)], time.perf_counter() - started, is_searched=False)


def _on_common_grid(*ends: Found) -> list[tuple[int, Point]]:
    mesh = max((end.refined.solution.mesh for end in ends), key=lambda mesh: mesh.N)
    return [(end.position, end.refined.solution.point.on(mesh, not end.refined.roughness)) for end in ends]


def _is_halfway(reached: Solution, expected: Point, left: Point, right: Point) -> bool:
    sizes = reached.nlp.scaling.unknowns
    return _distance(reached.point, expected, sizes) <= _BENT * _distance(left, right, sizes) + _SAME_POINT


def _distance(first: Point, second: Point, sizes: Array) -> float:
    """The scaled rms distance in the states and scalars, which move smoothly even where a control switches."""
    states = first.advance.size
    squares = first.mesh.mean(((first.variables - second.variables)[:states] / sizes[:states, None]) ** 2)
    return math.sqrt(squares.sum() + np.sum(((first.scalars - second.scalars) / sizes[len(first.variables) :]) ** 2))
