"""The limits of a solution along its cycle: which are active, and whether they hold between the nodes.

A *limit* is one bound of a variable, or an inequality along the path. Its *slack* is the distance to it, and its
*force* the density of its multiplier, both scaled. At an optimum neither is ever negative, and one of them is 0.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fipscli.arrays import Array, Mask
from fipscli.mesh.arcs import Hold
from fipscli.mesh.mesh import Interpolant
from fipscli.nlp.grid import Samples
from fipscli.nlp.solution import Solution
from fipscli.search.task import PROBES_PER_NODE

TOUCHING = 1e-7  # a slack that the last barrier leaves to a limit with no force: the root of its parameter
_WEAK_FORCE = 1e3  # beside a singular arc a force fades like t^2, and the barrier holds the control further off
_ON_A_JUNCTION = 1e-5  # the slack of a control at a break that is as near its junction as it is ever placed
_FAR = 1e-3  # a slack at which no force makes a limit active
_ROUNDING = 1e-15  # of a slack or a force that is exactly 0
_LOOSE = 1e-10  # a slack that no barrier leaves to a state under any real force
_NO_ROOM = 1e-9  # between two bounds
_MOST_PULL = 10.0  # scaled multipliers are of order 1, unless they are not unique
_BRIEF = 1e-2  # of the period: a control that breaks a limit for less does that much less to the states
_NEAR = 0.25  # of its range over the nodes: a resolved function dips no further between them
_WRONG_FORCE = 1e-5  # releasing a held limit gains about the square of this


class Offence(NamedTuple):
    """A stretch between the nodes on which a limit's slack, or its force, is negative."""

    start: float
    end: float
    gain: float  # about how much the scaled objective would change if the NLP saw it
    violation: float  # the most negative slack, or 0
    state_limit: int | None = None  # the deepest offence against such a limit bounds the gain from all of them


class Limits:
    """`index` is each limit's place among the variables and then the path rows, and `side` its Hold.

    `slack` and `force` have the shape (limits, N). The bounds of the variables `left_out` do not count.
    `noise` is what a coarse mesh may put into a force.
    """

    def __init__(self, solution: Solution, left_out: tuple[int, ...] = (), noise: float = 0.0) -> None:
        nlp, self._solution, self._noise = solution.nlp, solution, noise
        grid, model, count = nlp.grid, nlp.model, nlp.model.variable_count
        kept = [v for v in range(count) if v not in left_out]
        limits = [(v, Hold.MIN) for v in kept if (grid.lower[v] > -np.inf).any()]
        limits += [(v, Hold.MAX) for v in kept if (grid.upper[v] < np.inf).any()]
        limits += [(count + i, Hold.MAX) for i in model.structure.constraint_rows if model.rows[i].is_inequality]
        self.index, self.side = np.array(limits, dtype=np.intp).reshape(-1, 2).T
        # How many limits can be active at once, with a control left for each.
        self.spare = model.spare_controls - len(left_out) + sum(each.helpers[0] in left_out for each in model.lifted)
        self.is_row = self.index >= count
        self.on_state = ~model.involves_controls[self.index]
        # The limits of real states that fix the control while they are active, since there is only one.
        self.fixes_control = self.on_state & ~np.isin(self.index, model.helpers) & (len(model.own_controls) == 1)
        self._sizes = np.concatenate([nlp.scaling.unknowns[:count], nlp.scaling.rows])[self.index, None]
        self.slack = self._slack(grid, solution.point.variables, solution.values)
        self.is_held = np.zeros(self.slack.shape, dtype=bool)
        if nlp.layout.holds is not None:
            self.is_held = nlp.layout.holds[self.index] == self.side[:, None]
        self.force = np.zeros_like(self.slack)
        if (known := solution.point.multipliers) and model.has_objective:
            densities = np.concatenate([known.bounds, known.path])[self.index]
            self.force = self.side[:, None] * densities * self._sizes / nlp.scaling.objective
        # Where there is no choice, the multiplier may have either sign.
        is_fixed = np.zeros((count + model.path_count, nlp.N), dtype=bool)
        is_fixed[:count] = grid.upper - grid.lower <= _NO_ROOM * nlp.scaling.unknowns[:count, None]
        self._is_fixed = is_fixed[self.index]
        self._is_doubled = self._is_fixed & (self.side == Hold.MAX)[:, None]  # the min stands for both bounds
        is_fixed[list(grid.initial), nlp.mesh.origin] = True
        if nlp.layout.holds is not None:
            has_room = (nlp.lower < nlp.upper)[: nlp.layout.node_columns].reshape(count, -1)  # as in a range of values
            is_fixed[:count] |= (nlp.layout.holds[:count] >= Hold.OPTION) & ~has_room
        self.force[is_fixed[self.index]] = 0

    @cached_property
    def is_wrongly_held(self) -> Mask:
        """Shape (limits, N). Only a limit that the mesh holds can have a negative force at a node."""
        is_wrong = self.is_held & (self.force < -max(_WRONG_FORCE, self._noise))
        return is_wrong & np.repeat(self._have_unique_forces, is_wrong.shape[1] // self._have_unique_forces.size)

    @cached_property
    def is_active(self) -> Mask:
        """Shape (limits, N). A variable whose bounds coincide counts as at its min."""
        active = self._is_near & ~self.is_wrongly_held & ~self._is_doubled
        # Where the bounds only touch, the variable is at whichever it is at nearby.
        pieces, has_room = (self._solution.mesh.by_piece(mask) for mask in (active, ~self._is_fixed))
        nearby = 2 * (pieces & has_room).sum(axis=2, keepdims=True) > has_room.sum(axis=2, keepdims=True)
        return np.where(has_room | ~has_room.any(axis=2, keepdims=True), pieces, nearby).reshape(active.shape)

    @property
    def is_active_by_piece(self) -> Mask:
        """Shape (limits, pieces): at most of a piece's nodes."""
        return self._solution.mesh.by_piece(self.is_active).mean(axis=2) > 0.5

    @cached_property
    def _is_near(self) -> Mask:
        on_state = self.on_state[:, None]
        least = np.where(on_state, TOUCHING, _ON_A_JUNCTION)
        return self.slack < np.clip(self.force * np.where(on_state, 1, _WEAK_FORCE), least, _FAR)

    @cached_property
    def _have_unique_forces(self) -> Mask:
        """For each piece of the mesh. If states and controls are at more limits than they need, signs say nothing."""
        near = self._is_near & ~self._is_doubled
        is_crowded = near[self.on_state].any(axis=0) & (near.sum(axis=0) > self.spare)
        return self._solution.mesh.by_piece(is_crowded).sum(axis=1) < 2

    def offences(self) -> list[Offence]:
        """Each piece of the mesh on which a limit is always active is searched for its force, others for its slack.

        Where a state is at a limit its force holds impulses, and the forces say nothing between the nodes.
        """
        mesh, model = self._solution.mesh, self._solution.nlp.model
        if not self.index.size:
            return []
        active, slack, force = (mesh.by_piece(x) for x in (self.is_active | self._is_fixed, self.slack, self.force))
        # A state whose impulse lies between two nodes stays near its limit all round, and breaks it just there.
        is_loose = (slack > _LOOSE).sum(axis=2) > 1
        always = np.asarray(active.all(axis=2) & ~(is_loose & self.on_state[:, None] & mesh.is_local))
        is_real = self.on_state & ~np.isin(self.index, model.helpers)
        is_telling = always & ~self.on_state[:, None] & ~mesh.by_piece(self._is_fixed).any(axis=2)
        is_telling &= (active[is_real].sum(axis=2) < 2).all(axis=0)
        values = np.where(always[:, :, None], force, slack)
        is_near = values.min(axis=2) < _NEAR * np.ptp(values, axis=2) + TOUCHING * ~always
        watched = (is_near & (is_telling | ~always)) | (~always & self.on_state[:, None] & mesh.is_local)
        if not watched.any():
            return []
        pieces = watched.any(axis=0)
        probes = mesh.by_piece(mesh.between(PROBES_PER_NODE))[pieces]
        always, watched = always[:, pieces], watched[:, pieces, None]
        values = np.where(watched, self._between(probes, always), np.inf)
        # A dip can hide between two probes too, at the vertex of their parabola.
        if (vertices := _vertices(probes, values)) is not None:
            order = np.argsort(probes := np.concatenate([probes, vertices], axis=1))
            values = np.concatenate([values, np.where(watched, self._between(vertices, always), np.inf)], axis=2)
            probes, values = np.take_along_axis(probes, order, 1), np.take_along_axis(values, order[None], 2)
        found = zip(*np.nonzero(values.min(axis=2) < -_ROUNDING), strict=True)
        return [
            self._offence(limit, probes[piece], values[limit, piece], always[limit, piece]) for limit, piece in found
        ]

    def _offence(self, limit: int, probes: Array, values: Array, is_force: bool) -> Offence:
        """The deepest dip of `values` below 0."""
        deepest, clear = int(values.argmin()), np.flatnonzero(values >= 0)
        ends = [probes[0], probes[-1]]
        for end, outside, step in ((0, clear[clear < deepest][-1:], 1), (1, clear[clear > deepest][:1], -1)):
            for i in outside:
                ends[end] = np.interp(0, values[[i + step, i]], probes[[i + step, i]])
        start, stop = ends
        depth, length = -float(values[deepest]), stop - start
        if is_force:
            return Offence(start, stop, depth * length, 0.0)
        # On a state the force may be an impulse, which nodes some way off carry instead.
        mesh, force = self._solution.mesh, np.maximum(self.force[limit], 0)
        if self.on_state[limit]:
            pull = min(float(mesh.mean(force)), _MOST_PULL)
            return Offence(start, stop, depth * (pull + depth * length), depth, limit)
        pull = mesh.interpolate_linearly(force, np.array(ends) + [-length, length]).max()
        return Offence(start, stop, depth * length * (pull + depth * length), depth * min(length / _BRIEF, 1))

    def _between(self, probes: Array, always: Mask) -> Array:
        """Shape (limits, pieces, probes): the force where `always`, and otherwise the slack."""
        solution, fractions = self._solution, probes.ravel()
        nlp, variables = solution.nlp, solution.point.at(fractions)
        samples = Samples(nlp.grid.problem, nlp.model, fractions)
        at = samples.arguments(variables, solution.point.scalars, nlp.widths)
        values = nlp.model.values(at) if self.is_row.any() else None
        found = self._slack(samples, variables, values).reshape(self.index.size, *probes.shape)
        if (always & ~self.on_state[:, None]).any():
            found = np.where(always[:, :, None], self._forces(fractions).max(axis=0).reshape(found.shape), found)
        return np.where(np.isnan(found), 1.0, found)

    @cached_property
    def _forces(self) -> Interpolant:
        """On a junction a force may take either side's value, so it must be negative with and without that node."""
        mesh = self._solution.mesh
        return mesh.interpolant(np.array([self.force, mesh.without_impulses(self.force)]))

    def _slack(self, samples: Samples, variables: Array, functions: Array | None) -> Array:
        """The scaled distance to each limit, shape (limits, M). Without `functions`, no limit may be a row."""
        rows = np.zeros((0, variables.shape[1])) if functions is None else -functions[1:]
        if functions is not None and samples.problem.phases:
            rows[: len(samples.idle)][samples.idle] = np.inf
        above = np.concatenate([samples.upper - variables, rows])[self.index]
        below = (variables - samples.lower)[np.minimum(self.index, len(variables) - 1)]
        return np.minimum(np.where((self.side == Hold.MAX)[:, None], above, below) / self._sizes, 1 / TOUCHING)


def _vertices(probes: Array, values: Array) -> Array | None:
    """For each piece, the vertex of the parabola round the lowest inner probe of any limit, shape (pieces, 1).

    None if no limit has a dip.
    """
    left, middle, right = values[:, :, :-2], values[:, :, 1:-1], values[:, :, 2:]
    bend = left - 2 * middle + right
    is_dip = (middle <= np.minimum(left, right)) & (bend > 0)
    if not is_dip.any():
        return None
    offsets = np.where(is_dip, (left - right) / (2 * bend), 0.0)
    bottoms = np.where(is_dip, middle - bend * offsets**2 / 2, np.inf)
    piece = np.arange(len(probes))
    limit = bottoms.min(axis=2).argmin(axis=0)
    inner = bottoms[limit, piece].argmin(axis=1)
    return (probes[piece, inner + 1] + offsets[limit, piece, inner] * (probes[:, 2] - probes[:, 1]))[:, None]
