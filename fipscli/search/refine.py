"""From the coarse grid to the one asked for, or to one that meets the tolerance, and the error that is left."""

from dataclasses import dataclass, replace

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.fourier.spectrum import fast_odd_size
from fipscli.nlp.solution import Solution, Status
from fipscli.search.descent import NEAR_BARRIER, cost_of_rounding, descend, noise
from fipscli.search.guess import defined_near, first_point
from fipscli.search.saddles import leave_saddles
from fipscli.search.smoothness import causes_of_roughness, chattering_controls, relative_tail, switches_met, whole_tail
from fipscli.search.task import Task

_EXACT_TAIL = 1e-11
_SMOOTH_MAX_N, _SMOOTH_ORDER = 4400, 40_000
_ROUGH_MAX_N, _ROUGH_ORDER = 700, 2600
SADDLE_TEST_ORDER, _CALMING_FROM = 700, 80


@dataclass(frozen=True)
class Refined:
    """`errors` holds estimates for the objective and then for each free scalar; None if there is none."""

    solution: Solution
    errors: Array | None = None
    is_resolved: bool = False
    roughness: tuple[str, ...] = ()
    coarser: tuple[Solution, ...] = ()


def refine(task: Task, solution: Solution, known_errors: Array | None = None) -> Refined:
    """`known_errors` are those that an earlier run found for this very solution."""
    ladder = [solution]
    while ladder[-1].is_solved:
        refined = _assess(task, ladder)
        if calmer := _calmed(task, refined):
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


def _calmed(task: Task, refined: Refined) -> Solution | None:
    """A control that enters linearly can feed on the ringing of a jump. Its local average does as well.

    One in which the Hamiltonian is concave gains by chattering on any grid, and is left to do so.
    """
    solution, nlp = refined.solution, refined.solution.nlp
    is_telling = solution.N >= _CALMING_FROM or solution.N == task.settings.N
    if task.is_paper or not (task.model.has_objective and refined.roughness and is_telling):
        return None
    candidates = [index for index in chattering_controls(solution) if index not in task.calmed]
    if not candidates:
        return None
    second = nlp.model.derivatives(nlp.arguments(solution.iterate.z), solution.weights)[1]
    for index in candidates[:]:
        curvature = second[(nlp.model.second == index).all(axis=0)] * nlp.scaling.unknowns[index] ** 2
        if np.count_nonzero(curvature < -1e-3 * nlp.scaling.objective) > 0.15 * solution.N:
            candidates.remove(index)
    if not candidates:
        return None
    before, task.calmed = task.calmed, (*task.calmed, *candidates)
    calmer = descend(task, replace(solution.point, multipliers=None), barrier=10 * NEAR_BARRIER, solver="newton")
    if not calmer.is_solved:
        task.calmed = before
    return calmer if calmer.is_solved else None


def _on_grid(task: Task, coarse: Refined, count: int, solver: str | None = None) -> Solution:
    start = coarse.solution.point.on_grid(count, is_smooth=not coarse.roughness)
    solution = descend(task, start, solver=solver)
    if solution.status in (Status.NOT_CONVERGED, Status.INFEASIBLE) and not task.is_late:
        solution = descend(
            task, defined_near(task, replace(start, multipliers=None)), barrier=10 * NEAR_BARRIER, solver=solver
        )
    if solution.status in (Status.NOT_CONVERGED, Status.INFEASIBLE) and not task.is_late:
        solution = descend(task, first_point(task, count), solver=solver)
    if _runs_away(coarse.solution, solution):
        return replace(solution, status=Status.UNBOUNDED)
    return leave_saddles(task, solution) if task.order(count) <= SADDLE_TEST_ORDER else solution


def _runs_away(coarse: Solution, finer: Solution) -> bool:
    """Whether a grid that was already fine is outdone several times over by larger and faster swings."""
    is_comparable = coarse.N > 30 and finer.N > coarse.N and finer.residuals.violation < 1e-6
    grows = largest(finer.point.variables.T / coarse.nlp.scaling.unknowns[: len(finer.point.variables)]) > 2
    return is_comparable and grows and finer.cost < 4 * coarse.cost < 0 and relative_tail(finer) > 1e-2


def _quantities(task: Task, solution: Solution) -> Array:
    return np.concatenate([[solution.cost], solution.point.scalars[: len(task.problem.names.free)]])


def _floors(task: Task, solution: Solution) -> Array:
    """The errors that no grid removes."""
    sizes = solution.nlp.scaling.unknowns[task.model.variable_count :][: len(task.problem.names.free)]
    return np.concatenate([[noise(solution)], sizes * max(1e-14, min(solution.residuals.kkt, 1e-10))])


def _is_exact(task: Task, solution: Solution) -> bool:
    """Whether nothing is left in the top modes, and nothing in the forcing can hide between the nodes."""
    return solution.N > 8 and whole_tail(task, solution) < _EXACT_TAIL


def judged(task: Task, solution: Solution, changes: Array | None, roughness: tuple[str, ...]) -> Refined:
    """`solution` with its errors, from the `changes` that refinement would still make."""
    if changes is None:
        return Refined(solution, None, False, roughness)
    floors, tolerance = _floors(task, solution), task.settings.tol
    changes = np.append(max(changes[0], cost_of_rounding(solution)), changes[1:])
    is_accurate = bool((changes <= tolerance * np.abs(_quantities(task, solution)) + 10 * floors).all())
    is_resolved = relative_tail(solution) <= np.sqrt(tolerance) and task.forcing_beyond(solution.N) <= 10 * np.sqrt(
        tolerance
    )
    # A jump that is spread over a cell looks resolved on any grid.
    is_blurred = any(switch.is_jump for switch in switches_met(solution))
    return Refined(solution, changes + floors, is_accurate and is_resolved and not is_blurred, roughness)


def _assess(task: Task, ladder: list[Solution]) -> Refined:
    solution = ladder[-1]
    if _is_exact(task, solution):
        exact = judged(task, solution, 0 * _floors(task, solution), ())
        causes = () if exact.is_resolved else tuple(causes_of_roughness(task, solution))
        return replace(exact, roughness=causes, coarser=tuple(ladder[:-1]))
    roughness = tuple(causes_of_roughness(task, solution))
    changes = None
    if len(ladder) > 1:
        steps = np.abs(np.diff([_quantities(task, level) for level in ladder[-3:]], axis=0))
        changes = steps[-1] / max(solution.N / ladder[-2].N - 1, 1)  # what would be left at first order
        if roughness or task.forcing_beyond(ladder[-2].N) > _EXACT_TAIL:
            # Convergence is erratic, and two grids can agree by chance.
            changes = np.maximum(changes, steps[0] * (ladder[-2].N / solution.N) ** (2 if roughness else 6))
        else:
            changes = changes * min(1.0, 10 * whole_tail(task, solution) / max(whole_tail(task, ladder[-2]), 1e-300))
    return replace(judged(task, solution, changes, roughness), coarser=tuple(ladder[:-1]))


def _next_grid(task: Task, refined: Refined) -> int | None:
    N, wanted, limit = refined.solution.N, task.settings.N, task.settings.max_N
    if wanted is not None:
        if wanted == N:
            return None
        return wanted if refined.is_resolved or wanted < 4 * N else fast_odd_size(min(2 * N, wanted // 3 + 1) + N // 2)
    if refined.is_resolved or task.is_late or _is_exact(task, refined.solution):
        return None
    if limit is None:
        most, order = (_ROUGH_MAX_N, _ROUGH_ORDER) if refined.roughness else (_SMOOTH_MAX_N, _SMOOTH_ORDER)
        limit = max(min(most, order // task.order(1)), 4 * task.first_grid + 3, task.longest_table + 1)
    count = fast_odd_size(int(N * (2.0 if refined.roughness else _growth(task, refined))))
    if count > limit:
        count = limit - 1 | 1
    # Without a coarser grid to compare with, there would be no error estimate.
    return count if count > N * (1.3 if refined.coarser else 1) else None


def _growth(task: Task, refined: Refined) -> float:
    """Under exponential convergence, the factor in N that brings the top modes down far enough."""
    now = np.clip(relative_tail(refined.solution), 1e-15, 0.5)
    return float(np.clip(np.log(task.settings.tol) / np.log(now), 1.45, 2.2))


def _with_error(task: Task, refined: Refined) -> Refined:
    """Solves on further grids where the ladder alone gives no fair estimate of the error."""
    solution, is_fixed = refined.solution, task.settings.N is not None
    if _is_exact(task, solution) or (is_fixed and not task.settings.checks) or task.is_late:
        return refined
    if task.order(solution.N) <= _ROUGH_ORDER and (is_fixed or refined.errors is None):
        return _compared_with_finer(task, refined)
    if refined.errors is None and (coarser := _on_grid(task, refined, solution.N // 2 | 1, "newton")).is_solved:
        return _assess(task, [coarser, solution])
    return refined


def _compared_with_finer(task: Task, refined: Refined) -> Refined:
    """The error on a grid that the user chose: how far finer grids move the answer."""
    solution, changes = refined.solution, []
    reference = refined
    for factor in (1.6, 3) if refined.roughness or relative_tail(solution) > 1e-3 else (1.6,):
        count = fast_odd_size(int(factor * max(solution.N, 13)))
        finer = _on_grid(task, reference, count, solver="newton")
        if not finer.is_solved:
            break
        changes.append(np.abs(_quantities(task, finer) - _quantities(task, solution)))
        reference = replace(refined, solution=finer)
    if not changes:
        return refined
    change = np.max(changes, axis=0) * (1.5 if refined.roughness else 1.0)
    return replace(judged(task, solution, change, refined.roughness), coarser=refined.coarser)
