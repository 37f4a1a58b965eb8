"""From the best relaxed answer to one that takes only allowed options. The order of its switches is a local choice.

1. If the relaxed answer is allowed already, it stands.
2. Round it to pulses, and find their best times. Repeat with two switches fewer, and if some have merged, two more.
3. Without `max_switches`, start from a small number. Double it while there is no answer.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fipscli.arrays import Array
from fipscli.mesh.arcs import nearest_edge
from fipscli.model.choices import Choice
from fipscli.nlp.solution import Solution, Status
from fipscli.search.accuracy import Refined, Switching
from fipscli.search.local.descent import NOISE_MARGIN, is_better, noise
from fipscli.search.modes.lifting import task_of, without_helpers
from fipscli.search.modes.plan import solve_on_arcs
from fipscli.search.modes.pulses import WHOLE, needed_switches, rounded
from fipscli.search.modes.sequence import Change, Kind, ModeSequence, Track
from fipscli.search.modes.timing import settled
from fipscli.search.task import Task

_CELLS = 256  # in a period, at least: each gives one pulse
_FEWEST, _DOUBLINGS = 4, 4  # the least first count without `max_switches`, and how often it may be doubled
_IDLE = 1e-7  # of its size: a factor of a product that is 0 but for the barrier


def with_choices(task: Task, relaxed: Refined) -> Refined:
    solution, choices = relaxed.solution, task.model.structure.choices
    if not (choices and solution.is_solved):
        return relaxed
    edges = solution.mesh.segments(_CELLS)
    at_nodes = [_levels(solution, choice, solution.point.variables) for choice in choices]
    if all(_is_allowed(choice, levels) for choice, levels in zip(choices, at_nodes, strict=True)):
        return replace(relaxed, switching=Switching(solution.cost))
    task.record.enter("timing the switches")
    means = solution.mesh.interpolate_linearly(solution.point.variables, (edges[:-1] + edges[1:]) / 2)
    levels = [_levels(solution, choice, means) for choice in choices]
    counts = [max(needed_switches(own), _FEWEST) for own in levels]
    is_open = any(choice.max_switches is None for choice in choices)
    for doubling in range(_DOUBLINGS + 1 if is_open else 1):
        pairs = zip(choices, counts, strict=True)
        limits = [count << doubling if c.max_switches is None else c.max_switches for c, count in pairs]
        best = _best_within(task, relaxed, partial(_switches, task, solution, edges, levels), np.array(limits))
        if best.is_solved or task.is_late:
            break
    if not best.is_solved:
        most = " and ".join(map(str, limits))
        cause = f"the relaxed problem has one, but none was found with {most} switches or fewer"
        return Refined(replace(best, status=Status.NOT_CONVERGED, cause=cause), switching=Switching(solution.cost))
    refined = solve_on_arcs(task, best)
    both = relaxed if refined.errors is None else relaxed.charged("choices", refined.errors)
    is_local = not _is_as_good(task, refined.solution, both)
    return replace(refined, switching=Switching(solution.cost, is_local, _count(task, best) if is_local else {}))


def _best_within(task: Task, relaxed: Refined, rounding: Callable[[Array], ModeSequence], limits: Array) -> Solution:
    """Timing can merge switches. Then a start with two too many may end within the `limits`, and use them better."""
    tried = [rounding(limits)]
    best = _timed(task, relaxed.solution, tried[0])
    for budgets in (np.where(limits >= _FEWEST, limits - 2, limits), limits + 2):
        has_used_all = best.is_solved and (budgets > limits).any() and (_counts(best) + 2 > limits).all()
        if task.is_late or has_used_all or (best.is_solved and _is_as_good(task, best, relaxed)):
            break
        if (sequence := rounding(budgets)) not in tried:
            tried.append(sequence)
            found = _timed(task, relaxed.solution, sequence)
            best = found if (_counts(found) <= limits).all() and is_better(found, best) else best
    return best


def _timed(task: Task, relaxed: Solution, sequence: ModeSequence) -> Solution:
    """Convex kinks stay exact. Any other switch is rounded for now, since the options will change its sides."""
    own, start = task_of(task, relaxed), relaxed.point
    if ModeSequence.of(own.model, start.mesh).changes:
        own, start = task, without_helpers(task, start)
    return settled(own, start, sequence, task.arcs_for(start.with_periodic_part(0 * start.variables)))


def _counts(solution: Solution) -> Array:
    sequence = ModeSequence.of(solution.nlp.model, solution.mesh)
    return np.array([sequence.count(track) for track in sequence.tracks if track.kind is Kind.OPTION])


def _is_as_good(task: Task, solution: Solution, relaxed: Refined) -> bool:
    doubt = task.settings.tol * abs(solution.cost) + NOISE_MARGIN * noise(solution)
    return bool(solution.cost - relaxed.solution.cost <= doubt + (0 if relaxed.errors is None else relaxed.errors[0]))


def _count(task: Task, chosen: Solution) -> dict[str, int]:
    """The switches of each choice whose number the user left open."""
    pairs = zip(task.model.structure.choices, _counts(chosen), strict=True)
    return {choice.name: int(count) for choice, count in pairs if choice.max_switches is None}


def _ranked(task: Task, choice: Choice) -> tuple[Array, Array]:
    """The values of its options, and their numbers in the model: by rising value if they are of one variable."""
    values = np.array([task.constants(option.value) for option in choice.options], dtype=float)
    order = np.unique(values, return_index=True)[1] if len(choice.variables) == 1 else np.arange(2)
    return values[order], task.model.structure.options.index(choice.options[0]) + order


def _levels(solution: Solution, choice: Choice, variables: Array) -> Array:
    """The place among the ranked options, which is a whole number only where one of them holds."""
    values = np.array([solution.nlp.grid.constants(option.value) for option in choice.options], dtype=float)
    indices = [option.variable for option in choice.options]
    if len(choice.variables) == 1:
        ranked = np.unique(values)
        inside = np.clip(variables[indices[0]], ranked[0], ranked[-1])
        back = inside - variables[indices[0]]
        is_outside = np.abs(back) > WHOLE * np.ptp(ranked)
        return np.interp(inside, ranked, np.arange(ranked.size)) + is_outside * 2 * WHOLE * np.sign(back)
    first, second = np.abs(variables[indices] - values[:, None]) / solution.nlp.scaling.unknowns[indices, None]
    first, second = first * (first > _IDLE), second * (second > _IDLE)
    # Where both are 0, either option will do, so the last one stays.
    busy = np.flatnonzero(first + second)
    last = busy[np.searchsorted(busy, np.arange(first.size), "right") - 1] if busy.size else busy
    return first[last] / (first + second)[last] if busy.size else first


def _is_allowed(choice: Choice, levels: Array) -> bool:
    whole = np.round(levels)
    is_few = choice.max_switches is None or np.count_nonzero(whole != np.roll(whole, 1)) <= choice.max_switches
    return bool(is_few and np.abs(levels - whole).max() < WHOLE)


def _switches(task: Task, relaxed: Solution, edges: Array, levels: list[Array], limits: Array) -> ModeSequence:
    walls, changes = task.walls(relaxed.point.scalars), []
    for index, choice in enumerate(task.model.structure.choices):
        times, after = rounded(edges, levels[index], limits[index])
        for time, wall, option in zip(
            times, walls[nearest_edge(walls, times)], _ranked(task, choice)[1][after], strict=True
        ):
            is_free = bool(abs(time - wall) > WHOLE)
            changes.append(
                Change(float(time if is_free else wall % 1), Track(Kind.OPTION, index), int(option), is_free)
            )
    return ModeSequence.tidied(changes)
