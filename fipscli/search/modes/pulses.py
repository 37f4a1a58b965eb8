"""A schedule with few switches that does on average what a relaxed one does.

A relaxed level between k and k + 1 becomes a train of short pulses of the same area, as in pulse-width modulation.
The two neighbours that are cheapest to join are then joined, again and again, keeping their area and its centre.
"""

import numpy as np

from fipscli.arrays import Array

WHOLE = 1e-6  # a relaxed level this near a whole number is that number
_TOUCHING = 1e-9  # of the period


def needed_switches(levels: Array) -> int:
    """The switches that `levels` (cells,) ask for: between unlike stretches, and a pulse in each that is not whole."""
    kinds = np.where(np.abs(levels - np.round(levels)) < WHOLE, 2 * np.round(levels), 2 * np.floor(levels) + 1)
    starts = kinds != np.roll(kinds, 1)
    return int(starts.sum() + 2 * max(np.count_nonzero(starts & (kinds % 2 == 1)), (kinds % 2 == 1).any()))


def rounded(edges: Array, levels: Array, most: int) -> tuple[Array, Array]:
    """At most `most` rising times in [0, 1), and the whole level after each. A constant level has the one time 0.

    `levels` (cells,) are the means between `edges` (cells + 1,).
    """
    layers = [_pulses(edges, np.clip(levels - layer, 0, 1)) for layer in range(int(np.ceil(levels.max() - WHOLE)))]
    while True:
        times = _times(layers)
        if times.size <= most:
            break
        costs = [_costs(pulses) for pulses in layers]
        layer = int(np.argmin([each.min(initial=np.inf) for each in costs]))
        layers[layer] = _joined(layers[layer], int(costs[layer].argmin()))
    times = times if times.size else np.zeros(1)
    middles = (times + np.append(times[1:], times[0] + 1)) / 2
    after = np.zeros(times.size, dtype=int)
    for starts, lengths in layers:
        after += ((middles[:, None] - starts) % 1 < lengths).sum(axis=1)
    return times, after


def _pulses(edges: Array, shares: Array) -> Array:
    """Starts and lengths, shape (2, pulses)."""
    shares = np.where(np.abs(shares - np.round(shares)) < WHOLE, np.round(shares), shares)
    lengths = (shares * np.diff(edges))[shares > 0]
    starts = ((edges[:-1] + edges[1:]) / 2)[shares > 0] - lengths / 2
    firsts = np.flatnonzero(starts - np.append(-1.0, (starts + lengths)[:-1]) > _TOUCHING)
    pulses = np.array([starts[firsts], np.add.reduceat(lengths, firsts)]) if firsts.size else np.zeros((2, 0))
    return _joined(pulses, firsts.size - 1) if firsts.size > 1 and _gaps(pulses)[-1] < _TOUCHING else pulses


def _gaps(pulses: Array) -> Array:
    starts, lengths = pulses
    return np.append(starts[1:], starts[:1] + 1) - starts - lengths


def _costs(pulses: Array) -> Array:
    """The cost of joining each pulse to the next: the area that moves, times how far.

    A lone pulse vanishes or fills the period.
    """
    lengths = pulses[1]
    if lengths.size == 1:
        return np.where(lengths < 1 - _TOUCHING, np.minimum(lengths, 1 - lengths), np.inf)
    following = np.roll(lengths, -1)
    return lengths * following / (lengths + following) * _gaps(pulses)


def _joined(pulses: Array, index: int) -> Array:
    if pulses.shape[1] == 1:
        return np.array([[0.0], [1.0]]) if pulses[1, 0] > 0.5 else np.zeros((2, 0))
    following, joined = (index + 1) % pulses.shape[1], pulses.copy()
    joined[1, index] += pulses[1, following]
    joined[0, index] += _gaps(pulses)[index] * pulses[1, following] / joined[1, index]
    return np.delete(joined, following, axis=1)


def _times(layers: list[Array]) -> Array:
    ends = [np.append(starts, starts + lengths) for starts, lengths in layers if lengths.sum() < 1 - _TOUCHING]
    times = np.sort((np.concatenate([np.zeros(0), *ends]) + _TOUCHING) % 1 - _TOUCHING)
    return np.maximum(times[np.diff(times, prepend=-1.0) > _TOUCHING], 0)
