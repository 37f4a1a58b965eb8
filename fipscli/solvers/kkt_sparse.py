"""The KKT system on arcs, by a sparse L D L^T factorisation, whose pivots give the inertia.

The matrix is cyclic and banded with a border, so time and memory are linear in the number of nodes. QDLDL (Stellato
and others, 2020) does not pivot, so it is given the matrix with a little added to d and c, and GMRES takes that out of
a solution again. Where rounding spoils this, FERAL factorises the matrix itself with pivoting, at ten times the cost.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import qdldl

from fipscli.arrays import Array, Indices
from fipscli.mesh.arcs import ArcMesh
from fipscli.nlp.nlp import NLP, Derivatives
from fipscli.solvers.gmres import gmres
from fipscli.solvers.sparse_lu import Compressed

# Their product must outweigh rounding in the equilibrated matrix, and GMRES removes that to d more easily.
_ADDED_TO_D, _ADDED_TO_C = 1e-6, 1e-9
_EQUILIBRATIONS, _LEAST_ENTRY = 2, 1e-8  # passes of Ruiz's (2001) scaling, which brings each row's largest entry near 1
_ROUGHEST, _FINEST = 1e-10, 1e-12  # relative residuals: a barrier step needs the first, and rounding allows the second
_MOST_ITERATIONS = 15  # of GMRES, which by then has cost as much as pivoting
_ROUNDS = 2  # rounding in the factors can leave far more than GMRES expects, and a second round removes that
_FEW_STATES = 8  # with up to so many, an interval's factors are small in any order
_TRUSTED = 12  # counts of a wrong inertia that go unchecked, after one that pivoting has confirmed


class SparseKKT:
    knows_inertia, is_direct = True, True

    def __init__(self, nlp: NLP) -> None:
        self._nlp, order = nlp, nlp.size + nlp.row_count
        diagonal, (above, beside) = np.arange(order), _padding(nlp)
        rows = np.concatenate([nlp.hessian_columns, nlp.columns, diagonal, above])
        self._upper = Compressed(rows, np.concatenate([nlp.hessian_rows, nlp.size + nlp.rows, diagonal, beside]), order)
        self._zeros = np.zeros(above.size)
        self._diagonal = self._upper.starts[1:] - 1  # the last entry of each column
        self._added = np.where(diagonal < nlp.size, _ADDED_TO_D, -_ADDED_TO_C)
        self._ldl: Any = None
        self._pivoted: Any = None
        self._inverse: Callable[[Array], Array] = np.array
        self._is_pivoted, self._trust = False, 0
        # Building a SciPy matrix costs more than factorising a small one, so this is only ever refilled.
        self._scale, self._matrix = np.ones(order), self._upper.matrix(np.zeros(self._upper.rows.size))
        self._transposed, self._excess = self._matrix.T, np.zeros(order)

    def factor(self, derivatives: Derivatives, d: Array, c: Array) -> int:
        entries = self._upper.summed(np.concatenate([derivatives.hessian, derivatives.jacobian, d, -c, self._zeros]))
        self._equilibrate(entries)
        self._excess = entries[self._diagonal] + 2 * self._added  # of the two triangles together, over the matrix
        entries[self._diagonal] += self._added
        self._matrix.data = self._transposed.data = entries
        if (excess := self._without_pivoting()) == 0:
            return 0
        if excess > 0 and self._trust:
            self._trust -= 1
            return excess
        excess = self._with_pivoting()
        self._trust = _TRUSTED * (excess > 0)
        return excess

    def _equilibrate(self, entries: Array) -> None:
        """Turns the entries of K into those of S K S, for the diagonal S = `_scale`."""
        upper = self._upper
        self._scale = factors = 1 / np.sqrt(np.maximum(np.abs(entries[self._diagonal]), 1))  # barriers reach 1e25
        for count in range(1 + _EQUILIBRATIONS):
            if count:
                largest = np.maximum.reduceat(sizes := np.abs(entries), upper.starts[:-1])
                np.maximum.at(largest, upper.rows, sizes)
                factors = 1 / np.sqrt(np.maximum(largest, _LEAST_ENTRY))
                self._scale = self._scale * factors
            entries *= factors.take(upper.rows)
            entries *= factors.take(upper.columns)

    def _without_pivoting(self) -> int:
        try:
            if self._ldl is None:
                self._ldl = qdldl.Solver(self._matrix, upper=True)
            else:
                self._ldl.update(self._matrix, upper=True)
        except RuntimeError:  # a pivot is zero
            return -1
        pivots, self._inverse, self._is_pivoted = self._ldl.factors()[1], self._ldl.solve, False
        return int(np.count_nonzero(pivots < 0)) - self._nlp.row_count if np.isfinite(1 / pivots + pivots).all() else -1

    def _with_pivoting(self) -> int:
        import feral

        if self._pivoted is None:
            is_used = np.zeros(self._upper.rows.size, dtype=bool)
            is_used[self._upper.slots[: self._upper.slots.size - self._zeros.size]] = True
            own = np.flatnonzero(is_used)
            own = own[
                np.argsort(self._upper.rows[own], kind="stable")
            ]  # by rows, which is the lower triangle by columns
            starts = np.searchsorted(self._upper.rows[own], np.arange(self._scale.size + 1))
            lower = feral.CscMatrix(self._scale.size, starts, self._upper.columns[own], np.zeros(own.size))
            self._pivoted = feral.Solver(parallel=False, scaling="none"), lower, own, starts[:-1]
        solver, lower, own, diagonal = self._pivoted
        entries, self._is_pivoted = self._matrix.data[own], True
        entries[diagonal] -= self._added
        self._inverse = lambda right: right * np.nan
        if not np.isfinite(entries).all():
            return -1
        lower.set_values(entries)
        try:
            inertia = solver.factor(lower)[1]
        except feral.FeralError:
            return -1
        if inertia is None:
            return -1
        self._inverse = solver.solve
        # A pivot that is 0 but for rounding belongs to a flat direction or a redundant row, and may count as either.
        excess = int(inertia.n_neg) - self._nlp.row_count
        return excess if excess > 0 else min(excess + int(inertia.n_zero), 0)

    def solve(self, right: Array, tolerance: float) -> Array:
        scaled = self._scale * right
        size, solution = math.sqrt(scaled @ scaled), self._inverse(scaled)
        target = min(max(tolerance, _FINEST), _ROUGHEST) * size
        residual = scaled - self._product(solution)
        for _ in range(1 if self._is_pivoted else _ROUNDS):
            correction, expected = gmres(self._product, residual, target, _MOST_ITERATIONS, self._inverse)
            solution += correction
            residual = scaled - self._product(solution)
            if self._is_pivoted or math.sqrt(residual @ residual) <= _ROUGHEST * size:
                return self._scale * solution
            if expected > target:
                break
        self._with_pivoting()
        return self.solve(right, tolerance)

    def _product(self, vector: Array) -> Array:
        return self._matrix @ vector + self._transposed @ vector - self._excess * vector


def _padding(nlp: NLP) -> tuple[Indices, Indices]:
    """The rows and columns of zeros above the diagonal, which steer QDLDL's ordering by minimum degree.

    The states at the end of an interval are all that joins it to the next, so they should be eliminated last. With
    many states, taking them early costs some twenty times the work. So each is tied to the whole of every block
    that it touches, where a block is one state's other nodes, and its rows, in one interval.
    """
    if nlp.layout.states <= _FEW_STATES or not isinstance(nlp.mesh, ArcMesh):
        return nlp.rows[:0], nlp.rows[:0]
    degree, count = nlp.mesh.degree, nlp.layout.states * nlp.N
    is_end = (nlp.columns < count) & (nlp.columns % degree == degree - 1) & (nlp.rows < count)
    ends, blocks = np.divmod(np.unique(nlp.columns[is_end] * count + nlp.rows[is_end] // degree), count)
    members = degree * blocks[:, None] + np.r_[: degree - 1, nlp.size : nlp.size + degree]
    return np.minimum(ends[:, None], members).ravel(), np.maximum(ends[:, None], members).ravel()
