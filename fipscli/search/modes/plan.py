"""A solution on arcs from a predictor on either mesh, with every kink and jump in the unknowns made exact.

The predictor has them rounded, which shows the modes. If the sharp model then finds those wrong, the rounding is
narrowed and they are read again. If they never come right, the least rounded answer stands, and its error says so.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fipscli.arrays import Array, Mask
from fipscli.mesh.arcs import ArcMesh
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution
from fipscli.search.accuracy import Refined, more_accurate, quantities
from fipscli.search.basins.attempts import NEARLY_CONSISTENT, tally
from fipscli.search.local.descent import is_better
from fipscli.search.local.smoothness import causes_of_roughness, switches_met
from fipscli.search.modes.lifting import convex_kinks, lifted, task_of, without_helpers
from fipscli.search.modes.reading import read_sequence
from fipscli.search.modes.scan import other_times
from fipscli.search.modes.sequence import Kind, ModeSequence, Track
from fipscli.search.modes.simulated import from_simulation
from fipscli.search.modes.timing import settled, with_holds
from fipscli.search.refinement.arcs import correct, solve_near
from fipscli.search.task import Task

# The widths over which jumps are rounded in turn, and the tolerance at which each shows its sides.
_BLURS = ((2e-2, 1e-2), (3e-3, 1e-4), (3e-4, 3e-6), (3e-5, 1e-7))
_MOST_INTERVALS = 32  # in a period, that the start for the sharp model keeps of a finer mesh


def solve_on_arcs(task: Task, predictor: Solution, known_errors: Array | None = None) -> Refined:
    """`task` is the rounded one. The options that the mesh of `predictor` holds are kept."""
    start, own = predictor.point, task_of(task, predictor)
    if not isinstance(start.mesh, ArcMesh):
        start = start.on(task.arcs_for(start), is_smooth=not causes_of_roughness(own, predictor))
    if own is task and meets_switches(predictor):
        return _with_switches(task, start)
    is_ready = predictor.mesh.is_local and not own.model.switches and (own.model.has_objective or own is not task)
    first = predictor if is_ready else solve_near(own, start)
    if own is task:
        refined = correct(task, first, task.settings.tol, known_errors)
        is_switched = refined.solution.is_solved and meets_switches(refined.solution)
        return _with_switches(task, refined.solution.point) if is_switched else refined
    sequence = ModeSequence.of(own.model, first.mesh)
    crossed = {Track(Kind.SIDE, index) for index in np.flatnonzero(_are_crossed_freely(own, sequence)).tolist()}
    must_hold = first.is_solved and not crossed <= set(sequence.tracks)
    for refined in _sharpened(task, first) if must_hold else [_exact(own, first, known_errors)]:
        if refined.errors is not None or refined.solution.is_surely_infeasible or task.is_late:
            return refined
    return _with_switches(task, _rounded_again(task, start))


def _are_crossed_freely(sharp: Task, sequence: ModeSequence) -> Mask:
    """The kinks that nothing steers, if an event is free. It would gain from the quadrature by moving nodes to them."""
    is_steered = [sequence.steers(sharp.model, Track(Kind.SIDE, index)) for index in range(len(sharp.model.lifts))]
    return ~np.array(is_steered, dtype=bool) & bool(sequence.free_times)


def meets_switches(solution: Solution) -> bool:
    """Whether the sharp model would have anything to make exact."""
    is_hidden = solution.nlp.model.structure.lowering.has_hidden_switches
    return is_hidden or any(switch.table is None for switch in switches_met(solution))


def _exact(task: Task, solution: Solution, known_errors: Array | None = None) -> Refined:
    """Refined. If a finer mesh shows its modes to be wrong, they are settled again there."""
    refined = correct(task, solution, task.settings.tol, known_errors)
    last = refined.solution
    if refined.errors is None and last.is_solved and last.N > solution.N and task.model.is_sharp:
        assert isinstance(last.mesh, ArcMesh)
        last = settled(task, last.point, ModeSequence.of(task.model, last.mesh), last.mesh)
        return correct(task, last, task.settings.tol)
    return refined


def _rounded_again(task: Task, point: Point) -> Point:
    assert isinstance(point.mesh, ArcMesh)
    options, plain = ModeSequence.of(task.model, point.mesh), without_helpers(task, point)
    if not options.changes:
        return plain
    return with_holds(task, replace(plain, mesh=replace(point.mesh, holds=None)), options.holds(point.mesh, task.model))


def _sharpened(task: Task, read: Solution, point: Point | None = None) -> Iterator[Refined]:
    """The modes of `read`, or of a `point` near it: with the convex kinks left free, and then with all held."""
    mesh, sizes = read.mesh, np.delete(read.nlp.scaling.unknowns, read.nlp.model.helpers)
    assert isinstance(mesh, ArcMesh)
    sharp, point = lifted(task, point or without_helpers(task, read.point), sizes)
    options = ModeSequence.of(task.model, mesh)
    is_convex = convex_kinks(sharp, point) & ~_are_crossed_freely(sharp, options)
    # The short intervals are dropped, since most were there to resolve the rounding.
    coarse = mesh.divided(np.minimum(mesh.widths * _MOST_INTERVALS, 1), np.zeros(0), np.zeros(0))
    for is_held in (~is_convex, np.ones_like(is_convex))[: 1 + is_convex.any()]:
        if (sequence := read_sequence(sharp, point, is_held, options)) is not None and not task.is_late:
            yield _exact(sharp, settled(sharp, point, sequence, coarse))


def _with_switches(task: Task, start: Point) -> Refined:
    levels = [(task, Refined(solve_near(task, start)))]
    for name, exact in _readings(task, levels):
        if tally(task, name, exact.errors is not None):
            return _at_better_times(task, exact)
    return _rounded_answer(levels)


def _readings(task: Task, levels: list[tuple[Task, Refined]]) -> Iterator[tuple[str, Refined]]:
    """Each way to read the modes, and its answer. Every narrower rounding that is solved joins the `levels`."""
    rounded = levels[0][1].solution
    is_readable = rounded.residuals.violation < NEARLY_CONSISTENT
    if is_readable:
        yield from (("modes of the predictor", each) for each in _sharpened(task, rounded))
    if not task.model.structure.has_freedom and (simulated := from_simulation(task, rounded.point)):
        yield "modes of a simulation", _exact(task_of(task, simulated), simulated)
    for blur, readable in _BLURS if is_readable else ():
        narrower = replace(task, fixed_blur=blur)
        reached = correct(narrower, levels[-1][1].solution.point, readable, confirms=False)
        levels += [(narrower, reached)] * reached.solution.is_solved
        if reached.chatters or not reached.solution.is_solved or task.is_late:
            return
        yield from (("modes of a narrower rounding", each) for each in _sharpened(narrower, reached.solution))


def _at_better_times(task: Task, exact: Refined) -> Refined:
    first = exact.solution
    for point in other_times(task, first):
        other = next((each for each in _sharpened(task, first, point) if each.errors is not None), None)
        if tally(task, "other times", other is not None and is_better(other.solution, exact.solution)):
            exact = other or exact
    return exact


def _rounded_answer(levels: list[tuple[Task, Refined]]) -> Refined:
    """The least rounded solution. Its errors also cover what the last narrowing changed."""
    task, refined = levels[-1]
    if refined.solution.is_solved and not (refined.chatters or task.is_late):
        refined = more_accurate(
            correct(task, refined.solution.point, task.settings.tol), refined.lacking("it is coarse")
        )
    if len(levels) < 2 or not refined.solution.is_solved:
        return replace(refined, budget=None)
    change = np.abs(quantities(task, refined.solution) - quantities(task, levels[-2][1].solution))
    roughness = refined.roughness or tuple(causes_of_roughness(task, refined.solution))
    return replace(refined, roughness=roughness).charged("narrowing", change).lacking("its switches are rounded")
