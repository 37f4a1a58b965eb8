"""The corrector: solve, review, move the breaks and divide the intervals, until a finer mesh changes nothing."""

from dataclasses import dataclass, replace

import numpy as np

from fipscli.arrays import Array
from fipscli.mesh.arcs import ArcMesh, Edge
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution, Status
from fipscli.search.accuracy import Refined, floors, quantities
from fipscli.search.arcs.review import Review
from fipscli.search.arcs.sides import NO_SIDES, Sides
from fipscli.search.arcs.steadiest import steadiest
from fipscli.search.descent import NEAR_BARRIER, cost_of_rounding, descend, request_for
from fipscli.search.guess import defined_near
from fipscli.search.task import Task

_MOST_ROUNDS = 20
_TAIL_SHARE = 1 / 30  # of the root of --tol, as the first target for the tails; the objective's error is their square
_TIGHTENING = 10  # of that target, each time that a finer mesh shows it to be too wide
_UNSEEN_SHARE = 0.01  # of the error allowed, that an offence between the nodes may be worth
_VIOLATION_SHARE = 1e-2  # of the target for the tails, by which a limit may be broken between the nodes
_NEARLY_THERE = 1e-4  # the KKT residual of a solve for free times that has not quite converged
_BARRIER_FOR_TIMES = 1e-7  # a higher one would push the free times out of their narrow basins
_CAUTION = 2.0  # beside a junction the error need not fall much from one mesh to the next
_IDLE_ROUNDS = 3  # in which the answer does not change, after which refining no longer pays
_CHATTERING_SHARE = 0.3  # of the period, on which no pattern can be read however often it is divided


@dataclass
class _Round:
    review: Review
    values: Array  # the objective and the free scalars
    is_confirming: bool  # its mesh is finer than the last one everywhere


def correct(
    task: Task,
    start: Point,
    tolerance: float,
    sides: Sides = NO_SIDES,
    known_errors: Array | None = None,
    confirms: bool = True,
) -> Refined:
    """The best answer that was reached. `known_errors` are those of an earlier run, for this very start."""
    solution = _solve(task, start, may_restart=True)
    if not solution.is_solved:
        return Refined(solution)
    sizes, degree = solution.nlp.scaling.unknowns[: len(start.variables)], solution.mesh.degree
    target, best, rounds, is_confirming = _TAIL_SHARE * np.sqrt(tolerance), Refined(solution), list[_Round](), False
    while sides.hold_for(solution):
        is_unique = solution is (solution := steadiest(task, solution, sizes, sides.helpers))
        rounds.append(
            _Round(review := Review(task, solution, sides, is_unique), quantities(task, solution), is_confirming)
        )
        allowed = tolerance * np.abs(rounds[-1].values) + 10 * floors(task, solution)
        errors = _errors(task, rounds) if len(rounds) > 1 else known_errors
        added = _probing_edges(review, allowed[0], target)
        is_idle = len(rounds) > _IDLE_ROUNDS and _is_idle(rounds[-_IDLE_ROUNDS - 1 :], allowed, tolerance)
        is_settled = is_idle or (review.junctions_stand(target) and review.parts(target).max() == 1 and not added.size)
        if task.log:
            task.log(_describe(review, errors))
        if is_settled and not confirms:
            return Refined(solution, errors)
        if errors is not None:
            coarser = tuple(earlier.review.solution for earlier in rounds[:-1] if earlier.review.mesh.N < solution.N)
            is_trusted = (is_confirming or len(rounds) == 1) and (is_settled or _is_sound(review, allowed, tolerance))
            refined = Refined(solution, errors, is_trusted and bool((errors <= allowed).all()), coarser=coarser[-3:])
            if refined.is_resolved:
                return refined
            best = refined if best.errors is None or (errors / allowed).max() < (best.errors / allowed).max() else best
        if len(rounds) >= _MOST_ROUNDS or task.is_late or _chatters(rounds):
            break
        if is_confirming and is_settled:
            if cost_of_rounding(solution) > errors[0] / 2:
                break  # no mesh removes that
            target /= _TIGHTENING
        parts, is_confirming = review.parts(target), is_settled and not is_confirming
        next_degree = review.mesh.degree
        if is_confirming:
            next_degree = degree + (2 if degree > 4 else 1)
            parts, added = np.full(parts.size, 1 if next_degree > review.mesh.degree else 2), added[:0]
        following = _next(task, review, parts, added, next_degree)
        if following is None or not following.is_solved:
            return (
                Refined(following)
                if following and following.status is not Status.NOT_CONVERGED and _is_final(following)
                else best
            )
        solution = following
    return best


def _is_final(failed: Solution) -> bool:
    """With linear rows and nothing held, a finer mesh without a solution shows that the coarse one missed a limit."""
    holds = failed.nlp.layout.holds
    return failed.status is Status.INFEASIBLE and failed.nlp.has_linear_rows and (holds is None or not holds.any())


def _next(task: Task, review: Review, parts: Array, added: Array, degree: int) -> Solution | None:
    """With the jumps freed if that works, and otherwise closing in on them. None if the mesh would be too large."""
    has_jumps = any(junction.is_jump for junction in review.pattern.junctions)
    for frees_jumps in (True, False) if has_jumps and not review.wrongly_held.any() else (False,):
        start = review.next_start(
            parts if frees_jumps else np.maximum(parts, review.round_jumps()), added, degree, frees_jumps
        )
        if start.N > task.most_nodes_on_arcs:
            return None
        solution = _solve(task, start, may_restart=not frees_jumps)
        if frees_jumps and not solution.is_solved and solution.residuals.kkt < _NEARLY_THERE:
            solution = _solve(task, _with_jumps_fixed(solution.point, review.sides), may_restart=False)
        if solution.is_solved:
            break
    return solution


def _with_jumps_fixed(point: Point, sides: Sides) -> Point:
    """Beside a singular arc the cost hardly depends on the time, so one that is nearly right will do."""
    assert isinstance(mesh := point.mesh, ArcMesh)
    is_event = np.isin(mesh.edges, sides.on(mesh).events)
    return replace(point, mesh=replace(mesh, kinds=np.where(is_event, mesh.kinds, np.minimum(mesh.kinds, Edge.JUMP))))


def _solve(task: Task, start: Point, may_restart: bool) -> Solution:
    solution = descend(task, start, barrier=(None if may_restart else _BARRIER_FOR_TIMES) if start.multipliers else NEAR_BARRIER)
    if not solution.is_solved and may_restart and not task.is_late:
        solution = descend(task, defined_near(task, replace(start, multipliers=None)), barrier=10 * NEAR_BARRIER)
    return solution


def _errors(task: Task, rounds: list[_Round]) -> Array:
    """The last change, or the last two unless the mesh was refined everywhere, and what neither mesh can see."""
    last, solution = rounds[-1], rounds[-1].review.solution
    changes = np.abs(np.diff([each.values for each in rounds[-2 if last.is_confirming else -3 :]], axis=0)).max(axis=0)
    changes *= _CAUTION
    changes[0] += last.review.doubt * solution.nlp.scaling.objective + cost_of_rounding(solution)
    return changes + floors(task, solution) + request_for(task, solution.mesh, None).tolerance * np.abs(last.values) / 2


def _probing_edges(review: Review, allowed: float, target: float) -> Array:
    """The ends of each offence that matters. With an interval of its own, the NLP will see it."""
    gain = _UNSEEN_SHARE * allowed / review.solution.nlp.scaling.objective
    offences = [o for o in review.offences if o.gain > gain or o.violation > _VIOLATION_SHARE * target]
    ends = np.array([end for offence in offences for end in offence[:2]])
    # While a junction is still to be moved, what is wrong beside it will mend itself.
    return ends[~review.is_beside_moving_junction(ends, target)]


def _is_sound(review: Review, allowed: Array, tolerance: float) -> bool:
    """Whether the trajectory is resolved, and keeps its limits, to the root of the tolerance."""
    violation = max((offence.violation for offence in review.offences), default=0.0)
    return max(violation, float(review.tails.max())) <= np.sqrt(tolerance) and not review.wrongly_held.any()


def _is_idle(rounds: list[_Round], allowed: Array, tolerance: float) -> bool:
    changes = np.ptp([each.values for each in rounds], axis=0)
    return bool((changes <= allowed / 3).all()) and _is_sound(rounds[-1].review, allowed, tolerance)


def _chatters(rounds: list[_Round]) -> bool:
    """Whether the count of switches grows with the mesh."""
    shares = [each.review.mesh.widths[each.review.pattern.unclear].sum() for each in rounds[-_IDLE_ROUNDS:]]
    return len(shares) == _IDLE_ROUNDS and min(shares) > _CHATTERING_SHARE and shares[-1] > shares[0] / 2


def _describe(review: Review, errors: Array | None) -> str:
    junctions, unclear = review.pattern.junctions, int(review.pattern.unclear.sum())
    found = f"{len(junctions)} junctions ({sum(junction.is_jump for junction in junctions)} jumps), {unclear} unclear"
    error = "unknown" if errors is None else f"{errors[0]:.1e}"
    return f"arcs N={review.mesh.N}  {found}  tails {review.tails.max():.1e}  unseen {review.doubt:.1e}  error {error}"
