"""Writing the result folder of a solve."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fipscli.analysis.report import Report
from fipscli.analysis.trajectory import Trajectory, even_times
from fipscli.mesh.arcs import ArcMesh
from fipscli.output.extras import Extras, check_rows
from fipscli.output.failed import TRACEBACK_FILE
from fipscli.output.folder import write_files
from fipscli.output.lock import locked
from fipscli.output.pictures.adfe_plot import adfe_picture, plot_adfe
from fipscli.output.pictures.figures import Begun, Plot, draw
from fipscli.output.pictures.painters import begin
from fipscli.output.pictures.solution_plots import plot_solution, solution_picture
from fipscli.output.reports.markdown import report_as_markdown
from fipscli.output.tables.formats import as_json, columns_as_csv
from fipscli.output.tables.schedule import schedule_csv, schedule_from_csv
from fipscli.problem.problem import is_helper

RESULT_FILES = (
    *("trajectory.csv", "nodes.csv", "adfe.csv", "costates.csv", "schedule.csv", "setpoints.csv", "optima.csv"),
    *("multipliers.json", "mesh.json", "helpers.json", "gains.csv"),
    *("solution.png", "adfe.png", "feedback.png", "report.html", "report.md", "report.json"),
)


def _optima_csv(trajectories: Sequence[Trajectory], samples: int | None) -> str:
    """One trajectory below the other, numbered from 1 in the first column."""
    parts = [each.sample(even_times(each.period, each.point.N, samples)) for each in trajectories]
    numbers = np.repeat(np.arange(len(parts)) + 1, [part["t"].size for part in parts])
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return columns_as_csv({"optimum #": numbers} | columns)


@np.errstate(all="ignore")
def begin_pictures(report: Report, extras: Extras) -> dict[str, Begun]:
    """Gives the command's painters, if there are any, the pictures that show nothing of the checks."""
    return {
        "solution.png": begin(partial(solution_picture, report, extras.views)),
        "adfe.png": begin(partial(adfe_picture, report)),
    }


def _plots(report: Report, extras: Extras) -> dict[str, Plot]:
    plots: dict[str, Plot] = {
        "solution.png": partial(plot_solution, report, extras.views),
        "adfe.png": partial(plot_adfe, report),
    }
    if report.feedback and report.feedback.law:
        from fipscli.output.pictures.feedback_plot import plot_feedback

        plots["feedback.png"] = partial(plot_feedback, report.feedback)
    return plots


@np.errstate(all="ignore")
def result_files(
    report: Report, samples: int | None, extras: Extras, begun: Mapping[str, Begun] | None = None
) -> dict[str, bytes]:
    """A picture that cannot be drawn is left out, and adds its warning to `report`."""
    trajectory, is_solved = report.trajectory, report.fields["status"] == "solved"
    feedback = report.feedback if report.feedback and report.feedback.law else None
    pictures, notices = draw(_plots(report, extras) if extras.plot and is_solved else {}, begun)
    report.fields["warnings"] += map(asdict, notices)
    at_nodes, known = trajectory.at_nodes(), trajectory.point.multipliers
    defects = {state.name: row for state, row in zip(trajectory.problem.written.states, report.adfe, strict=True)}
    texts = {
        "trajectory.csv": columns_as_csv(trajectory.sample(even_times(trajectory.period, trajectory.point.N, samples))),
        "nodes.csv": columns_as_csv(at_nodes),
        "adfe.csv": columns_as_csv({"t": at_nodes["t"], **defects}),
        "report.md": report_as_markdown(report),
        "report.json": as_json(report.fields, indent=2),
    }
    if report.others:
        texts["optima.csv"] = _optima_csv((trajectory, *report.others), samples)
    if feedback:
        texts["gains.csv"] = columns_as_csv(feedback.columns())
    if report.costates:
        texts["costates.csv"] = columns_as_csv(report.costates)
    if report.schedule:
        texts["schedule.csv"] = schedule_csv(report.schedule)
    if is_solved and (report.schedule or extras.step):
        from fipscli.analysis.setpoints import setpoints

        check_rows(trajectory.period, extras.step)
        texts["setpoints.csv"] = columns_as_csv(setpoints(trajectory, report.schedule, extras.step))
    if isinstance(mesh := trajectory.point.mesh, ArcMesh):
        texts["mesh.json"] = as_json({f.name: np.asarray(getattr(mesh, f.name)).tolist() for f in fields(mesh)})
    if helpers := _helpers(trajectory):
        texts["helpers.json"] = as_json(helpers)
    if known and is_solved:
        multipliers = {f.name: np.nan_to_num(getattr(known, f.name)).tolist() for f in fields(known)}
        texts["multipliers.json"] = as_json(multipliers)
    files = {name: text.encode(errors="replace") for name, text in texts.items()} | pictures
    if extras.html:
        from fipscli.output.reports.html_report import report_as_html

        files["report.html"] = report_as_html(report, files).encode(errors="replace")
    return {name: files[name] for name in RESULT_FILES if name in files}


@np.errstate(all="ignore")
def with_extras(
    stored: Mapping[str, bytes], report: Report, extras: Extras, draws_all: bool = False
) -> dict[str, bytes]:
    """The files of an earlier solve, with solution.png or all pictures drawn again, or with report.html, or both."""
    files = dict(stored)
    if extras.plot and report.fields["status"] == "solved" and (extras.views or "solution.png" not in files):
        plots = _plots(report, extras)
        pictures, notices = draw(plots if draws_all else {"solution.png": plots["solution.png"]})
        files |= pictures
        warnings = [*report.fields["warnings"], *map(asdict, notices)]
        report = replace(report, fields=report.fields | {"warnings": warnings})
    if extras.html or "report.html" in files:
        from fipscli.output.reports.html_report import report_as_html

        schedule = schedule_from_csv(files["schedule.csv"]) if "schedule.csv" in files else None
        shown = {name: data for name, data in files.items() if extras.plot or not name.endswith(".png")}
        page = report_as_html(replace(report, schedule=schedule), shown)
        files["report.html"] = page.encode(errors="replace")
    return {name: files[name] for name in RESULT_FILES if name in files}


def _helpers(trajectory: Trajectory) -> dict[str, Any]:
    """What rewriting added to the problem: each variable at the nodes, and each free scalar."""
    problem, point = trajectory.problem, trajectory.point
    values = (
        *zip((v.name for v in problem.variables), point.variables, strict=False),
        *zip(problem.names.free, point.scalars, strict=False),
    )
    return {name: np.nan_to_num(value).tolist() for name, value in values if is_helper(name)}


def write_result(folder: Path, files: dict[str, bytes], is_solved: bool) -> None:
    """A failure goes to `failed/`, and a later success clears it."""
    failed = folder / "failed"
    if not is_solved:
        with locked(folder):  # or a success could remove `failed` from under it
            write_files(failed, files, outdated=(*RESULT_FILES, TRACEBACK_FILE))
        return
    write_files(folder, files, outdated=RESULT_FILES)
    if failed.is_dir():
        with locked(folder), suppress(OSError):
            write_files(failed, {}, outdated=(*RESULT_FILES[::-1], TRACEBACK_FILE))
            failed.rmdir()
