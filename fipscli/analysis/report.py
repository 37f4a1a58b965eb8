"""The Report: everything that is known of one solve, in the form in which it is published."""

from __future__ import annotations

import math
import platform
from dataclasses import asdict, dataclass, replace
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from fipscli import __version__
from fipscli.analysis import NotChecked
from fipscli.analysis.checks import Findings
from fipscli.analysis.defects import adfe, periodicity_gaps
from fipscli.analysis.floquet import floquet
from fipscli.analysis.schedule import Schedule, schedule_of
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array, largest
from fipscli.problem.errors import Notice
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.problem import Problem, is_helper
from fipscli.problem.settings import Settings
from fipscli.search.accuracy import Refined
from fipscli.search.diagnosis import explain
from fipscli.search.solve import Optimum
from fipscli.search.task import Task

if TYPE_CHECKING:
    from fipscli.analysis.feedback.report import Feedback

FORMAT = 1
_LOCAL_ORDER = " The order of the switches is a local choice: another may do better, but not beyond relaxed_objective."
_MEETS = 1e-6  # relative; the tolerances of an integer programme leave its bound no nearer
_PROBES_PER_NODE = 8  # which finds an amplitude to three digits or more


@dataclass(frozen=True)
class Report:
    fields: dict[str, Any]  # report.json
    trajectory: Trajectory
    adfe: Array
    costates: dict[str, Array] | None
    has_check_warnings: bool
    schedule: Schedule | None
    others: tuple[Trajectory, ...]  # of the further optima
    feedback: Feedback | None = None


def build_report(
    task: Task,
    optima: list[Optimum],
    trajectory: Trajectory,
    notices: list[Notice],
    found: Findings,
    seconds: dict[str, float],
) -> Report:
    problem, refined = task.problem, optima[0].refined
    solution, defects = refined.solution, adfe(refined.solution)[: len(problem.written.states)]
    has_objective = task.model.has_objective and solution.is_solved
    evaluate = Evaluator(problem, solution.nlp.grid.free_values(solution.point.scalars))
    names = [state.name for state in problem.written.states]
    searcher = (*refined.coarser, solution)[0].solver
    solver = task.settings.solver if task.settings.solver in task.record.iterations else searcher
    errors = [None] * (1 + len(problem.names.free)) if refined.errors is None else refined.errors
    schedule = schedule_of(solution, task.forcing.smooth_knots) if solution.mesh.is_local else None
    is_smooth = solution.is_solved and not refined.roughness
    switches_without_arcs: list[Any] | None = [] if is_smooth else None
    relaxed = None
    if refined.switching and refined.switching.relaxed_cost is not None and task.model.has_objective:
        relaxed = problem.sense * refined.switching.relaxed_cost + 0.0
    fields = {
        "format": FORMAT,
        "name": problem.name,
        "status": solution.status.value,
        "message": _message(task, refined),
        "objective": problem.sense * solution.cost + 0.0 if has_objective else None,
        "objective_error": errors[0] if has_objective else None,
        "objective_bound": None if refined.bound is None else problem.sense * refined.bound + 0.0,
        "relaxed_objective": relaxed,
        "period": solution.period,
        "phases": {
            phase.name: {"start": start, "duration": end - start}
            for phase, (start, end) in zip(problem.phases, pairwise(solution.phase_edges), strict=False)
        },
        "N": solution.N,
        "mesh": solution.mesh.kind,
        "switches": schedule.switches if schedule else switches_without_arcs,
        "parameters": {name: evaluate[name] for name in problem.own_parameters if name != "period"},
        "quantities": trajectory.quantities() if solution.is_solved else {},
        "free_scalar_errors": {n: e for n, e in zip(problem.names.free, errors[1:], strict=True) if not is_helper(n)},
        "advance": dict(zip(names, solution.nlp.grid.advance(solution.point.scalars), strict=False)),
        "formulation": task.settings.formulation,
        "solver": solver,
        "iterations": task.record.iterations.total(),
        "finishing_newton_steps": 0 if solver == "newton" else task.record.iterations["newton"],
        "adfe_max": largest(defects),
        "periodicity_gap": dict(zip(names, periodicity_gaps(solution), strict=False)),
        "warnings": [{"code": notice.code, "message": notice.message} for notice in (*notices, *found.notices)],
        **_fields_of(found, solution.residuals.kkt),
        "optima": [_optimum(task, optimum) for optimum in optima if optimum.refined.solution.is_solved],
        "seconds": seconds,
    }
    published = strict(fields) | {"provenance": provenance(problem, task.settings)}
    others = tuple(Trajectory(o.refined.solution, is_smooth=not o.refined.roughness) for o in optima[1:])
    return Report(published, trajectory, defects, found.costates, bool(found.notices), schedule, others)


def _message(task: Task, refined: Refined) -> str:
    if not refined.solution.is_solved:
        return explain(task, refined.solution)
    if not task.model.has_objective:
        return "The orbit closes."
    if refined.bound is not None and refined.budget:
        doubt = np.maximum(refined.budget.allowed, refined.budget.total)[0] + _MEETS * abs(refined.bound)
        if refined.is_resolved and refined.solution.cost - refined.bound <= doubt:
            return "The optimality conditions hold, and this is the global optimum."
    is_local = refined.switching and refined.switching.is_local
    return "The optimality conditions hold." + (_LOCAL_ORDER if is_local else "")


def with_findings(report: Report, found: Findings, seconds: float) -> Report:
    """A report that was built before its checks, with what they found and the time that they took."""
    earlier = report.fields
    fields = earlier | strict(_fields_of(found, earlier["checks"]["kkt_residual"]))
    if found.unfixed:
        fields["checks"]["unfixed_scalars"] = found.unfixed
        fields["free_scalar_errors"] = earlier["free_scalar_errors"] | dict.fromkeys(found.unfixed)
    fields["warnings"] = [*earlier["warnings"], *map(asdict, found.notices)]
    fields["seconds"] = earlier["seconds"] | {"checks": earlier["seconds"]["checks"] + seconds}
    return replace(report, fields=fields, costates=found.costates, has_check_warnings=bool(found.notices))


def _fields_of(found: Findings, kkt_residual: float | None) -> dict[str, Any]:
    return {
        "checks": {"kkt_residual": kkt_residual, **found.measures},
        "not_checked": found.not_checked,
        "steady_state": found.steady_state,
        "floquet": found.floquet,
        "sensitivities": found.sensitivities,
    }


def without_solution(problem: Problem, settings: Settings, status: str, message: str) -> dict[str, Any]:
    """The fields of a point of a sweep for which no solver gave anything back."""
    numbers = ("objective", "objective_error", "objective_bound", "relaxed_objective", "period", "N")
    others = ("mesh", "switches", "solver", "adfe_max", "steady_state", "floquet", "sensitivities")
    mappings = ("parameters", "quantities", "phases", "free_scalar_errors", "advance", "periodicity_gap", "seconds")
    return {
        "format": FORMAT,
        "name": problem.name,
        "status": status,
        "message": message,
        **dict.fromkeys((*numbers, *others)),
        **{name: {} for name in mappings},
        "formulation": settings.formulation,
        "iterations": 0,
        "finishing_newton_steps": 0,
        "warnings": [],
        "optima": [],
        "checks": {"kkt_residual": None, **Findings().measures},
        "not_checked": {"all": "there is no solution"},
        "provenance": provenance(problem, settings),
    }


def with_later_fields(report: dict[str, Any]) -> dict[str, Any]:
    """A stored report, with the fields that were added after it was written."""
    later: dict[str, Any] = {"switches": None, "relaxed_objective": None, "objective_bound": None, "phases": {}}
    later["quantities"] = {}
    later["mesh"] = None if report["N"] is None else "fourier"
    return report | {name: value for name, value in later.items() if name not in report}


def provenance(problem: Problem, settings: Settings) -> dict[str, Any]:
    return {
        "versions": _versions(),
        "settings": strict({name: value for name, value in vars(settings).items() if name != "is_thrifty"}),
        "set": strict(dict(problem.overrides)),
        "problem_file": problem.source.name,
        "problem": problem.source.text,
    }


def _optimum(task: Task, optimum: Optimum) -> dict[str, Any]:
    solution = optimum.refined.solution
    objective = task.problem.sense * solution.cost if task.model.has_objective else None
    found = {"objective": objective, "period": solution.period, "N": solution.N, "starts": optimum.starts}
    if task.settings.starts == 1:
        return found
    trajectory = Trajectory(solution, is_smooth=not optimum.refined.roughness)
    fractions = solution.mesh.between(_PROBES_PER_NODE)
    ramps = replace(solution.point, jumps=()).ramps(fractions)
    amplitudes = np.ptp(trajectory.variables(fractions) - ramps, axis=1) / 2
    try:
        stability = floquet(trajectory)
    except NotChecked:
        stability = None
    written, shown = task.problem.written, task.problem.shown
    return found | {
        "amplitude": {v.name: amplitudes[shown[v.name]] for v in written.states or written.controls},
        "stable": stability and stability.is_stable,
        "neutral": stability and stability.is_neutral,
    }


def strict(value: Any) -> Any:
    """`value` in plain Python types, with None for what strict JSON cannot hold."""
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, (float, np.floating)):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [strict(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


@cache
def _versions() -> dict[str, str]:
    libraries = {name: __import__(name).__version__ for name in ("numpy", "scipy", "sympy")}
    return {"fipscli": __version__, "python": platform.python_version(), **libraries}
