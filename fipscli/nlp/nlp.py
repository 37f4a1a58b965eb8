"""The scaled NLP that every solver and both formulations share:

    minimise objective(z)  subject to  rows(z) = 0 or <= 0,  lower <= z <= upper.

The objective is a sum over the nodes, and scalars and mean rows are weighted by sqrt(N), so that
multipliers and curvatures are of order 1 on any grid.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fipscli.arrays import Array
from fipscli.fourier.differentiation import differentiate, differentiation_matrix
from fipscli.model.model import Arguments
from fipscli.nlp.grid import Grid
from fipscli.nlp.layout import layout_for
from fipscli.nlp.penalty import Penalty
from fipscli.nlp.point import Multipliers, Point
from fipscli.nlp.scaling import Scaling


@dataclass(frozen=True)
class Iterate:
    """At a solution, gradient + J^T y + bounds = 0."""

    z: Array
    y: Array | None = None
    bounds: Array | None = None


class Derivatives(NamedTuple):
    """Entries for `NLP.rows` and `.columns`, beside which stands D, and for the Hessian's lower triangle."""

    gradient: Array
    jacobian: Array
    hessian: Array


@dataclass(frozen=True)
class PhaseCondition:
    """mean(weights * x) = value, for one state x."""

    state: int
    weights: Array
    value: float


class Rounding(NamedTuple):
    """The width over which each kink or jump is rounded."""

    final: Array
    widest: Array


class NLP:
    def __init__(
        self,
        grid: Grid,
        scaling: Scaling,
        rounding: Rounding,
        is_paper: bool = False,
        phase: PhaseCondition | None = None,
        calmed: tuple[int, ...] = (),
    ) -> None:
        self.grid, self.model, self.scaling = grid, grid.model, scaling
        self.rounding, self.widths = rounding, rounding.final
        self.is_paper, self.phase, self.calmed, self.N = is_paper, phase, calmed, grid.N
        self.layout = layout = layout_for(grid.model, grid.N, is_paper, phase is not None)
        self.size, self.row_count, self.is_inequality = layout.size, layout.row_count, layout.is_inequality
        self.column_scale, self.row_scale = self._scales()
        self.lower, self.upper = self._bounds()
        # The weight of D in the rows of each state.
        self.rate_scale = -scaling.unknowns[: layout.states] / scaling.rows[: layout.states]

        self.rows, self.columns, self._linear_values = layout.rows, layout.columns, layout.linear_values
        self._offset, self._last_point, self._last_pair = self._constant_terms(), b"", b""
        if phase is not None:
            self.rows = np.concatenate([self.rows, np.full(self.N, self.row_count - 1)])
            self.columns = np.concatenate([self.columns, phase.state * self.N + np.arange(self.N)])
            self._linear_values = np.concatenate([self._linear_values, phase.weights / self.N])
        factors = self.column_scale[self.columns] / self.row_scale[self.rows]
        self._linear = slice(layout.entry_weights.size, None)
        self._linear_values = self._linear_values * factors[self._linear]
        self._jacobian_factors = factors[: self._linear.start] * layout.entry_weights
        self.hessian_rows, self.hessian_columns = layout.hessian_rows, layout.hessian_columns
        self._hessian_factors = self.column_scale[self.hessian_rows] * self.column_scale[self.hessian_columns]
        has_top_mode = self.N % 2 == 0 and not is_paper
        self._penalty = Penalty(layout, has_top_mode, calmed) if has_top_mode or calmed else None
        if self._penalty:
            self.hessian_rows = np.concatenate([self.hessian_rows, self._penalty.rows])
            self.hessian_columns = np.concatenate([self.hessian_columns, self._penalty.columns])

    def on(self, grid: Grid) -> NLP:
        """This NLP, scaled as it is, with the constants of a nearby problem."""
        moved = copy(self)
        moved.grid, moved._last_point, moved._last_pair = grid, b"", b""
        (moved.lower, moved.upper), moved._offset = moved._bounds(), moved._constant_terms()
        return moved

    def rounded_for(self, barrier: float) -> NLP:
        """This NLP with its kinks rounded as much as that barrier parameter rounds a corner of the bounds."""
        if not self.widths.size:
            return self
        rounded = copy(self)
        rounded.widths = np.maximum(self.rounding.final, self.rounding.widest * min(30 * barrier, 1))
        return rounded

    def evaluate(self, z: Array) -> tuple[float, Array]:
        """The objective and the rows."""
        return self._at(z)[1]

    def functions(self, z: Array) -> Array:
        """The model's functions at the nodes, in the user's units."""
        return self._at(z)[0]

    def _at(self, z: Array) -> tuple[Array, tuple[float, Array]]:
        """The last point is kept, since a solver and then its judge ask for it again."""
        if self._last_point != (point := z.tobytes() + self.widths.tobytes()):
            at = self.arguments(z)
            values = self.model.values(at)
            self._last_point, self._last = point, (values, self._assemble(z, at, values))
        return self._last

    def _assemble(self, z: Array, at: Arguments, values: Array) -> tuple[float, Array]:
        layout, rows = self.layout, self._offset.copy()
        rows[: layout.node_rows] += values[1 : 1 + self.model.path_count].ravel()
        rows[: layout.states * self.N] -= differentiate(at.variables[: layout.states]).ravel()
        if layout.means.stop > layout.node_rows:
            rows[layout.means] += values[1 + self.model.path_count :].sum(axis=1) / self.N
        rows /= self.row_scale
        if self._linear_values.size:
            terms = self._linear_values * z[self.columns[self._linear]]
            rows += np.bincount(self.rows[self._linear], terms, self.row_count)
        objective = float(values[0].sum()) / self.scaling.objective
        return objective + (self._penalty.cost(z) if self._penalty else 0.0), rows

    def derivatives(
        self, z: Array, y: Array, objective_weight: float = 1.0, slopes: Array | None = None
    ) -> Derivatives:
        """With the Hessian of objective_weight * objective + y . rows. For `slopes`, see Model.derivatives."""
        layout, skip = self.layout, self.model.gradient_count
        unscaled = y / self.row_scale
        path = unscaled[: layout.node_rows].reshape(-1, self.N)
        weights = [objective_weight / self.scaling.objective, *path, *unscaled[layout.means] / self.N]
        first, second = self.model.derivatives(self.arguments(z), weights, slopes)
        gradient = _sum_into(layout.gradient_columns, first[:skip].ravel(), self.size)
        gradient = gradient * self.column_scale / self.scaling.objective
        jacobian = np.concatenate([first[skip:].ravel() * self._jacobian_factors, self._linear_values])
        hessian = second.ravel() * self._hessian_factors
        if self._penalty:
            gradient += self._penalty.gradient(z)
            hessian = np.concatenate([hessian, objective_weight * self._penalty.values])
        return Derivatives(gradient, jacobian, hessian)

    def lagrangian_gradient(self, z: Array, y: Array, slopes: Array | None = None) -> tuple[Derivatives, Array]:
        """The derivatives, and gradient + J^T y. As with the values, the last are kept."""
        pair = z.tobytes() + y.tobytes() + self.widths.tobytes() + (b"" if slopes is None else slopes.tobytes())
        if self._last_pair != pair:
            derivatives = self.derivatives(z, y, slopes=slopes)
            self._last_pair = pair
            self._last_gradient = derivatives, derivatives.gradient + self.transposed_product(derivatives, y)
        return self._last_gradient

    def rate_product(self, vector: Array) -> Array:
        """The part of the Jacobian that is D, times the states' part of `vector`. It is skew-symmetric."""
        states = vector[: self.layout.states * self.N].reshape(-1, self.N)
        return (self.rate_scale[:, None] * differentiate(states)).ravel()

    def transposed_product(self, derivatives: Derivatives, y: Array) -> Array:
        product = _sum_into(self.columns, derivatives.jacobian * y[self.rows], self.size)
        product[: self.layout.states * self.N] -= self.rate_product(y)
        return product

    def curvature(self, derivatives: Derivatives, step: Array) -> float:
        """step^T H step."""
        terms = derivatives.hessian * step[self.hessian_rows] * step[self.hessian_columns]
        return float(terms @ np.where(self.hessian_rows == self.hessian_columns, 1.0, 2.0))

    def dense_jacobian(self, derivatives: Derivatives) -> Array:
        flat = _sum_into(self.rows * self.size + self.columns, derivatives.jacobian, self.row_count * self.size)
        matrix = flat.reshape(self.row_count, self.size)
        for state, factor in enumerate(self.rate_scale):
            block = slice(state * self.N, (state + 1) * self.N)
            matrix[block, block] += factor * differentiation_matrix(self.N)
        return matrix

    def dense_hessian(self, derivatives: Derivatives) -> Array:
        flat = _sum_into(self.hessian_rows * self.size + self.hessian_columns, derivatives.hessian, self.size**2)
        lower = flat.reshape(self.size, self.size)
        return lower + np.tril(lower, -1).T

    def arguments(self, z: Array) -> Arguments:
        unknowns = z * self.column_scale
        variables = unknowns[: self.layout.node_columns].reshape(-1, self.N)
        return self.grid.arguments(variables, unknowns[self.layout.scalars], self.widths)

    def pack(self, point: Point) -> Iterate:
        layout, known = self.layout, point.multipliers
        z = np.zeros(self.size)
        z[: layout.node_columns], z[layout.scalars] = point.variables.ravel(), point.scalars
        if layout.gap_states:
            z[layout.gaps] = (point.advance - self.grid.advance(point.scalars))[layout.gap_states]
        z /= self.column_scale
        if self.N % 2 == 0:
            rates = self.evaluate(z)[1][: layout.states * self.N].reshape(-1, self.N)
            z[layout.tops] = -rates @ layout.alternation / np.sqrt(self.N)
        if known is None:
            return Iterate(z)
        y, bounds = np.zeros(self.row_count), np.zeros(self.size)
        y[: layout.node_rows], y[layout.means] = known.path.ravel(), known.means * self.N
        bounds[: layout.node_columns], bounds[layout.scalars] = known.bounds.ravel(), known.scalar_bounds * self.N
        return Iterate(
            z, y * self.row_scale / self.scaling.objective, bounds * self.column_scale / self.scaling.objective
        )

    def unpack(self, iterate: Iterate) -> Point:
        layout, at = self.layout, self.arguments(iterate.z)
        advance = self.grid.advance(at.scalars)
        advance[layout.gap_states] += (iterate.z * self.column_scale)[layout.gaps]
        if iterate.y is None or iterate.bounds is None:
            return Point(at.variables, at.scalars, advance)
        y = iterate.y * self.scaling.objective / self.row_scale
        bounds = iterate.bounds * self.scaling.objective / self.column_scale
        multipliers = Multipliers(
            path=y[: layout.node_rows].reshape(-1, self.N),
            means=y[layout.means] / self.N,
            bounds=bounds[: layout.node_columns].reshape(-1, self.N),
            scalar_bounds=bounds[layout.scalars] / self.N,
        )
        return Point(at.variables, at.scalars, advance, multipliers)

    def _scales(self) -> tuple[Array, Array]:
        model, layout, root = self.model, self.layout, np.sqrt(self.N)
        unknowns, rows = self.scaling.unknowns, self.scaling.rows
        tops = layout.tops.stop - layout.tops.start
        phase = [self.phase.state] if self.phase else []
        border_columns = (unknowns[model.variable_count :], unknowns[layout.gap_states], rows[:tops])
        border_rows = (rows[model.path_count :], unknowns[:tops], unknowns[phase])
        return (
            np.concatenate(
                [np.repeat(unknowns[: model.variable_count], self.N), np.concatenate(border_columns) / root]
            ),
            np.concatenate([np.repeat(rows[: model.path_count], self.N), np.concatenate(border_rows) / root]),
        )

    def _bounds(self) -> tuple[Array, Array]:
        grid, extra = self.grid, np.full(self.size - self.layout.scalars.stop, np.inf)
        lower = np.concatenate([grid.lower.ravel(), grid.scalar_lower, -extra])
        upper = np.concatenate([grid.upper.ravel(), grid.scalar_upper, extra])
        for state, value in grid.initial.items():
            first = state * self.N
            lower[first], upper[first] = max(value, lower[first]), min(value, upper[first])
        return lower / self.column_scale, upper / self.column_scale

    def _constant_terms(self) -> Array:
        layout, advance, offset = self.layout, self.grid.fixed_advance, np.zeros(self.row_count)
        if advance.any():
            offset[: layout.states * self.N] = -np.outer(advance, layout.ramp).ravel()
            if self.N % 2 == 0:
                offset[layout.top_rows] = -advance * layout.top_of_ramp
        if self.phase is not None:
            offset[-1] = -self.phase.value
        return offset


def _sum_into(positions: Array, values: Array, size: int) -> Array:
    return np.bincount(positions, values, size) if positions.size else np.zeros(size)
