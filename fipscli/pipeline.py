"""One solve, from a Problem to its Report."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from fipscli.analysis.checks import Findings, run_checks
from fipscli.analysis.feedback.report import feedback_for
from fipscli.analysis.notices import notices_on
from fipscli.analysis.pi_test import PiTest, pi_test
from fipscli.analysis.report import Report, build_report, strict, with_findings
from fipscli.analysis.trajectory import Trajectory, even_times
from fipscli.model.model import Model
from fipscli.nlp.solution import Status
from fipscli.problem.limits import in_time
from fipscli.problem.problem import Problem
from fipscli.problem.settings import Settings
from fipscli.search.accuracy import Refined
from fipscli.search.diagnosis import INTERRUPTED
from fipscli.search.solve import Optimum, Restart, find_optima
from fipscli.search.task import Task, new_task


@contextmanager
def numerics() -> Iterator[None]:
    """One BLAS thread, which is as fast at these sizes and gives the same digits every time.

    NumPy stays quiet, since undefined values are looked for wherever they matter.
    """
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the best answer so far."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self.report = report


def solve_problem(
    problem: Problem,
    settings: Settings,
    restart: Callable[[Task], Restart] | None = None,
    log: Callable[[str], None] | None = None,
    progress: Callable[[str], None] | None = None,
    preview: Callable[[Report], None] | None = None,
) -> Report:
    """`preview` receives the report of a solution before its checks, so that other work can start on it."""
    with numerics():
        started = time.perf_counter()
        with in_time(settings.time_limit):
            task = new_task(problem, Model(problem, may_choose=settings.may_use_arcs), settings, log)
        task.record.progress, compiled = progress, time.perf_counter()
        try:
            optima = find_optima(task, restart(task) if restart else None)
            seconds = {"model": compiled - started, "solve": time.perf_counter() - compiled}
            return report_on(task, optima, seconds, preview=preview)
        except KeyboardInterrupt:
            if task.record.best is None:
                raise
            kept = Refined(replace(task.record.best, status=Status.NOT_CONVERGED, cause=INTERRUPTED))
            raise Interrupted(report_on(task, [Optimum(kept, 1)], {"solve": time.perf_counter() - started})) from None


def with_feedback(report: Report, weights: Mapping[str, float], samples: int | None) -> Report:
    trajectory, fields = report.trajectory, report.fields
    try:
        with numerics():
            found = feedback_for(trajectory, weights, even_times(trajectory.period, trajectory.point.N, samples))
    except KeyboardInterrupt:
        raise Interrupted(report) from None
    warnings = [*fields["warnings"], *map(asdict, found.notices)]
    return replace(report, fields=fields | strict(found.fields) | {"warnings": warnings}, feedback=found)


def run_pi_test(problem: Problem) -> PiTest:
    with numerics():
        return pi_test(new_task(problem, Model(problem, may_choose=False), Settings()))


def report_on(
    task: Task,
    optima: list[Optimum],
    seconds: dict[str, float],
    skip_checks: str = "",
    preview: Callable[[Report], None] | None = None,
) -> Report:
    """`skip_checks` is the reason, if they are to be left out although the settings ask for them."""
    started, refined = time.perf_counter(), optima[0].refined
    is_solved = refined.solution.is_solved
    trajectory = Trajectory(refined.solution, is_smooth=is_solved and not refined.roughness)
    notices = [*task.problem.notices, *(notices_on(task, refined, trajectory) if is_solved else ())]
    if not (is_solved and task.settings.checks):
        skip_checks = "checks were turned off" if is_solved else "there is no solution"
    seconds = seconds | {"checks": time.perf_counter() - started}
    report = build_report(task, optima, trajectory, notices, Findings(not_checked={"all": skip_checks}), seconds)
    if preview and is_solved:
        preview(report)
    if skip_checks:
        return report
    started = time.perf_counter()
    found = run_checks(task, refined, trajectory)
    return with_findings(report, found, time.perf_counter() - started)
