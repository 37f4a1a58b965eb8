"""A primal-dual interior-point method with a filter line search.

It follows A. Wächter and L. T. Biegler, Mathematical Programming 106 (2006) 25-57, cited as WB in these files:
monotone barrier updates, inertia correction, second-order corrections and a restoration. For a falling mu it solves

    minimise objective(z) - mu sum_i weight_i (log gap_i - damping_i gap_i)  subject to  rows(z) + slacks = 0,

where a *gap* is the distance to a bound, or a slack. Gaps are carried as variables of their own, so they keep their
relative accuracy next to a bound.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.nlp.nlp import NLP, Iterate
from fipscli.nlp.solution import FEASIBILITY_TOLERANCE, KKT_TOLERANCE, multiplier_size, violations
from fipscli.nlp.tied import TiedNLP
from fipscli.solvers.active_set import solve_active_set
from fipscli.solvers.barrier import Barrier
from fipscli.solvers.interface import DIVERGED, ROUNDING_PER_NODE, Attempt, Request, Stop
from fipscli.solvers.kinks import KinkSlopes
from fipscli.solvers.kkt import KKT, choose_kkt
from fipscli.solvers.line_search import LineSearch
from fipscli.solvers.newton_start import centred_start
from fipscli.solvers.newton_step import FLAT, Shift, State, System
from fipscli.solvers.orbit import solve_orbit
from fipscli.solvers.restoration import restore
from fipscli.solvers.turns import TurnLimit

_LEAST_BARRIER = 1e-14  # below this, the rounding of the rows outweighs it
_LEAST_TARGET = 1e-13  # the same for the residual
_BARRIER_SOLVED = 10.0  # mu falls when its problem's error is within this many mu (WB's kappa_epsilon)
_BARRIER_FACTOR, _BARRIER_POWER = 0.2, 1.5  # WB, equation 7
_ROUNDED_FACTOR = 0.15  # while kinks narrow with mu, each value needs steps of its own
_CENTRED = 100.0  # at the end, no gap times its dual is more than this many mu
_SHARE_OF_TOLERANCE = 1 / 30  # the solver's part of the objective's error; the rest is the mesh's
_STEPS_WITHOUT_GAIN = 3  # after which an adequate residual is as small as rounding lets it be
_SHORT_STEP, _MOST_SHORT_STEPS, _MOST_SHORT_FEASIBLE_STEPS = 2e-3, 6, 20  # a run of such steps is a stall
_MOST_RESTORATIONS = 6  # more would rescue more descents, but report a failure later
_RESTORED, _RESTORATION_GAIN = 1e-3, 100  # a restoration ends below this violation, and this many times below its first
_ROUGHEST_SOLVE, _FINEST_SOLVE = 1e-3, 1e-12  # relative residuals asked of an iterative KKT solve
_SOLVE_MARGIN = 10  # such a solve need leave no less than the target over this
_TARGET_MARGIN = 100  # the residual aimed for is this many times below the tolerance of the objective
_LAST_ROUNDED_BARRIER = _LEAST_BARRIER * 100  # kinks narrow with mu, so while they are rounded it must fall this far
_ADEQUATE_ERROR, _ADEQUATE_VIOLATION = KKT_TOLERANCE / 10, FEASIBILITY_TOLERANCE / 2  # safely within the verdict's
_PATIENCE = 12  # steps without a smaller error, after which a last barrier that will not settle is given up
_FAST_FALL = 10  # an error that falls so many times in a step shows Newton's fast convergence
_RESIDUAL_EFFECT = 10  # y . residual may be this many times the objective's tolerance; less would cost more steps
_LONGEST_CLOSING_STEP = KKT_TOLERANCE / 100  # a longer one could spoil stationarity, which is not tested again


def solve_newton(nlp: NLP, start: Iterate, request: Request, kkt: KKT | None = None) -> Attempt:
    if not nlp.model.has_objective:
        return solve_orbit(nlp, start.z, request)
    if kkt is None and any(link.kind == "hold" for link in nlp.grid.problem.links):
        tied = TiedNLP(nlp)
        if (tied.lower <= tied.upper).all():
            attempt = _Newton(tied, request, choose_kkt(tied)).run(tied.folded(start))
            return replace(attempt, iterate=tied.unfolded(attempt.iterate))
    return _Newton(nlp, request, kkt or choose_kkt(nlp, is_far=start.y is None)).run(start)


@dataclass
class _Progress:
    """What one descent remembers of its errors and steps."""

    objective: float
    error: float = np.inf
    best_error: float = np.inf
    since_best: int = 0
    short_steps: int = 0
    length: float = 0.0


class _Kept(NamedTuple):
    """A state that already meets the verdict's conditions, while a lower barrier is still being tried."""

    state: State
    gradient: Array
    error: float
    shift: float
    iteration: int

    def is_outdone_by(self, state: State) -> bool:
        """Whether the objective has fallen by more than this state's barrier can account for."""
        return bool(self.state.objective - state.objective > _BARRIER_SOLVED * self.state.gaps @ self.state.duals)


class _Newton:
    def __init__(self, nlp: NLP, request: Request, kkt: KKT) -> None:
        self.nlp, self.request, self.kkt = nlp, request, kkt
        self.barrier, self.turns, self.shift = Barrier(nlp), TurnLimit(), Shift()
        self.target = min(max(request.tolerance / _TARGET_MARGIN, _LEAST_TARGET), FEASIBILITY_TOLERANCE)
        self.iterations = 0
        self.kept: _Kept | None = None

    def run(self, start: Iterate) -> Attempt:
        mu = self.request.barrier
        if start.y is not None and not self.nlp.widths.size and (mu is None or self.nlp.motion):
            near = solve_active_set(self.nlp, self.kkt, start, self.request, self.target)
            if near.stop is Stop.CONVERGED:
                return near
            self.iterations += near.iterations
        for _ in range(_MOST_RESTORATIONS):
            state, gradient, stop = self._descend(centred_start(self.nlp, self.barrier, self.kkt, start, mu))
            if self.kept and stop in (Stop.STALLED, Stop.ITERATIONS):
                (state, gradient, _, self.shift.now, _), stop = self.kept, Stop.CONVERGED
            violation = largest(violations(self.nlp, state.rows))
            if stop is not Stop.STALLED or violation <= FEASIBILITY_TOLERANCE:
                break
            target = min(violation / _RESTORATION_GAIN, _RESTORED)
            restored = restore(state.nlp, self.kkt, state.z, self.request, target)
            self.iterations += restored.iterations
            if restored.stop is not Stop.CONVERGED:
                return Attempt(restored.iterate, restored.stop, self.iterations)
            start, mu, self.nlp = restored.iterate, min(state.mu, violation), state.nlp
        barrier = self.barrier
        bounds = -barrier.spread(barrier.signs * state.duals[: barrier.split])
        bounds[barrier.fixed] = -gradient[barrier.fixed]
        is_minimum = stop is Stop.CONVERGED and self.kkt.knows_inertia and self.shift.now <= FLAT
        iterate = Iterate(np.clip(state.z, self.nlp.lower, self.nlp.upper), state.y, bounds)
        return Attempt(iterate, stop, self.iterations, is_minimum)

    def _descend(self, state: State) -> tuple[State, Array, Stop]:
        """The last state, the gradient of its Lagrangian, and why it is the last."""
        request, barrier = self.request, self.barrier
        search, kinks, progress = LineSearch(state, barrier, self.turns), KinkSlopes(), _Progress(state.objective)
        self.shift.now, self.kept = np.inf, None
        while True:
            derivatives, gradient = state.nlp.lagrangian_gradient(state.z, state.y, kinks.follow(state.nlp, state.z))
            residual = barrier.with_slacks(state.rows, state.gaps)
            violation = largest(residual)
            mu, error, is_last = self._next_barrier(state, gradient, violation)
            if mu < state.mu:
                search.filter.clear()
                state = replace(state, mu=mu)
                if state.is_rounded:
                    state = state.rounded()
                    continue
            if request.log:
                more = f"error {error:.1e}  barrier {mu:.0e}  shift {self.shift.now:.0e}  step {progress.length:.1e}"
                request.note("newton", state.nlp, self.iterations, state.objective, violation, more)
            if not np.isfinite(error + derivatives.hessian.sum()):
                return state, gradient, Stop.UNDEFINED
            if self._has_converged(state, progress, error, residual, is_last):
                return self._with_rows_closed(state, residual), gradient, Stop.CONVERGED
            if self._has_lost_its_way(state, gradient, error, violation):
                return state, gradient, Stop.STALLED
            if largest(state.z) > DIVERGED:
                return state, gradient, Stop.DIVERGED
            if self.iterations >= request.iterations or request.is_late:
                return state, gradient, Stop.TIME if request.is_late else Stop.ITERATIONS
            self.iterations += 1
            system = System(state, barrier, self.kkt, derivatives, gradient, residual, self._accuracy(error))
            state, progress.length = self._step(system, search, error)
            progress.short_steps = progress.short_steps + 1 if progress.length < _SHORT_STEP else 0
            most = _MOST_SHORT_STEPS if violation > KKT_TOLERANCE else _MOST_SHORT_FEASIBLE_STEPS
            if progress.length == 0 or progress.short_steps >= most:
                return state, gradient, Stop.STALLED

    def _step(self, system: System, search: LineSearch, error: float) -> tuple[State, float]:
        step, state, length = system.newton_step(self.shift), system.state, 0.0
        # At the last barrier, only exact Newton steps settle a nearly flat direction.
        if step and state.mu > self.target and not self.shift.now and (corrected := system.corrected(step)):
            state, length = search.take(system, corrected, error)
        return search.take(system, step, error) if step and not length else (state, length)

    def _accuracy(self, error: float) -> float:
        """An iterative solve need be no better than the step itself, which without curvature or bounds is exact."""
        step_error = 0.0 if self.nlp.is_quadratic and not self.barrier.count else error
        enough = self.target / _SOLVE_MARGIN / max(error, self.target)
        return min(max(step_error, enough, _FINEST_SOLVE), _ROUGHEST_SOLVE)

    def _objective_tolerance(self, state: State) -> float:
        return self.request.tolerance * abs(state.objective) * _SHARE_OF_TOLERANCE + _LEAST_BARRIER * self.nlp.N

    def _has_converged(self, state: State, progress: _Progress, error: float, residual: Array, is_last: bool) -> bool:
        """Also brings `progress` up to date."""
        has_gained = error < progress.best_error / 2 or not is_last
        progress.best_error = error if has_gained else progress.best_error
        progress.since_best = 0 if has_gained else progress.since_best + 1
        is_adequate = error <= _ADEQUATE_ERROR and largest(residual) <= _ADEQUATE_VIOLATION
        tolerance = self._objective_tolerance(state)
        # Where the curvature is slight, a small gradient may still be far from the minimum.
        creeps = error > progress.error / _FAST_FALL and abs(state.objective - progress.objective) > tolerance
        # And under a large multiplier, a small residual may still move the objective.
        creeps |= error < progress.error / 2 and abs(float(state.y @ residual)) > _RESIDUAL_EFFECT * tolerance
        progress.error, progress.objective = error, state.objective
        is_small = error <= self.target or (is_adequate and progress.since_best >= _STEPS_WITHOUT_GAIN)
        return is_last and is_small and not creeps

    def _has_lost_its_way(self, state: State, gradient: Array, error: float, violation: float) -> bool:
        """Along flat directions, rounding can keep the last barrier from settling. Also brings `kept` up to date."""
        if self.kept and self.kept.is_outdone_by(state):
            self.kept = None
        is_solved = error <= FEASIBILITY_TOLERANCE and violation <= _ADEQUATE_VIOLATION and not state.is_rounded
        if is_solved and self.barrier.count and not (self.kept and self.kept.error <= error):
            self.kept = _Kept(state, gradient, error, self.shift.now, self.iterations)
        return self.kept is not None and self.iterations >= self.kept.iteration + _PATIENCE

    def _next_barrier(self, state: State, gradient: Array, violation: float) -> tuple[float, float, bool]:
        """mu, lowered while its problem is solved; the error; and whether mu is as low as it need be."""
        barrier, mu, size, is_rounded = self.barrier, state.mu, multiplier_size(state.y), state.is_rounded
        if not (barrier.count or is_rounded):
            return mu, max(largest(barrier.free(gradient)) / size, violation), True
        # mu is the error that each active constraint leaves in the objective.
        least = min(max(self._objective_tolerance(state) / max(barrier.count, 1), _LEAST_BARRIER), self.target)
        least = min(least, _LAST_ROUNDED_BARRIER) if is_rounded else least
        pull = barrier.signs * (state.duals - mu * barrier.damping)[: barrier.split]
        error = max(largest(barrier.free(gradient - barrier.spread(pull))) / size, violation)
        products = state.gaps * state.duals / barrier.weights
        while mu > 2 * least and max(error, largest(products - mu) / size) <= max(_BARRIER_SOLVED * mu, self.target):
            mu = max(least, _ROUNDED_FACTOR * mu if is_rounded else min(_BARRIER_FACTOR * mu, mu**_BARRIER_POWER))
            if is_rounded:
                break
        product = largest(products)
        return mu, max(error, product / size / 2), mu <= 2 * least and product <= _CENTRED * mu

    def _with_rows_closed(self, state: State, residual: Array) -> State:
        """One more solve with the last factors takes the equalities down to rounding error."""
        nlp, violation = state.nlp, largest(residual)
        if self.shift.now == np.inf or violation < ROUNDING_PER_NODE * nlp.N:
            return state
        step = self.kkt.solve(np.concatenate([np.zeros(nlp.size), -residual]), _ROUGHEST_SOLVE)[: nlp.size]
        z = np.clip(state.z + self.barrier.free(step), nlp.lower, nlp.upper)
        objective, rows = nlp.evaluate(z)
        is_better = largest(step) < _LONGEST_CLOSING_STEP and largest(violations(nlp, rows)) < violation
        return replace(state, z=z, objective=objective, rows=rows) if is_better else state
