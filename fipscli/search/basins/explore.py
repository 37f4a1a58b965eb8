"""The search on a coarse mesh for the best basin.

It solves from the steady state if there is one, and otherwise from the guess. Three tables of attempts follow: rescues
while that has failed, ways down from a stationary point that is no minimum, and second opinions on the basin. Last,
an answer that its mesh cannot be trusted with is sought again on a finer one.

The rescues are a stiff simulation, continuation from steady forcing, a feasible start, random starts and SLSQP. The
second opinions turn up to three angles without a `guess` or `initial` by half a turn, and start from where the cost
alone is least. Each costs as much as the first solve, so none is taken once half of the work budget is spent. If
controls chatter on the Fourier grid, aliasing would rank the basins wrongly, so the search goes on with short even
arcs.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from fipscli.mesh.mesh import Mesh
from fipscli.nlp.nlp import Iterate
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution, Status
from fipscli.search.basins.attempts import Attempt, random_starts, run_attempts, tally
from fipscli.search.basins.continuation import by_continuation
from fipscli.search.basins.elastic import refuted
from fipscli.search.basins.orbits import find_orbit
from fipscli.search.basins.phases import is_flawed, missed_events
from fipscli.search.basins.saddles import is_convex, leave_saddles
from fipscli.search.local.anchor import with_peak_at_start
from fipscli.search.local.descent import LOOSE_BARRIER, NEAR_BARRIER, descend, is_at_rest, is_better, may_retry
from fipscli.search.local.smoothness import chattering_controls, is_suspect
from fipscli.search.starts.angles import turned_starts
from fipscli.search.starts.design import from_the_scalars
from fipscli.search.starts.events import flown_starts
from fipscli.search.starts.guess import defined_near, first_point, random_point, where_the_cost_is_least
from fipscli.search.starts.rest import NODES_PER_CYCLE, cycle_starts, solve_steady
from fipscli.search.starts.showing import simulated_starts
from fipscli.search.task import CHEAP, FINER, Task
from fipscli.solvers.curvature import flat_controls
from fipscli.solvers.interface import Request, Stop
from fipscli.solvers.kkt import choose_kkt
from fipscli.solvers.restoration import restore

_MOST_GAPS = 4  # states that are each given a start with a gap, in the paper's formulation
_FALLBACK_UNKNOWNS = 300  # up to which the dense solvers get a try after a failure
_MOST_RANDOM_CYCLES = 4  # each more needs a finer first mesh


def explore(task: Task, mesh: Mesh, initial: Point | None = None, persist: bool = True) -> Solution:
    """The best solution that the default start, or `initial`, leads to. Unless it `persist`s, it tries only that."""
    if initial is not None:
        restarted = descend(task, initial, barrier=None if initial.multipliers else NEAR_BARRIER)
        if restarted.is_solved:
            return _improved(task, initial, restarted)
    solution = _search(task, first_point(task, mesh), persist)
    finer = task.at_least(mesh, FINER * mesh.N)
    if finer.N <= solution.N or task.is_late or not persist:
        return solution
    if solution.is_solved and _gains_from_the_grid(task, solution):
        arcs = task.even_arcs(solution.point, finer.N)
        carried = descend(task, solution.point.on(arcs, is_smooth=False), barrier=LOOSE_BARRIER)
        return leave_saddles(task, carried) if tally(task, "even arcs", carried.is_solved) else solution
    is_doubtful = solution.is_solved and task.model.has_objective and is_suspect(solution) and not is_convex(solution)
    if is_doubtful and task.settings.starts == 1 and _may_ask_again(task):  # further starts are a second opinion
        carried = descend(task, solution.point.on(finer, is_smooth=False))
        # If it cannot be carried, the coarse answer competes as it is, and refining will put it to the test.
        kept = carried if carried.status in (Status.SOLVED, Status.UNBOUNDED) else solution
        again = _search(task, first_point(task, finer), persist=False)
        return again if tally(task, "basin of a finer mesh", is_better(again, kept)) else kept
    return solution


def explore_randomly(task: Task, mesh: Mesh, count: int) -> Iterator[Solution]:
    random = np.random.default_rng(task.settings.seed)
    for index in range(count):
        cycles = 1 + index % _MOST_RANDOM_CYCLES if task.model.has_objective else 1
        centre = first_point(task, task.at_least(mesh, NODES_PER_CYCLE * cycles))
        start = with_peak_at_start(task, random_point(task, centre, random, cycles))
        yield leave_saddles(task, descend(task, defined_near(task, start), barrier=LOOSE_BARRIER))
        if task.is_late:
            break


def _search(task: Task, start: Point, persist: bool) -> Solution:
    model = task.model
    if not model.has_objective:
        return find_orbit(task, start, persist)
    solution = None
    if _can_rest(task, start) and not (model.pins_a_time or model.has_moving_guess or model.structure.advance_scalars):
        solution = solve_steady(task, start)
        if solution.status is Status.INFEASIBLE and not model.has_linear_rows:
            start = with_peak_at_start(task, next(iter(random_starts(task, start))))  # Newton would stay constant
    if solution is None or not solution.is_solved:
        solution = from_the_scalars(task, start) or descend(task, start)
    solution = _improved(task, start, run_attempts(task, RESCUES if persist else (), start, solution))
    return run_attempts(
        task, SECOND_OPINIONS if persist and _may_ask_again(task) else (), start, solution, _is_better_basin
    )


def _may_ask_again(task: Task) -> bool:
    """A second opinion costs as much as the first solve, or more."""
    return task.record.work < CHEAP / 2


def _improved(task: Task, start: Point, solution: Solution) -> Solution:
    solution = run_attempts(task, IMPROVEMENTS, start, solution)
    if start.N > solution.N == 1 and solution.is_solved:
        solution = descend(task, solution.point.on(start.mesh), solver="newton")
    return leave_saddles(task, solution)


def _gains_from_the_grid(task: Task, solution: Solution) -> bool:
    """Whether singular controls feed on the aliasing of a Fourier grid, which would then rank the basins wrongly."""
    is_open = task.may_use_arcs and not (solution.mesh.is_local or task.model.has_linear_rows)
    has_best = task.model.has_objective and not task.record.faster_is_better
    if not (is_open and has_best and (chattering := chattering_controls(solution))):
        return False
    # A control with a cost of its own may only be following states that the grid does not resolve.
    return not is_suspect(solution) or bool(flat_controls(solution, chattering).any())


def _can_rest(task: Task, point: Point) -> bool:
    return task.model.is_time_invariant and not task.is_paper and not point.advance.any()


def _from(task: Task, starts: Iterable[Point], barrier: float | None = None) -> Iterator[Solution]:
    return (descend(task, start, barrier=barrier) for start in starts)


def _has_failed(task: Task, _: Point, best: Solution) -> bool:
    return may_retry(task, best) and not best.is_surely_infeasible


def _has_failed_nonlinear(task: Task, start: Point, best: Solution) -> bool:
    return _has_failed(task, start, best) and not task.model.has_linear_rows


def _has_failed_small(task: Task, start: Point, best: Solution) -> bool:
    is_small = task.settings.solver == "auto" and start.variables.size <= _FALLBACK_UNKNOWNS
    return _has_failed(task, start, best) and is_small


def _from_feasible(task: Task, start: Point, failed: Solution) -> Iterator[Solution]:
    """First the least violation, whatever it costs. With linear rows, a failure at that is final."""
    nlp, request = failed.nlp, Request(deadline=task.record.deadline)
    if nlp.mesh == start.mesh:
        feasible = restore(nlp, choose_kkt(nlp), nlp.pack(start).z, request, NEAR_BARRIER**2)
        if feasible.stop is Stop.INFEASIBLE and nlp.has_linear_rows:
            yield replace(failed, status=Status.INFEASIBLE)
        yield descend(task, defined_near(task, nlp.unpack(Iterate(feasible.iterate.z))), barrier=LOOSE_BARRIER)


def _from_simulated(task: Task, start: Point, _: Solution) -> Iterator[Solution]:
    return _from(
        task, flown_starts(task, start) if task.problem.phases else simulated_starts(task, start), LOOSE_BARRIER
    )


RESCUES = (
    Attempt("linear rows alone", _has_failed_nonlinear, lambda task, _, failed: refuted(task, failed)),
    Attempt("simulation", _has_failed_nonlinear, _from_simulated),
    Attempt("continuation", _has_failed_nonlinear, lambda task, start, _: by_continuation(task, start)),
    Attempt("feasible start", _has_failed, _from_feasible),
    Attempt("random start", _has_failed, lambda task, start, _: _from(task, random_starts(task, start))),
    Attempt("slsqp", _has_failed_small, lambda task, start, _: [descend(task, start, solver="slsqp")]),
)


def _with_gaps(task: Task, start: Point, _: Solution) -> Iterator[Solution]:
    """The paper's NLP can have a minimum for each state that it lets drift."""
    for state in range(min(task.model.state_count, _MOST_GAPS)):
        variables, advance = start.variables.copy(), start.advance.copy()
        variables[state] -= 2 * task.expected[state] * start.mesh.fractions
        advance[state] -= 2 * task.expected[state]
        yield descend(task, defined_near(task, replace(start, variables=variables, advance=advance)))


def _may_be_local(task: Task, _: Point, best: Solution) -> bool:
    return task.is_paper and best.is_solved and not is_convex(best)


def _rests(task: Task, _: Point, best: Solution) -> bool:
    return task.model.has_objective and best.is_solved and _can_rest(task, best.point) and is_at_rest(best)


def _small_cycles(task: Task, start: Point, rest: Solution) -> Iterator[Solution]:
    """The best that the frequency test leads to. A free period waits until the cycle has grown and gives it a say.

    The barriers are low, to stay near a cycle that gains little.
    """
    best = None
    for cycle in cycle_starts(task, rest, start.mesh):
        solution = descend(task, cycle, barrier=NEAR_BARRIER / 100, hold_period=True)
        if task.model.period_index is not None:
            grown = replace(solution.point, multipliers=None) if solution.is_solved else cycle
            solution = descend(task, grown, barrier=NEAR_BARRIER / 1000)
        best = solution if is_better(solution, best) else best
    yield from [best] if best else []


def _large_cycles(task: Task, start: Point, rest: Solution) -> Iterator[Solution]:
    swings = islice(random_starts(task, rest.point.on(start.mesh)), 0 if is_convex(rest) else 2)
    return _from(task, (defined_near(task, with_peak_at_start(task, swing)) for swing in swings), NEAR_BARRIER)


IMPROVEMENTS = (
    Attempt("gaps", _may_be_local, _with_gaps),
    Attempt("small cycles", _rests, _small_cycles),
    Attempt("large cycles", _rests, _large_cycles),
)


def _opinions(task: Task, starts: Iterable[Point | None]) -> Iterator[Solution]:
    for other in _from(task, filter(None, starts)):
        yield leave_saddles(task, other) if other.is_solved and not is_suspect(other) else other


def _is_better_basin(other: Solution, best: Solution) -> bool:
    if not other.is_solved or is_suspect(other) or missed_events(other):
        return False
    return bool(missed_events(best)) or is_better(other, best)


def _doubts_phases(task: Task, _: Point, best: Solution) -> bool:
    return best.is_solved and is_flawed(task, best)


def _is_unguided(task: Task, _: Point, best: Solution) -> bool:
    model = task.model
    is_open = model.structure.has_freedom and not (model.has_linear_rows or model.has_moving_guess or task.is_paper)
    return best.is_solved and is_open


SECOND_OPINIONS = (
    Attempt(
        "flight through the phases", _doubts_phases, lambda task, start, _: _opinions(task, flown_starts(task, start))
    ),
    Attempt(
        "turned angle",
        lambda *given: given[2].is_solved,
        lambda task, start, _: _opinions(task, turned_starts(task, start)),
    ),
    Attempt("least cost", _is_unguided, lambda task, _, best: _opinions(task, [where_the_cost_is_least(task, best)])),
)
