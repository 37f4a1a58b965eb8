"""The KKT system by SuperLU, as SciPy ships it.

Taken node by node the matrix is cyclic and banded, with a border of scalars and mean rows, so time and memory are
linear in the number of nodes. SuperLU pivots, which a matrix with barrier terms and redundant rows needs. It does
not count eigenvalues, but the curvature in the free breaks, which is the likeliest to be negative, is tested.
"""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from fipscli.arrays import Array
from fipscli.mesh.mesh import Entries
from fipscli.nlp.nlp import NLP, Derivatives

_BORDER_WEIGHT = 1e-7  # a dense row taken as a pivot would fill the factors, so it looks small until nothing is left
_PIVOT_THRESHOLD = 0.1  # a diagonal entry is kept as the pivot if it is this share of its column's largest
_MOST_BREAKS_TESTED = 40  # each costs a solve, so with more the time would no longer be linear
_DETERMINED = 1e-4  # an inverse curvature so small is that of a time which the constraints fix


class SparseFactors:
    """The LU factors of the KKT matrix with the entries `added` to its Jacobian.

    Vectors are in the order `sequence`, and `place` is its inverse.
    """

    def __init__(self, nlp: NLP, added: Entries) -> None:
        self._nlp, self._added = nlp, added[2]
        self._order = order = nlp.size + nlp.row_count
        self._off_diagonal = nlp.hessian_rows != nlp.hessian_columns
        below = np.concatenate([nlp.hessian_rows[self._off_diagonal], nlp.size + nlp.rows, nlp.size + added[0]])
        beside = np.concatenate([nlp.hessian_columns[self._off_diagonal], nlp.columns, added[1]])
        diagonal = np.arange(order)
        rows, columns = np.concatenate([below, beside, diagonal]), np.concatenate([beside, below, diagonal])

        layout, node = nlp.layout, np.full(order, float(nlp.N))
        for first, count in ((0, layout.node_columns), (nlp.size, layout.node_rows)):
            node[first : first + count] = np.arange(count) % nlp.N
        is_border = node == nlp.N
        if nlp.motion:
            node[layout.breaks] = nlp.motion.last_nodes + 0.5  # so many breaks make no wide border
        self.sequence = np.argsort(node, kind="stable")
        self.place = np.argsort(self.sequence)
        self._row_weights = np.where(is_border, _BORDER_WEIGHT, 1.0)[self.sequence]
        positions, self._slots = np.unique(self.place[columns] * order + self.place[rows], return_inverse=True)
        self._columns, self._rows = (part.astype(np.intc) for part in np.divmod(positions, order))
        self._starts = np.searchsorted(self._columns, np.arange(order + 1)).astype(np.intc)
        self.scale, self._row_scale, self._matrix, self._factors = np.ones(order), np.ones(order), None, None

    def factor(self, derivatives: Derivatives, d: Array, c: Array) -> bool:
        """False if the matrix is singular."""
        nlp, hessian, off = self._nlp, derivatives.hessian, self._off_diagonal
        diagonal = np.concatenate([d + np.bincount(nlp.hessian_rows[~off], hessian[~off], nlp.size), -c])
        triangle = np.concatenate([hessian[off], derivatives.jacobian, self._added])
        entries = np.bincount(self._slots, np.concatenate([triangle, triangle, diagonal]))
        # Barrier terms reach 1e25, and would mislead the pivoting.
        self.scale = 1 / np.sqrt(np.maximum(np.abs(diagonal[self.sequence]), 1))
        self._row_scale = self.scale * self._row_weights
        entries *= self._row_scale[self._rows] * self.scale[self._columns]
        self._matrix, self._factors = csc_array((entries, self._rows, self._starts), (self._order,) * 2), None
        try:
            options = {"SymmetricMode": True}
            self._factors = splu(self._matrix, "NATURAL", _PIVOT_THRESHOLD, relax=1, panel_size=2, options=options)
        except RuntimeError:
            return False
        return True

    def solve(self, right: Array, refinements: int = 0) -> Array:
        """`right` is a vector, or has one in each column."""
        if self._factors is None:
            return np.full(right.shape, np.nan)
        right = (self._row_scale * right.T).T
        solution = self._factors.solve(right)
        for _ in range(refinements):
            solution += self._factors.solve(right - self._matrix @ solution)
        return (self.scale * solution.T).T


class SparseKKT:
    """For a mesh whose D is local."""

    knows_inertia, is_direct = False, True

    def __init__(self, nlp: NLP) -> None:
        self._factors = SparseFactors(nlp, nlp.dense_rates())
        self._breaks = self._factors.place[nlp.layout.breaks]

    def factor(self, derivatives: Derivatives, d: Array, c: Array) -> int:
        """The free breaks' block of the inverse is that of their reduced Hessian, whose negative eigenvalues count."""
        if not self._factors.factor(derivatives, d, c):
            return -1
        if not 0 < self._breaks.size <= _MOST_BREAKS_TESTED:
            return 0
        units = np.zeros((self._factors.place.size, self._breaks.size))
        units[self._breaks, np.arange(self._breaks.size)] = 1
        block = np.nan_to_num(self._factors.solve(units)[self._breaks])
        return int(np.count_nonzero(np.linalg.eigvalsh(block + block.T) < -_DETERMINED))

    def solve(self, right: Array, tolerance: float) -> Array:
        """One refinement wins back what the restrained pivoting loses."""
        return self._factors.solve(right[self._factors.sequence], refinements=1)[self._factors.place]
