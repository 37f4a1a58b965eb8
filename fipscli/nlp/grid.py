"""What a problem's constants and forcing come to on one grid."""

from functools import partial
from typing import Any

import numpy as np

from fipscli.arrays import Array
from fipscli.fourier.interpolation import nodes
from fipscli.model.model import Arguments, Model
from fipscli.nlp.signals import sample_with_jumps
from fipscli.problem.errors import InputError
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import Expr, Formula
from fipscli.problem.problem import Problem


class Grid:
    """Givens and bounds at N nodes, or at any `phases`, in the user's units."""

    def __init__(self, problem: Problem, model: Model, phases: Array | int) -> None:
        self.problem, self.model = problem, model
        self.phases = nodes(phases) if isinstance(phases, int) else phases
        self.N = self.phases.size
        self.constants = Evaluator(problem)
        self.evaluate = self._evaluator(self.phases)
        self.givens: list[Any] = [
            sample_with_jumps(partial(self.signal, given.expr), self.N)
            if given.averaged and isinstance(phases, int)
            else np.float64(1) * self.evaluate(given.expr)
            for given in model.givens
        ]
        self.lower = np.full((model.variable_count, self.N), -np.inf)
        self.upper = -self.lower
        for bound in model.structure.bounds:
            side, tighter = (self.upper, np.minimum) if bound.is_upper else (self.lower, np.maximum)
            side[bound.variable] = tighter(side[bound.variable], self._defined(bound.expr, bound.formula))
        self.initial = {state: float(self.constants(f.expr)) for state, f in model.structure.initial.items()}
        self.scalar_lower = np.full(model.scalar_count, -np.inf)
        self.scalar_upper = -self.scalar_lower
        for index, name in enumerate(problem.names.free):
            self.scalar_lower[index] = self.constants.optional(problem.parameters[name].lower, -np.inf)
            self.scalar_upper[index] = self.constants.optional(problem.parameters[name].upper, np.inf)
        self.fixed_advance = np.zeros(model.state_count)
        for index, state in enumerate(problem.states):
            if state.advance and index not in model.structure.advance_scalars:
                self.fixed_advance[index] = self.constants(state.advance.expr)

    def signal(self, expr: Expr, phases: Array) -> Array:
        """A given at other phases."""
        return self._evaluator(phases)(expr) + np.zeros(phases.size)

    def arguments(self, variables: Array, scalars: Array, widths: Array) -> Arguments:
        return Arguments(variables, scalars, self.givens, widths, self.phases)

    def advance(self, scalars: Array) -> Array:
        """The declared x(T) - x(0) of each state."""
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

    def _evaluator(self, phases: Array) -> Evaluator:
        if self.problem.names.of("period"):
            return self.constants  # t is then an unknown, and no given holds it
        return Evaluator(self.problem, {"t": phases * self.constants["period"]})

    def _defined(self, expr: Expr, formula: Formula) -> Any:
        values = self.evaluate(expr)
        if np.isnan(values).any():
            time = f" at t = {self.evaluate['t'][np.isnan(values).argmax()]:g}" if np.ndim(values) else ""
            raise InputError(f"{formula.role} is undefined{time}", formula.place)
        return values
