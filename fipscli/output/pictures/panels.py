"""The kinds of panel in solution.png: a curve in time, its envelope, a heat map, and one curve against another."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fipscli.arrays import Array, Mask
from fipscli.output.pictures.curve import FLAT, Curve
from fipscli.output.pictures.figures import labelled, plain
from fipscli.output.pictures.style import COLOURS, GREY

COLOUR_OF = {"state": COLOURS[0], "control": COLOURS[1], "forcing": COLOURS[2], "derived": "#6A4C93"}
COLOUR_OF["algebraic"] = COLOURS[3]
LIMIT: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.9, "zorder": 1.6}
BINDING: dict[str, Any] = {"color": "#FFD34E", "linewidth": 6, "solid_capstyle": "round", "zorder": 1.4}
_LONGEST_LABEL = 19  # letters that fit beside a panel; a longer name goes above it
_LONGEST_TITLE = 38
_MARGIN = 0.08  # of a panel's range: room for the mark of a binding limit
_NEAR = 0.5  # of a curve's swing: a limit further off would flatten it
_MOST_FAMILY_NAMES = 7  # beside a heat map, from which the reader can count to the others
MOST_ROW_NAMES = 45  # where each row needs its own: as many as a page has lines
_MAP_COLUMNS = 600  # about one for each pixel
_ARROWS = (0.12, 0.37, 0.62, 0.87)  # shares of a path's length, clear of the mark of its start
_ARROW_LENGTH = 2e-3  # a share too: short enough to follow the tangent
_MOST_ASPECT = 4  # two ranges in one unit that differ by less are drawn to the same scale
_MOST_IN_A_TOUCH = 3  # points of a curve: a break, and one on either side of it
THIN_MARK = 2.2  # points: less than a row of a heat map


def draw_curve(axes: Any, times: Array, curve: Curve, overruns: bool, stretch: float) -> None:
    binding = draw_values(axes, times, curve, COLOUR_OF[curve.kind], overruns, stretch)
    for limit in (curve.lower, curve.upper):
        draw_limit(axes, times, curve, limit)
    mark_limits(axes, times, curve, binding)
    frame(axes, curve)


def draw_values(axes: Any, times: Array, curve: Curve, colour: Any, overruns: bool, stretch: float) -> list[Mask]:
    """The curve, or with a `stretch` its envelope. Returns where to mark its lower limit, and where its upper.

    A last value that `overruns` the period serves only to show a jump.
    """
    if stretch:
        return _draw_envelope(axes, times, curve, colour, stretch)
    _draw_path(axes, times, curve.values, curve.jumps, overruns, colour)
    is_inside = np.arange(times.size) < times.size - overruns
    return [binds & is_inside for binds in curve.binding]


def _draw_envelope(axes: Any, times: Array, curve: Curve, colour: Any, width: float) -> list[Mask]:
    """The mean and the range over each stretch of this `width`. A limit is marked in each stretch where it binds."""
    stretches = np.minimum(times // width, np.ceil(times[-1] / width) - 1)
    firsts, counts = np.unique(stretches, return_index=True, return_counts=True)[1:]
    weights = np.gradient(times)
    totals = np.add.reduceat(weights, firsts)
    middles, means = (np.add.reduceat(weights * y, firsts) / totals for y in (times, curve.values))
    low, high = (extreme.reduceat(curve.values, firsts) for extreme in (np.fmin, np.fmax))
    axes.fill_between(middles, low, high, color=colour, alpha=0.3, linewidth=0, zorder=1.5)
    axes.plot(middles, means, color=colour, linewidth=0.9)
    return [np.repeat(np.logical_or.reduceat(binds, firsts), counts) for binds in curve.binding]


def draw_heat_map(axes: Any, times: Array, curves: Sequence[Curve], is_family: bool) -> None:
    """A row for each curve. A family shares one scale; otherwise each row runs from its own least to its most."""
    image, bar = draw_rows(axes, times, curves, is_family, THIN_MARK)
    count = min(_MOST_FAMILY_NAMES if is_family else MOST_ROW_NAMES, len(curves))
    named = np.unique(np.linspace(0, len(curves) - 1, count).round().astype(int))
    axes.set_yticks(named, [plain(curves[place].name, 10) for place in named])
    noun = {"state": "states", "control": "controls", "algebraic": "algebraics"}.get(curves[0].kind, "curves")
    axes.set_ylabel(labelled(f"{len(curves)} {noun}", curves[0].unit * is_family))
    if not is_family:
        image.set_clim(0, 1)
        bar.set_ticks([0, 1], labels=["its\nleast", "its\nmost"])


def draw_rows(axes: Any, times: Array, curves: Sequence[Curve], is_shared: bool, mark: float) -> tuple[Any, Any]:
    """Returns the image and its colour bar. `mark` is the width in points of a binding limit's mark, or 0 for none."""
    even = np.linspace(times[0], times[-1], _MAP_COLUMNS)
    rows = np.array([np.interp(even, times, curve.values) for curve in curves])
    if not is_shared:
        for row, curve in zip(rows, curves, strict=True):
            row[:] = (row - curve.extent[0]) / curve.swing if curve.swing > FLAT * curve.size else 0.5
    extent = (times[0], times[-1], len(curves) - 0.5, -0.5)
    shades = "Oranges" if curves[0].kind == "control" else "Blues"
    image = axes.imshow(rows, cmap=shades, aspect="auto", interpolation="nearest", extent=extent)
    for place, curve in enumerate(curves):
        if mark and curve.binds:
            _mark_binding(axes, times, np.where(np.any(curve.binding, axis=0), place, np.nan), mark)
    axes.grid(False)
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.025, 0, 0.03, 1)))
    bar.outline.set_visible(False)
    return image, bar


def draw_portrait(axes: Any, y: Curve, x: Curve, overruns: bool) -> None:
    """The start is a dot, and arrows give the direction. The path is marked where a limit of either binds."""
    x, y = _without_idle_limits(x), _without_idle_limits(y)
    colour, jumps = COLOUR_OF["state"], np.union1d(x.jumps, y.jumps)
    _draw_path(axes, x.values, y.values, jumps, overruns, colour)
    binds = np.any([curve.binding for curve in (x, y)], axis=(0, 1))
    if binds.any():
        across, up = (np.insert(np.where(binds, curve.values, np.nan), jumps, np.nan) for curve in (x, y))
        _mark_binding(axes, across, up)
    axes.plot(x.values[0], y.values[0], "o", color="black", ms=5.5, zorder=4, gid="start")
    points = np.array([x.values, y.values])
    steps = np.nan_to_num(np.hypot(*np.diff(points) / [[x.swing or 1], [y.swing or 1]]))
    steps[jumps - 1] = 0
    lengths = np.append(0, np.cumsum(steps))
    arrow = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 14, "shrinkA": 0, "shrinkB": 0}
    for share in _ARROWS if any(curve.swing > FLAT * curve.size for curve in (x, y)) else ():
        tail = [np.interp(share * lengths[-1], lengths, row) for row in points]
        head = [np.interp((share + _ARROW_LENGTH) * lengths[-1], lengths, row) for row in points]
        axes.annotate("", head, tail, arrowprops=arrow)
    axes.set(xlim=view_of(x), ylim=view_of(y), xlabel=labelled(x.name, x.unit), ylabel=labelled(y.name, y.unit))
    for curve, rule in ((x, axes.axvline), (y, axes.axhline)):
        for limit in (side[0] for side in _near_limits(curve) if np.ptp(side) == 0):
            rule(limit, **LIMIT, gid="limit")
    if x.unit and x.unit == y.unit and 0 < max(x.swing, y.swing) < _MOST_ASPECT * min(x.swing, y.swing):
        axes.set_aspect("equal", adjustable="datalim")
        axes.update_datalim(np.transpose([view_of(x), view_of(y)]))
        axes.autoscale()


def _without_idle_limits(curve: Curve) -> Curve:
    at_lower, at_upper = (binds.any() for binds in curve.binding)
    return replace(curve, lower=np.where(at_lower, curve.lower, -np.inf), upper=np.where(at_upper, curve.upper, np.inf))


def draw_table(axes: Any, name: str, unit: str, x: Array, y: Array) -> None:
    """Against its own x."""
    axes.plot(x, y, color=COLOUR_OF["forcing"])
    axes.set(xlabel=f"the argument of {plain(name, 20)}", ylabel=labelled(name, unit))


def _draw_path(axes: Any, x: Array, y: Array, jumps: Any, overruns: bool, colour: str) -> None:
    """A jump is a dotted line from a hollow mark to a full one."""
    end = -1 if overruns else None
    axes.plot(np.insert(x, jumps, np.nan)[:end], np.insert(y, jumps, np.nan)[:end], color=colour, gid="curve")
    for after in jumps:
        axes.plot(x[[after - 1, after]], y[[after - 1, after]], ":", color=colour)
        for side, fill in ((after - 1, "white"), (after, colour)):
            axes.plot(x[side], y[side], "o", color=colour, mfc=fill, ms=4.2)


def draw_limit(axes: Any, times: Array, curve: Curve, limit: Array, colour: Any = GREY) -> None:
    """Only if it comes near the curve."""
    if _is_near(curve, limit).any():
        axes.plot(times, np.where(np.isfinite(limit), limit, np.nan), **LIMIT | {"color": colour}, gid="limit")


def mark_limits(axes: Any, times: Array, curve: Curve, binding: Sequence[Mask]) -> None:
    for limit, binds in zip((curve.lower, curve.upper), binding, strict=True):
        if binds.any():
            _mark_binding(axes, times, np.where(binds, limit, np.nan))


def frame(axes: Any, curve: Curve) -> None:
    axes.set_ylim(view_of(curve))
    axes.ticklabel_format(axis="y", useOffset=False)
    name_panel(axes, curve)


def _mark_binding(axes: Any, x: Array, y: Array, width: float = BINDING["linewidth"]) -> None:
    """`y` is NaN where nothing binds. A mere touch, which as a line would not show, is a dot."""
    firsts, stops = np.flatnonzero(np.diff(np.isfinite(y), prepend=False, append=False)).reshape(-1, 2).T
    touches = firsts[stops - firsts <= _MOST_IN_A_TOUCH].tolist()
    dots = {"marker": "o", "markevery": touches, "markersize": 1.5 * width, "markeredgewidth": 0} if touches else {}
    axes.plot(x, y, **BINDING | {"linewidth": width}, **dots, gid="binding", scalex=False, scaley=False)


def _is_near(curve: Curve, limit: Array) -> Mask:
    reach = _NEAR * (curve.swing if curve.swing > FLAT * curve.size else 0.2 * curve.size)
    return (limit > curve.extent[0] - reach) & (limit < curve.extent[1] + reach)


def _near_limits(curve: Curve) -> list[Array]:
    return [limit for limit in (curve.lower, curve.upper) if _is_near(curve, limit).any()]


def view_of(curve: Curve) -> tuple[float, float]:
    """The range of an axis: the curve and the limits near it. Rounding error must not fill it."""
    shown = np.concatenate([curve.extent, *(limit[_is_near(curve, limit)] for limit in (curve.lower, curve.upper))])
    margin = _MARGIN * np.ptp(shown) if np.ptp(shown) > FLAT * curve.size else 0.1 * curve.size
    return shown.min() - margin, shown.max() + margin


def name_panel(axes: Any, curve: Curve) -> None:
    label = labelled(curve.name, curve.unit)
    if len(label) <= _LONGEST_LABEL:
        axes.set_ylabel(label)
    else:
        unit = f" ({plain(curve.unit, 20)})" * bool(curve.unit)
        axes.set_title(plain(curve.name, _LONGEST_TITLE) + unit, loc="left", fontsize=9, y=1, pad=4)
