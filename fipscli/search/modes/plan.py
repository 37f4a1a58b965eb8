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
from fipscli.search.local.smoothness import causes_of_roughness, switches_met
from fipscli.search.modes.lifting import convex_kinks, lifted, task_of, without_helpers
from fipscli.search.modes.reading import read_sequence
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
    is_loose = [Track(Kind.SIDE, index) not in sequence.tracks for index in range(len(own.model.lifts))]
    must_hold = first.is_solved and (is_loose & _are_crossed_freely(own, sequence)).any()
    for refined in _sharpened(task, first) if must_hold else [_exact(own, first, known_errors)]:
        if refined.errors is not None or refined.solution.is_surely_infeasible or task.is_late:
            return refined
    return _with_switches(task, _rounded_again(task, start))


def _are_crossed_freely(sharp: Task, sequence: ModeSequence) -> Mask:
    """The kinks of states, if any event is free. It would move a node onto the kink, and gain from the quadrature."""
    is_steered = [Track(Kind.SIDE, index).is_steered(sharp.model) for index in range(len(sharp.model.lifts))]
    return ~np.array(is_steered, dtype=bool) & bool(sequence.breaks())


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


def _sharpened(task: Task, rounded: Solution) -> Iterator[Refined]:
    """With the convex kinks left to the optimiser, and then with every switch held."""
    mesh = rounded.mesh
    assert isinstance(mesh, ArcMesh)
    sizes = np.delete(rounded.nlp.scaling.unknowns, rounded.nlp.model.helpers)
    (sharp, point), options = lifted(task, without_helpers(task, rounded.point), sizes), ModeSequence.of(task.model, mesh)
    is_convex = convex_kinks(sharp, point) & ~_are_crossed_freely(sharp, options)
    # The short intervals are dropped, since most were there to resolve the rounding.
    coarse = mesh.divided(np.minimum(mesh.widths * _MOST_INTERVALS, 1))
    for is_held in (~is_convex, np.ones_like(is_convex))[: 1 + is_convex.any()]:
        if (sequence := read_sequence(sharp, point, is_held, options)) is not None and not task.is_late:
            yield _exact(sharp, settled(sharp, point, sequence, coarse))


def _with_switches(task: Task, start: Point) -> Refined:
    rounded, model = solve_near(task, start), task.model
    levels, fallback = [(task, rounded)], Refined(rounded)

    def readings() -> Iterator[tuple[str, Refined]]:
        nonlocal fallback
        if rounded.residuals.violation < NEARLY_CONSISTENT:
            yield from (("modes of the predictor", each) for each in _sharpened(task, rounded))
        if not model.structure.has_freedom and (simulated := from_simulation(task, rounded.point)):
            yield "modes of a simulation", _exact(task_of(task, simulated), simulated)
        for blur, readable in _BLURS if rounded.residuals.violation < NEARLY_CONSISTENT else ():
            narrower = replace(task, fixed_blur=blur)
            reached = correct(narrower, levels[-1][1].point, readable, confirms=False)
            fallback = more_accurate(fallback, reached.lacking("its switches are rounded"))
            if reached.chatters or not reached.solution.is_solved:
                fallback = fallback if not reached.chatters else reached.lacking("its switches are rounded")
                return
            levels.append((narrower, reached.solution))
            yield from ((f"modes at a width of {blur:g}", each) for each in _sharpened(*levels[-1]))

    best = Refined(rounded)
    for name, best in readings():
        if tally(task, name, best.errors is not None) or task.is_late:
            break
    if best.is_resolved or fallback.chatters:
        return best if best.is_resolved else fallback
    if best.errors is not None:
        return best
    return fallback if task.is_late or not rounded.is_solved else _rounded_answer(levels)


def _rounded_answer(levels: list[tuple[Task, Solution]]) -> Refined:
    """The least rounded solution. Its errors also cover what the last narrowing changed."""
    task, last = levels[-1]
    refined = correct(task, last.point, task.settings.tol)
    refined = replace(refined, roughness=tuple(causes_of_roughness(task, last)))
    if refined.budget is None or len(levels) < 2:
        return replace(refined, budget=None)
    change = np.abs(quantities(task, refined.solution) - quantities(task, levels[-2][1]))
    return refined.charged("narrowing", change).lacking("its switches are rounded")
