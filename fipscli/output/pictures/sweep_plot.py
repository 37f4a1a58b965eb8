"""sweep.png: in each panel a curve for one name, a family or a heat map for two, and for N the error on a log scale."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fipscli.arrays import Array
from fipscli.output.pictures.figures import figure, labelled, plain
from fipscli.output.pictures.layout import LINE, Cell, add_key, entries_of, lay_out
from fipscli.output.pictures.style import COLOURS, GREY, shades
from fipscli.output.pictures.sweep_views import Panel, Series, default_panels
from fipscli.output.reports.verdicts import stability_of, warns
from fipscli.problem.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES, _MOST_MARKERS = 7, 60  # one curve for each of the COLOURS, beyond which a heat map; points on a curve
_MOST_KEYS = 14  # the last ones, which explain the marks
_LOG_SPAN, _LOG_MEDIAN = 50, 0.25  # a logarithmic axis needs this ratio of its ends, and a median below this share
_HEIGHT, _LOW_HEIGHT, _COLOUR_BAR = 3.1, 1.9, 1.35  # inches: of one panel, of each of several, and the labelled bar
_MOST_STACKED = 3  # panels in one column
_LABELS_APART = 0.12  # of a panel's side, between the values written along a trade-off
_DOTS_ACROSS = 60  # typographic points that a full row of dots takes on a heat map
_UNSTABLE = {"linestyle": "--", "markerfacecolor": "white"}
_FAILED = {
    "marker": "x",
    "color": "#C00000",
    "linestyle": "",
    "markersize": 5,
    "label": "no solution",
    "clip_on": False,
}


class _Rows(NamedTuple):
    """The points of one panel. Each array has a row for each."""

    swept: Array  # (points, names)
    is_failed: Array
    is_unstable: Array
    is_after_jump: Array
    error: Array  # of the objective, or else of the period
    y: Array
    x: Array

    def only(self, chosen: Array) -> _Rows:
        return _Rows(*(column[chosen] for column in self))


def plot_sweep(
    problem: Problem,
    names: list[str],
    grid_name: str | None,
    shape: tuple[int, ...] | None,
    reports: Iterable[dict[str, Any]],
    panels: Sequence[Panel] = (),
) -> Figure:
    """`shape` is that of the grid, with one axis for each name; None if the points are a list of cases."""
    panels, count = panels or default_panels(problem), len(names)
    table = np.fromiter((_row(problem, r, panels) for r in reports), dtype=(float, count + 4 + 2 * len(panels)))
    swept, flags, (error, *drawn) = table[:, :count], table[:, count : count + 3].T > 0, table[:, count + 3 :].T
    varying = [index for index in range(count) if (swept[:, index] != swept[0, index]).any()] or [0]
    # Curves run along N, or else along the name with the most values.
    varying.sort(key=lambda i: (names[i] != grid_name, -len(set(swept[:, i]))))
    columns = 1 if len(panels) <= _MOST_STACKED else 2
    with figure(6.4 if columns == 1 else 9.0) as drawing:
        cells, entries = list[Cell](), dict[str, Any]()
        for panel, y, x in zip(panels, drawn[::2], drawn[1::2], strict=True):
            axes, beside = drawing.new_panel(), 0.0
            rows = _Rows(swept, flags[0], flags[1], flags[2], error, y, x)
            axes.set_ylabel(_label(problem, panel.y.label))
            if len(varying) > 2 or (len(varying) == 2 and shape is None):
                _scatter(axes, problem, names, panel, rows)
            else:
                beside = _on_a_grid(axes, problem, names, grid_name, varying, panel, rows)
            entries |= entries_of(axes)
            cells.append(Cell(axes, _HEIGHT if len(panels) == 1 else _LOW_HEIGHT, 0 if cells else LINE, beside))
        cells[0].axes.set_title(plain(problem.name, 70 // columns), y=1)
        marks_last = sorted(entries.items(), key=lambda entry: " = " not in entry[0])
        key = add_key(drawing, dict(marks_last[-_MOST_KEYS:]), columns=4)
        lay_out(drawing, cells, columns=columns, bottom=key)
        return drawing


def _row(problem: Problem, report: dict[str, Any], panels: Sequence[Panel]) -> list[float]:
    """The point, the three flags and the error of `_Rows`, and then y and x for each panel."""
    is_solved = report["status"] == "solved"
    stability = stability_of(report["floquet"]) if report["floquet"] else report.get("stability")
    flags = not is_solved, stability == "not stable", warns(report, "branch_changed")
    error = report["objective_error"] if problem.objective else (report["free_scalar_errors"] or {}).get("period")
    drawn = [series.value(report, problem) if series and is_solved else None for panel in panels for series in panel]
    return [np.nan if value is None else float(value) for value in (*report["point"].values(), *flags, error, *drawn)]


def _scatter(axes: Any, problem: Problem, names: list[str], panel: Panel, rows: _Rows) -> None:
    if panel.x:
        axes.set_xlabel(_label(problem, panel.x.label))
    else:
        rows = rows._replace(x=np.arange(1.0, len(rows.y) + 1))
        axes.set_xlabel(f"row of the table ({plain(', '.join(names), 60)})")
        axes.xaxis.get_major_locator().set_params(integer=True)
    _curve(axes, rows, COLOURS[0], is_joined=False)
    _mark_failures(axes, rows.x[rows.is_failed & ~np.isnan(rows.x)])


def _on_a_grid(
    axes: Any, problem: Problem, names: list[str], grid_name: str | None, varying: list[int], panel: Panel, rows: _Rows
) -> float:
    """One or two names vary. Returns the room that the panel needs to its right."""
    along, other = varying[0], varying[-1]
    against = next((i for i in varying if panel.x == Series((names[i],))), None) if panel.x else along
    if against is not None:
        if against != along:  # changes of branch were sought along the other name
            along, other, rows = other, along, rows._replace(is_after_jump=np.zeros_like(rows.is_failed))
        rows = rows._replace(x=rows.swept[:, along])
    members = np.unique(rows.swept[:, other]) if other != along else np.zeros(1)
    is_of_grids = names[along] == grid_name and against is not None
    is_map = len(members) > _MOST_CURVES and not (is_of_grids or panel.x)
    axes.set_xlabel(_label(problem, panel.x.label if panel.x else names[along]))
    axes.set_xscale("linear" if against is None else _scale(rows.x))  # a logarithm would bend a trade-off
    if is_of_grids and axes.get_xscale() == "linear":
        axes.xaxis.get_major_locator().set_params(integer=True, steps=[1, 2, 5, 10])
    if is_map:
        _heat_map(axes, rows, rows.swept[:, other], axes.get_ylabel())
        axes.set_ylabel(_label(problem, names[other]))
        return _COLOUR_BAR
    shows_errors = is_of_grids and not (panel.x or panel.y.is_amplitude)
    is_estimated = panel.y == Series(("objective" if problem.objective else "period",))
    for member, colour in zip(members, shades(len(members)), strict=True):
        own = rows.only(rows.swept[:, other] == member) if other != along else rows
        own = own.only(np.argsort(own.swept[:, along]))
        if other != along:
            axes.plot([], [], "o-", color=colour, label=f"{plain(names[other], 16)} = {member:g}")
        if shows_errors:
            _errors(axes, own, colour, is_estimated)
        else:
            _curve(axes, own, colour)
        _mark_failures(axes, own.x[own.is_failed & ~np.isnan(own.x)])
        if against is None and other == along:
            _write_values(axes, own, plain(names[along], 16), own.swept[:, along])
    if shows_errors:
        axes.set_ylabel(f"error of {'the ' * is_estimated}{plain(panel.y.label, 30)}")
        axes.plot([], [], "o-", color=GREY, label="against the finest grid")
        axes.plot([], [], ":", color=GREY, label="estimated" if is_estimated else None)
    return 0.0


def _label(problem: Problem, name: str) -> str:
    parameter = problem.parameters.get(name, problem.parameters["period"] if name == "T" else None)
    return labelled(name, parameter.unit) if parameter else plain(name, 40)


def _scale(values: Array) -> str:
    distinct = np.unique(values[np.isfinite(values)])
    is_spread = distinct.size > 2 and distinct[0] > 0 and distinct[-1] > _LOG_SPAN * distinct[0]
    return "log" if is_spread and np.median(distinct) < _LOG_MEDIAN * distinct[-1] else "linear"


def _curve(axes: Any, rows: _Rows, colour: Any, is_joined: bool = True) -> None:
    """Solid where it is stable and dashed where it is not, with a gap where it changes branch."""
    marker = "o" if rows.x.size <= _MOST_MARKERS or not is_joined else ""
    places = np.arange(rows.x.size)
    for piece in np.split(places, np.flatnonzero(rows.is_after_jump)) if is_joined else [places]:
        x, y, is_unstable = rows.x[piece], rows.y[piece], rows.is_unstable[piece]
        style = {"color": colour, "marker": "o" if piece.size == 1 else marker} | (
            {} if is_joined else {"linestyle": ""}
        )
        if is_unstable.any():  # the dashes reach the stable neighbours
            is_dashed = np.convolve(is_unstable, np.ones(3))[1:-1] > 0
            axes.plot(x, np.where(is_dashed, y, np.nan), **(_UNSTABLE | style))
        if not is_unstable.all():
            axes.plot(x, np.where(is_unstable, np.nan, y), **style, zorder=2.1)
    if rows.is_unstable.any():
        style = _UNSTABLE | ({} if is_joined else {"linestyle": ""})
        axes.plot([], [], **style, marker=marker, color=GREY, label="not stable in open loop")


def _write_values(axes: Any, rows: _Rows, name: str, values: Array) -> None:
    """The swept value beside some points of a trade-off, since neither axis shows it."""
    axes.margins(0.08)
    axes.autoscale_view()
    places, written = (axes.transScale + axes.transLimits).transform(np.column_stack([rows.x, rows.y])), list[Array]()
    for index in (0, -1, *range(len(places))):
        place = places[index]
        if np.isfinite(place).all() and all(np.abs(place - other).max() > _LABELS_APART for other in written):
            text, point = f"{name} = {values[index]:.3g}", (rows.x[index], rows.y[index])
            axes.annotate(text, point, xytext=(4, 4), textcoords="offset points", fontsize=8, color=GREY)
            written.append(place)


def _errors(axes: Any, rows: _Rows, colour: Any, is_estimated: bool) -> None:
    solved = np.flatnonzero(~np.isnan(rows.y))
    finest = rows.y[solved[-1]] if solved.size else np.nan
    floor = 1e-16 * abs(finest) or 1e-300
    axes.set_yscale("log")
    axes.plot(rows.x[solved[:-1]], np.maximum(np.abs(rows.y - finest), floor)[solved[:-1]], marker="o", color=colour)
    if is_estimated:
        axes.plot(rows.x, np.where(rows.is_failed, np.nan, np.maximum(rows.error, floor)), ":", color=colour)


def _mark_failures(axes: Any, x: Array) -> None:
    if x.size:
        axes.plot(x, np.zeros(x.size), transform=axes.get_xaxis_transform(), **_FAILED)


def _heat_map(axes: Any, points: _Rows, y: Array, quantity: str) -> None:
    x, values = points.x, points.y
    finite = np.isfinite(x + y)
    (columns, column), (rows, row) = (np.unique(side[finite], return_inverse=True) for side in (x, y))
    grid = np.full((rows.size, columns.size), np.nan)
    grid[row, column] = values[finite]
    axes.grid(False)
    axes.set_yscale(_scale(rows))
    cells = axes.pcolormesh(_edges(columns), _edges(rows), grid)
    axes.figure.colorbar(cells, cax=axes.inset_axes((1.03, 0, 0.035, 1)), label=quantity)
    if points.is_unstable.any():
        style = {"color": GREY, "markerfacecolor": "white", "markeredgewidth": 0.4, "label": "not stable in open loop"}
        size = min(3.2, _DOTS_ACROSS / max(grid.shape))
        axes.plot(x[points.is_unstable], y[points.is_unstable], "o", markersize=size, **style)
    if points.is_failed.any():
        axes.plot(x[points.is_failed], y[points.is_failed], **_FAILED)


def _edges(centres: Array) -> Array:
    is_log = _scale(centres) == "log"
    even = np.log(centres) if is_log else centres
    padded = np.concatenate([[2 * even[0] - even[1]], even, [2 * even[-1] - even[-2]]])
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if is_log else edges
