"""The means of functions of time over the rows of a table, by adaptive Gauss-Lobatto quadrature."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from fipscli.arrays import Array

Signals = Callable[[Array], Array]  # from times (M,) to values (signals, M)

SAME_TIME = 1e-11  # of the period: twice what rounding a time to 12 digits can move it
_POINTS = 9  # in each piece. The rule is exact up to degree 15, and its error estimate is zero up to degree 6.
_TOLERANCE = 1e-9  # of a signal's size: the estimated error that one piece may add to its row's mean
_MOST_HALVINGS = 30  # they locate a jump to that tolerance
_SPARE_PIECES = 20_000  # Halving may add this many, and as many again as there were, so that noise cannot run away.
_PIECES_AT_ONCE = 2048  # which bounds the memory


def row_means(signals: Signals, edges: Array, breaks: Array) -> Array:
    """The mean of each signal between each two of the rising `edges`, shape (signals, rows).

    The rows are cut into pieces at the `breaks`, where a signal may jump or bend. A piece that still holds a jump or
    a kink is halved until that no longer matters. A signal that is constant over a row gives exactly that constant.
    """
    margin = SAME_TIME * (edges[-1] - edges[0])
    cuts = _cuts(edges, breaks, margin)
    starts, ends, lengths = cuts[:-1], cuts[1:], np.diff(edges)
    means, errors = _piece_means(signals, starts, ends, margin)
    allowed = _TOLERANCE * np.abs(np.nan_to_num(means, posinf=0, neginf=0)).max(axis=1, keepdims=True)
    spare, finished = _SPARE_PIECES + starts.size, []
    for _ in range(_MOST_HALVINGS):
        shares = (ends - starts) / lengths[np.searchsorted(edges, starts, side="right") - 1]
        is_rough = (errors * shares > allowed).any(axis=0) & (ends - starts > 8 * margin)
        spare -= 2 * int(is_rough.sum())
        if spare < 0 or not is_rough.any():
            break
        finished.append((starts[~is_rough], means[:, ~is_rough]))
        middles = (starts + ends)[is_rough] / 2
        starts, ends = np.append(starts[is_rough], middles), np.append(middles, ends[is_rough])
        means, errors = _piece_means(signals, starts, ends, margin)
    starts, means = (np.concatenate(parts, axis=-1) for parts in zip(*finished, (starts, means), strict=True))
    order = np.argsort(starts)
    return _by_row(edges, starts[order], means[:, order])


def _cuts(edges: Array, breaks: Array, margin: float) -> Array:
    """The edges, and the breaks that lie between them and differ from them by more than rounding."""
    breaks = np.unique(breaks[(breaks > edges[0]) & (breaks < edges[-1])])
    after = np.searchsorted(edges, breaks)
    is_apart = np.minimum(edges[after] - breaks, breaks - edges[after - 1]) > margin
    return np.union1d(edges, breaks[is_apart & (np.diff(breaks, prepend=-np.inf) > margin)])


def _piece_means(signals: Signals, starts: Array, ends: Array, margin: float) -> tuple[Array, Array]:
    """The means, and the larger of the top two Legendre coefficients as their error, each (signals, pieces)."""
    nodes = np.concatenate([[-1], legendre.legroots(legendre.legder(np.eye(_POINTS)[-1])).real, [1]])
    to_series = np.linalg.inv(legendre.legvander(nodes, _POINTS - 1))
    # The outer points stay clear of the ends, so that they read their own side of a jump.
    reaches = np.maximum((ends - starts) / 2 - 2 * margin, 0)
    times = ((starts + ends) / 2)[:, None] + np.outer(reaches, nodes)
    means, errors = [], []
    for first in range(0, len(times), _PIECES_AT_ONCE):
        some = times[first : first + _PIECES_AT_ONCE]
        values = signals(some.ravel())
        values = values.reshape(len(values), *some.shape)
        series = (values - values[..., :1]) @ to_series[[0, -2, -1]].T
        means.append(values[..., 0] + series[..., 0])
        errors.append(np.abs(series[..., 1:]).max(axis=-1))
    return np.concatenate(means, axis=1), np.concatenate(errors, axis=1)


def _by_row(edges: Array, starts: Array, means: Array) -> Array:
    """Sums the differences from each row's first piece, which leaves no rounding error in a constant."""
    firsts, widths = np.searchsorted(starts, edges[:-1]), np.diff(starts, append=edges[-1])
    levels = means[:, firsts]
    differences = means - np.repeat(levels, np.diff(firsts, append=starts.size), axis=1)
    return levels + np.add.reduceat(differences * widths, firsts, axis=1) / np.diff(edges)
