"""The corrector: solve, review, move the breaks and divide the intervals, until a finer mesh changes nothing.

Each round either mends what the review found, or, once nothing is left, *confirms* the answer on a mesh that is
finer everywhere. Dividing intervals converges whatever the pattern is, so it is what every failure falls back on.
"""

from dataclasses import dataclass, replace

import numpy as np

from fipscli.arrays import Array
from fipscli.mesh.arcs import ArcMesh, Edge
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution
from fipscli.problem.problem import is_helper
from fipscli.search.accuracy import DEAR, ErrorBudget, Refined, budget_for, floors, of_objective, quantities
from fipscli.search.basins.orbits import close_orbit
from fipscli.search.local.descent import (
    LOOSE_BARRIER,
    NEAR_BARRIER,
    NOISE_MARGIN,
    cost_of_rounding,
    descend,
    request_for,
)
from fipscli.search.modes.sequence import ModeSequence
from fipscli.search.modes.timing import confirmed
from fipscli.search.refinement.remesh import Plan, next_start
from fipscli.search.refinement.review import UNCLEAR_PARTS, Review
from fipscli.search.refinement.steadiest import WEIGHTS, steadiest
from fipscli.search.starts.guess import defined_near
from fipscli.search.task import CHEAP, WIDE_TOLERANCE, Task

_WORTH_HAVING = 5e-5  # the relative error that is sought even if it is not cheap
_PATIENCE = 10  # times what is cheap, after which even that is given up
_TOO_DEAR_TO_STEADY = 2  # times what is cheap; the centre of the equal schedules, which a barrier finds, then stands
_LEAST_GROWTH = 4  # times its first mesh, that the finest may always be
_LARGE_ORDER = 10_000  # from here up, a solve for free times that fails costs seconds
_CONFIRMING_GROWTH = 4 / 3  # from degree 6 to 8
_MOST_ROUNDS = 24  # of solving and reviewing, after which the best answer so far stands
_TAIL_SHARE = 1 / 30  # of the root of --tol, as the first target for the tails; the objective's error is their square
_LAST_MOVE = 30  # times that target; a junction that is so near its break is placed to about the square of it
_BARRIER_TAIL = 1e-8  # of its size: what barriers leave in the top coefficient of a polynomial of lower degree
_EXACT = 1e-10  # the same for the rounding of data
_TIGHTENING = 10  # of that target, each time that a finer mesh shows it to be too wide
_UNSEEN_SHARE = 0.01  # of the error allowed, that an offence between the nodes may be worth
_VIOLATION_SHARE = 1e-2  # of the target for the tails, by which a limit may be broken between the nodes
_CAUTION = 2.0  # beside a junction the error need not fall much from one mesh to the next
_CAUTION_OF_DOUBT, _LEAST_WORTH = 30, 0.01  # see _doubt
_MORE_TRAVEL = 1.8  # a control that swings so much more on the next mesh has no limit to converge to
_PATIENT_ROUNDS = 5  # a junction that has not come to rest by then is creeping
_IDLE_ROUNDS = 3  # with the same answer, after which mending no longer pays
_CHATTERING_SHARE = 0.3  # of the period, on which no pattern can be read however often it is divided
_MANY_UNCLEAR = 10  # intervals; fewer are the blur of ordinary junctions, and times can still be freed among them
_TRIES_AT_TIMES = 4  # solves for free times that fail or hold a limit in vain, after which jumps stay where they are
_NEARLY_THERE = 1e-5  # the KKT residual of such a solve whose times are good enough to keep
_BARRIER_FOR_TIMES = 1e-7  # of the objective: a higher one would push the times out of their narrow basins
_LEAST_SHARE_OF_SCALE = 1e-5  # at which an objective near 0 is taken, for that barrier
_LOW_DEGREE = 4  # confirming raises a degree up to this by 1, and a higher one by 2


@dataclass(frozen=True)
class _Round:
    values: Array  # the objective and the free scalars
    allowed: Array  # the error in each
    is_confirming: bool
    pending: Array  # the junctions that were still to be placed
    unclear_share: float
    unclear_count: int
    tail: float
    N: int
    doubt: float  # what the offences between the nodes may be worth
    travel: Array  # the total variation of each control, in its size


def correct(
    task: Task,
    start: Point | Solution,
    tolerance: float,
    known_errors: Array | None = None,
    confirms: bool = True,
) -> Refined:
    """The best answer that was reached. It has no errors if the first solve fails, or its modes turn out wrong.

    `known_errors` are those of an earlier run for this very start. Unless it `confirms`, the first answer with
    nothing to mend is returned.
    """
    solution = start if isinstance(start, Solution) else solve_near(task, start)
    corrector = _Corrector(task, solution, tolerance)
    return corrector.steadied(corrector.run(known_errors, confirms))


def solve_near(task: Task, start: Point) -> Solution:
    if not (task.model.has_objective or task.model.is_sharp):
        return close_orbit(task, start)
    solution = descend(task, start, barrier=None if start.multipliers else NEAR_BARRIER)
    if solution.is_solved or task.is_late:
        return solution
    return descend(task, defined_near(task, replace(start, multipliers=None)), barrier=LOOSE_BARRIER)


class _Corrector:
    def __init__(self, task: Task, first: Solution, tolerance: float) -> None:
        assert isinstance(first.mesh, ArcMesh)
        self._task, self._first, self._tolerance = task, first, tolerance
        self._sizes = first.nlp.scaling.unknowns[: first.nlp.model.variable_count]  # the steadiest must not drift
        self._top_degree = first.mesh.degree + (2 if first.mesh.degree > _LOW_DEGREE else 1)
        self._target, self._tries_left = _TAIL_SHARE * np.sqrt(tolerance), _TRIES_AT_TIMES
        self._is_unique, self._weights, self._has_put_off = True, list(WEIGHTS), False
        self._rounds: list[_Round] = []
        self._works = [task.record.work]  # before, and after each round

    def run(self, known_errors: Array | None, confirms: bool) -> Refined:
        task, solution, best, is_confirming = self._task, self._first, Refined(self._first), False
        while solution.is_solved:
            self._has_put_off |= task.settings.is_thrifty and task.record.work > CHEAP and self._is_large(solution.N)
            own = solution
            solution = own if self._has_put_off else steadiest(task, own, self._sizes, self._weights)
            self._is_unique &= solution is own
            sequence = ModeSequence.of(task.model, solution.mesh)
            if (steadied := confirmed(task, solution, sequence)) is None:
                return Refined(solution)
            review = Review(task, steadied, sequence, self._is_unique, shortest=self._target)
            self._tries_left -= bool(review.limits.is_wrongly_held.any())
            values, pending = quantities(task, steadied), review.pending(self._target)
            allowed = self._tolerance * np.abs(values) + NOISE_MARGIN * floors(task, steadied)
            left = review.unclear_share, int(review.pattern.unclear.sum()), float(review.tails.max())
            doubt, travel = review.doubt * steadied.nlp.scaling.objective, self._travel(steadied)
            self._rounds.append(_Round(values, allowed, is_confirming, pending, *left, steadied.N, doubt, travel))
            is_settled = self._is_settled(review)
            refined = self._judged(review, known_errors if is_settled else None)
            if log := task.record.log:
                log(review.summary() + ("" if refined.errors is None else f"  error {refined.errors[0]:.1e}"))
            if refined.is_resolved or (is_settled and not confirms):
                return refined
            best = refined if self._excess(refined) <= self._excess(best) else best
            self._works.append(task.record.work)
            if self._chatters():
                return replace(best, roughness=("its switches multiply with the nodes",), chatters=True)
            if self._has_stopped_paying(best):
                return best.lacking(DEAR)
            if len(self._rounds) >= _MOST_ROUNDS or task.is_late or self._is_futile():
                break
            if is_confirming and self._lacks_only_flat_scalars(refined):
                return _with_durations_excused(task, best)
            if is_confirming and is_settled:
                if cost_of_rounding(steadied) > self._allowed()[0]:
                    break  # no mesh removes that
                self._target /= _TIGHTENING
            # The confirming mesh gets its breaks anew, so it can make the last small moves of junctions as well.
            is_confirming = not is_confirming and (is_settled or self._needs_only_moves(review))
            following = self._solve_next(review, self._plan(review, is_confirming))
            if following is None:
                break
            solution = following
        return Refined(solution) if _is_conclusive(solution) else best

    def steadied(self, refined: Refined) -> Refined:
        """Where that is dear, the steadiest of equally good schedules is sought on the last mesh, or not at all."""
        if self._task.record.work > _TOO_DEAR_TO_STEADY * CHEAP:
            return refined
        if not self._has_put_off or refined.chatters or refined.errors is None or self._task.is_late:
            return refined
        return replace(refined, solution=steadiest(self._task, refined.solution, self._sizes, self._weights))

    def _is_large(self, N: int) -> bool:
        return self._task.order(N) > _LARGE_ORDER

    def _travel(self, solution: Solution) -> Array:
        own = slice(self._task.model.state_count, self._task.model.helpers.start)
        return np.abs(np.diff(solution.point.variables[own])).sum(axis=1) / self._sizes[own]

    def _allowed(self) -> Array:
        return self._rounds[-1].allowed

    def _excess(self, refined: Refined) -> float:
        return np.inf if refined.errors is None else float((refined.errors / self._allowed()).max())

    def _is_idle(self, rounds: int = _IDLE_ROUNDS) -> bool:
        """Whether the answer has stayed within its allowed error over the last `rounds`."""
        values = [each.values for each in self._rounds[-rounds:]]
        return len(values) == rounds and bool((_CAUTION * np.ptp(values, axis=0) <= self._allowed()).all())

    def _is_dear(self, allowed: float = CHEAP) -> bool:
        """Whether one more round like the last would take the work of refining past what is `allowed`."""
        return len(self._works) > 2 and 2 * self._works[-1] - self._works[-2] - self._works[0] > allowed

    def _has_stopped_paying(self, best: Refined) -> bool:
        if not self._task.settings.is_thrifty or best.errors is None:
            return False
        is_enough = bool(best.errors[0] <= _WORTH_HAVING * abs(best.solution.cost))
        if len(self._rounds) == 1:  # its errors are from a coarser mesh, and a finer one would cost twice as much
            return 3 * self._works[-1] > (1 if is_enough else _PATIENCE) * CHEAP
        return self._is_dear(CHEAP if is_enough and self._task.model.has_objective else _PATIENCE * CHEAP)

    def _is_large_and_wide(self) -> bool:
        is_large = self._is_large(self._rounds[-1].N) or self._is_dear(CHEAP / 4)
        return is_large and self._tolerance >= WIDE_TOLERANCE

    def _has_outgrown_confirming(self) -> bool:
        """Whether mending alone has made the mesh as much finer as a confirmation would, and changed nothing."""
        has_grown = self._is_idle() and self._rounds[-1].N > _CONFIRMING_GROWTH * self._rounds[-_IDLE_ROUNDS].N
        return has_grown and self._is_large_and_wide()

    def _is_futile(self) -> bool:
        """Whether a large mesh has the objective, and the trajectory stays unresolved, as round an impulse."""
        is_large = self._is_large(self._rounds[-1].N) and self._tolerance >= WIDE_TOLERANCE
        if len(self._rounds) < _IDLE_ROUNDS or not (is_large and self._is_idle(2)):
            return False
        return bool(self._rounds[-1].tail > max(np.sqrt(self._tolerance), self._rounds[-2].tail / UNCLEAR_PARTS))

    def _lacks_only_flat_scalars(self, refined: Refined) -> bool:
        """Whether two confirmations leave only a free scalar in doubt, which no mesh fixes if it hardly matters."""
        is_twice = sum(each.is_confirming for each in self._rounds) > 1 and self._rounds[-1].tail < self._tolerance
        is_objective_met = refined.errors is not None and bool(refined.errors[0] <= self._allowed()[0])
        return is_twice and is_objective_met and self._task.model.has_objective

    def _is_settled(self, review: Review) -> bool:
        """Whether nothing is left to mend, or mending has ceased to change the answer."""
        is_idle = self._is_idle(2 if self._is_dear(CHEAP / 2) else _IDLE_ROUNDS)
        is_sound = is_idle and review.is_sound(np.sqrt(self._tolerance))
        if is_sound and _CAUTION * self._rounds[-1].doubt <= self._allowed()[0]:
            return True
        return review.junctions_stand(self._target) and self._needs_no_nodes(review)

    def _needs_only_moves(self, review: Review) -> bool:
        return review.junctions_stand(_LAST_MOVE * self._target) and self._needs_no_nodes(review)

    def _needs_no_nodes(self, review: Review) -> bool:
        parts, added = self._mending(review)
        return parts.max() == 1 and not added.size

    def _judged(self, review: Review, known_errors: Array | None) -> Refined:
        """The answer with its errors: the changes from round to round, and what no mesh has seen.

        The changes are those at the last confirmation and since, or without one the last two.
        """
        task, solution, last = self._task, review.solution, self._rounds[-1]
        latest = max((index for index, each in enumerate(self._rounds) if each.is_confirming), default=0)
        if len(self._rounds) > 1 or (known_errors is None and self._is_exact(review)):
            rounds = [*self._rounds[latest - 1 : latest + 1], last] if latest else self._rounds[-3:]
            changes = np.abs(np.diff([each.values for each in rounds], axis=0))
            if len(rounds) > 2 and not latest and self._is_large(last.N):  # a far coarser mesh says little of this one
                changes[0] *= min(rounds[0].N / rounds[1].N, 1) ** 2
            terms = budget_for(
                task,
                solution,
                mesh=_CAUTION * changes.sum(axis=0),
                barrier=request_for(task, solution.mesh, None).tolerance * np.abs(last.values) / 2,
                between_nodes=of_objective(task, self._doubt()),
            ).terms
        elif known_errors is not None:
            terms = {"earlier run": known_errors}
        elif (coarser := task.record.coarser) and coarser.nlp.model is task.model:
            changes = _CAUTION * np.abs(last.values - quantities(task, coarser))
            budget = budget_for(task, solution, mesh=changes, between_nodes=of_objective(task, last.doubt))
            return Refined(solution, budget).lacking("no finer mesh has confirmed it")
        else:
            return Refined(solution)
        is_confirmed = latest > 0 or len(self._rounds) == 1 or self._has_outgrown_confirming()
        unmet = ("no finer mesh has confirmed it",) * (not is_confirmed)
        unmet += ("the trajectory is unresolved",) * (not review.is_sound(np.sqrt(self._tolerance)))
        return Refined(solution, ErrorBudget(terms, last.allowed, unmet))

    def _doubt(self) -> float:
        """Hundreds of offences mostly cancel. Once a dear round has halved them, its change shows their real worth."""
        *_, earlier, last = [self._rounds[0], *self._rounds]
        if self._task.record.work < CHEAP or not last.doubt < earlier.doubt / 2:
            return last.doubt
        worth = _CAUTION_OF_DOUBT * abs(last.values[0] - earlier.values[0]) / (earlier.doubt - last.doubt)
        return last.doubt * float(np.clip(worth, _LEAST_WORTH, 1))

    def _is_exact(self, review: Review) -> bool:
        """Whether the data and the answer are polynomials on this mesh, as a schedule on a tariff is."""
        forcing, model, mesh = self._task.forcing, self._task.model, review.mesh
        if model.switches or not model.has_linear_rows or review.pattern.junctions or review.unseen.any():
            return False
        if review.tails.max() > _BARRIER_TAIL or review.doubt > _BARRIER_TAIL**2:
            return False
        return mesh.resolving(forcing.signals, forcing.landmarks.peaks, _EXACT / mesh.N, 2 * mesh.N) is mesh

    def _mending(self, review: Review) -> tuple[Array, Array]:
        """The parts of each interval, and the ends of each offence that matters: in an interval, the NLP sees it."""
        tried = self._rounds[-2].pending if len(self._rounds) > 1 else np.zeros(0)
        excused = review.excused(self._target, tried, is_patient=len(self._rounds) <= _PATIENT_ROUNDS)
        gain = _UNSEEN_SHARE * self._allowed()[0] / review.solution.nlp.scaling.objective
        offences = [o for o in review.offences if o.gain > gain or o.violation > _VIOLATION_SHARE * self._target]
        ends = np.reshape([offence[:2] for offence in offences], (-1, 2))
        return review.parts(self._target, excused), ends[review.needs_probing(ends, self._target, excused)].ravel()

    def _plan(self, review: Review, is_confirming: bool) -> Plan:
        degree, count, frees = review.mesh.degree, review.mesh.widths.size, self._tries_left > 0
        frees &= self._rounds[-1].unclear_count < max(_MANY_UNCLEAR, len(review.pattern.junctions))
        frees &= not (self._is_large_and_wide() or (self._is_dear(CHEAP / 2) and self._is_idle(2)))
        if not is_confirming:
            return Plan(*self._mending(review), degree, frees)
        return Plan(np.full(count, 1 if degree < self._top_degree else 2), np.zeros(0), self._top_degree, frees)

    def _solve_next(self, review: Review, plan: Plan) -> Solution | None:
        """With the times of jumps free if that works, else with them held, else closing in on them.

        None if the mesh would be too large.
        """
        task = self._task
        most = task.settings.max_N or max(task.most_nodes_on_arcs, _LEAST_GROWTH * self._first.N)
        start = next_start(task, review, plan)
        if most < start.N or (self._works[-1] > CHEAP and start.N > 2 * review.mesh.N):
            start = next_start(task, review, plan := plan._replace(parts=np.minimum(plan.parts, 2), added=np.zeros(0)))
        if most < start.N:
            return None
        if plan.frees_jumps and (jumps := review.jumps_to_hold(frees=True)):
            is_delicate = any(jump.is_singular for jump in jumps) and not review.junctions_stand(1.0)
            share = abs(review.solution.cost) / review.solution.nlp.scaling.objective
            barrier = _BARRIER_FOR_TIMES * float(np.clip(share, _LEAST_SHARE_OF_SCALE, 1))
            solution = descend(task, start, barrier=barrier if is_delicate else None)
            if solution.is_solved:
                return solution
            self._tries_left -= 1
            is_near = solution.residuals.kkt < _NEARLY_THERE
            if is_near and (solution := descend(task, _with_jumps_fixed(task, solution.point))).is_solved:
                return solution
            start = next_start(task, review, plan := plan._replace(frees_jumps=False))
        if review.jumps_to_hold(frees=False):
            if (solution := descend(task, start)).is_solved:
                return solution
            start = next_start(task, review, plan._replace(holds_jumps=False))
        return solve_near(task, start)

    def _chatters(self) -> bool:
        """Whether the count of switches grows with the mesh."""
        if self._task.settings.is_thrifty and self._is_dear() and not self._task.model.has_linear_rows:
            earlier, last = self._rounds[-2:]
            if (
                last.unclear_count >= _MANY_UNCLEAR
                and (last.travel > _MORE_TRAVEL * np.maximum(earlier.travel, 1)).any()
            ):
                return True
        if len(rounds := self._rounds[-_IDLE_ROUNDS:]) < _IDLE_ROUNDS:
            return False
        first, last, counts = rounds[0], rounds[-1], [each.unclear_count for each in rounds]
        is_widespread = min(each.unclear_share for each in rounds) > _CHATTERING_SHARE
        multiplies = counts[0] >= _MANY_UNCLEAR and counts == sorted(counts) and counts[-1] > 2 * counts[0]
        stays_unclear, stays_rough = last.unclear_share > first.unclear_share / 2, last.tail > first.tail / 2
        return (is_widespread and stays_unclear) or (multiplies and stays_rough)


def _with_durations_excused(task: Task, refined: Refined) -> Refined:
    """A phase may lie anywhere in a stretch of one price. Its duration then has no true value to miss."""
    if (budget := refined.budget) is None:
        return refined
    is_duration = np.array([False, *map(is_helper, task.problem.names.free)])
    return replace(refined, budget=replace(budget, allowed=np.where(is_duration, np.inf, budget.allowed)))


def _with_jumps_fixed(task: Task, point: Point) -> Point:
    """`point` with only its events free. Beside a singular arc the cost hardly depends on the time of a jump."""
    mesh = point.mesh
    assert isinstance(mesh, ArcMesh)
    is_event = np.isin(mesh.edges, ModeSequence.of(task.model, mesh).times)
    return replace(point, mesh=replace(mesh, kinds=np.where(is_event, mesh.kinds, np.minimum(mesh.kinds, Edge.JUMP))))


def _is_conclusive(solution: Solution) -> bool:
    """With linear rows and nothing held, a finer mesh without a solution shows that the coarse one missed a limit."""
    holds = solution.nlp.layout.holds
    return solution.is_surely_infeasible and (holds is None or not holds.any())
