"""The public functions. Bad input raises a ValueError whose text is the message that the command would print."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fipscli.arrays import Array
from fipscli.output.folder import prepare_folder
from fipscli.problem.constants import set_parameters
from fipscli.problem.limits import check_memory
from fipscli.problem.problem import Problem
from fipscli.problem.reader import read_file
from fipscli.problem.settings import choose_settings, read_setting

if TYPE_CHECKING:
    from fipscli.analysis.report import Report

PathName = str | PathLike[str]


@dataclass(frozen=True)
class Result:
    """The outcome of `solve`. `objective` is None unless `status` is "solved" and the problem has one."""

    status: str
    objective: float | None
    report: dict[str, Any] = field(repr=False)
    _whole: Report = field(repr=False, compare=False)

    def sample(self, times: Any) -> dict[str, Array]:
        """`t`, each state, each control and each definition at `times`, which may lie in any period."""
        return self._whole.trajectory.sample(times)


def load(path: PathName) -> Problem:
    """Reads and checks a problem file."""
    return read_file(Path(path))


def solve(
    problem: Problem,
    *,
    set: Mapping[str, float | str] | None = None,
    N: int | str | None = None,
    max_N: int | None = None,
    tol: float | None = None,
    solver: str | None = None,
    formulation: str | None = None,
    starts: int | None = None,
    seed: int | None = None,
    checks: bool = True,
    time_limit: float | None = None,
    init: PathName | None = None,
    out: PathName | None = None,
    samples: int | None = None,
    plot: bool = True,
    log: Callable[[str], None] | None = None,
) -> Result:
    """Solves a problem. The arguments are the flags of `fips solve`; None leaves the file's option or the default.

    Files are written only if `out` is given. `log` receives a line for each iteration.
    A problem without a solution raises nothing: look at `status`.
    """
    problem = set_parameters(problem, set)
    given = {"N": N, "max_N": max_N, "tol": tol, "solver": solver, "formulation": formulation, "starts": starts}
    settings = choose_settings(problem.options, **given, seed=seed, checks=checks, time_limit=time_limit)
    samples = None if samples is None else read_setting("samples", samples)
    check_memory(problem, settings, samples)
    if out is not None:
        prepare_folder(Path(out))

    # Only now the numerics, so that bad input is refused at once.
    from fipscli.output.results import read_restart, result_files, write_result
    from fipscli.pipeline import solve_problem

    report = solve_problem(problem, settings, None if init is None else partial(read_restart, Path(init)), log)
    status = report.fields["status"]
    if out is not None:
        write_result(Path(out), result_files(report, samples, plot), is_solved=status == "solved")
    return Result(status, report.fields["objective"], report.fields, report)
