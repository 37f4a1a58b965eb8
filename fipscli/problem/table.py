"""A column of data as a function, with its derivatives, and a grid of data as a function of two arguments."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fipscli.arrays import Array
from fipscli.fourier.interpolation import interpolate
from fipscli.problem.data.clock import Clock

INTERPOLATIONS = ("cubic", "linear", "step", "fourier")


@dataclass(frozen=True, eq=False)
class Table:
    """`x` rises strictly. With a `period` the table wraps; without, it holds its end values."""

    x: Array
    y: Array
    interpolation: str
    period: float | None
    unit: str = ""
    time_unit: str = ""
    source: str = ""  # the file, columns and lines that were read
    origin: str = ""  # the moment at which x = 0, if it has timestamps
    clock: Clock | None = None  # the date and time at each x, likewise

    def __call__(self, at: Any, derivative: int = 0, rounding: float = 0.0) -> Any:
        """The value or a derivative. Corners and steps are rounded within `rounding` of their row."""
        points = np.atleast_1d(np.asarray(at, dtype=float))
        if self.period is not None:
            inside = self.x[0] + np.mod(points - self.x[0], self.period)
        else:
            inside = np.clip(points, self.x[0], self.x[-1])
        if self.interpolation == "fourier":
            assert self.period is not None
            fractions = np.nan_to_num(inside.ravel() - self.x[0]) / self.period
            values = interpolate(self.y, fractions, derivative).reshape(points.shape) / self.period**derivative
        elif self.interpolation == "cubic":
            values = self._spline(inside, derivative)
        else:
            values = self._pieces(inside, derivative)
        if derivative and self.period is None:
            values = np.where(inside == points, values, 0.0)
        if rounding and self.interpolation in ("linear", "step"):
            values = values + self._rounding(points if self.period is None else inside, derivative, rounding)
        return np.where(np.isnan(points), np.nan, values).reshape(np.shape(at))[()]

    def row_at(self, at: Array) -> Array:
        """The number of the row that each point lies after, counted on through the periods."""
        if self.period is None:
            return self._piece(at)
        turns, inside = np.divmod(at - self.x[0], self.period)
        return turns * self.x.size + self._piece(self.x[0] + inside)

    def piece_at(self, at: Array) -> Array:
        """As `row_at`, but a step to the same value begins no new piece."""
        turns, inside = (0, at - self.x[0]) if self.period is None else np.divmod(at - self.x[0], self.period)
        return turns * self._corners.size + np.searchsorted(self._corners - self.x[0], inside, side="right") - 1

    def ends(self, pieces: Array) -> tuple[Array, Array]:
        """Where each of `pieces` starts and ends. Without a period, the first and the last are endless."""
        numbers, corners = np.array([pieces, pieces + 1], dtype=int), self._corners
        if self.period is None:
            lower, upper = np.concatenate([[-np.inf], corners, [np.inf]])[np.clip(numbers, -1, corners.size) + 1]
        else:
            lower, upper = numbers // corners.size * self.period + corners[numbers % corners.size]
        return lower, upper

    def line(self, pieces: Array) -> tuple[Array, Array]:
        """a and b, such that the table is a + b x in each of `pieces`."""
        span = np.ptp(self.x)
        limits = (self.x[0] - span, self.x[-1] + span) if self.period is None else (-np.inf, np.inf)
        inside = np.clip(self.ends(np.nan_to_num(pieces)), *limits).mean(axis=0)
        slopes = self(inside, 1)
        return self(inside) - slopes * inside, slopes

    @cached_property
    def _corners(self) -> Array:
        """The rows at which a new piece starts."""
        if self.interpolation != "step":
            return self.x
        return self.x[np.append(self.period is not None, np.diff(self.y) != 0)]

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        """The rows, and for a periodic table the first once more."""
        if self.period is None:
            return self.x, self.y
        return np.append(self.x, self.x[0] + self.period), np.append(self.y, self.y[0])

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(*self._rows, bc_type="not-a-knot" if self.period is None else "periodic")

    @cached_property
    def _slopes(self) -> Array:
        """The slope after each row."""
        x, y = self._rows
        slopes = np.diff(y) / np.diff(x) * (self.interpolation == "linear")
        return np.append(slopes, 0.0 if self.period is None else slopes[0])

    def _piece(self, points: Array) -> Array:
        return np.searchsorted(self._rows[0], points, side="right") - 1

    def _pieces(self, points: Array, derivative: int) -> Array:
        (x, y), row = self._rows, self._piece(points)
        if derivative:
            return self._slopes[row] * (derivative == 1)
        return y[row] + self._slopes[row] * (points - x[row])

    def _rounding(self, points: Array, derivative: int, width: float) -> Array:
        """What turns the nearest corner into a parabola, or the nearest step into two."""
        x, y = self._rows
        width = min(width, np.diff(x).min() / 2)
        row = np.searchsorted((x[1:] + x[:-1]) / 2, points)
        distance = points - x[row]
        side, depth = np.where(distance >= 0, 1.0, -1.0), np.maximum(width - np.abs(distance), 0)
        bump = (depth**2, -2 * side * depth, 2.0 * (depth > 0))[derivative]
        if self.interpolation == "linear":
            before = np.append(0.0 if self.period is None else self._slopes[-2], self._slopes[:-1])
            return (self._slopes - before)[row] * bump / (4 * width)
        before = np.append(y[0] if self.period is None else y[-2], y[:-1])
        return -side * (y - before)[row] * bump / (2 * width**2)


@dataclass(frozen=True, eq=False)
class Map(Table):
    """A table of two arguments, `x` and `y`. `z` has shape (x.size, y.size)."""

    z: Array = field(kw_only=True)

    def __call__(self, at: Any, derivative: int = 0, rounding: float = 0.0) -> Any:
        """With one argument it is a curve for each y, along the last axis."""
        return np.stack([self._along(self.x, column)(at, derivative, rounding) for column in self.z.T], axis=-1)

    def at(self, first: Any, second: Any) -> Any:
        return sum(of_x(first) * of_y(second) for _, of_x, of_y in self.terms)

    @property
    def is_by_columns(self) -> bool:
        """Whether there is a term for each y. Otherwise there are fewer x, and one for each of those."""
        return self.y.size <= self.x.size

    @cached_property
    def terms(self) -> list[tuple[float, Table, Table]]:
        """The map is the sum of these products of a table of x and one of y. Each comes after its own y, or x."""
        units = np.eye(min(self.z.shape))
        rows, left, right = (self.y, self.z.T, units) if self.is_by_columns else (self.x, units, self.z)
        triples = zip(rows.tolist(), left, right, strict=True)
        return [(row, self._along(self.x, a), self._along(self.y, b)) for row, a, b in triples]

    def _along(self, axis: Array, values: Array) -> Table:
        return Table(axis, values, self.interpolation, None)
