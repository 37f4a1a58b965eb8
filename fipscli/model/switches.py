"""The kinks and jumps in the unknowns: as a rounded model has them, and as a sharp one does."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.expression import Formula
from fipscli.problem.table import Table


@dataclass(frozen=True)
class Switch:
    """A rounded kink or jump where `argument` passes zero, or passes a row of `table`."""

    argument: int
    is_jump: bool
    formula: Formula
    table: str | None = None


@dataclass
class Lift:
    """A switch in a sharp model: argument = above - below, with both >= 0 and one of them 0.

    Then |argument| = above + below. Its `sign`, if that is used, is 1 above, -1 below, and in between while the
    argument stays at 0, as in Filippov's sliding motion. The three are indices of variables.
    """

    argument: int
    formula: Formula
    above: int
    below: int
    sign: int | None = None
    is_clock: bool = False  # its argument is t less a free time in `at`, so its event is at that time

    @property
    def helpers(self) -> list[int]:
        return [self.above, self.below, *([] if self.sign is None else [self.sign])]


@dataclass(frozen=True)
class Stair:
    """A function with many pieces, in a sharp model: a table of steps or of straight lines, or else `floor`.

    The variable `piece` is fixed on each arc, and says which formula applies there. The variable `value` equals the
    argument. An event holds it at an end of the piece.
    """

    argument: int
    formula: Formula
    value: int
    piece: int
    table: str | None

    @property
    def helpers(self) -> list[int]:
        return [self.value, self.piece]

    def piece_at(self, tables: Mapping[str, Table], arguments: Array) -> Array:
        return (np.floor(arguments) if self.table is None else tables[self.table].piece_at(arguments)).astype(int)

    def ends(self, tables: Mapping[str, Table], pieces: Array) -> tuple[Array, Array]:
        """The least and the greatest argument in each of `pieces`."""
        return (pieces + 0.0, pieces + 1.0) if self.table is None else tables[self.table].ends(pieces)
