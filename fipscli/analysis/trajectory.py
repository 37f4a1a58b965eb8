"""A solution as functions of time."""

from functools import cached_property
from typing import Any

import numpy as np

from fipscli.arrays import Array
from fipscli.fourier.interpolation import coefficients, interpolate_linearly, nodes, sum_series
from fipscli.fourier.spectrum import zigzags
from fipscli.nlp.solution import Solution
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import Expr
from fipscli.problem.problem import TIME

_RINGS_ABOVE = 1e-6  # the relative size of the top modes


class Trajectory:
    """Smooth variables are their trigonometric interpolants. A control with a kink or a jump would ring
    if treated so: it runs in straight lines between the nodes, with any node-to-node zigzag averaged out."""

    def __init__(self, solution: Solution, is_smooth: bool) -> None:
        self.solution, self.point, self.period = solution, solution.point, solution.period
        self.problem, self._grid = solution.nlp.grid.problem, solution.nlp.grid
        self.sizes = solution.nlp.scaling.unknowns[: len(self.problem.variables)]
        self.is_rough = (solution.tails[: self.sizes.size] > _RINGS_ABOVE) & (not is_smooth)
        self.is_rough[: len(self.problem.states)] = False
        self._aggregates: dict[Expr, float] = {}

    @cached_property
    def _series(self) -> Array:
        return coefficients(self.point.periodic_part())

    @cached_property
    def _rough(self) -> Array:
        rough, at_bound = self.point.variables[self.is_rough], self.solution.active_bounds[self.is_rough]
        # Switching from bound to bound at every node is the solution itself, not ringing.
        rings = zigzags(rough) & ~(at_bound & np.roll(at_bound, 1, 1) & np.roll(at_bound, -1, 1))
        return np.where(rings, (np.roll(rough, 1, 1) + 2 * rough + np.roll(rough, -1, 1)) / 4, rough)

    def unclipped(self, fractions: Array) -> Array:
        """The states and controls, shape (variables, M), before they are held to their bounds."""
        values = sum_series(self._series, fractions)
        if self.is_rough.any():
            values[self.is_rough] = interpolate_linearly(self._rough, fractions)
        return values + self.point.ramps(fractions)

    def variables(self, fractions: Array) -> Array:
        lower, upper = self.bounds(fractions)
        return np.minimum(np.maximum(self.unclipped(fractions), lower), upper)

    def bounds(self, fractions: Array) -> tuple[Array, Array]:
        evaluate = self.evaluator(np.mod(fractions, 1), np.zeros((len(self.sizes), 1)))
        lower, upper = (
            np.full((len(self.sizes), fractions.size), -np.inf),
            np.full((len(self.sizes), fractions.size), np.inf),
        )
        limits = [(bound.variable, bound.is_upper, bound.expr) for bound in self._grid.model.structure.bounds]
        for index, variable in enumerate(self.problem.variables):
            sides = ((False, variable.lower), (True, variable.upper))
            limits += [
                (index, is_upper, f.expr) for is_upper, f in sides if f and self.problem.names.traits(f.expr) & ~TIME
            ]
        for index, is_upper, expr in limits:
            if not (index < self.point.advance.size and self.point.advance[index]):
                side, tighter = (upper, np.fmin) if is_upper else (lower, np.fmax)
                side[index] = tighter(side[index], evaluate(expr))
        return lower, upper

    def sample(self, times: Any) -> dict[str, Array]:
        """`t`, the states, the controls and the definitions."""
        times = np.asarray(times, dtype=float)
        fractions = times.ravel() / self.period
        with np.errstate(all="ignore"):
            columns = self._columns(fractions, self.variables(fractions)) | {"t": times}
        return {name: values.reshape(times.shape) for name, values in columns.items()}

    def at_nodes(self) -> dict[str, Array]:
        return self._columns(self._grid.fractions, self.point.variables)

    def evaluator(self, fractions: Array, variables: Array) -> Evaluator:
        known = {variable.name: values for variable, values in zip(self.problem.variables, variables, strict=True)}
        known |= self._grid.free_values(self.point.scalars) | {"t": fractions * self.period}
        return Evaluator(self.problem, known, self._aggregate)

    def _columns(self, fractions: Array, variables: Array) -> dict[str, Array]:
        evaluate = self.evaluator(fractions, variables)
        names = ["t", *(variable.name for variable in self.problem.variables), *self.problem.definitions]
        return {name: evaluate[name] + np.zeros(fractions.size) for name in names}

    @cached_property
    def _on_nodes(self) -> Evaluator:
        return self.evaluator(nodes(self.point.N), self.point.variables)

    def _aggregate(self, expr: Expr) -> float:
        if expr not in self._aggregates:
            if expr.op == "at":
                fraction = np.atleast_1d(self._on_nodes(expr.args[1])) / self.period
                values = self.evaluator(fraction, sum_series(self._series, fraction) + self.point.ramps(fraction))(
                    expr.args[0]
                )
            else:
                values = self._on_nodes(expr.args[0]) * (self.period if expr.op == "integral" else 1)
            self._aggregates[expr] = float(np.mean(values))
        return self._aggregates[expr]
