"""The table of set-points: for each row of time, what to set the controls to, and what to expect."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from fipscli.analysis.row_means import SAME_TIME, row_means
from fipscli.analysis.schedule import Schedule
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array
from fipscli.mesh.arcs import NUDGE, nearest_edge
from fipscli.problem.data.calls import is_at_t, tables_of_time, timekeeper
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import Expr, named
from fipscli.problem.problem import VARYING, Problem, Variable, is_helper

_DIGITS = 12  # of the period, in a row's start, so that three steps of 0.1 are written 0.3
_SLIVER = 1e-6  # of a step: a last row that is shorter comes from rounding, and joins the one before it
_MOST_BREAKS = 2_000_000  # that a table may add by repeating, which bounds the memory
# The distance from a bound that counts as none, as a share of the variable's size. The barrier leaves less.
_CONTROL_SLACK, _STATE_SLACK = 1e-6, 1e-7


@np.errstate(all="ignore")
def setpoints(trajectory: Trajectory, schedule: Schedule | None, step: float | None) -> dict[str, Array]:
    """The columns of setpoints.csv. The rows are `step` long, or as long as the shortest hold, or are the arcs.

    A solution on the Fourier grid has no rows of its own, so without a `step` its table is empty.
    """
    problem = trajectory.problem
    if step := step or shortest_hold(problem):
        edges = _even_edges(trajectory.period, step)
    elif schedule:
        edges = np.unique([*(arc.start for arc in schedule.arcs), trajectory.period])
    else:
        return {}
    controls, tables = problem.written.controls, tables_of_time(problem)
    varying = (name for name in problem.definitions if not is_helper(name) and problem.names.of(name) & VARYING)
    terms = {name: named(name) for name in varying} | tables
    means = row_means(partial(_signals, trajectory, list(terms.values())), edges, _breaks(trajectory, tables))
    levels, lower, upper, others = np.split(means, len(controls) * np.arange(1, 4))
    columns = {
        control.name: _exact(trajectory, control, *rows, slack=_CONTROL_SLACK)
        for control, *rows in zip(controls, levels, lower, upper, strict=True)
    }
    columns |= _states_at(trajectory, edges[:-1]) | dict(zip(terms, others, strict=True))
    times = {"start": edges[:-1], "end": edges[1:]}
    if (table := timekeeper(problem)) and table.clock:
        times["time"] = table.clock.stamps(edges[:-1])
    return {own_heading(name, problem): values for name, values in times.items()} | columns


def own_heading(name: str, problem: Problem) -> str:
    """The heading of `start`, `end` or `time`, which gives way to a name of the user's."""
    while name in problem.shown or name in problem.definitions or name in problem.tables:
        name = f"result_{name}"
    return name


def shortest_hold(problem: Problem) -> float | None:
    holds = (float(Evaluator(problem)(control.hold.expr)) for control in problem.written.controls if control.hold)
    return min(filter(None, holds), default=None)


def _even_edges(period: float, step: float) -> Array:
    """The last row is shorter if the step does not divide the period."""
    starts = step * np.arange(max(1, math.ceil(period / step - _SLIVER)))
    return np.append(np.round(starts, _DIGITS - 1 - math.floor(math.log10(period))), period)


def _signals(trajectory: Trajectory, terms: Sequence[Expr], times: Array) -> Array:
    """The controls, their lower bounds, their upper bounds, and the `terms`, one below the other."""
    problem, fractions = trajectory.problem, trajectory.solution.fractions(times)
    written = trajectory.as_written(fractions)
    rows = [row for part in written for row in part[len(problem.written.states) :][: len(problem.written.controls)]]
    if terms:
        evaluate = trajectory.evaluator(fractions, trajectory.variables(fractions))
        for name, values in zip(problem.shown, written[0], strict=True):
            evaluate = evaluate.knowing(name, values) if name in problem.leads else evaluate
        rows += [evaluate(term) + np.zeros(times.size) for term in terms]
    return np.reshape(rows, (len(rows), times.size))


def _breaks(trajectory: Trajectory, tables: Mapping[str, Expr]) -> Array:
    """The times at which a signal may jump or bend: the mesh's edges, those less each lead, and the tables' rows."""
    solution, edges = trajectory.solution, trajectory.point.mesh.segments(_fewest_pieces(trajectory))
    times = [solution.times((edges - lead) % 1) for lead in (0.0, *solution.leads.values())]
    for table in (trajectory.problem.tables[name] for name, call in tables.items() if is_at_t(call)):
        if table.period is None:
            times.append(table.x)
        elif table.x.size * trajectory.period / table.period < _MOST_BREAKS:
            turns = np.arange(math.ceil(trajectory.period / table.period))
            times.append(np.add.outer(table.period * turns, table.x % table.period).ravel())
    return np.concatenate(times)


def _fewest_pieces(trajectory: Trajectory) -> int:
    """Each interval of arcs holds one polynomial, and a Fourier grid needs a piece for each node."""
    mesh = trajectory.point.mesh
    return 1 if mesh.is_local else mesh.N


def _states_at(trajectory: Trajectory, times: Array) -> dict[str, Array]:
    """A state that jumps at one of the `times` has jumped, even if rounding has put that time just before."""
    problem, solution = trajectory.problem, trajectory.solution
    fractions = solution.fractions(times)
    if problem.phases:
        nearest = nearest_edge(solution.phase_edges, times)
        is_on_edge = np.abs(times - solution.phase_edges[nearest]) < SAME_TIME * trajectory.period
        on_edge = solution.fractions(solution.phase_edges[nearest])
        fractions = np.where(is_on_edge, on_edge, fractions) + NUDGE
    states = zip(problem.written.states, *trajectory.as_written(fractions), strict=False)
    return {state.name: _exact(trajectory, state, *rows, slack=_STATE_SLACK) for state, *rows in states}


def _exact(trajectory: Trajectory, variable: Variable, values: Array, *bounds: Array, slack: float) -> Array:
    """`values`, with each that is all but at a bound or an allowed value replaced by the nearest of these."""
    problem = trajectory.problem
    reach = np.full(values.size, slack * trajectory.sizes[problem.shown[variable.name]])
    exact = values
    levels: list[Array | float] = [*bounds, *_allowed(problem, variable)]
    for level in levels:
        distance = np.abs(values - level)
        exact, reach = np.where(distance <= reach, level, exact), np.fmin(reach, distance)
    return exact + 0.0  # Adding zero turns -0.0 into 0.0.


def _allowed(problem: Problem, variable: Variable) -> Iterator[float]:
    """Each of its `values`, and both ends of each range among them."""
    for formula in (*variable.values, *variable.range_ends):
        yield float(Evaluator(problem)(formula.expr))
