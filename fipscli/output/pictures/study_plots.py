"""pi-test.png and quadrature.png."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fipscli.analysis.pi_test import PiTest
from fipscli.analysis.quadrature import QuadratureStudy
from fipscli.output.pictures.figures import figure, labelled, plain
from fipscli.output.pictures.layout import LINE, Cell, add_key, entries_of, lay_out
from fipscli.output.pictures.style import COLOURS, GREY
from fipscli.problem.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEIGHT = 2.6  # inches, of a panel


def plot_pi_test(test: PiTest, problem: Problem) -> Figure:
    bands = test.fields["periods"]
    marks = [test.period, *(edge for band in bands for edge in band if edge)]
    shown = (test.periods >= min(marks) / 6) & (test.periods <= max(marks) * 6)
    periods, curvatures = test.periods[shown], test.curvatures[shown]
    with figure(6.2) as drawing:
        axes = drawing.new_panel()
        axes.set(xscale="log", xlim=(periods[0], periods[-1]))
        axes.axhline(0, color="black", linewidth=0.8)
        if np.isfinite(curvatures).any():
            axes.plot(periods, curvatures, label="least curvature")
        else:
            axes.text(0.5, 0.7, "the active constraints leave no room to cycle", ha="center", transform=axes.transAxes)
        for index, (shortest, longest) in enumerate(bands):
            label = None if index else "cycling beats the steady state"
            span = shortest or periods[0], longest or periods[-1]
            axes.axvspan(*span, color=COLOURS[2], alpha=0.15, lw=0, label=label)
        axes.axvline(test.period, color=GREY, linestyle=":", label="the problem's period")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlabel(labelled("period of the cycle", problem.parameters["period"].unit))
        axes.set_ylabel("curvature of the cost (scaled)")
        axes.set_title(f"{plain(problem.name, 50)}: small cycles about the best steady state", y=1)
        key = add_key(drawing, entries_of(axes), columns=3)
        lay_out(drawing, [Cell(axes, _HEIGHT, LINE)], columns=1, bottom=key)
        return drawing


def plot_quadrature(studies: Sequence[QuadratureStudy]) -> Figure:
    """One panel for each function."""
    with figure(2.4 + 2.6 * len(studies), 3.5) as drawing:
        for axes, study in zip(drawing.subplots(1, len(studies), squeeze=False, sharey=True)[0], studies, strict=True):
            sizes = [row["N"] for row in study.rows]
            series = {"error_max": ("largest error", "o-"), "error_2": ("Euclidean norm", "s-")}
            for key, (label, style) in series.items():
                axes.semilogy(sizes, [max(row[key] or 0, 1e-17) for row in study.rows], style, label=label)
            if study.rows[0]["bound"] is not None:
                bounds = [max(row["bound"] or 0, 1e-300) for row in study.rows]
                axes.semilogy(sizes, bounds, "^--", color=GREY, label=f"bound on the norm, β = {study.beta:g}")
            axes.set(xlabel="N", title=f"{plain(study.expression, 40)},  T = {study.period:.5g}")
            axes.xaxis.get_major_locator().set_params(integer=True)
            axes.legend()
        rows = (row for study in studies for row in study.rows)
        highest = max(value for row in rows for key, value in row.items() if key != "N" and value is not None)
        drawing.axes[0].set(ylabel="error of the integrals at the nodes", ylim=(3e-18, max(highest * 30, 1e-10)))
        return drawing
