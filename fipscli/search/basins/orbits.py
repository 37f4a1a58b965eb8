"""Periodic orbits: with no cost, any solution near the guess will do, but a point is not what was asked for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fipscli.mesh.mesh import Mesh
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution, Status
from fipscli.search.local.anchor import with_peak_at_start
from fipscli.search.local.descent import descend, is_at_rest, is_better
from fipscli.search.local.smoothness import is_suspect
from fipscli.search.starts.guess import defined_near, random_point
from fipscli.search.starts.simulated import simulated_point
from fipscli.search.task import Task

_RANDOM_STARTS = 4
_SHOWN, _MOST_NODES_TO_SHOW = 3e-2, 500  # the error in a simulated cycle, as a share of its amplitude
_SHOWN_ON_ARCS = 1e-6  # a front is short, and its error counts only for as long as it lasts
NEARLY_CONSISTENT = 1e-2


def find_orbit(task: Task, start: Point) -> Solution:
    best: Solution | None = None
    suspect: Solution | None = None
    for point in _starts(task, start):
        solution = close_orbit(task, point)
        if solution.is_solved and not has_collapsed(task, solution):
            if not is_suspect(solution) or _finer(task, solution.mesh) is solution.mesh:
                return solution
            suspect = suspect or solution
        best = solution if is_better(solution, best) else best
        if task.is_late:
            break
    assert best is not None
    if suspect:
        return suspect
    if best.is_solved and task.model.period_index is not None:
        cause = "every start collapsed to a point, an equilibrium, which has no period"
        return replace(best, status=Status.NOT_CONVERGED, cause=cause)
    return best


def has_collapsed(task: Task, solution: Solution) -> bool:
    """Whether a cycle was asked for, by a free period or a moving guess, and an equilibrium was found."""
    model = task.model
    wants_motion = model.period_index is not None or model.has_moving_guess
    if model.has_objective or not (wants_motion and model.is_time_invariant) or solution.point.advance.any():
        return False
    states = slice(model.state_count)
    is_tiny = (np.ptp(solution.point.variables[states], axis=1) < 1e-4 * task.expected[states]).all()
    return bool(is_tiny) or is_at_rest(solution)


def close_orbit(task: Task, start: Point) -> Solution:
    """With a conserved quantity there is an equation too many, which holds only as well as the grid resolves it."""
    solution = descend(task, start)
    while not solution.is_solved and solution.residuals.violation < NEARLY_CONSISTENT and not task.is_late:
        mesh = _finer(task, solution.mesh)
        finer = descend(task, replace(solution.point, multipliers=None).on(mesh))
        if mesh is solution.mesh or not finer.residuals.violation < solution.residuals.violation / 3:
            break
        solution = finer
    return solution


def _finer(task: Task, mesh: Mesh) -> Mesh:
    return task.at_least(mesh, min(2 * mesh.N, 2000))


def _starts(task: Task, start: Point) -> Iterator[Point]:
    periodic = start.periodic_part()
    means, moves = start.mesh.mean(periodic)[:, None], np.ptp(periodic, axis=1).any()
    if moves or task.model.period_index is None or start.advance.any():
        yield start
    for backwards in (False, True):
        if point := simulated_point(task, start, backwards):
            yield defined_near(task, _on_a_mesh_that_shows(task, point, start.mesh))
    for factor in (2, 0.5, 4, 10) if moves else ():
        yield defined_near(task, start.with_periodic_part(means + factor * (periodic - means)))
    random = np.random.default_rng(task.settings.seed)
    for _ in range(_RANDOM_STARTS):
        yield random_point(task, start, random, cycles=1)


def _on_a_mesh_that_shows(task: Task, point: Point, mesh: Mesh) -> Point:
    """`point` on `mesh` or a finer Fourier grid, or if its fronts are too sharp for that, on arcs."""
    states = slice(task.model.state_count)
    amplitudes = np.ptp(point.periodic_part()[states], axis=1)
    while not mesh.is_local:
        coarse = point.on(mesh)
        if (np.abs(coarse.at(point.mesh.fractions) - point.variables)[states].max(axis=1) <= _SHOWN * amplitudes).all():
            return with_peak_at_start(task, coarse)
        if mesh.N >= _MOST_NODES_TO_SHOW or mesh is (mesh := _finer(task, mesh)):
            break
    return (
        point.on(task.arcs_for(point, _SHOWN_ON_ARCS))
        if task.may_use_arcs
        else with_peak_at_start(task, point.on(mesh))
    )
