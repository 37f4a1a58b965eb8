"""Tells a hole in an evenly spaced table from rows that are unevenly spaced on purpose."""

import numpy as np

from fipscli.arrays import Array, Mask

EVEN = 1e-3  # relative: steps that differ by less are the same
LONG = 1.5  # usual steps: a longer one is nearer to two, so a row is missing
_MOSTLY, _FEWEST_STEPS = 0.8, 7  # an evenly spaced table has this share of equal steps, among at least so many


def find_holes(steps: Array, is_dated: bool, wraps: bool) -> Mask:
    """Which steps leave out rows. If the table `wraps`, the last step leads back to the first row."""
    usual = np.median(steps)
    is_usual = np.abs(steps - usual) < EVEN * usual
    if steps.size - wraps < _FEWEST_STEPS or is_usual.mean() < _MOSTLY:
        return np.zeros(steps.size, dtype=bool)
    # Three equal long steps are a coarser spacing, as in the later days of a forecast. So is the step into them.
    is_long = steps > LONG * usual
    as_next = np.abs(np.diff(steps)) < EVEN * usual
    is_middle = np.pad(as_next[:-1] & as_next[1:], 1) & is_long
    is_hole = is_long & (np.convolve(is_middle, np.ones(5), "same") == 0)
    if is_dated:
        return is_hole
    # People choose such rows: they add some where a curve bends, and thin them out towards its ends.
    if (np.abs(steps / usual - np.round(steps / usual)) > EVEN * steps / usual).any():
        return np.zeros(steps.size, dtype=bool)
    is_inner = np.logical_or.accumulate(is_usual) & np.logical_or.accumulate(is_usual[::-1])[::-1]
    is_inner[-1] = wraps and is_usual[0] and is_usual[-2]
    return is_hole & is_inner
