"""Of many schedules that are equally good, the one with the least mean square of its scaled controls.

A small multiple of that mean square is added to the cost. For a linear programme any that is small enough gives
exactly this schedule (Mangasarian and Meyer, 1979). It is accepted only if it meets the optimality conditions of
the problem itself, with the multipliers found before, and has the same cost.
"""

from dataclasses import replace

import numpy as np

from fipscli.arrays import Array
from fipscli.nlp.nlp import NLP
from fipscli.nlp.solution import Residuals, Solution
from fipscli.search.local.descent import noise, request_for
from fipscli.search.task import Task
from fipscli.solvers.curvature import flat_controls, flat_part
from fipscli.solvers.newton import solve_newton

WEIGHTS = (1e-3, 1e-5, 3e-8)  # the larger, the more sharply the schedule is fixed; the last is within the tolerance
_FIRST_BARRIER = 1e-2  # times the weight, so that the start is inside the set of best schedules
_WORTH_STEADYING = 1e-4  # the root mean square of the scaled change
_PRESSED = 1e-5  # a scaled force well above what the last barrier leaves to a bound that is not met
_SAME_COST = 1e-11  # relative


def steadiest(task: Task, solution: Solution, sizes: Array, to_try: list[float]) -> Solution:
    """`sizes` scale the variables. Switching times stay as they are.

    The weights `to_try` lose those that proved too large, since they will be so on the next mesh as well.
    """
    nlp, model, mesh = solution.nlp, solution.nlp.model, solution.mesh
    weights = (nlp.scaling.unknowns[: model.variable_count] / sizes) ** 2
    weights[: model.state_count] = 0
    if not (solution.is_solved and model.has_objective and weights.any()):
        return solution
    controls = np.flatnonzero(weights).tolist()
    if _are_all_pressed(solution, controls) or not flat_controls(solution, controls).any():
        return solution
    weights /= weights.max()
    pull = np.zeros(nlp.size)
    pull[: nlp.layout.node_columns] = np.repeat(weights, nlp.N)
    change = flat_part(solution, pull * solution.iterate.z)[: nlp.layout.node_columns].reshape(-1, nlp.N)
    if not np.sqrt(mesh.mean(change**2).sum()) > _WORTH_STEADYING:
        return solution
    for index, weight in enumerate(to_try):
        preference = nlp.preference._replace(steadied=tuple(weight * weights))
        steadied = NLP(nlp.grid, nlp.scaling, nlp.rounding, nlp.is_paper, nlp.anchor, preference, nlp.centre)
        steadied.lower[nlp.layout.breaks] = steadied.upper[nlp.layout.breaks] = 0
        attempt = solve_newton(steadied, solution.iterate, request_for(task, mesh, _FIRST_BARRIER * weight))
        task.record.count("newton", attempt.iterations, nlp)
        iterate = replace(solution.iterate, z=attempt.iterate.z)
        found = replace(solution, iterate=iterate, residuals=Residuals.at(nlp, iterate), is_known_minimum=False)
        if found.residuals.are_small and found.cost - solution.cost <= _SAME_COST * abs(found.cost) + noise(solution):
            del to_try[:index]
            return found
    return solution


def _are_all_pressed(solution: Solution, controls: list[int]) -> bool:
    """Whether each is fixed, or held to a bound by a force, at every node, as in a bang-bang cycle."""
    nlp, bounds = solution.nlp, solution.iterate.bounds
    is_pressed = nlp.lower >= nlp.upper
    if bounds is not None:
        is_pressed |= np.abs(bounds) > _PRESSED * nlp.layout.column_weights
    return bool(is_pressed[: nlp.layout.node_columns].reshape(-1, nlp.N)[controls].all())
