"""How widely kinks and jumps in the unknowns are rounded.

Newton's method needs curvature to settle on a kink, so each is rounded widely at first and then
less and less, until the rounding costs less than the grid does. A jump stays about one cell wide:
any narrower, and no node would feel where it lies.
"""

from collections.abc import Iterator

import numpy as np

from fipscli.arrays import Array
from fipscli.nlp.grid import Grid
from fipscli.nlp.point import Point

WIDEST = 0.1


def levels(N: int, is_near: bool) -> Iterator[float]:
    """Falling widths, as shares of the range of each kink's argument."""
    last = max(0.03 / max(N, 100) ** 2, 1e-7)
    level = min(WIDEST, 0.1 / N) if is_near else WIDEST
    while level > 3 * last:
        yield level
        level /= 8
    yield last


def widest(grid: Grid, point: Point, sizes: Array) -> Array:
    if not grid.model.switches:
        return np.zeros(0)
    return WIDEST * _survey(grid, point, sizes)[1]


def widths(grid: Grid, point: Point, sizes: Array, level: float) -> tuple[Array, bool]:
    """The widths at a level, and whether `point` stays clear of every kink and jump, so that none needs any."""
    arguments, ranges = _survey(grid, point, sizes)
    switches = grid.model.switches
    is_jump, is_table = np.array([s.is_jump for s in switches]), np.array([s.table is not None for s in switches])
    wanted = ranges * np.where(is_jump, max(level, min(1.5 / grid.N, WIDEST)), level)
    clearance = np.maximum(arguments.min(axis=1), -arguments.max(axis=1))
    is_clear = (clearance > 3 * wanted) & ~is_table
    return np.where(is_clear, clearance * np.where(is_jump, 0.05, 1e-8), wanted), bool(is_clear.all())


def _survey(grid: Grid, point: Point, sizes: Array) -> tuple[Array, Array]:
    """Each switch's argument at the nodes, and its range: along the path, or else as the unknowns vary."""
    model, count = grid.model, grid.model.variable_count
    sharp = np.full(len(model.switches), 1e-100)
    arguments = model.switch_arguments(grid.arguments(point.variables, point.scalars, sharp))
    shifts = sizes * (0.3 + 0.4 * np.cos(np.arange(sizes.size)) ** 2)  # uneven, so that x - y moves too
    moved = model.switch_arguments(
        grid.arguments(point.variables + shifts[:count, None], point.scalars + shifts[count:], sharp)
    )
    reach, spread = np.nan_to_num(np.abs(moved - arguments)).max(axis=1), np.nan_to_num(np.ptp(arguments, axis=1))
    ranges = np.where(spread > 1e-2 * reach, spread, reach)
    return arguments, np.where(ranges > 0, ranges, 1.0)
