"""Runs the checks on a solution. One that cannot be made says why, and never costs the solution."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

from fipscli.analysis import NotChecked
from fipscli.analysis.costates import costate_columns, optimality_residuals
from fipscli.analysis.events import MOST_STATES_AT_EVENTS, crossing_error
from fipscli.analysis.floquet import as_pairs, floquet
from fipscli.analysis.sensitivities import sensitivities
from fipscli.analysis.simulation import simulation_error
from fipscli.analysis.steady_state import best_steady_state
from fipscli.analysis.trajectory import Trajectory
from fipscli.analysis.violation import constraint_violation
from fipscli.arrays import Array
from fipscli.clock import OutOfTime, cut_short_at
from fipscli.problem.errors import Notice
from fipscli.problem.problem import is_helper
from fipscli.search.accuracy import Refined
from fipscli.search.basins.saddles import is_convex
from fipscli.search.local.descent import noise
from fipscli.search.refinement.fourier import SADDLE_TEST_ORDER
from fipscli.search.task import Task
from fipscli.solvers.curvature import Curvature

_MEASURES = ("simulation_error", "constraint_violation", "second_order", "adjoint_residual", "stationarity_residual")
# The relative miss between the nodes that earns a warning. At a kink or a jump the interpolant is itself less exact.
_SMOOTH_LIMIT, _ROUGH_LIMIT = 1e-3, 5e-2
_VISIBLE_VIOLATION = 1e-2  # earns a warning whatever --tol is
_ROOTS_OF_TOL = 10  # the limit is at least so many sqrt(tol), since the cost is flat to first order at an optimum
_COSTATE_ALLOWANCE = 10  # times the limit, for the residuals of the minimum principle
_ERRORS_TO_LOSE, _LEAST_LOSS = 10, 1e-7  # a steady state wins by so many error estimates, and this share of its cost


@dataclass
class Findings:
    """Each is None until its check is made."""

    measures: dict[str, Any] = field(default_factory=lambda: dict.fromkeys(_MEASURES))
    unfixed: list[str] = field(default_factory=list)  # the free scalars that the cost does not fix
    steady_state: dict[str, Any] | None = None
    floquet: dict[str, Any] | None = None
    sensitivities: dict[str, float | None] | None = None
    costates: dict[str, Array] | None = None
    not_checked: dict[str, str] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


def run_checks(task: Task, refined: Refined, trajectory: Trajectory) -> Findings:
    checker = _Checker(task, refined, trajectory)
    checks: dict[str, Callable[[], None]] = {
        "second_order": checker.second_order,
        "simulation_error": checker.simulation,
        "constraint_violation": checker.violation,
        "costates": checker.costates,
        "sensitivities": checker.sensitivities,
        "steady_state": checker.steady_state,
        "floquet": checker.floquet,
    }
    for name, check in checks.items():
        try:
            if task.is_late:
                raise NotChecked("the time limit was reached")
            task.record.enter(f"checking {name.replace('_', ' ')}")
            with cut_short_at(task.record.deadline):
                check()
        except OutOfTime:
            checker.found.not_checked[name] = "the time limit was reached"
        except NotChecked as reason:
            checker.found.not_checked[name] = str(reason)
        except Exception as error:  # whatever went wrong, the solution stands
            checker.found.not_checked[name] = f"it failed with {type(error).__name__}: {error}"
    return checker.found


class _Checker:
    def __init__(self, task: Task, refined: Refined, trajectory: Trajectory) -> None:
        self._task, self._refined, self._trajectory, self._solution = task, refined, trajectory, refined.solution
        self._limit = max(_ROUGH_LIMIT if refined.roughness else _SMOOTH_LIMIT, _ROOTS_OF_TOL * task.settings.tol**0.5)
        self._nodes = "-N" if task.settings.N else "--max-N"
        self.found = Findings()

    def second_order(self) -> None:
        if not self._task.model.has_objective:
            raise NotChecked("the problem has no cost")
        testable = list(filter(Curvature.can_test, (self._solution, *self._refined.coarser[::-1])))
        # On a fine grid a switch between two nodes can be a saddle worth less than the grid's error, and is left so.
        searched = [s for s in testable if not self._refined.roughness or self._task.order(s.N) <= SADDLE_TEST_ORDER]
        tested = next(iter(searched or testable[::-1]), None)
        if tested is None:
            convex = "; the problem is convex, so this is no saddle" if is_convex(self._solution) else ""
            raise NotChecked(f"the grid is too large for the test{convex}")
        curvature, free = Curvature(tested), self._task.problem.names.free
        verdict = curvature.verdict()
        self.found.measures |= {"second_order": verdict, "second_order_N": tested.N}
        if verdict == "degenerate" and not all(map(is_helper, free)):
            unfixed = compress(free, curvature.unfixed_scalars())
            self.found.unfixed = [name for name in unfixed if not is_helper(name)]
        if verdict == "saddle":
            self._warn("saddle", "This is a saddle, not a minimum, and no way off it was found. Try --starts 8.")

    def simulation(self) -> None:
        # A delayed control brings each edge back as a tiny jump inside another interval, which upsets a high order.
        problem = self._task.problem
        delays_control = any(
            link.is_memory and problem.indices[link.source] >= len(problem.states) for link in problem.links
        )
        has_echoes = delays_control and self._solution.mesh.is_local
        error = simulation_error(self._trajectory, is_smooth=not (self._refined.roughness or has_echoes))
        if self._task.problem.phases and len(problem.states) <= MOST_STATES_AT_EVENTS:
            error = max(error, crossing_error(self._trajectory))
        self.found.measures["simulation_error"] = error
        if not error <= self._limit:
            message = f"Integrating the dynamics under these controls misses the states by {error:.1e} of their size."
            self._warn("simulation_mismatch", message + f" Do not rely on the trajectory: raise {self._nodes}.")

    def violation(self) -> None:
        violation, what = constraint_violation(self._trajectory)
        self.found.measures["constraint_violation"] = violation
        if not violation <= min(self._limit, _VISIBLE_VIOLATION):
            message = f"Between the nodes, {what} is violated by {violation:.1e} of its size."
            self._warn("constraint_violated", message + f" Raise {self._nodes}, or leave a margin.")

    def costates(self) -> None:
        self.found.costates = costate_columns(self._solution)
        model = self._task.model
        is_pinned = model.structure.uses_at() or (model.pins_a_time and self._refined.roughness)
        if is_pinned and not self._solution.mesh.is_local:
            raise NotChecked("the costates can jump where a time is pinned, so their residuals are not measured")
        adjoint, stationarity = optimality_residuals(self._trajectory)
        self.found.measures |= {"adjoint_residual": adjoint, "stationarity_residual": stationarity}
        if not self._refined.roughness and not max(adjoint, stationarity) <= _COSTATE_ALLOWANCE * self._limit:
            message = f"Between the nodes the costates miss the minimum principle by {max(adjoint, stationarity):.1e}."
            remedy = "Raise -N" if self._task.settings.N else "Lower --tol"
            self._warn("costates_unresolved", message + f" {remedy} before using them.")

    def sensitivities(self) -> None:
        self.found.sensitivities = sensitivities(self._solution)

    def steady_state(self) -> None:
        steady, problem = best_steady_state(self._task, self._solution.point), self._task.problem
        gain, errors = steady.cost - self._solution.cost, self._refined.errors
        values = {name: steady.point.variables[index, 0] for name, index in problem.shown.items()}
        self.found.steady_state = {"objective": problem.sense * steady.cost, "gain": gain, "values": values}
        doubt = noise(steady) + noise(self._solution) + (0 if errors is None else errors[0])
        if -gain > _ERRORS_TO_LOSE * doubt + _LEAST_LOSS * abs(steady.cost):
            message = f"Steady operation does better, with {problem.sense * steady.cost:.9g}: this is a local optimum."
            self._warn("steady_state_better", message + " Try --starts 8, or another guess.")

    def floquet(self) -> None:
        found = floquet(self._trajectory)
        pairs = as_pairs(found.multipliers)
        self.found.floquet = {"multipliers": pairs, "stable": found.is_stable, "trivial": found.trivial}
        self.found.floquet["neutral"] = list(found.neutral)

    def _warn(self, code: str, message: str) -> None:
        self.found.notices.append(Notice(code, message))
