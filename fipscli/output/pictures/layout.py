"""Panels placed by arithmetic. Matplotlib's layout engines measure every text twice, which doubles a picture's cost.

All lengths are in inches.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DIGIT = 0.08  # the width of one in a tick label
LINE = 0.17  # the height of a line of text
_TICK, _EDGE = 0.12, 0.1  # from a panel to its tick labels, and from anything to the edge of the figure
_GAP = 0.16  # between two panels' surroundings
_KEY = 0.24  # the height of a legend of one row
_MARKUP = re.compile(r"\\mathdefault|\\time|[${}^]")  # in the labels of a logarithmic axis; \times keeps one letter
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Cell(NamedTuple):
    """A panel, its height, and the room that it needs above it and to its right."""

    axes: Any
    height: float
    above: float = 0.0
    beside: float = 0.0


def make_logarithmic(axes: Any) -> None:
    """Matplotlib's own labels go through its parser of mathematics, which costs as much as the rest of the picture."""
    axes.set_yscale("log")
    axes.minorticks_off()
    low, high = np.log10(axes.get_ylim())
    if high - low < 2:  # so that it has powers of ten to show
        axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
    axes.yaxis.get_major_locator().set_params(numticks=6)
    axes.yaxis.set_major_formatter(lambda y, _: "10" + f"{round(np.log10(y))}".translate(_RAISED))


def add_key(drawing: Figure, entries: Mapping[str, Any], columns: int) -> float:
    """A legend at the foot of the figure, from each label to its mark. Returns the height that it takes."""
    if not entries:
        return 0.0
    drawing.legend(entries.values(), entries, loc="lower center", ncols=columns, borderaxespad=0.2)
    return _KEY + LINE * ((len(entries) - 1) // columns)


def entries_of(axes: Any) -> dict[str, Any]:
    """For `add_key`: each label once."""
    marks, labels = axes.get_legend_handles_labels()
    return dict(zip(labels, marks, strict=True))


def lay_out(drawing: Figure, cells: Sequence[Cell], columns: int, top: float = 0.0, bottom: float = 0.0) -> None:
    """Fills rows from the top, and sets the figure's height. The labels of both axes line up."""
    rows = [cells[first : first + columns] for first in range(0, len(cells), columns)]
    lefts = [max(_left_of(cell.axes) for cell in cells[column::columns]) for column in range(columns)]
    rights = [max(_GAP, *(cell.beside for cell in cells[column::columns])) for column in range(columns)]
    aboves = [max(cell.above for cell in row) + _GAP for row in rows]
    # A label over an empty place needs no room of its own.
    covering = [row[: len(following)] for row, following in pairwise([*rows, rows[-1]])]
    belows = [(_TICK + 2 * LINE) * any(cell.axes.get_xlabel() for cell in row) for row in covering]
    heights = [max(cell.height for cell in row) for row in rows]
    whole = drawing.get_figwidth(), top + sum(aboves) + sum(heights) + sum(belows) + bottom + _EDGE / 2
    width = (whole[0] - sum(lefts) - sum(rights) - _EDGE) / columns
    drawing.set_size_inches(*whole)
    y = whole[1] - top
    for row, above, height, below in zip(rows, aboves, heights, belows, strict=True):
        x, y = 0.0, y - above - height
        for (axes, *_), left, right in zip(row, lefts, rights, strict=False):
            axes.set_position(((x + left) / whole[0], y / whole[1], width / whole[0], height / whole[1]))
            axes.yaxis.set_label_coords((_EDGE + LINE - left) / width, 0.5)
            axes.xaxis.set_label_coords(0.5, -(_TICK + LINE) / height)
            x += left + width + right
        y -= below


def _left_of(axes: Any) -> float:
    """The room for its tick labels and its name."""
    low, high = sorted(axes.get_ylim())
    axis, shown = axes.yaxis, list[str]()
    for formatter, ticks in (
        (axis.get_major_formatter(), axis.get_majorticklocs()),
        (axis.get_minor_formatter(), axis.get_minorticklocs()),
    ):
        labels = formatter.format_ticks(ticks)
        shown += (_MARKUP.sub("", text) for text, y in zip(labels, ticks, strict=True) if low <= y <= high)
    return _EDGE + LINE + _TICK + DIGIT * (max(map(len, shown), default=0) + 0.5)
