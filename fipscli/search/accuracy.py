"""The error budget of an answer: one term for each way in which it was seen to change, and what is still unmet.

    solver     the duality gap and the residuals that the last solve left
    mesh       the change from the meshes before
    rounding   the change as kinks and jumps are made sharp, if any are still rounded
    others     named by the step that saw them: between the nodes, margins, a narrower rounding

Each term has an entry for the objective and one for each free scalar. The error is their sum, and the answer is
*resolved* if that is within --tol and nothing is unmet.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fipscli.arrays import Array
from fipscli.nlp.grid import Samples
from fipscli.nlp.solution import Solution, Status
from fipscli.search.local.descent import NOISE_MARGIN, cost_of_rounding, noise
from fipscli.search.local.smoothness import (
    TOO_FEW_FOR_TAILS,
    causes_of_roughness,
    relative_tail,
    switches_met,
    whole_tail,
)
from fipscli.search.task import Task

DEAR = "further digits would take long"
_EXACT_TAIL = 1e-11  # of its size: a top mode so small counts as none
_NEIGHBOURS = 30  # their tails may be three times as large, and so their errors ten times
_ROUGH_RATE, _SMOOTH_RATE = 2, 6  # the powers of 1 / N by which an earlier change is taken to have fallen
_TAIL_CAUTION = 10  # a smooth error is taken to fall as the tail does, but for this factor
_SHARP_SAMPLES = 1 << 14  # at which the unrounded objective is integrated
_FORCING_LEFT = 10  # times the root of --tol: the relative amplitude of the forcing that may lie beyond the grid
_SCALAR_NOISE = (1e-14, 1e-10)  # of its size: a free scalar is as exact as the KKT residual, kept within this range


@dataclass(frozen=True)
class Switching:
    """What it took to keep to the allowed values."""

    relaxed_cost: float | None  # None if the relaxed problem has no optimum
    is_local: bool = False  # it costs more than that, so another order of switches might do better
    counts: dict[str, int] = field(default_factory=dict)  # of switches, where the search chose how many
    bound: float | None = None  # on the least cost, from an integer programme


@dataclass(frozen=True)
class ErrorBudget:
    terms: Mapping[str, Array]
    allowed: Array
    unmet: tuple[str, ...] = ()

    @property
    def total(self) -> Array:
        return np.sum(list(self.terms.values()), axis=0)

    @property
    def is_resolved(self) -> bool:
        return not self.unmet and bool((self.total <= self.allowed).all())


@dataclass(frozen=True)
class Refined:
    """A solution, and what is known of its accuracy. It has no `budget` if there was nothing to compare it with."""

    solution: Solution
    budget: ErrorBudget | None = None
    roughness: tuple[str, ...] = ()
    coarser: tuple[Solution, ...] = ()
    chatters: bool = False  # on arcs, the count of switches grew with the mesh
    switching: Switching | None = None
    bound: float | None = None  # proved, on the least cost of any answer

    @property
    def errors(self) -> Array | None:
        """Of the objective and then of each free scalar."""
        return self.budget.total if self.budget else None

    @property
    def is_resolved(self) -> bool:
        return self.budget is not None and self.budget.is_resolved

    def charged(self, name: str, change: Array) -> Refined:
        """With a further term."""
        return replace(self, budget=self.budget and replace(self.budget, terms={**self.budget.terms, name: change}))

    def lacking(self, *unmet: str) -> Refined:
        return replace(self, budget=self.budget and replace(self.budget, unmet=(*self.budget.unmet, *unmet)))


def budget_for(task: Task, solution: Solution, **terms: Array) -> ErrorBudget:
    """`terms`, and the two that any solution has: the solver's and the rounding's."""
    terms |= {"solver": floors(task, solution), "rounding": of_objective(task, _rounding(solution))}
    return ErrorBudget(terms, allowed_errors(task, solution))


def borrowed(task: Task, solution: Solution, neighbours: list[Refined], roughness: tuple[str, ...] = ()) -> Refined:
    """A point of a sweep, with the largest errors of the `neighbours` that were refined, and their verdict."""
    budgets, least = [each.budget for each in neighbours if each.budget], floors(task, solution)
    if len(budgets) < len(neighbours):
        return Refined(solution, None, roughness)
    terms = {"neighbours": np.max([budget.total for budget in budgets], axis=0), "solver": least}
    unmet = ("a neighbour is unresolved",) * (not all(budget.is_resolved for budget in budgets))
    allowed = np.max([budget.allowed for budget in budgets], axis=0) + least
    return Refined(solution, ErrorBudget(terms, allowed, unmet), roughness)


def allowed_errors(task: Task, solution: Solution) -> Array:
    return task.settings.tol * np.abs(quantities(task, solution)) + NOISE_MARGIN * floors(task, solution)


def of_objective(task: Task, change: float) -> Array:
    """A term that leaves the free scalars alone."""
    return np.append(change, np.zeros(len(task.problem.names.free)))


def _rounding(solution: Solution) -> float:
    """Its cost is a local slope, which is 0 on a plateau. So a jump is also integrated as it was written."""
    nlp, point = solution.nlp, solution.point
    if not _is_blurred(solution):
        return cost_of_rounding(solution)
    ends = nlp.mesh.segments(_SHARP_SAMPLES)
    samples = Samples(nlp.grid.problem, nlp.model, (ends[:-1] + ends[1:]) / 2)
    sharp = nlp.model.values(
        samples.arguments(point.at(samples.fractions), point.scalars, nlp.widths * np.finfo(float).eps)
    )
    change = np.nan_to_num(sharp[0]) @ np.diff(ends) - nlp.mesh.mean(solution.smooth_values[0])
    return max(cost_of_rounding(solution), abs(float(change)))


def _is_blurred(solution: Solution) -> bool:
    return any(switch.is_jump for switch in switches_met(solution))


def assess(task: Task, ladder: list[Solution]) -> Refined:
    """The last of a `ladder` of solutions on ever finer grids, with errors from the changes between them."""
    solution = ladder[-1]
    if is_exact(task, solution):
        exact = judged(task, solution, 0 * floors(task, solution), ())
        causes = () if exact.is_resolved else tuple(causes_of_roughness(task, solution))
        return replace(exact, roughness=causes, coarser=tuple(ladder[:-1]))
    roughness = tuple(causes_of_roughness(task, solution))
    changes = None
    if len(ladder) > 1:
        steps = np.abs(np.diff([quantities(task, level) for level in ladder[-3:]], axis=0))
        changes = steps[-1] / max(solution.N / ladder[-2].N - 1, 1)  # what would be left at first order
        if roughness or task.forcing.beyond(ladder[-2].N) > _EXACT_TAIL:
            # Convergence is erratic, and two grids can agree by chance.
            rate = _ROUGH_RATE if roughness else _SMOOTH_RATE
            changes = np.maximum(changes, steps[0] * (ladder[-2].N / solution.N) ** rate)
        else:
            earlier_tail = max(whole_tail(task, ladder[-2]), np.finfo(float).tiny)
            changes = changes * min(1.0, _TAIL_CAUTION * whole_tail(task, solution) / earlier_tail)
    return replace(judged(task, solution, changes, roughness), coarser=tuple(ladder[:-1]))


def judged(task: Task, solution: Solution, changes: Array | None, roughness: tuple[str, ...]) -> Refined:
    """`solution` with its errors, from the `changes` that refinement would still make."""
    if changes is None:
        return Refined(solution, None, roughness)
    refined, root = Refined(solution, budget_for(task, solution, mesh=changes), roughness), np.sqrt(task.settings.tol)
    unmet = {
        "the trajectory is unresolved": relative_tail(solution) > root,
        "the forcing is unresolved": task.forcing.beyond(solution.N) > _FORCING_LEFT * root,
        "a jump is spread over a cell": _is_blurred(solution),  # which looks resolved on any grid
    }
    return refined.lacking(*(reason for reason, is_so in unmet.items() if is_so))


def on_coarser_grid(task: Task, refined: Refined) -> Refined | None:
    """The grid before the last, if the last only confirmed it. Its errors leave room for problems near this one."""
    if not (refined.coarser and refined.is_resolved) or refined.roughness or refined.errors is None or task.settings.N:
        return None
    coarse = refined.coarser[-1]
    change = np.abs(quantities(task, coarse) - quantities(task, refined.solution))
    unseen = relative_tail(coarse) ** 2 * np.abs(quantities(task, coarse))  # where the change is small by chance
    found = judged(task, coarse, refined.errors + np.maximum(_NEIGHBOURS * change, unseen), ())
    return found if found.is_resolved else None


def more_accurate(first: Refined, second: Refined) -> Refined:
    """The one whose objective, or else whose free scalars, have the smaller error. An unknown error is the largest."""
    if first.solution.is_solved != second.solution.is_solved and second.solution.status is not Status.UNBOUNDED:
        return first if first.solution.is_solved else second
    if not first.solution.is_solved or first.errors is None:
        return second
    if not second.solution.is_solved or second.errors is None:
        return first
    which = slice(0, 1) if first.solution.nlp.model.has_objective else slice(1, None)
    return first if not second.is_resolved and (first.errors[which] <= second.errors[which]).all() else second


def is_exact(task: Task, solution: Solution) -> bool:
    """Whether nothing is left in the top modes, and nothing in the forcing can hide between the nodes."""
    is_resolved = solution.N > TOO_FEW_FOR_TAILS and relative_tail(solution) < _EXACT_TAIL
    return is_resolved and whole_tail(task, solution) < _EXACT_TAIL


def quantities(task: Task, solution: Solution) -> Array:
    """What errors are estimated for: the cost and then the free scalars, shape (1 + free,)."""
    return np.concatenate([[solution.cost], solution.point.scalars[: len(task.problem.names.free)]])


def floors(task: Task, solution: Solution) -> Array:
    """The errors in the `quantities` that no grid removes."""
    sizes = solution.nlp.scaling.unknowns[solution.nlp.model.variable_count :][: len(task.problem.names.free)]
    least, most = _SCALAR_NOISE
    return np.concatenate([[noise(solution)], sizes * max(least, min(solution.residuals.kkt, most))])
