"""A solver's answer, judged by our own residuals and never by the solver's word."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from fipscli.arrays import Array, Mask, largest
from fipscli.mesh.mesh import Mesh
from fipscli.nlp.nlp import NLP, Iterate
from fipscli.nlp.point import Point

KKT_TOLERANCE = 1e-7  # the objective's error is about the square of the residual in stationarity
FEASIBILITY_TOLERANCE = 1e-9  # but in proportion to the violation
LINEAR_PROOF = "its linear equations and constraints alone cannot be met"
_ORDINARY_MULTIPLIER = 100.0  # s_max of Wächter and Biegler (2006), section 2.1
_MOST_EXCUSED = 1e3  # keeps runaway multipliers from excusing any residual


class Status(StrEnum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NOT_CONVERGED = "not_converged"


def violations(nlp: NLP, rows: Array) -> Array:
    """`rows` (row_count,), with 0 for each inequality that holds."""
    return np.where(nlp.is_inequality, np.maximum(rows, 0), rows) if nlp.layout.has_inequalities else rows


@dataclass(frozen=True)
class Residuals:
    """The KKT conditions of the scaled NLP at an iterate."""

    rows: Array
    violation: float
    stationarity: float
    complementarity: float
    duality_gap: float  # what complementarity leaves undecided of the objective, in the user's units

    @classmethod
    def at(cls, nlp: NLP, iterate: Iterate) -> Residuals:
        """Each is the largest modulus of its terms, and the last two are divided by `multiplier_size`:

        violation:        the violations of the rows and of the bounds
        stationarity:     gradient + J^T y + bounds
        complementarity:  each multiplier times min(the distance to its constraint, 1)
        """
        z, rows = iterate.z, nlp.evaluate(iterate.z)[1]
        outside = np.maximum(np.maximum(nlp.lower - z, z - nlp.upper), 0)
        violation = largest(np.concatenate([violations(nlp, rows), outside]))
        if not nlp.model.has_objective:
            return cls(rows, violation, 0.0, 0.0, 0.0)
        if iterate.y is None or iterate.bounds is None:
            return cls(rows, violation, np.inf, np.inf, np.inf)
        y, bounds = iterate.y, iterate.bounds
        stationarity, size = largest(nlp.lagrangian_gradient(z, y)[1] + bounds), multiplier_size(y)
        if not (nlp.layout.has_inequalities or bounds.any()):
            return cls(rows, violation, stationarity / size, 0.0, 0.0)
        # Far from its bound, or with the wrong sign, a multiplier must vanish by itself.
        distances = np.minimum(np.abs(np.where(bounds > 0, nlp.upper - z, z - nlp.lower)), 1)
        slacks = np.where(y > 0, np.minimum(np.abs(rows), 1), 1)[nlp.is_inequality]
        products = np.abs(np.concatenate([bounds * distances, y[nlp.is_inequality] * slacks]))
        gap = float(products.sum()) * nlp.scaling.objective / nlp.N
        return cls(rows, violation, stationarity / size, largest(products) / size, gap)

    @cached_property
    def kkt(self) -> float:
        return largest(np.array([self.violation, self.stationarity, self.complementarity]))

    @property
    def are_small(self) -> bool:
        return self.violation <= FEASIBILITY_TOLERANCE and self.kkt <= KKT_TOLERANCE


def multiplier_size(y: Array) -> float:
    """mean |y| / s_max, kept between 1 and a cap. Large multipliers bring rounding errors in proportion."""
    return min(max(float(np.abs(y).sum()) / y.size / _ORDINARY_MULTIPLIER, 1.0), _MOST_EXCUSED)


def _stretched(values: Array, old: Array, new: Array) -> Array:
    """The periodic, piecewise linear map that takes `old` to `new`. Both start at 0."""
    if old.size == 2:
        return values * new[-1] / old[-1]
    turns, inside = np.divmod(values, old[-1])
    return turns * new[-1] + np.interp(inside, old, new)


@dataclass(frozen=True)
class Solution:
    nlp: NLP
    iterate: Iterate
    status: Status
    residuals: Residuals
    solver: str
    cause: str = ""  # why it is not solved
    is_known_minimum: bool = False  # the last factorisation showed no negative curvature

    @property
    def is_solved(self) -> bool:
        return self.status is Status.SOLVED

    @property
    def is_surely_infeasible(self) -> bool:
        """With linear rows the violation is convex, so its least value does not depend on the start."""
        return self.status is Status.INFEASIBLE and (self.nlp.has_linear_rows or self.cause == LINEAR_PROOF)

    @property
    def N(self) -> int:
        return self.nlp.N

    @property
    def mesh(self) -> Mesh:
        return self.nlp.mesh

    @cached_property
    def point(self) -> Point:
        return self.nlp.unpack(self.iterate)

    @cached_property
    def period(self) -> float:
        return self.nlp.grid.period(self.point.scalars)

    def times(self, fractions: Array) -> Array:
        """The real times at `fractions` of any period. They are in proportion only within a phase."""
        return _stretched(fractions, np.linspace(0, 1, self.phase_edges.size), self.phase_edges)

    def fractions(self, times: Array) -> Array:
        return _stretched(times, self.phase_edges, np.linspace(0, 1, self.phase_edges.size))

    @cached_property
    def leads(self) -> dict[str, float]:
        """By how much of the period each control with a Lead is ahead of its helper."""
        grid = self.nlp.grid
        return {name: float(grid.constants(lead.lag)) / self.period for name, lead in grid.problem.leads.items()}

    @cached_property
    def phase_edges(self) -> Array:
        return self.nlp.grid.phase_edges(self.point.scalars)

    @cached_property
    def values(self) -> Array:
        """The model's functions at the nodes, in the user's units, shape (1 + rows, N)."""
        return self.nlp.functions(self.iterate.z)

    @cached_property
    def smooth_values(self) -> Array:
        """`values` without the impulses that stand for a value at one time."""
        if not self.nlp.model.structure.uses_at():
            return self.values
        return self.nlp.model.values(self.nlp.arguments(self.iterate.z)._replace(mesh=None))

    @cached_property
    def tails(self) -> Array:
        """What the mesh leaves unresolved of each variable and then of each function, as shares of their sizes."""
        scaling, count = self.nlp.scaling, self.nlp.model.variable_count
        sizes = np.concatenate([scaling.unknowns[:count], [scaling.objective], scaling.rows])
        return self.mesh.tail(np.concatenate([self.point.periodic_part(), self.values])) / sizes

    @cached_property
    def cost(self) -> float:
        """The objective as minimised, in the user's units."""
        return float(self.mesh.mean(self.values[0]))

    @property
    def weights(self) -> list[Array | float]:
        """The weight of each of the model's functions in the Lagrangian."""
        known = self.point.multipliers
        assert known is not None
        return [1.0, *known.path, *known.means]

    @cached_property
    def active_bounds(self) -> Mask:
        """Shape (variables, N). A bound is active where its multiplier outweighs the distance to it."""
        z, bounds, weights = self.iterate.z, self.iterate.bounds, self.nlp.layout.column_weights
        distance = np.minimum(z - self.nlp.lower, self.nlp.upper - z)
        active = distance <= (0 if bounds is None else np.abs(bounds) / weights) + FEASIBILITY_TOLERANCE
        return active[: self.nlp.layout.node_columns].reshape(-1, self.N)

    @cached_property
    def active_rows(self) -> Mask:
        """Shape (path rows, N). The equalities, and each inequality whose multiplier outweighs its slack."""
        y, weights = self.iterate.y, self.nlp.layout.row_weights
        active = -self.residuals.rows <= (0 if y is None else np.abs(y) / weights) + FEASIBILITY_TOLERANCE
        return (active | ~self.nlp.is_inequality)[: self.nlp.layout.node_rows].reshape(-1, self.N)
