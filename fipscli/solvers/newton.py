"""A primal-dual interior-point method with a filter line search.

It follows A. Wächter and L. T. Biegler, Mathematical Programming 106 (2006) 25-57: monotone barrier
updates, inertia correction, second-order corrections and a restoration phase. Gaps are carried as
variables of their own, so they keep their relative accuracy next to a bound.
"""

from typing import NamedTuple

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.nlp.nlp import NLP, Derivatives, Iterate
from fipscli.nlp.solution import FEASIBILITY_TOLERANCE, KKT_TOLERANCE, multiplier_size, violations
from fipscli.solvers.barrier import Barrier, step_to_boundary
from fipscli.solvers.filter import Filter
from fipscli.solvers.interface import DIVERGED, Attempt, Request, Stop
from fipscli.solvers.kinks import KinkSlopes
from fipscli.solvers.kkt import KKT, choose_kkt
from fipscli.solvers.newton_start import centred_start
from fipscli.solvers.restoration import restore
from fipscli.solvers.turns import TurnLimit

FLAT = 1e-8  # scaled curvature below which a direction counts as flat
_LEAST_BARRIER = 1e-14
_SHORTEST_STEP, _MOST_CORRECTIONS, _MOST_RESTORATIONS = 1e-7, 3, 6
_HUGE_MULTIPLIER_STEP = 1e8


def solve_newton(nlp: NLP, start: Iterate, request: Request) -> Attempt:
    if not nlp.model.has_objective:
        return restore(nlp, choose_kkt(nlp), start.z, request, target=0.0)
    return _Newton(nlp, request, choose_kkt(nlp, is_far=start.y is None)).run(start)


class _Step(NamedTuple):
    z: Array
    y: Array
    gaps: Array
    duals: Array


class _Newton:
    def __init__(self, nlp: NLP, request: Request, kkt: KKT) -> None:
        self.nlp, self.request = nlp, request
        self.kkt, self.barrier, self.turns = kkt, Barrier(nlp), TurnLimit()
        self.target = min(max(request.tolerance / 100, 1e-13), FEASIBILITY_TOLERANCE)
        self.iterations = 0
        self.shift, self.last_shift = np.inf, 0.0  # of the Hessian, to correct the inertia

    def run(self, start: Iterate) -> Attempt:
        mu = self.request.barrier
        for _ in range(_MOST_RESTORATIONS):
            self.z, self.y, self.gaps, self.duals, self.mu = centred_start(self.nlp, self.barrier, self.kkt, start, mu)
            self._round_kinks()
            stop = self._descend()
            violation = largest(violations(self.nlp, self.rows))
            if stop is not Stop.STALLED or violation <= FEASIBILITY_TOLERANCE:
                break
            restored = restore(self.nlp, self.kkt, self.z, self.request, target=min(violation / 100, 1e-3))
            self.iterations += restored.iterations
            if restored.stop is not Stop.CONVERGED:
                return Attempt(restored.iterate, restored.stop, self.iterations)
            start, mu = restored.iterate, min(self.mu, violation)
        is_minimum = stop is Stop.CONVERGED and self.kkt.knows_inertia and self.shift <= FLAT
        return Attempt(self._iterate(), stop, self.iterations, is_minimum)

    def _descend(self) -> Stop:
        request = self.request
        self.filter = Filter(self._measures(self.objective, self.rows, self.gaps)[0])
        best, since_best, short_steps, length = np.inf, 0, 0, 0.0
        kinks = KinkSlopes()
        self.shift, last_error, last_objective = np.inf, np.inf, self.objective
        while True:
            nlp, mu = self.nlp, self.mu
            derivatives, self.gradient = nlp.lagrangian_gradient(self.z, self.y, kinks.follow(nlp, self.z))
            self.residual = self._with_slacks(self.rows, self.gaps)
            violation = largest(self.residual)
            error, is_last = self._update_barrier(violation)
            if self.mu < mu and self.is_rounded:
                self._round_kinks()
                continue
            if request.log:
                more = f"error {error:.1e}  barrier {self.mu:.0e}  shift {self.shift:.0e}  step {length:.1e}"
                request.note("newton", nlp, self.iterations, self.objective, violation, more)
            if not np.isfinite(error + derivatives.hessian.sum()):
                return Stop.UNDEFINED
            best, since_best = (error, 0) if error < best / 2 or not is_last else (best, since_best + 1)
            is_adequate = error <= KKT_TOLERANCE / 10 and violation <= FEASIBILITY_TOLERANCE / 2
            # Where the curvature is slight, a small gradient may still be far from the minimum.
            creeps = error > last_error / 10 and abs(self.objective - last_objective) > self._objective_tolerance()
            # And under a large multiplier, a small residual may still move the objective.
            creeps |= error < last_error / 2 and abs(float(self.y @ self.residual)) > 10 * self._objective_tolerance()
            last_error, last_objective = error, self.objective
            if is_last and not creeps and (error <= self.target or (is_adequate and since_best >= 3)):
                self._close_rows(violation)
                return Stop.CONVERGED
            if largest(self.z) > DIVERGED:
                return Stop.DIVERGED
            if self.iterations >= request.iterations or request.is_late:
                return Stop.TIME if request.is_late else Stop.ITERATIONS
            self.iterations += 1
            # An iterative solve need be no better than the step itself, which without curvature or bounds is exact.
            step_error = 0.0 if nlp.model.is_quadratic and not self.barrier.count else error
            self.accuracy = min(max(step_error, self.target / 10 / max(error, self.target), 1e-12), 1e-3)
            step, length = self._newton_step(derivatives), 0.0
            # At the last barrier, only exact Newton steps settle a nearly flat direction.
            if step and self.mu > self.target and (corrected := self._corrected(step)):
                length = self._line_search(derivatives, corrected, error)
            if step and not length:
                length = self._line_search(derivatives, step, error)
            short_steps = short_steps + 1 if length < 2e-3 else 0
            if length == 0 or short_steps >= (6 if violation > KKT_TOLERANCE else 20):
                return Stop.STALLED

    def _round_kinks(self) -> None:
        self.nlp = self.nlp.rounded_for(self.mu)
        self.is_rounded = bool((self.nlp.widths > self.nlp.rounding.final).any())
        self.objective, self.rows = self.nlp.evaluate(self.z)

    def _objective_tolerance(self) -> float:
        return self.request.tolerance * abs(self.objective) / 30 + _LEAST_BARRIER * self.nlp.N

    def _update_barrier(self, violation: float) -> tuple[float, bool]:
        """Lowers mu while its problem is solved. Returns the error, and whether mu is as low as it need be."""
        barrier, split = self.barrier, self.barrier.split
        size, is_rounded = multiplier_size(self.y), self.is_rounded
        if not (barrier.count or is_rounded):
            return max(largest(self._free(self.gradient)) / size, violation), True
        # mu is the error that each active constraint leaves in the objective.
        least = min(max(self._objective_tolerance() / max(barrier.count, 1), _LEAST_BARRIER), self.target)
        least = min(least, _LEAST_BARRIER * 100) if is_rounded else least
        pull = barrier.signs * (self.duals - self.mu * barrier.damping)[:split]
        error = max(largest(self._free(self.gradient - barrier.spread(pull))) / size, violation)
        products = self.gaps * self.duals
        while self.mu > 2 * least and max(error, largest(products - self.mu) / size) <= max(10 * self.mu, self.target):
            self.mu = max(least, 0.15 * self.mu if is_rounded else min(0.2 * self.mu, self.mu**1.5))
            self.filter.clear()
            if is_rounded:
                break
        largest_product = largest(products)
        return max(error, largest_product / size / 2), self.mu <= 2 * least and largest_product <= 100 * self.mu

    def _newton_step(self, derivatives: Derivatives) -> _Step | None:
        """Shifts the Hessian until the step is one towards a minimum."""
        d, c = self.barrier.diagonals(self.gaps, self.duals)
        shift = slack = 0.0
        while shift < 1e12:
            excess = self.kkt.factor(derivatives, d + shift, c + slack)
            step = self._solve(self.residual) if excess == 0 else None
            # Rows that depend on each other, yet disagree, show as an enormous step in y.
            if slack < 1e-4 and (excess < 0 or (step and not largest(step.y) < self._huge_step(shift))):
                slack = max(slack * 100, 1e-8)
                continue
            if step and shift < 1 and self._is_wild(step):
                shift = min(max(shift, 1e-4) * 10, 1.0)
                continue
            if step and (self.kkt.knows_inertia or self._curves_upwards(derivatives, step, d + shift, c)):
                self.shift, self.last_shift = shift, shift or self.last_shift
                return step
            if shift:
                shift *= 8 if self.last_shift else 100
            else:
                shift = max(self.last_shift / 3, FLAT / 100) if self.last_shift else min(1e-4, max(self.accuracy, FLAT))
        return None

    def _is_wild(self, step: _Step) -> bool:
        """Off the constraints, a flat direction can seem to promise a great deal, and never be undone."""
        is_off = not self.nlp.model.has_linear_rows and largest(self.residual) > 1e-4
        return is_off and largest(step.z) > 10 * max(1.0, largest(self.z))

    def _huge_step(self, shift: float) -> float:
        return _HUGE_MULTIPLIER_STEP * max(1.0, largest(self.gradient), shift)

    def _curves_upwards(self, derivatives: Derivatives, step: _Step, d: Array, c: Array) -> bool:
        """The test of Chiang and Zavala (2016), for a KKT solve that cannot count eigenvalues."""
        return bool(self.nlp.curvature(derivatives, step.z) + d @ step.z**2 + c @ step.y**2 >= 0)

    def _solve(self, residual: Array, products: Array | float | None = None) -> _Step:
        """The step that removes `residual`, and takes each gap times its dual to `products`, by default mu."""
        barrier, gaps, duals, size = self.barrier, self.gaps, self.duals, self.nlp.size
        products = self.mu if products is None else products
        right, slacks = -np.concatenate([self.gradient, residual]), slice(barrier.split, None)
        if barrier.count:
            right[:size] += barrier.spread(
                barrier.signs * (products / gaps - self.mu * barrier.damping)[: barrier.split]
            )
            shortfalls = (products / duals - gaps)[slacks]
            right[size + barrier.rows] -= shortfalls
        right[barrier.fixed] = 0
        solution = self.kkt.solve(right, self.accuracy)
        dz, dy = self._free(solution[:size]), solution[size:]
        if not barrier.count:
            return _Step(dz, dy, gaps, duals)
        slack_steps = shortfalls - gaps[slacks] * dy[barrier.rows] / duals[slacks]
        gap_steps = np.concatenate([barrier.signs * dz[barrier.columns], slack_steps])
        return _Step(dz, dy, gap_steps, (products - duals * gap_steps) / gaps - duals)

    def _corrected(self, step: _Step) -> _Step | None:
        """`step` with Mehrotra's (1992) second-order term in the products, where that is large and a solve is cheap."""
        if not (self.barrier.count and self.kkt.knows_inertia) or self.shift or self.is_rounded:
            return None
        second_order = step.gaps * step.duals
        if largest(second_order) < 5 * self.mu:
            return None
        length = self._room(step)
        corrected = self._solve(self.residual, self.mu - length * second_order)
        return corrected if self._room(corrected) >= 0.9 * length else None

    def _room(self, step: _Step) -> float:
        return min(step_to_boundary(self.gaps, step.gaps, 1), step_to_boundary(self.duals, step.duals, 1))

    def _line_search(self, derivatives: Derivatives, step: _Step, error: float) -> float:
        """Takes the step, or a part or correction of it. Returns its length, or 0 if nothing is acceptable."""
        share = max(0.99, 1 - self.mu)
        now = self._measures(self.objective, self.rows, self.gaps)
        slope = float(derivatives.gradient @ step.z)
        if self.barrier.count:
            slope += self.mu * float((self.barrier.damping - 1 / self.gaps) @ step.gaps)
        slope /= self.nlp.N
        length = longest = step_to_boundary(self.gaps, step.gaps, share)
        length *= self.turns.share_allowed(self.nlp, self.z, length * step.z)
        reach = largest(step.z)
        # So close to a solution, rounding error hides progress from the filter.
        is_local = error < 1e-6 and reach < 1e-4
        while length > _SHORTEST_STEP * min(longest, 1 / max(reach, 1.0)):
            tried, tried_length, residual, violation = step, length, self.residual, now[0]
            for _ in range(1 + _MOST_CORRECTIONS):
                z, gaps = self.z + tried_length * tried.z, self.gaps + tried_length * tried.gaps
                objective, rows = self.nlp.evaluate(z)
                trial = self._measures(objective, rows, gaps)
                if (is_local and np.isfinite(trial).all()) or self.filter.accepts(now, trial, slope, length):
                    self.z, self.gaps, self.objective, self.rows = z, gaps, objective, rows
                    self._step_multipliers(tried, tried_length, share)
                    return tried_length
                is_curved = trial[0] >= now[0] if tried is step else trial[0] < 0.99 * violation
                if length < longest or not is_curved or not np.isfinite(trial[0]) or self.nlp.model.has_linear_rows:
                    break
                violation, residual = trial[0], tried_length * residual + self._with_slacks(rows, gaps)
                tried = self._solve(residual)
                tried_length = step_to_boundary(self.gaps, tried.gaps, share)
            length /= 2
        return 0.0

    def _step_multipliers(self, step: _Step, length: float, share: float) -> None:
        self.y = self.y + length * step.y
        if self.barrier.count:
            duals, central = (
                self.duals + step_to_boundary(self.duals, step.duals, share) * step.duals,
                self.mu / self.gaps,
            )
            self.duals = np.minimum(np.maximum(duals, central / 1e10), central * 1e10)
            self.y[self.barrier.rows] = self.duals[self.barrier.split :]

    def _close_rows(self, violation: float) -> None:
        """One more solve with the last factors takes the equalities down to rounding error."""
        if self.shift == np.inf or violation < 1e-16 * self.nlp.N:
            return
        step = self.kkt.solve(np.concatenate([np.zeros(self.nlp.size), -self.residual]), 1e-3)[: self.nlp.size]
        z = np.clip(self.z + self._free(step), self.nlp.lower, self.nlp.upper)
        objective, rows = self.nlp.evaluate(z)
        if largest(step) < KKT_TOLERANCE / 100 and largest(violations(self.nlp, rows)) < violation:
            self.z, self.objective, self.rows = z, objective, rows

    def _measures(self, objective: float, rows: Array, gaps: Array) -> tuple[float, float]:
        """The violation and the barrier merit, per node."""
        if self.barrier.count:
            objective += self.mu * float(self.barrier.damping @ gaps - np.log(gaps).sum())
        return float(np.abs(self._with_slacks(rows, gaps)).sum()) / self.nlp.N, objective / self.nlp.N

    def _with_slacks(self, rows: Array, gaps: Array) -> Array:
        if not self.barrier.rows.size:
            return rows
        residual = rows.copy()
        residual[self.barrier.rows] += gaps[self.barrier.split :]
        return residual

    def _free(self, vector: Array) -> Array:
        if not self.barrier.fixed.size:
            return vector
        vector = vector.copy()
        vector[self.barrier.fixed] = 0
        return vector

    def _iterate(self) -> Iterate:
        barrier = self.barrier
        bounds = -barrier.spread(barrier.signs * self.duals[: barrier.split])
        bounds[barrier.fixed] = -self.gradient[barrier.fixed]
        return Iterate(np.clip(self.z, self.nlp.lower, self.nlp.upper), self.y, bounds)
