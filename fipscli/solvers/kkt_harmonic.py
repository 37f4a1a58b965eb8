"""The KKT system on a Fourier grid, with many states eliminated harmonic by harmonic.

With the Jacobians A and B by the states and controls averaged over the period, the rows of harmonic k are
(A + 2 pi i k R) x_k + B u_k = r_k, for the diagonal R = `rate_scale`. So x_k = M_k r_k + G_k u_k, and a system in the
controls alone is left, which GMRES solves. That is exact for a linear plant with constant coefficients and a
quadratic cost. Otherwise it preconditions GMRES on the whole system.
"""

import numpy as np
from scipy.sparse import coo_array

from fipscli.arrays import Array
from fipscli.nlp.nlp import NLP, Derivatives
from fipscli.solvers.gmres import gmres

_MOST_INNER, _MOST_OUTER = 300, 40  # iterations
_FINEST = 1e-13  # relative residual
_NEARLY = 30  # a residual within this many times its target still gives a useful step
_SINGULAR = 1e12  # the size of M_k at which the plant has a pole on that harmonic


class HarmonicKKT:
    knows_inertia, is_direct = False, False

    def __init__(self, nlp: NLP) -> None:
        self._nlp, self._N, self._states, self.failures = nlp, nlp.N, nlp.layout.states, 0
        self._split = split = self._states * nlp.N
        self._of_controls = np.flatnonzero(nlp.hessian_columns >= split)
        nothing: Array = np.zeros(0)
        self._jacobian = self._inverses = self._responses = self._hessian = self._reduced = nothing

    def factor(self, derivatives: Derivatives, d: Array, c: Array) -> int:
        """Tells nothing of the inertia: 0, or -1 if the averaged plant has no periodic response."""
        nlp, N, n, functions = self._nlp, self._N, self._states, self._nlp.layout.functions
        self._system = derivatives, d, c
        (rows, columns), (below, beside) = functions.first[:, functions.gradient_count :], functions.second
        slopes = derivatives.jacobian[: rows.size * N].reshape(-1, N)
        curvatures = derivatives.hessian[: below.size * N].reshape(-1, N)[beside < n]
        of_states = d[: self._split].reshape(n, N)
        self._is_exact = all((each == each[:, :1]).all() for each in (slopes, curvatures, of_states))
        jacobian, hessian = np.zeros((n, nlp.model.variable_count)), np.zeros((nlp.model.variable_count,) * 2)
        jacobian[rows - 1, columns] = slopes.mean(axis=1)
        hessian[below[beside < n], beside[beside < n]] = curvatures.mean(axis=1)
        hessian += np.tril(hessian, -1).T
        hessian[:n, :n] += np.diag(of_states.mean(axis=1))
        if not np.array_equal(jacobian, self._jacobian):
            rates = 2j * np.pi * np.arange(N // 2 + 1)[:, None, None] * np.diag(nlp.rate_scale)
            try:
                self._inverses = np.linalg.inv(jacobian[:, :n] + rates)
            except np.linalg.LinAlgError:
                self._inverses = np.full(rates.shape, np.inf)
            self._jacobian, self._responses = jacobian, -self._inverses @ jacobian[:, n:]
            self.failures += not np.abs(self._inverses).max() < _SINGULAR
        adjoint, mixed = self._responses.conj().swapaxes(1, 2), hessian[n:, :n] @ self._responses
        self._hessian = hessian
        self._reduced = adjoint @ (hessian[:n, :n] @ self._responses) + mixed + mixed.conj().swapaxes(1, 2)
        own, size = self._of_controls, nlp.size - self._split
        places = nlp.hessian_rows[own] - self._split, nlp.hessian_columns[own] - self._split
        lower = coo_array((derivatives.hessian[own], places), (size, size)).tocsr()
        self._controls, self._extra = lower + lower.T, d[self._split :] - lower.diagonal()
        typical = np.einsum("kii->i", self._reduced).real / len(self._reduced)
        self._scale = np.abs(d[self._split :] + lower.diagonal() + typical.repeat(N)) ** -0.5
        return -1 if self.failures else 0

    def solve(self, right: Array, tolerance: float) -> Array:
        tolerance = max(tolerance, _FINEST)
        if self._is_exact:
            return self._averaged(right, tolerance)
        weights = np.append(np.maximum(self._system[1], 1) ** -0.5, np.ones(self._split))  # barriers reach 1e25
        target = tolerance * float(np.linalg.norm(weights * right))
        solution, left = gmres(
            lambda vector: weights * self._product(vector),
            weights * right,
            target,
            _MOST_OUTER,
            lambda vector: self._averaged(vector / weights, tolerance**0.5),
        )
        self.failures += not left <= _NEARLY * target
        return solution

    def _averaged(self, right: Array, tolerance: float) -> Array:
        """The solution of the averaged system. Spectra have the shape (harmonics, variables, 1)."""
        n, N, scale, hessian = self._states, self._N, self._scale, self._hessian

        def spectrum(values: Array) -> Array:
            return np.fft.rfft(values.reshape(-1, N)).T[:, :, None]

        def nodal(harmonics: Array) -> Array:
            return np.fft.irfft(harmonics[:, :, 0].T, N).ravel()

        def adjoint(matrices: Array, harmonics: Array) -> Array:
            return (harmonics.conj().swapaxes(1, 2) @ matrices).conj().swapaxes(1, 2)

        def reduced(scaled: Array) -> Array:
            u = scale * scaled
            return scale * (nodal(self._reduced @ spectrum(u)) + self._controls @ u + self._extra * u)

        on_states, on_controls, rows = np.split(right, [self._split, self._nlp.size])
        x, force = self._inverses @ spectrum(rows), spectrum(on_states)
        u = on_controls
        if u.size:
            pull = adjoint(self._responses, force - hessian[:n, :n] @ x) - hessian[n:, :n] @ x
            pull = scale * (on_controls + nodal(pull))
            u = scale * gmres(reduced, pull, tolerance * float(np.linalg.norm(pull)), _MOST_INNER)[0]
            x, force = x + self._responses @ spectrum(u), force - hessian[:n, n:] @ spectrum(u)
        return np.concatenate([nodal(x), u, nodal(adjoint(self._inverses, force - hessian[:n, :n] @ x))])

    def _product(self, vector: Array) -> Array:
        nlp, (derivatives, d, c) = self._nlp, self._system
        dz, dy = np.split(vector, [nlp.size])
        lower = coo_array((derivatives.hessian, (nlp.hessian_rows, nlp.hessian_columns)), (nlp.size, nlp.size))
        top = lower @ dz + lower.T @ dz + (d - lower.diagonal()) * dz + nlp.transposed_product(derivatives, dy)
        rates = nlp.rate_scale[:, None] * nlp.mesh.differentiate(dz[: self._split].reshape(-1, self._N))
        rows = np.bincount(nlp.rows, derivatives.jacobian * dz[nlp.columns], nlp.row_count)
        return np.concatenate([top, rows + rates.ravel() - c * dy])
