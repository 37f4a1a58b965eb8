"""A family in one panel of solution.png: a line for each of a few entries, or a map over index and time."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from fipscli.arrays import Array
from fipscli.output.pictures import panels
from fipscli.output.pictures.curve import FLAT, Curve
from fipscli.output.pictures.figures import plain
from fipscli.output.pictures.layout import DIGIT, LINE, Cell
from fipscli.output.pictures.style import COLOURS, GREY, ordered_shades
from fipscli.output.reports.families import is_number, keys_of

MOST_LINES = len(COLOURS)  # more entries make a map
_MOST_ROW_NAMES, _MOST_BLOCKS, _MOST_MARKED_ROWS = 12, 24, 100  # beyond which names, rules and marks run together
_MOST_SPREAD = 10  # names of rows, where only some rows have one
_ROUND_STEPS = [digit * 10**power for power in range(6) for digit in (1, 2, 5)]
_LONGEST_KEY = 12  # letters
_MARK = 0.3  # of a row's height: the mark of a binding limit leaves the row's colour to be seen
_LINES_HEIGHT, _MAP_HEIGHT, _ROW, _LEGEND_KEY, _COLOUR_BAR = 1.2, 1.8, 0.15, 0.42, 0.75  # inches


def draw_lines(axes: Any, times: Array, name: str, curves: Sequence[Curve], overruns: bool, stretch: float) -> Cell:
    """Numbered entries get ordered colours. A limit that is not the same for all has the colour of its entry."""
    keys = [keys_of(curve.entry) for curve in curves]
    is_ordered = all(len(key) == 1 and is_number(key[0]) for key in keys)
    whole, marks = _as_one(name, curves), []
    for curve, colour in zip(curves, ordered_shades(len(curves)) if is_ordered else COLOURS, strict=False):
        binding = panels.draw_values(axes, times, curve, colour, overruns, stretch)
        panels.mark_limits(axes, times, curve, binding)
        marks += axes.plot([], [], color=colour)
    for limits in ([curve.lower for curve in curves], [curve.upper for curve in curves]):
        is_shared = all(np.array_equal(limit, limits[0]) for limit in limits)
        for limit, mark in zip(limits[:1] if is_shared else limits, marks, strict=False):
            panels.draw_limit(axes, times, whole, limit, GREY if is_shared else mark.get_color())
    panels.frame(axes, whole)
    axes.locator_params(axis="y", nbins=4)
    labels = [_label(key) for key in keys]
    style = {"handlelength": 1.2, "handletextpad": 0.5, "labelspacing": 0.3, "borderaxespad": 0.2}
    legend = axes.legend(marks, ["-"] * len(marks), loc="center left", bbox_to_anchor=(1, 0.5), **style)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # Matplotlib would leave out one that starts with an underscore
    beside = _LEGEND_KEY + DIGIT * max(map(len, labels))
    return Cell(axes, _LINES_HEIGHT, LINE * bool(axes.get_title("left")), beside)


def draw_map(axes: Any, times: Array, name: str, curves: Sequence[Curve]) -> Cell:
    """A row for each entry, on one scale. A rule parts the rows where any subscript but the last changes."""
    keys, whole = [keys_of(curve.entry) for curve in curves], _as_one(name, curves)
    is_labelled = not is_number(keys[0][-1]) and len(keys[0]) == 1 and len(keys) <= panels.MOST_ROW_NAMES
    height = max(_MAP_HEIGHT, _ROW * len(keys) * is_labelled)
    mark = min(panels.THIN_MARK, _MARK * 72 * height / len(keys)) * (len(keys) <= _MOST_MARKED_ROWS)
    image, bar = panels.draw_rows(axes, times, curves, is_shared=True, mark=mark)
    if whole.swing <= FLAT * whole.size:  # or rounding error would fill the scale
        image.set_clim(panels.view_of(whole))
    bar.formatter.set_useOffset(False)
    bar.ax.locator_params(nbins=5)
    starts = _block_starts(keys)
    axes.hlines(np.array(starts[1:]) - 0.5, times[0], times[-1], color=GREY, linewidth=0.5)
    named = range(len(keys)) if is_labelled or len(keys) <= _MOST_ROW_NAMES else _rows_to_name(keys, starts)
    axes.set_yticks(list(named), [_label(keys[row]) for row in named])
    panels.name_panel(axes, whole)
    return Cell(axes, height, LINE * bool(axes.get_title("left")), _COLOUR_BAR)


def _as_one(name: str, curves: Sequence[Curve]) -> Curve:
    """End to end, which gives the range of the panel and the limits that are near it."""
    joined: dict[str, Any] = {
        part: np.concatenate([getattr(curve, part) for curve in curves]) for part in ("values", "lower", "upper")
    }
    unit = curves[0].unit * all(curve.unit == curves[0].unit for curve in curves)
    return replace(curves[0], name=name, unit=unit, size=max(curve.size for curve in curves), **joined)


def _block_starts(keys: Sequence[tuple[str, ...]]) -> list[int]:
    """The first row of each block that shares its leading subscripts: as many of those as leave few enough blocks."""
    for depth in range(len(keys[0]) - 1, 0, -1):
        starts = [0, *(row for row, (last, key) in enumerate(pairwise(keys), 1) if last[:depth] != key[:depth])]
        if len(starts) <= _MOST_BLOCKS:
            return starts
    return [0]


def _rows_to_name(keys: Sequence[tuple[str, ...]], starts: Sequence[int]) -> Sequence[int]:
    """The starts of blocks, or else those with a round subscript, thinned out evenly."""
    rows = starts if starts[1:] else range(len(keys))
    if all(len(key) == 1 and is_number(key[0]) for key in keys):
        step = next(step for step in _ROUND_STEPS if len(keys) <= step * _MOST_SPREAD)
        rows = [row for row in rows if int(keys[row][0]) % step == 0] or rows
    return rows[:: -(-len(rows) // _MOST_SPREAD)]


def _label(key: tuple[str, ...]) -> str:
    return ",".join(plain(part, _LONGEST_KEY) for part in key)
