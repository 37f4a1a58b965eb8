"""The whole search.

1. `predict` finds the best basin on a coarse mesh, with `values` relaxed and any awkward switch rounded.
2. Further starts, if any are asked for, do the same from random points. Answers that are the same one are merged.
3. `concluded` refines each of the best few, makes its switches and `values` exact, and tests any verdict of failure.
"""

from dataclasses import dataclass

from fipscli.arrays import Array, largest
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution, Status
from fipscli.search.accuracy import Refined
from fipscli.search.basins.explore import explore_randomly
from fipscli.search.basins.orbits import has_collapsed
from fipscli.search.conclusion import concluded
from fipscli.search.distinct import are_same
from fipscli.search.local.descent import NOISE_MARGIN, is_better, noise
from fipscli.search.meshes import first_mesh, on_allowed_mesh, predict
from fipscli.search.task import Task

_MOST_REFINED = 4  # of the distinct optima, the best first
_COSTLY_ORDER = 10_000  # refining to a larger mesh takes many seconds, so the lesser optima stay coarse
_UNMOVED, _SAME_COST = 1e-3, 1e-9  # relative changes of the variables and the cost, within which a restart stands


@dataclass(frozen=True)
class Optimum:
    """A distinct local optimum, and how many starts led to it."""

    refined: Refined
    starts: int


@dataclass(frozen=True)
class Restart:
    """An earlier result: its point, and the cost and errors that it had."""

    point: Point
    cost: float | None = None
    errors: Array | None = None

    def errors_for(self, solution: Solution) -> Array | None:
        """The errors still hold if solving again changed nothing."""
        if self.cost is None or (solution.N, solution.mesh.kind) != (self.point.N, self.point.mesh.kind):
            return None
        own = slice(len(self.point.variables))  # the helpers of a sharp model are not stored
        moves = (solution.point.variables[own] - self.point.variables) / solution.nlp.scaling.unknowns[own, None]
        has_moved = largest(moves) > _UNMOVED
        has_changed = abs(solution.cost - self.cost) > _SAME_COST * abs(self.cost) + NOISE_MARGIN * noise(solution)
        return None if has_moved or has_changed else self.errors


def find_optima(task: Task, restart: Restart | None = None) -> list[Optimum]:
    """The best first. If no start is solved, the one failure that says most."""
    initial = on_allowed_mesh(task, restart.point) if restart else None
    found = [predict(task, initial)]
    if task.settings.starts == 1:
        return [Optimum(concluded(task, found[0], restart.errors_for(found[0]) if restart else None), 1)]
    mesh = found[0].mesh if found[0].is_solved and found[0].mesh.is_local and not restart else first_mesh(task)
    others = explore_randomly(task, mesh, task.settings.starts - 1)
    found += [other for other in others if not (other.is_solved and has_collapsed(task, other))]
    solved = sorted((solution for solution in found if solution.is_solved), key=lambda solution: solution.cost)
    if not solved or any(solution.status is Status.UNBOUNDED for solution in found):
        worst: Solution | None = None
        for solution in found:
            worst = solution if is_better(solution, worst) else worst
        return [Optimum(concluded(task, worst or found[0]), 1)]
    coarse = _merged(task, [Optimum(Refined(solution), 1) for solution in solved])
    refined: list[Optimum] = []
    for optimum in coarse[:_MOST_REFINED]:
        refined.append(Optimum(concluded(task, optimum.refined.solution), optimum.starts))
        last = refined[-1].refined.solution
        if last.is_solved and task.order(last.N) > _COSTLY_ORDER:
            break
    coarse = coarse[: len(refined)] if task.model.structure.choices else coarse  # the rest are still relaxed
    # A cost without an error, as when time ran out, may be a gain of the coarse mesh alone.
    kept = [optimum for optimum in refined if optimum.refined.solution.is_solved]
    kept.sort(key=lambda optimum: (optimum.refined.errors is None, optimum.refined.solution.cost))
    return _merged(task, kept + coarse[len(refined) :]) if kept else refined[:1]


def _merged(task: Task, optima: list[Optimum]) -> list[Optimum]:
    distinct: list[Optimum] = []
    for optimum in optima:
        same = next((i for i, other in enumerate(distinct) if are_same(task, optimum.refined, other.refined)), None)
        if same is None:
            distinct.append(optimum)
        else:
            distinct[same] = Optimum(distinct[same].refined, distinct[same].starts + optimum.starts)
    return distinct
