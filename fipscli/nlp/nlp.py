"""The scaled NLP that every solver, both meshes and both formulations share:

    minimise objective(z)  subject to  rows(z) = 0 or <= 0,  lower <= z <= upper.

The objective is N times the mean of the integrand. Scalars and mean rows are weighted by sqrt(N), and the rows of
the dynamics by their node's weight, so that multipliers and curvatures are of order 1 on any mesh.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fipscli.arrays import Array, sum_into
from fipscli.mesh.arcs import Hold
from fipscli.mesh.mesh import Entries
from fipscli.mesh.operators import Diagonal
from fipscli.model.functions import Arguments
from fipscli.nlp.grid import Grid
from fipscli.nlp.layout import layout_for
from fipscli.nlp.links import link_entries
from fipscli.nlp.memory import Block, Memory, Operator, block_entries
from fipscli.nlp.motion import Chain, Motion
from fipscli.nlp.penalty import NO_PREFERENCE, Preference, penalty_for
from fipscli.nlp.point import Multipliers, Point
from fipscli.nlp.runs import limited_runs
from fipscli.nlp.scaling import Scaling

_WIDEST_AT_BARRIER = 1 / 30  # from this barrier parameter down, kinks narrow in step with it


@dataclass(frozen=True)
class Iterate:
    """At a solution, gradient + J^T y + bounds = 0."""

    z: Array
    y: Array | None = None
    bounds: Array | None = None


class Derivatives(NamedTuple):
    """Entries for `NLP.rows` and `.columns`, and for the Hessian's lower triangle.

    On a Fourier grid the Jacobian also holds a dense D, and the `blocks` of delays and filters.
    """

    gradient: Array
    jacobian: Array
    hessian: Array
    blocks: tuple[Block, ...] = ()


@dataclass(frozen=True)
class Anchor:
    """mean(weights * x) = value, for one state x. It keeps a cycle that nothing drives from shifting in time."""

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
        anchor: Anchor | None = None,
        preference: Preference = NO_PREFERENCE,
        centre: Array | None = None,
    ) -> None:
        """`centre` holds scalars near the answer, for delays and filters: see `memory`."""
        self.centre = scaling.unknowns[grid.model.variable_count :] if centre is None else centre
        self.grid, self.model, self.mesh, self.N, self.scaling = grid, grid.model, grid.mesh, grid.N, scaling
        self.rounding, self.widths = rounding, rounding.final
        self.is_paper, self.anchor, self.preference = is_paper, anchor, preference
        self._runs = list(limited_runs(grid.model.structure.choices, grid.mesh, grid.constants))
        self.layout = layout = layout_for(grid.model, grid.mesh, is_paper, anchor is not None, len(self._runs))
        self.size, self.row_count, self.is_inequality = layout.size, layout.row_count, layout.is_inequality
        self.has_linear_rows, self.is_quadratic = layout.functions.has_linear_rows, layout.functions.is_quadratic
        variable_scale = np.repeat(scaling.unknowns[: self.model.variable_count], self.N)
        has_profile = scaling.profile is not None and scaling.profile.shape[1] == self.N and self.mesh.is_local
        self.profile = scaling.profile if has_profile and scaling.profile is not None else np.ones((layout.states, 1))
        variable_scale[: layout.states * self.N].reshape(-1, self.N)[:] *= self.profile
        self.motion = Motion(grid, layout, variable_scale) if layout.free_edges.size else None
        self.column_scale, self.row_scale = self._scales(variable_scale)
        self.lower, self.upper = self._bounds()
        # The weight of a dense D in the rows of each state.
        self.rate_scale = -scaling.unknowns[: layout.states] / scaling.rows[: layout.states]
        self._offset, self._penalty = self._constant_terms(), penalty_for(layout, is_paper, preference)

        rows, columns, linear = layout.rows, layout.columns, layout.linear_values
        if anchor is not None:
            rows = np.concatenate([rows, np.full(self.N, self.row_count - 1)])
            columns = np.concatenate([columns, anchor.state * self.N + np.arange(self.N)])
            linear = np.concatenate([linear, anchor.weights * self.mesh.weights / self.N])
        for row, run in enumerate(self._runs, layout.run_rows.start):
            signs = np.zeros(self.size)
            signs[layout.breaks] = (layout.free_edges == run.first) * 1.0 - (layout.free_edges == run.last)
            if run.scalar is not None:
                signs[layout.scalars.start + run.scalar] = 1
            own = np.flatnonzero(signs)
            rows, columns, linear = (
                np.append(rows, 0 * own + row),
                np.append(columns, own),
                np.append(linear, signs[own]),
            )
        if self.model.structure.problem.links:
            linked = link_entries(grid)
            rows, columns, linear = (np.concatenate(pair) for pair in zip((rows, columns, linear), linked, strict=True))
        self._wide_scale = scale = np.append(self.column_scale, np.ones(2 * self.N if self.motion else 0))
        split = layout.entry_weights.size
        factors = scale[columns] / self.row_scale[rows]
        self._linear: Entries = rows[split:], columns[split:], linear * factors[split:]
        self._jacobian_factors = factors[:split] * layout.entry_weights
        self._hessian_factors = scale[layout.hessian_rows] * scale[layout.hessian_columns]
        pairs = [(layout.hessian_rows, layout.hessian_columns)]
        pairs += [(self._penalty.rows, self._penalty.columns)] if self._penalty else []
        self.memory = Memory(grid, layout, self.centre, scale, self.row_scale) if self.model.responses else None
        if self.memory:
            rows, columns = np.append(rows, self.memory.rows), np.append(columns, self.memory.columns)
            pairs.append(self.memory.hessian)
        self._wide_rows, self._wide_columns = rows, columns
        pairs += [(self.motion.bent_columns,) * 2] if self.motion else []
        below, beside = pairs[0] if len(pairs) == 1 else map(np.concatenate, zip(*pairs, strict=True))
        self._chain = chain = Chain(self.motion, (rows, columns), (below, beside)) if self.motion else None
        self.rows: Array = chain.rows if chain else rows
        self.columns: Array = chain.columns if chain else columns
        self.hessian_rows = chain.hessian_rows if chain else below
        self.hessian_columns = chain.hessian_columns if chain else beside

        # The last point is kept, since a solver and then its judge ask for it again.
        self._last_values: tuple[bytes, Array, tuple[float, Array]] | None = None
        self._last_gradient: tuple[bytes, Derivatives, Array] | None = None

    @property
    def operators(self) -> list[Operator]:
        """One for each delay or filter that `memory` applies."""
        return self.memory.operators if self.memory else []

    def on(self, grid: Grid, centre: Array | None = None) -> NLP:
        """This NLP, scaled as it is, on the grid of a nearby problem."""
        if grid.mesh != self.mesh or self.motion or grid.problem.links:
            centre = self.centre if centre is None else centre
            return NLP(grid, self.scaling, self.rounding, self.is_paper, self.anchor, self.preference, centre)
        moved = copy(self)
        moved.grid, moved._last_values, moved._last_gradient = grid, None, None
        (moved.lower, moved.upper), moved._offset = moved._bounds(), moved._constant_terms()
        return moved

    def rounded_for(self, barrier: float) -> NLP:
        """This NLP with each kink's width in proportion to the barrier parameter, between its final and its widest."""
        if not self.widths.size:
            return self
        rounded = copy(self)
        rounded.widths = np.maximum(self.rounding.final, self.rounding.widest * min(barrier / _WIDEST_AT_BARRIER, 1))
        return rounded

    def evaluate(self, z: Array) -> tuple[float, Array]:
        """The objective, and the rows, shape (row_count,), at `z` (size,)."""
        return self._at(z)[2]

    def functions(self, z: Array) -> Array:
        """The model's functions at the nodes, in the user's units, shape (1 + rows, N)."""
        return self._at(z)[1]

    def _at(self, z: Array) -> tuple[bytes, Array, tuple[float, Array]]:
        key = z.tobytes() + self.widths.tobytes()
        if self._last_values is None or self._last_values[0] != key:
            at = self.arguments(z)
            values = self.layout.functions.values(at)
            self._last_values = key, values, self._assemble(z, at, values)
        return self._last_values

    def _assemble(self, z: Array, at: Arguments, values: Array) -> tuple[float, Array]:
        """The scaled objective and rows (row_count,), from the model's `values` (1 + rows, N) and the linear terms."""
        layout, mesh, rows = self.layout, self.mesh, self._offset.copy()
        rows[: layout.node_rows] += values[1 : 1 + self.model.path_count].ravel()
        if not mesh.is_local:
            rows[: layout.states * self.N] -= mesh.differentiate(at.variables[: layout.states]).ravel()
        if layout.means.stop > layout.node_rows:
            rows[layout.means] += mesh.mean(values[1 + self.model.path_count :])
        if self.memory:
            self.memory.subtract_from(rows, z, at)
        rows /= self.row_scale
        if self.grid.problem.phases:
            rows[: layout.node_rows] -= self.grid.idle.ravel()
        linear_rows, columns, entries = self._linear
        if entries.size:
            wide = self.motion.widen(z) if self.motion else z
            rows += np.bincount(linear_rows, entries * wide[columns], self.row_count)
        objective = float((values[0] * mesh.weights).sum()) / self.scaling.objective
        return objective + (self._penalty.cost(z) if self._penalty else 0.0), rows

    def derivatives(
        self, z: Array, y: Array, objective_weight: float = 1.0, slopes: Array | None = None
    ) -> Derivatives:
        """With the Hessian of objective_weight * objective + y . rows. For `slopes`, see Functions.derivatives."""
        layout, share, skip = self.layout, self.mesh.weights, self.layout.functions.gradient_count
        unscaled = y / self.row_scale
        path, means = unscaled[: layout.node_rows].reshape(-1, self.N), unscaled[layout.means, None] / self.N * share
        weights = [objective_weight / self.scaling.objective * share, *path, *means]
        at = self.motion.for_derivatives(z, self.arguments(z)) if self.motion else self.arguments(z)
        first, second = layout.functions.derivatives(at, weights, slopes)
        gradient = sum_into(layout.gradient_columns, (first[:skip] * share).ravel(), self._wide_scale.size)
        gradient = gradient * self._wide_scale / self.scaling.objective
        jacobian = np.concatenate([first[skip:].ravel() * self._jacobian_factors, self._linear[2]])
        hessian = second.ravel() * self._hessian_factors
        if self._penalty:
            hessian = np.concatenate([hessian, objective_weight * self._penalty.values])
        blocks: tuple[Block, ...] = ()
        if self.memory:
            first, second, blocks = self.memory.derivatives(z, at, unscaled)
            jacobian, hessian = np.append(jacobian, first), np.append(hessian, second)
        if self.motion and self._chain:
            of_rows = sum_into(self._wide_columns, jacobian * y[self._wide_rows], gradient.size)
            pull = objective_weight * gradient + of_rows
            entries, hessian = self.motion.entries(z), np.append(hessian, self.motion.bends(z, pull))
            gradient = self.motion.narrow(entries, gradient)
            jacobian, hessian = self._chain.jacobian(entries, jacobian), self._chain.hessian(entries, hessian)
        gradient = gradient + self._penalty.gradient(z) if self._penalty else gradient
        return Derivatives(gradient, jacobian, hessian, blocks)

    def lagrangian_gradient(self, z: Array, y: Array, slopes: Array | None = None) -> tuple[Derivatives, Array]:
        """The derivatives, and gradient + J^T y."""
        key = z.tobytes() + y.tobytes() + self.widths.tobytes() + (b"" if slopes is None else slopes.tobytes())
        if self._last_gradient is None or self._last_gradient[0] != key:
            derivatives = self.derivatives(z, y, slopes=slopes)
            self._last_gradient = key, derivatives, derivatives.gradient + self.transposed_product(derivatives, y)
        return self._last_gradient[1:]

    def transposed_product(self, derivatives: Derivatives, y: Array) -> Array:
        """J^T y, shape (size,), for `y` (row_count,)."""
        product = sum_into(self.columns, derivatives.jacobian * y[self.rows], self.size)
        if not self.mesh.is_local:
            states = slice(self.layout.states * self.N)
            rates = self.mesh.differentiate_transposed(y[states].reshape(-1, self.N))
            product[states] += (self.rate_scale[:, None] * rates).ravel()
        for row, variable, factors in derivatives.blocks:
            product[self.span(variable)] += Diagonal(self.N).apply_transposed(factors, y[self.span(row)])
        return product

    def span(self, index: int) -> slice:
        """The nodes of a variable among the unknowns, or of a path row among the rows."""
        return slice(index * self.N, (index + 1) * self.N)

    def dense_entries(self, derivatives: Derivatives) -> Entries:
        """The entries of the Jacobian that `rows` and `columns` leave out: those of a Fourier grid's operators."""
        if self.mesh.is_local:
            return self.rows[:0], self.rows[:0], np.zeros(0)
        rows, columns, values = self.mesh.rate_entries()
        firsts = self.N * np.arange(self.layout.states)[:, None]
        rates = (firsts + rows).ravel(), (firsts + columns).ravel(), (self.rate_scale[:, None] * values).ravel()
        parts = zip(rates, *(block_entries(block, self.N) for block in derivatives.blocks), strict=True)
        rows, columns, values = map(np.concatenate, parts)
        return rows, columns, values

    def curvature(self, derivatives: Derivatives, step: Array) -> float:
        """step^T H step."""
        terms = derivatives.hessian * step[self.hessian_rows] * step[self.hessian_columns]
        return float(terms @ np.where(self.hessian_rows == self.hessian_columns, 1.0, 2.0))

    def dense_jacobian(self, derivatives: Derivatives) -> Array:
        """J, shape (row_count, size)."""
        flat = sum_into(self.rows * self.size + self.columns, derivatives.jacobian, self.row_count * self.size)
        matrix = flat.reshape(self.row_count, self.size)
        self.add_dense_entries(matrix, derivatives)
        return matrix

    def add_dense_entries(self, jacobian: Array, derivatives: Derivatives) -> None:
        """Adds `dense_entries` to a dense matrix, block by block."""
        if not self.mesh.is_local:
            rates = self.mesh.rate_entries()[2].reshape(self.N, self.N)
            for state, factor in enumerate(self.rate_scale):
                jacobian[self.span(state), self.span(state)] += factor * rates
        for row, variable, factors in derivatives.blocks:
            jacobian[self.span(row), self.span(variable)] += Diagonal(self.N).matrix(factors)

    def dense_hessian(self, derivatives: Derivatives) -> Array:
        """H with both its triangles, shape (size, size)."""
        flat = sum_into(self.hessian_rows * self.size + self.hessian_columns, derivatives.hessian, self.size**2)
        lower = flat.reshape(self.size, self.size)
        return lower + np.tril(lower, -1).T

    def arguments(self, z: Array) -> Arguments:
        """`z` in the user's units, as the model's functions take it."""
        unknowns = (self.motion.widen(z) if self.motion else z) * self._wide_scale
        variables = unknowns[: self.layout.node_columns].reshape(-1, self.N)
        at = self.grid.arguments(variables, unknowns[self.layout.scalars], self.widths)
        return self.motion.arguments(z, at) if self.motion else at

    def pack(self, point: Point) -> Iterate:
        """A point on this NLP's mesh, scaled."""
        layout, known, share = self.layout, point.multipliers, self.mesh.weights
        z = np.zeros(self.size)
        z[: layout.node_columns], z[layout.scalars] = point.variables.ravel(), point.scalars
        if layout.gap_states:
            z[layout.gaps] = (point.advance - self.grid.advance(point.scalars))[layout.gap_states]
        z /= self.column_scale
        if (pattern := self.mesh.blind_pattern) is not None:
            rates = self.evaluate(z)[1][: layout.states * self.N].reshape(-1, self.N)
            z[layout.blind] = -rates @ pattern / np.sqrt(self.N)
        if known is None:
            return Iterate(z)
        y, bounds = np.zeros(self.row_count), np.zeros(self.size)
        y[: layout.node_rows], y[layout.means] = (known.path * share).ravel(), known.means * self.N
        bounds[: layout.node_columns] = (known.bounds * share).ravel()
        bounds[layout.scalars] = known.scalar_bounds * self.N
        for row, state in enumerate(layout.start_states, layout.start_rows.start):
            node = state * self.N + self.mesh.origin
            y[row], bounds[node] = bounds[node], 0.0
        objective = self.scaling.objective
        return Iterate(z, y * self.row_scale / objective, bounds * self.column_scale / objective)

    def unpack(self, iterate: Iterate) -> Point:
        """In the user's units, and on the mesh to which the free breaks have moved."""
        layout, at = self.layout, self.arguments(iterate.z)
        mesh = self.motion.mesh_at(iterate.z) if self.motion else self.mesh
        advance = self.grid.advance(at.scalars)
        advance[layout.gap_states] += (iterate.z * self.column_scale)[layout.gaps]
        if iterate.y is None or iterate.bounds is None:
            return Point(mesh, at.variables, at.scalars, advance, None, self.model.structure.jumps)
        y = iterate.y * self.scaling.objective / self.row_scale
        bounds = iterate.bounds * self.scaling.objective / self.column_scale
        for row, state in enumerate(layout.start_states, layout.start_rows.start):
            bounds[state * self.N + mesh.origin] += y[row]
        path = y[: layout.node_rows].reshape(-1, self.N)
        multipliers = Multipliers(
            path=np.concatenate([path[: layout.states] / self.mesh.weights, path[layout.states :] / mesh.weights]),
            means=y[layout.means] / self.N,
            bounds=bounds[: layout.node_columns].reshape(-1, self.N) / mesh.weights,
            scalar_bounds=bounds[layout.scalars] / self.N,
        )
        return Point(mesh, at.variables, at.scalars, advance, multipliers, self.model.structure.jumps)

    def _scales(self, variable_scale: Array) -> tuple[Array, Array]:
        """What one scaled unit is in the user's units, for each unknown (size,) and each row (row_count,)."""
        model, layout, root = self.model, self.layout, np.sqrt(self.N)
        unknowns, rows = self.scaling.unknowns, self.scaling.rows
        blind = layout.blind.stop - layout.blind.start
        held = layout.start_states + ([self.anchor.state] if self.anchor else [])
        border_columns = np.concatenate([unknowns[model.variable_count :], unknowns[layout.gap_states], rows[:blind]])
        border_rows = np.concatenate(
            [rows[model.path_count :], unknowns[:blind], np.ones(len(self._runs)), unknowns[held]]
        )
        node_rows = np.repeat(rows[: model.path_count], self.N)
        node_rows[: layout.states * self.N].reshape(-1, self.N)[:] *= self.profile / self.mesh.weights
        breaks = self.motion.scale if self.motion else np.zeros(0)
        columns = np.concatenate([variable_scale, border_columns / root, breaks])
        return columns, np.concatenate([node_rows, border_rows / root])

    def _bounds(self) -> tuple[Array, Array]:
        """The scaled lower and upper bounds, shape (size,), with the mesh's holds and the initial values applied."""
        grid, layout, origin = self.grid, self.layout, self.mesh.origin
        least, most = grid.lower, grid.upper
        if layout.holds is not None:
            holds = layout.holds[: len(least)]
            is_lifted = holds == Hold.LIFTED
            at_min = ((holds == Hold.MIN) | (holds == Hold.SIDE)) & (least > -np.inf)
            at_max = (holds == Hold.MAX) & (most < np.inf)
            least = np.where(is_lifted, -np.inf, np.where(at_max, grid.upper, grid.lower))
            most = np.where(is_lifted, np.inf, np.where(at_min, grid.lower, grid.upper))
            if self.model.structure.options:
                ends = np.array([option.ends(grid.constants) for option in self.model.structure.options])
                is_chosen = (holds >= Hold.OPTION) & (holds < Hold.OPTION + len(ends))
                chosen = ends[np.where(is_chosen, holds - Hold.OPTION, 0)]
                least = np.where(is_chosen, np.maximum(least, chosen[..., 0]), least)
                most = np.where(is_chosen, np.minimum(most, chosen[..., 1]), most)
        extra = np.full(self.size - layout.scalars.stop, np.inf)
        lower = np.concatenate([least.ravel(), grid.scalar_lower, -extra])
        upper = np.concatenate([most.ravel(), grid.scalar_upper, extra])
        if self.motion:
            lower[layout.breaks], upper[layout.breaks] = self.motion.lower, self.motion.upper
        for state, value in grid.initial.items():
            if state not in layout.start_states:
                value += grid.fixed_advance[state] * self.mesh.fractions[origin]
                lower[state * self.N + origin] = max(value, grid.lower[state, origin])
                upper[state * self.N + origin] = min(value, grid.upper[state, origin])
        return lower / self.column_scale, upper / self.column_scale

    def _constant_terms(self) -> Array:
        """The part of the rows that no unknown changes, in the user's units, shape (row_count,)."""
        layout, advance, offset = self.layout, self.grid.fixed_advance, np.zeros(self.row_count)
        offset[: layout.node_rows] = self.grid.row_margins.ravel()
        if advance.any():
            offset[: layout.states * self.N] = -np.outer(advance, layout.ramp).ravel()
            if self.mesh.blind_pattern is not None:
                offset[layout.blind_rows] = -advance * layout.blind_part_of_ramp
        offset[layout.start_rows] = [-self.grid.initial[state] for state in layout.start_states]
        offset[layout.run_rows] = [-run.spare for run in self._runs]
        if self.anchor is not None:
            offset[-1] = -self.anchor.value
        return offset
