"""The model evaluated along a trajectory, between its nodes too."""

import numpy as np

from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array
from fipscli.model.functions import Arguments
from fipscli.nlp.grid import Samples


def arguments_along(trajectory: Trajectory, fractions: Array, variables: Array | None = None) -> Arguments:
    nlp = trajectory.solution.nlp
    variables = trajectory.variables(fractions) if variables is None else variables
    return Samples(trajectory.problem, nlp.model, fractions).arguments(variables, trajectory.point.scalars, nlp.widths)


def state_jacobians(trajectory: Trajectory, fractions: Array) -> Array:
    """d(T f)/dx under fixed controls, shape (M, states, states), with each state in units of its size.

    Where equalities along the path determine all the controls, as in a DAE, the controls follow the states.
    """
    model = trajectory.solution.nlp.model
    states, count = model.state_count, model.variable_count
    blocks = (
        model.jacobians(arguments_along(trajectory, fractions))[:, 1 : 1 + model.path_count, :count] * trajectory.sizes
    )
    jacobians = blocks[:, :states, :states]
    algebraic = [index for index in range(states, model.path_count) if not model.rows[index].is_inequality]
    if algebraic and len(algebraic) == count - states:
        response = np.linalg.pinv(blocks[:, algebraic, states:]) @ blocks[:, algebraic, :states]
        jacobians = jacobians - blocks[:, :states, states:] @ response
    return jacobians / trajectory.sizes[:states, None]
