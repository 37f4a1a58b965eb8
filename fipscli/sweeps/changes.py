"""Where a sweep changes branch, found from its journal once the points are solved.

A step between neighbours is suspect if it is like neither step beside it. That alone may be a kink or a steep curve.
So both solutions are carried to one value between them, and the branch has changed only if they stay two there. If
they do not, the half with more of the change is tried in the same way, until the change proves to be spread out.
"""

import shlex
from collections.abc import Iterator
from typing import Any

import numpy as np

from fipscli.analysis import NotChecked
from fipscli.analysis.floquet import floquet
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array, largest
from fipscli.output.reports.verdicts import warns
from fipscli.pipeline import numerics
from fipscli.problem.errors import Notice
from fipscli.search.local.descent import NOISE_MARGIN, noise
from fipscli.sweeps.continuation import Found
from fipscli.sweeps.job import Job
from fipscli.sweeps.journal import Journal
from fipscli.sweeps.outline import as_row, outline_of, scales_of
from fipscli.sweeps.points import GRID, Points
from fipscli.sweeps.worker import Worker

CODE = "branch_changed"
_VISIBLE = 0.02  # of the range of a number along the line: a smaller step is not looked into
_MOSTLY = 0.6  # a step is suspect if this share of it is unforeseen, and spread out if no part holds this share
_MOST_HALVINGS = 10  # a point nearer to a fold than a thousandth of a step is taken to be past it
_OFF_CENTRE = 0.47  # where a step is divided: two optima often tie at a round value, such as its middle
_APART = 2  # two solutions are so many times further from each other than either has moved
_SAME_COST = 1e-9  # relative, beyond the estimated errors
_MOST_RETRACED = 8  # points, from the last that a search finds again to one that was reached from its neighbours


def mark_changes(job: Job, points: Points, journal: Journal, worker: Worker) -> None:
    """Gives the point above each change the warning, and takes it from any other."""
    if points.along is None or worker.has_no_branches:
        return
    for indices in points.lines():
        outlines, marked = {}, set()
        for index in indices:
            report = journal.stored(index)
            if warns(report, CODE):
                marked.add(index)
            if report.get("outline") and not warns(report, "collapsed"):
                outlines[index] = report["outline"]
        with numerics():
            found = dict(_Line(job, points, worker, outlines).changes()) if len(outlines) > 2 else {}
        for index in marked | found.keys():
            report = journal.stored(index)
            report["warnings"] = [warning for warning in report["warnings"] if warning["code"] != CODE]
            report["warnings"] += [vars(found[index])] if index in found else []
            journal.amend(index, report)


def suspect_steps(values: Array, rows: Array) -> list[int]:
    """Each i for which the step from rows[i] to rows[i + 1] is visible, and foreseen by neither step beside it.

    A neighbour foresees it by its slope, or as it is, which suits values on a logarithmic scale.
    """
    steps, widths = np.diff(rows, axis=0), np.diff(values)
    sizes, suspects = np.abs(steps).max(axis=1, initial=0), []
    for i in np.flatnonzero(sizes > _VISIBLE).tolist():
        beside = [j for j in (i - 1, i + 1) if 0 <= j < len(steps)]
        misses = [largest(steps[i] - steps[j] * ratio) for j in beside for ratio in (1, widths[i] / widths[j])]
        if min(misses) > _MOSTLY * sizes[i] and sizes[i] > _MOSTLY * sizes[beside].min():
            suspects.append(i)
    return suspects


class _Line:
    """The solved points of one line, by rising value."""

    def __init__(self, job: Job, points: Points, worker: Worker, outlines: dict[int, Any]) -> None:
        assert points.along is not None
        self._job, self._worker, self._indices = job, worker, list(outlines)
        self._column, self._others = points.names.index(points.axes[points.along].names[0]), points[self._indices[0]]
        self._values = np.array([points[index][self._column] for index in outlines])
        rows = np.array(list(map(as_row, outlines.values())))
        self._scales = scales_of(rows, len(outlines[self._indices[0]]["mean"]))
        self._rows = rows / self._scales

    def changes(self) -> Iterator[tuple[int, Notice]]:
        for step in suspect_steps(self._values, self._rows):
            if np.isfinite(self._values[step : step + 2]).all() and self._is_change(step):
                yield self._indices[step + 1], self._notice(step)

    def _is_change(self, step: int) -> bool:
        low, high = self._values[step : step + 2].tolist()
        whole = largest(self._rows[step + 1] - self._rows[step])
        if not ((left := self._again(step, -1, whole)) and (right := self._again(step + 1, 1, whole))):
            return False
        for _ in range(_MOST_HALVINGS):
            middle = low + _OFF_CENTRE * (high - low)
            up, down = self._solved(middle, left), self._solved(middle, right)
            moves = self._distance(left, up), self._distance(right, down)
            if up and down and self._distance(up, down) > _APART * max(moves):
                return _are_two(up, down)
            # The solution that moved less has stayed on its branch, and becomes that end.
            if up and moves[0] <= moves[1]:
                low, left = middle, up
            elif down:
                high, right = middle, down
            if not (up or down) or self._distance(left, right) < _MOSTLY * whole:
                break
        return False

    def _again(self, place: int, outwards: int, whole: float) -> Found | None:
        """The solution that the sweep had at `place`: by a search there, or else carried in from further out."""

        def is_as_stored(found: Found | None, at: int) -> bool:
            return found is not None and largest(self._row(found) - self._rows[at]) < (1 - _MOSTLY) / 2 * whole

        for first in range(place, place + outwards * _MOST_RETRACED, outwards):
            if 0 <= first < len(self._rows) and is_as_stored(found := self._solved(self._values[first]), first):
                for at in range(first - outwards, place - outwards, -outwards):
                    found = found and self._solved(self._values[at], found)
                return found if is_as_stored(found, place) else None
        return None

    def _solved(self, value: float, near: Found | None = None) -> Found | None:
        values = (*self._others[: self._column], float(value), *self._others[self._column + 1 :])
        found = self._worker.solve_at(values, near)
        return found if found.is_solved else None

    def _row(self, found: Found) -> Array:
        return as_row(outline_of(Trajectory(found.refined.solution, is_smooth=True))) / self._scales

    def _distance(self, first: Found, second: Found | None) -> float:
        return largest(self._row(first) - self._row(second)) if second else np.inf

    def _notice(self, step: int) -> Notice:
        job, name, values = self._job, self._job.names[self._column], self._values
        others = {other: value for other, value in zip(job.names, self._others, strict=True) if other != name}
        where = "".join(f", at {other} = {value:.10g}" for other, value in others.items())
        first, last = values[np.isfinite(values)][[0, -1]]
        words = ["fips", "branch", job.problem.source.name, "--over", f"{name}={first:.10g}..{last:.10g}"]
        for other, value in {**job.problem.overrides, **dict(zip(job.targets, self._others, strict=True))}.items():
            words += [] if other in (GRID, job.targets[self._column]) else ["--set", f"{other}={value:.10g}"]
        return Notice(
            "branch_changed",
            f"Between {name} = {values[step]:.10g} and {name} = {values[step + 1]:.10g}{where}, the sweep jumps to "
            f"another branch of solutions. To follow one branch, round any folds, run: {shlex.join(words)}",
        )


def _are_two(first: Found, second: Found) -> bool:
    """Whether they are separate answers, and not two of many that are equally good."""
    solutions = first.refined.solution, second.refined.solution
    if first.task.model.has_objective:
        doubt = sum(NOISE_MARGIN * noise(each) + _SAME_COST * abs(each.cost) for each in solutions)
        doubt += sum(each.refined.errors[0] for each in (first, second) if each.refined.errors is not None)
        return bool(abs(solutions[0].cost - solutions[1].cost) > doubt)
    try:  # A neutral orbit may be one of a family, as when nothing fixes a conserved total.
        return not all(floquet(Trajectory(each, is_smooth=True)).neutral for each in solutions)
    except NotChecked:
        return True
