"""The one loop that takes a sequence of modes, solves for its times, checks it and mends it.

In one solve an event moves only between its neighbours and the known breaks, so bounds keep the order. After it:

1. An arc that was squeezed shut is mended. Two changes of one track become one. Any other event passes the event or
   break that it met, and if it comes back, the two stay together. That is an exact answer, as when an oven starts
   just as the price falls.
2. Where an argument has left the mode that was held, the sequence is read anew from the solution.
3. Otherwise the answer is one of the user's own equations. The switches of `values` that lie on known breaks are
   then tried on either side of them, and the best answer is kept.
"""

from dataclasses import replace

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.mesh.arcs import ArcMesh, Edge, Hold
from fipscli.model.choices import Choice
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution, Status
from fipscli.search.local.anchor import may_turn
from fipscli.search.local.descent import NEAR_BARRIER, descend, is_better
from fipscli.search.modes.lifting import tightened
from fipscli.search.modes.reading import corrected, jumps_at
from fipscli.search.modes.sequence import Change, Kind, ModeSequence, Track, merged_breaks
from fipscli.search.starts.guess import defined_near
from fipscli.search.task import Task

_MOST_SOLVES, _MOST_SETBACKS = 60, 4  # in all, and of those that fail or are read anew
_SQUEEZED, _VANISHED = 0.05, 1e-7  # an arc's share of its first length in a failed solve, and its length in any
_STEP_INSIDE = 0.1  # of the room beyond what it passes, at which an event starts there


def settled(task: Task, start: Point, sequence: ModeSequence, mesh: ArcMesh) -> Solution:
    """The best solve whose modes are right, or else the last one, as `not_converged`. `mesh` gives the intervals."""
    best, sides_to_try = _mended(task, start, sequence, mesh), [] if may_turn(task, start) else [-1, 1]
    while sides_to_try and not task.is_late and any(not choice.hold for choice in task.model.structure.choices):
        found = ModeSequence.of(task.model, best.mesh)
        if (
            released := _released(found, task.model.structure.choices, task.walls(start.scalars), sides_to_try.pop())
        ) == found:
            break
        if is_better(other := _mended(task, best.point, released, mesh), best) and other.is_solved:
            best, sides_to_try = other, [-1, 1]
    return best


def _mended(task: Task, start: Point, sequence: ModeSequence, mesh: ArcMesh) -> Solution:
    """Solves and mends until the sequence stands."""
    walls, turns, passed, setbacks = task.walls(start.scalars), may_turn(task, start), set[object](), 0
    for _ in range(_MOST_SOLVES):
        shift = sequence.first_event if turns else 0.0
        before, mesh = sequence.turned() if turns else sequence, mesh.turned(shift)
        first = _on_mesh(task, start, before, mesh, shift)
        solution = descend(task, first, barrier=NEAR_BARRIER)
        start, moved = solution.point if solution.residuals.violation < 1 else first, _moved(before, first, solution)
        sequence = _unsqueezed(task, start, before, moved, walls, solution.is_solved, passed)
        if sequence is moved:
            sequence = corrected(task, solution, moved) if solution.is_solved else moved
            if sequence is moved and solution.is_solved:
                return solution
            # A solve that failed while its events were still on their way is taken up again.
            is_stuck = sequence is moved and not largest(moved.times - before.times) > _VANISHED
            if is_stuck or (setbacks := setbacks + 1) > _MOST_SETBACKS:
                break
        if task.is_late:
            break
    return replace(solution, status=Status.NOT_CONVERGED)


def confirmed(task: Task, solution: Solution, sequence: ModeSequence) -> Solution | None:
    """The solution, if it is one of the user's own equations."""
    clocks = (Track(Kind.SIDE, index) for index, lift in enumerate(task.model.lifts) if lift.is_clock)
    has_times = all(any(change.equation for change in sequence.own(track)) for track in clocks)
    return tightened(solution) if has_times and corrected(task, solution, sequence) is sequence else None


def with_holds(task: Task, point: Point, holds: Array) -> Point:
    """If any break is free, a variable whose bounds vary in time also moves with the nearer one."""
    assert isinstance(point.mesh, ArcMesh)
    if (point.mesh.kinds == Edge.FREE).any() and (varying := task.model.structure.with_varying_bounds):
        grid, values = task.grid(point.mesh), point.variables[varying]
        below, above = values - grid.lower[varying], grid.upper[varying] - values
        nearer = np.where(above < below, Hold.NEAR_MAX, Hold.NEAR_MIN) * np.isfinite(np.minimum(below, above))
        holds[varying] = np.where(holds[varying] == Hold.NONE, nearer, holds[varying])
    return replace(point, mesh=replace(point.mesh, holds=holds))


def _on_mesh(task: Task, start: Point, sequence: ModeSequence, like: ArcMesh, shift: float) -> Point:
    """`start` from s = `shift` on, on intervals like those given, with a break at each event and the modes held."""
    mesh = like.divided(np.ones(like.widths.size), *merged_breaks(task.known_breaks(start.scalars), sequence.breaks()))
    mesh.kinds[[0, -1]] = Edge.JUMP if sequence.pins_start else Edge.KNOWN
    point = replace(start, multipliers=None).on(mesh, is_smooth=False, shift=shift)
    return defined_near(task, with_holds(task, point, sequence.holds(mesh, task.model)))


def _moved(sequence: ModeSequence, first: Point, solution: Solution) -> ModeSequence:
    """Each event goes where its edge went."""
    assert isinstance(first.mesh, ArcMesh) and isinstance(solution.mesh, ArcMesh)
    old, new = first.mesh.edges, solution.mesh.edges
    changes = (
        c._replace(fraction=float(np.interp(c.fraction, old, new))) if c.is_free else c for c in sequence.changes
    )
    return replace(sequence, changes=tuple(changes))


def _unsqueezed(
    task: Task,
    point: Point,
    before: ModeSequence,
    now: ModeSequence,
    walls: Array,
    is_solved: bool,
    passed: set[object],
) -> ModeSequence:
    """`now` itself, or with each arc mended that a free event has squeezed shut. `passed` remembers who met whom."""
    old, new = (np.sort(np.append(walls, each.free_times)) for each in (before, now))
    if old.size != new.size:
        return now
    is_shut = (np.diff(new) < _VANISHED) | ((np.diff(new) < _SQUEEZED * np.diff(old)) & (not is_solved))
    is_wall, changes, last = np.isin(new, walls), list(now.changes), -2
    for arc in np.flatnonzero(is_shut & ~(is_wall[:-1] & is_wall[1:])).tolist():
        if arc == last + 1:
            continue  # one of its ends has been mended already
        ends, last = (float(new[arc]), float(new[arc + 1])), arc
        left, right = ([change for change in now.changes if change.fraction == end % 1] for end in ends)
        changes = [change for change in changes if change not in left + right]
        wall = next((end for end, is_fixed in zip(ends, is_wall[arc:], strict=False) if is_fixed), None)
        mover, side = (left, 1) if wall != ends[0] else (right, -1)
        meeting = wall, frozenset((c.track, c.level) for c in (left + right if wall is None else mover))
        if meeting in passed or {c.track for c in left} & {c.track for c in right}:
            changes += _joined(
                task, point, left, right, ends[0] if wall is None else wall % 1, wall is None, meeting in passed
            )
        else:
            changes += (right if side > 0 else left) + _beyond(mover, ends[side > 0], side, new)
        passed.add(meeting)
    return now if last < 0 else ModeSequence.tidied(changes, now.pins_start)


def _joined(
    task: Task, point: Point, left: list[Change], right: list[Change], time: float, is_free: bool, is_second: bool
) -> list[Change]:
    """Two events as one. It keeps their equations, unless a break of the data now does the work of one."""
    firsts, joined = {change.track: change for change in left}, {}
    for change in (*left, *right):
        equation = firsts.get(change.track, change).equation or change.equation
        if equation and not is_free:
            # A stair's level at the start of the cycle is only a record, and it is pinned there at the second time.
            is_pinned = is_second if change.track.kind is Kind.PIECE and not time else None
            is_pinned = not jumps_at(task, point, change.track, time) if is_pinned is None else is_pinned
            equation *= task.model.has_objective and is_pinned
        joined[change.track] = Change(time, change.track, change.level, is_free, equation)
    return list(joined.values())


def _beyond(event: list[Change], place: float, side: int, others: Array) -> list[Change]:
    distances = (side * (others - place)) % 1
    time = (place + side * _STEP_INSIDE * distances[distances > _VANISHED].min(initial=1.0)) % 1
    return [change._replace(fraction=float(time), is_free=True) for change in event]


def _released(sequence: ModeSequence, choices: list[Choice], walls: Array, side: int) -> ModeSequence:
    """With each switch of `values` that lies on a known break moved a little to one `side` of it."""
    changes, others = list[Change](), np.append(walls, sequence.times)
    for time in sequence.times:
        event = [change for change in sequence.changes if change.fraction == time]
        movers = [c for c in event if not c.is_free and c.track.kind is not Kind.PIECE and sequence.count(c.track)]
        movers = [c for c in movers if c.track.kind is Kind.SIDE or not choices[c.track.number].hold]
        movers *= any(change.track.kind is Kind.OPTION for change in movers)
        changes += [change for change in event if change not in movers] + _beyond(movers, time, side, others)
    return ModeSequence.tidied(changes, sequence.pins_start)
