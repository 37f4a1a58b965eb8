"""adfe.png, drawn from plain data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fipscli.arrays import Array
from fipscli.output.pictures.figures import MOST_MARKED_NODES, figure, labelled, legend, plain
from fipscli.output.pictures.layout import DIGIT, LINE, Cell, lay_out, make_logarithmic
from fipscli.output.pictures.style import GREY, shades

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 12  # lines of a legend that fit beside the panel
_HEIGHT, _LEGEND_KEY = 2.3, 0.45  # inches
_FLOOR = 1e-17  # zeros have no place on a logarithmic axis


@dataclass(frozen=True)
class AdfePicture:
    """Calling it draws it."""

    names: Sequence[str]  # of the states, and then the controls
    times: Array
    defects: Array  # shape (states, times)
    amplitudes: Sequence[Array]  # for each name: by Fourier mode, or else the top coefficient by interval
    edges: Array | None  # of those intervals
    period: float
    time_unit: str

    def __call__(self) -> Figure:
        with figure(7.6) as drawing:
            left, right = drawing.new_panel(), drawing.new_panel()
            self._draw_defects(left)
            self._draw_amplitudes(right)
            beside = 0.0
            if len(self.names) <= _MOST_NAMED:
                legend(right, loc="upper left", bbox_to_anchor=(1, 1))
                beside = _LEGEND_KEY + DIGIT * max(len(line.get_label()) for line in right.get_lines())
            lay_out(drawing, [Cell(left, _HEIGHT, LINE), Cell(right, _HEIGHT, LINE, beside)], columns=2)
            return drawing

    @property
    def _is_marked(self) -> bool:
        return self.times.size <= MOST_MARKED_NODES

    @property
    def _time_axis(self) -> dict[str, Any]:
        return {"xlabel": labelled("t", self.time_unit), "xlim": (0, self.period)}

    def _draw_defects(self, axes: Any) -> None:
        mark, size = ("o", 3.2) if self._is_marked else (".", 1)
        for defects, colour in zip(self.defects, shades(len(self.names)), strict=False):
            axes.plot(self.times, np.where(defects > 0, defects, np.nan), mark, color=colour, ms=size)
        if self.defects.any():
            make_logarithmic(axes)
        else:
            reason = "all are zero" if len(self.defects) else "there are no states"
            axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", color=GREY)
            axes.set_yticks([])
        axes.set_title("ADFE at the nodes (zeros left out)", y=1)
        axes.set(ylabel="in each state's unit", **self._time_axis)
        axes.locator_params(axis="x", nbins=5)

    def _draw_amplitudes(self, axes: Any) -> None:
        is_fourier = self.edges is None
        for index, (name, colour) in enumerate(zip(self.names, shades(len(self.names)), strict=True)):
            style = {"color": colour, "linewidth": 0.8, "linestyle": "-" if index < len(self.defects) else "--"}
            style["label"], values = plain(name, 16), np.maximum(self.amplitudes[index], _FLOOR)
            if is_fourier:
                axes.plot(values, marker="o" * self._is_marked, ms=2.5, **style)
            else:
                axes.plot(self.edges, np.append(values, values[-1]), ds="steps-post", **style)
        make_logarithmic(axes)
        axes.set_title("Fourier coefficients" if is_fourier else "Top coefficient in each interval", y=1)
        axes.set(ylabel="amplitude / size of the variable", **({"xlabel": "mode"} if is_fourier else self._time_axis))
        axes.locator_params(axis="x", nbins=5, integer=is_fourier)
