"""Words for a failed solve: what cannot be met or what runs away, and what to try."""

from collections.abc import Iterator

import numpy as np

from fipscli.arrays import Array
from fipscli.nlp.solution import Solution, Status, violations
from fipscli.problem.errors import quoted
from fipscli.search.basins.elastic import least_easing
from fipscli.search.local.descent import CROSSED
from fipscli.search.modes.choices import NO_SCHEDULE
from fipscli.search.starts.events import flown_cycles
from fipscli.search.starts.guess import first_point
from fipscli.search.task import Task

INTERRUPTED = "The solve was interrupted. This is the best answer so far, unchecked, and --init starts from it."
_WORTH_NAMING = 1e-6  # a scaled violation
_NO_BREAK = 0.1  # of the period: a limit that binds again within this is taken to go on binding
_AT_A_BOUND = 1e-5  # a scaled distance
_MOST_NAMED, _SHARE_NAMED = 4, 1e-3  # a list holds so many rows at most, and nothing below this share of the worst


def explain(task: Task, solution: Solution) -> str:
    if solution.cause == INTERRUPTED:
        return INTERRUPTED
    cause = _cause(task, solution)
    return cause + _unreached_event(task, solution) if task.problem.phases and not task.is_late else cause


def _unreached_event(task: Task, solution: Solution) -> str:
    *earlier, flights = flown_cycles(task, first_point(task, solution.mesh))
    phase = task.problem.phases[len(flights) - 1]
    if flights[-1].is_reached or phase.until is None:
        return ""
    when = f"after {len(earlier)} cycles, " * bool(earlier)
    name, end = quoted(phase.name), quoted(phase.until.text)
    return f" Simulated from the guess, {when}the phase {name} never reaches its end, {end}."


def _cause(task: Task, solution: Solution) -> str:
    if solution.status is Status.INFEASIBLE:
        if solution.cause == NO_SCHEDULE:
            return _no_schedule(task)
        return _crossed_bounds(task, solution) or _infeasible(task, solution)
    if solution.status is Status.UNBOUNDED:
        direction = "rises" if task.problem.maximize else "falls"
        return (
            f"The objective {direction} without limit as {_runaways(task, solution)} grow. Give them a min and a "
            "max or a cost of their own, and check the sign of the objective."
        )
    if task.is_late:
        seconds = task.settings.time_limit
        return f"The time limit of {seconds:g} s was reached. Raise --time-limit, or give a wider --tol."
    if solution.cause.startswith("the relaxed problem"):
        return f"No solution was found: {solution.cause}. Allow more switches or shorter runs, or relax a limit."
    residuals = solution.residuals
    is_violated = residuals.violation > _WORTH_NAMING
    worst = f" The largest violation is in {_violated(task, solution)[0]}." if is_violated else ""
    return (
        f"No solution was found: {solution.cause} (KKT residual {residuals.kkt:.1e}).{worst} Try a guess nearer "
        "the answer, bounds that keep every expression defined, --starts 8, or another --solver."
    )


def _crossed_bounds(task: Task, solution: Solution) -> str:
    nlp = solution.nlp
    crossed = np.flatnonzero(nlp.lower[: nlp.layout.node_columns] > nlp.upper[: nlp.layout.node_columns] + CROSSED)
    if not crossed.size:
        return ""
    index, node = divmod(int(crossed[0]), nlp.N)
    formulas = [bound.formula for bound in task.model.structure.bounds if bound.variable == index]
    formulas += [formula for state, formula in task.model.structure.initial.items() if state == index]
    time = solution.times(nlp.mesh.fractions)[node]
    return (
        f"No value of {task.problem.variables[index].name} is allowed at t = {time:g}. "
        f"These contradict each other: {'; '.join(dict.fromkeys(map(str, formulas)))}. Relax one of them."
    )


def _infeasible(task: Task, solution: Solution) -> str:
    model, nlp = task.model, solution.nlp
    message = " ".join(["No periodic solution was found.", *_what_must_give(task, solution)])
    message += f" What cannot be met: {'; '.join(_violated(task, solution))}."
    message += f" The scaled violation stays at {solution.residuals.violation:.1e}."
    distance = np.minimum(solution.iterate.z - nlp.lower, nlp.upper - solution.iterate.z)[: nlp.layout.node_columns]
    nearest = zip(task.problem.variables, distance.reshape(-1, nlp.N).min(axis=1), strict=True)
    if held := [variable.name for variable, least in nearest if least < _AT_A_BOUND]:
        message += f" At a bound or initial value: {', '.join(held)}."
    equalities = model.structure.equality_count
    if equalities > len(task.problem.controls) and not task.problem.links:
        message += f" There are more equalities along the path ({equalities}) than controls to meet them with."
    advice = " Relax a bound or a constraint; a state that should not return to its start needs an 'advance'."
    return (
        message + advice + ("" if solution.is_surely_infeasible else " Another guess or --starts 8 may still find one.")
    )


def _no_schedule(task: Task) -> str:
    names = ", ".join(choice.name for choice in task.model.structure.choices)
    return (
        f"No schedule with the allowed values of {names} meets the constraints, although values in between would. "
        "Relax a limit, or allow a shorter hold, shorter runs, more switches or more values."
    )


def _what_must_give(task: Task, solution: Solution) -> Iterator[str]:
    """A sentence for the limits on states and the constraints, and one for those on controls, where that is enough."""
    for index, easings in enumerate(filter(None, (least_easing(task, solution, side) for side in (False, True)))):
        about = "" if solution.is_surely_infeasible else "about "
        parts = [
            f"{each.name} by {about}{each.amount:.3g}{_when(solution, each.fractions)}"
            for each in easings[:_MOST_NAMED]
        ]
        yield f"{'Or else ease' if index else 'Ease'} {', and '.join(parts)}."


def _when(solution: Solution, fractions: Array) -> str:
    """When a limit binds, given the rising `fractions` at which it does."""
    if not fractions.size:
        return ""
    # A held control binds at only one node of each step, so the nodes cannot just be counted.
    longest_gap = np.diff(fractions, append=fractions[0] + 1).max()
    if longest_gap < _NO_BREAK or fractions.size == solution.N:
        return " (it binds throughout)"
    if fractions.size > solution.N / 2:
        return " (it binds most of the time)"
    first, last = (f"{time:.4g}" for time in solution.times(fractions[[0, -1]]))
    if first == last:
        return f" (it binds at t = {first})"
    is_unbroken = np.diff(fractions).max() < _NO_BREAK
    return f" (it binds {f'from t = {first} to' if is_unbroken else f'at times between t = {first} and'} {last})"


def _violated(task: Task, solution: Solution) -> list[str]:
    """The equations and constraints that carry most of the violation, the worst first."""
    nlp, model = solution.nlp, task.model
    squares = np.nan_to_num(violations(nlp, solution.residuals.rows) ** 2, nan=np.inf)
    shares = np.concatenate([squares[: nlp.layout.node_rows].reshape(-1, nlp.N).sum(axis=1), squares[nlp.layout.means]])
    worst = [index for index in np.argsort(-shares)[:_MOST_NAMED] if shares[index] >= _SHARE_NAMED * shares.max()]
    closing = {index: f"the periodicity of {state.name} under " for index, state in enumerate(task.problem.states)}
    return list(dict.fromkeys(f"{closing.get(int(index), '')}{model.rows[index].formula}" for index in worst))


def _runaways(task: Task, solution: Solution) -> str:
    point, names = solution.point, [*(v.name for v in task.problem.variables), *task.problem.names.free]
    sizes = np.concatenate([np.abs(point.variables).max(axis=1), np.abs(point.scalars)])
    growth = (sizes / task.expected)[: len(names)]
    return ", ".join(name for name, factor in zip(names, growth, strict=True) if factor >= _SHARE_NAMED * growth.max())
