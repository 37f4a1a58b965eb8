"""The state of the interior-point method, and the Newton step from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.nlp.nlp import NLP, Derivatives
from fipscli.solvers.barrier import Barrier, step_to_boundary
from fipscli.solvers.kkt import KKT

FLAT = 1e-8  # scaled curvature below which a direction counts as flat
# The shifts of the Hessian are those of WB's algorithm IC.
_FIRST_SHIFT, _LARGEST_SHIFT = 1e-4, 1e12
_SHIFT_FALL, _SHIFT_GROWTH, _FIRST_SHIFT_GROWTH = 3, 8, 100
_FIRST_SLACK, _LARGEST_SLACK, _SLACK_GROWTH = 1e-8, 1e-4, 100  # added to c, for rows that depend on each other
_STIFFEST = 30.0  # a scaled shift; multipliers of order 1 seldom need more
_HUGE_MULTIPLIER_STEP = 1e8  # times the gradient: how such rows show if they disagree
_OFF_THE_ROWS, _WILD_STEP = 1e-4, 10  # a violation, and a step in multiples of the iterate
_WILD_SHIFT_GROWTH = 10  # a faster one tames a wild step in fewer factorisations, but may shorten it too much
_LEAST_RETRY_SHIFT = FLAT / 100  # a remembered shift falls no further, so that it can soon grow back
_WORTH_CORRECTING = 5  # the second-order term in the products, in mu, from which a further solve pays
_ROOM_KEPT = 0.9  # the share of the plain step's length that the corrected one must keep


@dataclass(frozen=True)
class State:
    nlp: NLP  # with its kinks rounded for mu
    z: Array
    y: Array
    gaps: Array  # (Barrier.count,)
    duals: Array
    mu: float
    objective: float
    rows: Array

    @property
    def is_rounded(self) -> bool:
        """Whether any kink is still wider than it will be at the end."""
        return bool(self.nlp.widths.size and (self.nlp.widths > self.nlp.rounding.final).any())

    def rounded(self) -> State:
        nlp = self.nlp.rounded_for(self.mu)
        objective, rows = nlp.evaluate(self.z)
        return replace(self, nlp=nlp, objective=objective, rows=rows)


class Step(NamedTuple):
    z: Array
    y: Array
    gaps: Array
    duals: Array


@dataclass
class Shift:
    """What is added to the Hessian's diagonal: in the last step, and the last time that it was not 0."""

    now: float = np.inf
    last: float = 0.0


@dataclass(frozen=True)
class System:
    """The primal-dual equations, linearised at `state`. `gradient` is the Lagrangian's, and `residual` has slacks."""

    state: State
    barrier: Barrier
    kkt: KKT
    derivatives: Derivatives
    gradient: Array
    residual: Array
    accuracy: float  # asked of an iterative solve

    def newton_step(self, memory: Shift) -> Step | None:
        """Shifts the Hessian until the step is one towards a minimum.

        A shift adds its force to the multipliers, which bend the Hessian further and ask for a larger shift. Where
        limits keep the steps short that runs away, so the shifted Hessian is scaled down to a shift of _STIFFEST.
        """
        d, c = self.barrier.diagonals(self.state.gaps, self.state.duals)
        shift = slack = 0.0
        while shift < _LARGEST_SHIFT:
            share = min(1.0, _STIFFEST / shift) if shift and self.barrier.count else 1.0
            softened = (
                self.derivatives._replace(hessian=share * self.derivatives.hessian) if share < 1 else self.derivatives
            )
            excess = self.kkt.factor(softened, d + share * shift, c + slack)
            step = self.solve(self.residual) if excess == 0 else None
            huge = _HUGE_MULTIPLIER_STEP * max(1.0, largest(self.gradient), shift)
            if slack < _LARGEST_SLACK and (excess < 0 or (step and not largest(step.y) < huge)):
                slack = max(slack * _SLACK_GROWTH, _FIRST_SLACK)
            elif step and shift < 1 and self._is_wild(step):
                shift = min(max(shift, _FIRST_SHIFT) * _WILD_SHIFT_GROWTH, 1.0)
            elif step and (self.kkt.knows_inertia or self._curves_upwards(step, d / share + shift, c / share)):
                memory.now, memory.last = shift, shift or memory.last
                return step
            elif shift:
                shift *= _SHIFT_GROWTH if memory.last else _FIRST_SHIFT_GROWTH
            elif memory.last:
                shift = max(memory.last / _SHIFT_FALL, _LEAST_RETRY_SHIFT)
            else:
                shift = min(_FIRST_SHIFT, max(self.accuracy, FLAT))
        return None

    def solve(self, residual: Array, products: Array | None = None) -> Step:
        """The step that removes `residual`, and takes each gap times its dual to `products`, by default mu weight."""
        barrier, mu, size = self.barrier, self.state.mu, self.state.z.size
        gaps, duals = self.state.gaps, self.state.duals
        products = mu * barrier.weights if products is None else products
        right, slacks = -np.concatenate([self.gradient, residual]), slice(barrier.split, None)
        if barrier.count:
            right[:size] += barrier.spread(barrier.signs * (products / gaps - mu * barrier.damping)[: barrier.split])
            shortfalls = (products / duals - gaps)[slacks]
            right[size + barrier.rows] -= shortfalls
        right[barrier.fixed] = 0
        solution = self.kkt.solve(right, self.accuracy)
        dz, dy = barrier.free(solution[:size]), solution[size:]
        if not barrier.count:
            return Step(dz, dy, gaps, duals)
        slack_steps = shortfalls - gaps[slacks] * dy[barrier.rows] / duals[slacks]
        gap_steps = np.concatenate([barrier.signs * dz[barrier.columns], slack_steps])
        return Step(dz, dy, gap_steps, (products - duals * gap_steps) / gaps - duals)

    def corrected(self, step: Step) -> Step | None:
        """`step` with Mehrotra's (1992) second-order term in the products, where that is large and a solve is cheap."""
        if not (self.barrier.count and self.kkt.is_direct) or self.state.is_rounded:
            return None
        second_order, products = step.gaps * step.duals, self.state.mu * self.barrier.weights
        if largest(second_order / products) < _WORTH_CORRECTING:
            return None
        length = self._room(step)
        corrected = self.solve(self.residual, products - length * second_order)
        return corrected if self._room(corrected) >= _ROOM_KEPT * length else None

    def _room(self, step: Step) -> float:
        return min(step_to_boundary(self.state.gaps, step.gaps, 1), step_to_boundary(self.state.duals, step.duals, 1))

    def _is_wild(self, step: Step) -> bool:
        """Off the constraints, a flat direction can seem to promise a great deal, and never be undone."""
        is_off = not self.state.nlp.has_linear_rows and largest(self.residual) > _OFF_THE_ROWS
        return is_off and largest(step.z) > _WILD_STEP * max(1.0, largest(self.state.z))

    def _curves_upwards(self, step: Step, d: Array, c: Array) -> bool:
        """The test of Chiang and Zavala (2016), for a KKT solve that cannot count eigenvalues."""
        return bool(self.state.nlp.curvature(self.derivatives, step.z) + d @ step.z**2 + c @ step.y**2 >= 0)
