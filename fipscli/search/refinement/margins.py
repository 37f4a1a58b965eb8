"""Keeps the limits between the nodes of a grid that cannot be left for arcs, by tightening them at the nodes."""

from dataclasses import replace

import numpy as np

from fipscli.arrays import Array
from fipscli.nlp.grid import Samples
from fipscli.nlp.solution import FEASIBILITY_TOLERANCE, Solution
from fipscli.search.accuracy import Refined, quantities
from fipscli.search.local.descent import descend
from fipscli.search.local.smoothness import ringing_controls, without_zigzag
from fipscli.search.task import Task

_PROBES_PER_NODE = 32  # a peak between two probes is then higher by a thousandth of its excess over the nodes
_SPARE = 1.05  # times the excess, so that the next solve need not be tightened again
_MOST_ROUNDS, _LOCAL_ROUNDS = 8, 4  # margins where they are needed cost less, but the same all round settle sooner


def within_limits(task: Task, refined: Refined) -> Refined:
    """What the margins cost is added to the errors. A control's own bounds need none: the answer is clipped to them."""
    solution, margins = refined.solution, np.zeros((1, 1))
    for count in range(_MOST_ROUNDS):
        if not (excess := _excess(solution)).any() or task.is_late:
            break
        excess = excess if count < _LOCAL_ROUNDS else np.broadcast_to(excess.max(axis=1, keepdims=True), excess.shape)
        margins = margins + _SPARE * excess
        tighter = descend(replace(task, margins=margins, calmed=solution.nlp.preference.calmed), solution.point)
        if not tighter.is_solved:
            break
        solution = tighter
    change = np.abs(quantities(task, solution) - quantities(task, refined.solution))
    return replace(refined, solution=solution).charged("margins", change)


def _excess(solution: Solution) -> Array:
    """The most by which each state and then each path row passes its limit on either side of each node, or 0."""
    nlp, point, model, states = solution.nlp, solution.point, solution.nlp.model, solution.nlp.model.state_count
    samples = Samples(nlp.grid.problem, model, nlp.mesh.between(_PROBES_PER_NODE))
    variables = point.at(samples.fractions)
    outside = np.maximum(samples.lower - variables, variables - samples.upper)[:states]
    rings = ringing_controls(solution)
    variables[rings] = nlp.mesh.interpolate_linearly(without_zigzag(solution, rings), samples.fractions)
    variables = np.clip(variables, samples.lower, samples.upper)
    rows = model.values(samples.arguments(variables, point.scalars, nlp.widths))[1 : 1 + model.path_count]
    rows[[not row.is_inequality for row in model.rows[: model.path_count]]] = 0
    excess = np.nan_to_num(np.concatenate([outside, rows]), neginf=0).reshape(-1, nlp.N, _PROBES_PER_NODE).max(axis=2)
    excess = np.maximum(excess, np.roll(excess, 1, axis=1))
    sizes = np.append(nlp.scaling.unknowns[:states], nlp.scaling.rows[: model.path_count])
    return np.where(excess > FEASIBILITY_TOLERANCE * sizes[:, None], excess, 0.0)
