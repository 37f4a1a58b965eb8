"""From a problem and a range to the table, the report and the files of a branch."""

from __future__ import annotations

import re
import shutil
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fipscli.analysis.report import FORMAT, provenance, strict
from fipscli.arrays import Array
from fipscli.branches.follow import AT_REST, CAME_BACK, LEFT_RANGE, Stop, follow
from fipscli.branches.station import Course
from fipscli.model.model import Model
from fipscli.output.extras import Extras
from fipscli.output.folder import write_files
from fipscli.output.pictures.branch_plot import plot_branch
from fipscli.output.pictures.figures import draw
from fipscli.output.results import result_files, write_result
from fipscli.output.stored import StoredResult, restart_from
from fipscli.output.tables.formats import as_json, columns_from_csv, csv_line
from fipscli.pipeline import numerics, report_on
from fipscli.problem.constants import read_number, set_parameters
from fipscli.problem.errors import InputError, quoted, suggest
from fipscli.problem.problem import Problem, is_helper
from fipscli.problem.settings import Settings
from fipscli.search.diagnosis import explain
from fipscli.search.solve import Optimum, find_optima
from fipscli.search.task import new_task

if TYPE_CHECKING:
    from fipscli.output.pictures.styled_figure import Figure

FILES = ("branch.csv", "branch.png", "report.json")
_INTERRUPTED = "it was interrupted"


@dataclass(frozen=True)
class BranchResult:
    """The outcome of `branch`. `events` lists each {kind, value, period} in order along the branch."""

    status: str
    events: list[dict[str, Any]]
    report: dict[str, Any] = field(repr=False)
    _csv: bytes = field(repr=False)
    _problem: Problem = field(repr=False, compare=False)
    _drawn: tuple[str, ...] = field(repr=False, default=())

    @property
    def table(self) -> dict[str, Array]:
        """The columns of branch.csv, with a row for each point."""
        table = columns_from_csv(self._csv) if self.report["points"] else {}
        return {
            name: np.full(len(own), "") if name == self._event and not self.events else own
            for name, own in table.items()
        }

    @property
    def _event(self) -> str:
        return _heading("event", self._problem)

    def plot(self) -> Figure:
        """The picture of branch.png, as a Matplotlib figure."""
        table = self.table
        firm = "minimum" if _heading("minimum", self._problem) in table else "stable"
        name, events = self.report["parameter"], table[self._event]
        return plot_branch(
            self._problem, name, table, self._drawn, (firm, table[_heading(firm, self._problem)]), events
        )


@dataclass(frozen=True)
class Outputs:
    folder: Path | None
    plot: bool
    draw: tuple[str, ...]
    keep_trajectories: bool
    most_points: int
    progress: Callable[[str], None] | None


def read_course(problem: Problem, over: Mapping[str, Any]) -> tuple[str, Course]:
    mend = "Give one parameter with its first and last value, as in --over w=0.8..2. The steps choose themselves."
    if len(over) != 1:
        raise InputError("a branch follows one parameter", mend=mend)
    ((name, given),) = over.items()
    ends = re.split(r"\.\.(?!\.)", given) if isinstance(given, str) else list(np.ravel(given))
    if len(ends) != 2 or ":" in str(ends[1]):
        raise InputError(f"--over {name}: {quoted(str(given))} is not a range", mend=mend)
    target, (first, last) = problem.parameter_called(name), (read_number(end, f"--over {name}") for end in ends)
    if first == last or not np.isfinite(last - first):
        raise InputError(f"--over {name}: the ends must differ and be finite", mend=mend)
    if target in problem.shaped_by or target in problem.overrides:
        cause = "is also given with --set" if target in problem.overrides else "shapes the model, so it has no branch"
        raise InputError(f"{quoted(name)} {cause}", mend="" if target in problem.overrides else "Use 'fips sweep'.")
    return name, Course(target, first, last)


def run_branch(
    problem: Problem, name: str, course: Course, settings: Settings, init: StoredResult | None, outputs: Outputs
) -> BranchResult:
    drawn = _drawn(problem, outputs.draw)
    problem = set_parameters(problem, {name: course.first})
    rows: list[dict[str, Any]] = []
    events: list[dict[str, Any]] = []
    status, end, kept = "solved", _INTERRUPTED, list[dict[str, bytes]]()
    try:
        with numerics():
            task = new_task(problem, Model(problem, may_choose=settings.may_use_arcs), settings)
            first = find_optima(task, init and restart_from(init, task))[0].refined
            if not first.solution.is_solved:
                status, end = first.solution.status.value, explain(task, first.solution)
            walk = follow(course, task, first)
            while status == "solved" and end == _INTERRUPTED:
                stop = next(walk)
                row = _row(problem, name, stop)
                kept += [_files(stop, outputs)] if outputs.keep_trajectories and not stop.foreseen else []
                rows.append(row)
                if stop.event:
                    events.append({"kind": stop.event, "value": stop.value, "period": row["period"]})
                if outputs.progress:
                    outputs.progress(f"{len(rows)} points, {len(events)} events, {name} = {stop.value:.6g}")
                if len(rows) >= outputs.most_points:
                    end = f"it has reached the limit of {outputs.most_points} points; raise --max-points"
                elif task.is_late:
                    end = "the time limit was reached"
    except StopIteration as done:
        end = done.value
    except KeyboardInterrupt as interrupt:
        if outputs.folder and rows:
            _write(_result(problem, name, settings, rows, events, status, end, drawn), kept, outputs)
            interrupt.add_note(f"The {len(rows)} points so far are in {outputs.folder}.")
        raise
    result = _result(problem, name, settings, rows, events, status, end, drawn)
    _write(result, kept, outputs)
    return result


def _heading(name: str, problem: Problem) -> str:
    """The user's names win."""
    return f"result_{name}" if name in (*problem.parameters, *problem.definitions) else name


def _drawn(problem: Problem, given: tuple[str, ...]) -> tuple[str, ...]:
    """The columns of the picture: by default the objective and the quantities, or else the first states."""
    states = [state.name for state in problem.written.states]
    free = [name for name in problem.names.free if not is_helper(name)]
    objective = [_heading("objective", problem)] * bool(problem.objective)
    known = dict.fromkeys((*objective, *problem.quantities, *states, *free, "period"))
    for name in (name for name in given if name not in known):
        raise InputError(
            f"--draw: {quoted(name)} is no quantity, state or free scalar", mend=suggest(name, known, "names")
        )
    return given or (*(objective + problem.quantities or states[:1])[:3], *["period"] * ("period" in free))


def _row(problem: Problem, name: str, stop: Stop) -> dict[str, Any]:
    trajectory, solution, states = stop.stability.trajectory, stop.refined.solution, problem.written.states

    def both_signs(fractions: Array) -> Array:
        return np.kron([[-1], [1]], trajectory.variables(fractions)[: len(states)])

    lowest, highest = np.split(trajectory.highest(both_signs), 2) if states else (np.zeros(0),) * 2
    row: dict[str, Any] = {name: stop.value, "period": solution.period}
    row[_heading("objective", problem)] = problem.sense * solution.cost if problem.objective else None
    for state, low, high in zip(states, -lowest, highest, strict=True):
        row |= {_heading(f"{state.name}_min", problem): low, _heading(f"{state.name}_max", problem): high}
    row |= trajectory.quantities()
    verdicts = {"stable": stop.stability.is_stable, "event": stop.event}
    verdicts |= (
        {"minimum": stop.stability.is_minimum} if stop.stability.is_minimum is not None or _is_chosen(problem) else {}
    )
    scalars = solution.nlp.grid.free_values(solution.point.scalars)
    if stop.foreseen:
        parts = [(_row(problem, name, each), weight) for each, weight in stop.foreseen]
        row, scalars = (
            {k: v and sum(w * part[k] for part, w in parts if k in part) for k, v in own.items()}
            for own in (row, scalars)
        )
        for state in states:
            ends = [_heading(f"{state.name}_{end}", problem) for end in ("min", "max")]
            row |= dict.fromkeys(ends, (row[ends[0]] + row[ends[1]]) / 2)
        row |= _quantities_at_rest(stop)
    row |= {_heading(key, problem): int(v) if isinstance(v, (bool, np.bool_)) else v for key, v in verdicts.items()}
    return strict(row | {key: value for key, value in scalars.items() if not is_helper(key)} | {name: stop.value})


def _is_chosen(problem: Problem) -> bool:
    return bool(problem.objective and problem.written.controls)


def _quantities_at_rest(stop: Stop) -> dict[str, float]:
    """A quantity such as a peak goes with the amplitude itself, and not with its square."""
    amplitudes = [np.ptp(each.stability.trajectory.point.variables, axis=1).sum() for each, _ in stop.foreseen]
    known = [each.stability.trajectory.quantities() for each, _ in stop.foreseen]
    fits = {name: np.polyfit(amplitudes, [own[name] for own in known], len(known) - 1) for name in known[0]}
    return {name: float(fit[-1]) for name, fit in fits.items()}


def _files(stop: Stop, outputs: Outputs) -> dict[str, bytes]:
    report = report_on(stop.task, [Optimum(stop.refined, 1)], {}, "the points of a branch are not checked one by one")
    if stop.refined.budget is None:  # the walk keeps its mesh fine enough, but has no second one to compare with
        report.fields["warnings"] = [each for each in report.fields["warnings"] if each["code"] != "unresolved"]
    return result_files(report, None, Extras(plot=False))


def _result(
    problem: Problem,
    name: str,
    settings: Settings,
    rows: list[dict[str, Any]],
    events: list[dict[str, Any]],
    status: str,
    end: str,
    drawn: tuple[str, ...],
) -> BranchResult:
    message = f"The branch ends at {name} = {rows[-1][name]:.9g}, where {end}." if rows else end
    is_whole = end in (LEFT_RANGE, CAME_BACK, AT_REST) or not rows
    warnings = [] if is_whole else [{"code": "branch_ends", "message": message}]
    minima = [row.get(_heading("minimum", problem)) for row in rows]
    if 0 in minima:
        value = rows[max(minima.index(0) - 1, 0)][name]
        text = f"From about {name} = {value:.6g} on, the cycle meets the optimality conditions but is no minimum."
        warnings.append({"code": "saddle", "message": text + " The column 'minimum' says which points are."})
    report = {"format": FORMAT, "name": problem.name, "status": status, "message": message, "parameter": name}
    report |= {"points": len(rows), "events": strict(events), "warnings": warnings}
    report["provenance"] = provenance(problem, settings)
    text = "".join(csv_line(cells) for cells in (*rows[:1], *([row.get(key) for key in rows[0]] for row in rows)))
    return BranchResult(status, strict(events), report, text.encode(), problem, drawn)


def _write(result: BranchResult, kept: list[dict[str, bytes]], outputs: Outputs) -> None:
    if (folder := outputs.folder) is None:
        return
    if result.status != "solved":
        write_files(folder / "failed", {"report.json": as_json(result.report, indent=2).encode()})
        return
    pictures, notices = draw({"branch.png": result.plot} if outputs.plot else {})
    result.report["warnings"] += map(asdict, notices)
    files = {"branch.csv": result._csv, **pictures, "report.json": as_json(result.report, indent=2).encode()}
    write_files(folder, files, outdated=FILES)
    for earlier in folder.glob("points/" + "[0-9]" * 6):
        shutil.rmtree(earlier)
    for index, own in enumerate(kept):
        write_result(folder / "points" / f"{index:06d}", own, is_solved=True)
