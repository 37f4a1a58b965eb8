"""solution.png, drawn from plain data: where its panels go, and what stands around them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fipscli.arrays import Array
from fipscli.output.pictures import family_panels, panels
from fipscli.output.pictures.curve import FLAT, Curve
from fipscli.output.pictures.date_ticks import date_ticks
from fipscli.output.pictures.figures import figure, labelled, plain
from fipscli.output.pictures.layout import DIGIT, LINE, Cell, add_key, lay_out
from fipscli.output.pictures.style import GREY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fipscli.problem.data.clock import Clock

_MOST_IN_ONE_COLUMN, _MOST_IN_TWO_COLUMNS = 4, 10  # panels that fit on a page
_MOST_LARGE_MARKS, _MOST_MARKED_SWITCHES = 70, 30  # beyond which marks run together
_BUSY, _DENSE = 30, 300  # turns of a curve that need the page's width, and that even there make a smear
_RIPPLE = 0.02  # of a curve's swing: about the width of its line
_DAY = {"s": 86400, "min": 1440, "h": 24, "hr": 24, "hour": 24, "hours": 24, "d": 1, "day": 1, "days": 1}
_FEWEST_DAYS, _MOST_DAYS, _STRETCHES = 60, 1200, 200  # an envelope is by the day if that gives it a fair outline
_PARTS_OF_A_DAY = (4, 8, 12, 24, 48, 96, 288)
_MOST_NAME_LINES = 3  # of phases, above a panel
_OVERRUN = 0.02  # of the period, on either side: room for the marks of a jump
# In inches:
_WIDTHS = {1: 6.4, 2: 7.8, 3: 9.6}  # by the number of columns
_HEIGHT, _MAP_HEIGHT, _PORTRAIT_HEIGHT, _COLOUR_BAR = 1.2, 1.7, 2.9, 0.75
_HEADING, _NAME_LINE, _ROW = 0.42, 0.125, 0.15
_BESIDE_AN_AXIS = 1.1  # what the labels and gaps take of a column's width


class Panel(NamedTuple):
    """One curve or a heat map of several, in time unless there is an `x`. Or else a `table`, against its argument.

    Curves with a `name` are the entries of an indexed family. `is_family` is for names such as c1, c2, ...
    """

    curves: Sequence[Curve]
    x: Curve | None = None
    is_family: bool = False
    table: tuple[str, str, Array, Array] | None = None  # its name, unit, x and y
    name: str = ""

    @property
    def is_map(self) -> bool:
        return len(self.curves) > (family_panels.MOST_LINES if self.name else 1)

    @property
    def is_in_time(self) -> bool:
        return self.x is None and not self.table


@dataclass(frozen=True)
class SolutionPicture:
    """Calling it draws it."""

    heading: str
    shown: Sequence[Panel]
    left_out: Sequence[str]  # the names of what had no room
    times: Array
    time_unit: str
    period: float
    phases: Mapping[str, Mapping[str, float]]  # as in report.json
    switches: Sequence[float]
    nodes: Mapping[str, tuple[Array, Array]]  # the times and values to mark, by variable
    clock: Clock | None = None
    origin: str = ""  # what that clock shows at t = 0, in words

    def __call__(self) -> Figure:
        return _draw_all(self)


@np.errstate(all="ignore")
def _draw_all(picture: SolutionPicture) -> Figure:
    shown, left_out = picture.shown, picture.left_out
    in_time = [panel for panel in shown if panel.is_in_time]
    turns = max((_turns(panel.curves[0]) for panel in in_time if not panel.is_map), default=0)
    columns = _columns(shown, is_busy=turns > _BUSY)
    stretch, each = _stretch(picture.period, picture.time_unit) if turns > _DENSE else (0.0, "")
    with figure(_WIDTHS[max(columns, 1 + (turns > _BUSY))]) as drawing:
        cells = []
        room = drawing.get_figwidth() / columns - _BESIDE_AN_AXIS - _COLOUR_BAR * any(p.curves[1:] for p in shown)
        dates = date_ticks(picture.clock, picture.period, room / DIGIT) if picture.clock else {}
        overhang = DIGIT * max(map(len, dates.values()), default=0) / 2  # of a label at the end of the axis
        for place, panel in enumerate(shown):
            is_dense = stretch and any(_turns(curve) > _DENSE for curve in panel.curves)
            cell = _draw(drawing.new_panel(), panel, picture, stretch if is_dense else 0.0)
            if panel.is_in_time:
                is_last = not any(below.is_in_time for below in shown[place + columns :][:1])
                _time_axis(cell.axes, picture, dates, is_last, has_switches=not panel.is_map)
                cell = cell._replace(beside=max(cell.beside, overhang))
                if place < columns or not shown[place - columns].is_in_time:
                    cell = cell._replace(above=_name_phases(cell, picture, drawing.get_figwidth() / columns))
            cells.append(cell)
        key = _draw_key(drawing, each)
        notes = [f"Not drawn: {plain(', '.join(left_out), 70)}"] if left_out else []
        lay_out(drawing, cells, columns, top=_HEADING, bottom=key + LINE * len(notes))
        drawing.suptitle(picture.heading, y=1 - LINE / 2 / drawing.get_figheight())
        for note in notes:
            height = (key + LINE / 3) / drawing.get_figheight()
            drawing.text(0.5, height, note, ha="center", color=GREY, fontsize=8)
        return drawing


def _turns(curve: Curve) -> int:
    """How often it changes between rising and falling, leaving out ripples too small to see."""
    ends = np.flatnonzero(np.diff(np.diff(curve.values) > 0)) + 1
    runs = np.diff(curve.values[[0, *ends, -1]])
    rises = runs[np.abs(runs) > max(_RIPPLE * curve.swing, FLAT * curve.size)] > 0
    return int(np.count_nonzero(np.diff(rises)))


def _columns(shown: Sequence[Panel], is_busy: bool) -> int:
    in_time = sum(panel.is_in_time for panel in shown)
    if len(shown) <= _MOST_IN_ONE_COLUMN * (1 + is_busy) and len(shown) - in_time <= 1:
        return 1
    return 2 if len(shown) <= _MOST_IN_TWO_COLUMNS or is_busy else 3


def _stretch(period: float, unit: str) -> tuple[float, str]:
    """The length of time that one point of an envelope stands for, and that in words."""
    day = _DAY.get(unit)
    if day and _FEWEST_DAYS <= period / day <= _MOST_DAYS:
        return day, "day"
    length = period / _STRETCHES
    if day and day <= period < _FEWEST_DAYS * day:  # every day is cut alike, so equal days look equal
        length = min((day / parts for parts in _PARTS_OF_A_DAY), key=lambda part: abs(np.log(part / length)))
    return length, f"{length:.3g} {plain(unit, 20) or 'of t'}"


def _draw(axes: Any, panel: Panel, picture: SolutionPicture, stretch: float) -> Cell:
    if panel.table:
        panels.draw_table(axes, *panel.table)
        return Cell(axes, _MAP_HEIGHT)
    curve, overruns = panel.curves[0], bool(picture.phases)
    if panel.x:
        panels.draw_portrait(axes, curve, panel.x, overruns)
        axes.locator_params(nbins=6)
        return Cell(axes, _PORTRAIT_HEIGHT)
    if panel.name and panel.is_map:
        return family_panels.draw_map(axes, picture.times, panel.name, panel.curves)
    if panel.name:
        return family_panels.draw_lines(axes, picture.times, panel.name, panel.curves, overruns, stretch)
    if panel.is_map:
        panels.draw_heat_map(axes, picture.times, panel.curves, panel.is_family)
        names = 0 if panel.is_family else min(len(panel.curves), panels.MOST_ROW_NAMES)
        return Cell(axes, max(_MAP_HEIGHT, _ROW * names), beside=_COLOUR_BAR)
    panels.draw_curve(axes, picture.times, curve, overruns, stretch)
    if not stretch:
        _mark_nodes(axes, picture, curve)
    axes.locator_params(axis="y", nbins=4)
    return Cell(axes, _HEIGHT, above=LINE * bool(axes.get_title("left")))


def _mark_nodes(axes: Any, picture: SolutionPicture, curve: Curve) -> None:
    if curve.name in picture.nodes:
        times, values = picture.nodes[curve.name]
        size = 3.2 if times.size < _MOST_LARGE_MARKS else 2
        style = {"color": panels.COLOUR_OF[curve.kind], "mfc": "white", "mew": 0.8, "clip_on": False}
        axes.plot(times, values, "o", ms=size, **style)


def _time_axis(
    axes: Any, picture: SolutionPicture, dates: Mapping[float, str], is_labelled: bool, has_switches: bool
) -> None:
    period, switches = picture.period, picture.switches
    margin = _OVERRUN * period * bool(picture.phases)
    axes.set_xlim(-margin, period + margin)
    if dates:
        axes.set_xticks(list(dates), list(dates.values()))
    else:
        axes.locator_params(axis="x", nbins=6)
    if is_labelled:
        axes.set_xlabel(f"time, from {picture.origin}" if dates else labelled("t", picture.time_unit))
    else:
        axes.tick_params(labelbottom=False)
    if has_switches and 0 < len(switches) <= _MOST_MARKED_SWITCHES:
        style = {"color": GREY, "linewidth": 0.5, "linestyle": ":", "zorder": 0.8, "scalex": False, "scaley": False}
        heights = np.tile([0, 1, np.nan], len(switches))
        axes.plot(np.repeat(switches, 3), heights, transform=axes.get_xaxis_transform(), **style)
    for phase in list(picture.phases.values())[1::2]:
        axes.axvspan(phase["start"], phase["start"] + phase["duration"], color=GREY, alpha=0.08, linewidth=0)


def _name_phases(cell: Cell, picture: SolutionPicture, width: float) -> float:
    """Each name goes in the lowest line above the panel that has room for it. Returns the height that they take."""
    letter = DIGIT * picture.period / width
    taken = [-np.inf] * _MOST_NAME_LINES  # up to which time
    for name, phase in picture.phases.items():
        label, middle = plain(name, 14), phase["start"] + phase["duration"] / 2
        reach = letter * (len(label) + 1) / 2
        if (line := next((line for line, end in enumerate(taken) if end <= middle - reach), None)) is not None:
            taken[line] = middle + reach
            place = {"xycoords": cell.axes.get_xaxis_transform(), "textcoords": "offset points", "ha": "center"}
            points = 4 + 72 * (cell.above + _NAME_LINE * line)
            cell.axes.annotate(label, (middle, 1), (0, points), color=GREY, fontsize=8, **place)
    return cell.above + _NAME_LINE * int(np.isfinite(taken).sum())


def _draw_key(drawing: Figure, each: str) -> float:
    """Explains the marks that were used, if any, and returns the height taken. `each` is the stretch of an envelope."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    used = {line.get_gid() for axes in drawing.axes for line in axes.get_lines()}
    keys: dict[str, Any] = {}
    if each:
        keys[f"mean of each {each}"] = Line2D([], [], color=GREY, linewidth=0.9)
        keys["its range"] = Patch(color=GREY, alpha=0.3, linewidth=0)
    if "start" in used:
        keys["t = 0"] = Line2D([], [], color="black", marker="o", markersize=5.5, linestyle="")
    if "limit" in used:
        keys["limit"] = Line2D([], [], **panels.LIMIT)
    if "binding" in used:
        keys["a limit binds" + " at some time in it" * bool(each)] = Line2D([], [], **panels.BINDING)
    return add_key(drawing, keys, len(keys))
