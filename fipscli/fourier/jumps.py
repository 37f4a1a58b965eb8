"""Functions of time alone, sampled on a grid."""

from collections.abc import Callable

import numpy as np

from fipscli.arrays import Array
from fipscli.fourier.interpolation import nodes

_FEWEST_PROBES = 4096
_BISECTIONS = 38
_PAST_THE_NODE = 1e-12


def sample_with_jumps(signal: Callable[[Array], Array], count: int) -> Array:
    """`signal` of the fraction at the nodes, where a node whose cell holds a jump takes a share of both sides.

    Plain sampling would move each jump by up to half a cell, an error of order 1/N, and could miss a short pulse.
    """
    values = signal(nodes(count) + _PAST_THE_NODE)
    fractions, heights = find_jumps(signal, max(_FEWEST_PROBES, 8 * count))
    cells = np.round(fractions * count)
    offsets = fractions * count - cells
    shares = np.where(offsets > _PAST_THE_NODE * count, 0.5 - offsets, -0.5 - offsets)
    return values + np.bincount(cells.astype(int) % count, shares * heights, count)


def find_jumps(signal: Callable[[Array], Array], probes: int = _FEWEST_PROBES) -> tuple[Array, Array]:
    """The fraction and height of each jump of the periodic `signal`, by bisection."""
    fractions = nodes(probes) + 0.381966 / probes  # off the round numbers at which jumps tend to lie
    values = signal(fractions)
    steps = np.abs(np.roll(values, -1) - values)
    noise = 1e-9 * np.ptp(values)
    suspects = np.flatnonzero(steps > 1.5 * np.minimum(np.roll(steps, 1), np.roll(steps, -1)) + noise)
    low, before, after = fractions[suspects], values[suspects], values[(suspects + 1) % probes]
    width = 1 / probes
    for _ in range(_BISECTIONS):
        width /= 2
        middle = signal((low + width) % 1)
        is_later = np.abs(after - middle) > np.abs(middle - before)
        low, before, after = (
            low + width * is_later,
            np.where(is_later, middle, before),
            np.where(is_later, after, middle),
        )
    remains = np.abs(after - before) > noise
    return low[remains], (after - before)[remains]
