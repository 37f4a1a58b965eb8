"""The KKT system K on a Fourier grid, without any N-by-N array.

The preconditioner P is the same system with backward differences for D, and a constant for each delay or filter,
which is sparse. The two differ only where the sources of these operators meet their rows, so GMRES works in that
subspace: K P^-1 = I + E P^-1, where E is the difference, applied by FFT. The iteration count hardly depends on N.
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
        self._N, N, states = nlp.N, nlp.N, nlp.layout.states
        self.failures = 0  # solves that ended far from their target
        own = np.arange(states * N)
        self._rates = np.outer(_DIFFERENCES, N * np.repeat(nlp.rate_scale, N)).ravel()
        rows = [own] * len(_DIFFERENCES)
        columns = [np.roll(own.reshape(-1, N), lag, axis=1).ravel() for lag in range(len(_DIFFERENCES))]
        blocks = [block[:2] for operator in nlp.operators for block in operator.blocks(nlp.centre)]
        rows += [row * N + own[:N] for row, _ in blocks]
        columns += [variable * N + own[:N] for _, variable in blocks]
        self._factors = SparseLU(nlp, (np.concatenate(rows), np.concatenate(columns)))
        # E is a sum of circulant parts. Each reads one stretch of N in the subspace and adds to another.
        pairs = np.array([(state, state) for state in range(states)] + blocks) * N + [nlp.size, 0]
        firsts, places = np.unique(pairs.T, return_inverse=True)
        self._order = np.argsort(places.ravel(), kind="stable")  # of the parts, by the stretch that they add to
        self._reads = np.roll(places.ravel(), len(pairs))[self._order]
        self._runs = np.searchsorted(places.ravel()[self._order], np.arange(firsts.size))
        self._inner = self._factors.place[(firsts[:, None] + own[:N]).ravel()]
        modes = 2j * np.pi * np.arange(N // 2 + 1)
        symbol = modes - N * sum(weight * np.exp(-modes * lag / N) for lag, weight in enumerate(_DIFFERENCES))
        self._of_rates = self._excess = np.outer(nlp.rate_scale, symbol)

    def factor(self, derivatives: Derivatives, d: Array, c: Array) -> int:
        """Factorises P, which tells nothing of the inertia: 0, or -1 if P is singular."""
        constants = np.array([_stand_in(block.factors) for block in derivatives.blocks])
        others = [block.factors - constant for block, constant in zip(derivatives.blocks, constants, strict=True)]
        parts = np.vstack([self._of_rates, *others])
        self._excess = np.concatenate([parts, parts.conj()])[self._order]  # factors on the harmonics; the transpose's
        return 0 if self._factors.factor(derivatives, d, c, np.append(self._rates, constants.repeat(self._N))) else -1

    def solve(self, right: Array, tolerance: float) -> Array:
        """P^-1 (right + u), where GMRES solves (I + E P^-1) u = -E P^-1 right for u, in the subspace."""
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
        """E `vector`, in the subspace: each part acts on a variable, and its transpose on a row's multipliers."""
        spectra = np.fft.rfft(vector[self._inner].reshape(-1, self._N))
        parts = spectra[self._reads] * self._excess
        return np.fft.irfft(np.add.reduceat(parts, self._runs) if len(parts) > len(spectra) else parts, self._N).ravel()


def _stand_in(factors: Array) -> float:
    """The real part's mean over the harmonics, the low ones counting most: they are what the states pass on."""
    return float(np.average(factors.real, weights=1 / (1 + np.arange(factors.size)) ** 2))
