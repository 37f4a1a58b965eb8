"""The KKT system on arcs, with many states eliminated interval by interval, where little else is free.

The dynamics and the rows that define a jump or a mean are the *basic* rows, and fix the states and those scalars:
B dx + C du = r. With the basis Z = [-B^-1 C; I], only Z^T W Z and the other rows are left, which are small and dense,
and have the inertia of the whole.

One sparse LU factorisation gives the states of an interval from those at the end of the one before, and a dense
system with the monodromy matrix closes the cycle. With very many states, the dense factors of an earlier iteration
precondition GMRES. If the dynamics do not fix the cycle, as when a total is conserved, the whole system is factorised
instead.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lu_solve
from scipy.linalg.lapack import dgecon, dgetrf
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from fipscli.arrays import Array, Indices
from fipscli.mesh.arcs import ArcMesh
from fipscli.nlp.nlp import NLP, Derivatives
from fipscli.solvers.gmres import gmres
from fipscli.solvers.kkt_dense import SymmetricFactors
from fipscli.solvers.kkt_sparse import SparseKKT

_NEGLIGIBLE_C = 1e-9  # up to this, the c of a basic row is taken as 0
_HELD = 1e4  # a state with a larger d is held by a bound, and would swamp Z^T W Z: it becomes a row
_ALWAYS_FRESH, _MOST_ITERATIONS, _ACCURACY = 200, 50, 1e-11  # states; and for GMRES on the border
_SINGULAR = 1e-9  # the reciprocal condition of the cycle, for a conserved quantity or a fast instability


class Cycle:
    """Solves with B. Its `rows` and `columns` go interval by interval, and then through the defined scalars.

    Each interval has a sparse LU, and depends on the states at the end of the one before. The first takes those from
    further unknowns, which with the scalars form a *border*. Its Schur complement holds the monodromy matrix,
    which costs a sweep for each state. With hundreds of them, that of an earlier point preconditions GMRES instead.
    """

    def __init__(self, nlp: NLP) -> None:
        assert isinstance(nlp.mesh, ArcMesh)
        layout, self._n, self._block = nlp.layout, nlp.layout.states, nlp.layout.states * nlp.mesh.degree
        nodes = np.arange(self._n * nlp.N).reshape(self._n, nlp.N).T.ravel()
        means = nlp.model.rows[nlp.model.path_count :]
        defined = np.array([(i, row.defines) for i, row in enumerate(means) if row.defines is not None], dtype=np.intp)
        self.rows: Indices = np.append(nodes, layout.means.start + defined.reshape(-1, 2)[:, 0])
        self.columns: Indices = np.append(nodes, layout.scalars.start + defined.reshape(-1, 2)[:, 1])
        self.free_columns = np.setdiff1d(np.arange(nlp.size), self.columns)
        self.other_rows = np.setdiff1d(np.arange(nlp.row_count), self.rows)
        self._size, self._is_stale = nodes.size, False
        self._schur: Any = None

    def factor(self, jacobian: Any) -> bool:
        """`jacobian` is all of J, in compressed rows. False if B is singular, or too nearly so."""
        n, block, size = self._n, self._block, self._size
        basic = jacobian[self.rows][:, self.columns].tocoo()
        # The closing states move into the border, with the rows: closing states - last states = 0.
        wraps = (basic.row < block) & (basic.col >= size - n) & (basic.col < size) & (size > block)
        order, own = self.rows.size + n, self.rows.size + np.arange(n)
        rows = np.concatenate([basic.row, own, own])
        columns = np.concatenate([basic.col + wraps * (order - size), own, size - n + np.arange(n)])
        whole = coo_array((np.concatenate([basic.data, np.ones(n), -np.ones(n)]), (rows, columns)), (order, order))
        whole = whole.tocsr()
        self._right, self._below = whole[:size, size:], whole[size:, :size].tocsc()
        self._corner, self._steps = whole[size:, size:], []
        for first in range(0, size, block):
            own_rows = whole[first : first + block]
            link = own_rows[:, first - n : first] if first else own_rows[:, :n] * 0
            try:
                self._steps.append((splu(own_rows[:, first : first + block].tocsc()), link, link.T))
            except RuntimeError:
                return False
        self._is_stale = self._schur is not None and n > _ALWAYS_FRESH
        return self._is_stale or self._factor_border()

    def _factor_border(self) -> bool:
        n, block, schur = self._n, self._block, self._corner.toarray()
        carried, mixing = np.zeros((n, 0)), schur[:0]  # their product gives the end states from the border
        for first, (factors, link, _) in zip(range(0, self._size, block), self._steps, strict=True):
            entering = self._right[first : first + block]
            new = np.unique(entering.indices)
            mixing = np.vstack([mixing, np.eye(len(schur))[new]]) if new.size else mixing
            inside = factors.solve(np.asfortranarray(np.hstack([-(link @ carried), entering[:, new].toarray()])))
            reading = self._below[:, first : first + block].tocsr()
            touched = np.flatnonzero(np.diff(reading.indptr))
            schur[touched] -= reading[touched] @ inside @ mixing
            carried = inside[-n:]
            if len(mixing) > n:
                carried, mixing = np.eye(n), carried @ mixing
        factors, norm = dgetrf(schur)[:2], np.abs(schur).sum(axis=0).max()
        self._schur, self._is_stale = factors, False
        return bool(np.isfinite(norm) and dgecon(factors[0], norm)[0] > _SINGULAR)

    def solve(self, right: Array, is_transposed: bool = False) -> Array:
        """B^-1 right or B^-T right, for `right` of shape (rows,) or (rows, k)."""
        into, out_of = (self._below.T, self._right.T) if is_transposed else (self._right, self._below)
        inner, rest = right[: self._size], np.concatenate([right[self._size :], np.zeros_like(right[: self._n])])
        rest -= out_of @ self._swept(inner, is_transposed)
        corner = self._corner.T if is_transposed else self._corner

        def inverse(vector: Array) -> Array:
            return lu_solve(self._schur, vector, trans=int(is_transposed), check_finite=False)

        def product(vector: Array) -> Array:
            return corner @ vector - out_of @ self._swept(into @ vector, is_transposed)

        def solved(vector: Array) -> Array:
            if self._is_stale:
                target = _ACCURACY * float(np.linalg.norm(vector))
                found, left = gmres(product, vector, target, _MOST_ITERATIONS, inverse)
                if left <= target:
                    return found
                self._factor_border()
            return inverse(vector)

        border = np.apply_along_axis(solved, 0, rest) if self._is_stale and rest.size else inverse(rest)
        return np.concatenate([self._swept(inner - into @ border, is_transposed), border[: -self._n]])

    def _swept(self, right: Array, is_transposed: bool) -> Array:
        """Through the intervals, forwards or backwards, without the border."""
        n, parts = self._n, right.reshape(len(self._steps), self._block, *right.shape[1:]).copy()
        passed = np.zeros_like(right[:n])
        for part, (factors, link, back) in list(zip(parts, self._steps, strict=True))[:: -1 if is_transposed else 1]:
            if is_transposed:
                part[-n:] -= passed
                part[:] = factors.solve(part, "T")
                passed = back @ part
            else:
                part[:] = factors.solve(part - link @ passed)
                passed = part[-n:]
        return parts.reshape(right.shape)


def sparse_jacobian(nlp: NLP, derivatives: Derivatives) -> Any:
    own = np.flatnonzero(derivatives.jacobian)  # a value at one time has an entry for every node
    return coo_array((derivatives.jacobian[own], (nlp.rows[own], nlp.columns[own])), (nlp.row_count, nlp.size)).tocsr()


class CondensedKKT:
    """Where the basic rows are relaxed, or do not fix the states, the whole system is factorised instead."""

    knows_inertia, is_direct = True, True

    def __init__(self, nlp: NLP) -> None:
        self._nlp, self._cycle = nlp, Cycle(nlp)
        self._free, self._others = self._cycle.free_columns, self._cycle.other_rows
        self._entries: Array | None = None  # of the Jacobian that the basis is for
        self._basis: Array | None = None
        self._reduced: SymmetricFactors | None = None

    @cached_property
    def _whole(self) -> SparseKKT:
        return SparseKKT(self._nlp)

    def factor(self, derivatives: Derivatives, d: Array, c: Array) -> int:
        nlp, cycle, self._reduced = self._nlp, self._cycle, None
        if c[cycle.rows].max() > _NEGLIGIBLE_C:
            return self._whole.factor(derivatives, d, c)
        if derivatives.jacobian is not self._entries:
            self._entries, self._basis, jacobian = derivatives.jacobian, None, sparse_jacobian(nlp, derivatives)
            self._rows = jacobian[self._others]
            if cycle.factor(jacobian):
                self._basis = np.zeros((nlp.size, self._free.size))
                self._basis[cycle.columns] = -cycle.solve(jacobian[cycle.rows][:, self._free].toarray())
                self._basis[self._free] = np.eye(self._free.size)
        self._held = cycle.columns[d[cycle.columns] > _HELD]
        if (basis := self._basis) is None or self._held.size > nlp.layout.states + self._free.size:
            return self._whole.factor(derivatives, d, c)
        self._lower = coo_array((derivatives.hessian, (nlp.hessian_rows, nlp.hessian_columns)), (nlp.size,) * 2).tocsr()
        self._extra = d - self._lower.diagonal()
        self._extra[self._held] -= d[self._held]
        rows, slack = np.vstack([self._rows @ basis, basis[self._held]]), np.append(c[self._others], 1 / d[self._held])
        self._reduced = SymmetricFactors(np.block([[basis.T @ self._curved(basis), rows.T], [rows, -np.diag(slack)]]))
        return self._reduced.negative - slack.size

    def solve(self, right: Array, tolerance: float) -> Array:
        """dz = p + Z du, where p meets the basic rows. Their multipliers then follow from B^T."""
        if self._reduced is None or self._basis is None:
            return self._whole.solve(right, tolerance)
        cycle, (force, rows) = self._cycle, np.split(right, [self._nlp.size])
        dz, dy = np.zeros(force.size), np.zeros(rows.size)
        dz[cycle.columns] = cycle.solve(rows[cycle.rows])
        parts = (force - self._curved(dz)) @ self._basis, rows[self._others] - self._rows @ dz, -dz[self._held]
        ends = np.cumsum([part.size for part in parts[:2]])
        du, dy[self._others], holding = np.split(self._reduced.solve(np.concatenate(parts)), ends)
        dz += self._basis @ du
        force = force - self._curved(dz) - self._rows.T @ dy[self._others]
        force[self._held] -= holding
        dy[cycle.rows] = cycle.solve(force[cycle.columns], is_transposed=True)
        return np.concatenate([dz, dy])

    def _curved(self, steps: Array) -> Array:
        """W times `steps`, shape (size,) or (size, k)."""
        return self._lower @ steps + self._lower.T @ steps + (self._extra * steps.T).T
