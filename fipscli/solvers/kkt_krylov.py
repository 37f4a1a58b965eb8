"""The KKT system K on a Fourier grid, without any N-by-N array.

The preconditioner P is the same system with backward differences for D, which is sparse. The two
differ only where states meet their own rows, so GMRES works in that subspace: K P^-1 = I + E P^-1,
where E is D less the differences, applied by FFT. The iteration count hardly depends on N.
"""

import numpy as np

from fipscli.arrays import Array
from fipscli.nlp.nlp import NLP, Derivatives
from fipscli.solvers.gmres import gmres
from fipscli.solvers.sparse_lu import SparseLU

_DIFFERENCES = (1.0, -1.0)  # higher orders save few iterations, and double the factors
_MOST_ITERATIONS = 250  # GMRES is not restarted, so each iteration keeps one more vector
_ROUNDING = 1e-14  # the least residual that is asked for, in each entry
_NEARLY = 30  # a residual within this many times its target still gives a useful step


class KrylovKKT:
    knows_inertia, is_direct = False, False

    def __init__(self, nlp: NLP) -> None:
        self._N = N = nlp.N
        self.failures = 0  # solves that ended far from their target
        own = np.arange(nlp.layout.states * N)
        columns = [np.roll(own.reshape(-1, N), lag, axis=1).ravel() for lag in range(len(_DIFFERENCES))]
        rates = np.outer(_DIFFERENCES, N * np.repeat(nlp.rate_scale, N)).ravel()
        self._factors = SparseLU(nlp, (np.tile(own, len(_DIFFERENCES)), np.concatenate(columns), rates))
        self._inner = self._factors.place[np.concatenate([own, nlp.size + own])]
        # The Fourier symbol of E for each state, and then that of its transpose, shape (2 states, N // 2 + 1).
        modes = 2j * np.pi * np.arange(N // 2 + 1)
        symbol = modes - N * sum(weight * np.exp(-modes * lag / N) for lag, weight in enumerate(_DIFFERENCES))
        self._excess = np.concatenate([np.outer(nlp.rate_scale, part) for part in (symbol, symbol.conj())])

    def factor(self, derivatives: Derivatives, d: Array, c: Array) -> int:
        """Factorises P, which tells nothing of the inertia: 0, or -1 if P is singular."""
        return 0 if self._factors.factor(derivatives, d, c) else -1

    def solve(self, right: Array, tolerance: float) -> Array:
        """P^-1 (right + u), where GMRES solves (I + E P^-1) u = -E P^-1 right for u, shape (2 states N,)."""
        factors = self._factors
        right = right[factors.sequence]
        first, weights, padded = factors.solve(right), factors.scale[self._inner], np.zeros(right.size)
        if not np.isfinite(first).all():
            return first

        def operator(vector: Array) -> Array:
            padded[self._inner] = vector / weights
            return vector + weights * self._excess_product(factors.solve(padded))

        target = max(tolerance * float(np.linalg.norm(right * factors.scale)), _ROUNDING * np.sqrt(right.size))
        correction, left = gmres(operator, -weights * self._excess_product(first), target, _MOST_ITERATIONS)
        self.failures += not left <= _NEARLY * target
        padded[self._inner] = correction / weights
        return (first + factors.solve(padded))[factors.place]

    def _excess_product(self, vector: Array) -> Array:
        """E `vector`, shape (2 states N,): the excess of D acts on the states, its transpose on their multipliers."""
        product = np.fft.irfft(np.fft.rfft(vector[self._inner].reshape(-1, self._N)) * self._excess, self._N)
        return np.roll(product.ravel(), product.size // 2)
