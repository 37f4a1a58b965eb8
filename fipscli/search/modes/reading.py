"""Reading a sequence of modes from a trajectory: a rounded solution, a simulation, a guess, or a sharp solution.

Each argument is sampled along the cycle, and a change is put where a straight line between two samples meets the
boundary. A rounded argument that lingers near 0, for far longer than a crossing takes, is sliding.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fipscli.arrays import Array, Mask, largest
from fipscli.mesh.arcs import NARROWEST, NUDGE, ArcMesh, Hold, nearest_edge
from fipscli.nlp.grid import Samples
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution
from fipscli.search.local.anchor import may_turn
from fipscli.search.local.rounding import widest
from fipscli.search.modes.lifting import WRONG_SIDE
from fipscli.search.modes.sequence import Change, Kind, ModeSequence, Track
from fipscli.search.task import PROBES_PER_NODE, Task

_JUMP_BAND = 8  # widths of a rounded jump, within which it still acts: tanh(8) = 1 - 2e-7
_KINK_BAND = 1e-4  # of its range, within which an argument rests on a kink that is rounded over 3e-6
_LINGERING = 12  # a crossing takes 2 times band / speed, and a graze 5; a slide takes longer
_CONTROL_JUMP = 0.2  # of its size, across an event


class _Seen(NamedTuple):
    change: Change
    doubt: float  # how far off its fraction may be
    ends_slide: bool = False


def read_sequence(task: Task, point: Point, is_held: Mask, options: ModeSequence) -> ModeSequence | None:
    """`options`, with the pieces of all stairs and the sides of the lifts that are to be held.

    `task` is sharp, and `point` comes from `lifted`. None if there are more events than a mesh could hold.
    """
    model, mesh, seen = task.model, point.mesh, list[_Seen]()
    assert isinstance(mesh, ArcMesh)
    for index in np.flatnonzero(is_held).tolist():
        lift = model.lifts[index]
        band = (_KINK_BAND if lift.sign is None else _JUMP_BAND * task.blur(mesh)) * task.expected[lift.above]
        own = _sides(mesh, point.variables[lift.above] - point.variables[lift.below], band, Track(Kind.SIDE, index))
        # A clock is exact. The change at s = 0 is only its return to the start.
        seen += [each._replace(doubt=0.0) if lift.is_clock and each.change.level > 0 else each for each in own]
    for track in (Track(Kind.PIECE, index) for index in range(len(model.stairs))):
        is_steered = options.steers(model, track)
        fractions = mesh.readings if is_steered else mesh.between(PROBES_PER_NODE)
        arguments = _arguments(task, point, fractions, track)
        pieces = model.stairs[track.number].piece_at(task.problem.tables, arguments)
        if np.abs(np.diff(pieces)).sum() * mesh.degree > task.most_nodes_on_arcs:
            return None
        for change in _crossings(task, track, fractions, arguments, pieces):
            spacing = mesh.widths[mesh.interval_of(np.array(change.fraction))] / mesh.degree
            seen.append(_Seen(change, float(spacing) * is_steered))
    return ModeSequence.tidied([*options.changes, *_placed(task, point, seen, options)], options.pins_start)


def corrected(task: Task, solution: Solution, sequence: ModeSequence) -> ModeSequence:
    """`sequence`, read anew wherever its own solution lies in another mode than the one that was held.

    That is looked for between the nodes too, where the mesh's own error is allowed for.
    """
    if not (task.model.is_sharp and sequence.changes):
        return sequence
    model, point, changes = task.model, solution.point, list(sequence.changes)
    fractions, doubt = point.mesh.between(PROBES_PER_NODE), WRONG_SIDE + largest(solution.tails[: model.variable_count])
    for track in sequence.tracks:
        if track.kind is Kind.OPTION or sequence.steers(model, track):
            continue
        held, arguments = sequence.levels(track, fractions), _arguments(task, point, fractions, track)
        slack = doubt * (np.ptp(arguments) or largest(arguments))
        if track.kind is Kind.PIECE:
            stair = model.stairs[track.number]
            lower, upper = stair.ends(task.problem.tables, held)
            is_wrong, levels = np.maximum(lower - arguments, arguments - upper) > slack, stair.piece_at
            wanted = np.where(is_wrong, levels(task.problem.tables, arguments), held)
        else:
            is_pressed = sequence.fences(model, track) and _is_pressed(solution, track, fractions)
            wanted = np.where((held * arguments < -slack) | is_pressed, -held, held)
            if (sign := model.lifts[track.number].sign) is not None:
                wanted = _with_slides(held, wanted, point.at(fractions)[sign], doubt)
        if (wanted != held).any():
            kept = {(change.level, round(change.fraction / NARROWEST)): change for change in sequence.own(track)}
            found = _crossings(task, track, fractions, arguments, _without_slivers(held, wanted, fractions))
            changes = [change for change in changes if change.track != track]
            changes += [kept.get((change.level, round(change.fraction / NARROWEST)), change) for change in found]
    if changes == list(sequence.changes):
        return sequence
    options = ModeSequence(tuple(change for change in changes if change in sequence.changes))
    fresh = [_Seen(change, 0.0) for change in changes if change not in sequence.changes]
    return ModeSequence.tidied([*options.changes, *_placed(task, point, fresh, options)], sequence.pins_start)


def jumps_at(task: Task, point: Point, track: Track, fraction: float) -> bool:
    """Whether the track's argument is discontinuous at a known break."""
    fractions = np.append(np.mod(fraction + np.array([-NUDGE, NUDGE]), 1), point.mesh.readings)
    before, after, *others = _arguments(task, point, fractions, track)
    return bool(abs(after - before) > WRONG_SIDE * np.ptp(others))


def _arguments(task: Task, point: Point, fractions: Array, track: Track) -> Array:
    model, widths = task.model, widest(task.grid(point.mesh), point, task.expected)
    at = Samples(task.problem, model, fractions).arguments(point.at(fractions), point.scalars, widths)
    row = len(model.switches) + len(model.lifts) * (track.kind is Kind.PIECE) + track.number
    return np.nan_to_num(model.switch_arguments(at)[row])


def _is_pressed(solution: Solution, track: Track, fractions: Array) -> Mask:
    """Where only its bound keeps a kink on its side: the part that is held at 0 would rather grow."""
    known, mesh, parts = solution.point.multipliers, solution.mesh, track.variables(solution.nlp.model)
    assert known is not None and mesh.holds is not None
    is_held, forces = mesh.holds[parts] == Hold.SIDE, known.bounds[parts]
    is_pulled = (is_held & ~is_held.all(axis=0) & (forces > WRONG_SIDE * largest(forces))).any(axis=0)
    return is_pulled[nearest_edge(mesh.fractions, fractions)]


def _with_slides(held: Array, wanted: Array, signs: Array, doubt: float) -> Array:
    """A slide ends where its sign passes 1 or -1. A crossing that turns straight back is the start of one."""
    wanted = np.where((held == 0) & (np.abs(signs) > 1 + doubt), np.sign(signs).astype(int), wanted)
    for first in np.flatnonzero(held * np.roll(held, 1) < 0):
        is_wrong = np.roll(wanted != held, -first)
        if is_wrong[:PROBES_PER_NODE].any():
            start = is_wrong.argmax()
            wanted[(first + np.arange(start + is_wrong[start:].argmin())) % held.size] = 0
    return wanted


def _without_slivers(held: Array, wanted: Array, fractions: Array) -> Array:
    """At an event the argument is on the boundary, so the sample there is never wrong. It follows its neighbour."""
    found = wanted.copy()
    for step in (1, -1):
        is_at_event = (held != np.roll(held, step)) | (fractions == fractions[min(step, 0)])
        found = np.where(is_at_event & np.roll(wanted != held, -step), np.roll(wanted, -step), found)
    return found


def _crossings(task: Task, track: Track, fractions: Array, arguments: Array, levels: Array) -> Iterator[Change]:
    """The changes of `levels` from sample to sample, and the level at the start."""
    yield Change(0.0, track, int(levels[0]), is_free=False)
    for after in np.flatnonzero(np.diff(levels)) + 1:
        (start, end), (old, new), (first, last) = (row[after - 1 : after + 1] for row in (fractions, levels, arguments))
        direction = 1 if new > old else -1
        passed, boundaries = np.array([new]), np.zeros(1)
        if track.kind is Kind.PIECE and end - start > NARROWEST:
            passed = np.arange(old, new, direction) + direction
            boundaries = task.model.stairs[track.number].ends(task.problem.tables, passed)[direction < 0]
        shares = np.clip(np.nan_to_num((boundaries - first) / (last - first), nan=0.5), 0, 1)
        times = start + (end - start) * (shares if end - start > NARROWEST else shares * 0 + 0.5)
        for time, level in zip(times, passed, strict=True):
            yield Change(float(time), track, int(level), True, direction)


def _sides(mesh: ArcMesh, argument: Array, band: float, track: Track) -> list[_Seen]:
    """The changes that a rounded argument shows at the nodes. Those that linger within `band` of 0 are sliding."""
    sides, is_inside = np.where(argument > 0, 1, -1), np.abs(argument) < band
    gaps = np.diff(mesh.fractions, prepend=0.0)  # from the node before, as are the speeds
    speeds = np.abs(argument - np.roll(argument, 1)) / gaps
    for first in np.flatnonzero(is_inside & ~np.roll(is_inside, 1)):
        run = (first + np.arange(np.roll(is_inside, -first).argmin())) % mesh.N
        speed = max(speeds[first], speeds[(run[-1] + 1) % mesh.N])
        if run.size > 2 and gaps[run[1:]].sum() * speed > _LINGERING * band:
            sides[run] = 0
    sides *= not is_inside.all()
    seen = []
    for node in np.flatnonzero(sides != np.roll(sides, 1)):
        is_crossing, direction = sides[node] and sides[node - 1], 1 if sides[node] > sides[node - 1] else -1
        share = argument[node] / (argument[node] - argument[node - 1]) if is_crossing else 0.5
        doubt = gaps[node] + band / speeds[node] * (1 / _JUMP_BAND if is_crossing else 2)
        change = Change(float(mesh.fractions[node] - share * gaps[node]) % 1, track, int(sides[node]), True, direction)
        seen.append(_Seen(change, doubt, not sides[node - 1]))
    return seen or [_Seen(Change(0.0, track, int(sides[0]), is_free=False), 0.0)]


def _placed(task: Task, point: Point, seen: list[_Seen], given: ModeSequence) -> Iterator[Change]:
    """A change within its doubt of a known break or of another track's change joins that, and loses its equation.

    A plain crossing joins a break or a switch of `values` only if its argument jumps there. A change across which a
    control jumps loses its equation too, since the optimiser then chooses its time.
    """
    model, walls = task.model, task.walls(point.scalars)
    # The cycle's start is no break of the data if the cycle may be turned.
    others = [] if may_turn(task, point) else [(float(wall), None, False) for wall in walls]
    placed = [(change.fraction, change.track, change.is_free) for change in given.changes if change.fraction]
    for change, doubt, ends_slide in sorted(seen):
        near = [each for each in (*others, *placed) if each[1] != change.track]
        time, other, is_free = min(near, key=lambda each: abs(each[0] - change.fraction), default=(np.inf, None, True))
        is_forced = ends_slide or given.steers(model, change.track)
        is_near = change.is_free and abs(time - change.fraction) <= max(doubt, NARROWEST)
        is_tied = is_forced or not change.level or (other and other.kind is not Kind.OPTION)
        if is_near and (
            is_tied or abs(time - change.fraction) < WRONG_SIDE or jumps_at(task, point, change.track, time)
        ):
            change = change._replace(fraction=time % 1, is_free=is_free, equation=0)
        elif is_forced and _control_jumps(task, point, change.fraction, doubt):
            change = change._replace(equation=0)
        if ends_slide and model.lifts[change.track.number].sign is None:
            change = change._replace(equation=0)
        placed += [(change.fraction, change.track, True)] * change.is_free
        if change.track.kind is not Kind.PIECE or change.fraction or time < 1:
            yield change


def _control_jumps(task: Task, point: Point, fraction: float, doubt: float) -> bool:
    controls = point.variables[task.model.state_count : len(task.problem.variables)]
    ends = point.mesh.interpolate_linearly(controls, fraction + np.array([-2, 2]) * doubt)
    is_large = np.abs(ends[:, 1] - ends[:, 0]) > _CONTROL_JUMP * np.abs(controls).max(axis=1)
    return task.model.structure.has_freedom and bool(is_large.any())
