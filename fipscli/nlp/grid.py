"""What a problem's constants, forcing and bounds come to on one mesh, or at any other times."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from fipscli.arrays import Array, Mask
from fipscli.mesh.arcs import NUDGE, Hold
from fipscli.mesh.mesh import Mesh
from fipscli.model.choices import Choice
from fipscli.model.functions import Arguments
from fipscli.model.model import Model
from fipscli.nlp.runs import is_on
from fipscli.problem.errors import InputError
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import Expr, Formula
from fipscli.problem.problem import PHASE, Problem


class Samples:
    """Givens and bounds at M `fractions`, in the user's units. `lower` and `upper` have the shape (variables, M).

    A *given* is a part of a formula that depends only on time and constants: a number, or an array (M,).
    """

    def __init__(self, problem: Problem, model: Model, fractions: Array) -> None:
        self.problem, self.model, self.fractions = problem, model, fractions
        self.constants = Evaluator(problem)
        self._evaluate = self._evaluator(fractions)
        self.givens: list[Any] = [np.float64(1) * self._evaluate(given.expr) for given in model.givens]
        self.lower = np.full((model.variable_count, fractions.size), -np.inf)
        self.upper = -self.lower
        for bound in model.structure.bounds:
            side, tighter = (self.upper, np.minimum) if bound.is_upper else (self.lower, np.maximum)
            side[bound.variable] = tighter(side[bound.variable], self._defined(bound.expr, bound.formula))
        for lift in model.lifts:
            self.lower[[lift.above, lift.below]] = 0
            if lift.sign is not None:
                self.lower[lift.sign], self.upper[lift.sign] = -1, 1

    @cached_property
    def idle(self) -> Mask:
        """Shape (path rows, M): where an inequality of one phase is outside it, and counts as slack by its own size."""
        idle = np.zeros((self.model.path_count, self.fractions.size), dtype=bool)
        for index, row in enumerate(self.model.rows):
            if row.phase is not None and row.is_inequality:
                idle[index] = self._evaluate[PHASE] != row.phase
        return idle

    def signal(self, expr: Expr, fractions: Array) -> Array:
        """The values of a given at other `fractions`, in their shape."""
        return self._evaluator(fractions)(expr) + np.zeros(fractions.size)

    def arguments(self, variables: Array, scalars: Array, widths: Array) -> Arguments:
        return Arguments(variables, scalars, self.givens, widths, self.fractions)

    def time_derivatives(self) -> tuple[Array, Array, Array]:
        """The first and second derivatives by s: of the givens (2, givens, M), and of each bound (2, variables, M)."""
        table = self.model.signals.derivatives(self.constants, self.fractions)
        count, lower, upper = len(self.givens), np.zeros((2, *self.lower.shape)), np.zeros((2, *self.upper.shape))
        for index, bound in enumerate(self.model.structure.bounds, count):
            side, derivatives = (self.upper, upper) if bound.is_upper else (self.lower, lower)
            is_tightest = side[bound.variable] == self._evaluate(bound.expr)
            derivatives[:, bound.variable, is_tightest] = table[:, index, is_tightest]
        return table[:, :count], lower, upper

    def _evaluator(self, fractions: Array) -> Evaluator:
        known = {PHASE: np.floor(fractions % 1 * len(self.problem.phases))} if self.problem.phases else {}
        if self.problem.names.of("period"):  # t is then an unknown, and no given holds it
            return Evaluator(self.problem, known) if known else self.constants
        return Evaluator(self.problem, known | {"t": fractions * self.constants["period"]})

    def _defined(self, expr: Expr, formula: Formula) -> Any:
        values = self._evaluate(expr)
        if np.isnan(values).any():
            has_time = np.ndim(values) and not self.problem.phases
            time = f" at t = {self._evaluate['t'][np.isnan(values).argmax()]:g}" if has_time else ""
            raise InputError(f"{formula.role} is undefined{time}", formula.place)
        return values


class Grid(Samples):
    """The samples at the nodes of a mesh, and all that holds for the cycle as a whole."""

    def __init__(self, problem: Problem, model: Model, mesh: Mesh) -> None:
        super().__init__(problem, model, mesh.readings)
        self.mesh, self.N, self.fractions = mesh, mesh.N, mesh.fractions
        for index, given in enumerate(model.givens):
            if given.averaged:
                self.givens[index] = mesh.sample(partial(self.signal, given.expr))
        for stair in model.stairs if mesh.holds is not None else ():
            assert mesh.holds is not None
            self.lower[stair.piece] = self.upper[stair.piece] = pieces = mesh.holds[stair.piece] - Hold.PIECE
            self.lower[stair.value], self.upper[stair.value] = stair.ends(problem.tables, pieces)
        self.row_margins = np.zeros((model.path_count, mesh.N))
        self.initial = {state: float(self.constants(f.expr)) for state, f in model.structure.initial.items()}
        self.scalar_lower = np.full(model.scalar_count, -np.inf)
        self.scalar_upper = -self.scalar_lower
        for index, name in enumerate(problem.names.free):
            self.scalar_lower[index] = self.constants.optional(problem.parameters[name].lower, -np.inf)
            self.scalar_upper[index] = self.constants.optional(problem.parameters[name].upper, np.inf)
        for choice in model.structure.choices:
            self._apply(choice)
        self.fixed_advance = np.zeros(model.state_count)
        for index, state in enumerate(problem.states):
            if state.advance and index not in model.structure.advance_scalars:
                self.fixed_advance[index] = self.constants(state.advance.expr)
        has_two_sides = self.fixed_advance.any() or problem.phases or model.structure.with_varying_bounds
        if mesh.is_local and has_two_sides and any(b.variable < model.state_count for b in model.structure.bounds):
            self._add_other_sides()

    def arguments(self, variables: Array, scalars: Array, widths: Array) -> Arguments:
        return Arguments(variables, scalars, self.givens, widths, self.fractions, self.mesh)

    def tighten(self, margins: Array) -> None:
        """Moves the bounds of each state, and then each path row, inwards by `margins` (states + path rows, N)."""
        states = self.model.state_count
        self.lower[:states] += margins[:states]
        self.upper[:states] -= margins[:states]
        self.row_margins = margins[states:]

    def advance(self, scalars: Array) -> Array:
        """The declared x(T) - x(0), shape (states,)."""
        advance = self.fixed_advance.copy()
        for state, scalar in self.model.structure.advance_scalars.items():
            advance[state] = scalars[scalar]
        return advance

    def free_values(self, scalars: Array) -> dict[str, Any]:
        return dict(zip(self.problem.names.free, scalars, strict=False))

    def period(self, scalars: Array) -> float:
        if self.problem.names.of("period"):
            return float(Evaluator(self.problem, self.free_values(scalars))["period"])
        return float(self.constants["period"])

    def phase_edges(self, scalars: Array) -> Array:
        """The real times at which the phases start, and then the period. Without phases, 0 and the period."""
        if not self.problem.phases:
            return np.array([0.0, self.period(scalars)])
        evaluate = Evaluator(self.problem, self.free_values(scalars))
        starts = np.cumsum([0.0, *(evaluate[phase.duration] for phase in self.problem.phases[:-1])])
        return np.minimum(np.append(np.maximum.accumulate(starts), np.inf), self.period(scalars))

    def _apply(self, choice: Choice) -> None:
        """A range that is held becomes the bounds, and the count of starts is what the mesh holds."""
        for number, option in enumerate(choice.options, Hold.OPTION + choice.first):
            if option.upper and self.mesh.holds is not None:
                index, nodes = option.variable, self.mesh.holds[option.variable] == number
                lowest, highest = option.ends(self.constants)
                self.lower[index, nodes] = np.maximum(self.lower[index, nodes], lowest)
                self.upper[index, nodes] = np.minimum(self.upper[index, nodes], highest)
        if choice.starts is not None:
            on = is_on(choice, self.mesh, self.constants)
            count = None if on is None else np.count_nonzero(on & ~np.roll(on, 1))
            self.scalar_lower[choice.starts], self.scalar_upper[choice.starts] = (
                count or 0,
                np.inf if count is None else count,
            )

    def _add_other_sides(self) -> None:
        """A state is continuous, so where its bound jumps it obeys both values."""
        nodes, fractions = self.mesh.other_sides
        other, wraps = Samples(self.problem, self.model, fractions), nodes == self.mesh.origin
        for state, advance in enumerate(self.fixed_advance):
            kept = ~wraps | (state not in self.model.structure.advance_scalars)
            for jump in (jump for jump in self.model.structure.jumps if jump.state == state):
                kept &= np.abs(self.mesh.fractions[nodes] - jump.fraction) > NUDGE
            at, lower, upper = nodes[kept], other.lower[state] + advance * wraps, other.upper[state] + advance * wraps
            self.lower[state, at] = np.maximum(self.lower[state, at], lower[kept])
            self.upper[state, at] = np.minimum(self.upper[state, at], upper[kept])
