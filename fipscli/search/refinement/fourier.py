"""From the coarse grid to the one asked for, or to one that meets the tolerance."""

from dataclasses import replace

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.fourier.spectrum import fast_odd_size
from fipscli.mesh.even import even_mesh
from fipscli.nlp.solution import Solution, Status
from fipscli.search.accuracy import Refined, assess, floors, is_exact, judged, quantities
from fipscli.search.basins.saddles import leave_saddles
from fipscli.search.local.descent import LOOSE_BARRIER, descend, may_retry
from fipscli.search.local.smoothness import relative_tail
from fipscli.search.refinement.calming import calmed
from fipscli.search.starts.guess import defined_near, first_point
from fipscli.search.task import Task
from fipscli.solvers.kkt import is_harmonic

_SMOOTH_MAX_N, _SMOOTH_ORDER = 4400, 40_000  # the finest grid by default: its nodes, and its KKT order
_ROUGH_MAX_N, _ROUGH_ORDER = 700, 2600  # the same with kinks or jumps, where more nodes gain little
SADDLE_TEST_ORDER = 700  # of the KKT system, up to which each solution is tested for negative curvature
_RUNAWAY_GAIN = 4  # a finer grid that only resolves the same cycle gains far less
_FINE_ENOUGH, _NEARLY_FEASIBLE = 30, 1e-6  # for a runaway to count: the coarse grid's nodes, the finer's violation
_RUNAWAY_SIZE, _RUNAWAY_TAIL = 2, 1e-2  # and its swings in the coarse grid's sizes, and its relative tail
_LONGEST_LEAP = 4  # a factor in N; a larger -N is reached through grids between
_LEAST_RANGE = 4  # times the first grid, that the finest may always be
_ROUGH_GROWTH, _SMOOTH_GROWTHS = 2.0, (1.45, 2.2)  # factors in N from one grid to the next
_LEAST_GROWTH = 1.3  # a last grid that the limit cuts to less is not worth its solve
_TAILS = (1e-15, 0.5)  # keep the logarithm of a tail finite and negative
_REFERENCES, _FEWEST_FOR_REFERENCES = (1.6, 3), 13  # finer grids to compare with: factors on N, or on this if more
_POORLY_RESOLVED = 1e-3  # a relative tail above which a smooth solution needs the second of them too
_ROUGH_CAUTION = 1.5  # on a rough solution they have an error of their own
_NEARBY_GRIDS = (0.6, 0.72, 0.85)  # shares of N in no simple ratio, so that each meets a junction differently


def refine_grid(
    task: Task, solution: Solution, known_errors: Array | None = None, while_smooth: bool = False
) -> Refined:
    """`known_errors` are those that an earlier run found for this very solution.

    If only `while_smooth`, a solution with a kink or jump is returned as it is, for arcs to take over.
    """
    ladder = [solution]
    while ladder[-1].is_solved:
        if (calm := ladder[-1].nlp.preference.calmed) != task.calmed:
            task = replace(task, calmed=calm)
        refined = assess(task, ladder)
        is_rough = refined.roughness and not refined.is_resolved
        if while_smooth and is_rough and relative_tail(ladder[-1]) > task.settings.tol:
            return refined
        if calmer := calmed(task, refined):
            ladder, known_errors = [calmer], None
            continue
        if refined.errors is None and known_errors is not None:
            refined = judged(task, solution, known_errors, refined.roughness)
        count = _next_grid(task, refined)
        if count is None:
            return _with_error(task, refined)
        finer = _on_grid(task, refined, count)
        if finer.status is Status.NOT_CONVERGED and task.settings.N is None and len(ladder) > 1:
            return refined  # it stands, with its own error and a warning
        ladder.append(finer)
    return Refined(ladder[-1])


def _on_grid(task: Task, coarse: Refined, count: int, solver: str | None = None) -> Solution:
    start = coarse.solution.point.on(even_mesh(count), is_smooth=not coarse.roughness)
    solution = descend(task, start, solver=solver)
    if may_retry(task, solution):
        cold = defined_near(task, replace(start, multipliers=None))
        solution = descend(task, cold, barrier=LOOSE_BARRIER, solver=solver)
    if may_retry(task, solution):
        solution = descend(task, first_point(task, start.mesh), solver=solver)
    if any(_runs_away(earlier, solution) for earlier in (*coarse.coarser, coarse.solution)):
        return replace(solution, status=Status.UNBOUNDED)
    return leave_saddles(task, solution) if task.order(count) <= SADDLE_TEST_ORDER else solution


def _runs_away(coarse: Solution, finer: Solution) -> bool:
    """Whether a grid that was already fine is outdone by larger and faster swings, many times and by more than N."""
    is_comparable = coarse.N > _FINE_ENOUGH and finer.N > coarse.N and finer.residuals.violation < _NEARLY_FEASIBLE
    grows = largest(finer.point.variables.T / coarse.nlp.scaling.unknowns[: len(finer.point.variables)]) > _RUNAWAY_SIZE
    gains = finer.cost < max(_RUNAWAY_GAIN, finer.N / coarse.N) * coarse.cost < 0
    return is_comparable and grows and gains and relative_tail(finer) > _RUNAWAY_TAIL


def _next_grid(task: Task, refined: Refined) -> int | None:
    N, wanted, limit = refined.solution.N, task.settings.N, task.settings.max_N
    if wanted is not None:
        if wanted == N:
            return None
        if refined.is_resolved or wanted < _LONGEST_LEAP * N:
            return wanted
        return fast_odd_size(min(2 * N, wanted // 3 + 1) + N // 2)
    if refined.is_resolved or task.is_late or is_exact(task, refined.solution):
        return None
    if limit is None:
        most, order = (_ROUGH_MAX_N, _ROUGH_ORDER) if refined.roughness else (_SMOOTH_MAX_N, _SMOOTH_ORDER)
        affordable = min(most, (_SMOOTH_ORDER if is_harmonic(task.model) else order) // task.order(1))
        limit = fast_odd_size(max(affordable, _LEAST_RANGE * task.first_grid, task.forcing.longest_table))
    count = fast_odd_size(int(N * (_ROUGH_GROWTH if refined.roughness else _growth(task, refined))))
    if count > limit:
        count = (limit - 1) | 1
    # Without a coarser grid to compare with, there would be no error estimate.
    return count if count > N * (_LEAST_GROWTH if refined.coarser else 1) else None


def _growth(task: Task, refined: Refined) -> float:
    """The factor in N that takes the tail down to --tol if it falls exponentially: log(tol) / log(tail)."""
    now = np.clip(relative_tail(refined.solution), *_TAILS)
    return float(np.clip(np.log(task.settings.tol) / np.log(now), *_SMOOTH_GROWTHS))


def _with_error(task: Task, refined: Refined) -> Refined:
    """Solves on further grids where the ladder alone gives no fair estimate of the error."""
    solution, is_fixed = refined.solution, task.settings.N is not None
    if is_exact(task, solution) or (is_fixed and not task.settings.checks) or task.is_late:
        return refined
    if task.order(solution.N) <= _ROUGH_ORDER and (is_fixed or refined.errors is None):
        return _compared_with_finer(task, refined)
    if refined.errors is None and (coarser := _on_grid(task, refined, solution.N // 2 | 1, "newton")).is_solved:
        return assess(task, [coarser, solution])
    return refined


def with_nearby_grids(task: Task, refined: Refined) -> Refined:
    """A rough solution's error where no arcs can measure it.

    It depends on where each junction falls between two nodes, so the few grids of a ladder can agree by chance. Each
    nearby grid of M nodes gives a further estimate, |change| / (N/M - 1), which is what would be left at first order.
    """
    solution = refined.solution
    if not (solution.is_solved and refined.roughness) or refined.errors is None or task.settings.N is not None:
        return refined
    changes = refined.errors - floors(task, solution)
    for count in {int(share * solution.N) | 1 for share in _NEARBY_GRIDS} - {solution.N}:
        if task.is_late:
            break
        if (other := descend(task, solution.point.on(even_mesh(count), is_smooth=False), solver="newton")).is_solved:
            change = np.abs(quantities(task, other) - quantities(task, solution))
            changes = np.maximum(changes, change / (solution.N / count - 1))
    return replace(judged(task, solution, changes, refined.roughness), coarser=refined.coarser)


def _compared_with_finer(task: Task, refined: Refined) -> Refined:
    """The error on a grid that the user chose: how far finer grids move the answer."""
    solution, changes = refined.solution, []
    reference = refined
    is_poor = refined.roughness or relative_tail(solution) > _POORLY_RESOLVED
    for factor in _REFERENCES if is_poor else _REFERENCES[:1]:
        count = fast_odd_size(int(factor * max(solution.N, _FEWEST_FOR_REFERENCES)))
        finer = _on_grid(task, reference, count, solver="newton")
        if not finer.is_solved:
            break
        changes.append(np.abs(quantities(task, finer) - quantities(task, solution)))
        reference = replace(refined, solution=finer)
    if not changes:
        return refined
    change = np.max(changes, axis=0) * (_ROUGH_CAUTION if refined.roughness else 1.0)
    return replace(judged(task, solution, change, refined.roughness), coarser=refined.coarser)
