"""A linear problem whose data are steps, and whose states only add up what the controls do: a store on a tariff.

Averaging the controls over each step changes neither the cost nor the states at its ends, and between the ends a state
is then a straight line. So one node in each step is exact, and that small linear programme goes to HiGHS.
"""

from dataclasses import replace

import numpy as np

from fipscli.mesh.arcs import ArcMesh
from fipscli.nlp.nlp import Iterate
from fipscli.nlp.point import Multipliers
from fipscli.nlp.solution import Residuals, Solution, Status
from fipscli.nlp.tied import TiedNLP
from fipscli.search.local.descent import as_solution
from fipscli.search.refinement.steadiest import WEIGHTS, steadiest
from fipscli.search.starts.guess import first_point
from fipscli.search.task import Task
from fipscli.solvers.highs import Programme

EXACT = "its mesh holds the answer exactly"
_MANY_STEPS = 100  # with fewer, Newton's method is done before HiGHS is loaded


def is_linear(task: Task) -> bool:
    return task.model.is_quadratic and not task.model.second.size


def is_exact_on(task: Task, steps: ArcMesh) -> bool:
    """Whether one node in each interval of `steps` is exact."""
    model, graph, (functions, unknowns) = task.model, task.model.structure.graph, task.model.first
    is_integrated = (functions <= model.state_count) | (functions > model.path_count)
    is_mixed = np.isin(functions - 1 + model.variable_count, np.flatnonzero(model.involves_controls))
    if not is_linear(task) or ((is_integrated | is_mixed) & (unknowns < len(task.problem.written.states))).any():
        return False
    if model.responses or any(graph.nodes[node][0] == "fraction" for node in graph.needed(model.outputs)):
        return False
    ends = task.forcing.signals(steps.inside(np.array([0, 0.4, 1])).ravel()).reshape(-1, steps.N, 3)
    return bool((ends == ends[:, :, :1]).all()) and len(task.problem.states) == max(len(task.problem.written.states), 1)


def solve_steps(task: Task, mesh: ArcMesh) -> Solution | None:
    """The steadiest optimum, on the intervals of the data. None unless it meets the optimality conditions there."""
    steps = ArcMesh.with_breaks(mesh.edges[1:-1][mesh.is_break[1:-1]], 1, 1)
    is_wanted = steps.N > _MANY_STEPS and task.settings.solver == "auto" and task.model.has_objective
    if not (is_wanted and is_exact_on(task, steps)):
        return None
    blank = as_solution(task, first_point(task, steps))
    nlp, found = blank.nlp, Programme(blank.nlp, blank.iterate.z).solve(task.record.deadline)
    if found.x is None:
        return None
    iterate = Iterate(found.x, found.duals, -nlp.lagrangian_gradient(found.x, found.duals)[1])
    vertex = Solution(nlp, iterate, Status.SOLVED, Residuals.at(nlp, iterate), "highs")
    point = steadiest(task, vertex, nlp.scaling.unknowns[: task.model.variable_count], [*WEIGHTS]).point
    assert point.multipliers is not None
    # On more nodes each multiplier keeps its density, but that of a limit on a state is an impulse at the last one.
    finer, known = replace(steps, degree=mesh.degree), point.multipliers
    on_states = ~task.model.involves_controls
    on_states[task.model.variable_count :][: task.model.state_count] = False
    shapes = np.where(on_states[:, None], np.eye(mesh.degree)[-1] / finer.rule.weights, 1.0)
    densities = (np.concatenate([known.bounds, known.path])[:, :, None] * shapes[:, None]).reshape(-1, finer.N)
    bounds, path = np.split(densities, [task.model.variable_count])
    multipliers = Multipliers(path, known.means, bounds, known.scalar_bounds)
    ends, states = point.periodic_part(), task.model.state_count
    values = np.repeat(ends, mesh.degree, axis=1)
    values[:states] -= np.kron((ends - np.roll(ends, 1, axis=1))[:states], 1 - finer.rule.nodes)
    whole = as_solution(task, replace(point.with_periodic_part(values, finer), multipliers=multipliers))
    iterate = (tied := TiedNLP(whole.nlp)).unfolded(tied.folded(whole.iterate))
    residuals = Residuals.at(whole.nlp, iterate)
    return Solution(whole.nlp, iterate, Status.SOLVED, residuals, "highs", EXACT, True) if residuals.are_small else None
