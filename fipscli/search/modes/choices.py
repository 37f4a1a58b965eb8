"""From the best relaxed answer to one that takes only allowed options.

1. If the relaxed answer is allowed already, it stands.
2. A MILP chooses the options on slots, and the NLP is solved with them held and their times free. For a linear problem
   with held controls that is the global optimum. A nonlinear one is linearised again at each answer, while that gains.
3. Where only the cost matters, short pulses of the relaxed control's area are a quicker and finer pattern.
4. Without `max_switches`, a free control gets a small number of switches, which is doubled while there is no answer.

Without `hold`, the MILP is run a second time with each switch credited with up to half a slot, since a balance such
as a tank's could otherwise be met on the slots only by luck. If freeing the times does worse than the MILP, the
slots' own times are tried too. Pulses come first if the problem is nonlinear or has a kink in its states alone, and
no control with `values` has a `hold`, a range, a minimum time or `starts()`. They ignore constraints, so the MILP
follows if they fail, or if a relaxed cycle that moves has constraints or bounds on its states.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution, Status
from fipscli.search.accuracy import Refined, Switching
from fipscli.search.basins.attempts import tally
from fipscli.search.local.descent import NOISE_MARGIN, descend, is_at_rest, is_better, noise
from fipscli.search.modes.integer import Pattern, best_pattern, is_exact, with_fixed_times
from fipscli.search.modes.lifting import task_of, without_helpers
from fipscli.search.modes.plan import solve_on_arcs
from fipscli.search.modes.pulses import is_allowed, needed_switches, pulses
from fipscli.search.modes.sequence import Kind, ModeSequence
from fipscli.search.modes.timing import settled
from fipscli.search.refinement.steps import is_linear
from fipscli.search.starts.guess import first_point
from fipscli.search.task import Task

NO_SCHEDULE = "no schedule of the allowed values meets the constraints"
_FEWEST, _DOUBLINGS = 4, 4  # the least first count without `max_switches`, and how often it may be doubled
_MOST_ROUNDS = 6  # of linearising
_WORTH_A_ROUND = 1e-2  # the share of the gap to the relaxed cost that one must gain


def with_choices(task: Task, relaxed: Refined) -> Refined:
    choices = task.model.structure.choices
    if not choices or relaxed.solution.status is Status.INFEASIBLE or task.is_late:
        return relaxed if not (choices and relaxed.solution.is_solved) else _unfinished(relaxed.solution)
    floor = relaxed.solution.cost if relaxed.solution.is_solved else None
    if relaxed.solution.is_solved and all(is_allowed(relaxed.solution, choice) for choice in choices):
        return replace(relaxed, switching=Switching(floor))
    if not (centre := _centre(task, relaxed.solution)).is_solved:
        return relaxed
    task.record.enter("choosing the switches")
    search = _Search(task, centre, relaxed)
    counts = [max(needed_switches(centre, choice), _FEWEST) for choice in choices]
    is_open = [choice.max_switches is None and not (choice.hold or choice.counts_runs) for choice in choices]
    for doubling in range(_DOUBLINGS + 1 if any(is_open) else 1):
        limits = [
            n << doubling if free else c.max_switches for c, n, free in zip(choices, counts, is_open, strict=True)
        ]
        search.run(limits)
        if search.best or task.is_late:
            break
    if search.best is None:
        return replace(_failure(search, centre, limits), switching=Switching(floor))
    refined = solve_on_arcs(task, search.best)
    both = relaxed if refined.errors is None else relaxed.charged("choices", refined.errors)
    is_local = not _is_as_good(task, refined.solution, both)
    made = zip(choices, _counts(search.best), is_open, strict=True)
    chosen = {choice.name: count for choice, count, free in made if free and is_local}
    return replace(refined, switching=Switching(floor, is_local, chosen, search.bound_for(refined.solution)))


def _unfinished(relaxed: Solution) -> Refined:
    return Refined(replace(relaxed, status=Status.NOT_CONVERGED), switching=Switching(relaxed.cost))


def _centre(task: Task, relaxed: Solution) -> Solution:
    """The relaxed answer. Without forcing it says nothing of a free period, which then keeps its guess."""
    if task.model.period_index is None or (relaxed.is_solved and not task.model.is_time_invariant):
        return relaxed
    own = task_of(task, relaxed)
    return descend(own, first_point(own, relaxed.mesh.released()), hold_period=True)


class _Search:
    """Convex kinks stay exact. Any other switch is rounded for now, since the options will change its sides."""

    def __init__(self, task: Task, centre: Solution, relaxed: Refined) -> None:
        self.task, self._start, self._centre, self._relaxed = task_of(task, centre), centre.point, centre, relaxed
        if ModeSequence.of(self.task.model, centre.mesh).changes:
            self.task, self._start = task, without_helpers(task, centre.point)
        self._start = replace(self._start, mesh=self._start.mesh.released())
        self._mesh = task.arcs_for(self._start.with_periodic_part(0 * self._start.variables))
        self.best: Solution | None = None
        self.exact: Pattern | float | None = None  # the answer of a MILP that is the problem itself, or its bound
        self._is_undecided = False  # whether the last one ran out of nodes with neither an answer nor a proof

    def run(self, limits: list[int | None]) -> None:
        model, grid, states = self.task.model, self._centre.nlp.grid, slice(self.task.model.state_count)
        kinks_a_state = not all(model.involves_controls[lift.above] for lift in model.lifts)
        may_pulse = not any(c.hold or c.counts_runs or c.has_ranges for c in model.structure.choices)
        if may_pulse and (kinks_a_state or not is_linear(self.task)):
            self._pulse(limits)
            may_pulse, has_bounds = False, np.isfinite([grid.lower[states], grid.upper[states]]).any()
            is_limited = has_bounds or len(model.structure.constraint_rows) > len(model.responses)
            if self.best and (not is_limited or is_at_rest(self._centre)):
                return
        for may_slip in (False, True)[: 1 + any(not choice.hold for choice in model.structure.choices)]:
            for _ in self._rounds(limits, may_slip):
                if self._is_done():
                    return
            # Few switches within narrow limits may fit no slots, and then only free times find them.
            if may_pulse and self.best is None and (may_slip or self._is_undecided):
                self._pulse(limits)
                may_pulse = False
                if self.best:
                    return

    def _pulse(self, limits: list[int | None]) -> None:
        for sequence in pulses(self.task, self._centre, np.array(limits)):
            if not self._is_done():
                self._try("pulses", self._start, sequence, limits)

    def bound_for(self, refined: Solution) -> float | None:
        """The MILP's bound, less what finer meshes changed of its answer."""
        if not isinstance(self.exact, Pattern):
            return None
        return min(self.exact.bound - abs(refined.cost - self.exact.cost), refined.cost)

    def _rounds(self, limits: list[int | None], may_slip: bool) -> Iterator[None]:
        """Each linearises at the last answer, even a failed one. They end when two in a row gain nothing."""
        centre, seen, idle = self._start, [], 0
        for _ in range(1 if is_linear(self.task) else _MOST_ROUNDS):
            yield
            pattern, before = best_pattern(self.task, centre, limits, may_slip), self.best
            self._is_undecided = pattern == -np.inf
            self.exact = pattern if is_exact(self.task) else None
            if not isinstance(pattern, Pattern) or pattern.sequence in seen:
                return
            if before and pattern.cost > before.cost - _WORTH_A_ROUND * (before.cost - self._centre.cost):
                return
            seen.append(pattern.sequence)
            found = self._try("integer programme", pattern.point, pattern.sequence, limits)
            if pattern.sequence.free_times and not (may_slip or (found.is_solved and found.cost <= pattern.cost)):
                self._try("times of the slots", pattern.point, with_fixed_times(pattern.sequence), limits)
            gain = np.inf if before is None or self.best is None else before.cost - self.best.cost
            idle = 0 if self.best is None or gain > _WORTH_A_ROUND * (self.best.cost - self._centre.cost) else idle + 1
            if idle > 1:
                return
            centre = found.point

    def _try(self, name: str, start: Point, sequence: ModeSequence, limits: list[int | None]) -> Solution:
        found = settled(self.task, start, sequence, self._mesh)
        is_few = all(most is None or count <= most for count, most in zip(_counts(found), limits, strict=True))
        if tally(self.task, name, found.is_solved and is_few and is_better(found, self.best)):
            self.best = found
        self.task.record.best = self.best or self._centre
        return found

    def _is_done(self) -> bool:
        return self.task.is_late or (self.best is not None and _is_as_good(self.task, self.best, self._relaxed))


def _failure(search: _Search, centre: Solution, limits: list[int | None]) -> Refined:
    if search.exact == np.inf:
        return Refined(replace(centre, status=Status.INFEASIBLE, cause=NO_SCHEDULE))
    most = " and ".join(str(limit) for limit in limits if limit is not None)
    found = f"with {most} switches or fewer" if most else "with only the allowed values"
    cause = f"the relaxed problem has one, but none was found {found}"
    return Refined(replace(centre, status=Status.NOT_CONVERGED, cause=cause))


def _counts(solution: Solution) -> list[int]:
    sequence = ModeSequence.of(solution.nlp.model, solution.mesh)
    return [sequence.count(track) for track in sequence.tracks if track.kind is Kind.OPTION]


def _is_as_good(task: Task, solution: Solution, relaxed: Refined) -> bool:
    doubt = task.settings.tol * abs(solution.cost) + NOISE_MARGIN * noise(solution)
    doubt += 0 if relaxed.errors is None else relaxed.errors[0]
    return relaxed.solution.is_solved and bool(solution.cost - relaxed.solution.cost <= doubt)
