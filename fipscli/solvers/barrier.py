"""The bounds and inequality rows of an NLP as one list of gaps that must stay positive, each with a dual."""

import numpy as np

from fipscli.arrays import Array, sum_into
from fipscli.nlp.nlp import NLP, Iterate
from fipscli.solvers.kkt import LEAST_SHIFT, LEAST_SLACK, RIGID

_FIXED_WITHIN = 1e-13  # scaled bounds this close leave no room that rounding would not swallow
_MOST_OF_RANGE = 0.1  # a start is moved off a bound by no more than this share of the way to the other
_RANGE_PER_MARGIN = 10  # nor by a share above this times the margin, so a small margin is small in a narrow range too
_INACTIVE_GAP = 1e-3  # at a solution, a constraint this far off is inactive, whatever its multiplier
_IDLE_DUAL = 1e-10  # and one with a smaller multiplier holds nothing back, however near it is
_LEAST_GAP, _LEAST_DUAL = 1e-16, 1e-20  # keep dual / gap finite and positive


class Barrier:
    """Gaps come in the order lower bounds, upper bounds, slacks. A slack's dual is its row's multiplier.

    Each gap's logarithm has its node's weight, so that the barrier is an integral over time. Otherwise it would
    outweigh the cost on a short interval.
    """

    def __init__(self, nlp: NLP) -> None:
        self._nlp = nlp
        is_fixed = nlp.upper - nlp.lower <= _FIXED_WITHIN
        has_lower, has_upper = (nlp.lower > -np.inf) & ~is_fixed, (nlp.upper < np.inf) & ~is_fixed
        lower, upper = has_lower.nonzero()[0], has_upper.nonzero()[0]
        self.fixed, self.rows = is_fixed.nonzero()[0], nlp.is_inequality.nonzero()[0]
        self.columns = np.concatenate([lower, upper])
        self.split = self.columns.size  # where the slacks begin among the gaps
        self.count = self.split + self.rows.size
        self.signs = np.ones(self.split)
        self.signs[lower.size :] = -1
        self._bounds = np.concatenate([nlp.lower[lower], nlp.upper[upper]])
        self.weights = np.concatenate([nlp.layout.column_weights[self.columns], nlp.layout.row_weights[self.rows]])
        # Alone, a barrier pushes a flat direction to infinity. A linear term holds it one size away.
        self.damping = np.zeros(self.count)
        self.damping[: self.split] = (has_lower != has_upper)[self.columns] * self.weights[: self.split]
        self._least_d = np.where(is_fixed, RIGID, LEAST_SHIFT * nlp.layout.column_weights)

    def inside(self, z: Array, margin: Array | float) -> Array:
        """`z` moved at least `margin` from each bound, or a share of the way to the other one."""
        lower, upper = self._nlp.lower, self._nlp.upper
        share = np.minimum(margin * _RANGE_PER_MARGIN, _MOST_OF_RANGE)
        margin = np.minimum(margin, share * np.clip(upper - lower, 0, RIGID))
        return np.minimum(np.maximum(z, lower + margin), upper - margin)

    def gaps(self, z: Array, rows: Array) -> Array:
        """[z - lower, upper - z, -rows] over the finite bounds and the inequalities, shape (count,)."""
        return np.concatenate([self.signs * (z[self.columns] - self._bounds), -rows[self.rows]])

    def duals(self, y: Array, bounds: Array) -> Array:
        """The dual of each gap, shape (count,), from an `Iterate`'s multipliers. One of the wrong sign becomes 0."""
        return np.maximum(np.concatenate([-self.signs * bounds[self.columns], y[self.rows]]), 0)

    def spread(self, values: Array) -> Array:
        """`values` (split,), one for each bound, summed for each unknown, shape (size,)."""
        return sum_into(self.columns, values, self._nlp.size)

    def with_slacks(self, rows: Array, gaps: Array) -> Array:
        """rows + slacks, shape (row_count,), which is 0 at a feasible point."""
        if not self.rows.size:
            return rows
        residual = rows.copy()
        residual[self.rows] += gaps[self.split :]
        return residual

    def free(self, vector: Array) -> Array:
        """`vector` with zeros for the unknowns that are fixed."""
        if not self.fixed.size:
            return vector
        vector = vector.copy()
        vector[self.fixed] = 0
        return vector

    def diagonals(self, gaps: Array, duals: Array) -> tuple[Array, Array]:
        """d (size,) and c (row_count,) of the KKT system, with the gaps and their duals eliminated.

        d is the sum of dual / gap over an unknown's bounds, and c is gap / dual for an inequality.
        """
        c = np.full(self._nlp.row_count, LEAST_SLACK)
        if not self.count:
            return self._least_d, c
        c[self.rows] += gaps[self.split :] / duals[self.split :]
        return self._least_d + self.spread(duals[: self.split] / gaps[: self.split]), c

    def diagonals_at(self, iterate: Iterate, rows: Array) -> tuple[Array, Array]:
        """d and c at a solution, where they hold the active constraints and release the others."""
        assert iterate.y is not None and iterate.bounds is not None
        gaps, duals = np.maximum(self.gaps(iterate.z, rows), _LEAST_GAP), self.duals(iterate.y, iterate.bounds)
        is_idle = (gaps > _INACTIVE_GAP) | (duals < _IDLE_DUAL * self.weights)
        return self.diagonals(gaps, np.where(is_idle, 0.0, duals) + _LEAST_DUAL)


def step_to_boundary(values: Array, steps: Array, share: float) -> float:
    """The largest a <= 1 with values + a steps >= (1 - share) values, for positive `values` (WB, equation 15)."""
    return share / max(float((-steps / values).max()), share) if values.size else 1.0
