"""What every mesh offers. Callers never ask how the nodes are spaced, or what they weigh."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np

from fipscli.arrays import Array, Indices

Entries = tuple[Indices, Indices, Array]  # the rows, columns and values of a sparse matrix
Interpolant = Callable[[Array], Array]  # from fractions (M,) in any period to values (..., M)


class Mesh(ABC):
    """N nodes on one period. A mesh is never changed, and its operators act on periodic functions.

    Values are `continuous` if they are those of a state. Others may jump wherever the mesh allows it.
    """

    kind: ClassVar[str]  # as the user names it
    is_local: ClassVar[bool]  # whether D couples only nodes that lie near each other
    holds: Array | None = None  # what is decided beforehand of the bounds at each node: see `arcs.Hold`

    @property
    @abstractmethod
    def N(self) -> int: ...

    @property
    @abstractmethod
    def fractions(self) -> Array:
        """The nodes, rising, shape (N,)."""

    @property
    @abstractmethod
    def weights(self) -> Array:
        """N times the quadrature weights, so 1 on average, shape (N,)."""

    @property
    @abstractmethod
    def origin(self) -> int:
        """The node at which the cycle closes: its fraction is 0 or 1."""

    @property
    def readings(self) -> Array:
        """Where each node reads the data: at the node, but on its own side of a jump."""
        return self.fractions

    @property
    def blind_pattern(self) -> Array | None:
        """Nodal values other than constants that D takes to zero, if there are any."""
        return None

    @property
    def other_sides(self) -> tuple[Indices, Array]:
        """The nodes at which a state also stands for the far side of a jump, and where it reads the data there."""
        return np.zeros(0, np.intp), np.zeros(0)

    @property
    def pins_start(self) -> bool:
        """Whether a switch is held at s = 0, so that the cycle cannot shift in time."""
        return False

    def released(self) -> Self:
        """The same nodes with no break free, and nothing held."""
        return self

    def mean(self, values: Array) -> Array:
        """The integral over s from 0 to 1, shape (...)."""
        return (values * self.weights).sum(axis=-1) / self.N

    @abstractmethod
    def differentiate(self, values: Array) -> Array:
        """D x: the derivative by s of the continuous interpolant, at the nodes."""

    @abstractmethod
    def differentiate_transposed(self, values: Array) -> Array:
        """D^T y."""

    @abstractmethod
    def rate_entries(self) -> Entries:
        """D as a matrix."""

    @abstractmethod
    def integrate(self, values: Array) -> Array:
        """Theta f: the integral of the interpolant from 0 to each node."""

    @abstractmethod
    def integral_rows(self) -> Array:
        """An invertible (N, N) matrix that takes the rows f - D x to the integral form x_0 + Theta f - x."""

    @abstractmethod
    def interpolant(self, values: Array, continuous: bool = False, derivative: int = 0) -> Interpolant:
        """The function through `values`, or its derivative by s."""

    @abstractmethod
    def interpolate_linearly(self, values: Array, fractions: Array) -> Array:
        """Straight lines between the nodes, which do not overshoot beside a jump, shape (..., M)."""

    @abstractmethod
    def point_weights(self, fraction: float, continuous: bool, derivative: int) -> Array:
        """w, of shape (N,), such that mean(w * values) is the interpolant or its derivative at `fraction`."""

    @abstractmethod
    def tail(self, values: Array) -> Array:
        """What the mesh leaves unresolved of each row, in the row's own units, shape (...)."""

    @abstractmethod
    def between(self, per_node: int) -> Array:
        """About per_node * N rising fractions, which look closely wherever the nodes do."""

    @abstractmethod
    def segments(self, count: int) -> Array:
        """The ends, from 0 to 1, of stretches no longer than 1 / count, inside which nothing jumps."""

    @abstractmethod
    def without_impulses(self, densities: Array) -> Array:
        """Multipliers with what stands for an impulse taken out, where the mesh can tell."""

    @abstractmethod
    def by_piece(self, values: Array) -> Array:
        """Values at the nodes or at `between`, with an axis for the pieces that have one interpolant each."""

    @abstractmethod
    def with_about(self, count: int) -> Mesh:
        """A mesh of this kind, with the same breaks and about `count` nodes."""

    @abstractmethod
    def ripple_entries(self, everywhere: bool = True) -> Entries:
        """The lower triangle of P, where u^T P u / 2 is a small cost on what varies from node to node.

        It acts `everywhere`, or only beside the jumps that the mesh knows of.
        """

    @abstractmethod
    def carry(self, values: Array, fractions: Array, continuous: int = 0) -> Array:
        """The interpolant of `values` (rows, N) at `fractions`. The first `continuous` rows are states."""

    def carry_onto(self, values: Array, onto: Mesh, shift: float = 0.0, continuous: int = 0) -> Array:
        """The same at the nodes of another mesh plus `shift`."""
        return self.carry(values, onto.readings + shift, continuous)

    def sample(self, signal: Callable[[Array], Array]) -> Array:
        """Nodal values that stand for a function of s which may jump."""
        return signal(self.readings)
