"""What a solution on arcs still lacks, and the next mesh that should supply it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fipscli.arrays import Array, Mask
from fipscli.mesh.arcs import NARROWEST, ArcMesh, Edge, Hold
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution
from fipscli.search.anchor import can_shift
from fipscli.search.arcs.limits import Limits
from fipscli.search.arcs.pattern import Junction, Pattern
from fipscli.search.arcs.sides import Sides
from fipscli.search.task import Task

_MOST_PARTS, _UNCLEAR_PARTS = 4, 3  # into which an interval is divided in one round
_CURVED = 1e-4  # with less, a control crosses its range so fast that a jump may stand for it


class Review:
    """`tails` holds, for each interval, the largest top coefficient of anything in it, as a share of its size."""

    def __init__(self, task: Task, solution: Solution, sides: Sides, is_unique: bool) -> None:
        mesh, point, model, sizes = solution.mesh, solution.point, solution.nlp.model, solution.nlp.scaling.unknowns
        assert isinstance(mesh, ArcMesh)
        self._task, self.solution, self.mesh, self.sides = task, solution, mesh, sides.on(mesh)
        self._known = task.known_breaks(point.scalars)
        self._can_turn = can_shift(task, point, sizes) and not self.sides.events.size
        self.tails = _tails(solution, mesh)
        self.limits = Limits(solution, sides.helpers, noise=float(self.tails.max()))
        self._walls = (mesh.kinds == Edge.KNOWN) & ~np.isin(mesh.edges, task.smooth_knots)
        self._walls[np.isin(mesh.edges, self.sides.events)] = True
        self._walls[[0, -1]] = not self._can_turn
        controls = [index for index in range(model.state_count, model.variable_count) if index not in sides.helpers]
        scaled = point.variables[controls] / sizes[controls, None]
        self.pattern = Pattern(mesh, self.limits, scaled, _flat_controls(solution, controls), self._walls, is_unique)
        self.offences = self.limits.offences()
        self.wrongly_held = mesh.by_piece(self.limits.is_wrongly_held.any(axis=0)).any(axis=1)

    @property
    def doubt(self) -> float:
        """What the NLP does not see of the scaled objective, and another mesh of the same kind might not either."""
        unseen = self.pattern.unclear | self._holds_new_junction
        regret = self.mesh.mean(np.where(self.limits.is_wrongly_held, -self.limits.force, 0)).sum()
        return float(sum(offence.gain for offence in self.offences) + (self.tails[unseen] ** 2).sum() + regret)

    def junctions_stand(self, within: float) -> bool:
        """Whether each junction has its break, of the right kind and no further than `within` from it."""
        mesh, known = self.mesh, self.mesh.edges[1:-1][self.mesh.kinds[1:-1] == Edge.KNOWN]
        if not all(self._stands(junction, within) for junction in self.pattern.junctions):
            return False
        return known.size == self._known.size and bool((np.abs(known - self._known) <= within).all())

    def is_beside_moving_junction(self, fractions: Array, within: float) -> Mask:
        beside = np.zeros(self.mesh.widths.size, dtype=bool)
        for junction in self.pattern.junctions:
            beside[self._intervals_round(junction, self.mesh.degree // 2)] |= not self._stands(junction, within)
        return beside[self.mesh.interval_of(fractions)]

    def _stands(self, junction: Junction, within: float) -> bool:
        mesh, edge = self.mesh, junction.edge
        if edge is None or abs((mesh.edges[edge] - junction.fraction + 0.5) % 1 - 0.5) > within:
            return False
        return not junction.is_jump or mesh.kinds[edge] == Edge.FREE or self._is_held(edge)

    def _is_held(self, edge: int) -> bool:
        holds, node = self.mesh.holds, edge * self.mesh.degree
        return holds is not None and bool((np.abs(holds[self.limits.index][:, [node - 2, node]]) == Hold.MAX).any())

    def _intervals_round(self, junction: Junction, margin: int = 1) -> Array:
        nodes = np.arange(junction.before.stop - 1 - margin, junction.after.start + 1 + margin)
        return nodes % self.mesh.N // self.mesh.degree

    def parts(self, target: float) -> Array:
        """Into how many each interval must be divided, for tails of `target` and a pattern that can be read."""
        wanted = np.clip(np.ceil((self.tails / target) ** (1 / self.mesh.degree)), 1, _MOST_PARTS)
        wanted[self._holds_new_junction] = 1
        is_unclear = (self.pattern.unclear & (self.mesh.widths > target)) | self.wrongly_held
        return np.where(is_unclear, np.maximum(wanted, _UNCLEAR_PARTS), wanted)

    def round_jumps(self) -> Array:
        """Parts that close in on every jump, for when its time could not be found as an unknown."""
        parts = np.ones(self.mesh.widths.size)
        for jump in (junction for junction in self.pattern.junctions if junction.is_jump):
            parts[self._intervals_round(jump)] = _UNCLEAR_PARTS
        return parts

    def next_start(self, parts: Array, added: Array, degree: int, frees_jumps: bool) -> Point:
        """The solution on a mesh with a break at each junction, the edges `added`, and its intervals in `parts`.

        If `frees_jumps`, each jump's time is an unknown, and the limits are held on the intervals beside it.
        A cycle that can shift is turned until one such jump is at its start, and stays there.
        """
        junctions = self.pattern.junctions
        jumps = [junction for junction in junctions if junction.is_jump and frees_jumps]
        pinned = (
            min(jumps, key=lambda jump: min(jump.fraction, 1 - jump.fraction)) if jumps and self._can_turn else None
        )
        turn = pinned.fraction if pinned else 0.0
        found = {(each.fraction - turn) % 1: Edge.JUMP if each.is_jump else Edge.FOUND for each in junctions}
        found |= {(jump.fraction - turn) % 1: Edge.FREE for jump in jumps} | self.sides.breaks()
        mesh = self.mesh.turned(turn)
        old = self.mesh.interval_of((mesh.edges[:-1] + mesh.widths / 2 + turn) % 1)
        mesh = mesh.divided(parts[old] * mesh.widths / self.mesh.widths[old], *merged_breaks(self._known, found))
        mesh = replace(mesh.with_edges((added - turn) % 1), degree=degree)
        if pinned or self.sides.pins_start:
            mesh.kinds[[0, -1]] = Edge.JUMP
        holds = self.sides.holds(mesh, self.solution.nlp.model)
        for jump in jumps:
            self._hold_beside(jump, int(np.abs(mesh.edges - (jump.fraction - turn) % 1).argmin()), mesh, holds)
        point = self.solution.point.on(mesh, is_smooth=not self._is_rough(), shift=turn)
        return with_holds(self._task, point, holds)

    def _hold_beside(self, jump: Junction, edge: int, mesh: ArcMesh, holds: Array) -> None:
        """A limit on a state is held only if a control is left to hold it with, and then from the break itself on."""
        limits, node = self.limits, edge * mesh.degree
        for active, first in ((jump.before.active, node - mesh.degree), (jump.after.active, node)):
            held = active if active.sum() <= limits.spare else active & ~limits.on_state
            holds[np.ix_(limits.index[held], np.arange(first, first + mesh.degree) % mesh.N)] = limits.side[held, None]
            if first == node:
                holds[limits.index[held & limits.on_state], node - 1] = limits.side[held & limits.on_state]

    def _is_rough(self) -> bool:
        return bool(self.pattern.unclear.any() or self._holds_new_junction.any())

    @property
    def _holds_new_junction(self) -> Mask:
        holds = np.zeros(self.mesh.widths.size, dtype=bool)
        for junction in (junction for junction in self.pattern.junctions if junction.edge is None):
            holds[self._intervals_round(junction)] = True
        return holds


def merged_breaks(known: Array, found: dict[float, Edge]) -> tuple[Array, Array]:
    """The breaks inside (0, 1) and their kinds. One that is found next to another gives way."""
    times, fixed = np.array(sorted(found)), np.concatenate([[0.0], known, [1.0]])
    after = np.clip(np.searchsorted(fixed, times), 1, fixed.size - 1)
    room = np.minimum(np.minimum(times - fixed[after - 1], fixed[after] - times), np.diff(times, prepend=0.0))
    times = times[room > NARROWEST]
    order = np.argsort(np.concatenate([known, times]))
    kinds = np.array([Edge.KNOWN] * known.size + [found[time] for time in times], dtype=int)
    return np.concatenate([known, times])[order], kinds[order]


def with_holds(task: Task, point: Point, holds: Array) -> Point:
    """If any break is free, a variable whose bounds vary in time also moves with the nearer one."""
    assert isinstance(point.mesh, ArcMesh)
    if (point.mesh.kinds == Edge.FREE).any() and (varying := task.model.structure.with_varying_bounds):
        grid, values = task.grid(point.mesh), point.variables[varying]
        below, above = values - grid.lower[varying], grid.upper[varying] - values
        nearer = np.where(above < below, Hold.NEAR_MAX, Hold.NEAR_MIN) * np.isfinite(np.minimum(below, above))
        holds[varying] = np.where(holds[varying] == Hold.NONE, nearer, holds[varying])
    return replace(point, mesh=replace(point.mesh, holds=holds))


def _flat_controls(solution: Solution, controls: list[int]) -> Array:
    """For each node, the number of directions among the controls in which the Hamiltonian does not curve upwards."""
    nlp, model = solution.nlp, solution.nlp.model
    among = np.isin(model.second, controls).all(axis=0)
    if not (among.any() and solution.point.multipliers):
        return np.full(nlp.N, len(controls))
    second, sizes = (
        model.derivatives(nlp.arguments(solution.iterate.z), solution.weights)[1][among],
        nlp.scaling.unknowns,
    )
    blocks, (rows, columns) = np.zeros((nlp.N, len(controls), len(controls))), model.second[:, among]
    blocks[:, *np.searchsorted(controls, [rows, columns])] = second.T * sizes[rows] * sizes[columns]
    return (np.linalg.eigvalsh(np.nan_to_num(blocks)) <= _CURVED * nlp.scaling.objective).sum(axis=1)


def _tails(solution: Solution, mesh: ArcMesh) -> Array:
    nlp, point, states = solution.nlp, solution.point, solution.nlp.model.state_count
    sizes = nlp.scaling.unknowns[: len(point.variables), None]
    scaled, functions = point.periodic_part() / sizes, solution.smooth_values
    others = [scaled[states:], functions[:1] / nlp.scaling.objective]
    others.append(functions[1 + states :] / nlp.scaling.rows[states:, None])
    return np.concatenate([mesh.tails(scaled[:states], continuous=True), mesh.tails(np.concatenate(others))]).max(
        axis=0
    )
