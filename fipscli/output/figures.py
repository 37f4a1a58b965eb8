"""What all plots share: one style, text that is never read as mathematics, and failures that cost only a picture.

Matplotlib is imported when it is first needed, so importing a module of plots cannot fail.
"""

from __future__ import annotations

import os
import sys
import textwrap
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import chdir, contextmanager, nullcontext, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fipscli.output.png import encoded
from fipscli.problem.errors import Notice

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    from fipscli.output.styled_figure import StyledFigure

Plot = Callable[[], "Figure"]
Begun = Callable[[], bytes | None]  # waits for a PNG that another process is drawing

# Okabe and Ito's colours, which readers with any colour vision tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
DPI = 160  # sharp at the width of a page, on paper and on a dense screen
MOST_MARKED_NODES = 130  # beyond which marks run together
_LONGEST_CAUSE = 200  # characters; some of Matplotlib's errors list every valid choice
_ONE_AT_A_TIME = threading.RLock()  # the style and the environment are global, and a Dask worker has threads
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "figure.titlesize": 10.5,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 6),
    "lines.linewidth": 1.4,
    "lines.markersize": 3.2,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
}
_prepared: list[StyledFigure] = []  # at most one: the next figure, with spare panels


def draw(plots: Mapping[str, Plot], begun: Mapping[str, Begun] | None = None) -> tuple[dict[str, bytes], list[Notice]]:
    """The pictures that could be drawn, by file name, and one warning if any could not.

    One that was `begun` elsewhere and does not come is drawn here.
    """
    pictures, causes, begun = {}, {}, begun or {}
    for name, plot in plots.items():
        try:
            pictures[name] = (name in begun and begun[name]()) or as_png(plot())
        except Exception as error:  # whatever it is, it must not cost the numbers
            causes[name] = f"{type(error).__name__}: {textwrap.shorten(str(error), _LONGEST_CAUSE)}"
    if not causes:
        return pictures, []
    message = f"{' and '.join(causes)} could not be drawn ({'; '.join(dict.fromkeys(causes.values()))})."
    return pictures, [Notice("plot_failed", message + " The numbers are not affected.")]


@contextmanager
def figure(width: float, height: float | None = None) -> Iterator[StyledFigure]:
    """Draw inside. The user's own Matplotlib settings are left out and left alone.

    With a `height`, Matplotlib places the panels. Without, `layout.lay_out` is to do so, which is much cheaper.
    """
    with styled():
        from fipscli.output.styled_figure import StyledFigure

        if _prepared and not height:
            (drawing := _prepared.pop()).set_size_inches(width, width)
            yield drawing
        else:
            yield StyledFigure(figsize=(width, height or width), dpi=DPI, layout="constrained" if height else None)


def prepare_panel() -> None:
    """Makes a panel for the next figure ahead of time. Empty panels and their ticks are half the cost of a picture."""
    with figure(1) as drawing:
        drawing.add_spare_panel()
        _prepared.append(drawing)


@contextmanager
def styled() -> Iterator[None]:
    _matplotlib()
    from matplotlib import style

    with _ONE_AT_A_TIME, style.context(["default", _STYLE]), warnings.catch_warnings(action="ignore"):
        yield


def _matplotlib() -> Any:
    """Its import fails on a bad MPLBACKEND or matplotlibrc, which we do not need. Good ones hold for the caller."""
    with _ONE_AT_A_TIME:
        if "matplotlib" in sys.modules:
            return import_module("matplotlib")
        with _variable("MPLBACKEND", ""):
            try:
                matplotlib = _import_afresh()
            except (OSError, UnicodeError):
                # ./matplotlibrc comes before $MATPLOTLIBRC. Other threads may rely on the working folder.
                elsewhere = chdir(Path(__file__).parent) if threading.active_count() == 1 else nullcontext()
                with _variable("MATPLOTLIBRC", os.devnull), elsewhere:
                    matplotlib = _import_afresh()
        if backend := os.environ.get("MPLBACKEND"):
            with suppress(ValueError):
                matplotlib.rcParams["backend"] = backend
        return matplotlib


def _import_afresh() -> Any:
    """A failed import leaves submodules behind that refer to the half-made package."""
    for name in list(sys.modules):
        if name.startswith("matplotlib."):
            del sys.modules[name]
    return import_module("matplotlib")


@contextmanager
def _variable(name: str, value: str) -> Iterator[None]:
    before, os.environ[name] = os.environ.get(name), value
    try:
        yield
    finally:
        os.environ.pop(name, None)
        os.environ.update({} if before is None else {name: before})


def as_png(drawing: Figure) -> bytes:
    """A figure from `figure` takes on the style by itself."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas: Any = FigureCanvasAgg(drawing)
    canvas.draw()  # savefig would draw it twice
    return encoded(np.asarray(canvas.buffer_rgba()), drawing.dpi)


def shades(count: int) -> Any:
    return COLOURS[:count] if count <= len(COLOURS) else ordered_shades(count, 0.9)


def ordered_shades(count: int, lightest: float = 0.8) -> Any:
    """By default they stop short of the yellow that marks a binding limit."""
    return _matplotlib().colormaps["viridis"](np.linspace(0, lightest, count))


def plain(text: str, width: int = 90) -> str:
    """The user's text as a label."""
    shown = textwrap.shorten("".join(c if c.isprintable() else " " for c in text[: 2 * width]), 10**6)
    return (shown if len(shown) <= width else shown[: width - 3] + "...").replace("$", r"\$")


def labelled(name: str, unit: str) -> str:
    return plain(name, 30) + (f" ({plain(unit, 20)})" if unit else "")


def legend(axes: Any, **options: Any) -> None:
    """Matplotlib would leave out a name that starts with an underscore."""
    lines = [line for line in axes.get_lines() if not line.get_label().startswith("_child")]
    texts: list[Text] = axes.legend(lines, ["-"] * len(lines), **options).get_texts()
    for text, line in zip(texts, lines, strict=True):
        text.set_text(line.get_label())
