"""The whole search: every start explored, the best refined."""

from dataclasses import dataclass, replace

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.fourier.interpolation import nodes
from fipscli.nlp.nlp import Iterate
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution, Status
from fipscli.search.basins.explore import explore_randomly
from fipscli.search.basins.infeasible import cross_examined
from fipscli.search.basins.orbits import as_orbit, has_collapsed
from fipscli.search.local.anchor import can_shift
from fipscli.search.local.descent import is_better, noise
from fipscli.search.meshes import first_mesh, on_allowed_mesh, predict, refine
from fipscli.search.refinement.accuracy import Refined, quantities
from fipscli.search.task import Task
from fipscli.solvers.curvature import Curvature
from fipscli.solvers.orbit import least_norm_step
from fipscli.solvers.restoration import AMPLY_FEASIBLE

_MOST_REFINED = 4
_SAME_COST = 1e-6  # relative
_SAME_TRAJECTORY = 0.02  # of a state's swing: above what a coarse mesh and the spacing of the shifts leave
_SAMPLES = 256
_CAUTION = 2.0  # a Newton step is only a linear estimate of the distance left
_LEAST_SWING = 1e-3  # of its size, for a state at rest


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
        sizes = solution.nlp.scaling.unknowns[: len(self.point.variables), None]
        has_moved = largest((solution.point.variables - self.point.variables) / sizes) > 1e-3
        return (
            None
            if has_moved or abs(solution.cost - self.cost) > 1e-9 * abs(self.cost) + 10 * noise(solution)
            else self.errors
        )


def find_optima(task: Task, restart: Restart | None = None) -> list[Optimum]:
    """The best first. If no start is solved, the one failure that says most."""
    initial = on_allowed_mesh(task, restart.point) if restart else None
    found = [predict(task, initial)]
    if task.settings.starts == 1:
        return [Optimum(_concluded(task, found[0], restart.errors_for(found[0]) if restart else None), 1)]
    found += [
        s
        for s in explore_randomly(task, first_mesh(task), task.settings.starts - 1)
        if not (s.is_solved and has_collapsed(task, s))
    ]
    solved = sorted((solution for solution in found if solution.is_solved), key=lambda solution: solution.cost)
    if not solved or any(solution.status is Status.UNBOUNDED for solution in found):
        worst: Solution | None = None
        for solution in found:
            worst = solution if is_better(solution, worst) else worst
        return [Optimum(_concluded(task, worst or found[0]), 1)]
    coarse = _merged(task, [Optimum(Refined(solution), 1) for solution in solved])
    refined = [
        Optimum(_concluded(task, optimum.refined.solution), optimum.starts) for optimum in coarse[:_MOST_REFINED]
    ]
    # A cost without an error, as when time ran out, may be a gain of the coarse mesh alone.
    kept = [optimum for optimum in refined if optimum.refined.solution.is_solved]
    kept.sort(key=lambda optimum: (optimum.refined.errors is None, optimum.refined.solution.cost))
    return _merged(task, kept + coarse[_MOST_REFINED:]) if kept else refined[:1]


def _concluded(task: Task, solution: Solution, known_errors: Array | None = None, may_appeal: bool = True) -> Refined:
    """`solution` refined, with a status for which there is evidence."""
    refined = refine(task, solution, known_errors) if solution.is_solved else Refined(solution)
    if refined.solution.status is not Status.INFEASIBLE:
        orbit = as_orbit(task, refined.solution)
        return _with_unsolved_part(task, refined) if orbit is refined.solution else Refined(orbit)
    if not may_appeal:
        cause = "the constraints can be met on some meshes and not on others"
        return Refined(replace(refined.solution, status=Status.NOT_CONVERGED, cause=cause))
    solution = cross_examined(task, refined.solution)
    return _concluded(task, solution, may_appeal=False) if solution.is_solved else Refined(solution)


def _with_unsolved_part(task: Task, refined: Refined) -> Refined:
    """The errors of an orbit on arcs, with what a further Newton step would still change of its free scalars."""
    solution, free = refined.solution, len(task.problem.names.free)
    if task.model.has_objective or refined.errors is None or not (free and solution.mesh.is_local):
        return refined
    if solution.residuals.violation <= AMPLY_FEASIBLE:
        return refined
    nlp, z = solution.nlp, solution.iterate.z
    moved = nlp.unpack(Iterate(z + least_norm_step(nlp, z))).scalars - solution.point.scalars
    left = np.append(0.0, _CAUTION * np.abs(np.nan_to_num(moved[:free])))
    is_small = (left <= task.settings.tol * np.abs(quantities(task, solution))).all()
    return replace(refined, errors=refined.errors + left, is_resolved=refined.is_resolved and bool(is_small))


def _merged(task: Task, optima: list[Optimum]) -> list[Optimum]:
    distinct: list[Optimum] = []
    for optimum in optima:
        same = next((i for i, other in enumerate(distinct) if _are_same(task, optimum.refined, other.refined)), None)
        if same is None:
            distinct.append(optimum)
        else:
            distinct[same] = Optimum(distinct[same].refined, distinct[same].starts + optimum.starts)
    return distinct


def _are_same(task: Task, first: Refined, second: Refined) -> bool:
    """Equal costs on different trajectories are one optimum only if it is not a strict one."""
    a, b = first.solution, second.solution
    if not task.model.has_objective:
        return _distance(task, a, b) <= _SAME_TRAJECTORY
    errors = sum(float(refined.errors[0]) for refined in (first, second) if refined.errors is not None)
    if abs(a.cost - b.cost) > _SAME_COST * abs(a.cost) + 10 * (noise(a) + noise(b)) + errors:
        return False
    return _distance(task, a, b) <= _SAME_TRAJECTORY or not (
        Curvature.can_test(a) and Curvature(a).verdict() == "minimum"
    )


def _distance(task: Task, a: Solution, b: Solution) -> float:
    """The largest of the relative difference in period and each state's rms difference, at the best time shift."""
    states = task.model.state_count
    x, y = (s.mesh.interpolant(s.point.periodic_part()[:states], True)(nodes(_SAMPLES)) for s in (a, b))
    sizes = np.maximum(*(s.nlp.scaling.unknowns[: len(x), None] for s in (a, b)))
    swings = np.maximum(np.maximum(np.ptp(x, axis=1), np.ptp(y, axis=1))[:, None], _LEAST_SWING * sizes)
    may_shift = can_shift(task, a.point, a.nlp.scaling.unknowns)
    gaps = np.array([x - np.roll(y, shift, axis=1) for shift in range(_SAMPLES if may_shift else 1)])
    gaps -= gaps.mean(axis=2, keepdims=True) * (a.point.advance != 0)[:, None]  # a shift also moves a ramp's offset
    least = np.sqrt(((gaps / swings) ** 2).mean(axis=2)).max(axis=1).min()
    return max(float(least), abs(a.period / b.period - 1))
