"""The public functions. Bad input raises InputError, a ValueError with the text that the command would print."""

from __future__ import annotations

import inspect
import os
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal, Protocol

from numpy.typing import ArrayLike

from fipscli.clock import running
from fipscli.outcomes import PathName, PiTestResult, Result, SweepResult
from fipscli.output.extras import Extras, check_rows, read_step, read_views
from fipscli.output.folder import prepare_folder
from fipscli.problem import gallery
from fipscli.problem.constants import set_parameters
from fipscli.problem.errors import InputError
from fipscli.problem.limits import check_memory, in_time
from fipscli.problem.mapping import as_yaml
from fipscli.problem.problem import Problem
from fipscli.problem.reader import read_file, read_text
from fipscli.problem.settings import choose_settings, read_setting
from fipscli.problem.tokens import split_list

if TYPE_CHECKING:
    from fipscli.analysis.report import Report
    from fipscli.branches.study import BranchResult
    from fipscli.output.pictures.figures import Begun
    from fipscli.output.stored import StoredResult

ProblemLike = Problem | PathName | Mapping[str, Any]


class Columns(Protocol):
    """A dict of columns, or a DataFrame."""

    def items(self) -> Iterable[tuple[Any, Any]]: ...


def load(path: ProblemLike) -> Problem:
    """Reads and checks a problem: a file, YAML text, or a dict with the file's keys.

    In a dict, a table's `x` and `y` may be arrays or series. Text and dicts look for files in the working folder.
    """
    if isinstance(path, Problem):
        return path
    if isinstance(path, Mapping):
        return read_text(as_yaml(path), "problem", Path())
    if isinstance(path, str) and ("\n" in path or path.lstrip().startswith("{")) and not os.path.isfile(path):  # noqa: PTH113
        return read_text(inspect.cleandoc(path) if path[0].isalpha() else textwrap.dedent(path), "problem", Path())
    if not isinstance(path, (str, os.PathLike)):
        raise TypeError(f"a problem is a path, YAML text or a dict, not {type(path).__name__}")
    return read_file(Path(path))


def examples() -> dict[str, str]:
    """The name and description of each problem that comes with fips."""
    return gallery.descriptions()


def example(name: str) -> Problem:
    """One of the `examples`. Its `source.text` is its YAML."""
    return read_text(gallery.example_text(name), f"{name.removesuffix('.yaml')}.yaml", Path())


def solve(
    problem: ProblemLike,
    *,
    set: Mapping[str, float | str] | None = None,
    mesh: str | None = None,
    N: int | str | None = None,
    max_N: int | None = None,
    tol: float | None = None,
    solver: str | None = None,
    formulation: str | None = None,
    starts: int | None = None,
    seed: int | None = None,
    checks: bool = True,
    time_limit: float | None = None,
    init: PathName | Result | None = None,
    out: PathName | None = None,
    samples: int | None = None,
    step: float | str | None = None,
    plot: bool = True,
    draw: str | Sequence[str] | None = None,
    html: bool = False,
    log: Callable[[str], None] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Solves a problem, which is anything that `load` takes. The arguments are the flags of `fips solve`.

    None leaves the file's option or the default. `init` is an earlier result, or its folder. Files are written only
    if `out` is given. `draw` chooses what solution.png shows, such as ["x", "price", "v:x"], and `html` adds
    report.html. `log` receives a line for each iteration, and `progress` one for each stage and mesh.
    `step` is the length of the rows of `setpoints`, in the units of t.
    A problem without a solution raises nothing: look at `status`.
    """
    given = {"N": N, "max_N": max_N, "tol": tol, "solver": solver, "formulation": formulation, "starts": starts}
    given |= {"mesh": mesh, "seed": seed, "checks": checks, "time_limit": time_limit}
    return _solve(problem, None, set, init, out, samples, step, plot, draw, html, log, progress, **given)


def feedback(problem: ProblemLike, weights: Mapping[str, float | str] | None = None, **arguments: Any) -> Result:
    """Solves a problem, and finds the periodic LQR law u = u*(t) - K(t) (x - x*(t)) that holds its cycle.

    `weights` are those of states and controls, in their own units. The other arguments are those of `solve`.
    The result's `gains` hold K. If the cycle cannot be held, they are empty and a warning names the mode.
    """
    return _solve(problem, weights or {}, **arguments)


@running()
def _solve(
    given: ProblemLike,
    weights: Mapping[str, float | str] | None,
    /,
    set: Mapping[str, float | str] | None = None,
    init: PathName | Result | None = None,
    out: PathName | None = None,
    samples: int | None = None,
    step: float | str | None = None,
    plot: bool = True,
    draw: str | Sequence[str] | None = None,
    html: bool = False,
    log: Callable[[str], None] | None = None,
    progress: Callable[[str], None] | None = None,
    **choices: Any,
) -> Result:
    with in_time(choices.get("time_limit")):
        problem = set_parameters(load(given), set)
    settings = choose_settings(problem, **choices)
    samples = None if samples is None else read_setting("samples", samples)
    check_memory(problem, settings, samples)
    extras = Extras(plot, read_views(problem, draw), html, read_step(problem, step))
    if weights is not None:
        from fipscli.analysis.feedback.plant import check_applies, read_weights

        check_applies(problem, settings)
        numbers = read_weights(problem, weights)
    if out is not None:
        prepare_folder(Path(out))

    # Only now the numerics, so that bad input is refused at once.
    from fipscli.output.results import begin_pictures, result_files, write_result
    from fipscli.pipeline import Interrupted, solve_problem, with_feedback

    restart = None
    if init is not None:
        from fipscli.output.stored import restart_from

        restart = partial(restart_from, _stored(init, problem))
    say = progress or (lambda _: None)
    begun: dict[str, Begun] = {}
    preview = (lambda early: begun.update(begin_pictures(early, extras))) if plot and out is not None else None
    try:
        report = solve_problem(problem, settings, restart, log, progress, preview)
        if weights is not None and report.fields["status"] == "solved":
            say("designing the feedback")
            report = with_feedback(report, numbers, samples)
    except Interrupted as stop:
        if out is not None:
            write_result(Path(out), result_files(stop.report, samples, extras), is_solved=False)
            stop.add_note(f"The best answer so far is in {Path(out) / 'failed'}, ready for --init.")
        raise
    fields = report.fields
    is_solved, files = fields["status"] == "solved", None
    if is_solved:
        check_rows(fields["period"], extras.step)
    if out is not None:
        say("writing the results")
        files = result_files(report, samples, extras, begun)
        write_result(Path(out), files, is_solved)
    status, objective = fields["status"], fields["objective"]
    return Result(status, objective, fields, lambda: report, None, samples, extras.views, extras.step, files)


def _stored(init: PathName | Result, problem: Problem) -> StoredResult:
    from fipscli.output.stored import read_result, stored_result

    if isinstance(init, Result):
        return stored_result(init._files, problem, "that result")
    return read_result(Path(init), problem)


def pi_test(problem: ProblemLike, *, set: Mapping[str, float | str] | None = None) -> PiTestResult:
    """At which periods does a small cycle beat the best steady state? Raises NotChecked if there is no such state."""
    from fipscli.pipeline import run_pi_test

    problem = set_parameters(load(problem), set)
    test = run_pi_test(problem)
    return PiTestResult(**test.fields, _test=test, _problem=problem)


def open_result(folder: PathName, problem: ProblemLike | None = None) -> Result | SweepResult:
    """The solve or the sweep whose files are in `folder`. Nothing is solved again.

    `sample` and `plot` read the problem that the report holds, and need its tables' files. If they have moved, give
    the `problem`.
    """
    from fipscli.output.stored import read_files, read_report
    from fipscli.sweeps.journal import FILE_NAME, read_journal

    path = Path(folder)
    if (path / FILE_NAME).is_file() and not (path / "report.json").is_file():
        with read_journal(path) as journal:
            statuses, first = Counter(status for _, status in journal.statuses()), next(journal.reports(), {})
        return SweepResult(dict(statuses), path.absolute(), _problem=partial(_problem_of, first, problem))
    path = path / "failed" if (path / "failed").is_dir() and not (path / "report.json").is_file() else path
    if not (path / "report.json").is_file():
        raise InputError(f"{path} holds no result", mend="Give the folder that a solve or a sweep has written.")
    fields = read_report(files := read_files(path), str(path))
    return Result(
        fields["status"], fields["objective"], fields, partial(_reopened, files, fields, problem, path), files
    )


def _reopened(files: Mapping[str, bytes], fields: dict[str, Any], problem: ProblemLike | None, path: Path) -> Report:
    from fipscli.output.stored import recovered

    return recovered(files, _problem_of(fields, problem), str(path))


def _problem_of(report: dict[str, Any], given: ProblemLike | None) -> Problem:
    origin = report["provenance"]
    name = origin["problem_file"]
    problem = read_text(origin["problem"], name, Path(name).parent) if given is None else load(given)
    return problem.with_values({name: value for name, value in origin["set"].items() if value is not None})


def sweep(
    problem: ProblemLike,
    over: Mapping[str, ArrayLike] | None = None,
    *,
    cases: PathName | Columns | None = None,
    jobs: int | Literal["auto"] = 1,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    keep_trajectories: bool = False,
    check_all: bool = False,
    progress: Callable[[int, int], None] | None = None,
    set: Mapping[str, float | str] | None = None,
    init: PathName | Result | None = None,
    out: PathName | None = None,
    samples: int | None = None,
    step: float | str | None = None,
    plot: bool = True,
    draw: str | Sequence[str] | None = None,
    html: bool = False,
    log: Callable[[str], None] | None = None,
    **settings: Any,
) -> SweepResult:
    """Solves a problem at many points. The arguments are the flags of `fips sweep`, and those of `solve`.

    `over` maps each name to its values, or to their text. `cases` is a file, a DataFrame or a dict of columns,
    with one point in each row. `progress` receives the points done and their total.
    `draw` chooses what sweep.png shows, such as "bill:discomfort". What varies in time is drawn for each kept point.
    """
    from fipscli.output.pictures.sweep_views import read_drawn
    from fipscli.sweeps.points import GRID, read_points

    problem = set_parameters(load(problem), set)
    chosen = choose_settings(problem, **settings)
    points = read_points(problem, over or {}, cases)
    samples = None if samples is None else read_setting("samples", samples)
    grids = [int(axis.values[:, axis.targets.index(GRID)].max()) for axis in points.axes if GRID in axis.targets]
    check_memory(problem, replace(chosen, N=grids[0]) if grids else chosen, samples)
    if grids and settings.get("N") is not None:
        raise InputError("N is given twice", mend="Leave out -N when sweeping over it.")
    if grids and (problem.needs_arcs or (settings.get("mesh") is not None and chosen.mesh == "arcs")):
        mend = "Sweep something else, or use --max-N."
        raise InputError("N means the Fourier grid, and cannot be swept on arcs", mend=mend)
    if resume and overwrite:
        raise InputError("resume and overwrite exclude each other", mend="Choose one of them.")
    if out is None and (resume or keep_trajectories):
        raise InputError("resume and keep_trajectories need a folder", mend="Give one with out=.")
    panels, views = read_drawn(problem, points.names, draw, keep_trajectories)
    extras = Extras(plot, views, html, read_step(problem, step))
    if (html or extras.step) and not keep_trajectories:
        flag = "--html" if html else "--step"
        message = f"{flag} is for the result of each point, and those are not kept"
        raise InputError(message, mend="Add --keep-trajectories.")
    scratch = TemporaryDirectory() if out is None else None
    folder = Path(scratch.name if scratch else out or "")
    if not resume:  # which may only need to read
        prepare_folder(folder)

    from fipscli.solvers.registry import find_solver
    from fipscli.sweeps.job import Job
    from fipscli.sweeps.study import Execution, run_sweep, table_lines, write_table

    stored = None if init is None else _stored(init, problem)
    names, targets = tuple(points.names), tuple(points.targets)
    check_all = check_all or keep_trajectories
    job = Job(problem, chosen, names, targets, check_all, keep_trajectories, samples, extras, stored, panels)
    if chosen.solver != "auto":
        find_solver(chosen.solver)  # a missing extra is one error, not one for each point
    how = Execution(None if jobs == "auto" else jobs, scheduler, resume, overwrite, progress, log)
    statuses, notices = run_sweep(job, points, folder, how, with_table=scratch is None)
    later = partial(write_table, job, points, folder) if scratch else None
    warnings = list(map(asdict, notices))
    lines = partial(table_lines, job, points, folder.absolute())
    return SweepResult(dict(statuses), folder.absolute(), scratch, warnings, lambda: job.problem, later, panels, lines)


def branch(
    problem: ProblemLike,
    over: Mapping[str, ArrayLike],
    *,
    set: Mapping[str, float | str] | None = None,
    init: PathName | Result | None = None,
    out: PathName | None = None,
    max_points: int = 1000,
    keep_trajectories: bool = False,
    plot: bool = True,
    draw: str | Sequence[str] | None = None,
    progress: Callable[[str], None] | None = None,
    **settings: Any,
) -> BranchResult:
    """Solves a problem at the first value of one parameter, and follows that cycle until it leaves the range or ends.

    `over` maps the name to its first and last value, or to a text such as "0.8..2". The other arguments are the flags
    of `fips branch`.
    """
    from fipscli.branches.study import Outputs, read_course, run_branch

    problem = set_parameters(load(problem), set)
    chosen, (name, course) = choose_settings(problem, **settings), read_course(problem, over)
    if chosen.formulation == "paper":
        raise InputError("the paper's formulation is not periodic, so it has no branch of cycles", mend="Leave it out.")
    if keep_trajectories and out is None:
        raise InputError("keep_trajectories needs a folder")
    check_memory(problem, chosen)
    if folder := None if out is None else Path(out):
        prepare_folder(folder)
        if (folder / "nodes.csv").exists() or (folder / "sweep.csv").exists():
            raise InputError(f"{folder} holds the result of a solve or a sweep", mend="Choose another with --out.")
    views = tuple(
        part.strip() for text in ([draw] if isinstance(draw, str) else draw or ()) for part in split_list(text)
    )
    outputs = Outputs(folder, plot, views, keep_trajectories, max_points, progress)
    return run_branch(problem, name, course, chosen, None if init is None else _stored(init, problem), outputs)
