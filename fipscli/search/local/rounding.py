"""How widely kinks and jumps in the unknowns are rounded.

Newton's method needs curvature to settle on a kink, so it rounds each widely at first, and less as its
barrier falls, down to a width that costs less than the grid does. A jump stays about one cell wide:
any narrower, and no node would feel where it lies. On arcs this is only the predictor for the sharp model.
"""

import numpy as np

from fipscli.arrays import Array
from fipscli.nlp.grid import Grid
from fipscli.nlp.nlp import Rounding
from fipscli.nlp.point import Point
from fipscli.nlp.scaling import displaced

_WIDEST, _LONG_TABLE = 0.1, 1e-4  # shares of the range of a kink's argument
_NARROWEST = 1e-7  # share of its size, below which rounding error blurs the slope
_KINK, _FEWEST_NODES = 0.03, 100  # a kink's final share of that range is _KINK / N^2, with N no less than this
_AT_REST = 1e-9  # of its range: an argument that swings less is constant
_CLEAR_WIDTHS, _CLEAR_SHARE = 3, 1e-3  # an argument that stays so many widths and this share from 0 is clear of it
_CLEAR_JUMP, _CLEAR_KINK = 0.05, 1e-8  # widths over that clearance, at which the rounding is lost in rounding error
_SHARP = 1e-100  # a width that rounds nothing, but can be divided by
_MOVING = 1e-2  # of its reach: an argument that swings less takes the reach as its range


def widest(grid: Grid, point: Point, sizes: Array, share: float = _WIDEST) -> Array:
    return share * survey(grid, point, sizes)[1][: len(grid.model.switches)] if grid.model.switches else np.zeros(0)


def rounding_at(grid: Grid, point: Point, sizes: Array, is_solution: bool, blur: float) -> Rounding:
    """The final and the widest width of each switch, shape (switches,). `blur` is a jump's share of its range.

    What a solution stays clear of needs no rounding, and at rest no error of the grid excuses any.
    """
    switches = grid.model.switches
    if not switches:
        return Rounding(np.zeros(0), np.zeros(0))
    arguments, ranges, reach = (part[: len(switches)] for part in survey(grid, point, sizes))
    is_jump, is_table = np.array([s.is_jump for s in switches]), np.array([s.table is not None for s in switches])
    rests = is_solution and (np.ptp(arguments, axis=1) < _AT_REST * ranges).all()
    kink = 0.0 if rests else _KINK / max(grid.N, _FEWEST_NODES) ** 2
    if not (is_solution or grid.model.has_objective):
        kink = _WIDEST  # without a cost there is no barrier to narrow it
    widths = ranges * np.where(is_jump, min(blur, _WIDEST), np.where(is_table, max(kink, _LONG_TABLE), kink))
    widths = np.maximum(widths, _NARROWEST * np.maximum(reach, ranges))
    clearance = np.maximum(arguments.min(axis=1), -arguments.max(axis=1))
    is_clear = (clearance > np.maximum(_CLEAR_WIDTHS * widths, _CLEAR_SHARE * ranges)) & ~is_table & is_solution
    harmless = clearance * np.where(is_jump, _CLEAR_JUMP, _CLEAR_KINK)
    return Rounding(np.where(is_clear, harmless, widths), _WIDEST * ranges)


def survey(grid: Grid, point: Point, sizes: Array) -> tuple[Array, Array, Array]:
    """Each switch's argument (switches, N), its range, and its *reach*: its change as the unknowns are `displaced`.

    The range is the swing, so that an offset of a state changes nothing. Only an argument at rest takes its reach.
    For that, a state is displaced by no more than its rate could move it in a period.
    """
    model, states = grid.model, grid.model.state_count
    at = grid.arguments(point.variables, point.scalars, np.full(len(model.switches), _SHARP))
    arguments, steps = model.switch_arguments(at), sizes.copy()
    travel = np.abs(model.values(at)[1 : 1 + states]).max(axis=1)
    steps[:states] = np.where(travel > _NARROWEST * sizes[:states], np.minimum(travel, sizes[:states]), sizes[:states])
    reach = np.nan_to_num(np.abs(model.switch_arguments(displaced(at, steps)) - arguments)).max(axis=1)
    spread = np.nan_to_num(np.ptp(arguments, axis=1))
    ranges = np.where(spread > _MOVING * reach, spread, reach)
    return arguments, np.where(ranges > 0, ranges, 1.0), reach
