"""The cyclic sequence of modes: what holds on each arc, and the events at which that changes.

A *track* is a whole number that is constant between events. There are three kinds:

- the side of a switch: 1 if its argument is positive, -1 if negative, and 0 while it stays at zero, as friction sticks;
- the piece of a table, or of `floor`, in which an argument lies;
- the option that a control with `values` has taken.

A *mode* is the level of every track, and the changes at one time make an *event*. An event lies on a known break, or
its time is an unknown of the NLP. That unknown is fixed by an equation, such as "the argument is zero here", or else
it is optimised. The sequence reaches the NLP as the `holds` of a mesh, and can be read back from them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fipscli.arrays import Array
from fipscli.mesh.arcs import NARROWEST, ArcMesh, Edge, Hold, nearest_edge
from fipscli.mesh.mesh import Mesh
from fipscli.model.model import Model


class Kind(IntEnum):
    SIDE, PIECE, OPTION = range(3)


class Track(NamedTuple):
    kind: Kind
    number: int  # among the model's lifts, stairs or choices

    def variables(self, model: Model) -> list[int]:
        if self.kind is Kind.OPTION:
            return sorted(model.structure.choices[self.number].variables)
        return (model.lifts if self.kind is Kind.SIDE else model.stairs)[self.number].helpers


class Change(NamedTuple):
    fraction: float  # in [0, 1)
    track: Track
    level: int  # from here on
    is_free: bool = True  # or its time is fixed, as on a known break
    equation: int = 0  # 1 or -1 if this change fixes the time, as its argument rises or falls; otherwise 0


@dataclass(frozen=True)
class ModeSequence:
    """`changes` are in order, with one at least for each track. If it `pins_start`, an event at 0 is the anchor."""

    changes: tuple[Change, ...] = ()
    pins_start: bool = False

    @classmethod
    def tidied(cls, changes: Iterable[Change], pins_start: bool = False) -> ModeSequence:
        """Without the changes that change nothing. Of those of one track at one time, the last one given counts."""
        kept, distinct = list[Change](), {(change.track, change.fraction): change for change in changes}
        for track, group in groupby(sorted(distinct.values(), key=lambda c: (c.track, c.fraction)), lambda c: c.track):
            own = list(group)
            real = [change for index, change in enumerate(own) if change.level != own[index - 1].level]
            starts = [change for change in own[:1] if track.kind is Kind.PIECE and not change.fraction]
            kept += list(dict.fromkeys(starts + real)) or [Change(0.0, track, own[0].level, is_free=False)]
        return cls(tuple(sorted(kept)), pins_start)

    @classmethod
    def of(cls, model: Model, mesh: Mesh) -> ModeSequence:
        """The sequence that `mesh` holds, with its events wherever a solve has moved them."""
        if (holds := mesh.holds) is None or not (model.is_sharp or model.structure.choices):
            return cls()
        assert isinstance(mesh, ArcMesh)
        changes, is_free = [], mesh.kinds == Edge.FREE
        for track, levels, equations in _decoded(model, holds[:, :: mesh.degree], holds[:, mesh.other_sides[0]]):
            changes += [
                Change(float(mesh.edges[k]), track, int(levels[k]), bool(is_free[k]), int(equations[k]))
                for k in np.union1d(0, np.flatnonzero(levels != np.roll(levels, 1)))
            ]
        return cls.tidied(changes, mesh.pins_start and len(changes) > len({change.track for change in changes}))

    @property
    def tracks(self) -> list[Track]:
        return sorted({change.track for change in self.changes})

    @property
    def times(self) -> Array:
        """The fractions of the events, rising."""
        return np.unique([change.fraction for change in self.changes])

    @property
    def free_times(self) -> list[float]:
        return sorted({change.fraction for change in self.changes if change.is_free})

    def helpers(self, model: Model) -> tuple[int, ...]:
        """The helper variables that it decides."""
        return tuple(
            index for track in self.tracks if track.kind is not Kind.OPTION for index in track.variables(model)
        )

    def steers(self, model: Model, track: Track) -> bool:
        """Whether the optimiser acts on its argument directly. Bounds then keep its mode; others are checked later."""
        has_options = any(change.track.kind is Kind.OPTION for change in self.changes)
        acts = model.involves_unswitched if has_options else model.involves_controls
        return model.structure.has_freedom and bool(acts[track.variables(model)[0]])

    def fences(self, model: Model, track: Track) -> bool:
        """Whether it is a kink under options. Only bounds keep their times from gaining by its wrong side."""
        has_options = any(change.track.kind is Kind.OPTION for change in self.changes)
        return has_options and track.kind is Kind.SIDE and model.lifts[track.number].sign is None

    def own(self, track: Track) -> list[Change]:
        return [change for change in self.changes if change.track == track]

    def levels(self, track: Track, fractions: Array) -> Array:
        own = self.own(track)
        return np.array([c.level for c in own])[np.searchsorted([c.fraction for c in own], fractions, "right") - 1]

    def count(self, track: Track) -> int:
        """How often it changes in a period."""
        return len(own) if len(own := self.own(track)) > 1 else 0

    @property
    def first_event(self) -> float:
        return min((change.fraction for change in self.changes if self.count(change.track)), default=0.0)

    def turned(self) -> ModeSequence:
        """Shifted in time until its first event is at 0, where that event then stays."""
        first = self.first_event
        moved = (c._replace(fraction=(c.fraction - first) % 1, is_free=c.fraction != first) for c in self.changes)
        return ModeSequence.tidied(moved, pins_start=any(map(self.count, self.tracks)))

    def breaks(self) -> dict[float, Edge]:
        """Those of the events. One that lies on a known break is left to that."""
        return {change.fraction: Edge.JUMP for change in self.changes} | dict.fromkeys(self.free_times, Edge.FREE)

    def holds(self, mesh: ArcMesh, model: Model) -> Array:
        """Shape (variables + path rows, N). An equation is a bound that is held at the last node before its event."""
        holds = np.zeros((model.variable_count + model.path_count, mesh.N), dtype=np.int32)
        for track in self.tracks:
            levels, timed = self.levels(track, mesh.readings), [c for c in self.own(track) if c.equation]
            ends = nearest_edge(mesh.edges, np.array([change.fraction for change in timed])) * mesh.degree - 1
            unheld = Hold.NONE if self.steers(model, track) or self.fences(model, track) else Hold.LIFTED
            if track.kind is Kind.OPTION:
                variables = np.array([option.variable for option in model.structure.options])
                holds[variables[levels], np.arange(mesh.N)] = Hold.OPTION + levels
            elif track.kind is Kind.PIECE:
                value, piece = track.variables(model)
                holds[piece], holds[value] = Hold.PIECE + levels, unheld
                holds[value, ends] = [change.equation for change in timed]
            else:
                above, below, *sign = track.variables(model)
                holds[above], holds[below] = (np.where(levels == side, unheld, Hold.SIDE) for side in (1, -1))
                holds[above, ends] = holds[below, ends] = Hold.SIDE
                if sign:  # a slide ends where its sign reaches that of the next side
                    holds[sign] = np.where(levels == 0, Hold.NONE if model.structure.has_freedom else unheld, levels)
                    holds[sign[0], ends] = np.where(levels[ends] == 0, [change.level for change in timed], levels[ends])
        return holds


def _decoded(model: Model, firsts: Array, lasts: Array) -> Iterator[tuple[Track, Array, Array]]:
    """Each track that is held, its level in each interval, and the `equation` at the start of each.

    `firsts` are the holds at the first node of each interval, and `lasts` those at the node before it.
    """
    for index, lift in enumerate(model.lifts):
        above, below = firsts[[lift.above, lift.below]] == Hold.SIDE
        if (above | below).all():
            sides, is_zero = below.astype(int) - above, (lasts[[lift.above, lift.below]] == Hold.SIDE).all(axis=0)
            ends_slide = lift.sign is not None and np.abs(lasts[lift.sign]) == Hold.MAX
            is_timed = np.where(np.roll(sides, 1) == 0, ends_slide, is_zero)
            yield Track(Kind.SIDE, index), sides, is_timed * np.sign(sides - np.roll(sides, 1))
    for index, stair in enumerate(model.stairs):
        equations = np.where(np.abs(lasts[stair.value]) == Hold.MAX, lasts[stair.value], 0)
        yield Track(Kind.PIECE, index), firsts[stair.piece] - Hold.PIECE, equations
    for index, choice in enumerate(model.structure.choices):
        if (options := firsts[list(choice.variables)].max(axis=0) - Hold.OPTION).min() >= 0:
            yield Track(Kind.OPTION, index), options, 0 * options


def merged_breaks(known: Array, found: dict[float, Edge]) -> tuple[Array, Array]:
    """The breaks inside (0, 1) and their kinds. One that is found next to another gives way."""
    times, fixed = np.array(sorted(found)), np.concatenate([[0.0], known, [1.0]])
    after = np.clip(np.searchsorted(fixed, times), 1, fixed.size - 1)
    room = np.minimum(np.minimum(times - fixed[after - 1], fixed[after] - times), np.diff(times, prepend=0.0))
    times = times[room > NARROWEST]
    order = np.argsort(np.concatenate([known, times]))
    kinds = np.array([Edge.KNOWN] * known.size + [found[time] for time in times], dtype=int)
    return np.concatenate([known, times])[order], kinds[order]
