"""The piecewise mesh: intervals of Radau collocation, the last of which closes on the first.

An *edge* is an end of an interval. A *break* is an edge that has to be where it is, because the data or the solution
are not smooth there, and an *arc* is the stretch between two breaks. The cycle's start is always a break.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from fipscli.arrays import Array, Indices, Mask
from fipscli.mesh.mesh import Entries, Interpolant, Mesh
from fipscli.mesh.radau import Radau, basis, radau

NUDGE = 2e-13  # how far from a break data are read: past the rounding of its time, and too little to matter
NARROWEST = 10 * NUDGE  # of an interval
_SLACK_IN_COUNT = 0.25  # an arc that wants 3.2 intervals gets 3, so that moving a break does not add one
_MOST_HALVINGS = 40  # they take the whole period down to about NARROWEST
_RIPPLE_WEIGHT = 1.0  # the quadrature's error has the same form, with a factor of order 1 in scaled units
_RIPPLE_WEIGHT_AT_JUMPS = 0.1  # on tails of 1e-6 it costs 1e-13, and far outweighs what a misplaced jump can gain


class Edge(IntEnum):
    PLAIN = 0
    KNOWN = 1  # given by the data, before any solve
    FOUND = 2  # where a limit comes or goes
    JUMP = 3  # the same, where a control or the dynamics jump
    FREE = 4  # the same again, with its time as an unknown of the NLP


class Hold(IntEnum):
    """What is decided beforehand of a variable's bounds at a node. A row can only be held at MAX, which is 0."""

    MIN = -1
    NONE = 0
    MAX = 1
    LIFTED = 2  # the bounds are left out, and checked afterwards
    SIDE = -2  # the part of a switch's argument that is 0 on this side of it
    NEAR_MIN = -3  # not held, but if the node moves in time, the variable moves with this bound
    NEAR_MAX = 3
    OPTION = 4  # and above: the variable is fixed at the option of the model that has this number, less 4
    PIECE = 1 << 30  # and up to half as much on either side: the variable is fixed at this number, less PIECE


@dataclass(frozen=True, eq=False)
class ArcMesh(Mesh):
    """K intervals of `degree` nodes each. Nodes lie in 0 < s <= 1, and one at an edge belongs to the left side."""

    edges: Array  # (K + 1,), rising from 0 to 1
    kinds: Array  # (K + 1,), the Edge of each
    degree: int
    holds: Array | None = None  # (variables + path rows, N), the Hold of each, as 32-bit integers

    kind = "arcs"
    is_local = True

    @classmethod
    def with_breaks(cls, breaks: Array, degree: int, widest: float) -> ArcMesh:
        """Known `breaks` inside (0, 1), and equal intervals no wider than about `widest` between them."""
        return _one_interval(degree).divided(np.array([1 / widest]), breaks, np.full(breaks.size, Edge.KNOWN))

    @property
    def N(self) -> int:
        return (self.edges.size - 1) * self.degree

    @property
    def origin(self) -> int:
        return self.N - 1

    @cached_property
    def rule(self) -> Radau:
        return radau(self.degree)

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def is_break(self) -> Mask:
        return self.kinds != Edge.PLAIN

    @cached_property
    def fractions(self) -> Array:
        return self.within(self.rule.nodes).ravel()

    @cached_property
    def readings(self) -> Array:
        return self.inside(self.rule.nodes).ravel()

    @cached_property
    def weights(self) -> Array:
        return self.N * np.outer(self.widths, self.rule.weights).ravel()

    @property
    def other_sides(self) -> tuple[Indices, Array]:
        return (np.arange(0, self.N, self.degree) - 1) % self.N, self.edges[:-1] + NUDGE

    @property
    def pins_start(self) -> bool:
        return bool(self.kinds[0] != Edge.KNOWN)

    def within(self, shares: Array) -> Array:
        """The fractions at these shares of the way through each interval, shape (K, len(shares))."""
        return np.outer(self.edges[:-1], 1 - shares) + np.outer(self.edges[1:], shares)

    def inside(self, shares: Array) -> Array:
        """`within`, kept just off the edges."""
        return np.clip(self.within(shares), self.edges[:-1, None] + NUDGE, self.edges[1:, None] - NUDGE)

    def interval_of(self, fractions: Array) -> Indices:
        """An edge belongs to the interval that it starts."""
        return self.edges[1:-1].searchsorted(fractions, side="right")

    def by_piece(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], self.widths.size, values.shape[-1] // self.widths.size)

    def series(self, values: Array, continuous: bool = False) -> Array:
        """Legendre coefficients in each interval, shape (..., K, degree), or degree + 1 if `continuous`."""
        pieces = self.by_piece(values)
        if not continuous:
            return pieces @ self.rule.to_series.T
        return np.concatenate([_starts(pieces), pieces], axis=-1) @ self.rule.state_to_series.T

    def differentiate(self, values: Array) -> Array:
        pieces = self.by_piece(values)
        # Without its offset, a large steady value leaves no rounding error behind.
        return ((pieces - _starts(pieces)) @ self.rule.rates[:, 1:].T / self.widths[:, None]).reshape(values.shape)

    def differentiate_transposed(self, values: Array) -> Array:
        spread = self.by_piece(values) / self.widths[:, None] @ self.rule.rates
        spread[..., -1] += np.roll(spread[..., 0], -1, axis=-1)
        return spread[..., 1:].reshape(values.shape)

    def rate_entries(self) -> Entries:
        interval, node, other = np.indices((self.widths.size, self.degree, self.degree + 1)).reshape(3, -1)
        first = interval * self.degree
        return first + node, (first + other - 1) % self.N, self.rule.rates[node, other] / self.widths[interval]

    def integrate(self, values: Array) -> Array:
        pieces = self.by_piece(values) @ self.rule.integrals.T * self.widths[:, None]
        return (pieces + np.cumsum(pieces[..., -1:], axis=-2) - pieces[..., -1:]).reshape(values.shape)

    def integral_rows(self) -> Array:
        return self.integrate(np.eye(self.N)).T

    def interpolant(self, values: Array, continuous: bool = False, derivative: int = 0) -> Interpolant:
        series = self.series(values, continuous)

        def at(fractions: Array) -> Array:
            interval, polynomials = self._basis_at(np.mod(fractions, 1.0), series.shape[-1], derivative)
            return np.einsum("...mk,mk->...m", series[..., interval, :], polynomials)

        return at

    def carry(self, values: Array, fractions: Array, continuous: int = 0) -> Array:
        """Evaluates the Legendre polynomials once, for the states and the other rows together."""
        interval, polynomials = self._basis_at(np.mod(fractions, 1.0), self.degree + 1, 0)
        series = np.zeros((len(values), self.widths.size, self.degree + 1))
        series[:continuous] = self.series(values[:continuous], continuous=True)
        series[continuous:, :, :-1] = self.series(values[continuous:])
        return np.einsum("rmk,mk->rm", series[:, interval], polynomials)

    def _basis_at(self, fractions: Array, count: int, derivative: int) -> tuple[Indices, Array]:
        """The interval of each fraction (M,), and `count` Legendre polynomials or their derivatives by s (M, count)."""
        interval = self.interval_of(fractions)
        widths = self.widths[interval]
        polynomials = basis((fractions - self.edges[interval]) / widths, count, derivative)
        return interval, polynomials / widths[:, None] ** derivative if derivative else polynomials

    def interpolate_linearly(self, values: Array, fractions: Array) -> Array:
        """Level from the start of each interval to its first node, so that a jump at an edge stays one."""
        fractions = np.mod(fractions, 1.0)
        after = np.minimum(np.searchsorted(self.fractions, fractions, side="right"), self.N - 1)
        before = after - (after % self.degree > 0)
        gaps = np.where(after > before, self.fractions[after] - self.fractions[before], np.inf)
        shares = (fractions - self.fractions[before]) / gaps
        return values[..., before] + shares * (values[..., after] - values[..., before])

    def point_weights(self, fraction: float, continuous: bool, derivative: int) -> Array:
        """At an edge a control has the value that follows it, and at s = 1 the one that ends there."""
        if not np.isfinite(fraction):
            return np.full(self.N, np.nan)
        nearest = self.edges[np.abs(self.edges - fraction).argmin()]
        fraction = nearest if abs(nearest - fraction) < NUDGE else fraction % 1
        to_series = self.rule.state_to_series if continuous else self.rule.to_series
        (interval,), polynomials = self._basis_at(np.array([fraction]), len(to_series), derivative)
        nodes = ((interval + 1) * self.degree + np.arange(-len(to_series), 0)) % self.N
        return np.bincount(nodes, polynomials[0] @ to_series, self.N) * self.N / self.weights

    def tails(self, values: Array, continuous: bool = False) -> Array:
        """The top Legendre coefficient in each interval, shape (..., K).

        Of what may jump it is taken times the interval's width, which is what it could add to an integral.
        """
        return np.abs(self.series(values, continuous)[..., -1]) * (1.0 if continuous else self.widths)

    def tail(self, values: Array) -> Array:
        return self.tails(values).max(axis=-1)

    def between(self, per_node: int) -> Array:
        count = per_node * self.degree
        return self.inside(np.linspace(0, 1, count) if per_node > 1 else (np.arange(count) + 0.5) / count).ravel()

    def gauss(self) -> tuple[Array, Array]:
        """The fractions and weights of a quadrature whose points all lie off the edges, shape (N + K,) each."""
        points, weights = np.polynomial.legendre.leggauss(self.degree + 1)
        return self.within((points + 1) / 2).ravel(), np.outer(self.widths, weights / 2).ravel()

    def segments(self, count: int) -> Array:
        firsts = np.append(0, np.cumsum(np.ceil(self.widths * count)))
        return np.interp(np.arange(firsts[-1] + 1), firsts, self.edges)

    def without_impulses(self, densities: Array) -> Array:
        """An impulse lies on an edge, so each interval's last value is replaced by what its others lead to."""
        pieces, top = self.by_piece(densities).copy(), self.rule.to_series[-1]
        pieces[..., -1] -= pieces @ top / top[-1]
        return pieces.reshape(densities.shape)

    def with_about(self, count: int) -> ArcMesh:
        return self.divided(np.full(self.widths.size, count / self.N))

    def ripple_entries(self, everywhere: bool = True) -> Entries:
        """The square of each interval's top coefficient, times that of its width.

        The quadrature is exact for a state times a control but for the product of their top coefficients, so that is
        where a singular control can gain from the mesh. And if a jump is put off, the control after it can catch up
        before the first node. That shows as ripple too, and a cost on it gives the time of the jump a strict minimum.
        """
        top, (row, column) = self.rule.to_series[-1], np.tril_indices(self.degree)
        chosen = np.flatnonzero(everywhere | (np.maximum(self.kinds[:-1], self.kinds[1:]) >= Edge.JUMP))
        firsts, weight = chosen[:, None] * self.degree, _RIPPLE_WEIGHT if everywhere else _RIPPLE_WEIGHT_AT_JUMPS
        values = weight * self.N * np.outer(self.widths[chosen] ** 2, top[row] * top[column])
        return (firsts + row).ravel(), (firsts + column).ravel(), values.ravel()

    def divided(self, parts: Array, breaks: Array | None = None, kinds: Array | None = None) -> ArcMesh:
        """A mesh without holds, with about `parts[k]` intervals in the place of interval k.

        `breaks` inside (0, 1) and their `kinds` replace the present ones. Each arc gets a whole number of
        intervals, which share what it is owed equally, so a break that has moved leaves no sliver behind.
        """
        if breaks is None or kinds is None:
            inner = np.flatnonzero(self.kinds[1:-1]) + 1
            breaks, kinds = self.edges[inner], self.kinds[inner]
        ends = np.concatenate([[0.0], breaks, [1.0]])
        owed = np.append(0.0, np.cumsum(np.minimum(parts, self.widths / NARROWEST / 2)))
        marks = np.interp(ends, self.edges, owed)
        counts = np.maximum(np.ceil(np.diff(marks) - _SLACK_IN_COUNT), 1).astype(int)
        firsts = np.append(0, np.cumsum(counts))
        edges = np.interp(np.interp(np.arange(firsts[-1] + 1), firsts, marks), owed, self.edges)
        edges[firsts] = ends
        all_kinds = np.full(edges.size, Edge.PLAIN)
        all_kinds[firsts] = [Edge.KNOWN, *kinds, Edge.KNOWN]
        return ArcMesh(edges, all_kinds, self.degree)

    def with_edges(self, added: Array) -> ArcMesh:
        """This mesh without holds, and with plain edges `added` where there is room for them."""
        added = np.unique(added)
        interval = self.interval_of(added)
        room = np.minimum(added - self.edges[interval], self.edges[interval + 1] - added)
        added = added[(room > NARROWEST) & (np.diff(added, prepend=-1.0) > NARROWEST)]
        places = np.searchsorted(self.edges, added)
        return ArcMesh(np.insert(self.edges, places, added), np.insert(self.kinds, places, Edge.PLAIN), self.degree)

    def turned(self, fraction: float) -> ArcMesh:
        """The same edges as seen from `fraction`, without breaks or holds."""
        return _one_interval(self.degree).with_edges((self.edges - fraction) % 1) if fraction else self

    def released(self) -> ArcMesh:
        kinds = np.minimum(self.kinds, Edge.JUMP)
        kinds[[0, -1]] = Edge.KNOWN
        return replace(self, kinds=kinds, holds=None)

    def moved(self, which: Mask, to: Array) -> ArcMesh:
        """The same intervals and holds, stretched evenly so that the edges `which`, 0 and 1 among them, go `to`."""
        return replace(self, edges=np.interp(self.edges, self.edges[which], to))

    def resolving(self, function: Callable[[Array], Array], landmarks: Array, miss: float, most: int) -> ArcMesh:
        """Halves intervals until the interpolant of each row of `function` is near it, up to about `most` nodes.

        Near means: width * largest error <= miss * mean |row|, between the nodes and at the `landmarks`.
        """
        mesh = self
        for _ in range(_MOST_HALVINGS):
            probes = np.concatenate([mesh.between(2), landmarks])
            values, wanted = (np.where(np.isfinite(f), f, 0.0) for f in map(function, (mesh.readings, probes)))
            sizes = mesh.mean(np.abs(values))[:, None] + np.finfo(float).tiny
            errors = (np.abs(mesh.interpolant(values)(probes) - wanted) / sizes).max(axis=0, initial=0)
            interval = mesh.interval_of(probes)
            coarse = np.unique(interval[errors * mesh.widths[interval] > miss])
            if not coarse.size or mesh.N + coarse.size * mesh.degree > most:
                break
            mesh = mesh.with_edges(mesh.edges[coarse] + mesh.widths[coarse] / 2)
        return mesh


def nearest_edge(edges: Array, fractions: Array) -> Indices:
    """The index among the rising `edges` of the one nearest to each of `fractions`."""
    return np.searchsorted((edges[1:] + edges[:-1]) / 2, fractions)


def _one_interval(degree: int) -> ArcMesh:
    return ArcMesh(np.array([0.0, 1.0]), np.full(2, Edge.KNOWN), degree)


def _starts(pieces: Array) -> Array:
    """The value at the start of each interval, shape (..., K, 1)."""
    ends = pieces[..., -1:]
    return np.concatenate([ends[..., -1:, :], ends[..., :-1, :]], axis=-2)
