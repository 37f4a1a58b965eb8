"""One curve to draw, with its limits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fipscli.arrays import Array, Indices, Mask

_SLACK_OF_A_CONSTANT = 1e-6  # of its size: ten times what the barrier leaves
FLAT = 1e-6  # of its size: a curve that swings by less shows only the solver's tolerance


@dataclass(frozen=True)
class Curve:
    """`kind` is state, control, algebraic, forcing or derived. Each array has a value at each of `Curves.times`."""

    name: str
    unit: str
    kind: str
    values: Array
    lower: Array
    upper: Array
    size: float
    slack: float  # the most that counts as none, as a share of the swing
    jumps: Indices  # the place of the first value after each
    entry: str = ""  # the text that gives its family and subscripts, if it has any

    @cached_property
    def extent(self) -> tuple[float, float]:
        finite = self.values[np.isfinite(self.values)]
        return (finite.min(), finite.max()) if finite.size else (0.0, 0.0)

    @property
    def swing(self) -> float:
        return self.extent[1] - self.extent[0]

    @cached_property
    def binding(self) -> tuple[Mask, Mask]:
        """Where it is at its lower limit, and where at its upper."""
        slack = max(self.slack * self.swing, _SLACK_OF_A_CONSTANT * self.size) if self.slack else -np.inf
        return self.values - self.lower <= slack, self.upper - self.values <= slack

    @property
    def binds(self) -> bool:
        return bool(np.any(self.binding))
