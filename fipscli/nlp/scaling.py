"""Sizes that make every unknown, every row and the objective of order 1 near a point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fipscli.arrays import Array
from fipscli.nlp.grid import Grid
from fipscli.nlp.point import Point

_NEGLIGIBLE, _SMALLEST_SHARE = 1e-7, 1e-3


@dataclass(frozen=True)
class Scaling:
    unknowns: Array  # variables, then scalars
    rows: Array  # one for each of the model's rows
    objective: float

    def resembles(self, other: Scaling) -> bool:
        """Whether a small residual in one scaling is a small residual in the other."""
        ratios = np.r_[self.unknowns / other.unknowns, self.rows / other.rows, self.objective / other.objective]
        return bool(ratios.min() > 0.03 and ratios.max() < 30)


def sizes_at(point: Point, expected: Array) -> Array:
    """The size of each unknown at `point`. One that vanishes there has the size that was `expected` of it."""
    sizes = np.concatenate([np.abs(point.variables).max(axis=1), np.abs(point.scalars)])
    return np.where(sizes > _NEGLIGIBLE * expected, np.maximum(sizes, _SMALLEST_SHARE * expected), expected)


def scale_functions(grid: Grid, point: Point, sizes: Array, widths: Array) -> Scaling:
    """Each function's size is how much it changes when the unknowns change by theirs."""
    model, count = grid.model, len(grid.model.outputs)
    at = grid.arguments(point.variables, point.scalars, widths)
    first, second = model.derivatives(at, np.eye(1, count)[0])
    functions, unknowns = model.first
    changes = np.zeros(count)
    np.maximum.at(changes, functions, _typical(first) * sizes[unknowns])
    curvature = _typical(second) * sizes[model.second[0]] * sizes[model.second[1]]
    changes[0] = max(changes[0], curvature.max(initial=0))
    states = slice(1, 1 + model.state_count)
    changes[states] = np.maximum(changes[states], 2 * np.pi * sizes[: model.state_count])
    if not changes.all():
        # Flat at this point, as u^2 <= 1 is at u = 0: look further out.
        moved = grid.arguments(at.variables + sizes[: model.variable_count, None], at.scalars, widths)
        values = model.values(at)
        reach = np.maximum(_typical(model.values(moved) - values), _typical(values))
        changes = np.where(changes > 0, changes, np.where(reach > 0, reach, 1.0))
    return Scaling(sizes, changes[1:], float(changes[0]))


def _typical(values: Array) -> Array:
    """The root mean square of each row, or 0 if that is not finite."""
    result = np.sqrt(np.einsum("ij,ij->i", values, values) / values.shape[1])
    return np.where(np.isfinite(result), result, 0.0)
