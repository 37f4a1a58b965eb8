"""One cycle on a branch, and the steps from it by pseudo-arclength continuation (Keller, 1977).

With its active limits held, the cycle solves F(v) = 0: the rows of the NLP, and with a cost also the gradient of its
Lagrangian. v holds the unknowns, the multipliers and the parameter. One more row, h . (v - v0) = s h . t, for a heading
h near the tangent t, keeps the Jacobian regular at a fold.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import bmat, coo_array, diags
from scipy.sparse.linalg import splu

from fipscli.arrays import Array, largest
from fipscli.nlp.grid import Grid
from fipscli.nlp.landmarks import fitted_to
from fipscli.nlp.nlp import NLP, Iterate
from fipscli.nlp.point import Point
from fipscli.nlp.scaling import scale_functions, sizes_at
from fipscli.nlp.solution import Residuals, Solution, Status, violations
from fipscli.problem.errors import InputError
from fipscli.problem.validation import check_values
from fipscli.search.local.anchor import anchor_for
from fipscli.search.local.rounding import widest
from fipscli.search.task import Task, new_task

_DAMPING = 1e-14  # on both diagonals of the augmented system, so that a redundant row is harmless
_DIFFERENCE = 1e-7  # of the range, for the derivative by the parameter
_MOST_STEPS, _SETTLED, _MET = 14, 1e-11, 1e-13  # of the corrector, which ends at such a step or residual
_ROUNDING = 1e-8  # a step below this that fails to shrink is as short as it gets
_CONTRACTION = 0.1  # a step that shrinks less against the last calls for a new Jacobian
_LARGEST_DENSE = 700  # order; a Fourier grid is dense up to five times that
NO_CYCLE = "no cycle was found beyond it"


class Lost(Exception):
    """A step cannot be taken. The text says why."""


@dataclass(frozen=True)
class Course:
    """The parameter, and its range."""

    target: str
    first: float
    last: float

    @property
    def span(self) -> float:
        return abs(self.last - self.first)

    def task_at(self, task: Task, value: float) -> Task:
        problem = task.problem.with_values({self.target: value})
        try:
            check_values(problem)
        except InputError as error:
            raise Lost(f"beyond it, {error.faults[0].message}") from None
        return replace(new_task(problem, task.model, task.settings, expected=task.expected), record=task.record)


class Heading(NamedTuple):
    """A direction, in the user's units."""

    point: Point
    value: float


class Station:
    """`sizes` are the largest that the unknowns have been, so that a cycle which shrinks is seen to move little."""

    def __init__(self, course: Course, task: Task, like: NLP, point: Point, heading: Heading, sizes: Array) -> None:
        self.course, self.task, self.value = course, task, task.problem.overrides[course.target]
        self.sizes = sizes = np.maximum(sizes, sizes_at(point, task.expected))
        grid = task.grid(point.mesh)
        scaling = scale_functions(grid, point, sizes, widest(grid, point, sizes))
        anchor = anchor_for(task, point, sizes)
        self._nlp = nlp = NLP(grid, scaling, like.rounding, False, anchor, like.preference, point.scalars)
        iterate = nlp.pack(point)
        self.solution = Solution(nlp, iterate, Status.SOLVED, Residuals.at(nlp, iterate), "newton")
        self._is_free, self._is_active = nlp.lower < nlp.upper, ~nlp.is_inequality
        self._is_upper, self._has_cost = nlp.upper - iterate.z < iterate.z - nlp.lower, task.model.has_objective
        y = iterate.y if iterate.y is not None else np.zeros(nlp.row_count)
        if self._has_cost and iterate.bounds is not None:
            self._is_free &= np.abs(iterate.bounds) <= np.minimum(iterate.z - nlp.lower, nlp.upper - iterate.z)
            self._is_active |= y > -self.solution.residuals.rows
        self._origin = np.concatenate([iterate.z[self._is_free], y[self._is_active & self._has_cost], [0.0]])
        # The mean square of the variables, and the squares of the scalars and the parameter, each over its size.
        weights, own = np.zeros(nlp.size), len(task.problem.variables) * nlp.N
        weights[:own] = nlp.layout.column_weights[:own] / nlp.N / len(task.problem.variables)
        weights[nlp.layout.scalars][: len(task.problem.names.free)] = 1 / nlp.N
        self._weights = self._vector(weights, 1.0)
        moves = np.zeros(nlp.size)
        carried = heading.point if heading.point.N == nlp.N else heading.point.on(point.mesh, is_smooth=False)
        moves[: nlp.layout.node_columns], moves[nlp.layout.scalars] = carried.variables.ravel(), carried.scalars
        self._heading = self._vector(moves / nlp.column_scale, heading.value / course.span)

    def _vector(self, of_unknowns: Array, last: float) -> Array:
        own = of_unknowns[self._is_free]
        return np.concatenate([own, np.zeros(self._origin.size - own.size - 1), [last]])

    @cached_property
    def _solve(self) -> Callable[[Array], Array]:
        return self._factorised(self._origin, self._weights * self._heading)

    @cached_property
    def _tangent(self) -> Array:
        tangent = self._solve(np.append(np.zeros(self._residual(self._origin).size), 1.0))
        return tangent / np.sqrt(self._weights @ tangent**2)

    @property
    def slope(self) -> float:
        """Of the parameter, as a share of its range, along the branch. It changes sign at a fold."""
        return float(self._tangent[-1])

    @property
    def turn(self) -> float:
        """The angle between its tangent and the one before."""
        cosine = self._weights @ (self._tangent * self._heading) / np.sqrt(self._weights @ self._heading**2)
        return float(np.arccos(np.clip(np.nan_to_num(cosine), -1, 1)))

    @cached_property
    def heading(self) -> Heading:
        nlp, moves = self._nlp, np.zeros(self._nlp.size)
        moves[self._is_free] = self._tangent[: self._is_free.sum()]
        moves *= nlp.column_scale
        variables, scalars = moves[: nlp.layout.node_columns].reshape(-1, nlp.N), moves[nlp.layout.scalars]
        return Heading(Point(nlp.mesh, variables, scalars, np.zeros(nlp.layout.states)), self.slope * self.course.span)

    def ahead(self, length: float, value: float | None = None) -> Station:
        """The cycle so far along the branch; or the one near it at which the parameter has this `value`."""
        row, solve, last = self._weights * self._heading, self._solve, np.inf
        v = aim = self._origin + length * self._tangent
        if value is not None:
            row, aim[-1] = self._vector(np.zeros(self._nlp.size), 1.0), (value - self.value) / self.course.span
            solve = self._factorised(v, row)
        for _ in range(_MOST_STEPS):
            residual = np.append(self._residual(v), row @ (v - aim))
            size = largest(step := solve(residual))
            if not size < 1:
                break
            v = v - step
            if size < _SETTLED or largest(residual) < _MET or last / 2 < size < _ROUNDING:
                return self._arrived(v, self.value + float(v[-1]) * self.course.span if value is None else value)
            solve, last = self._factorised(v, row) if size > _CONTRACTION * last else solve, size
        raise Lost(NO_CYCLE)

    def moved_to(self, point: Point) -> Station:
        """The same cycle, from a `point` near it on another mesh."""
        return Station(self.course, self.task, self._nlp, point, self.heading, self.sizes).ahead(0.0)

    def _arrived(self, v: Array, value: float) -> Station:
        nlp, z, y = self._unpacked(v)
        bounds = np.where(self._is_free, 0.0, -nlp.lagrangian_gradient(z, y)[1])
        iterate = Iterate(z, y, bounds) if self._has_cost else Iterate(z)
        if not Residuals.at(nlp, iterate).are_small:
            raise Lost(_limit_met(nlp, z))
        task = self.course.task_at(self.task, value)
        return Station(self.course, task, nlp, nlp.unpack(iterate), self.heading, self.sizes)

    def _unpacked(self, v: Array) -> tuple[NLP, Array, Array]:
        first, count = self._nlp, self._is_free.sum()
        z, y = self.solution.iterate.z.copy(), np.zeros(first.row_count)
        z[self._is_free], y[self._is_active & self._has_cost] = v[:count], v[count:-1]
        problem = self.task.problem.with_values({self.course.target: self.value + float(v[-1]) * self.course.span})
        scalars = (z * first.column_scale)[first.layout.scalars]
        if (mesh := fitted_to(first.mesh, problem, first.model, scalars)) is None:
            raise Lost("the breaks of the data change in number")
        try:
            nlp = first.on(Grid(problem, first.model, mesh), scalars)
        except InputError as error:
            raise Lost(f"beyond it, {error.faults[0].message}") from None
        return nlp, np.where(self._is_free, z, np.where(self._is_upper, nlp.upper, nlp.lower)), y

    def _residual(self, v: Array) -> Array:
        nlp, z, y = self._unpacked(v)
        rows = nlp.evaluate(z)[1][self._is_active]
        return np.append(nlp.lagrangian_gradient(z, y)[1][self._is_free], rows) if self._has_cost else rows

    def _factorised(self, v: Array, row: Array) -> Callable[[Array], Array]:
        """Solves with the Jacobian of F and `row`. Without a cost, by least squares: a total may be conserved."""
        nlp, z, y = self._unpacked(v)
        slopes, free = nlp.derivatives(z, y), np.flatnonzero(self._is_free)
        parts = zip((nlp.rows, nlp.columns, slopes.jacobian), nlp.dense_entries(slopes), strict=True)
        rows, columns, entries = map(np.concatenate, parts)
        matrix = coo_array((entries, (rows, columns)), (nlp.row_count, nlp.size)).tocsr()
        matrix = matrix[np.flatnonzero(self._is_active)][:, free]
        if self._has_cost:
            lower = coo_array((slopes.hessian, (nlp.hessian_rows, nlp.hessian_columns)), (nlp.size,) * 2).tocsr()
            hessian = (lower + lower.T + diags(_DAMPING - lower.diagonal())).tocsr()[free][:, free]
            matrix = bmat([[hessian, matrix.T], [matrix, diags(np.full(matrix.shape[0], -_DAMPING))]])
        change = (self._residual(v + self._vector(0 * z, _DIFFERENCE)) - self._residual(v)) / _DIFFERENCE
        own, count = matrix.tocoo(), change.size
        rows = np.concatenate([own.row, np.arange(count), np.full(v.size, count)])
        columns = np.concatenate([own.col, np.full(count, v.size - 1), np.arange(v.size)])
        entries, extra = np.concatenate([own.data, change, row]), 0 if self._has_cost else v.size
        if extra:
            diagonal = np.arange(extra + count + 1)
            rows, columns = (
                np.concatenate([extra + rows, columns, diagonal]),
                np.concatenate([columns, extra + rows, diagonal]),
            )
            entries = np.concatenate([entries, entries, np.where(diagonal < extra, _DAMPING, -_DAMPING)])
        if not np.isfinite(entries).all():
            raise Lost("the dynamics have no derivative beyond it")
        solve = _lu(coo_array((entries, (rows, columns))), _LARGEST_DENSE * (1 if nlp.mesh.is_local else 5))
        return lambda right: solve(np.append(np.zeros(extra), right))[: v.size]


def _lu(matrix: coo_array, largest_dense: int) -> Callable[[Array], Array]:
    if matrix.shape[0] <= largest_dense:
        return partial(lu_solve, lu_factor(matrix.toarray(), check_finite=False), check_finite=False)
    try:
        return splu(matrix.tocsc()).solve
    except RuntimeError:
        raise Lost(NO_CYCLE) from None


def _limit_met(nlp: NLP, z: Array) -> str:
    """Why a solution with the same limits held is none of the problem."""
    layout, problem = nlp.layout, nlp.grid.problem
    outside, broken = np.maximum(nlp.lower - z, z - nlp.upper), np.abs(violations(nlp, nlp.evaluate(z)[1]))
    column, row = int(outside.argmax()), int((broken * nlp.is_inequality).argmax())
    if outside[column] > 0:
        if column < len(problem.variables) * nlp.N:
            return f"{problem.variables[column // nlp.N].name} reaches a bound"
        if 0 <= (scalar := column - layout.scalars.start) < len(problem.names.free):
            return f"{problem.names.free[scalar]} reaches a bound"
        return "the order of its switches changes"
    if nlp.is_inequality[row] and broken[row] > 0 and row < layout.means.stop:
        index = row // nlp.N if row < layout.node_rows else nlp.model.path_count + row - layout.node_rows
        return f"{nlp.model.rows[index].formula} starts to bind"
    return "a limit ceases to bind" if nlp.model.has_objective else NO_CYCLE
