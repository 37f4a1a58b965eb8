"""A start with sharp features is only kept on a mesh that shows them."""

from collections.abc import Iterator

import numpy as np

from fipscli.arrays import Array
from fipscli.mesh.arcs import ArcMesh
from fipscli.mesh.mesh import Mesh
from fipscli.nlp.point import Point
from fipscli.nlp.scaling import profile_of
from fipscli.problem.evaluator import Evaluator
from fipscli.search.local.anchor import with_peak_at_start
from fipscli.search.starts.guess import defined_near, first_point
from fipscli.search.starts.simulated import simulated_point
from fipscli.search.task import Task

_SHOWN, _MOST_NODES_TO_SHOW = 3e-2, 500  # the error in a start, as a share of its amplitude
_SHOWN_ON_ARCS = 1e-6  # a front is short, and its error counts only for as long as it lasts
_MOST_NODES = 2000  # of any mesh that is refined for a start
_PROBES = np.linspace(0, 1, 200, endpoint=False) + 1e-4  # off the round numbers at which a guess may jump


def doubled(task: Task, mesh: Mesh) -> Mesh:
    """`mesh` itself if no finer one is allowed."""
    return task.at_least(mesh, min(2 * mesh.N, _MOST_NODES))


def simulated_starts(task: Task, start: Point, backwards: bool = False) -> Iterator[Point]:
    """The cycle on which a simulation settles, if it does."""
    if point := simulated_point(task, start, backwards):
        yield defined_near(task, _on_a_mesh_that_shows(task, point, start.mesh))


def _on_a_mesh_that_shows(task: Task, point: Point, mesh: Mesh) -> Point:
    """`point` on `mesh` or a finer Fourier grid, or if its fronts are too sharp for that, on arcs.

    A state that spans decades keeps the mesh that the integrator made for it.
    """
    if task.may_use_arcs and profile_of(point) is not None and not task.known_breaks(point.scalars).size:
        return point
    while not mesh.is_local:
        coarse = point.on(mesh, is_smooth=False)
        if _shows(coarse, point.mesh.fractions, point.variables):
            return with_peak_at_start(task, coarse)
        if mesh.N >= _MOST_NODES_TO_SHOW or mesh is (mesh := doubled(task, mesh)):
            break
    if task.may_use_arcs:
        return point.on(task.arcs_for(point, _SHOWN_ON_ARCS), is_smooth=False)
    return with_peak_at_start(task, point.on(mesh, is_smooth=False))


def whole_guess(task: Task, start: Point) -> Point | None:
    """The guess on arcs that resolve it, if the mesh of `start` does not."""
    grid = task.grid(start.mesh)

    def guess(fractions: Array) -> Array:
        evaluate = Evaluator(task.problem, grid.free_values(start.scalars) | {"t": fractions * period})
        given = np.array([evaluate.optional(state.guess, np.nan) + 0 * fractions for state in task.problem.states])
        return np.where(np.isfinite(given), given, start.at(fractions)[: len(given)])

    period = grid.period(start.scalars)
    if not (task.may_use_arcs and task.model.has_moving_guess) or _shows(start, _PROBES, guess(_PROBES)):
        return None
    mesh: ArcMesh = task.arcs_for(start.with_periodic_part(0 * start.variables))
    return first_point(task, mesh.resolving(guess, _PROBES, _SHOWN**2, _MOST_NODES))


def _shows(point: Point, fractions: Array, wanted: Array) -> bool:
    states = slice(point.advance.size)
    amplitudes = np.ptp(wanted[states] - point.ramps(fractions)[states], axis=1)
    floor = _SHOWN_ON_ARCS * np.abs(wanted[states]).max(axis=1)  # for a state that does not move
    misses = np.abs(point.at(fractions)[states] - wanted[states]).max(axis=1)
    return bool((misses <= _SHOWN * amplitudes + floor).all())
