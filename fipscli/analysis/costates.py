"""Costates, path multipliers and the Hamiltonian, from the NLP's multipliers.

With g the integrand as minimised (negated for `maximize`), H = g + p . f + nu . c, where c <= 0 and
nu >= 0. Then p' = -dH/dx and dH/du = 0. An averaged constraint adds its constant multiplier times its integrand.
"""

import numpy as np

from fipscli.analysis import NotChecked
from fipscli.analysis.linearisation import arguments_along
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array
from fipscli.nlp.point import Multipliers
from fipscli.nlp.solution import Solution


def _multipliers(solution: Solution) -> Multipliers:
    if not solution.nlp.model.has_objective or solution.point.multipliers is None:
        raise NotChecked("the problem has no cost")
    return solution.point.multipliers


def costate_columns(solution: Solution) -> dict[str, Array]:
    """At the nodes."""
    known, grid, model = _multipliers(solution), solution.nlp.grid, solution.nlp.model
    # A value at one time is a scalar, so it is spread over the period, and not left as the impulse that computes it.
    values = solution.smooth_values + grid.mesh.mean(solution.values - solution.smooth_values)[:, None]
    problem = grid.problem
    columns = {"t": grid.fractions * solution.period}
    columns |= {f"costate_{s.name}": row * solution.period for s, row in zip(problem.states, known.path, strict=False)}
    columns |= {
        f"multiplier_{number}": row for number, row in enumerate(known.path[model.structure.constraint_rows], 1)
    }
    for index, variable in enumerate(problem.variables):
        for side, sign, bounds in (("min", -1, grid.lower), ("max", 1, grid.upper)):
            if np.isfinite(bounds[index]).any():
                columns[f"multiplier_{side}_{variable.name}"] = np.maximum(sign * known.bounds[index], 0)
    path, means = values[1 : 1 + model.path_count], values[1 + model.path_count :]
    return columns | {"hamiltonian": values[0] + (known.path * path).sum(axis=0) + known.means @ means}


def optimality_residuals(trajectory: Trajectory) -> tuple[float, float]:
    """The scaled root mean squares of p' + dH/dx and of dH/du, midway between the nodes.

    At the nodes they are the NLP's own conditions, and say nothing new.
    """
    solution = trajectory.solution
    known, model, N = _multipliers(solution), solution.nlp.model, solution.N
    mesh, midpoints = solution.mesh, solution.mesh.between(1)
    densities = np.concatenate([known.bounds, known.path])
    on_states = ~model.involves_controls
    on_states[model.variable_count : model.variable_count + model.state_count] = False
    densities[on_states] = mesh.without_impulses(densities[on_states])
    bounds, path = np.split(mesh.interpolant(densities)(midpoints), [model.variable_count])
    weights = np.concatenate([np.ones((1, N)), path, np.repeat(known.means[:, None], N, axis=1)])
    at = arguments_along(trajectory, midpoints)
    slopes, (functions, unknowns) = model.derivatives(at, np.zeros(len(weights)))[0], model.first
    residuals = np.zeros((model.variable_count + model.scalar_count, N))
    np.add.at(residuals, unknowns, weights[functions] * slopes)
    residuals = residuals[: model.variable_count] + bounds
    residuals[: model.state_count] += mesh.interpolant(known.path[: model.state_count], derivative=1)(midpoints)
    scaled = np.sqrt(mesh.mean(residuals**2)) * trajectory.sizes / solution.nlp.scaling.objective
    return float(scaled[: model.state_count].max()), float(scaled[model.state_count :].max(initial=0))
