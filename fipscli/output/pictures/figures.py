"""What all plots share: their figure, text that is never read as mathematics, and failures that cost only a picture.

Matplotlib is imported when it is first needed, so importing a module of plots cannot fail.
"""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from fipscli.output.pictures.style import DPI, as_png, styled
from fipscli.problem.errors import Notice

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    from fipscli.output.pictures.styled_figure import StyledFigure

Plot = Callable[[], "Figure"]
Begun = Callable[[], bytes | None]  # waits for a PNG that another process is drawing

MOST_MARKED_NODES = 130  # beyond which marks run together
_LONGEST_CAUSE = 200  # characters; some of Matplotlib's errors list every valid choice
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
        from fipscli.output.pictures.styled_figure import StyledFigure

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
