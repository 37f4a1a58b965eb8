"""Where each unknown and row of the NLP stands, and which entries of its derivatives can be nonzero.

Unknowns: each variable at every node, the model's scalars, the paper's gaps, the top modes.
Rows: each path row at every node, the mean rows, the top-mode rows, the phase condition.

With F = T f, the advance A and the phase s, the rows of a state x are

    F - D (x - A s) - A + top * (-1)^j = 0,

which is the paper's x_l = x_0 + (Theta f)_l with the closing row, multiplied by an invertible
matrix. Leaving the closing row out is the same as letting A take any value: that is the paper's gap.
On an even grid Theta is blind to the top mode of F, so that is an unknown, and x has none.
"""

from __future__ import annotations

import numpy as np

from fipscli.arrays import Array, Indices
from fipscli.fourier.differentiation import differentiate
from fipscli.fourier.interpolation import nodes
from fipscli.model.model import Model

_KEPT_LAYOUTS = 12


def layout_for(model: Model, N: int, is_paper: bool, has_phase: bool) -> Layout:
    key = (N, is_paper, has_phase)
    if key not in model.layouts:
        if len(model.layouts) >= _KEPT_LAYOUTS:
            del model.layouts[next(iter(model.layouts))]
        model.layouts[key] = Layout(model, *key)
    return model.layouts[key]


class Layout:
    def __init__(self, model: Model, N: int, is_paper: bool, has_phase: bool) -> None:
        self.N, self.states = N, model.state_count
        self.node_columns, self.node_rows = model.variable_count * N, model.path_count * N
        self.scalars = slice(self.node_columns, self.node_columns + model.scalar_count)
        self.means = slice(self.node_rows, self.node_rows + len(model.rows) - model.path_count)
        closed = [i for i in range(self.states) if i not in model.structure.lowering.free_advances]
        self.gap_states = closed if is_paper else []
        self.gaps = slice(self.scalars.stop, self.scalars.stop + len(self.gap_states))
        top_count = self.states if N % 2 == 0 else 0
        self.tops = slice(self.gaps.stop, self.gaps.stop + top_count)
        self.top_rows = slice(self.means.stop, self.means.stop + top_count)
        self.size, self.row_count = self.tops.stop, self.top_rows.stop + has_phase

        flags = np.array([row.is_inequality for row in model.rows])
        self.has_inequalities = bool(flags.any())
        self.is_inequality = np.zeros(self.row_count, dtype=bool)
        self.is_inequality[: self.node_rows] = np.repeat(flags[: model.path_count], N)
        self.is_inequality[self.means] = flags[model.path_count :]

        self.ramp = 1 - differentiate(nodes(N))
        self.alternation = 1.0 - 2 * (np.arange(N) % 2)
        self.top_of_ramp = float(self.alternation @ nodes(N)) / N
        self.linear_rows, self.linear_columns, self.linear_values = self._linear_terms(model)

        functions, unknowns = model.first
        columns, skip = self._spread(unknowns, model.variable_count), model.gradient_count
        self.gradient_columns = columns[:skip].ravel()
        self.rows = np.concatenate([self._spread(functions[skip:] - 1, model.path_count).ravel(), self.linear_rows])
        self.columns = np.concatenate([columns[skip:].ravel(), self.linear_columns])
        self.entry_weights = np.repeat(np.where(functions[skip:] > model.path_count, 1 / N, 1.0), N)
        self.hessian_rows = self._spread(model.second[0], model.variable_count).ravel()
        self.hessian_columns = self._spread(model.second[1], model.variable_count).ravel()

    def _spread(self, indices: Indices, per_node: int) -> Indices:
        """Positions, shape (len(indices), N): the first `per_node` kinds have one a node, the rest one in all."""
        at_nodes = indices[:, None] * self.N + np.arange(self.N)
        return np.where(indices[:, None] < per_node, at_nodes, (per_node * (self.N - 1) + indices)[:, None])

    def _linear_terms(self, model: Model) -> tuple[Indices, Indices, Array]:
        N, node = self.N, np.arange(self.N)
        advances = [(state, self.scalars.start + i) for state, i in model.structure.advance_scalars.items()]
        advances += [(state, self.gaps.start + i) for i, state in enumerate(self.gap_states)]
        terms = [(state * N + node, np.full(N, column), -self.ramp) for state, column in advances]
        if N % 2 == 0:
            for state in range(self.states):
                terms.append((state * N + node, np.full(N, self.tops.start + state), self.alternation))
                terms.append((np.full(N, self.top_rows.start + state), state * N + node, self.alternation / N))
            for state, column in advances:
                terms.append(
                    (np.array([self.top_rows.start + state]), np.array([column]), np.array([-self.top_of_ramp]))
                )
        rows, columns, values = zip((node[:0], node[:0], np.zeros(0)), *terms, strict=True)
        return np.concatenate(rows), np.concatenate(columns), np.concatenate(values)
