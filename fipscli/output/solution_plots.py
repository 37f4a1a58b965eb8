"""What solution.png shows. `solution_drawing` draws it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fipscli.analysis.report import Report
from fipscli.output.curve import Curve
from fipscli.output.curves import Curves
from fipscli.output.extras import View
from fipscli.output.figures import MOST_MARKED_NODES, plain
from fipscli.output.solution_drawing import Panel, SolutionPicture
from fipscli.output.verdicts import warns, with_error
from fipscli.problem.data.calls import timekeeper
from fipscli.problem.problem import Problem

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
    forcing, binding = curves.forcing(), [curve for curve in curves.constraints() if curve.binds]
    shown = [
        *(Panel([curve]) for curve in forcing[:_MOST_FORCINGS]),
        *_grouped(curves.variables()),
        *(Panel([curve]) for curve in binding[:_MOST_CONSTRAINTS]),
    ]
    return shown, [curve.name for curve in (*forcing[_MOST_FORCINGS:], *binding[_MOST_CONSTRAINTS:])]


def _chosen(curves: Curves, views: Sequence[View], problem: Problem) -> list[Panel]:
    """Those in time come first, so that they share their axis."""
    in_time, others = [], []
    for view in views:
        if (y := curves.called(view.y)) is None:
            table = problem.tables[view.y]
            x = np.union1d(table.x, np.linspace(table.x[0], table.x[-1], _TABLE_POINTS))
            others.append(Panel([], table=(view.y, table.unit, x, table(x))))
        elif view.x == "t":
            in_time.append(y)
        else:
            others.append(Panel([y], curves.called(view.x)))
    return _grouped(in_time) + others


def _grouped(curves: Sequence[Curve]) -> list[Panel]:
    """A panel for each. If they are too many, a heat map for each family, such as c1, c2, ..., and then each kind."""
    shown = [Panel([curve]) for curve in curves]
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
