"""A figure that can be handed to a user. It is in a file of its own, since it imports Matplotlib."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fipscli.output.pictures.style import as_png, styled

__all__ = ["Figure", "StyledFigure"]  # the first for annotations outside this layer

_PIXELS_PER_INCH = 110  # in a notebook
_WHOLE = (0, 0, 1, 1)
_USUAL_TICKS = 7  # on an axis, with the two just outside its view


class StyledFigure(Figure):
    _spare_panels: tuple[Axes, ...] = ()

    def add_spare_panel(self) -> None:
        """It is no part of the picture until `new_panel` takes it."""
        axes = Axes(self, _WHOLE)
        for axis in (axes.xaxis, axes.yaxis):
            axis.get_major_ticks(_USUAL_TICKS)
        self._spare_panels += (axes,)

    def new_panel(self) -> Any:
        """`layout.lay_out` gives it its place."""
        if not self._spare_panels:
            return self.add_axes(_WHOLE)
        axes, self._spare_panels = self._spare_panels[0], self._spare_panels[1:]
        return self.add_axes(axes)

    def draw(self, renderer: Any) -> None:
        """Ticks are made only now, and would take the style of the moment."""
        with styled():
            super().draw(renderer)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """A notebook shows a plain figure only after pyplot has been used."""
        return as_png(self), {"width": round(self.get_figwidth() * _PIXELS_PER_INCH)}
