"""Which mesh is used, and when: the Fourier grid for as long as the cycle is smooth, and otherwise arcs."""

from dataclasses import replace

import numpy as np

from fipscli.arrays import Array
from fipscli.mesh.arcs import ArcMesh
from fipscli.mesh.even import even_mesh
from fipscli.mesh.mesh import Mesh
from fipscli.nlp.landmarks import fitted_to
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution, Status
from fipscli.search.accuracy import Refined, budget_for, more_accurate, quantities
from fipscli.search.basins.attempts import tally
from fipscli.search.basins.explore import explore
from fipscli.search.basins.orbits import has_collapsed
from fipscli.search.local.smoothness import has_unseen_crossing
from fipscli.search.modes.lifting import convex_kinks, lifted, sides_of, tightened, without_helpers
from fipscli.search.modes.plan import solve_on_arcs
from fipscli.search.modes.simulated import from_simulation
from fipscli.search.refinement.fourier import refine_grid, with_nearby_grids
from fipscli.search.refinement.limits import Limits
from fipscli.search.refinement.margins import within_limits
from fipscli.search.refinement.steps import EXACT, solve_steps
from fipscli.search.starts.guess import first_point
from fipscli.search.task import Task
from fipscli.solvers.kkt import is_coupled, is_harmonic

_MOST_NODES_FROM_ARCS = 127  # on the Fourier grid that a result on arcs starts; its own count says little
_LONG_TABLE, _COARSER = 200, 5  # breaks, and the rows that an interval then spans at first
_ROUGH_FOURIER = 1e-4  # the relative error that finer Fourier grids could be expected to reach on a rough solution
_MEASURING_TOLERANCE = 1e-6  # enough to measure such an error
_LARGEST_ORDER_TO_MEASURE = 10_000  # beyond it, the measuring would take seconds


def first_mesh(task: Task) -> Mesh:
    """Arcs if the data have jumps, kinks or narrow peaks, which a Fourier grid could miss altogether."""
    if _starts_on_arcs(task):
        return _first_arcs(task)
    return even_mesh(task.first_grid)


def _starts_on_arcs(task: Task) -> bool:
    """Not with a free delay, which can move far only on a Fourier grid. `values` are relaxed at first."""
    is_sharp = task.forcing.landmarks.are_sharp and not task.model.has_free_memory
    return task.may_use_arcs and (is_sharp or task.problem.needs_arcs in ("phases", "hold"))


def on_allowed_mesh(task: Task, point: Point) -> Point:
    """An earlier result, of this problem or a similar one, on its own mesh if that will do, and else on a first one."""
    model, mesh = task.model, point.mesh
    if len(point.variables) > model.variable_count:
        point = replace(point, variables=point.variables[: model.variable_count], multipliers=None)
    if not ((task.may_use_arcs and mesh.is_local) or _starts_on_arcs(task)):
        count = max(min(point.N, _MOST_NODES_FROM_ARCS if mesh.is_local else point.N) | 1, task.first_grid)
        return point.on(even_mesh(task.settings.N or min(count, task.allowed(count))), is_smooth=False)
    fitted = fitted_to(mesh, task.problem, model, point.scalars)
    if not isinstance(fitted, ArcMesh) or task.most_nodes_on_arcs < fitted.N:
        return point.on(task.arcs_for(point), is_smooth=False)
    holds_fit = fitted.holds is not None and len(fitted.holds) == model.variable_count + model.path_count
    if point.multipliers is None or not holds_fit or model.structure.choices:
        fitted = fitted.released()
    return replace(point, mesh=fitted)


def predict(task: Task, initial: Point | None) -> Solution:
    """The best basin, on a coarse mesh. It is of the sharp model if that needs no rounded one to show its modes."""
    mesh = first_mesh(task)
    if task.may_use_arcs and task.model.switches and (exact := _without_rounding(task, mesh, initial)):
        return exact
    return _explored(task, mesh, initial)


def _explored(task: Task, mesh: Mesh, initial: Point | None, persist: bool = True) -> Solution:
    if not isinstance(mesh, ArcMesh):
        return explore(task, mesh, initial, persist)
    is_long = mesh.is_break.sum() > _LONG_TABLE and not (task.problem.needs_arcs or task.model.has_linear_rows)
    if is_long and initial is None:
        # Each row of a table is a break, but a mesh that only samples them finds the basin.
        coarse = explore(task, ArcMesh.with_breaks(np.zeros(0), mesh.degree, _COARSER / mesh.widths.size), None, False)
        if tally(task, "coarser than the data", coarse.is_solved):
            task.record.coarser, initial = coarse, coarse.point.on(mesh, is_smooth=False)
    return solve_steps(task, mesh) or explore(task, mesh, initial, persist)


def _without_rounding(task: Task, mesh: Mesh, initial: Point | None) -> Solution | None:
    """With convex kinks as inequalities, or else, if the rounded model fails at once, from a simulation."""
    start = first_point(task, mesh)
    if task.model.has_objective and not any(switch.is_jump or switch.table for switch in task.model.switches):
        sharp, point = lifted(task, start, task.expected)
        if not sharp.model.stairs and convex_kinks(sharp, point).all():
            found = _explored(
                sharp, mesh, initial and lifted(task, initial, task.expected)[1], sharp.model.has_linear_rows
            )
            is_exact = found.is_solved and tightened(found) is not None
            if tally(task, "convex kinks", is_exact) and not found.mesh.is_local:
                sides = sides_of(found, found.point.variables)
                if np.abs(sides.sum(axis=1)).min() == found.N:  # it meets no kink, so it may be smooth
                    return explore(task, mesh, without_helpers(task, found.point))
            return found if is_exact or found.is_surely_infeasible else None
    if task.model.structure.has_freedom:
        return None
    # Without a cost there is no barrier to narrow the rounding, but a guess may ask for an orbit that does not attract.
    if task.model.has_objective or task.model.has_moving_guess or initial:
        rounded = explore(task, mesh, initial, persist=False)
        if rounded.is_solved and not has_collapsed(task, rounded):
            return rounded
    simulated = from_simulation(task, start)
    is_found = simulated is not None and simulated.is_solved and not has_collapsed(task, simulated)
    return simulated if tally(task, "modes of a simulation", is_found) else None


def refine(task: Task, solution: Solution, known_errors: Array | None = None) -> Refined:
    if solution.cause == EXACT and (exact := tightened(solution)):
        return Refined(exact, budget_for(task, exact))
    if (
        is_harmonic(task.model)
        and is_coupled(task.model)
        and not solution.mesh.is_local
        and task.settings.mesh == "auto"
    ):
        return refine_grid(task, solution, known_errors)  # arcs would cost the cube of the states at every node
    if not (task.may_use_arcs and solution.is_solved):
        grid = refine_grid(task, solution, known_errors)
        if task.problem.memory == "filter":
            grid = grid if known_errors is not None else with_nearby_grids(task, grid)
            return within_limits(task, grid) if grid.solution.is_solved else grid
        return grid if known_errors is not None else _measured_on_arcs(task, grid)
    if solution.mesh.is_local or task.settings.mesh == "arcs" or solution.nlp.model.is_sharp:
        return solve_on_arcs(task, solution, known_errors)
    smooth = refine_grid(task, solution, known_errors, while_smooth=not task.record.faster_is_better)
    if task.record.faster_is_better or task.is_late or smooth.solution.status is Status.UNBOUNDED:
        return smooth
    if not smooth.solution.is_solved:
        return more_accurate(solve_on_arcs(task, solution), smooth)
    if smooth.is_resolved and not _misses_something(task, smooth) and not task.forcing.landmarks.are_sharp:
        return smooth
    arcs = solve_on_arcs(task, smooth.solution)
    if arcs.is_resolved or arcs.solution.is_surely_infeasible:
        return arcs
    is_beyond_fourier = arcs.errors is not None and arcs.errors[0] < _ROUGH_FOURIER * abs(arcs.solution.cost)
    if smooth.roughness and not is_beyond_fourier:
        smooth = refine_grid(task, smooth.solution)
    return more_accurate(arcs, smooth)


def _measured_on_arcs(task: Task, grid: Refined) -> Refined:
    """Fourier grids can agree with each other and all miss a narrow feature, so arcs say how far off they are."""
    solution, settings = grid.solution, task.settings
    is_wanted = settings.checks or settings.N is None  # as for the other solves that estimate the error
    if not (solution.is_solved and is_wanted) or task.is_paper or task.is_late or task.record.faster_is_better:
        return grid
    if grid.errors is None or task.order(solution.N) > _LARGEST_ORDER_TO_MEASURE:
        return grid
    if not (grid.roughness or task.forcing.landmarks.are_sharp or _misses_something(task, grid)):
        return grid
    arcs = solve_on_arcs(task.on_arcs(_MEASURING_TOLERANCE), solution)
    if arcs.solution.is_surely_infeasible:
        return arcs  # the grid met the constraints only because its nodes missed part of them
    if not arcs.solution.is_solved or arcs.errors is None:
        return grid
    values = quantities(task, solution)
    distance = np.abs(values - quantities(task, arcs.solution))
    is_seen = distance > arcs.errors + grid.errors / 2  # otherwise the grids' own estimate is good enough
    return grid.charged("against arcs", np.where(is_seen, np.maximum(distance + arcs.errors - grid.errors, 0), 0))


def _first_arcs(task: Task) -> Mesh:
    start = first_point(task, even_mesh(task.first_grid))
    if task.problem.phases:  # their guess jumps between them, which the Fourier grid would show as ringing
        start = Point(start.mesh, 0 * start.variables, start.scalars, 0 * start.advance)
    return task.arcs_for(start)


def _misses_something(task: Task, refined: Refined) -> bool:
    """Whether a switch is crossed or a limit broken between the nodes, or leaving one there would pay."""
    solution, tolerance = refined.solution, task.settings.tol
    assert refined.errors is not None
    if has_unseen_crossing(solution):
        return True
    allowed = refined.errors[0] / solution.nlp.scaling.objective
    return any(o.gain > allowed or o.violation > tolerance for o in Limits(solution).offences())
