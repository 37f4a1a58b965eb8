"""The KKT system by LAPACK's symmetric indefinite factorisation, which also gives its inertia."""

import numpy as np
from scipy.linalg.lapack import dsytrf, dsytrs

from fipscli.arrays import Array
from fipscli.fourier.differentiation import differentiation_matrix
from fipscli.nlp.nlp import NLP, Derivatives

_BLOCK_SIZE = 64  # SciPy's default workspace forces the unblocked algorithm, which is several times slower


class DenseKKT:
    knows_inertia = True

    def __init__(self, nlp: NLP) -> None:
        self._nlp = nlp
        self._order = order = nlp.size + nlp.row_count
        diagonal = np.arange(order) * (order + 1)
        # Positions in the lower triangle of a column-major matrix.
        hessian, jacobian = nlp.hessian_columns * order + nlp.hessian_rows, nlp.columns * order + nlp.size + nlp.rows
        self._positions = np.concatenate([hessian, jacobian, diagonal])
        self._rates = nlp.rate_scale[:, None, None] * differentiation_matrix(nlp.N)

    def factor(self, derivatives: Derivatives, d: Array, c: Array) -> int:
        nlp, order = self._nlp, self._order
        entries = np.concatenate([derivatives.hessian, derivatives.jacobian, d, -c])
        matrix = np.bincount(self._positions, entries, order**2).reshape(order, order).T
        for state, block in enumerate(self._rates):
            first = state * nlp.N
            matrix[nlp.size + first : nlp.size + first + nlp.N, first : first + nlp.N] += block
        self._factors, self._pivots, singular = dsytrf(matrix, lower=1, lwork=_BLOCK_SIZE * order, overwrite_a=1)
        # Each 2-by-2 pivot of Bunch and Kaufman has one eigenvalue of each sign.
        paired = self._pivots < 0
        negative = np.count_nonzero((self._factors.diagonal() < 0) & ~paired) + np.count_nonzero(paired) // 2
        return -1 if singular else int(negative) - nlp.row_count

    def solve(self, right: Array, tolerance: float) -> Array:
        return dsytrs(self._factors, self._pivots, right, lower=1)[0]
