"""The KKT system without any N-by-N array.

The preconditioner P is the same system with backward differences for D, which is sparse. The two
differ only where states meet their own rows, so GMRES works in that subspace: K P^-1 = I + E P^-1,
where E is D less the differences, applied by FFT. The iteration count hardly depends on N.
"""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from fipscli.arrays import Array
from fipscli.nlp.nlp import NLP, Derivatives
from fipscli.solvers.gmres import gmres

_DIFFERENCES = (1.0, -1.0)  # higher orders save few iterations, and double the factors
_MOST_ITERATIONS = 250
_BORDER_WEIGHT = 1e-7


class KrylovKKT:
    knows_inertia = False
    failures = 0

    def __init__(self, nlp: NLP) -> None:
        self._nlp = nlp
        N, states = nlp.N, nlp.layout.states
        self._order = order = nlp.size + nlp.row_count
        self._coupled = np.concatenate([np.arange(states * N), nlp.size + np.arange(states * N)])

        own = np.arange(states * N).reshape(states, N)
        rate_rows = np.tile(own.ravel(), len(_DIFFERENCES))
        rate_columns = np.concatenate([np.roll(own, lag, axis=1).ravel() for lag in range(len(_DIFFERENCES))])
        self._rates = np.outer(_DIFFERENCES, N * np.repeat(nlp.rate_scale, N)).ravel()
        modes = 2j * np.pi * np.arange(N // 2 + 1)
        symbol = modes - N * sum(weight * np.exp(-modes * lag / N) for lag, weight in enumerate(_DIFFERENCES))
        self._excess = np.concatenate([np.outer(nlp.rate_scale, part) for part in (symbol, symbol.conj())])

        self._off_diagonal = nlp.hessian_rows != nlp.hessian_columns
        below = np.concatenate([nlp.hessian_rows[self._off_diagonal], nlp.size + nlp.rows, nlp.size + rate_rows])
        beside = np.concatenate([nlp.hessian_columns[self._off_diagonal], nlp.columns, rate_columns])
        diagonal = np.arange(order)
        rows, columns = np.concatenate([below, beside, diagonal]), np.concatenate([beside, below, diagonal])
        # Node by node, with the scalars and mean rows last, the factors stay banded.
        layout = nlp.layout
        at_nodes = np.concatenate([np.arange(layout.node_columns), nlp.size + np.arange(layout.node_rows)])
        self._sequence = np.concatenate([at_nodes.reshape(-1, N).T.ravel(), np.setdiff1d(diagonal, at_nodes)])
        self._border = slice(at_nodes.size, None)
        self._place = place = np.argsort(self._sequence)
        self._inner = place[self._coupled]
        positions, self._slots = np.unique(place[columns] * order + place[rows], return_inverse=True)
        self._columns, self._rows = np.divmod(positions, order)
        self._starts = np.searchsorted(self._columns, np.arange(order + 1))

    def factor(self, derivatives: Derivatives, d: Array, c: Array) -> int:
        nlp, hessian, off = self._nlp, derivatives.hessian, self._off_diagonal
        diagonal = np.concatenate([d + np.bincount(nlp.hessian_rows[~off], hessian[~off], nlp.size), -c])
        triangle = np.concatenate([hessian[off], derivatives.jacobian, self._rates])
        entries = np.bincount(self._slots, np.concatenate([triangle, triangle, diagonal]))
        # Barrier terms reach 1e25, and would mislead the pivoting.
        self._scale = 1 / np.sqrt(np.maximum(np.abs(diagonal[self._sequence]), 1))
        # A dense row taken as a pivot would fill the factors, so it looks small until nothing else is left.
        self._row_scale = self._scale.copy()
        self._row_scale[self._border] *= _BORDER_WEIGHT
        entries *= self._row_scale[self._rows] * self._scale[self._columns]
        matrix = csc_array((entries, self._rows.astype(np.intc), self._starts.astype(np.intc)), (self._order,) * 2)
        try:
            self._factors = splu(matrix, "NATURAL", 0.1, relax=1, panel_size=2, options={"SymmetricMode": True})
        except RuntimeError:
            self._factors = None
        return -1 if self._factors is None else 0

    def solve(self, right: Array, tolerance: float) -> Array:
        if self._factors is None:
            return np.full(self._order, np.nan)
        right = right[self._sequence]
        first = self._precondition(right)
        weights = self._scale[self._inner]
        padded = np.zeros(self._order)

        def operator(vector: Array) -> Array:
            padded[self._inner] = vector / weights
            return vector + weights * self._excess_product(self._precondition(padded))

        target = max(tolerance * float(np.linalg.norm(right * self._scale)), 1e-14 * np.sqrt(self._order))
        correction, left = gmres(operator, -weights * self._excess_product(first), target, _MOST_ITERATIONS)
        self.failures += not left <= 30 * target
        padded[self._inner] = correction / weights
        return (first + self._precondition(padded))[self._place]

    def _precondition(self, vector: Array) -> Array:
        return self._scale * self._factors.solve(self._row_scale * vector)

    def _excess_product(self, vector: Array) -> Array:
        """E times `vector`, on the coupled entries: D acts on the states, and its transpose on their multipliers."""
        N = self._nlp.N
        product = np.fft.irfft(np.fft.rfft(vector[self._inner].reshape(-1, N)) * self._excess, N)
        return np.roll(product.ravel(), product.size // 2)
