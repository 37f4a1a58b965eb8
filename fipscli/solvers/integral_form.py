"""The NLP as SciPy's solvers want it: dense, without fixed unknowns or dependent rows, and in the paper's
integral form, whose rows are well conditioned on any grid."""

import numpy as np
from scipy.linalg import qr

from fipscli.arrays import Array, largest
from fipscli.fourier.integration import integration_matrix
from fipscli.nlp.nlp import NLP, Derivatives, Iterate
from fipscli.nlp.solution import violations
from fipscli.solvers.barrier import Barrier
from fipscli.solvers.interface import DIVERGED, Attempt, Request, Stop


class Interrupted(Exception):
    """Raised through SciPy's solver to end it."""


class IntegralForm:
    def __init__(self, nlp: NLP, start: Array, request: Request, name: str) -> None:
        self._nlp, self._request, self._name = nlp, request, name
        barrier = Barrier(nlp)
        self._z = barrier.inside(start, 1e-2 if request.barrier is None else 0.0)
        self._free = np.setdiff1d(np.arange(nlp.size), barrier.fixed)
        self.start, self.lower, self.upper = self._z[self._free], nlp.lower[self._free], nlp.upper[self._free]
        self._iterations, self._last, self._stop = 0, self.start, Stop.CONVERGED
        self._values_at = self._slopes_at = b""

        # Theta's first row is empty, and the closing row takes its place.
        integral = integration_matrix(nlp.N)
        integral[0] = 1 / nlp.N
        if nlp.N % 2 == 0:
            integral += np.outer(nlp.layout.alternation, nlp.layout.alternation) / nlp.N**2
        self._integral = 2 * np.pi * integral
        self.inequalities = barrier.rows
        self.equalities = self._independent(np.flatnonzero(~nlp.is_inequality))

    def objective(self, x: Array) -> float:
        return self._values(x)[0]

    def rows(self, x: Array) -> Array:
        return self._values(x)[1]

    def gradient(self, x: Array) -> Array:
        return self._slopes(x)[0].gradient[self._free]

    def jacobian(self, x: Array) -> Array:
        return self._slopes(x)[1]

    def hessian(self, x: Array, y: Array, objective_weight: float) -> Array:
        derivatives = self._nlp.derivatives(self._whole(x), self._integrated(y, self._integral.T), objective_weight)
        return self._nlp.dense_hessian(derivatives)[np.ix_(self._free, self._free)]

    def watch(self, x: Array) -> None:
        """To be called after each iteration."""
        self._iterations, self._last = self._iterations + 1, x.copy()
        if self._request.log:
            objective, rows = self._values(x)
            self._request.note(self._name, self._nlp, self._iterations, objective, largest(violations(self._nlp, rows)))
        if self._request.is_late or not largest(x) < DIVERGED:
            self._stop = Stop.TIME if self._request.is_late else Stop.DIVERGED
            raise Interrupted

    def attempt(self, x: Array | None) -> Attempt:
        """The outcome at `x`, or with None at the last iterate."""
        z = self._whole(self._last if x is None else x)
        return Attempt(Iterate(np.clip(z, self._nlp.lower, self._nlp.upper)), self._stop, self._iterations)

    def _whole(self, x: Array) -> Array:
        z = self._z.copy()
        z[self._free] = x
        return z

    def _integrated(self, rows: Array, matrix: Array) -> Array:
        rows, count = rows.copy(), self._nlp.N
        for first in range(0, self._nlp.layout.states * count, count):
            rows[first : first + count] = matrix @ rows[first : first + count]
        return rows

    def _values(self, x: Array) -> tuple[float, Array]:
        if self._values_at != x.tobytes():
            objective, rows = self._nlp.evaluate(self._whole(x))
            if not np.isfinite(objective + rows.sum()):
                objective, rows = 1e20, np.full(rows.size, 1e10)  # SciPy backs away from these, but not from NaN
            self._values_at, self._kept_values = x.tobytes(), (objective, self._integrated(rows, self._integral))
        return self._kept_values

    def _slopes(self, x: Array) -> tuple[Derivatives, Array]:
        if self._slopes_at != x.tobytes():
            derivatives = self._nlp.derivatives(self._whole(x), np.zeros(self._nlp.row_count))
            jacobian = self._integrated(self._nlp.dense_jacobian(derivatives), self._integral)[:, self._free]
            self._slopes_at, self._kept_slopes = x.tobytes(), (derivatives, jacobian)
        return self._kept_slopes

    def _independent(self, rows: Array) -> Array:
        """Judged a little off the start, where a row may be flat by accident."""
        nudge = 1e-3 * np.random.default_rng(0).standard_normal(self.start.size)
        jacobian = np.nan_to_num(self.jacobian(np.clip(self.start + nudge, self.lower, self.upper))[rows])
        triangle, order = qr(jacobian.T, mode="r", pivoting=True)
        diagonal = np.abs(triangle.diagonal())
        return np.sort(rows[order[: np.count_nonzero(diagonal > 1e-10 * diagonal[0])]])
