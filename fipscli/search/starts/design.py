"""A start for a large model in which only a few scalars are free: the optimum in those scalars alone."""

from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution
from fipscli.search.basins.attempts import tally
from fipscli.search.local.descent import as_solution, descend, request_for
from fipscli.search.task import Task
from fipscli.solvers.kkt import choose_kkt, is_condensed
from fipscli.solvers.newton_start import with_multipliers


def from_the_scalars(task: Task, start: Point) -> Solution | None:
    """None if the model is not of that kind, or this fails."""
    if not (start.mesh.is_local and is_condensed(task.model, start.N) and task.settings.solver == "auto"):
        return None
    if not task.problem.names.free or task.model.variable_count > task.model.state_count:
        return None
    from fipscli.solvers.reduced import solve_reduced

    nlp = as_solution(task, start).nlp
    attempt = solve_reduced(nlp, nlp.pack(start), request_for(task, start.mesh, None))
    if attempt is None:
        return None
    task.record.count("newton", attempt.iterations, nlp)
    solution = descend(task, nlp.unpack(with_multipliers(nlp, choose_kkt(nlp), attempt.iterate.z)))
    return solution if tally(task, "scalars alone", solution.is_solved) or task.is_late else None
