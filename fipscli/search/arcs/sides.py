"""On which side of each switch in the states or controls the cycle runs, and the events at which that changes.

A side is 1 (the switch's argument is positive), -1, or 0: it stays at zero, as when friction sticks. Sides are read
from a solution of the rounded model, and held in the sharp one. An event's time is an unknown, fixed by holding the
argument at 0 there, or at the end of a slide by holding the sign at 1 or -1. A kink from which the optimiser
cannot gain, such as |u| in a cost, needs none of this: the bounds of its two helpers are limits like any others.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from fipscli.arrays import Array, Mask, largest
from fipscli.mesh.arcs import ArcMesh, Edge, Hold
from fipscli.model.lowering import Lift
from fipscli.model.model import Model
from fipscli.nlp.solution import Residuals, Solution

_WRONG_SIDE = 1e-6  # of a helper's size; the objective's error is of higher order in it
_ON_THE_SWITCH = 1e-10  # of its size: what the last barrier leaves of an argument that rests at 0


@dataclass(frozen=True)
class Sides:
    """`values` (lifts, events + 1) holds the sides from s = 0 and after each event.

    `is_timed` (lifts, events + 1) says whose change fixes the time of each event, and last of one at s = 1.
    """

    lifts: tuple[Lift, ...] = ()
    is_loose: tuple[bool, ...] = ()  # nothing can steer its argument across, so its bounds would only hinder
    events: Array = field(default_factory=lambda: np.zeros(0))  # fractions inside (0, 1)
    is_free: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))  # not at a known break
    values: Array = field(default_factory=lambda: np.zeros((0, 1), dtype=int))
    is_timed: Mask = field(default_factory=lambda: np.zeros((0, 1), dtype=bool))

    @property
    def helpers(self) -> tuple[int, ...]:
        return tuple(index for lift in self.lifts for index in (lift.above, lift.below, lift.sign) if index is not None)

    @property
    def pins_start(self) -> bool:
        return bool(self.is_timed[:, -1].any())

    def breaks(self) -> dict[float, Edge]:
        return dict.fromkeys(self.events[self.is_free].tolist(), Edge.FREE)

    def on(self, mesh: ArcMesh) -> Sides:
        """With the events where a solve on a mesh with these sides has moved them."""
        if not self.events.size or mesh.holds is None:
            return self
        firsts = mesh.holds[list(self.helpers), :: mesh.degree]
        return replace(self, events=mesh.edges[1:-1][(firsts[:, 1:] != firsts[:, :-1]).any(axis=0)])

    def at(self, fractions: Array) -> Array:
        """Shape (lifts, M)."""
        return self.values[:, np.searchsorted(self.events, fractions)]

    def holds(self, mesh: ArcMesh, model: Model) -> Array:
        """Shape (variables + path rows, N)."""
        holds = np.zeros((model.variable_count + model.path_count, mesh.N), dtype=np.int8)
        ends = np.abs(mesh.edges - np.append(self.events, 1.0)[:, None]).argmin(axis=1) * mesh.degree - 1
        rows = zip(self.lifts, self.is_loose, self.at(mesh.readings), self.values, self.is_timed, strict=True)
        for lift, is_loose, sides, values, is_timed in rows:
            unheld = Hold.LIFTED if is_loose else Hold.NONE
            holds[lift.above], holds[lift.below] = (np.where(sides == side, unheld, Hold.MIN) for side in (1, -1))
            holds[np.ix_([lift.above, lift.below], ends[is_timed & (values != 0)])] = Hold.MIN
            if lift.sign is not None:
                holds[lift.sign] = np.where(sides == 0, Hold.NONE if model.structure.has_freedom else unheld, sides)
                holds[lift.sign, ends[is_timed & (values == 0)]] = np.roll(values, -1)[is_timed & (values == 0)]
        return holds

    def confirmed(self, solution: Solution) -> Solution | None:
        """The solution, if it is one of the user's own equations.

        Where a kink does not matter, its two helpers may both be positive. They are lowered until one is 0.
        """
        nlp, z = solution.nlp, solution.iterate.z.copy()
        sizes = nlp.scaling.unknowns[: nlp.model.variable_count, None]
        variables = solution.point.variables.copy()
        for lift in nlp.model.lifts:
            parts = [lift.above, lift.below]
            if lift not in self.lifts:
                variables[parts] -= variables[parts].min(axis=0)
                continue
            wrong = -variables[parts].min() / sizes[parts].max()
            wrong = wrong if lift.sign is None else max(wrong, np.abs(variables[lift.sign]).max() - 1)
            if not wrong <= _WRONG_SIDE or (lift.is_clock and not self.is_timed[self.lifts.index(lift)].any()):
                return None
        if not largest((variables - solution.point.variables) / sizes) > _WRONG_SIDE:
            return solution
        z[: variables.size] = (variables / sizes).ravel()
        iterate = replace(solution.iterate, z=z)
        lowered = replace(solution, iterate=iterate, residuals=Residuals.at(nlp, iterate))
        return lowered if lowered.residuals.are_small else None


NO_SIDES = Sides()


def sides_of(solution: Solution, variables: Array) -> Array:
    """The side of each lift that `variables` (variables, M) of this solution lie on, shape (lifts, M)."""
    lifts, sizes = solution.nlp.model.lifts, solution.nlp.scaling.unknowns
    above, below = [lift.above for lift in lifts], [lift.below for lift in lifts]
    arguments = (variables[above] - variables[below]) / np.maximum(sizes[above], sizes[below])[:, None]
    return np.where(np.abs(arguments) > _ON_THE_SWITCH, np.sign(arguments), 0).astype(int)
