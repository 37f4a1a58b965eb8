"""Costates, path multipliers and the Hamiltonian, from the NLP's multipliers.

With g the integrand as minimised (negated for `maximize`), H = g + p . f + nu . c, where c <= 0 and
nu >= 0. Then p' = -dH/dx and dH/du = 0. An averaged constraint adds its constant multiplier times its integrand.
"""

import numpy as np

from fipscli.analysis import NotChecked
from fipscli.analysis.linearisation import arguments_along, equation_rows
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array, sum_into
from fipscli.model.model import Model
from fipscli.nlp.links import link_entries
from fipscli.nlp.point import Multipliers
from fipscli.nlp.solution import Solution
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.problem import PACE, PHASE

_LEAST_PACE = 1e-12  # of a phase that has vanished


def _multipliers(solution: Solution) -> Multipliers:
    if not solution.nlp.model.has_objective or solution.point.multipliers is None:
        raise NotChecked("the problem has no cost")
    return solution.point.multipliers


def costate_columns(solution: Solution) -> dict[str, Array]:
    """The columns of costates.csv, each (N,): t, the costates p, the multipliers of constraints and bounds, and H."""
    known, grid, model = _multipliers(solution), solution.nlp.grid, solution.nlp.model
    # A value at one time is a scalar, so it is spread over the period, and not left as the impulse that computes it.
    values = _smooth_values(solution) + grid.mesh.mean(solution.values - solution.smooth_values)[:, None]
    problem = grid.problem
    lengths = np.diff(solution.phase_edges)
    # The densities are by the mesh's own fraction, along which real time runs at this pace.
    paces = np.maximum(lengths * lengths.size / solution.period, _LEAST_PACE)
    pace = paces[(grid.mesh.readings * lengths.size).astype(int)]
    columns = {"t": solution.times(grid.fractions)}
    for state, row in zip(problem.written.states, known.path, strict=False):
        columns[f"costate_{state.name}"] = row * solution.period

    def density(values: Array, leader: str) -> Array:
        lead = solution.leads.get(leader)
        return grid.mesh.interpolate_linearly(values, grid.mesh.readings + lead) if lead else values / pace

    columns |= {name: density(known.path[i], model.rows[i].leader) for name, i in path_multipliers(model).items()}
    for name, index in problem.shown.items():
        for side, sign, bounds in (("min", -1, grid.lower), ("max", 1, grid.upper)):
            if np.isfinite(bounds[index]).any():
                columns[f"multiplier_{side}_{name}"] = density(np.maximum(sign * known.bounds[index], 0), name)
    path, means = values[1 : 1 + model.path_count], values[1 + model.path_count :]
    path = path * np.array([row.link is None for row in model.rows[: model.path_count]])[:, None]
    return columns | {"hamiltonian": values[0] + (known.path * path).sum(axis=0) + known.means @ means}


def _smooth_values(solution: Solution) -> Array:
    """The model's functions without impulses, and as they would be if the phases were not stretched."""
    nlp, grid = solution.nlp, solution.nlp.grid
    if not grid.problem.phases:
        return solution.smooth_values
    phases = np.floor(grid.mesh.readings * len(grid.problem.phases))
    evaluate = Evaluator(grid.problem, {"t": grid.mesh.readings * solution.period, PHASE: phases, PACE: 1.0})
    givens = [np.float64(1) * evaluate(given.expr) for given in nlp.model.givens]
    return nlp.model.unpaced_values(nlp.arguments(solution.iterate.z)._replace(givens=givens, mesh=None))


def path_multipliers(model: Model) -> dict[str, int]:
    """The name of each one's column, and its row."""
    rows, constraints = model.rows, sorted(set(model.structure.constraint_rows).difference(equation_rows(model)))
    own = (index for index in constraints if not (rows[index].link or rows[index].gives))
    return {f"multiplier_{number}": index for number, index in enumerate(own, 1)}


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
    if solution.nlp.grid.problem.links:
        rows, columns, entries = link_entries(solution.nlp.grid)
        forces = known.path * mesh.weights
        pulls = sum_into(columns, entries * forces.ravel()[rows], residuals.size).reshape(-1, N)
        for operator in solution.nlp.operators:
            pulls[operator.source] += operator.pull(solution.point.scalars, forces[operator.row])
            pulls[operator.target] -= operator.frees_mean * forces[operator.row].mean()
        residuals += mesh.interpolant(pulls / mesh.weights)(midpoints)
    residuals[: model.state_count] += mesh.interpolant(known.path[: model.state_count], derivative=1)(midpoints)
    scaled = np.sqrt(mesh.mean(residuals**2)) * trajectory.sizes / solution.nlp.scaling.objective
    return float(scaled[: model.state_count].max()), float(scaled[model.state_count :].max(initial=0))
