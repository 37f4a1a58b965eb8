"""Solves a problem's `equations` for its algebraics, near the values that a solution has for them."""

from collections.abc import Callable, Sequence

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.problem.expression import Expr, Formula
from fipscli.problem.problem import Problem
from fipscli.problem.rewrite.phases import by_phase

Residuals = Callable[[Array], Array]  # from n unknowns to n residuals, both of shape (n, ...)

_MOST_STEPS = 50
_DIFFERENCE, _TOLERANCE = 1e-7, 1e-12  # in sizes: the step of a forward difference, and the error that may be left
_CONTRACTION = 0.03  # a Jacobian is kept while each step is at most this share of the one before


def equation_exprs(problem: Problem) -> list[Expr]:
    """One residual for each algebraic, which is that of the phase at hand."""
    own = ([c.formula.expr for c in problem.equations_in(phase)] for phase in range(len(problem.phases) or 1))
    return list(map(by_phase, zip(*own, strict=True)))


def equations_among(problem: Problem, formulas: Sequence[Formula]) -> list[int]:
    """The places of the equations among the formulas of a model's rows."""
    own = {id(c.formula) for c in problem.constraints if c.is_equation}
    return [index for index, formula in enumerate(formulas) if id(formula) in own]


class Newton:
    """For many nearby systems in turn, so it keeps its Jacobian from one to the next."""

    def __init__(self, sizes: Array) -> None:
        self._sizes = sizes
        self._inverse: Array | None = None

    def solve(self, residuals: Residuals, start: Array) -> Array:
        """`start` is (n,), or (n, M) for M systems side by side. The result is NaN if there is no convergence."""
        sizes, z, last = self._sizes.reshape(-1, *[1] * (start.ndim - 1)), start, 1.0
        for count in range(_MOST_STEPS):
            if not np.isfinite(values := residuals(z)).all():
                break
            step = self._step(values)
            if is_fresh := not largest(step) < _CONTRACTION * last:
                self._inverse = inverses(np.nan_to_num(self.jacobians(residuals, z, values)))
                step = self._step(values)
            length = largest(step)
            z = z - sizes * step
            error = length * min(length / last, 1) if count else length  # the next step, were it to shrink alike
            if error < _TOLERANCE or (is_fresh and length < _DIFFERENCE):
                return z
            last = min(length, 1.0)
        return np.full_like(start, np.nan)

    def jacobians(self, residuals: Residuals, z: Array, values: Array) -> Array:
        """By the unknowns in their sizes, shape (..., n, n). `values` are the residuals at `z`."""
        shifts = _DIFFERENCE * np.diag(self._sizes).reshape(len(z), len(z), *[1] * (z.ndim - 1))
        slopes = (residuals(z[:, None] + shifts) - values[:, None]) / _DIFFERENCE
        return np.moveaxis(slopes, (0, 1), (-2, -1))

    def _step(self, values: Array) -> Array:
        return values + np.inf if self._inverse is None else np.einsum("...ij,j...->i...", self._inverse, values)


def one_by_one(residuals: Residuals, axes: int) -> Residuals:
    """For a function that takes only so many `axes`, and not the further one of a Jacobian."""
    return lambda z: residuals(z) if z.ndim == axes else np.stack(list(map(residuals, z.swapaxes(0, 1))), axis=1)


def inverses(matrices: Array) -> Array:
    """Pseudo-inverses, unless all are square and regular."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrices)


def ranks(matrices: Array, noise: float) -> Array:
    """With the rows and then the columns scaled to 1, so that units do not matter."""
    for axis in (-1, -2):
        scales = np.abs(matrices).max(axis=axis, keepdims=True)
        matrices = matrices / np.where(scales > 0, scales, 1)
    return (np.linalg.svd(matrices, compute_uv=False) > noise).sum(axis=-1)
