"""The KKT system by the null-space method (Nocedal and Wright, 2006, section 16.2).

The dynamics fix most unknowns, so after an LU factorisation of the rows only a small reduced Hessian is
left. It has the inertia that matters, at a fraction of the cost of factorising the whole system.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtrsm, dtrsv
from scipy.linalg.lapack import dgetrf, dlaswp
from scipy.sparse import coo_array

from fipscli.arrays import Array, Indices
from fipscli.nlp.nlp import NLP, Derivatives
from fipscli.solvers.kkt_dense import DenseKKT, SymmetricFactors

_NEGLIGIBLE_C = 1e-9  # up to this, the c of an equality is taken as 0
_SAFE_C = 1e-4  # from this on, a row's J^T J / c can join the Hessian without swamping it
_PIVOT_MARGIN = 100  # c can be neglected only if each pivot's square is this many times larger
_UNKNOWNS_PER_EQUALITY = 3  # with more, the reduced Hessian is too large to save much


class NullSpaceKKT:
    """A *soft* row, an inequality with a large c, adds J^T J / c to H + diag(d), which gives W.

    The other rows are *hard*, and make up A. An inequality among them gets a slack unknown with the column sqrt(c).
    Equalities are taken to hold exactly. Where they cannot, the whole system is factorised instead.
    """

    knows_inertia, is_direct = True, True

    def __init__(self, nlp: NLP) -> None:
        self._nlp, self._is_equality = nlp, ~nlp.is_inequality
        self._may_reduce = nlp.size / _UNKNOWNS_PER_EQUALITY < int(self._is_equality.sum()) < nlp.size
        diagonal, self._is_off = np.arange(nlp.size), nlp.hessian_rows != nlp.hessian_columns
        rows = np.concatenate([nlp.hessian_rows, nlp.hessian_columns[self._is_off], diagonal])
        columns = np.concatenate([nlp.hessian_columns, nlp.hessian_rows[self._is_off], diagonal])
        self._hessian = coo_array((np.zeros(rows.size), (rows, columns)))

        # Each factorisation replaces these.
        self._is_soft = np.zeros(nlp.row_count, dtype=bool)
        self._soft_rows: Array = np.zeros((0, nlp.size))  # their part of J
        self._soft_weights: Array = np.zeros(0)  # their 1 / c
        self._scale: Array = np.ones(nlp.size)  # of the columns of J
        self._square: Array = np.zeros((0, 0))  # L1 and U, (hard rows, hard rows)
        self._solved_for: Indices = np.zeros(0, dtype=np.intp)  # the unknowns and slacks that the hard rows fix
        self._basis: Array = np.zeros((0, 0))  # Z, (size + slacks, size + slacks - hard rows)
        self._reduced: SymmetricFactors | None = None  # of Z^T W Z; None if the whole system was factorised

    @cached_property
    def _whole(self) -> DenseKKT:
        return DenseKKT(self._nlp)

    def factor(self, derivatives: Derivatives, d: Array, c: Array) -> int:
        is_reduced = self._may_reduce and c[self._is_equality].max() <= _NEGLIGIBLE_C
        if is_reduced:
            is_reduced = self._may_reduce = self._factor_rows(derivatives, d, c)
        if not is_reduced:
            self._reduced = None
            return self._whole.factor(derivatives, d, c)
        self._reduced = SymmetricFactors(self._basis.T @ self._times_hessian(self._basis))
        return self._reduced.negative

    def _factor_rows(self, derivatives: Derivatives, d: Array, c: Array) -> bool:
        """Finds a basis Z of the steps with A Z = 0. False if the rows depend on each other.

        With the columns of A scaled, P A^T = [L1; L2] U gives Z = P^T [-(L2 L1^-1)^T; I].
        """
        nlp, size, jacobian = self._nlp, self._nlp.size, self._nlp.dense_jacobian(derivatives)
        self._hessian.data = np.concatenate([derivatives.hessian, derivatives.hessian[self._is_off], d])
        self._is_soft = is_soft = nlp.is_inequality & (c >= _SAFE_C)
        self._soft_rows, self._soft_weights = jacobian[is_soft], 1 / c[is_soft]
        # Scaled so, an unknown that a bound holds is never chosen to be solved for.
        diagonal = d + np.bincount(nlp.hessian_rows, derivatives.hessian * ~self._is_off, size)
        self._scale = 1 / np.sqrt(np.maximum(np.abs(diagonal), 1))
        slacks, count = np.flatnonzero(nlp.is_inequality[~is_soft]), np.count_nonzero(~is_soft)
        rows = jacobian[~is_soft] if is_soft.any() else jacobian
        rows *= self._scale
        if slacks.size:
            rows = np.concatenate([rows, np.zeros((count, slacks.size))], axis=1)
            rows[slacks, size + np.arange(slacks.size)] = np.sqrt(c[~is_soft][slacks])
        factors, pivots, _ = dgetrf(rows.T, overwrite_a=1)
        if not np.abs(factors.diagonal()).min() ** 2 > _PIVOT_MARGIN * c[self._is_equality].max():
            return False
        sequence = dlaswp(np.arange(len(factors), dtype=float)[:, None], pivots)[:, 0].astype(np.intp)
        self._square, self._solved_for = np.asfortranarray(factors[:count]), sequence[:count]
        self._basis = basis = np.zeros((len(factors), len(factors) - count))
        basis[self._solved_for] = dtrsm(-1.0, self._square, factors[count:], side=1, lower=1, diag=1).T
        basis[sequence[count:], np.arange(basis.shape[1])] = 1
        basis[:size] *= self._scale[:, None]
        return True

    def solve(self, right: Array, tolerance: float) -> Array:
        """dz = p + Z (Z^T W Z)^-1 Z^T (f - W p), and then dy from A^T dy = f - W dz.

        `right` is [f, r], and p is any step with A p = r. The soft rows' part of r is first moved into f.
        """
        if self._reduced is None:
            return self._whole.solve(right, tolerance)
        size, square, is_soft = self._nlp.size, self._square, self._is_soft
        rows, (force, step) = right[size:], np.zeros((2, len(self._basis)))
        force[:size] = right[:size] + (rows[is_soft] * self._soft_weights) @ self._soft_rows
        step[self._solved_for] = dtrsv(square, dtrsv(square, rows[~is_soft], trans=1), lower=1, trans=1, diag=1)
        step[:size] *= self._scale
        step += self._basis @ self._reduced.solve((force - self._times_hessian(step)) @ self._basis)
        force -= self._times_hessian(step)
        force[:size] *= self._scale
        dy = np.empty(rows.size)
        dy[~is_soft] = dtrsv(square, dtrsv(square, force[self._solved_for], lower=1, diag=1))
        dy[is_soft] = (self._soft_rows @ step[:size] - rows[is_soft]) * self._soft_weights
        return np.concatenate([step[:size], dy])

    def _times_hessian(self, steps: Array) -> Array:
        """W times `steps`, shape (size + slacks,) or (size + slacks, k). For the slacks, W is the identity."""
        unknowns, slacks = steps[: self._nlp.size], steps[self._nlp.size :]
        product = self._hessian @ unknowns
        if self._soft_weights.size:
            product += self._soft_rows.T * self._soft_weights @ (self._soft_rows @ unknowns)
        return np.concatenate([product, slacks])
