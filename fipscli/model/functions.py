"""Nodes of the graph as one compiled function of arrays, with its exact first and second derivatives."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fipscli.arrays import Array, Mask
from fipscli.clock import look_at_the_clock
from fipscli.mesh.mesh import Mesh
from fipscli.model.combinations import Combinations
from fipscli.model.derivatives import Differentiator
from fipscli.model.graph import Graph
from fipscli.model.lambdify import Compiled, lambdify
from fipscli.problem.table import Table


class Arguments(NamedTuple):
    """What the compiled functions take, at M points."""

    variables: Array  # (variables, M)
    scalars: Array
    givens: list[Any]  # a number or an (M,) array for each of Model.givens
    widths: Array  # one for each of Model.switches
    fractions: Array  # (M,)
    mesh: Mesh | None = None  # if the points are its nodes
    motion: list[Any] | None = None  # see Model.moving


class Functions:
    """`first` lists the (function, unknown) of each derivative that can be nonzero, those of function 0 first.

    `second` lists the pairs of unknowns in the Hessian's lower triangle. Both have the shape (2, entries).
    """

    def __init__(self, graph: Graph, outputs: list[int], by: Differentiator, tables: Mapping[str, Table]) -> None:
        self.outputs = outputs
        gradients = by.gradients(outputs)
        hessian = by.hessian(outputs, [graph.node("weight", (), index) for index in range(len(outputs))])
        pairs = [(function, unknown) for function, gradient in enumerate(gradients) for unknown in gradient]
        self.first = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        self.second = np.array(list(hessian), dtype=np.intp).reshape(-1, 2).T
        self._combinations = Combinations(graph, by.sums, by.count, self.first, self.second) if by.sums else None
        if self._combinations:
            self.first, self.second = self._combinations.first, self._combinations.second
        self.gradient_count = int(np.count_nonzero(self.first[0] == 0))
        slopes = [node for gradient in gradients for node in gradient.values()]
        self.has_linear_rows = by.are_constant(slopes[len(gradients[0]) :])
        self._slopes, self._by = gradients, by
        self.is_quadratic = self.has_linear_rows and by.are_constant(list(hessian.values()))
        self._values = lambdify(graph, outputs, tables)
        self._derivatives = lambdify(graph, [*slopes, *hessian.values()], tables)

    @cached_property
    def are_linear(self) -> Mask:
        """For each function, whether its slopes depend on no unknown."""
        return np.array([self._by.are_constant(list(gradient.values())) for gradient in self._slopes])

    def values(self, at: Arguments) -> Array:
        """Shape (functions, M)."""
        return call(self._values, at)

    def derivatives(self, at: Arguments, weights: Any, slopes: Array | None = None) -> tuple[Array, Array]:
        """The entries `first`, and the entries `second` of the sum of the functions times `weights`, over M.

        A rounded |a| has the curvature (1 - s^2) / |a|, where s is its slope. Given `slopes`, one for each
        switch and point, one of the two factors s is taken from there.
        """
        entries = call(self._derivatives, at, weights, [None] * at.widths.size if slopes is None else slopes)
        if self._combinations:
            return self._combinations.narrowed(entries)
        return entries[: self.first.shape[1]], entries[self.first.shape[1] :]


def call(function: Compiled, at: Arguments, weights: Any = None, slopes: Any = None) -> Array:
    """Shape (outputs, M)."""
    leaves = (at.variables, at.scalars, at.givens, at.widths, weights, slopes, at.fractions, at.mesh, at.motion)
    look_at_the_clock()
    results = function(leaves)
    table = np.empty((len(results), at.fractions.size))
    for index, result in enumerate(results):
        table[index] = result
    return table
