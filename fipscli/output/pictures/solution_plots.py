"""What solution.png shows. `solution_drawing` draws it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fipscli.analysis.report import Report
from fipscli.output.extras import View, entries_called
from fipscli.output.pictures.curve import Curve
from fipscli.output.pictures.curves import Curves
from fipscli.output.pictures.figures import MOST_MARKED_NODES, plain
from fipscli.output.pictures.solution_drawing import Panel, SolutionPicture
from fipscli.output.reports.families import grouped, in_order
from fipscli.output.reports.verdicts import warns, with_error
from fipscli.problem.data.calls import timekeeper
from fipscli.problem.problem import Problem, family_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12  # of variables; beyond it they share heat maps
_FEWEST_ROWS = 5  # of a heat map: fewer read better as curves
_MOST_FORCINGS, _MOST_CONSTRAINTS = 6, 4  # panels that are added unasked
_TABLE_POINTS = 601  # about one for each pixel across a panel


def plot_solution(report: Report, views: Sequence[View] = ()) -> Figure:
    return solution_picture(report, views)()


@np.errstate(all="ignore")
def solution_picture(report: Report, views: Sequence[View] = ()) -> SolutionPicture:
    """Without `views`: the forcing, the states, the controls, and each path constraint that binds."""
    trajectory, fields = report.trajectory, report.fields
    curves, problem = Curves(trajectory), trajectory.problem
    shown, left_out = (_chosen(curves, views, problem), []) if views else _by_default(curves)
    is_marked = trajectory.point.N <= MOST_MARKED_NODES and not trajectory.point.mesh.is_local
    nodes = trajectory.at_nodes() if is_marked else {}
    dated = timekeeper(problem)
    return SolutionPicture(
        heading=_heading(report),
        shown=shown,
        left_out=left_out,
        times=curves.times,
        time_unit=curves.time_unit or (dated.time_unit.lower() if dated else ""),
        period=trajectory.period,
        phases=fields["phases"],
        switches=sorted({switch["t"] for switch in fields["switches"] or ()}),
        nodes={name: (nodes["t"], nodes[name]) for name in problem.shown if name in nodes},
        clock=dated.clock if dated else None,
        origin=dated.origin if dated else "",
    )


def _by_default(curves: Curves) -> tuple[list[Panel], list[str]]:
    """The panels, and the names of what had no room."""
    forcing = [_together(family) for family in curves.forcing()]
    binding = [_together(family) for family in curves.constraints() if any(curve.binds for curve in family)]
    variables = map(_together, grouped(curves.variables(), lambda curve: curve.name, lambda curve: curve.kind))
    shown = [*forcing[:_MOST_FORCINGS], *_grouped(list(variables)), *binding[:_MOST_CONSTRAINTS]]
    left_out = (*forcing[_MOST_FORCINGS:], *binding[_MOST_CONSTRAINTS:])
    return shown, [panel.name or panel.curves[0].name for panel in left_out]


def _chosen(curves: Curves, views: Sequence[View], problem: Problem) -> list[Panel]:
    """Those in time come first, so that they share their axis."""
    in_time, others = [], []
    for view in views:
        called = {name: curves.called(name) for name in entries_called(problem, view.y) or [view.y]}
        if not (found := [curve for curve in called.values() if curve]):
            others += [_of_table(problem, name) for name in list(called)[:_MOST_PANELS]]
        elif view.x == "t":
            in_time.append(_together(found))
        else:
            others.append(Panel(found, curves.called(view.x)))
    return _grouped(in_time) + others


def _of_table(problem: Problem, name: str) -> Panel:
    table = problem.tables[name]
    x = np.union1d(table.x, np.linspace(table.x[0], table.x[-1], _TABLE_POINTS))
    return Panel([], table=(name, table.unit, x, table(x)))


def _together(family: Sequence[Curve]) -> Panel:
    """The panel of one curve, or of the entries of one family."""
    first = family[0]
    if len(family) == 1:
        return Panel(family)
    name = first.entry.rpartition(" for ")[0] or family_of(first.entry)
    name = f"forcing in {name}" if first.kind == "forcing" and " " in first.entry else name
    return Panel([replace(curve, kind=first.kind) for curve in in_order(family, lambda curve: curve.entry)], name=name)


def _grouped(shown: list[Panel]) -> list[Panel]:
    """If the panels are too many, single curves share heat maps: first by names such as c1, c2, ..., then by kind."""
    for is_family in (True, False):
        groups: dict[tuple[str, ...], list[Curve]] = {}
        for curve in (panel.curves[0] for panel in shown if len(panel.curves) == 1):
            family = (re.sub(r"\d+", "#", curve.name), curve.unit) if is_family else ()
            groups.setdefault((curve.kind, *family), []).append(curve)
        is_crowded = len(shown) > _MOST_PANELS
        for group in sorted(groups.values(), key=len, reverse=True):
            if len(group) >= _FEWEST_ROWS and (is_crowded if is_family else len(shown) > _MOST_PANELS):
                first, members = Panel(group, is_family=is_family), set(map(id, group[1:]))
                shown = [first if p.curves[0] is group[0] else p for p in shown if id(p.curves[0]) not in members]
    return shown


def _heading(report: Report) -> str:
    fields, trajectory = report.fields, report.trajectory
    facts = [f"T = {trajectory.period:.7g}", f"N = {trajectory.point.N}{' on arcs' * trajectory.point.mesh.is_local}"]
    if fields["objective"] is not None:
        facts.insert(0, f"objective {with_error(fields['objective'], fields['objective_error'])}".replace("+/-", "±"))
    doubt = " (not periodic)" * warns(fields, "not_periodic")
    doubt += f" ({fields['status'].replace('_', ' ')})" * (fields["status"] != "solved")
    return f"{plain(trajectory.problem.name, 60)}{doubt}\n{', '.join(facts)}"
