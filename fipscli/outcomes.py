"""What the public functions return. Tables are dicts of columns, which `pandas.DataFrame` takes as they are."""

from __future__ import annotations

import math
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from fipscli.arrays import Array
from fipscli.output.extras import Extras, View, read_views
from fipscli.output.folder import prepare_folder, write_files
from fipscli.output.tables.formats import columns_from_csv
from fipscli.problem.errors import InputError
from fipscli.problem.problem import Problem

if TYPE_CHECKING:
    from fipscli.analysis.pi_test import PiTest
    from fipscli.analysis.report import Report
    from fipscli.output.pictures.styled_figure import Figure
    from fipscli.output.pictures.sweep_views import Panel

PathName = str | PathLike[str]


@dataclass(frozen=True)
class Result:
    """The outcome of `solve` or `feedback`.

    `status` is "solved", "infeasible", "unbounded" or "not_converged". `objective` is None unless it is "solved" and
    the problem has one. `report` is all of report.json.
    """

    status: str
    objective: float | None
    report: dict[str, Any] = field(repr=False)
    _recover: Callable[[], Report] = field(repr=False, compare=False)
    _stored: Mapping[str, bytes] | None = field(repr=False, compare=False, default=None)  # if it came from a folder
    _samples: int | None = field(repr=False, compare=False, default=None)
    _views: tuple[View, ...] = field(repr=False, compare=False, default=())
    _step: float | None = field(repr=False, compare=False, default=None)
    _written: Mapping[str, bytes] | None = field(repr=False, compare=False, default=None)  # by the solve, to `out`
    _lacks_pictures: bool = field(repr=False, compare=False, default=False)  # since it was pickled without them

    def __getstate__(self) -> dict[str, Any]:
        """Compiled functions cannot be pickled. The problem and the result's files are, and the rest is rebuilt."""
        from fipscli.output.stored import recovered

        state = {each.name: getattr(self, each.name) for each in fields(self)}
        if self._stored is None:
            files = {name: data for name, data in self._files.items() if not name.endswith((".png", ".html"))}
            recover = partial(recovered, files, self._whole.trajectory.problem, "the pickled result")
            state |= {"_recover": recover, "_stored": files, "_written": None, "_lacks_pictures": True}
        return state

    @property
    def objective_error(self) -> float | None:
        """An estimate that covers the objective's true error."""
        return self.report["objective_error"]

    @property
    def period(self) -> float:
        """As given, or as chosen if it is free."""
        return self.report["period"]

    @property
    def free_scalars(self) -> dict[str, float]:
        """The value chosen for each free parameter, and for a free period."""
        values = {"period": self.period, **self.report["parameters"]}
        return {name: values[name] for name in self.report["free_scalar_errors"]}

    @property
    def quantities(self) -> dict[str, float]:
        """The value of each definition that is one number for the whole cycle. Empty without a solution."""
        return self.report["quantities"]

    @property
    def warnings(self) -> list[dict[str, str]]:
        """Each with its `code` and `message`."""
        return self.report["warnings"]

    @property
    def trajectory(self) -> dict[str, Array]:
        """The columns of trajectory.csv: `t`, the states, the controls and the definitions, evenly over one period."""
        return self._table("trajectory.csv")

    @property
    def schedule(self) -> dict[str, Array]:
        """The columns of schedule.csv: each arc's `start` and `end`, and what is at a limit. Empty if it is smooth."""
        return self._table("schedule.csv")

    @property
    def setpoints(self) -> dict[str, Array]:
        """The columns of setpoints.csv: each row's times, its controls' means, and its states at its start.

        Empty without a solution, on the Fourier grid without a `step`, and for a folder that lacks the file.
        """
        return self._table("setpoints.csv")

    @property
    def costates(self) -> dict[str, Array]:
        """The columns of costates.csv, at the nodes. Empty without a cost, or without the checks."""
        return self._table("costates.csv")

    @property
    def gains(self) -> dict[str, Array]:
        """The columns of gains.csv. Empty unless `feedback` found a law."""
        return self._table("gains.csv")

    def sample(self, times: Any) -> dict[str, Array]:
        """`t`, each state, each control and each definition at `times`, which may lie in any period.

        Times are numbers in the units of t, time spans from t = 0, or timestamps on the clock of the problem's tables.
        """
        from fipscli.analysis.moments import as_times

        trajectory = self._whole.trajectory
        return trajectory.sample(as_times(times, trajectory.problem, trajectory.period))

    def control(self, t: float, x: ArrayLike | Mapping[str, float]) -> Array:
        """The controls that the law of `feedback` gives at the time `t` and the states `x`, kept within their bounds.

        Both are in the order of the problem. `x` may also give the states by name.
        """
        from fipscli.analysis.moments import as_times

        if not ((feedback := self._with_feedback.feedback) and feedback.law):
            raise InputError("this result has no feedback law", mend="Use fipscli.feedback, and look at its warnings.")
        names, trajectory, given = feedback.law.plant.states, self._whole.trajectory, cast(Any, x)
        if hasattr(given, "keys") and any(isinstance(key, str) for key in given.keys()):  # noqa: SIM118
            given = [given[name] for name in names if name in given]
        if (states := np.atleast_1d(np.asarray(given, dtype=float))).shape != (len(names),):
            raise InputError(f"x needs one number for each state: {', '.join(names)}")
        return feedback.law.control(as_times(t, trajectory.problem, trajectory.period).item(), states)

    def plot(self, *draw: str) -> Figure:
        """The picture of solution.png, as a Matplotlib figure, or else of what is named: `plot("x", "price", "v:x")`.

        A name is that of a state, a control, a definition or a table. "v:x" is v against x.
        "c" is all of a family, and "c[A,3]" is one entry.
        """
        from fipscli.output.pictures.solution_plots import plot_solution

        return plot_solution(self._whole, self._views_of(draw))

    def save(
        self, folder: PathName, *, plot: bool = True, draw: str | Sequence[str] | None = None, html: bool = False
    ) -> None:
        """Writes the files of `fips solve`. `open_result` reads them again, and `init` starts from them.

        `draw` chooses what solution.png shows, as in `plot`. `html` adds report.html.
        """
        from fipscli.output.results import result_files, with_extras, write_result

        extras = Extras(plot, self._views_of(draw), html, self._step)
        prepare_folder(Path(folder))
        if self._stored is None:
            files = result_files(self._whole, self._samples, extras)
        elif self._lacks_pictures:
            files = with_extras(self._stored, self._with_feedback if plot else self._whole, extras, draws_all=True)
        else:
            files = with_extras(self._stored, self._whole, extras) if extras.views or html else dict(self._stored)
        write_result(Path(folder), files, is_solved=self.status == "solved")

    def _views_of(self, draw: str | Sequence[str] | None) -> tuple[View, ...]:
        return read_views(self._whole.trajectory.problem, draw) if draw else self._views

    @cached_property
    def _whole(self) -> Report:
        return self._recover()

    @cached_property
    def _with_feedback(self) -> Report:
        """The law of an opened or unpickled result is designed again, from its weights."""
        from fipscli.pipeline import with_feedback

        if self._whole.feedback or not self.report.get("gain_at_0"):
            return self._whole
        return replace(self._whole, feedback=with_feedback(self._whole, self.report["weights"], self._samples).feedback)

    @cached_property
    def _files(self) -> Mapping[str, bytes]:
        from fipscli.output.results import result_files

        extras = Extras(plot=False, step=self._step)
        return self._stored or self._written or result_files(self._whole, self._samples, extras)

    def _table(self, name: str) -> dict[str, Array]:
        return columns_from_csv(self._files[name]) if name in self._files else {}

    def _repr_html_(self) -> str:
        from fipscli.output.reports.notebook import result_as_html

        return result_as_html(self.report)


@dataclass(frozen=True)
class SweepResult:
    """The outcome of `sweep`. `statuses` counts the points by status. `warnings` concern no single point."""

    statuses: dict[str, int]
    _folder: Path = field(repr=False)
    _scratch: object = field(repr=False, default=None)  # a temporary folder lives as long as its result
    warnings: list[dict[str, str]] = field(repr=False, default_factory=list)
    _problem: Callable[[], Problem] | None = field(repr=False, compare=False, default=None)
    _write_table: Callable[[], object] | None = field(repr=False, compare=False, default=None)
    _panels: tuple[Panel, ...] = field(repr=False, compare=False, default=())
    _lines_from_journal: Callable[[], Iterator[str]] | None = field(repr=False, compare=False, default=None)

    @property
    def table(self) -> dict[str, Array]:
        """The columns of sweep.csv, with a row for each point. A number that a point lacks is NaN."""
        return columns_from_csv("".join(self._csv_lines()).encode())

    def reports(self) -> Iterator[dict[str, Any]]:
        """The report of each point, with `point` added, in grid order."""
        from fipscli.sweeps.journal import read_journal

        with read_journal(self._folder) as journal:
            yield from journal.reports()

    def plot(self, *draw: str) -> Figure:
        """The picture of sweep.png, as a Matplotlib figure, or else of what is named: `plot("bill:discomfort")`."""
        from fipscli.output.pictures.sweep_plot import plot_sweep
        from fipscli.output.pictures.sweep_views import read_drawn

        assert self._problem is not None
        problem, points = self._problem(), [report["point"] for report in self.reports()]
        names = list(points[0])
        shape = tuple(len({point[name] for point in points}) for name in names)
        grid_name = "N" if "N" in names and "N" not in problem.parameters else None
        panels = read_drawn(problem, names, draw, is_kept=False)[0] or self._panels
        grid = shape if math.prod(shape) == len(points) else None
        return plot_sweep(problem, names, grid_name, grid, self.reports(), panels)

    def save(self, folder: PathName) -> None:
        """Copies the sweep's files to a folder that holds no sweep. `open_result` reads them, and `resume` goes on."""
        from fipscli.sweeps.journal import FILE_NAME, read_journal

        target, source = Path(folder), self._folder
        if self._write_table and not (source / "sweep.csv").is_file():
            self._write_table()
        table = "".join(self._csv_lines()).encode()
        if target.resolve() == source.resolve():
            return
        if (target / FILE_NAME).exists():
            raise InputError(f"{target} already holds a sweep", mend="Choose another folder.")
        prepare_folder(target)
        with read_journal(source):  # which keeps writers out
            if (source / "points").is_dir():
                shutil.copytree(source / "points", target / "points", dirs_exist_ok=True)
            paths = (source / name for name in ("sweep.png", FILE_NAME))
            write_files(
                target, {"sweep.csv": table} | {path.name: path.read_bytes() for path in paths if path.is_file()}
            )

    def _csv_lines(self) -> Iterator[str]:
        if (path := self._folder / "sweep.csv").is_file():
            with path.open(encoding="utf-8", newline="") as table:
                yield from table
        elif self._lines_from_journal:
            yield from self._lines_from_journal()
        else:
            raise InputError(f"the sweep in {self._folder} is not finished", mend="Resume it, or use reports().")

    def _repr_html_(self) -> str:
        from fipscli.output.reports.notebook import sweep_as_html

        is_finished = self._lines_from_journal or (self._folder / "sweep.csv").is_file()
        return sweep_as_html(self.statuses, self.table if is_finished else {})


@dataclass(frozen=True)
class PiTestResult:
    """The outcome of `pi_test`.

    `periods` holds the shortest and longest period of each band in which a small cycle beats the best steady state;
    None is no limit. `steady_state` has that state's `objective` and `values`. With a delay, no period below
    `shortest_period` is tested.
    """

    cycling_helps: bool
    periods: list[list[float | None]]
    steady_state: dict[str, Any]
    shortest_period: float
    _test: PiTest = field(repr=False, compare=False)
    _problem: Problem = field(repr=False, compare=False)

    def plot(self) -> Figure:
        """The picture of pi-test.png, as a Matplotlib figure."""
        from fipscli.output.pictures.study_plots import plot_pi_test

        return plot_pi_test(self._test, self._problem)
