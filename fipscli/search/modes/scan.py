"""Other times for what a free scalar moves across the data, such as the start of an oven under a tariff.

Each step of the data makes a local optimum in that scalar. So the Lagrangian, mean(g + multipliers . rows), is
evaluated along the scalar's whole range with the trajectory and its multipliers left as they are. That is the cost
itself where the states do not matter, and right to first order where they do. Its lowest dips are starts.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from fipscli.arrays import Array
from fipscli.nlp.grid import Samples
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution
from fipscli.search.modes.lifting import WRONG_SIDE, without_helpers
from fipscli.search.task import Task

_TIMES, _VALUES, _STARTS = 2048, 193, 3  # samples round the cycle, values along each range, and dips that are tried


def other_times(task: Task, solution: Solution) -> list[Point]:
    """Points of the rounded `task`, the most promising first. `solution` is of its sharp model."""
    point, known, model = without_helpers(task, solution.point), solution.point.multipliers, task.model
    if known is None or not (lines := list(_lines(task, solution))):
        return []
    samples = Samples(task.problem, model, (np.arange(_TIMES) + 0.5) / _TIMES)
    variables, widths = point.at(samples.fractions), np.full(len(model.switches), np.finfo(float).tiny ** 0.25)
    path = point.mesh.interpolate_linearly(known.path[: model.path_count], samples.fractions)
    weights = np.vstack([np.ones(_TIMES), path, np.outer(known.means, np.ones(_TIMES))])

    def lagrangian(scalars: Array) -> float:
        return float((weights * model.values(samples.arguments(variables, scalars, widths))).sum()) / _TIMES

    dips, level = [], lagrangian(point.scalars) - WRONG_SIDE * solution.nlp.scaling.objective
    for line in lines:
        values = np.nan_to_num([lagrangian(scalars) for scalars in line], nan=np.inf)
        padded = np.pad(values, 1, constant_values=np.inf)
        is_dip = (values < np.minimum(padded[:-2], level)) & (values <= padded[2:])
        dips += [(value, tuple(scalars)) for value, scalars in zip(values[is_dip], line[is_dip], strict=True)]
    return [replace(point, scalars=np.array(scalars)) for _, scalars in sorted(dips)[:_STARTS]]


def _lines(task: Task, solution: Solution) -> Iterator[Array]:
    """The scalars along each line, shape (values, scalars). What one free duration gains, another loses."""
    sharp, free, scalars, grid = solution.nlp.model, task.problem.names.free, solution.point.scalars, solution.nlp.grid
    lowering, units = sharp.structure.lowering, np.eye(scalars.size)
    timed = [each.argument for each in sharp.lifted if not lowering.variables_in(each.argument)]
    used = set(lowering.graph.needed(filter(lowering.is_carried_along, timed)))
    durations = [free.index(phase.duration) for phase in task.problem.phases if phase.duration in free]
    others = [
        i for i, name in enumerate(free) if lowering.free[name] in used and i not in durations and name != "period"
    ]
    pairs = combinations(durations, 2) if any(lowering.scalars[index] in used for index in durations) else ()
    for direction in (*units[others], *(units[first] - units[second] for first, second in pairs)):
        moves = direction != 0
        ends = (np.array([grid.scalar_lower, grid.scalar_upper])[:, moves] - scalars[moves]) / direction[moves]
        least, most = max(ends.min(axis=0).max(), -solution.period), min(ends.max(axis=0).min(), solution.period)
        yield scalars + np.outer(np.linspace(least, most, _VALUES + 2)[1:-1], direction)
