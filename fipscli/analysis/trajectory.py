"""A solution as functions of time."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fipscli.analysis.feasible import within_constraints
from fipscli.arrays import Array
from fipscli.mesh.arcs import NUDGE, ArcMesh, nearest_edge
from fipscli.mesh.mesh import Interpolant
from fipscli.nlp.solution import Solution
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import Expr
from fipscli.problem.problem import CLOCK, TIME, is_helper
from fipscli.search.local.smoothness import ringing_controls, without_zigzag

_FEWEST_ROWS = 201  # of trajectory.csv, unless --samples says otherwise
_PROBES_FOR_A_PEAK = 16  # per node
_PROBES_AT_A_PEAK, _FEW_PEAKS = 101, 30  # between the neighbours of the highest probe, for fewer signals than this
_SAME_DATA = 1e-9  # relative; more than smooth data change across a nudge


def even_times(period: float, N: int, samples: int | None) -> Array:
    """The times of the rows of trajectory.csv, from 0 to the period."""
    return np.linspace(0, period, samples or max(_FEWEST_ROWS, 2 * N + 1))


class Trajectory:
    """Variables are their mesh's interpolants. On a Fourier grid a control with a kink or a jump would ring
    if treated so: it runs in straight lines between the nodes, with any node-to-node zigzag averaged out."""

    def __init__(self, solution: Solution, is_smooth: bool) -> None:
        self.solution, self.point, self.period = solution, solution.point, solution.period
        self.problem, self._grid = solution.nlp.grid.problem, solution.nlp.grid
        self.sizes = solution.nlp.scaling.unknowns[: solution.nlp.model.variable_count]
        self.is_rough = np.zeros(self.sizes.size, dtype=bool) if is_smooth else ringing_controls(solution)
        self._aggregates: dict[Expr, float] = {}

    @cached_property
    def _interpolants(self) -> tuple[Interpolant, Interpolant]:
        states, others = np.split(self.point.periodic_part(), [self.point.advance.size])
        return self.point.mesh.interpolant(states, continuous=True), self.point.mesh.interpolant(others)

    @cached_property
    def _rough(self) -> Array:
        return without_zigzag(self.solution, self.is_rough)

    def unclipped(self, fractions: Array) -> Array:
        """The states and controls, shape (variables, M), before they are held to their bounds."""
        values = np.concatenate([interpolant(fractions) for interpolant in self._interpolants])
        if self.is_rough.any():
            values[self.is_rough] = self.point.mesh.interpolate_linearly(self._rough, fractions)
        return values + self.point.ramps(fractions)

    def variables(self, fractions: Array) -> Array:
        """A delayed value is read from its source, not from the helper that stands for it."""
        values = self._clipped(fractions)
        for delay in (each for each in self.solution.nlp.operators if each.link.kind == "delay"):
            past = self._clipped(fractions - delay.shift(self.point.scalars))[delay.source]
            values[delay.target] = past - values[delay.source] * delay.link.is_relative
        return values

    def feasible(self, fractions: Array) -> Array:
        """The `variables` as they are written out."""
        return within_constraints(self.solution, fractions, self.variables(fractions))

    def _clipped(self, fractions: Array) -> Array:
        lower, upper = self.bounds(fractions)
        values = np.minimum(np.maximum(self.unclipped(fractions), lower), upper)
        for choice in self._grid.model.structure.choices:
            if len(choice.variables) == 1:  # the barrier leaves it a little off its value
                (lowest, highest), row = (
                    np.transpose([o.ends(self._grid.constants) for o in choice.options]),
                    min(choice.variables),
                )
                allowed = np.clip(values[row, :, None], lowest, highest)
                values[row] = allowed[np.arange(fractions.size), np.abs(values[row, :, None] - allowed).argmin(axis=1)]
        return values

    def bounds(self, fractions: Array) -> tuple[Array, Array]:
        """The lower and the upper bounds, each (variables, M). A state that advances has none."""
        evaluate = self.evaluator(np.mod(fractions, 1), np.zeros((len(self.sizes), 1)))
        shape, traits = (len(self.sizes), fractions.size), self.problem.names.traits
        lower, upper = np.full(shape, -np.inf), np.full(shape, np.inf)
        limits = [(bound.variable, bound.is_upper, bound.expr) for bound in self._grid.model.structure.bounds]
        for index, variable in enumerate(self.problem.variables):
            sides = ((False, variable.lower), (True, variable.upper))
            limits += [(index, is_upper, f.expr) for is_upper, f in sides if f and traits(f.expr) & ~TIME]
        for index, is_upper, expr in limits:
            if not (index < self.point.advance.size and self.point.advance[index]):
                side, tighter = (upper, np.fmin) if is_upper else (lower, np.fmax)
                side[index] = tighter(side[index], evaluate(expr))
        return lower, upper

    def as_written(self, fractions: Array) -> tuple[Array, Array, Array]:
        """The user's states and controls, and their lower and upper bounds, each of shape (variables, M)."""
        found = np.array([self.feasible(fractions), *self.bounds(fractions)])[:, list(self.problem.shown.values())]
        for place, (name, index) in enumerate(self.problem.shown.items()):
            if lead := self.solution.leads.get(name):
                found[:, place] = np.array([self.variables(fractions + lead), *self.bounds(fractions + lead)])[:, index]
        return found[0], found[1], found[2]

    def sample(self, times: Any) -> dict[str, Array]:
        """`t`, the states, the controls, the definitions, and last the phase. At a jump, a state has jumped."""
        times = np.asarray(times, dtype=float)
        fractions, states = self.solution.fractions(times.ravel()), len(self.problem.states)
        with np.errstate(all="ignore"):
            if phases := self.problem.phases:
                fractions = fractions + NUDGE
                columns = self._columns(self.evaluator(fractions, self.feasible(fractions)), times.ravel())
                names = np.array([phase.name for phase in phases])[(fractions % 1 * len(phases)).astype(int)]
                columns["result_phase" if "phase" in columns else "phase"] = names
                return {name: values.reshape(times.shape) for name, values in columns.items()}
            variables = self.variables(fractions)
            if isinstance(mesh := self.point.mesh, ArcMesh):
                variables[states:] = self.feasible(self._on_the_side_of_the_data(mesh, times.ravel()))[states:]
            columns = self._columns(self._at_times(times.ravel(), variables), times.ravel())
        return {name: values.reshape(times.shape) for name, values in columns.items()}

    def at_nodes(self) -> dict[str, Array]:
        return self._columns(self._on_nodes, self.solution.times(self.point.mesh.fractions))

    def evaluator(self, fractions: Array, variables: Array) -> Evaluator:
        clock = {CLOCK: self.solution.times(fractions)} if self.problem.phases else {}
        return self._at_times(fractions * self.period, variables, **clock)

    def _at_times(self, times: Array, variables: Array, **known: Array) -> Evaluator:
        known |= {variable.name: values for variable, values in zip(self.problem.variables, variables, strict=False)}
        known |= self._grid.free_values(self.point.scalars) | {"t": times}
        return Evaluator(self.problem, known, self.aggregate)

    def _on_the_side_of_the_data(self, mesh: ArcMesh, times: Array) -> Array:
        """The fractions of `times`. One on an edge moves to the side whose data it has, so its row is feasible."""
        fractions, model = np.mod(times / self.period, 1), self._grid.model
        nearest = mesh.edges[nearest_edge(mesh.edges, fractions)]
        on_edge = np.flatnonzero(np.abs(fractions - nearest) < NUDGE)
        sides = np.mod(nearest[on_edge] + [[NUDGE], [-NUDGE]], 1)
        evaluate = self._at_times(np.vstack([times[on_edge], sides * self.period]), self.point.variables[:0])
        misses = np.zeros_like(sides)
        stretches = [link.arguments[0] for link in self.problem.links if link.kind == "hold"]
        for expr in [*(given.expr for given in model.givens), *(b.expr for b in model.structure.bounds), *stretches]:
            own, *others = np.nan_to_num(evaluate(expr) + np.zeros((3, on_edge.size)))
            misses += np.abs(others - own) > _SAME_DATA * np.abs(others).max(axis=0)
        fractions[on_edge] = np.where(misses[1] < misses[0], sides[1], sides[0])
        return fractions

    def _columns(self, evaluate: Evaluator, times: Array) -> dict[str, Array]:
        names = [*self.problem.shown, *(name for name in self.problem.definitions if not is_helper(name))]
        for name, lead in self.solution.leads.items():
            later = evaluate["t"] / self.period + lead + NUDGE / 2  # at a jump, what follows it
            evaluate = evaluate.knowing(name, self.variables(later)[self.problem.shown[name]])
        return {"t": times + 0.0} | {name: evaluate[name] + np.zeros(times.size) for name in names}

    @cached_property
    def _on_nodes(self) -> Evaluator:
        return self.evaluator(self.point.mesh.readings, self.point.variables)

    def quantities(self) -> dict[str, float]:
        return {name: float(np.mean(self._on_nodes[name])) for name in self.problem.quantities}

    def highest(self, signals: Callable[[Array], Array]) -> Array:
        """The largest value over the period of each row of `signals`, which takes fractions (M,) to (rows, M)."""
        mesh = self.point.mesh
        fractions = np.sort(np.append(mesh.readings, mesh.between(_PROBES_FOR_A_PEAK)))
        values = signals(fractions)
        best, rows = values.argmax(axis=1), np.arange(len(values))
        ends = np.concatenate([fractions[-2:] - 1, fractions, fractions[:2] + 1])  # two, as a node may be a probe too
        closer = np.linspace(ends[best], ends[best + 4], _PROBES_AT_A_PEAK, axis=1) % 1
        near = [signals(own)[row] for row, own in zip(rows, closer, strict=True)] if len(rows) < _FEW_PEAKS else values
        return np.maximum(values.max(axis=1), np.max(near, axis=1))

    def aggregate(self, expr: Expr) -> float:
        """The value of a mean, an integral, a peak, an `at` or a count of starts."""
        if expr not in self._aggregates:
            if expr.op == "at":
                fraction = np.atleast_1d(self._on_nodes(expr.args[1])) / self.period
                fraction = fraction - NUDGE * bool(expr.name)
                value = np.mean(self.evaluator(fraction, self.point.at(fraction))(expr.args[0]))
            elif expr.op == "starts":
                is_on = self.variables(self.point.mesh.readings)[self.problem.shown[expr.args[0].name]] != 0
                value = np.count_nonzero(is_on & ~np.roll(is_on, 1))
            elif expr.op == "peak":
                value = self.highest(lambda s: self.evaluator(s, self.variables(s))(expr.args[0]) + 0 * s[None])[0]
            elif self._grid.model.is_sharp and isinstance(self.point.mesh, ArcMesh):
                fractions, weights = self.point.mesh.gauss()  # at an event's own node, rounding would pick the side
                value = np.sum(weights * self.evaluator(fractions, self.variables(fractions))(expr.args[0]))
            else:
                value = self.point.mesh.mean(self._on_nodes(expr.args[0]) + np.zeros(self.point.N))
            self._aggregates[expr] = float(value) * (self.period if expr.op == "integral" else 1)
        return self._aggregates[expr]
