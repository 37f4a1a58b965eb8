"""Starting points: the user's guess, completed and made defined, and random ones."""

from dataclasses import replace

import numpy as np

from fipscli.arrays import Array
from fipscli.mesh.mesh import Mesh
from fipscli.nlp.memory import Operator
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution
from fipscli.problem.errors import InputError
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import Formula
from fipscli.search.local.rounding import widest
from fipscli.search.task import Task

_MOVES = 60  # tries at leaving a point where something is undefined; every third is from 0 instead
_FIRST_DECADE, _MOVES_PER_DECADE = -2.5, 12  # their lengths rise from 10^-2.5 to 10^2.5 expected sizes
_CURVED = 1e-6  # a scaled curvature; with less, the cost says nothing of where a variable should be
_FAR = 0.3  # of a state's size, in the root mean square; a nearer start would only lead back
_SHARE_FOR_ANGLES = 0.05  # of their size: people measure an angle from where it is likely to be
_NARROW, _NARROW_TO_DRAW = 10, 30  # in expected sizes: a range whose middle is the start, and one to draw evenly from
_SCALAR_SPREAD = 3  # in a wider range, a random scalar is within this factor of the centre's
_LEAST_SWING = 0.2  # of its reach, for a variable in a random start


def first_point(task: Task, mesh: Mesh) -> Point:
    """Without a guess, an unknown starts at its expected size, or in the paper's formulation at 1."""
    problem, grid, count = task.problem, task.grid(mesh), task.model.variable_count
    scalars = _between(task.expected[count:], grid.scalar_lower, grid.scalar_upper)
    scalars[len(problem.names.free) :] = 0
    for index, name in enumerate(problem.names.free):
        evaluate = Evaluator(problem, grid.free_values(scalars))
        scalars[index] = evaluate.optional(problem.parameters[name].guess, scalars[index])
    scalars = np.clip(scalars, grid.scalar_lower, grid.scalar_upper)
    scalars = _with_durations(task, scalars) if problem.phases else scalars
    evaluate = Evaluator(problem, grid.free_values(scalars) | {"t": mesh.readings * grid.period(scalars)})
    sizes = task.expected[:count, None].copy()
    sizes[task.model.structure.variables_in_angles()] *= _SHARE_FOR_ANGLES
    variables = np.ones((count, mesh.N)) if task.is_paper else _between(sizes, grid.lower, grid.upper)
    for state, value in grid.initial.items():
        variables[state] = value
    scalars = with_auxiliaries(task, Point(mesh, variables, scalars, grid.fixed_advance)).scalars
    for state, scalar in task.model.structure.advance_scalars.items():
        if (variable := problem.states[state]).free_advance and variable.guess:
            ends = grid.free_values(scalars) | {"t": np.array([0, grid.period(scalars)])}
            scalars[scalar] = np.diff(Evaluator(problem, ends)(variable.guess.expr) + np.zeros(2))[0]
    variables[: task.model.state_count] += grid.advance(scalars)[:, None] * grid.fractions
    for index, variable in enumerate(problem.variables):
        guess = evaluate.optional(variable.guess, np.nan)
        variables[index] = np.where(np.isfinite(guess), guess, variables[index])
    return defined_near(task, Point(mesh, variables, scalars, grid.advance(scalars)))


def _with_durations(task: Task, scalars: Array) -> Array:
    """Durations without a guess share what the others leave of the period. A period without one is their sum."""
    problem, free, scalars = task.problem, task.problem.names.free, scalars.copy()
    unguessed = [name for name in free if problem.parameters[name].guess is None]
    evaluate = Evaluator(problem, dict(zip(free, scalars, strict=False)))
    given = [float(evaluate[phase.duration]) for phase in problem.phases if phase.duration not in unguessed]
    others = [free.index(phase.duration) for phase in problem.phases if phase.duration in unguessed]
    left = evaluate["period"] - sum(given)
    if others:
        scalars[others] = np.mean(given) if given and ("period" in unguessed or left <= 0) else left / len(others)
    if "period" in unguessed:
        scalars[free.index("period")] = sum(given) + scalars[others].sum()
    return scalars


def random_point(task: Task, centre: Point, random: np.random.Generator, cycles: int) -> Point:
    """`centre` with other means and scalars, swinging `cycles` times in the period."""
    grid, count, free = task.grid(centre.mesh), task.model.variable_count, len(task.problem.names.free)
    periodic = centre.periodic_part()
    means = centre.mesh.mean(periodic)[:, None]
    reach = np.minimum(np.maximum(task.expected[:count, None], np.abs(means)), (grid.upper - grid.lower) / 2)
    offsets, amplitudes, lags = random.random((3, count, 1))
    swing = (_LEAST_SWING + amplitudes) * np.cos(2 * np.pi * (cycles * grid.fractions + lags))
    point = centre.with_periodic_part(means + reach * (swing + (3 * offsets - 2) * random.random()))
    scalars, lower, upper = point.scalars.copy(), grid.scalar_lower[:free], grid.scalar_upper[:free]
    shares = random.random(free)
    is_narrow = upper - lower < _NARROW_TO_DRAW * task.expected[count : count + free]
    spread = scalars[:free] * _SCALAR_SPREAD ** (2 * shares - 1)
    scalars[:free] = np.where(is_narrow, lower + shares * (upper - lower), spread)
    return defined_near(task, replace(point, scalars=scalars))


def where_the_cost_is_least(task: Task, solution: Solution) -> Point | None:
    """`solution` after one Newton step on the cost alone, -H^+ g at each node. None if no state moves far.

    For a cost that tracks targets this is the targets, and an optimum far from them may lie in a poor basin.
    """
    model, point, count = task.model, solution.point, task.model.variable_count
    at, sizes = solution.nlp.arguments(solution.iterate.z), solution.nlp.scaling.unknowns[:count]
    hessians = model.hessians(at, np.eye(1, len(model.outputs))[0])[:, :count, :count] * np.outer(sizes, sizes)
    if not (np.isfinite(hessians).all() and hessians[:, : model.state_count].any()):
        return None
    is_diagonal = (model.second[0] == model.second[1]).all()  # with hundreds of variables, eigenvectors are dear
    curvatures, axes = (hessians.diagonal(0, 1, 2), np.eye(count)[None]) if is_diagonal else np.linalg.eigh(hessians)
    slopes = ((model.jacobians(at)[:, 0, :count] * sizes)[:, None] @ axes)[:, 0]
    is_curved = curvatures > _CURVED * solution.nlp.scaling.objective
    steps = -(axes @ np.where(is_curved, slopes / curvatures, 0.0)[:, :, None])[:, :, 0].T
    if not np.sqrt(point.mesh.mean(steps[: model.state_count] ** 2)).max() > _FAR:
        return None
    return defined_near(task, replace(point, variables=point.variables + sizes[:, None] * steps))


def with_auxiliaries(task: Task, point: Point) -> Point:
    """`point` with each unknown that stands for a mean, a peak, a delay or a filter set to that."""
    grid, model, scalars = task.grid(point.mesh), task.model, point.scalars.copy()
    point = _with_memory(task, point) if model.responses else point
    rows: dict[int, list[int]] = {}
    for function, row in enumerate(model.rows, 1):
        if row.defines is not None:
            rows.setdefault(row.defines, []).append(function)
    while rows:  # all at once that need none of the earlier ones, since a large model has a jump for each state
        functions, used = model.first[0], model.first[1] - model.variable_count
        is_open = np.isin(used, list(rows))
        needs = zip(functions[is_open].tolist(), used[is_open].tolist(), strict=True)
        waiting = {own for f, other in needs if f and (own := model.rows[f - 1].defines) is not None and other < own}
        ready = [scalar for scalar in rows if scalar not in waiting]
        scalars[ready] = 0
        at = grid.arguments(point.variables, scalars, widest(grid, replace(point, scalars=scalars), task.expected))
        values = model.values(at)
        for scalar, own in ((scalar, rows.pop(scalar)) for scalar in ready):
            scalars[scalar] = values[own].max() if own[0] <= model.path_count else point.mesh.mean(values[own[0]])
    advance = point.advance if task.is_paper else grid.advance(scalars)
    return replace(point, scalars=scalars, advance=advance, jumps=model.structure.jumps)


def _with_memory(task: Task, point: Point) -> Point:
    grid, model, variables = task.grid(point.mesh), task.model, point.variables.copy()
    arguments = {row.gives: function for function, row in enumerate(model.rows, 1) if row.gives}
    for operator in (Operator(grid, row, point.scalars) for row in model.responses):
        if function := arguments.get(operator.link.source):
            at = grid.arguments(variables, point.scalars, widest(grid, point, task.expected))
            variables[operator.source] -= np.nan_to_num(model.values(at)[function], posinf=0, neginf=0)
        variables[operator.target] = operator.output(variables, point.scalars)
        if not np.isfinite(variables[operator.target]).all() and np.isfinite(variables[operator.source]).all():
            mend = "Look for a pole on a harmonic of the period, or a root or logarithm of a negative."
            formula = operator.link.formula
            raise InputError(f"{formula.role} is undefined at the start", formula.place, mend)
    return replace(point, variables=variables)


def defined_near(task: Task, point: Point) -> Point:
    """`point` within its bounds, and moved if need be to where every function and derivative is finite."""
    grid, count = task.grid(point.mesh), task.model.variable_count
    first = trial = _within_bounds(task, point)
    for move in range(_MOVES):
        if not _undefined(task, trial).any():
            return trial
        random = np.random.default_rng(move)
        length = 10 ** (_FIRST_DECADE + move / _MOVES_PER_DECADE)
        shifts = task.expected * length * (random.standard_normal(task.expected.size) if move else 1)
        variables = first.variables if move % 3 < 2 else np.zeros_like(first.variables) + first.ramps(grid.fractions)
        moved = Point(point.mesh, variables + shifts[:count, None], first.scalars + shifts[count:], first.advance)
        trial = _within_bounds(task, moved)
    function, node = np.argwhere(_undefined(task, first))[0]
    formula = task.model.rows[function - 1].formula if function else task.problem.objective
    assert formula is not None
    raise _undefined_error(task, formula, first, node)


def _within_bounds(task: Task, point: Point) -> Point:
    grid = task.grid(point.mesh)
    variables = np.clip(point.variables, grid.lower, grid.upper)
    scalars = np.clip(point.scalars, grid.scalar_lower, grid.scalar_upper)
    return with_auxiliaries(task, Point(point.mesh, variables, scalars, point.advance))


def _undefined(task: Task, point: Point) -> Array:
    """For each function and node, whether it or a first derivative is not finite."""
    model, grid = task.model, task.grid(point.mesh)
    at = grid.arguments(point.variables, point.scalars, widest(grid, point, task.expected))
    found = ~np.isfinite(model.values(at))
    first, second = model.derivatives(at, np.ones(len(model.outputs)))
    if not np.isfinite(first.sum() + second.sum()):
        np.logical_or.at(found, model.first[0], ~np.isfinite(first))
        found[int(not model.has_objective)] |= ~np.isfinite(second).all(axis=0) & ~found.any()
    return found


def _undefined_error(task: Task, formula: Formula, point: Point, node: int) -> InputError:
    problem, grid = task.problem, task.grid(point.mesh)
    values = {variable.name: point.variables[i, node] for i, variable in enumerate(problem.variables)}
    known = grid.free_values(point.scalars) | values | {"t": point.mesh.readings[node] * grid.period(point.scalars)}
    evaluate = Evaluator(problem, known, aggregate=lambda _: 1.0)
    used = [part.name for part in problem.names.reachable([formula.expr]) if part.op == "name"]
    # The innermost definition that is undefined is the one to mend.
    for name in reversed(used):
        if name in problem.names.formulas and not np.isfinite(evaluate[name]):
            inner = problem.names.formulas[name]
            if all(np.isfinite(evaluate[other]) for other in inner.expr.names()):
                formula = inner
    shown = ", ".join(f"{name} = {known[name]:.6g}" for name in dict.fromkeys(("t", *used)) if name in known)
    mend = "Look for a division by zero, or a root or logarithm of a negative. A guess or bounds can keep it defined."
    return InputError(f"{formula.role} is undefined at {shown}, and at every start tried near it", formula.place, mend)


def _between(sizes: Array, lower: Array, upper: Array) -> Array:
    """The middle of a range that is not much wider than the size; otherwise the size, kept off the bounds."""
    inside = np.where(upper <= sizes, upper - sizes / 2, np.maximum(sizes, lower + sizes / 2))
    return np.where(upper - lower < _NARROW * sizes, (lower + upper) / 2, inside)
