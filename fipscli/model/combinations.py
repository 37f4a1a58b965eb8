"""The chain rule through long sums of numbers times variables, in arrays rather than in the graph.

Each such sum counts as a further unknown, so the *wide* unknowns are w = M z for a constant M. The graph gives the few
derivatives by w, and those by z are J M and M^T H M. A dense matrix of order n would otherwise cost n^2 lines of code,
and the square of its product with z as many again for each row.
"""

from typing import Any

import numpy as np

from fipscli.arrays import Array, Indices
from fipscli.model.graph import Graph


class Combinations:
    """`sums` are the nodes, whose numbers as unknowns start at `count`. `first` and `second` are pairs by w."""

    def __init__(self, graph: Graph, sums: list[int], count: int, first: Indices, second: Indices) -> None:
        from scipy.sparse import csr_array

        columns: list[Any] = [
            np.arange(count),
            *([graph.nodes[leaf][2] for leaf in graph.nodes[node][1]] for node in sums),
        ]
        lengths = np.array([1] * count + [len(own) for own in columns[1:]])
        self._columns, self._lengths, self._starts = np.concatenate(columns), lengths, np.cumsum(lengths) - lengths
        factors = np.concatenate([np.ones(count), *(graph.nodes[node][2] for node in sums)])

        def gathered(rows: Indices, columns: Indices, sources: Indices, weights: Array, size: int) -> tuple[Any, Any]:
            places, slots = np.unique(rows * count + columns, return_inverse=True)
            return np.array(np.divmod(places, count)), csr_array((weights, (slots, sources)), (places.size, size))

        sources, own = self._expanded(first[1])
        self.first, self._first = gathered(first[0][sources], self._columns[own], sources, factors[own], first.shape[1])
        sources, left = self._expanded(second[0])
        again, right = self._expanded(second[1][sources])
        sources, left = sources[again], left[again]
        a, b = self._columns[left], self._columns[right]
        # An entry below the diagonal stands for its mirror image too.
        mirror = np.where((second[0] == second[1])[sources], 0.5, 1.0) * np.where(a == b, 2.0, 1.0)
        weights = factors[left] * factors[right] * mirror
        self.second, self._second = gathered(np.maximum(a, b), np.minimum(a, b), sources, weights, second.shape[1])

    def _expanded(self, wide: Indices) -> tuple[Indices, Indices]:
        """For each entry of M in the rows `wide`: which of them it belongs to, and its place among all entries."""
        lengths = self._lengths[wide]
        sources = np.repeat(np.arange(wide.size), lengths)
        return sources, (self._starts[wide] - np.cumsum(lengths) + lengths)[sources] + np.arange(sources.size)

    def narrowed(self, entries: Array) -> tuple[Array, Array]:
        """The entries `first` and `second` by z, each (entries, M), from both by w."""
        split = self._first.shape[1]
        return _product(self._first, entries[:split]), _product(self._second, entries[split:])


def _product(matrix: Any, entries: Array) -> Array:
    """With constant coefficients, one node stands for all."""
    if (entries == entries[:, :1]).all():
        return np.broadcast_to(matrix @ entries[:, :1], (matrix.shape[0], entries.shape[1]))
    return matrix @ entries
