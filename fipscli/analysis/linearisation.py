"""The model evaluated along a trajectory, between its nodes too."""

from typing import NamedTuple

import numpy as np

from fipscli.analysis import NotChecked
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array, Mask
from fipscli.mesh.arcs import NUDGE, ArcMesh, Edge
from fipscli.model.functions import Arguments
from fipscli.model.model import Model
from fipscli.nlp.grid import Samples
from fipscli.problem.equations import equations_among, inverses, ranks
from fipscli.search.modes.lifting import sides_of

_TIME_STEP = 1e-7  # of the period, for the rate at which a switching surface turns
_MOST_PROBES, _SINGULAR = 32, 1e-12  # times at which the equations are tried, and a scaled singular value that is 0


def arguments_along(trajectory: Trajectory, fractions: Array, variables: Array | None = None) -> Arguments:
    nlp = trajectory.solution.nlp
    variables = trajectory.variables(fractions) if variables is None else variables
    return Samples(trajectory.problem, nlp.model, fractions).arguments(variables, trajectory.point.scalars, nlp.widths)


def state_jacobians(trajectory: Trajectory, fractions: Array) -> Array:
    """A = d(T f)/dx under fixed controls, shape (M, states, states), with each state in units of its size.

    While the cycle slides along switches with the normals G, their signs, which act through B, keep it there:
    A becomes A - B (G B)^-1 (G A + G').
    """
    jacobians, pushes, normals = linearised(trajectory, fractions)[:3]
    if not pushes.any():
        return jacobians
    normals = normals * np.expand_dims(pushes.any(axis=1), 2)
    later = linearised(trajectory, fractions + _TIME_STEP).normals * normals.any(axis=2, keepdims=True)
    turning = (later - normals) / _TIME_STEP
    return jacobians - pushes @ np.linalg.pinv(normals @ pushes) @ (normals @ jacobians + turning)


class Linearised(NamedTuple):
    """By the variables `inputs`, which are the states unless others are asked for. Each is in units of its size."""

    rates: Array  # A (M, states, inputs)
    pushes: Array  # B (M, states, lifts), which is 0 unless the lift slides
    normals: Array  # G (M, lifts, inputs)
    variables: Array  # (M, variables, inputs)
    rows: Array  # (M, path rows, inputs), with the constraints in their own units


def linearised(trajectory: Trajectory, fractions: Array, inputs: list[int] | None = None) -> Linearised:
    """The model's derivatives by the `inputs` at M fractions, where other variables follow to keep equalities c = 0.

    Those are the helpers of a switch, and the controls if equalities determine them all, as in a DAE. They respond
    by -(dc/dfollowers)^+ dc/dinputs. The algebraics are eliminated first, as if the equations were solved by hand.
    """
    model, sizes = trajectory.solution.nlp.model, trajectory.sizes
    states, count, at = model.state_count, model.variable_count, arguments_along(trajectory, fractions)
    blocks, all_sides = _blocks(trajectory, at), sides_of(trajectory.solution, at.variables)
    is_solved, is_fixed = _eliminated(trajectory, all_sides)
    elimination = _elimination(trajectory, blocks, is_solved, is_fixed) if is_fixed.any() else None
    blocks = blocks if elimination is None else blocks @ elimination * ~is_solved[:, :, None]
    rows_and_links = ((index, model.rows[index]) for index in model.structure.constraint_rows)
    algebraic = [index for index, row in rows_and_links if not (row.is_inequality or row.link)]
    follows = np.zeros((fractions.size, count), dtype=bool)
    if algebraic and not model.structure.has_freedom and all(link.is_memory for link in trajectory.problem.links):
        follows[:, model.own_controls] = True
    else:
        algebraic = []
    lift_rows = [model.structure.constraint_rows.stop + index for index in range(len(model.lifts))]
    pushes, parts = np.zeros((fractions.size, states, len(lift_rows))), np.zeros((len(lift_rows), count))
    for index, (lift, sides) in enumerate(zip(model.lifts, all_sides, strict=True)):
        follows[:, lift.above], follows[:, lift.below] = sides > 0, sides < 0
        parts[index, [lift.above, lift.below]] = sizes[lift.above], -sizes[lift.below]
        if lift.sign is not None:
            follows[:, lift.sign] = sides == 0
            pushes[:, :, index] = blocks[:, :states, lift.sign] * (sides == 0)[:, None]
    inputs = list(range(states)) if inputs is None else inputs
    response = np.broadcast_to(np.eye(count)[:, inputs], (fractions.size, count, len(inputs)))
    if rows := algebraic + lift_rows:
        ties = blocks[:, rows] / trajectory.solution.nlp.scaling.rows[rows, None]
        response = response - np.linalg.pinv(ties * (follows & ~is_fixed)[:, None]) @ ties[:, :, inputs]
    rates = blocks @ response if rows else blocks[:, :, inputs]
    response = response if elimination is None else elimination @ response
    return Linearised(rates[:, :states], pushes, rates[:, lift_rows] + parts @ response, response, rates)


def _blocks(trajectory: Trajectory, at: Arguments) -> Array:
    """The Jacobians of the path rows (M, rows, variables), with the variables and the rates in their sizes."""
    model, sizes = trajectory.solution.nlp.model, trajectory.sizes
    blocks = model.jacobians(at)[:, 1 : 1 + model.path_count, : model.variable_count] * sizes
    blocks[:, : model.state_count] /= sizes[: model.state_count, None]
    return blocks


def equation_rows(model: Model) -> list[int]:
    return equations_among(model.structure.problem, [row.formula for row in model.rows])


def _eliminated(trajectory: Trajectory, sides: Array) -> tuple[Mask, Mask]:
    """Which path rows (M, rows) are solved for which variables (M, variables): none, unless there are equations.

    An algebraic may act through a switch, so each lift that the cycle is not on is solved with them.
    """
    model, count = trajectory.solution.nlp.model, sides.shape[1]
    rows, variables = (np.zeros((count, size), dtype=bool) for size in (model.path_count, model.variable_count))
    if algebraics := trajectory.problem.algebraic_indices:
        rows[:, equation_rows(model)] = variables[:, algebraics] = True
        for row, (lift, side) in enumerate(zip(model.lifts, sides, strict=True), model.structure.constraint_rows.stop):
            rows[:, row], variables[:, lift.above], variables[:, lift.below] = side != 0, side > 0, side < 0
    return rows, variables


def _ties(trajectory: Trajectory, blocks: Array, is_solved: Mask, is_fixed: Mask) -> tuple[Array, Array]:
    """The scaled rows that are ever solved: by all variables, and by those that are ever solved for."""
    rows, columns = np.flatnonzero(is_solved.any(axis=0)), is_fixed.any(axis=0)
    ties = blocks[:, rows] * is_solved[:, rows, None] / trajectory.solution.nlp.scaling.rows[rows, None]
    return ties, (ties * is_fixed[:, None])[:, :, columns]


def _elimination(trajectory: Trajectory, blocks: Array, is_solved: Mask, is_fixed: Mask) -> Array:
    """How each variable responds to those that are not solved for, shape (M, variables, variables)."""
    (ties, own), columns = _ties(trajectory, blocks, is_solved, is_fixed), is_fixed.any(axis=0)
    response = np.tile(np.eye(columns.size), (len(blocks), 1, 1))
    response[:, columns] -= inverses(own) @ ties * is_fixed[:, columns, None]
    return response * ~is_fixed[:, None]


def check_solvable(trajectory: Trajectory) -> None:
    """Raises NotChecked if the equations are singular along the cycle, which their structure need not show."""
    if not trajectory.problem.algebraic_indices:
        return
    fractions = trajectory.point.mesh.between(1)
    at = arguments_along(trajectory, fractions := fractions[:: 1 + fractions.size // _MOST_PROBES])
    is_solved, is_fixed = _eliminated(trajectory, sides_of(trajectory.solution, at.variables))
    own = _ties(trajectory, np.nan_to_num(_blocks(trajectory, at)), is_solved, is_fixed)[1]
    if (singular := fractions[ranks(own, _SINGULAR) < is_fixed.sum(axis=1)]).size:
        time = trajectory.solution.times(singular)[0]
        raise NotChecked(f"the equations are singular at t = {time:.4g}, so they do not fix their unknowns there")


def saltations(trajectory: Trajectory, inputs: list[int] | None = None) -> dict[float, Array]:
    """At each fraction where the states reach a jump of the dynamics: [I 0] + (F+ - F-) G / a', by the inputs.

    A disturbed cycle gets there sooner or later. G is the gradient of the switch's argument a, and a' its rate.
    """
    solution, mesh, model = trajectory.solution, trajectory.point.mesh, trajectory.solution.nlp.model
    if not (model.is_sharp and isinstance(mesh, ArcMesh)):
        return {}
    found, states, variables = {}, model.state_count, trajectory.point.variables
    middles = trajectory.point.at(mesh.edges[:-1] + mesh.widths / 2)
    jumps = [
        (index, sides != 0, sides, variables[lift.above] - variables[lift.below])
        for index, (lift, sides) in enumerate(zip(model.lifts, sides_of(solution, middles), strict=True))
        if lift.sign is not None
    ]
    for index, stair in enumerate(model.stairs, len(model.lifts)):
        jumps.append((index, np.True_, np.rint(middles[stair.piece]), variables[stair.value]))
    for index, is_off, levels, argument in jumps:
        for edge in mesh.edges[1:][is_off & (levels != np.roll(levels, -1)) & (mesh.kinds[1:] != Edge.KNOWN)]:
            around = np.mod(edge + np.array([-NUDGE, NUDGE]), 1)
            rates = model.values(arguments_along(trajectory, around))[1 : 1 + states] / trajectory.sizes[:states, None]
            speed, before = (
                mesh.interpolant(argument, derivative=1)(around[:1]),
                linearised(trajectory, around[:1], inputs),
            )
            is_lift, row = index < len(model.lifts), model.structure.constraint_rows.stop + index
            if (normal := before.normals[0, index] if is_lift else before.rows[0, row]).any():
                found[edge] = np.eye(states, normal.size) + np.outer(rates[:, 1] - rates[:, 0], normal) / speed
    return found
