"""feedback.png."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fipscli.analysis.feedback.report import Feedback
from fipscli.output.pictures.figures import figure, labelled, plain
from fipscli.output.pictures.layout import LINE, Cell, add_key, entries_of, lay_out, make_logarithmic
from fipscli.output.pictures.style import COLOURS, GREY
from fipscli.output.reports.families import grouped
from fipscli.problem.problem import family_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STATES, _MOST_CONTROLS = 5, 2
_FLOOR = 1e-6  # of a state's scale: what is below it is the integrator's own error
_HEIGHT, _HEADING = 1.35, 0.22  # inches


def plot_feedback(feedback: Feedback) -> Figure:
    """Of many variables, those that stray most without feedback, or act most with it.

    A family has one panel, with each entry's distance from the cycle.
    """
    assert feedback.law is not None and feedback.trial is not None
    plant, closed, unaided = feedback.law.plant, feedback.trial.closed, feedback.trial.open
    problem, count = plant.trajectory.problem.written, len(plant.states)
    units = {variable.name: variable.unit for variable in problem.variables}
    strays, acts = (-np.abs(run.values - run.wanted).max(axis=1) / plant.scales for run in (unaided, closed))
    names = plant.states + plant.actuators
    shown = []
    for places, ranks, most in ((range(count), strays, _MOST_STATES), (range(count, len(names)), acts, _MOST_CONTROLS)):
        families = grouped(places, names.__getitem__)
        shown += sorted(families[place] for place in np.argsort([ranks[own].min() for own in families])[:most])
    columns = 1 if len(shown) < 4 else 2
    with figure(4.8 + 1.6 * columns) as drawing:
        panels = [drawing.new_panel() for _ in range(len(shown) + 1)]
        for axes, own in zip(panels, shown, strict=False):
            name, is_family = names[own[0]], len(own) > 1
            held, free = ((run.values[own] - is_family * run.wanted[own]).T for run in (closed, unaided))
            cycle, thin = closed.wanted[own[0]] * (not is_family), {"linewidth": 0.7} if is_family else {}
            axes.plot(closed.times, cycle, "--", color=GREY, linewidth=0.9, zorder=3, label="the cycle")
            axes.plot(closed.times, held, color=COLOURS[0], label="with feedback", **thin)
            low, high = axes.get_ylim()
            if own[0] < count:
                axes.plot(unaided.times, free, color=COLOURS[1], zorder=1.9, label="without", **thin or {"lw": 1})
                wide, reach = axes.get_ylim(), (high - low) / 2  # a run that escapes must not flatten the others
                axes.set_ylim(max(wide[0], low - reach), min(wide[1], high + reach))
            axes.set_ylabel(labelled(f"{family_of(name)} - cycle" if is_family else name, units[name]))
        for run, colour in ((unaided, COLOURS[1]), (closed, COLOURS[0])):
            panels[-1].plot(run.times, np.maximum(run.misses, _FLOOR), color=colour, linewidth=1)
        make_logarithmic(panels[-1])
        panels[-1].set_ylabel("largest miss / scale")
        for place, axes in enumerate(panels):
            if place < len(panels) - columns:
                axes.tick_params(labelbottom=False)
            axes.set_xlim(0, closed.times[-1] or plant.trajectory.period)
            axes.set_xlabel(labelled("t", problem.parameters["period"].unit) * (place >= len(panels) - columns))
        verdict = "returns to the cycle" if feedback.trial.is_held else "does not return to the cycle"
        key = add_key(drawing, entries_of(panels[0]), columns=3)
        lay_out(drawing, [Cell(axes, _HEIGHT) for axes in panels], columns, top=_HEADING, bottom=key)
        heading = f"{plain(problem.name, 50)}: with feedback, a disturbed start {verdict}"
        drawing.suptitle(heading, y=1 - LINE / 2 / drawing.get_figheight())
        return drawing
