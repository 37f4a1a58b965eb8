"""A schedule with few switches that does on average what a relaxed one does. It knows of no constraint.

A relaxed level between k and k + 1 becomes a train of short pulses of the same area, as in pulse-width modulation.
The two neighbours that are cheapest to join are then joined, again and again, keeping their area and its centre.
"""

from collections.abc import Iterator

import numpy as np

from fipscli.arrays import Array
from fipscli.mesh.arcs import nearest_edge
from fipscli.model.choices import Choice
from fipscli.nlp.solution import Solution
from fipscli.search.local.descent import is_at_rest
from fipscli.search.modes.sequence import Change, Kind, ModeSequence, Track
from fipscli.search.task import Task

WHOLE = 1e-6  # a relaxed level this near a whole number is that number
_TOUCHING = 1e-9  # of the period
_STAGGER = (5**0.5 - 1) / 2  # of the time from pulse to pulse; the multiples of the golden ratio spread evenly
_CELLS = 256  # in a period, at least: each gives one pulse


def is_allowed(relaxed: Solution, choice: Choice) -> bool:
    """Whether it keeps to the options by itself. Only the MILP knows whether it keeps to `min_on` and the like."""
    levels = _levels(relaxed, choice, relaxed.point.variables)
    whole = np.round(levels)
    is_few = choice.max_switches is None or np.count_nonzero(whole != np.roll(whole, 1)) <= choice.max_switches
    return bool(is_few and np.abs(levels - whole).max() < WHOLE) and not choice.counts_runs


def needed_switches(relaxed: Solution, choice: Choice) -> int:
    """Those between unlike stretches of the relaxed control, and a pulse in each that is at no option."""
    levels = _levels(relaxed, choice, relaxed.point.variables)
    kinds = np.where(np.abs(levels - np.round(levels)) < WHOLE, 2 * np.round(levels), 2 * np.floor(levels) + 1)
    starts = kinds != np.roll(kinds, 1)
    return int(starts.sum() + 2 * max(np.count_nonzero(starts & (kinds % 2 == 1)), (kinds % 2 == 1).any()))


def pulses(task: Task, relaxed: Solution, limits: Array) -> Iterator[ModeSequence]:
    """With `limits` switches of each choice, and then with two fewer, which can be the better basin."""
    edges, walls, last = relaxed.mesh.segments(_CELLS), task.walls(relaxed.point.scalars), None
    means = relaxed.mesh.interpolate_linearly(relaxed.point.variables, (edges[:-1] + edges[1:]) / 2)
    is_steady = is_at_rest(relaxed) and task.model.is_time_invariant
    for budgets in (limits, np.where(limits > 2, limits - 2, limits)):
        changes = []
        for index, choice in enumerate(task.model.structure.choices):
            times, after = _rounded(edges, _levels(relaxed, choice, means), budgets[index])
            if is_steady:  # any shift is as good, and units that switch together disturb the plant most
                times = (times + index * _STAGGER % 1 * 2 / times.size) % 1
            options = choice.first + _ranked(relaxed, choice)[after]
            for time, wall, option in zip(times, walls[nearest_edge(walls, times)], options.tolist(), strict=True):
                is_free = bool(abs(time - wall) > WHOLE)
                changes.append(Change(float(time if is_free else wall % 1), Track(Kind.OPTION, index), option, is_free))
        if last != (last := ModeSequence.tidied(changes)):
            yield last


def _ranked(solution: Solution, choice: Choice) -> Array:
    """Its options by rising value, if they are of one variable."""
    values = [option.ends(solution.nlp.grid.constants)[0] for option in choice.options]
    return np.unique(values, return_index=True)[1] if len(choice.variables) == 1 else np.arange(2)


def _levels(solution: Solution, choice: Choice, variables: Array) -> Array:
    """The place among the ranked options, which is a whole number only where one of them holds."""
    ends = np.array([option.ends(solution.nlp.grid.constants) for option in choice.options])
    indices = [option.variable for option in choice.options]
    if len(choice.variables) == 1:
        ranked = ends[_ranked(solution, choice)]
        return np.interp(variables[indices[0]], ranked.ravel(), np.arange(ranked.size) // 2)
    first, second = np.abs(variables[indices] - ends[:, :1]) / solution.nlp.scaling.unknowns[indices, None]
    first, second = first * (first > WHOLE / 10), second * (second > WHOLE / 10)
    # Where both are 0, either option will do, so the last one stays.
    busy = np.flatnonzero(first + second)
    last = busy[np.searchsorted(busy, np.arange(first.size), "right") - 1] if busy.size else busy
    return first[last] / (first + second)[last] if busy.size else first


def _rounded(edges: Array, levels: Array, most: int) -> tuple[Array, Array]:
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
