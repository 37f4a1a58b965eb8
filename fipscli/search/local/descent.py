"""One local solve on one grid: scale, run a solver, finish, and judge the result ourselves."""

from copy import copy
from dataclasses import replace

import numpy as np

from fipscli.arrays import largest
from fipscli.mesh.arcs import ArcMesh, Edge
from fipscli.mesh.mesh import Mesh
from fipscli.nlp.grid import Grid
from fipscli.nlp.nlp import NLP, Iterate
from fipscli.nlp.penalty import Preference
from fipscli.nlp.point import Point
from fipscli.nlp.scaling import Scaling, scale_functions, sizes_at
from fipscli.nlp.solution import FEASIBILITY_TOLERANCE, LINEAR_PROOF, Residuals, Solution, Status
from fipscli.problem.errors import InputError
from fipscli.search.local.anchor import anchor_for
from fipscli.search.local.rounding import rounding_at, widest
from fipscli.search.task import Record, Task
from fipscli.solvers.interface import Attempt, Request, Stop
from fipscli.solvers.kkt import KKT, choose_kkt
from fipscli.solvers.newton import solve_newton
from fipscli.solvers.newton_start import with_multipliers
from fipscli.solvers.registry import find_solver

NEAR_BARRIER = 1e-4  # the first barrier parameter for a start that is near an answer, but has no multipliers
LOOSE_BARRIER = 10 * NEAR_BARRIER  # the same for a rougher start
NOISE_MARGIN = 10  # a difference counts only from this many times the noise in what is compared
CROSSED = 1e-12  # a scaled lower bound that is further above its upper one is not so by rounding
_RESCALINGS, _RUNAWAY = 5, 1e12  # an unknown that ends them at so many times its expected size is unbounded
_WORTH_RESCALING = 1e-3  # a solve that fails with a smaller KKT residual is tried again in the scaling there
_TOO_WIDE = 3  # times the width that its own answer asks for: a kink rounded so widely is solved again
_NEARLY_FEASIBLE, _FEASIBLE_FAR_OFF = 1e-6, 1e-5  # the violation of an unbounded answer; the second is relative to z
_ENDLESS_FALL = 10  # of the scaled objective, for each node, that diverging iterates must show to be unbounded
_HARDLY_MOVED = 0.02  # of its size
_DRIFTED = 10  # times a state's expected size, bounds and swing; least-norm steps do not go so far for nothing
_DENSE_SOLVER_UNKNOWNS = 320  # beyond this, the other solvers leave a finer grid to Newton steps
_LARGEST_DENSE_ORDER = 4000  # of the KKT system, beyond which a solver with dense matrices is refused
_FINISHING_STEPS = 150  # of Newton's method, after another solver
_TOLERANCE_ON_ARCS = 1e-10  # at the barrier that this asks for, active limits can be told from the others
_MARGIN_ON_ARCS = 100  # or --tol over this, if that is less
_MOST_MOVES, _STEPS_FOR_TIMES = 4, 40  # free breaks start near their places, or the pattern is wrong
_MOST_CENTRES = 8  # each is about as good as a Newton step
_OTHERS_BARRIER = 3e-3  # sets how widely kinks are rounded for the other solvers
_SHARING_BARRIER = 1e-6  # a held control meets a limit at all nodes of a stretch; a barrier shares the force evenly
_WARM_BARRIER = 1e-6  # keeps the other solvers near a start that has multipliers
_SAME_RESIDUAL, _RESIDUAL_GROWTH = FEASIBILITY_TOLERANCE / 10, 100  # what moving the mesh may add to the KKT residual
_LESS_VIOLATED = 0.9  # of two like failures, the new one is better with less than this share of the violation
_ROUNDING_OF_SCALE, _ROUNDING_OF_TERMS = 1e-16, 1e-15  # in the objective: of its size, and of its largest integrand
_NARROWING, _TO_SHARP = 0.9, 10  # this narrowing of the kinks goes a tenth of the way to sharp ones
_AT_REST = 1e-5  # of its size: the swing of a variable that counts as constant


def descend(
    task: Task,
    start: Point,
    *,
    barrier: float | None = None,
    hold_period: bool = False,
    solver: str | None = None,
) -> Solution:
    """The local optimum that `start` leads to. A start with multipliers is taken to be near a solution."""
    record = task.record
    record.enter(mesh=start.mesh)
    solution = _descend(task, start, barrier, hold_period, solver)
    # While the basin is sought the cost decides. Later solves only make that answer more accurate.
    is_progress = is_better(solution, record.best) or (solution.is_solved and record.stage != Record.stage)
    if is_progress and task.strength == 1 and solution.N > 1:
        record.best = solution
    return solution


def follow(task: Task, start: Point, like: NLP, kkt: KKT) -> Solution:
    """Newton's method from very near a solution of `like`, in its scaling. `kkt` was made for the same sparsity."""
    nlp = like.on(task.grid(start.mesh), start.scalars)
    solution = _newton_from_near(task, nlp, nlp.pack(start), "newton", kkt)
    return _where_breaks_rest(task, solution) if nlp.motion else solution


def as_solution(task: Task, point: Point) -> Solution:
    """`point` as it is, with no claim made for it."""
    grid = task.grid(point.mesh)
    scaling = _scaling_at(task, grid, point)
    rounding = rounding_at(grid, point, scaling.unknowns, True, task.blur(point.mesh))
    nlp = NLP(grid, scaling, rounding, task.is_paper, centre=point.scalars)
    iterate = nlp.pack(point)
    return Solution(nlp, iterate, Status.NOT_CONVERGED, Residuals.at(nlp, iterate), "newton")


def _descend(task: Task, start: Point, barrier: float | None, hold_period: bool, solver: str | None) -> Solution:
    grid = _with_period_held(task.grid(start.mesh), start) if hold_period else task.grid(start.mesh)
    name, is_near = _solver_for(task, start, solver or task.settings.solver), start.multipliers is not None
    scaling = _scaling_at(task, grid, start, is_guess=not is_near and barrier is None)
    rounding = rounding_at(grid, start, scaling.unknowns, is_near, task.blur(start.mesh))
    # A small residual means something only in a scaling that suits the solution, so solve until it does.
    runaway: Solution | None = None
    for _ in range(_RESCALINGS):
        anchor = anchor_for(task, start, scaling.unknowns)
        nlp = NLP(grid, scaling, rounding, task.is_paper, anchor, _preference(task, start.mesh), start.scalars)
        solution = _run(task, nlp, start, name, barrier)
        if is_near and solution.is_solved and runaway is None and _has_stayed(task, solution, start):
            return solution
        start, name, barrier = solution.point, "newton", None
        is_hopeless = task.is_late or runaway or nlp.motion or not solution.residuals.kkt < _WORTH_RESCALING
        if solution.status is Status.UNBOUNDED and runaway is None:
            runaway, start = solution, replace(start, multipliers=None)  # unless the sizes were far too small
        elif not solution.is_solved and is_hopeless:
            return runaway or solution
        grid = solution.nlp.grid
        scaling = _scaling_at(task, grid, start)
        rounding = rounding_at(grid, start, scaling.unknowns, True, task.blur(start.mesh))
        is_narrow = (nlp.widths < _TOO_WIDE * rounding.final).all()
        if solution is not runaway and scaling.resembles(nlp.scaling) and is_narrow:
            if solution.is_solved and not task.model.has_objective and _closes_at_infinity(task, solution):
                return replace(solution, status=Status.NOT_CONVERGED, cause="it closes only as a state runs away")
            if runaway is None or (solution.is_solved and solution.cost <= runaway.cost + noise(solution)):
                return solution
            return runaway
    has_run_away = (scaling.unknowns > _RUNAWAY * task.expected).any()
    if runaway or (solution.residuals.violation < _NEARLY_FEASIBLE and has_run_away):
        return runaway or replace(solution, status=Status.UNBOUNDED)
    cause = "the answer keeps changing in size, as if no best one exists"
    return replace(solution, status=Status.NOT_CONVERGED, cause=cause)


def _has_stayed(task: Task, solution: Solution, start: Point) -> bool:
    """Whether it is so near its start, in proportion, that it would be scaled as that was."""
    if task.model.switches or not task.model.has_objective:
        return False
    ratios = sizes_at(solution.point, task.expected) / solution.nlp.scaling.unknowns
    moves = (solution.point.variables - start.variables).T / solution.nlp.scaling.unknowns[: len(start.variables)]
    return max(largest(ratios - 1), largest(moves)) < _HARDLY_MOVED


def _closes_at_infinity(task: Task, solution: Solution) -> bool:
    """Whether an orbit has drifted far off, to where moving as far again would close it just as well."""
    point, states = solution.point, task.model.state_count
    means, swings = point.mesh.mean(point.variables[:states]), np.ptp(point.variables[:states], axis=1)
    grid = solution.nlp.grid
    bounds = np.abs(np.nan_to_num(np.hstack([grid.lower, grid.upper])[:states], posinf=0, neginf=0)).max(axis=1)
    bounds[list(grid.initial)] = np.inf
    has_drifted = np.abs(means) > _DRIFTED * np.max([task.expected[:states], swings, bounds], axis=0)
    if not has_drifted.any():
        return False
    further = point.variables.copy()
    further[:states] += (means * has_drifted)[:, None]
    return Residuals.at(solution.nlp, Iterate(solution.nlp.pack(replace(point, variables=further)).z)).are_small


def _solver_for(task: Task, start: Point, name: str) -> str:
    """A named solver leaves a large mesh to Newton steps once it has found the basin. IPOPT is sparse on arcs."""
    is_found = start.multipliers is not None or (start.mesh.is_local and task.record.iterations[name] > 0)
    is_large = start.variables.size > _DENSE_SOLVER_UNKNOWNS * (2 if name == "ipopt" else 1)
    if name in ("auto", "newton") or (is_found and is_large):
        return "newton"
    if task.order(start.N) > _LARGEST_DENSE_ORDER and not (name == "ipopt" and start.mesh.is_local):
        message = f"--solver {name} needs dense matrices, and a first mesh of N = {start.N} is over its size limit"
        raise InputError(message, mend="Use --solver auto" + ("." if task.problem.needs_arcs else ", or a smaller -N."))
    return name


def _preference(task: Task, mesh: Mesh) -> Preference:
    """On arcs the controls' ripple is always regularised, unless the rows are linear and there is no jump to place."""
    model = task.model
    if not isinstance(mesh, ArcMesh):
        return Preference(task.calmed)
    everywhere = model.has_objective and not model.has_linear_rows
    has_jumps = mesh.holds is not None and (mesh.kinds >= Edge.JUMP).any()
    is_calmed = model.structure.has_freedom and (everywhere or has_jumps)
    return Preference(tuple(range(model.state_count, model.helpers.start)) if is_calmed else (), (), everywhere)


def _scaling_at(task: Task, grid: Grid, point: Point, is_guess: bool = False) -> Scaling:
    sizes = sizes_at(point, task.expected)
    sizes = np.maximum(sizes, task.expected) if is_guess else sizes
    return scale_functions(grid, point, sizes, widest(grid, point, sizes))


def _run(task: Task, nlp: NLP, start: Point, name: str, barrier: float | None) -> Solution:
    first = nlp.pack(start)
    if (nlp.lower > nlp.upper + CROSSED).any():
        return Solution(nlp, Iterate(first.z), Status.INFEASIBLE, Residuals.at(nlp, Iterate(first.z)), name)
    request = request_for(task, nlp.mesh, barrier)
    # Events cannot be given up as free jumps can, and beside them a large mesh has many limits to settle.
    is_patient = task.model.is_sharp and task.order(nlp.N) > _LARGEST_DENSE_ORDER
    request = (
        replace(request, iterations=_FINISHING_STEPS if is_patient else _STEPS_FOR_TIMES) if nlp.motion else request
    )
    attempt = Attempt(first, Stop.CONVERGED, 0)
    if name != "newton" and (nlp.lower < nlp.upper).any():
        near = request if first.y is None else replace(request, barrier=_WARM_BARRIER)
        attempt = find_solver(name)(nlp.rounded_for(_OTHERS_BARRIER), first, near)
        task.record.count(name, attempt.iterations, nlp)
        if attempt.iterate.y is None:
            attempt = replace(attempt, iterate=with_multipliers(nlp, choose_kkt(nlp), attempt.iterate.z))
        finishing = _OTHERS_BARRIER if task.model.switches else _SHARING_BARRIER if task.problem.links else None
        request = replace(request, barrier=finishing, iterations=_FINISHING_STEPS)
    if attempt.stop not in (Stop.DIVERGED, Stop.TIME):
        attempt = solve_newton(nlp, attempt.iterate, request)
        task.record.count("newton", attempt.iterations, nlp)
    solution = _judge(nlp, first, attempt, name)
    is_expanded = nlp.mesh.is_local and task.model.has_free_memory
    return _where_breaks_rest(task, solution) if nlp.motion or is_expanded else solution


def request_for(task: Task, mesh: Mesh, barrier: float | None) -> Request:
    tolerance = min(task.settings.tol / _MARGIN_ON_ARCS, _TOLERANCE_ON_ARCS) if mesh.is_local else task.settings.tol
    return Request(tolerance, deadline=task.record.deadline, barrier=barrier, log=task.record.log)


def _where_breaks_rest(task: Task, solution: Solution) -> Solution:
    """The solution on the mesh to which its free breaks have moved. One that ran out of room there moves on.

    A delay is exact only at the centre of its expansions, so that follows the solution too.
    """
    for _ in range(_MOST_CENTRES if solution.nlp.memory else _MOST_MOVES):
        grid = task.grid(solution.point.mesh) if solution.nlp.motion else solution.nlp.grid
        nlp = solution.nlp.on(grid, solution.point.scalars)
        iterate = nlp.pack(solution.point)
        iterate = replace(iterate, z=np.clip(iterate.z, nlp.lower, nlp.upper))
        if iterate.y is not None and solution.iterate.y is not None:
            others = slice(
                nlp.layout.run_rows.start, None
            )  # a Point does not carry the runs' or the anchor's multipliers
            iterate.y[others] = solution.iterate.y[others]
        residuals = Residuals.at(nlp, iterate)
        is_same = residuals.kkt <= _SAME_RESIDUAL + _RESIDUAL_GROWTH * solution.residuals.kkt
        if not solution.is_solved or is_same or (nlp.memory and residuals.kkt <= FEASIBILITY_TOLERANCE):
            return replace(solution, nlp=nlp, iterate=iterate, residuals=residuals)
        solution = _newton_from_near(task, nlp, iterate, solution.solver)
    cause = "an arc shrinks to nothing" if nlp.motion else "a free delay does not settle"
    return _where_breaks_rest(task, replace(solution, status=Status.NOT_CONVERGED, cause=cause))


def _newton_from_near(task: Task, nlp: NLP, first: Iterate, name: str, kkt: KKT | None = None) -> Solution:
    attempt = solve_newton(nlp, first, replace(request_for(task, nlp.mesh, None), iterations=_STEPS_FOR_TIMES), kkt)
    task.record.count("newton", attempt.iterations, nlp)
    return _judge(nlp, first, attempt, name)


def _judge(nlp: NLP, first: Iterate, attempt: Attempt, name: str) -> Solution:
    z, residuals = attempt.iterate.z, Residuals.at(nlp, attempt.iterate)
    status = Status.NOT_CONVERGED
    if residuals.are_small and attempt.stop not in (Stop.DIVERGED, Stop.TIME):
        status = Status.SOLVED
    elif attempt.stop is Stop.INFEASIBLE:
        status = Status.INFEASIBLE
    elif attempt.stop is Stop.DIVERGED and residuals.violation < _FEASIBLE_FAR_OFF * largest(z):
        falls = nlp.evaluate(z)[0] < nlp.evaluate(first.z)[0] - _ENDLESS_FALL * nlp.N
        status = Status.UNBOUNDED if falls else status
    return Solution(nlp, attempt.iterate, status, residuals, name, attempt.stop.value, attempt.is_known_minimum)


def _with_period_held(grid: Grid, point: Point) -> Grid:
    index = grid.model.period_index
    if index is None:
        return grid
    held = copy(grid)
    held.scalar_lower, held.scalar_upper = grid.scalar_lower.copy(), grid.scalar_upper.copy()
    held.scalar_lower[index] = held.scalar_upper[index] = point.scalars[index]
    return held


def is_better(candidate: Solution, incumbent: Solution | None) -> bool:
    """Solved beats unsolved, and then the lower cost wins by more than the solvers' noise."""
    if incumbent is None:
        return True
    if not (candidate.is_solved and incumbent.is_solved):
        rank = (Status.NOT_CONVERGED, Status.INFEASIBLE, Status.SOLVED, Status.UNBOUNDED).index
        if candidate.status is incumbent.status:
            if candidate.cause == LINEAR_PROOF:
                return True
            return candidate.residuals.violation < _LESS_VIOLATED * incumbent.residuals.violation
        return rank(candidate.status) > rank(incumbent.status)
    doubt = max(NOISE_MARGIN * noise(each) + cost_of_rounding(each) for each in (candidate, incumbent))
    return candidate.cost < incumbent.cost - doubt


def may_retry(task: Task, solution: Solution) -> bool:
    """Whether it failed in a way that another start or mesh could mend, and there is time left."""
    return solution.status in (Status.INFEASIBLE, Status.NOT_CONVERGED) and not task.is_late


def noise(solution: Solution) -> float:
    """What is left uncertain of the objective: the duality gap, |y . rows| over the equalities, and rounding."""
    nlp, residuals, y = solution.nlp, solution.residuals, solution.iterate.y
    size = nlp.scaling.objective
    shortfall = 0.0 if y is None else abs(float(np.where(nlp.is_inequality, 0, y) @ residuals.rows)) / nlp.N
    arithmetic = _ROUNDING_OF_SCALE * size + _ROUNDING_OF_TERMS * largest(solution.values[0])
    return residuals.duality_gap + size * shortfall + arithmetic


def cost_of_rounding(solution: Solution) -> float:
    """How the Lagrangian would change if kinks and jumps were sharp, extrapolated from a slight narrowing."""
    nlp = solution.nlp
    if not nlp.model.switches or solution.point.multipliers is None:
        return 0.0
    at = nlp.arguments(solution.iterate.z)
    changes = nlp.model.values(at._replace(widths=_NARROWING * at.widths)) - solution.values
    weighted = np.sum([w * change for w, change in zip(solution.weights, changes, strict=True)], axis=0)
    return _TO_SHARP * abs(float(nlp.mesh.mean(weighted)))


def is_at_rest(solution: Solution) -> bool:
    point, sizes = solution.point, solution.nlp.scaling.unknowns[: solution.nlp.model.variable_count]
    return bool((np.ptp(point.periodic_part(), axis=1) < _AT_REST * sizes).all())
