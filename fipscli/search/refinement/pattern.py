"""The pattern of active limits round the cycle, and the junctions at which it changes.

Nodes with the same active limits form a *run*. One shorter than an interval is the blur of a junction, or an arc too
short to be read yet. A *wall* is an edge across which nothing is assumed, such as a jump of the data.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from fipscli.arrays import Array, Indices, Mask
from fipscli.mesh.arcs import NARROWEST, ArcMesh, Edge
from fipscli.search.refinement.limits import TOUCHING, Limits

_FEWEST_IN_RUN = 3  # nodes; and an interval but for its last, which may lie on a junction
_ROUGH_FIT = 4  # nodes to extrapolate from while the junction still lies inside an interval, and spoils it
_WINDOW = 2.0  # mean spacings of the nodes on either side of a junction, in which its two sides should meet
_MEETING = 0.25  # they meet if they come within this share of their distance at the window's ends
_SLIDE = 2.0  # distances from a break to the first node after it
_SCAN, _ZOOMS = 33, 3  # points across the window in which two sides may meet, and closer looks at the best
_ACROSS, _ZOOMED = np.linspace(-1, 1, _SCAN), np.linspace(-1, 1, 201)  # each zoom is by 100
_NEGLIGIBLE_JUMP = 1e-6  # of a control's size


class Run(NamedTuple):
    """Nodes from `start` to before `stop`, counted on past N where the run wraps."""

    start: int
    stop: int
    active: Mask  # (limits,)


@dataclass(frozen=True)
class Junction:
    """Where a control jumps its time is an unknown. Otherwise it is where the controls of the two sides meet."""

    fraction: float
    before: Run
    after: Run
    is_jump: bool
    edge: int | None  # the break that already stands for it
    start: float  # where its time should start from as an unknown
    is_singular: bool = False  # on either side, so that the cost hardly depends on the time


class Pattern:
    """`walls` marks edges, and `controls` (controls, N) are scaled.

    `flat` counts at each node the controls in which the Hamiltonian does not curve upwards. `unclear` marks the
    intervals that must be divided before they can be read. No run is looked for below the length `shortest`.
    """

    def __init__(
        self, mesh: ArcMesh, limits: Limits, controls: Array, flat: Array, walls: Mask, is_unique: bool, shortest: float
    ) -> None:
        self._is_unique, self._shortest = is_unique, shortest
        self._mesh, self._limits, self._controls, self._flat = mesh, limits, controls, flat
        self._follows_wall = np.zeros(mesh.N, dtype=bool)
        self._follows_wall[np.flatnonzero(walls[:-1]) * mesh.degree] = True
        self.junctions: list[Junction] = []
        self.unclear = np.zeros(mesh.widths.size, dtype=bool)
        active = limits.is_active
        starts = np.flatnonzero((active != np.roll(active, 1, axis=1)).any(axis=0) | self._follows_wall)
        starts = starts if starts.size else np.zeros(1, dtype=np.intp)
        stops = np.append(starts[1:], starts[0] + mesh.N)
        is_clear = stops - starts >= max(mesh.degree - 1, _FEWEST_IN_RUN)
        is_clear |= (stops - starts == mesh.degree - 1) & self._is_one_setting(starts)
        is_walled = self._follows_wall[starts] & self._follows_wall[stops % mesh.N]
        is_clear &= (self.time_of(stops - 1) - self.time_of(starts - 1) > shortest) | is_walled
        self.runs = [Run(a, b, active[:, a]) for a, b in zip(starts[is_clear], stops[is_clear], strict=True)]
        self.unclear[:] = not self.runs
        wrapped = [run._replace(start=run.start + mesh.N, stop=run.stop + mesh.N) for run in self.runs[:1]]
        for before, after in zip(self.runs, self.runs[1:] + wrapped, strict=True):
            if before.stop < after.start or not self._follows_wall[after.start % mesh.N]:
                self._read_between(before, after)

    def time_of(self, nodes: Indices) -> Array:
        """Fractions, counted on past 1."""
        turns, nodes = np.divmod(nodes, self._mesh.N)
        return self._mesh.fractions[nodes] + turns

    def _is_one_setting(self, starts: Indices) -> Mask:
        """Whether each node begins an interval from wall to wall in which no control moves.

        If a state then meets a limit at the last node, there is no junction to look for, however few the nodes are.
        """
        mesh = self._mesh
        is_still = (np.ptp(mesh.by_piece(self._controls), axis=2) < _NEGLIGIBLE_JUMP).all(axis=0)
        is_walled = self._follows_wall[starts] & self._follows_wall[(starts + mesh.degree) % mesh.N]
        return is_walled & is_still[starts // mesh.degree] & bool(len(self._controls))

    def _read_between(self, before: Run, after: Run) -> None:
        mesh, blur = self._mesh, np.arange(before.stop, after.start) % self._mesh.N
        differs = (before.active != after.active).any()
        if not (self._follows_wall[blur].any() or self._follows_wall[after.start % mesh.N]):
            if differs and (blur.size <= mesh.degree or mesh.weights[blur].sum() < 2 * self._shortest * mesh.N):
                self.junctions.append(self._junction(before, after))
                return
        elif blur.size == 1 and not self._follows_wall[blur[0]]:
            # The node on the wall. Further limits may be touched there, and a control that switches is undecided.
            if (self._limits.is_active[:, blur[0]] >= before.active).all():
                return
            edge = after.start // mesh.degree % mesh.widths.size
            self.junctions.append(Junction(mesh.edges[edge], before, after, True, edge, mesh.edges[edge]))
            return
        self.unclear[blur // mesh.degree] = True

    def _junction(self, before: Run, after: Run) -> Junction:
        """A jump, unless the controls of the two sides are known or seen to meet."""
        mesh, node = self._mesh, self._break_between(before, after)
        first, last = self.time_of(np.array([before.stop - 1, after.start]))
        spacing = mesh.widths[np.array([before.stop - 1, after.start]) % mesh.N // mesh.degree].min() / mesh.degree
        edge = None if node is None else node // mesh.degree % mesh.widths.size
        centre = (first + last) / 2 if node is None else float(self.time_of(np.array(node - 1)))
        first, last = min(first, centre), max(last, centre)
        reach = max(centre - first, last - centre) + _WINDOW * spacing
        meeting, is_met = self._where_sides_meet(before, after, node, centre, reach)
        singular = [self._is_singular(run) for run in (before, after)]
        if (any(singular) or not is_met) and self._may_jump(before, after):
            start = centre
            if singular[0] != singular[1] and (edge is None or not self.is_held(edge)):
                # The cost rises steadily if the limit is kept too long. Left too soon, the free control imitates it.
                start = float(self.time_of(np.array(before.stop - 2 if singular[0] else after.start + 1)))
            return Junction(centre % 1, before, after, True, edge, start % 1, any(singular))
        if meeting is not None and abs(meeting - centre) > NARROWEST:
            # It stays inside its two runs, so that junctions keep their order.
            room = self.time_of(np.array([(before.start + before.stop) // 2, (after.start + after.stop - 1) // 2]))
            centre = float(np.clip(meeting, max(first - spacing, room[0]), min(last + spacing, room[1])))
        return Junction(centre % 1, before, after, False, edge, centre % 1)

    def _where_sides_meet(
        self, before: Run, after: Run, node: int | None, centre: float, reach: float
    ) -> tuple[float | None, bool]:
        """The best estimate, if there is any, and whether the sides can be believed to meet."""
        mesh, degree, near = self._mesh, self._mesh.degree, None
        if node is not None:
            # A false jump slides, if it is free, until a node meets the limit. So the sides meet within that distance.
            edge, slide = node // degree % mesh.widths.size, _SLIDE * float(self.time_of(np.array(node)) - centre)
            stop, start = min(before.stop, node), max(after.start, node)
            near = self._meeting(before, stop, after, start, degree, centre, max(reach, 2 * slide))
            is_at_break = near is not None and abs(near - centre) < slide
            if self.is_held(edge) or (is_at_break and mesh.kinds[edge] == Edge.FOUND):
                return near, is_at_break
        # A jump inside an interval is smeared into a ramp, so the intervals beyond it tell more.
        stop = max((before.stop - 1) // degree * degree, min(before.start + _ROUGH_FIT, before.stop))
        start = min((after.start // degree + 1) * degree, max(after.stop - _ROUGH_FIT, after.start))
        distant = self._meeting(before, stop, after, start, _ROUGH_FIT, centre, reach)
        prefers_near = distant is None or (near is not None and not self._flat[(before.stop - 1) % mesh.N])
        return near if prefers_near else distant, distant is not None

    def _break_between(self, before: Run, after: Run) -> int | None:
        """The first node after a found break that lies in the blur between two runs, or a node from it.

        A state can keep within rounding of its limit for longer, so there the break may be an interval away.
        """
        mesh, degree = self._mesh, self._mesh.degree
        margin = degree if self._limits.on_state[before.active != after.active].any() else 1
        nodes = range(-(-(before.stop - margin) // degree) * degree, after.start + margin + 1, degree)
        found = [node for node in nodes if mesh.kinds[node // degree % mesh.widths.size] >= Edge.FOUND]
        found = [node for node in found if before.start + before.stop < 2 * node < after.start + after.stop]
        return min(found, key=lambda node: abs(2 * node - before.stop - after.start), default=None)

    def is_held(self, edge: int) -> bool:
        return bool(self._limits.is_held[:, [edge * self._mesh.degree - 2, edge * self._mesh.degree]].any())

    def _is_singular(self, run: Run) -> bool:
        """Whether a control is fixed neither by a limit nor by its own curvature, nor is a matter of choice."""
        curved = len(self._controls) - self._flat[run.start % self._mesh.N]
        return self._is_unique and self._limits.spare - curved > run.active.sum()

    def _may_jump(self, before: Run, after: Run) -> bool:
        """Not if the Hamiltonian curves upwards in the controls, nor at limits that only the steadiest choice meets.

        Nor while the only control keeps a state on its limit.
        """
        if (before.active & after.active & self._limits.fixes_control).any():
            return False
        degree = self._mesh.degree
        nodes = np.arange(max(before.stop - degree, before.start), min(after.start + degree, after.stop)) % self._mesh.N
        has_force = self._limits.force[np.ix_(before.active != after.active, nodes)].max() > TOUCHING
        return bool(has_force and self._flat[(before.stop - 1) % self._mesh.N] > 0)

    def _meeting(
        self, before: Run, stop: int, after: Run, start: int, count: int, centre: float, reach: float
    ) -> float | None:
        """Where the polynomials through the controls of two runs come closest, or None if they stay apart.

        They pass through `count` nodes before `stop`, and as many from `start`.
        """
        left, right = np.arange(max(stop - count, before.start), stop), np.arange(start, min(start + count, after.stop))
        sides = [(self.time_of(nodes) - centre, self._controls[:, nodes % self._mesh.N]) for nodes in (left, right)]
        rule = self._mesh.rule
        if after.active[self._limits.on_state].any() and right.size == rule.nodes.size and not start % right.size:
            # A state that starts an interval short of its limit catches up by the first node. The ripple that this
            # puts into the controls has a known shape, and would hide most of the distance.
            ripple, (times, values) = rule.rates[:, 0] / (rule.rates[:, 0] @ rule.to_series[-1]), sides[1]
            sides[1] = times, values - np.outer(values @ rule.to_series[-1], ripple)

        # Their difference is itself a polynomial, and is cheaper to evaluate as one.
        points, powers = _chebyshev(max(left.size, right.size))
        apart_at = _extrapolated(*sides[0], reach * points) - _extrapolated(*sides[1], reach * points)
        series = apart_at @ powers

        def distance(offsets: Array) -> Array:
            return np.sqrt(((series @ np.vander(offsets / reach, points.size, increasing=True).T) ** 2).sum(axis=0))

        offsets = reach * _ACROSS
        distances = distance(offsets)
        if distances.max() < _NEGLIGIBLE_JUMP:
            return centre
        # Far from their nodes the polynomials may cross by chance, so the dip nearest the centre counts.
        padded = np.concatenate([[np.inf], distances, [np.inf]])
        dips = np.flatnonzero((distances <= padded[:-2]) & (distances <= padded[2:]))
        best, apart = offsets[dips[np.abs(offsets[dips]).argmin()]], distances[[0, -1]].max()
        for _ in range(_ZOOMS):
            offsets = best + _ZOOMED * (offsets[1] - offsets[0])
            distances = distance(offsets)
            best = offsets[distances.argmin()]
        return centre + best if distances.min() < _MEETING * apart and abs(best) < reach else None


@cache
def _chebyshev(count: int) -> tuple[Array, Array]:
    """Points in (-1, 1), and the matrix that takes a polynomial's values there to its coefficients."""
    points = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return points, np.linalg.inv(points ** np.arange(count)[:, None])


def _extrapolated(times: Array, values: Array, to: Array) -> Array:
    """Lagrange's polynomial through `values` (rows, n) at `times`, shape (rows, len(to))."""
    gaps = times[:, None] - times + np.eye(times.size)
    factors = (to[:, None, None] - times) / gaps
    factors[:, np.arange(times.size), np.arange(times.size)] = 1
    return values @ factors.prod(axis=2).T
