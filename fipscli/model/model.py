"""The Model: compiled once for a problem, and used for every grid and every value of its constants."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fipscli.arrays import Array
from fipscli.model.derivatives import Differentiator
from fipscli.model.lambdify import Compiled, lambdify
from fipscli.model.structure import Structure
from fipscli.problem.problem import Problem


class Arguments(NamedTuple):
    """What the compiled functions take, at M points."""

    variables: Array  # (states + controls, M)
    scalars: Array
    givens: list[Any]  # a number or an (M,) array for each of Model.givens
    widths: Array  # one for each of Model.switches
    phases: Array  # (M,)


class Model:
    """Function 0 is the integrand of the objective, as minimised; function i + 1 is `rows[i]`.

    Unknowns are numbered states, controls, scalars. `first` lists the (function, unknown) of each
    derivative that can be nonzero, and `second` the pairs of unknowns in the Hessian's lower triangle.
    """

    def __init__(self, problem: Problem) -> None:
        self.structure = structure = Structure(problem)
        lowering, graph = structure.lowering, structure.graph
        self.rows, self.path_count = structure.rows, structure.path_count
        self.state_count, self.variable_count = len(problem.states), len(problem.variables)
        self.scalar_count = len(lowering.scalars)
        self.givens = list(lowering.givens)
        self.switches = [switch for _, switch in lowering.switches.values()]
        self.has_objective = problem.objective is not None
        self.has_angles = bool(structure.angles)
        self.is_time_invariant = structure.is_time_invariant()
        self.has_moving_guess = structure.has_moving_guess()
        self.pins_a_time = structure.pins_a_time()
        self.period_index = problem.names.free.index("period") if "period" in problem.names.free else None
        self.outputs = [structure.objective, *(row.node for row in self.rows)]

        unknowns = {leaf: index for index, leaf in enumerate(lowering.variables + lowering.scalars)}
        differentiator = Differentiator(graph, unknowns)
        gradients = differentiator.gradients(self.outputs)
        weights = [graph.node("weight", (), index) for index in range(len(self.outputs))]
        hessian = differentiator.hessian(self.outputs, weights)
        pairs = [(function, unknown) for function, gradient in enumerate(gradients) for unknown in gradient]
        self.first = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        self.second = np.array(list(hessian), dtype=np.intp).reshape(-1, 2).T
        self.gradient_count = len(gradients[0])
        slopes = [node for gradient in gradients for node in gradient.values()]
        constant = unknowns.keys().isdisjoint
        self.has_linear_rows = constant(graph.needed(slopes[self.gradient_count :]))
        self.is_quadratic = self.has_linear_rows and constant(graph.needed(hessian.values()))

        self._values = lambdify(graph, self.outputs, problem.tables)
        self._derivatives = lambdify(graph, [*slopes, *hessian.values()], problem.tables)
        self.layouts: dict[Any, Any] = {}  # for the NLP to keep its index arrays in

    def values(self, at: Arguments) -> Array:
        """Shape (1 + rows, M)."""
        return _call(self._values, at)

    def derivatives(self, at: Arguments, weights: Any, slopes: Array | None = None) -> tuple[Array, Array]:
        """The entries `first`, and the entries `second` of the sum of the functions times `weights`, over M.

        A rounded |a| has the curvature (1 - s^2) / |a|, where s is its slope. Given `slopes`, one for each
        switch and point, one of the two factors s is taken from there.
        """
        entries = _call(self._derivatives, at, weights, [None] * len(self.switches) if slopes is None else slopes)
        return entries[: self.first.shape[1]], entries[self.first.shape[1] :]

    def jacobians(self, at: Arguments) -> Array:
        """The derivatives as dense blocks, shape (M, 1 + rows, unknowns)."""
        blocks = np.zeros((at.phases.size, len(self.outputs), self.variable_count + self.scalar_count))
        blocks[:, self.first[0], self.first[1]] = self.derivatives(at, np.zeros(len(self.outputs)))[0].T
        return blocks

    def hessians(self, at: Arguments, weights: Any) -> Array:
        """The weighted second derivatives as dense blocks, shape (M, unknowns, unknowns)."""
        size = self.variable_count + self.scalar_count
        blocks, (rows, columns) = np.zeros((at.phases.size, size, size)), self.second
        blocks[:, rows, columns] = blocks[:, columns, rows] = self.derivatives(at, weights)[1].T
        return blocks

    def switch_arguments(self, at: Arguments) -> Array:
        """Shape (switches, M)."""
        return _call(self._switch_arguments, at)

    def angles(self, at: Arguments) -> Array:
        """The arguments of the sines, cosines and tangents that depend on unknowns, shape (angles, M)."""
        return _call(self._angles, at)

    @cached_property
    def _angles(self) -> Compiled:
        return lambdify(self.structure.graph, self.structure.angles, self.structure.problem.tables)

    @cached_property
    def _switch_arguments(self) -> Compiled:
        arguments = [switch.argument for switch in self.switches]
        return lambdify(self.structure.graph, arguments, self.structure.problem.tables)


def _call(function: Compiled, at: Arguments, weights: Any = None, slopes: Any = None) -> Array:
    results = function((at.variables, at.scalars, at.givens, at.widths, weights, slopes, at.phases))
    table = np.empty((len(results), at.phases.size))
    for index, result in enumerate(results):
        table[index] = result
    return table
