"""The user's dynamics, events and jumps near a solution, with the equations and the laws of free jumps solved."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from fipscli.analysis import NotChecked
from fipscli.analysis.impacts import free_jump, is_before, jump_law
from fipscli.analysis.rates import Rates
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array
from fipscli.mesh.arcs import NUDGE
from fipscli.problem.equations import Newton, Residuals, equation_exprs, one_by_one, ranks
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import Expr
from fipscli.problem.problem import CLOCK, PACE, PHASE
from fipscli.search.starts.events import Flow

_SINGULAR = 1e-6  # a scaled singular value of a Jacobian from forward differences


class CycleFlow(Flow):
    """The controls are the solution's, unless a subclass has another `unsolved`. `sizes` are those of the states."""

    def __init__(self, trajectory: Trajectory, sizes: Array) -> None:
        problem, solution = trajectory.problem, trajectory.solution
        scalars = solution.nlp.grid.free_values(solution.point.scalars)
        super().__init__(problem, scalars, lambda *_: np.zeros(0), sizes, trajectory.aggregate)
        self._trajectory, self._varying = trajectory, [PHASE, PACE, CLOCK, "t", *self._names]
        self._fixed = Evaluator(problem, scalars, trajectory.aggregate)
        self._rates = Rates(problem, [f.expr for f in problem.dynamics[: sizes.size]], self._varying, self._fixed)
        self._equations = Rates(problem, equation_exprs(problem), self._varying, self._fixed)
        self._newton = Newton(trajectory.sizes[problem.algebraic_indices])

    def unsolved(self, phase: int, time: float, states: Array) -> Array:
        """All variables, with the algebraics as they are on the cycle."""
        if not self._problem.controls:
            return states
        edges, phases = self._trajectory.solution.phase_edges, len(self._problem.phases)
        fraction = (phase + (time - edges[phase]) / max(edges[phase + 1] - edges[phase], NUDGE * edges[-1])) / phases
        inside = np.clip([fraction], phase / phases + NUDGE, (phase + 1) / phases - NUDGE)
        return np.append(states, self._trajectory.unclipped(inside)[states.size :, 0])

    def variables(self, phase: int, time: float, states: Array) -> Array:
        values = self.unsolved(phase, time, states)
        if own := self._problem.algebraic_indices:
            known, names = self._known(phase, time, values), [self._names[index] for index in own]
            values[own] = self._newton.solve(
                lambda z: self._equations(known | dict(zip(names, z, strict=True))), values[own]
            )
        return values

    def at(self, phase: int, time: float, states: Array) -> Evaluator:
        return super().at(phase, time, self.variables(phase, time, states))

    def rates(self, phase: int, time: float, states: Array) -> Array:
        return self._rates(self._known(phase, time, self.variables(phase, time, states)))

    def jumped(self, phase: int, time: float, states: Array) -> Array:
        """A free jump that has no law leads to the solution's own value."""
        after = super().jumped(phase, time, states)
        if phase in self._laws:
            free, residuals = self._impact(phase, time, states, after, self._laws[phase])
            after[free] = Newton(self._trajectory.sizes[free]).solve(residuals, after[free])
        return after

    def check_jump(self, phase: int) -> None:
        """Raises NotChecked unless the free jumps at the end of this phase follow from the states before them."""
        if law := jump_law(self._problem, phase):
            trajectory, time = self._trajectory, self._trajectory.solution.phase_edges[phase + 1]
            before = trajectory.unclipped(np.array([(phase + 1) / len(self._problem.phases)]))[: self._sizes.size, 0]
            after = super().jumped(phase, time, before)
            free, residuals = self._impact(phase, time, before, after, law)
            jacobian = Newton(trajectory.sizes[free]).jacobians(residuals, after[free], residuals(after[free]))
            if ranks(np.nan_to_num(jacobian), _SINGULAR) < len(free):
                raise NotChecked(f"the equalities on {free_jump(self._problem, phase)} do not fix the new values")

    @cached_property
    def _laws(self) -> dict[int, list[Expr]]:
        laws = {}
        for index in (index for index, phase in enumerate(self._problem.phases) if phase.free):
            with suppress(NotChecked):
                self.check_jump(index)
                laws[index] = jump_law(self._problem, index)
        return laws

    def _impact(
        self, phase: int, time: float, before: Array, after: Array, law: list[Expr]
    ) -> tuple[list[int], Residuals]:
        """Which states jump freely, and the residuals of their `law` as a function of their new values."""
        problem, trajectory = self._problem, self._trajectory
        assert problem.before_stretching is not None
        source = problem.before_stretching.with_values(problem.overrides)
        free, following = [problem.indices[name] for name in problem.phases[phase].free], phase + 1
        wraps = following == len(problem.phases)

        def side(phase: int, time: float, states: Array) -> Evaluator:
            known = self._known(phase, time, self.variables(phase, time, states))
            return Evaluator(source, {**known, **self._scalars}, trajectory.aggregate)

        def residuals(new: Array) -> Array:
            states = after.copy()
            states[free] = new
            states -= wraps * trajectory.point.advance[: states.size]
            late = side(following * (not wraps), time - wraps * trajectory.period, states)
            evaluate = Evaluator(source, self._scalars, lambda at: (early if is_before(at) else late)(at.args[0]))
            return np.array([evaluate(expr) for expr in law])

        early = side(phase, time, before)
        return free, one_by_one(residuals, 1)

    def _known(self, phase: int, time: float, variables: Array) -> dict[str, float]:
        return dict(zip(self._varying, (phase, 1.0, time, time, *variables), strict=False))
