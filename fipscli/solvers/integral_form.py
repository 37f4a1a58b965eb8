"""The NLP as SciPy's solvers want it: dense, without fixed unknowns or dependent rows, and in the paper's
integral form, whose rows are well conditioned on any mesh."""

import numpy as np
from scipy.linalg import qr

from fipscli.arrays import Array, largest
from fipscli.nlp.nlp import NLP, Derivatives, Iterate
from fipscli.nlp.solution import violations
from fipscli.solvers.barrier import Barrier
from fipscli.solvers.interface import DIVERGED, Attempt, Request, Stop
from fipscli.solvers.newton_start import COLD_MARGIN

_UNDEFINED_OBJECTIVE, _UNDEFINED_ROW = 1e20, 1e10  # SciPy backs away from these, but not from NaN
_NUDGE = 1e-3  # a scaled step off the start, where a row may be flat by accident
_DEPENDENT = 1e-10  # a pivot of QR below this share of the first is taken for rounding error


class Interrupted(Exception):
    """Raised through SciPy's solver to end it."""


class IntegralForm:
    """The functions of x, the unknowns that are not fixed, with each state's rows f - D x as x_0 + Theta f - x.

    `rows` has the shape (row_count,) and `jacobian` (row_count, x.size). `equalities` and `inequalities` index the
    rows that a solver should use.
    """

    def __init__(self, nlp: NLP, start: Array, request: Request, name: str) -> None:
        self._nlp, self._request, self._name = nlp, request, name
        barrier = Barrier(nlp)
        self._z = barrier.inside(start, COLD_MARGIN if request.barrier is None else 0.0)
        self._free = np.setdiff1d(np.arange(nlp.size), barrier.fixed)
        self.start, self.lower, self.upper = self._z[self._free], nlp.lower[self._free], nlp.upper[self._free]
        self._iterations, self._last, self._stop = 0, self.start, Stop.CONVERGED
        self._kept_values: tuple[bytes, float, Array] | None = None
        self._kept_slopes: tuple[bytes, Derivatives, Array] | None = None
        self._integral = 2 * np.pi * nlp.mesh.integral_rows() / nlp.mesh.weights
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
        """That of objective_weight * objective + y . rows, shape (x.size, x.size)."""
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
        """`rows` (row_count, ...) with each state's block multiplied by `matrix` (N, N)."""
        rows, count = rows.copy(), self._nlp.N
        for first in range(0, self._nlp.layout.states * count, count):
            rows[first : first + count] = matrix @ rows[first : first + count]
        return rows

    def _values(self, x: Array) -> tuple[float, Array]:
        if self._kept_values is None or self._kept_values[0] != x.tobytes():
            objective, rows = self._nlp.evaluate(self._whole(x))
            if not np.isfinite(objective + rows.sum()):
                objective, rows = _UNDEFINED_OBJECTIVE, np.full(rows.size, _UNDEFINED_ROW)
            self._kept_values = x.tobytes(), objective, self._integrated(rows, self._integral)
        return self._kept_values[1:]

    def _slopes(self, x: Array) -> tuple[Derivatives, Array]:
        if self._kept_slopes is None or self._kept_slopes[0] != x.tobytes():
            derivatives = self._nlp.derivatives(self._whole(x), np.zeros(self._nlp.row_count))
            jacobian = self._integrated(self._nlp.dense_jacobian(derivatives), self._integral)[:, self._free]
            self._kept_slopes = x.tobytes(), derivatives, jacobian
        return self._kept_slopes[1:]

    def _independent(self, rows: Array) -> Array:
        """A largest independent subset of `rows`, by QR with column pivoting of J^T a little off the start."""
        nudge = _NUDGE * np.random.default_rng(0).standard_normal(self.start.size)
        jacobian = np.nan_to_num(self.jacobian(np.clip(self.start + nudge, self.lower, self.upper))[rows])
        triangle, order = qr(jacobian.T, mode="r", pivoting=True)
        diagonal = np.abs(triangle.diagonal())
        return np.sort(rows[order[: np.count_nonzero(diagonal > _DEPENDENT * diagonal[0])]])
