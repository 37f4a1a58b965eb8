"""Between a rounded model and its sharp one, in which each switch is *lifted* into helper variables.

A kink becomes argument = above - below and |argument| = above + below, with both parts >= 0. If neither is held at 0,
the sharp model is a relaxation: it may overstate |argument|. Where the objective and the inequalities can only lose by
that, the kink is *convex*, and the relaxation is exact. It is the pair of inequalities s >= a and s >= -a of
disciplined convex programming, which needs no sequence of modes and keeps a linear problem linear.
"""

from dataclasses import replace

import numpy as np

from fipscli.arrays import Array, Mask, largest
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Residuals, Solution
from fipscli.search.local.rounding import survey, widest
from fipscli.search.task import Task

WRONG_SIDE = 1e-6  # of an argument's swing; the objective's error is of higher order in it
_ON_THE_SWITCH = 1e-10  # of its size: what the last barrier leaves of an argument that rests at 0


def lifted(task: Task, point: Point, sizes: Array) -> tuple[Task, Point]:
    """The sharp task, and `point` with its helpers. `sizes` are those of the rounded model's unknowns.

    The helpers get their values in order, since a switch may stand in the argument of a later one.
    """
    model, own, mesh = task.model.sharp, task.model.variable_count, point.mesh.released()
    extra = model.variable_count - own
    point = replace(point, mesh=mesh, variables=np.pad(point.variables, ((0, extra), (0, 0))), multipliers=None)
    sharp = replace(task, model=model, expected=np.insert(task.expected, own, np.ones(extra)))
    sizes, places = np.insert(sizes, own, np.zeros(extra)), range(len(model.lifted))
    for index in sorted(places, key=lambda index: model.lifted[index].helpers[0]):
        argument, swing, _ = (part[len(model.switches) + index] for part in survey(sharp.grid(mesh), point, sizes))
        if index < len(model.lifts):
            helpers, sign = model.lifts[index].helpers, np.tanh(argument / (task.blur(mesh) * swing))
            values = [*np.maximum([argument, -argument], 0), sign]
            sharp.expected[helpers[:2]] = sizes[helpers[:2]] = swing
        else:
            stair = model.stairs[index - len(model.lifts)]
            helpers, values = stair.helpers, [argument, stair.piece_at(task.problem.tables, np.nan_to_num(argument))]
            sharp.expected[stair.value] = sizes[stair.value] = swing
        point.variables[helpers] = values[: len(helpers)]
    return sharp, point


def task_of(task: Task, solution: Solution) -> Task:
    """`task`, or its sharp one if `solution` is of that."""
    model, own = solution.nlp.model, task.model.variable_count
    if model is task.model:
        return task
    sizes = solution.nlp.scaling.unknowns[own : model.variable_count]
    return replace(task, model=model, expected=np.insert(task.expected, own, sizes))


def without_helpers(task: Task, point: Point) -> Point:
    """A point of the sharp model as one of the rounded `task`, with nothing held."""
    variables = point.variables[: task.model.variable_count]
    return replace(point, mesh=point.mesh.released(), variables=variables, multipliers=None)


def convex_kinks(sharp: Task, point: Point) -> Mask:
    """For each lift, whether it is a kink that the optimiser should have no wish to overstate.

    With d = d/d(above) + d/d(below), that needs d(objective) >= 0 and d(row) >= 0 for each inequality, at every node
    of `point`. So the terms on one argument count together, and a price has its sign tested on the data. A kink of a
    control may also stand in the dynamics, as a battery's losses do, since waste seldom pays. `tightened` has the
    last word.
    """
    model, grid = sharp.model, sharp.grid(point.mesh)
    is_convex = np.zeros(len(model.lifts), dtype=bool)
    if not model.has_objective:
        return is_convex
    at = grid.arguments(point.variables, point.scalars, widest(grid, point, sharp.expected))
    slopes, (functions, unknowns) = model.derivatives(at, np.zeros(len(model.outputs)))[0], model.first
    is_one_sided = np.array([True, *(row.is_inequality for row in model.rows)])
    for index, lift in enumerate(model.lifts):
        own, rises = np.isin(unknowns, [lift.above, lift.below]), np.zeros((len(model.outputs), point.N))
        np.add.at(rises, functions[own], slopes[own])
        noise = WRONG_SIDE * np.abs(rises).max(axis=1, keepdims=True)
        is_steered = model.structure.has_freedom and model.involves_controls[lift.above]
        may_gain = (rises < -noise)[is_one_sided].any() or (rises[~is_one_sided].any() and not is_steered)
        is_convex[index] = lift.sign is None and not (lift.is_clock or may_gain)
    return is_convex


def tightened(solution: Solution) -> Solution | None:
    """The solution with one part of each kink at 0. None if it then is none, because overstating a kink did pay."""
    nlp, variables = solution.nlp, solution.point.variables.copy()
    sizes = nlp.scaling.unknowns[: nlp.model.variable_count, None]
    for lift in nlp.model.lifts:
        variables[[lift.above, lift.below]] -= np.maximum(variables[[lift.above, lift.below]].min(axis=0), 0)
    if not largest((variables - solution.point.variables) / sizes) > WRONG_SIDE:
        return solution
    iterate = replace(solution.iterate, z=np.append(variables / sizes, solution.iterate.z[variables.size :]))
    lowered = replace(solution, iterate=iterate, residuals=Residuals.at(nlp, iterate))
    return lowered if lowered.residuals.are_small else None


def sides_of(solution: Solution, variables: Array) -> Array:
    """The side of each lift that `variables` (variables, M) of this solution lie on, shape (lifts, M)."""
    lifts, sizes = solution.nlp.model.lifts, solution.nlp.scaling.unknowns
    above, below = [lift.above for lift in lifts], [lift.below for lift in lifts]
    arguments = (variables[above] - variables[below]) / np.maximum(sizes[above], sizes[below])[:, None]
    return np.where(np.abs(arguments) > _ON_THE_SWITCH, np.sign(arguments), 0).astype(int)
