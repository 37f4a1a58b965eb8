"""The one style of all pictures, and their pixels. Matplotlib is imported only when it is first needed."""

from __future__ import annotations

import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import chdir, contextmanager, nullcontext, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fipscli.output.pictures.png import encoded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with any colour vision tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
DPI = 160  # sharp at the width of a page, on paper and on a dense screen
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
