"""The preconditioner on a Fourier grid, by SuperLU, as SciPy ships it, which pivots but does not count eigenvalues.

Taken node by node the matrix is cyclic and banded, with a border of scalars and mean rows, so time and memory are
linear in the number of nodes.
"""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from fipscli.arrays import Array, Indices
from fipscli.nlp.nlp import NLP, Derivatives

_NONE = np.zeros(0, dtype=np.intp)
_BORDER_WEIGHT = 1e-7  # a dense row taken as a pivot would fill the factors, so it looks small until nothing is left
_MOST_STATES_IN_A_BAND = 12  # with more, an ordering that follows the sparsity fills far less
_PIVOT_THRESHOLD = 0.1  # a diagonal entry is kept as the pivot if it is this share of its column's largest


class Compressed:
    """Where the entries at `rows` and `columns` of a square matrix go in compressed columns. Repeats are summed."""

    def __init__(self, rows: Indices, columns: Indices, order: int) -> None:
        positions, self.slots = np.unique(columns * order + rows, return_inverse=True)
        self.columns, self.rows = np.divmod(positions, order)
        self._short_rows = self.rows.astype(np.intc)  # as the factorisations want them; NumPy indexes faster with long
        self.starts = np.searchsorted(self.columns, np.arange(order + 1)).astype(np.intc)

    def summed(self, entries: Array) -> Array:
        return np.bincount(self.slots, entries, self.rows.size)

    def matrix(self, summed: Array) -> csc_array:
        return csc_array((summed, self._short_rows, self.starts), (self.starts.size - 1,) * 2)


class SparseLU:
    """The LU factors of the KKT matrix, with further entries of its Jacobian in the rows and columns `added`.

    Vectors are in the order `sequence`, and `place` is its inverse.
    """

    def __init__(self, nlp: NLP, added: tuple[Indices, Indices] = (_NONE, _NONE)) -> None:
        self._nlp = nlp
        self._ordering = "NATURAL" if nlp.layout.states <= _MOST_STATES_IN_A_BAND else "COLAMD"
        order = nlp.size + nlp.row_count
        self._off_diagonal = nlp.hessian_rows != nlp.hessian_columns
        below = np.concatenate([nlp.hessian_rows[self._off_diagonal], nlp.size + nlp.rows, nlp.size + added[0]])
        beside = np.concatenate([nlp.hessian_columns[self._off_diagonal], nlp.columns, added[1]])
        diagonal = np.arange(order)
        rows, columns = np.concatenate([below, beside, diagonal]), np.concatenate([beside, below, diagonal])

        layout, node = nlp.layout, np.full(order, float(nlp.N))
        for first, count in ((0, layout.node_columns), (nlp.size, layout.node_rows)):
            node[first : first + count] = np.arange(count) % nlp.N
        is_border = node == nlp.N
        self.sequence = np.argsort(node, kind="stable")
        self.place = np.argsort(self.sequence)
        self._is_border = is_border[self.sequence]
        self._pattern = Compressed(self.place[rows], self.place[columns], order)
        self.scale, self._row_scale = np.ones(order), np.ones(order)
        self._factors = None

    def factor(self, derivatives: Derivatives, d: Array, c: Array, added: Array = _NONE) -> bool:
        """Factorises S K S, where S = `scale` = max(|diag K|, 1)^(-1/2), with the border's rows scaled down further.

        False if the matrix is singular.
        """
        nlp, hessian, off = self._nlp, derivatives.hessian, self._off_diagonal
        diagonal = np.concatenate([d + np.bincount(nlp.hessian_rows[~off], hessian[~off], nlp.size), -c])
        triangle = np.concatenate([hessian[off], derivatives.jacobian, added])
        entries = self._pattern.summed(np.concatenate([triangle, triangle, diagonal]))
        # Barrier terms reach 1e25, and would mislead the pivoting.
        self.scale = 1 / np.sqrt(np.maximum(np.abs(diagonal[self.sequence]), 1))
        self._row_scale = self.scale * np.where(self._is_border, _BORDER_WEIGHT, 1.0)
        entries = entries * (self._row_scale[self._pattern.rows] * self.scale[self._pattern.columns])
        matrix, self._factors = self._pattern.matrix(entries), None
        try:
            options = {"SymmetricMode": True}
            self._factors = splu(matrix, self._ordering, _PIVOT_THRESHOLD, relax=1, panel_size=2, options=options)
        except RuntimeError:
            return False
        return True

    def solve(self, right: Array) -> Array:
        """K^-1 right, shape (order,). NaN if K is singular."""
        if self._factors is None:
            return np.full(right.shape, np.nan)
        return self.scale * self._factors.solve(self._row_scale * right)
