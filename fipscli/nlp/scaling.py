"""Sizes that make every unknown, every row and the objective of order 1 near a point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from fipscli.arrays import Array
from fipscli.model.functions import Arguments
from fipscli.nlp.grid import Grid
from fipscli.nlp.point import Point

_NEGLIGIBLE = 1e-7  # of its expected size: an unknown below this is zero but for the solver's tolerance
_SMALLEST_SHARE = 1e-3  # of its expected size, so that an unknown which starts small can still grow
_WITHIN_AN_INTERVAL = 1e4  # a state that changes by a larger factor there is not followed in its logarithm
_STEEPEST = 1e4  # a slope that promises this many times the true change is that of a singularity
_ALIKE = (0.03, 30.0)  # ratios of sizes within which a tolerance of 1e-9 still means about that
_LEAST_SHARE_MOVED, _SPREAD_OF_SHARES = 0.3, 0.4  # `displaced` moves by 0.3 to 0.7 of a size


@dataclass(frozen=True)
class Scaling:
    unknowns: Array  # variables, then scalars
    rows: Array  # one for each of the model's rows
    objective: float
    profile: Array | None = None  # (states, N): see `profile_of`

    def resembles(self, other: Scaling) -> bool:
        """Whether a small residual in one scaling is a small residual in the other."""
        unknowns, rows = self.unknowns / other.unknowns, self.rows / other.rows
        ratios = np.concatenate([unknowns, rows, [self.objective / other.objective]])
        if self.profile is not None and other.profile is not None:
            ratios = np.append(ratios, self.profile / other.profile)
        return bool(ratios.min() > _ALIKE[0] and ratios.max() < _ALIKE[1])


def sizes_at(point: Point, expected: Array) -> Array:
    """The largest modulus of each unknown at `point`, shape (variables + scalars,).

    One that vanishes there has the size that was `expected` of it.
    """
    sizes = np.concatenate([np.abs(point.variables).max(axis=1), np.abs(point.scalars)])
    return np.where(sizes > _NEGLIGIBLE * expected, np.maximum(sizes, _SMALLEST_SHARE * expected), expected)


def profile_of(point: Point) -> Array | None:
    """On arcs: the size of each state in each node's interval, over its largest, shape (states, N).

    It is 1 but for a positive state that spans decades, and whose logarithm the mesh follows. A population that all
    but dies out must be accurate where it is tiny, since it grows back from there. None if there is no such state.
    """
    pieces = point.mesh.by_piece(point.variables[: point.advance.size])
    lows, highs = pieces.min(axis=2), pieces.max(axis=2)
    tops = highs.max(axis=1, keepdims=True)
    spans = (lows * _WITHIN_AN_INTERVAL > highs).all(axis=1) & (highs.min(axis=1) < _SMALLEST_SHARE * tops[:, 0])
    return np.repeat(np.where(spans[:, None], highs / tops, 1.0), pieces.shape[2], axis=1) if spans.any() else None


def scale_functions(grid: Grid, point: Point, sizes: Array, widths: Array) -> Scaling:
    """Each function's size is how much it changes when the unknowns change by theirs: max_i rms(df/dz_i) size_i.

    That of a state's rate is at least 2 pi times the state's, as for one cycle in the period.
    """
    model, count = grid.model, len(grid.model.outputs)
    at = grid.arguments(point.variables, point.scalars, widths)
    first, second = model.derivatives(at, np.eye(1, count)[0])
    functions, unknowns = model.first
    changes, typical = np.zeros(count), partial(_typical, weights=grid.mesh.weights)
    np.maximum.at(changes, functions, typical(first) * sizes[unknowns])
    curvature = typical(second) * sizes[model.second[0]] * sizes[model.second[1]]
    changes[0] = max(changes[0], curvature.max(initial=0))
    if not (model.is_quadratic and changes.all()):
        values, reach = model.values(at), np.zeros(count)
        for sign in (1, -1):
            reach = np.where(reach > 0, reach, typical(model.values(displaced(at, sign * sizes)) - values))
            if reach.all():
                break
        # Slopes mislead where they vanish, as that of u^2 at 0, and where they are endless, as that of sqrt(u).
        changes = np.where((reach > 0) & ((changes == 0) | (changes > _STEEPEST * reach)), reach, changes)
        changes = np.where(changes > 0, changes, typical(values))
        # Or nearly vanish, as that of a friction circle at its centre, whose slack is then the better measure.
        slacks = np.minimum(reach, typical(values)) * [False, *(row.is_inequality for row in model.rows)]
        changes = np.where(slacks > _STEEPEST * changes, slacks, changes)
    states = slice(1, 1 + model.state_count)
    changes[states] = np.maximum(changes[states], 2 * np.pi * sizes[: model.state_count])
    changes[changes == 0] = 1.0
    is_left_alone = not (model.structure.has_freedom or model.has_linear_rows or model.switches or model.is_sharp)
    return Scaling(sizes, changes[1:], float(changes[0]), profile_of(point) if is_left_alone else None)


def displaced(at: Arguments, sizes: Array) -> Arguments:
    """The unknowns moved by uneven shares of their sizes, so that a difference like x - y moves too."""
    shares = _LEAST_SHARE_MOVED + _SPREAD_OF_SHARES * np.cos(np.arange(sizes.size)) ** 2
    shifts, count = sizes * shares, len(at.variables)
    return at._replace(variables=at.variables + shifts[:count, None], scalars=at.scalars + shifts[count:])


def _typical(values: Array, weights: Array) -> Array:
    """sqrt(mean(weights * values^2)) for each row of `values` (rows, N), or 0 if that is not finite."""
    result = np.sqrt(values**2 @ weights / values.shape[1])
    return np.where(np.isfinite(result), result, 0.0)
