"""Costates, path multipliers and the Hamiltonian, from the NLP's multipliers.

With g the integrand as minimised (negated for `maximize`), H = g + p . f + nu . c, where c <= 0 and
nu >= 0. Then p' = -dH/dx and dH/du = 0. An averaged constraint adds its constant multiplier times its integrand.
"""

import numpy as np

from fipscli.analysis import NotChecked
from fipscli.analysis.linearisation import arguments_along
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array
from fipscli.fourier.interpolation import interpolate, nodes
from fipscli.nlp.point import Multipliers
from fipscli.nlp.solution import Solution


def _multipliers(solution: Solution) -> Multipliers:
    if not solution.nlp.model.has_objective or solution.point.multipliers is None:
        raise NotChecked("the problem has no cost")
    return solution.point.multipliers


def costate_columns(solution: Solution) -> dict[str, Array]:
    """At the nodes."""
    known, grid, model = _multipliers(solution), solution.nlp.grid, solution.nlp.model
    problem, states = grid.problem, model.state_count
    columns = {"t": grid.fractions * solution.period}
    columns |= {f"costate_{s.name}": row * solution.period for s, row in zip(problem.states, known.path, strict=False)}
    columns |= {f"multiplier_{number}": row for number, row in enumerate(known.path[states:], 1)}
    for index, variable in enumerate(problem.variables):
        for side, sign, bounds in (("min", -1, grid.lower), ("max", 1, grid.upper)):
            if np.isfinite(bounds[index]).any():
                columns[f"multiplier_{side}_{variable.name}"] = np.maximum(sign * known.bounds[index], 0)
    path, means = solution.values[1 : 1 + model.path_count], solution.values[1 + model.path_count :]
    return columns | {"hamiltonian": solution.values[0] + (known.path * path).sum(axis=0) + known.means @ means}


def optimality_residuals(trajectory: Trajectory) -> tuple[float, float]:
    """The scaled root mean squares of p' + dH/dx and of dH/du, midway between the nodes.

    At the nodes they are the NLP's own conditions, and say nothing new.
    """
    solution = trajectory.solution
    known, model, N = _multipliers(solution), solution.nlp.model, solution.N
    midpoints = nodes(N) + 0.5 / N
    path = interpolate(known.path, midpoints)
    weights = np.concatenate([np.ones((1, N)), path, np.repeat(known.means[:, None], N, axis=1)])
    at = arguments_along(trajectory, midpoints)
    slopes, (functions, unknowns) = model.derivatives(at, np.zeros(len(weights)))[0], model.first
    residuals = np.zeros((model.variable_count + model.scalar_count, N))
    np.add.at(residuals, unknowns, weights[functions] * slopes)
    residuals = residuals[: model.variable_count] + interpolate(known.bounds, midpoints)
    residuals[: model.state_count] += interpolate(known.path[: model.state_count], midpoints, derivative=1)
    scaled = np.sqrt((residuals**2).mean(axis=1)) * trajectory.sizes / solution.nlp.scaling.objective
    return float(scaled[: model.state_count].max()), float(scaled[model.state_count :].max(initial=0))
