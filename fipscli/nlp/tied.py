"""An NLP in which a held control is one unknown for each stretch, and not one for each node.

The NLP itself ties each node of a stretch to the last one by a row. Those rows leave the KKT matrix nearly singular,
and a barrier counts each bound many times. Here they are substituted instead: z = w[source], where `source` maps a node
to the last of its stretch. The other nodes keep their places as fixed unknowns, so all else is laid out as before.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from fipscli.arrays import Array
from fipscli.model.functions import Arguments
from fipscli.nlp.links import link_entries
from fipscli.nlp.nlp import NLP, Derivatives, Iterate


class TiedNLP(NLP):
    def __init__(self, whole: NLP) -> None:
        self.__dict__.update(whole.__dict__)
        self._whole, self._last_values, self._last_gradient = whole, None, None
        rows, columns, _ = link_entries(whole.grid)
        is_hold = np.repeat([bool(row.link and row.link.kind == "hold") for row in whole.model.rows], self.N)[rows]
        self._tie_rows, self._nodes = rows[is_hold], columns[is_hold] // self.N * self.N + rows[is_hold] % self.N
        self._source = source = np.arange(self.size)
        source[self._nodes] = columns[is_hold]
        self._is_copy = is_copy = source != np.arange(self.size)

        self.lower, self.upper = whole.lower.copy(), whole.upper.copy()
        np.maximum.at(self.lower, source, whole.lower)
        np.minimum.at(self.upper, source, whole.upper)
        self._lowest, self._highest = self.lower[source], self.upper[source]
        self.lower[is_copy] = self.upper[is_copy] = 0
        self.layout = copy(whole.layout)
        self.layout.column_weights = np.where(is_copy, 1.0, self._summed(whole.layout.column_weights))

        self._kept = np.flatnonzero(~np.isin(whole.rows, self._tie_rows))
        self.rows, self.columns = whole.rows[self._kept], source[whole.columns[self._kept]]
        below, beside = source[whole.hessian_rows], source[whole.hessian_columns]
        self.hessian_rows, self.hessian_columns = np.maximum(below, beside), np.minimum(below, beside)
        # An entry below the diagonal stands for its mirror image too.
        self._mirror = 1.0 + ((below == beside) & (whole.hessian_rows != whole.hessian_columns))

    def folded(self, iterate: Iterate) -> Iterate:
        """Each stretch starts from its mean."""
        weights = self._whole.layout.column_weights
        z = self._summed(iterate.z * weights) / self.layout.column_weights
        if iterate.y is None or iterate.bounds is None:
            return Iterate(z)
        y = iterate.y.copy()
        y[self._tie_rows] = 0
        return Iterate(z, y, self._summed(iterate.bounds))

    def unfolded(self, iterate: Iterate) -> Iterate:
        """A bound's force is shared by the nodes at which it is tightest. The ties take up what is left at each."""
        whole, z = self._whole, iterate.z[self._source]
        if iterate.y is None or iterate.bounds is None:
            return Iterate(z)
        forces, y = iterate.bounds[self._source], iterate.y.copy()
        is_tightest = np.where(forces > 0, whole.upper == self._highest, whole.lower == self._lowest)
        shares = whole.layout.column_weights * is_tightest
        bounds, y[self._tie_rows] = forces * shares / self._summed(shares)[self._source], 0
        left = (whole.lagrangian_gradient(z, y)[1] + bounds) * self._is_copy
        y[self._tie_rows] = -left[self._nodes] * self.row_scale[self._tie_rows] / self.column_scale[self._nodes]
        return Iterate(z, y, bounds)

    def arguments(self, z: Array) -> Arguments:
        return super().arguments(z[self._source])

    def derivatives(
        self, z: Array, y: Array, objective_weight: float = 1.0, slopes: Array | None = None
    ) -> Derivatives:
        gradient, jacobian, hessian, _ = super().derivatives(z[self._source], y, objective_weight, slopes)
        return Derivatives(self._summed(gradient), jacobian[self._kept], hessian * self._mirror)

    def _at(self, z: Array) -> tuple[bytes, Array, tuple[float, Array]]:
        return super()._at(z[self._source])

    def _summed(self, values: Array) -> Array:
        return np.bincount(self._source, values, self.size)
