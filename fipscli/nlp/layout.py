"""Where each unknown and row of the NLP stands, and which entries of its derivatives can be nonzero.

Unknowns: each variable at every node, the model's scalars, the paper's gaps, the blind modes, the free breaks.
Rows: each path row at every node, the mean rows, the blind rows, the least lengths of runs, the start rows, the anchor.

With F = T f, the advance A and the fraction s, the rows of a state x are

    F - D (x - A s) - A + blind * pattern = 0,

which is the paper's x_l = x_0 + (Theta f)_l with the closing row, multiplied by an invertible matrix. Leaving the
closing row out is the same as letting A take any value: that is the paper's *gap*. If D is blind to a pattern, as
to (-1)^j on an even grid, that part of F is an unknown, and a *blind row* says that x has none. Where the node that
closes the cycle holds x(T), and A is unknown, `initial` is a *start row*, x(T) - A = initial, and not a bound.
"""

from __future__ import annotations

import numpy as np

from fipscli.arrays import Array, Indices
from fipscli.mesh.arcs import ArcMesh, Edge, Hold
from fipscli.mesh.mesh import Entries, Mesh
from fipscli.model.functions import Functions
from fipscli.model.model import Model
from fipscli.nlp.point import sawtooth

_ROUNDING = 1e-7  # of the largest entry in a column
_KEPT_NODES = 3000  # in the layouts that a model remembers; small ones are used again and again, large ones once


def layout_for(model: Model, mesh: Mesh, is_paper: bool, has_anchor: bool, runs: int = 0) -> Layout:
    key, kept = (mesh, is_paper, has_anchor, runs), model.layouts
    if key not in kept:
        while sum(layout.N for layout in kept.values()) > _KEPT_NODES:
            del kept[next(iter(kept))]
        kept[key] = Layout(model, *key)
    return kept[key]


class Layout:
    """With free breaks, columns from `size` on stand for each node's shift and then its stretch: see `Motion`."""

    def __init__(self, model: Model, mesh: Mesh, is_paper: bool, has_anchor: bool, runs: int) -> None:
        self.mesh, self.N, self.states = mesh, mesh.N, model.state_count
        N, structure = mesh.N, model.structure
        self.holds = mesh.holds
        self.free_edges = np.flatnonzero(mesh.kinds == Edge.FREE if isinstance(mesh, ArcMesh) else [])
        self.functions: Functions = model.moving if self.free_edges.size else model
        self.gap_states = [i for i in range(self.states) if is_paper and i not in structure.lowering.free_advances]
        self.start_states = [i for i in structure.initial if i in structure.advance_scalars and mesh.origin]
        blind_count = 0 if mesh.blind_pattern is None else self.states

        self.node_columns, self.node_rows = model.variable_count * N, model.path_count * N
        self.scalars = _after(self.node_columns, model.scalar_count)
        self.gaps = _after(self.scalars.stop, len(self.gap_states))
        self.blind = _after(self.gaps.stop, blind_count)
        self.breaks = _after(self.blind.stop, self.free_edges.size)
        self.means = _after(self.node_rows, len(model.rows) - model.path_count)
        self.blind_rows = _after(self.means.stop, blind_count)
        self.run_rows = _after(self.blind_rows.stop, runs)
        self.start_rows = _after(self.run_rows.stop, len(self.start_states))
        self.size, self.row_count = self.breaks.stop, self.start_rows.stop + has_anchor

        # What each unknown's and each row's multiplier is, over its density in time.
        self.column_weights, self.row_weights = np.ones(self.size), np.ones(self.row_count)
        self.column_weights[: self.node_columns].reshape(-1, N)[:] = mesh.weights
        self.row_weights[self.states * N : self.node_rows].reshape(-1, N)[:] = mesh.weights

        flags = np.array([row.is_inequality for row in model.rows])
        self.is_inequality = np.zeros(self.row_count, dtype=bool)
        self.is_inequality[: self.node_rows] = np.repeat(flags[: model.path_count], N)
        self.is_inequality[self.means] = flags[model.path_count :]
        self.is_inequality[self.run_rows] = True
        if self.holds is not None:
            self.is_inequality[: self.node_rows] &= self.holds[model.variable_count :].ravel() == Hold.NONE
        self.has_inequalities = bool(self.is_inequality.any())

        self.ramp = 1 - mesh.differentiate(mesh.fractions)
        self.blind_part_of_ramp = 0.0 if mesh.blind_pattern is None else float(mesh.blind_pattern @ mesh.fractions) / N
        linear_rows, linear_columns, self.linear_values = self._linear_terms(model)

        functions, unknowns = self.functions.first
        columns, skip = self._columns(unknowns, model), self.functions.gradient_count
        self.gradient_columns = columns[:skip].ravel()
        self.rows = np.concatenate([self._spread(functions[skip:] - 1, model.path_count).ravel(), linear_rows])
        self.columns = np.concatenate([columns[skip:].ravel(), linear_columns])
        self.entry_weights = np.where(functions[skip:, None] > model.path_count, mesh.weights / N, 1.0).ravel()
        self.hessian_rows, self.hessian_columns = (self._columns(side, model).ravel() for side in self.functions.second)

    def _spread(self, indices: Indices, per_node: int) -> Indices:
        """Positions, shape (len(indices), N): the first `per_node` kinds have one a node, the rest one in all."""
        at_nodes = indices[:, None] * self.N + np.arange(self.N)
        return np.where(indices[:, None] < per_node, at_nodes, (per_node * (self.N - 1) + indices)[:, None])

    def _columns(self, unknowns: Indices, model: Model) -> Indices:
        columns = self._spread(unknowns, model.variable_count)
        if self.free_edges.size:
            beyond = unknowns[:, None] - model.variable_count - model.scalar_count
            columns = np.where(beyond < 0, columns, self.size + beyond * self.N + np.arange(self.N))
        return columns

    def _linear_terms(self, model: Model) -> Entries:
        """The constant entries of the Jacobian, in the user's units. A local D is among them."""
        N, node, pattern = self.N, np.arange(self.N), self.mesh.blind_pattern
        advances = [(state, self.scalars.start + i) for state, i in model.structure.advance_scalars.items()]
        advances += [(state, self.gaps.start + i) for i, state in enumerate(self.gap_states)]
        terms = [(state * N + node, np.full(N, column), -self.ramp) for state, column in advances]
        for jump in model.structure.jumps:
            # D of a sawtooth is -1, but in the interval that follows the jump.
            rates = 1 + self.mesh.differentiate(sawtooth(jump, self.mesh.fractions))
            after = np.flatnonzero(np.abs(rates) > _ROUNDING * np.abs(rates).max())
            terms.append((jump.state * N + after, np.full(after.size, self.scalars.start + jump.scalar), rates[after]))
        if self.mesh.is_local:
            rows, columns, values = self.mesh.rate_entries()
            terms += [(state * N + rows, state * N + columns, -values) for state in range(self.states)]
        if pattern is not None:
            for state in range(self.states):
                terms.append((state * N + node, np.full(N, self.blind.start + state), pattern))
                terms.append((np.full(N, self.blind_rows.start + state), state * N + node, pattern / N))
            terms += [_row(self.blind_rows.start + i, {column: -self.blind_part_of_ramp}) for i, column in advances]
        for row, state in enumerate(self.start_states, self.start_rows.start):
            terms.append(_row(row, {state * N + self.mesh.origin: 1.0, dict(advances)[state]: -1.0}))
        all_rows, all_columns, all_values = zip((node[:0], node[:0], np.zeros(0)), *terms, strict=True)
        return np.concatenate(all_rows), np.concatenate(all_columns), np.concatenate(all_values)


def _after(start: int, count: int) -> slice:
    return slice(start, start + count)


def _row(row: int, entries: dict[int, float]) -> tuple[Array, Array, Array]:
    return np.full(len(entries), row), np.array(list(entries)), np.array(list(entries.values()))
