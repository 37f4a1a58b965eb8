"""What all plots share: one style, and text that is never read as mathematics."""

import io
import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

# Okabe and Ito's colours, which readers with any colour vision tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
_STYLE_IS_GLOBAL = threading.Lock()  # and a Dask worker has threads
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
def figure(width: float, height: float) -> Iterator[Figure]:
    """Draw and call `as_png` inside. The user's own Matplotlib settings are left out and left alone."""
    with _STYLE_IS_GLOBAL, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(action="ignore"):
        yield Figure(figsize=(width, height), dpi=200, layout="constrained")


def as_png(drawing: Figure) -> bytes:
    buffer = io.BytesIO()
    canvas: Any = FigureCanvasAgg(drawing)
    canvas.print_png(buffer, metadata={"Software": None})  # savefig would draw it twice
    return buffer.getvalue()


def shades(count: int) -> Any:
    return COLOURS[:count] if count <= len(COLOURS) else matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count))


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
