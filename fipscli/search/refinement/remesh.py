"""The next mesh after a review, with the solution carried onto it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fipscli.arrays import Array
from fipscli.mesh.arcs import NARROWEST, ArcMesh, Edge, Hold, nearest_edge
from fipscli.nlp.point import Point
from fipscli.search.modes.sequence import merged_breaks
from fipscli.search.modes.timing import with_holds
from fipscli.search.refinement.limits import Limits
from fipscli.search.refinement.pattern import Junction
from fipscli.search.refinement.review import UNCLEAR_PARTS, Review
from fipscli.search.task import Task


class Plan(NamedTuple):
    parts: Array  # into which each interval is divided
    added: Array  # further edges
    degree: int
    frees_jumps: bool  # otherwise only the jumps that were found before are held, and the mesh closes in on the rest
    holds_jumps: bool = True


def next_start(task: Task, review: Review, plan: Plan) -> Point:
    """The new mesh has a break at each junction. Beside a held jump, the limits are held for one interval.

    A cycle that can shift is turned until one such jump is at its start, which then takes the anchor's place.
    """
    old, sequence, parts = review.mesh, review.sequence, plan.parts.copy()
    held = review.jumps_to_hold(plan.frees_jumps) if plan.holds_jumps else []
    pinned = min(held, key=lambda jump: abs(jump.start - round(jump.start))) if held and review.can_turn else None
    turn, found, is_held = pinned.start if pinned else 0.0, sequence.breaks(), set(map(id, held))
    for junction in review.pattern.junctions:
        if id(junction) in is_held:
            found[(junction.start - turn) % 1] = Edge.FREE if plan.frees_jumps else Edge.JUMP
        else:
            found[(junction.fraction - turn) % 1] = Edge.JUMP if junction.is_jump else Edge.FOUND
            beside = review.intervals_round(junction)
            parts[beside] = np.maximum(parts[beside], UNCLEAR_PARTS * junction.is_jump)
    mesh = old.turned(turn)
    origins = old.interval_of((mesh.edges[:-1] + mesh.widths / 2 + turn) % 1)
    mesh = mesh.divided(parts[origins] * mesh.widths / old.widths[origins], *merged_breaks(review.known, found))
    mesh = replace(mesh.with_edges((plan.added - turn) % 1), degree=plan.degree)
    mesh.kinds[[0, -1]] = Edge.JUMP if pinned or sequence.pins_start else Edge.KNOWN
    mesh = _with_echoes(mesh, review) if task.model.responses else mesh
    holds = sequence.holds(mesh, task.model)
    for jump in held:
        _hold_beside(jump, review.limits, int(np.abs(mesh.edges - (jump.start - turn) % 1).argmin()), mesh, holds)
    return with_holds(task, review.solution.point.on(mesh, is_smooth=not review.unseen.any(), shift=turn), holds)


def _with_echoes(mesh: ArcMesh, review: Review) -> ArcMesh:
    """The nearest plain edge goes to where a delay brings back a jump: later in the states, earlier in the costates.

    As a break it would hem in the jump's own time, and as a further edge it could leave a sliver.
    """
    scalars, edges = review.solution.point.scalars, mesh.edges.copy()
    shifts = np.array([operator.shift(scalars) for operator in review.solution.nlp.operators])
    times = np.add.outer(edges[mesh.kinds >= Edge.JUMP], np.append(shifts, -shifts)).ravel() % 1
    nearest = nearest_edge(edges, times)
    is_plain = mesh.kinds[nearest] == Edge.PLAIN
    edges[nearest[is_plain]] = times[is_plain]
    return replace(mesh, edges=edges) if np.diff(edges).min() > NARROWEST else mesh


def _hold_beside(jump: Junction, limits: Limits, edge: int, mesh: ArcMesh, holds: Array) -> None:
    """A row or a state is held only if a control is left to hold it with, and a state from the break itself on."""
    node = edge * mesh.degree
    for active, first in ((jump.before.active, node - mesh.degree), (jump.after.active, node)):
        held = active if active.sum() <= limits.spare else active & ~limits.on_state
        held = held if held.sum() <= limits.spare else held & ~limits.is_row
        held = held & (holds[limits.index, first % mesh.N] < Hold.OPTION)
        holds[np.ix_(limits.index[held], np.arange(first, first + mesh.degree) % mesh.N)] = limits.side[held, None]
        if first == node:
            holds[limits.index[held & limits.on_state], node - 1] = limits.side[held & limits.on_state]
