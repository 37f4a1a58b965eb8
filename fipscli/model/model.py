"""The Model: compiled once for a problem, and used for every mesh and every value of its constants."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from fipscli.arrays import Array, Mask
from fipscli.model.derivatives import Differentiator
from fipscli.model.functions import Arguments, Functions, call
from fipscli.model.graph import ONE
from fipscli.model.lambdify import Compiled, lambdify
from fipscli.model.lowering import IMPULSES
from fipscli.model.responses import Response
from fipscli.model.signals import Signals
from fipscli.model.structure import Structure
from fipscli.model.switches import Lift, Stair
from fipscli.problem.expression import named
from fipscli.problem.problem import PACE, Problem


class Model(Functions):
    """Function 0 is the integrand of the objective, as minimised; function i + 1 is `rows[i]`.

    Unknowns are numbered states, controls, the helpers of a sharp model, and scalars. All but the scalars are
    *variables*, which have a value at each node.
    """

    def __init__(self, problem: Problem, is_sharp: bool = False, may_choose: bool = True) -> None:
        self.structure = structure = Structure(problem, is_sharp, may_choose)
        lowering, graph = structure.lowering, structure.graph
        self.rows, self.path_count = structure.rows, structure.path_count
        self.state_count, self.variable_count = len(problem.states), len(lowering.variables)
        self.scalar_count = len(lowering.scalars)
        self.givens = list(lowering.givens)
        self.switches = [switch for _, switch in lowering.switches.values()]
        self.lifts, self.stairs = list(lowering.lifts.values()), list(lowering.stairs.values())
        self.is_sharp, self.rounded = is_sharp, self  # the second is the model that a sharp one was made from
        self.lifted: list[Lift | Stair] = [*self.lifts, *self.stairs]
        self.has_objective = problem.objective is not None
        self.has_angles = bool(structure.angles)
        self.is_time_invariant = structure.is_time_invariant()
        self.has_moving_guess = structure.has_moving_guess()
        self.pins_a_time = structure.pins_a_time()
        self.period_index = problem.names.free.index("period") if "period" in problem.names.free else None
        self.layouts: dict[Any, Any] = {}  # for the NLP to keep its index arrays in
        self.last_landmarks: tuple[Any, Any] = None, None  # and the last that were found, with their constants
        self._unknowns = {leaf: index for index, leaf in enumerate(lowering.variables + lowering.scalars)}
        outputs = [structure.objective, *(row.node for row in self.rows)]
        super().__init__(graph, outputs, Differentiator(graph, self._unknowns), problem.tables)
        links = {index: row.link for index, row in enumerate(self.rows) if row.link and row.link.is_memory}
        self.responses = {index: Response(problem, link) for index, link in links.items()}  # by row
        self.has_free_memory = any(response.scalars for response in self.responses.values())
        if self.has_free_memory:
            self.has_linear_rows = self.is_quadratic = False

    @cached_property
    def sharp(self) -> Model:
        """The same problem with its switches lifted, not rounded."""
        sharp = Model(self.structure.problem, True, self.structure.may_choose)
        sharp.rounded = self
        return sharp

    @cached_property
    def moving(self) -> Functions:
        """The functions at nodes that move, with two more unknowns: a node's fraction s, and its stretch r.

        r is the length of the node's interval over the length that the mesh gives it. It multiplies whatever is
        integrated over time, but not a value at one time. `Arguments.motion` is r, and then the first and
        second derivative of each given by s.
        """
        graph, fraction = self.structure.graph, len(self._unknowns)
        stretch, seeds = graph.node("motion", (), 0), dict[int, dict[int, int]]()
        for index in (index for index, given in enumerate(self.givens) if given.varies):
            rate, curvature = (graph.node("motion", (), 2 * index + order) for order in (1, 2))
            seeds |= {graph.node("given", (), index): {fraction: rate}, rate: {fraction: curvature}}
        outputs = []
        for function, output in enumerate(self.outputs):
            for node in graph.needed([output]):
                if graph.nodes[node][0] in IMPULSES:
                    output = graph.substituted(output, node, graph.div(node, stretch))
            is_integrated = not self.state_count < function <= self.path_count
            outputs.append(graph.mul(stretch, output) if is_integrated else output)
        unknowns = self._unknowns | {graph.node("fraction"): fraction, stretch: fraction + 1}
        return Functions(graph, outputs, Differentiator(graph, unknowns, seeds), self.structure.problem.tables)

    @cached_property
    def signals(self) -> Signals:
        """Of the givens, and then of the bounds."""
        exprs = [given.expr for given in self.givens] + [bound.expr for bound in self.structure.bounds]
        return Signals(self.structure.problem, exprs)

    @cached_property
    def own_controls(self) -> list[int]:
        """The controls, without those that only stand for the argument or the output of a delay or a filter."""
        problem = self.structure.problem
        tied = {row.link.target if row.link and row.link.is_memory else row.gives for row in self.rows}
        return [problem.indices[control.name] for control in problem.controls if control.name not in tied]

    @property
    def helpers(self) -> range:
        return range(len(self.structure.problem.variables), self.variable_count)

    @property
    def spare_controls(self) -> int:
        """How many more controls and helpers there are than equalities along the path."""
        return self.variable_count - self.state_count - self.structure.equality_count - len(self.lifted)

    @cached_property
    def involves_controls(self) -> Mask:
        """For each variable and then each path row, whether a control acts on it directly."""
        return self._involving(range(self.state_count, self.helpers.start))

    @cached_property
    def involves_unswitched(self) -> Mask:
        """The same, without the controls that an option fixes."""
        choices = (choice for choice in self.structure.choices if len(choice.variables) == 1 and not choice.has_ranges)
        return self._involving(
            set(range(self.state_count, self.helpers.start)).difference(*(c.variables for c in choices))
        )

    def _involving(self, controls: Iterable[int]) -> Mask:
        found = np.zeros(self.variable_count + self.path_count, dtype=bool)
        found[list(controls)] = True
        functions, unknowns = self.first[:, self.first[1] < self.variable_count]
        helpers = [lift.helpers for lift in self.lifts] + [[stair.value] for stair in self.stairs]
        for row, own in enumerate(helpers, 1 + self.structure.constraint_rows.stop):
            found[own] = found[unknowns[functions == row]].any()
        for row in range(self.path_count):
            found[self.variable_count + row] = found[unknowns[functions == row + 1]].any()
        return found

    def jacobians(self, at: Arguments) -> Array:
        """The derivatives as dense blocks, shape (M, 1 + rows, unknowns)."""
        blocks = np.zeros((at.fractions.size, len(self.outputs), self.variable_count + self.scalar_count))
        blocks[:, self.first[0], self.first[1]] = self.derivatives(at, np.zeros(len(self.outputs)))[0].T
        return blocks

    def hessians(self, at: Arguments, weights: Any) -> Array:
        """The weighted second derivatives as dense blocks, shape (M, unknowns, unknowns)."""
        size = self.variable_count + self.scalar_count
        blocks, (rows, columns) = np.zeros((at.fractions.size, size, size)), self.second
        blocks[:, rows, columns] = blocks[:, columns, rows] = self.derivatives(at, weights)[1].T
        return blocks

    def switch_arguments(self, at: Arguments) -> Array:
        """Those of `switches`, `lifts` and `stairs`, in that order, shape (all of them, M)."""
        return call(self._switch_arguments, at)

    def unpaced_values(self, at: Arguments) -> Array:
        """`values` with 1 for the pace of the phases, wherever that is not among the givens."""
        graph, pace = self.structure.graph, self.structure.lowering.averaged.lower(named(PACE))
        outputs = [graph.substituted(output, pace, ONE) for output in self.outputs]
        return call(lambdify(graph, outputs, self.structure.problem.tables), at)

    def angles(self, at: Arguments) -> Array:
        """The arguments of the sines, cosines and tangents that depend on unknowns, shape (angles, M)."""
        return call(self._angles, at)

    @cached_property
    def _angles(self) -> Compiled:
        return lambdify(self.structure.graph, self.structure.angles, self.structure.problem.tables)

    @cached_property
    def _switch_arguments(self) -> Compiled:
        arguments = [switch.argument for switch in self.switches] + [each.argument for each in self.lifted]
        return lambdify(self.structure.graph, arguments, self.structure.problem.tables)
