"""Periodic orbits: with no cost, any solution near the guess will do, but a point is not what was asked for."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from fipscli.arrays import largest
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution, Status
from fipscli.problem.errors import quoted
from fipscli.search.basins.attempts import NEARLY_CONSISTENT, Attempt, random_starts, run_attempts
from fipscli.search.basins.phases import is_flawed, vanished_phases
from fipscli.search.local.descent import as_solution, descend, is_at_rest, is_better
from fipscli.search.local.smoothness import is_suspect
from fipscli.search.starts.events import flown_starts
from fipscli.search.starts.showing import doubled, simulated_starts, whole_guess
from fipscli.search.task import Task

_LEFT_BEHIND = 4  # a period this many times from the guess is that of another orbit, or the guess was a poor one
_CLEAR = 1e-4  # top coefficients below this share of the states need no confirming
_DOUBLINGS = 3  # of the mesh, within which an orbit must settle
_SAME_ORBIT, _SETTLED = 0.1, 1e-3  # changes of the period on a doubled mesh: beyond the first it is another orbit
_UNCONFIRMED = "a finer mesh does not confirm it"
_LEAST_GAIN = (
    3  # a violation is taken for the mesh's error while each doubling of the mesh divides it by more than this
)
_POINT = 1e-4  # of their expected sizes: states that swing less have collapsed


def find_orbit(task: Task, start: Point, persist: bool = True) -> Solution:
    """The first orbit that a finer mesh confirms, or else one that it does not, or else the nearest miss."""

    def rank(solution: Solution) -> int:
        return 2 - (solution.cause == _UNCONFIRMED) if solution.is_solved and not has_collapsed(task, solution) else 0

    def prefers(other: Solution, best: Solution) -> bool:
        return best is blank or rank(other) > rank(best) or (not rank(best) and is_better(other, best))

    def attempt(name: str, starts: Callable[[Task, Point], Iterable[Point]]) -> Attempt:
        return Attempt(
            name,
            lambda _, __, best: rank(best) < 2 and (persist or best is blank),
            lambda *_: (_orbit_from(task, point) for point in starts(task, start)),
        )

    blank, table = as_solution(task, start), [attempt(*row) for row in _STARTS.items()]
    best = run_attempts(task, table, start, blank, prefers)
    return best if rank(best) else as_orbit(task, best)


def _orbit_from(task: Task, start: Point) -> Solution:
    solution = close_orbit(task, start)
    if not solution.is_solved or has_collapsed(task, solution):
        return solution
    return (not is_flawed(task, solution) and _confirmed(task, solution)) or replace(solution, cause=_UNCONFIRMED)


def as_orbit(task: Task, solution: Solution) -> Solution:
    """With a free period, a point is no answer, and nor is a cycle that its mesh does not hold."""
    if solution.is_solved and not task.model.has_objective and (names := vanished_phases(task, solution)):
        return replace(solution, status=Status.NOT_CONVERGED, cause=f"the phase {quoted(names[0])} shrinks to nothing")
    if not solution.is_solved or task.model.has_objective or task.model.period_index is None:
        return solution
    if has_collapsed(task, solution):
        cause = "every start collapsed to a point, an equilibrium, which has no period"
    elif is_suspect(solution) and task.settings.N is None and task.settings.max_N is None:
        cause = "a cycle was found on coarse meshes only"
    else:
        return solution
    return replace(solution, status=Status.NOT_CONVERGED, cause=cause)


def has_collapsed(task: Task, solution: Solution) -> bool:
    """Whether a cycle was asked for, by a free period or a moving guess, and an equilibrium was found."""
    model = task.model
    if task.problem.phases:
        return not model.has_objective and bool(vanished_phases(task, solution))
    wants_motion = model.period_index is not None or model.has_moving_guess
    if model.has_objective or not (wants_motion and model.is_time_invariant) or solution.point.advance.any():
        return False
    states = slice(model.state_count)
    is_tiny = (np.ptp(solution.point.variables[states], axis=1) < _POINT * task.expected[states]).all()
    return bool(is_tiny) or is_at_rest(solution)


def has_left_guess(task: Task, solution: Solution) -> bool:
    """Whether an orbit was described by a moving guess and its period, and one of quite another period was found."""
    model, guess = task.model, task.problem.parameters["period"].guess
    if model.has_objective or not model.has_moving_guess or guess is None or task.problem.names.traits(guess.expr):
        return False
    return not 1 / _LEFT_BEHIND < solution.period / solution.nlp.grid.constants(guess.expr) < _LEFT_BEHIND


def close_orbit(task: Task, start: Point) -> Solution:
    """Solves, and doubles the mesh while that lowers a small violation.

    With a conserved quantity there is an equation too many, which holds only as well as the grid resolves it.
    """
    solution = descend(task, start)
    while not solution.is_solved and solution.residuals.violation < NEARLY_CONSISTENT and not task.is_late:
        mesh = doubled(task, solution.mesh)
        finer = descend(task, replace(solution.point, multipliers=None).on(mesh))
        if mesh is solution.mesh or not finer.residuals.violation < solution.residuals.violation / _LEAST_GAIN:
            break
        solution = finer
    return solution


def _confirmed(task: Task, solution: Solution) -> Solution | None:
    """The orbit, on a finer mesh if need be. None if it changes there, as one of the coarse mesh alone does."""
    for _ in range(_DOUBLINGS):
        mesh = doubled(task, solution.mesh)
        if mesh is solution.mesh or largest(solution.tails[: task.model.state_count]) < _CLEAR:
            return solution
        finer = close_orbit(task, solution.point.on(mesh))
        change = abs(finer.period / solution.period - 1)
        if not finer.is_solved or has_collapsed(task, finer) or change > _SAME_ORBIT:
            return None
        if change < _SETTLED and not is_suspect(finer):
            return finer
        solution = finer
    return None


def _moves(task: Task, start: Point) -> bool:
    return task.model.has_moving_guess if task.problem.phases else bool(np.ptp(start.periodic_part(), axis=1).any())


def _guess(task: Task, start: Point) -> Iterator[Point]:
    """A guess at rest says little of a free period, or of phases, but where to simulate from."""
    if not task.problem.phases and (resolved := whole_guess(task, start)):
        yield resolved
    if _moves(task, start) or (not task.problem.phases and (task.model.period_index is None or start.advance.any())):
        yield start


def _forwards(task: Task, start: Point) -> Iterable[Point]:
    return flown_starts(task, start) if task.problem.phases else simulated_starts(task, start)


def _random(task: Task, start: Point) -> Iterator[Point]:
    yield from [start] if task.problem.phases and not _moves(task, start) else []
    for other in random_starts(task, start):
        yield from (*(flown_starts(task, other)[:1] if task.problem.phases else ()), other)


_STARTS: dict[str, Callable[[Task, Point], Iterable[Point]]] = {
    "orbit from the guess": _guess,
    "orbit from a simulation": _forwards,
    "orbit backwards in time": lambda task, start: () if task.problem.phases else simulated_starts(task, start, True),
    "orbit from a random start": _random,
}
