"""A trajectory on a grid in the user's units, which can move to another grid or another scaling."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fipscli.arrays import Array
from fipscli.fourier.interpolation import interpolate_linearly, nodes, resample, shift


@dataclass(frozen=True)
class Multipliers:
    """Those of the Lagrangian mean(g + path . rows + bounds . variables) + means . mean rows + ...

    As densities they keep their size from grid to grid. A bound's is positive at `max`, negative at `min`.
    """

    path: Array  # (path rows, N); the first are the costates divided by T
    means: Array
    bounds: Array  # (variables, N)
    scalar_bounds: Array


@dataclass(frozen=True)
class Point:
    variables: Array  # (states + controls, N), ramps included
    scalars: Array
    advance: Array  # x(T) - x(0) of each state
    multipliers: Multipliers | None = None

    @property
    def N(self) -> int:
        return int(self.variables.shape[1])

    @staticmethod
    def combination(points: list[Point], weights: Sequence[float]) -> Point:
        """The weighted sum of points on one grid, multipliers included."""

        factors = np.array(weights)

        def summed(items: Sequence[Any], names: Sequence[str]) -> list[Any]:
            stacks = (np.array([getattr(item, name) for item in items]) for name in names)
            return [(stack.T @ factors).T for stack in stacks]

        known = [point.multipliers for point in points]
        multipliers = Multipliers(*summed(known, Multipliers.__match_args__)) if all(known) else None
        variables, scalars, advance = summed(points, ("variables", "scalars", "advance"))
        return Point(variables, scalars, advance, multipliers)

    def ramps(self, phases: Array) -> Array:
        ramps = np.zeros((len(self.variables), phases.size))
        ramps[: self.advance.size] = self.advance[:, None] * phases
        return ramps

    def periodic_part(self) -> Array:
        return self.variables - self.ramps(nodes(self.N)) if self.advance.any() else self.variables

    def with_periodic_part(self, periodic: Array) -> Point:
        """Another trajectory, on any grid, with the same ramps and scalars."""
        return Point(periodic + self.ramps(nodes(periodic.shape[1])), self.scalars, self.advance)

    def shifted(self, phase: float) -> Point:
        return self.with_periodic_part(shift(self.periodic_part(), phase) + self.ramps(np.array([phase])))

    def on_grid(self, count: int, is_smooth: bool = True) -> Point:
        """Where the solution is not smooth, all but the states and costates move along straight lines."""
        if count == self.N:
            return self
        states, known = self.advance.size, self.multipliers
        parts = [self.periodic_part(), *((known.path, known.bounds) if known else ())]
        stacked, size = np.concatenate(parts), len(self.variables)
        moved = resample(stacked, count)
        if not is_smooth:
            rough = np.r_[states:size, size + states : len(stacked)]
            moved[rough] = interpolate_linearly(stacked[rough], nodes(count))
        point = self.with_periodic_part(moved[:size])
        if known is None:
            return point
        return replace(point, multipliers=replace(known, path=moved[size:-size], bounds=moved[-size:]))
