"""branch.png: a branch against its parameter, solid where it is stable, with its events named."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from fipscli.arrays import Array
from fipscli.output.pictures.figures import figure, labelled, plain
from fipscli.output.pictures.layout import LINE, Cell, add_key, lay_out
from fipscli.output.pictures.style import COLOURS, GREY
from fipscli.problem.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEIGHTS = (3.1, 2.0)  # inches: of a single panel, and of each of several
_MARKS = {"fold": "o", "period_doubling": "s", "torus": "^", "branch_point": "D", "steady_state": "P"}
_MOST_NAMED = 8  # events that get their value beside them
_WORDS = {"stable": ("not stable", "stable"), "minimum": ("no minimum", "a minimum")}


def plot_branch(
    problem: Problem,
    name: str,
    table: Mapping[str, Array],
    drawn: Sequence[str],
    verdict: tuple[str, Array],
    events: Array,
) -> Figure:
    """`verdict` is the column that decides the line's style, with its name."""
    units = {p.name: p.unit for p in problem.parameters.values()} | {s.name: s.unit for s in problem.written.states}
    x, entries, cells = table[name], dict[str, Any](), list[Cell]()
    # An event is on the edge, so a stretch takes the verdict of its other end.
    firm = np.nan_to_num(np.where(events[:-1] != "", verdict[1][1:], verdict[1][:-1]), nan=-1)
    with figure(6.4) as drawing:
        for column in drawn:
            axes = drawing.new_panel()
            curves = [table[column]] if column in table else [table[f"{column}_{end}"] for end in ("max", "min")]
            for y in curves:
                for value, own in groupby(range(firm.size), firm.__getitem__):
                    steps = list(own)
                    rows, style = slice(steps[0], steps[-1] + 2), {1: "-", 0: "--", -1: ":"}[value]
                    label = _WORDS[verdict[0]][int(value)] if value >= 0 else "not known"
                    entries[label] = axes.plot(x[rows], y[rows], style, color=COLOURS[0])[0]
                axes.plot(x[: x.size == 1], y[: x.size == 1], "o", color=COLOURS[0])
                for kind in (kind for kind in _MARKS if kind in events):
                    marks = x[events == kind], y[events == kind], _MARKS[kind]
                    entries[kind.replace("_", " ")] = axes.plot(*marks, color=COLOURS[1], clip_on=False, zorder=3)[0]
            for row in np.flatnonzero(events != "")[:_MOST_NAMED] if not cells else ():
                _name(axes, f"{events[row].replace('_', ' ')} at {x[row]:.5g}", x, curves[0], row)
            label = labelled(column, units.get(column, ""))
            axes.set_ylabel(label if column in table else f"min and max of {label}")
            axes.margins(y=0.12)
            cells.append(Cell(axes, _HEIGHTS[len(drawn) > 1], LINE))
        cells[0].axes.set_title(plain(problem.name, 70), y=1)
        cells[-1].axes.set_xlabel(labelled(name, units.get("period" if name == "T" else name, "")))
        lay_out(drawing, cells, columns=1, bottom=add_key(drawing, entries, columns=4))
        return drawing


def _name(axes: Any, text: str, x: Array, y: Array, row: int) -> None:
    """Towards the middle of the panel, and above the point unless the curve is."""
    is_right = x[row] > x.min() + 0.75 * np.ptp(x)
    is_fold = 0 < row < x.size - 1 and (x[row - 1] - x[row]) * (x[row + 1] - x[row]) > 0
    is_left = is_right or (is_fold and x[row + 1] > x[row] > x.min() + 0.25 * np.ptp(x))
    place = {"xytext": (-7 if is_left else 7, 6), "ha": "right" if is_left else "left", "textcoords": "offset points"}
    axes.annotate(text, (x[row], y[row]), color=GREY, fontsize="small", **place)
