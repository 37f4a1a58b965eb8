"""A solution as functions of time."""

from functools import cached_property
from typing import Any

import numpy as np

from fipscli.arrays import Array
from fipscli.fourier.spectrum import zigzags
from fipscli.mesh.arcs import NUDGE, ArcMesh
from fipscli.mesh.mesh import Interpolant
from fipscli.nlp.solution import Solution
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import Expr
from fipscli.problem.problem import TIME

_RINGS_ABOVE = 1e-6  # the relative size of the top modes
_SAME_DATA = 1e-9  # relative; more than smooth data change across a nudge


class Trajectory:
    """Variables are their mesh's interpolants. On a Fourier grid a control with a kink or a jump would ring
    if treated so: it runs in straight lines between the nodes, with any node-to-node zigzag averaged out."""

    def __init__(self, solution: Solution, is_smooth: bool) -> None:
        self.solution, self.point, self.period = solution, solution.point, solution.period
        self.problem, self._grid = solution.nlp.grid.problem, solution.nlp.grid
        self.sizes = solution.nlp.scaling.unknowns[: solution.nlp.model.variable_count]
        self.is_rough = (solution.tails[: self.sizes.size] > _RINGS_ABOVE) & (not (is_smooth or solution.mesh.is_local))
        self.is_rough[: len(self.problem.states)] = False
        self._aggregates: dict[Expr, float] = {}

    @cached_property
    def _interpolants(self) -> tuple[Interpolant, Interpolant]:
        states, others = np.split(self.point.periodic_part(), [self.point.advance.size])
        return self.point.mesh.interpolant(states, continuous=True), self.point.mesh.interpolant(others)

    @cached_property
    def _rough(self) -> Array:
        rough, at_bound = self.point.variables[self.is_rough], self.solution.active_bounds[self.is_rough]
        # Switching from bound to bound at every node is the solution itself, not ringing.
        rings = zigzags(rough) & ~(at_bound & np.roll(at_bound, 1, 1) & np.roll(at_bound, -1, 1))
        return np.where(rings, (np.roll(rough, 1, 1) + 2 * rough + np.roll(rough, -1, 1)) / 4, rough)

    def unclipped(self, fractions: Array) -> Array:
        """The states and controls, shape (variables, M), before they are held to their bounds."""
        values = np.concatenate([interpolant(fractions) for interpolant in self._interpolants])
        if self.is_rough.any():
            values[self.is_rough] = self.point.mesh.interpolate_linearly(self._rough, fractions)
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
        fractions, states = times.ravel() / self.period, len(self.problem.states)
        with np.errstate(all="ignore"):
            variables = self.variables(fractions)
            if isinstance(mesh := self.point.mesh, ArcMesh):
                variables[states:] = self.variables(self._on_the_side_of_the_data(mesh, times.ravel()))[states:]
            columns = self._columns(times.ravel(), variables)
        return {name: values.reshape(times.shape) for name, values in columns.items()}

    def at_nodes(self) -> dict[str, Array]:
        mesh = self.point.mesh
        return self._columns(mesh.readings * self.period, self.point.variables) | {"t": mesh.fractions * self.period}

    def evaluator(self, fractions: Array, variables: Array) -> Evaluator:
        return self._at_times(fractions * self.period, variables)

    def _at_times(self, times: Array, variables: Array) -> Evaluator:
        known = {variable.name: values for variable, values in zip(self.problem.variables, variables, strict=False)}
        return Evaluator(
            self.problem, known | self._grid.free_values(self.point.scalars) | {"t": times}, self._aggregate
        )

    def _on_the_side_of_the_data(self, mesh: ArcMesh, times: Array) -> Array:
        """Fractions. A time on an edge goes to the side whose data it has, so that its row obeys the constraints."""
        fractions, model = np.mod(times / self.period, 1), self._grid.model
        nearest = mesh.edges[np.searchsorted((mesh.edges[1:] + mesh.edges[:-1]) / 2, fractions)]
        on_edge = np.flatnonzero(np.abs(fractions - nearest) < NUDGE)
        sides = np.mod(nearest[on_edge] + [[NUDGE], [-NUDGE]], 1)
        evaluate = self._at_times(np.vstack([times[on_edge], sides * self.period]), self.point.variables[:0])
        misses = np.zeros_like(sides)
        for expr in [given.expr for given in model.givens] + [bound.expr for bound in model.structure.bounds]:
            own, *others = np.nan_to_num(evaluate(expr) + np.zeros((3, on_edge.size)))
            misses += np.abs(others - own) > _SAME_DATA * np.abs(others).max(axis=0)
        fractions[on_edge] = np.where(misses[1] < misses[0], sides[1], sides[0])
        return fractions

    def _columns(self, times: Array, variables: Array) -> dict[str, Array]:
        evaluate = self._at_times(times, variables)
        names = ["t", *(variable.name for variable in self.problem.variables), *self.problem.definitions]
        return {name: evaluate[name] + np.zeros(times.size) for name in names}

    @cached_property
    def _on_nodes(self) -> Evaluator:
        return self.evaluator(self.point.mesh.readings, self.point.variables)

    def _aggregate(self, expr: Expr) -> float:
        if expr not in self._aggregates:
            if expr.op == "at":
                fraction = np.atleast_1d(self._on_nodes(expr.args[1])) / self.period
                value = np.mean(self.evaluator(fraction, self.point.at(fraction))(expr.args[0]))
            else:
                value = self.point.mesh.mean(self._on_nodes(expr.args[0]) + np.zeros(self.point.N))
            self._aggregates[expr] = float(value) * (self.period if expr.op == "integral" else 1)
        return self._aggregates[expr]
