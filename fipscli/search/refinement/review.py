"""What a solution on arcs still lacks: junctions without their breaks, offences, and unresolved intervals."""

from functools import cached_property

import numpy as np

from fipscli.arrays import Array, Indices, Mask
from fipscli.mesh.arcs import ArcMesh, Edge
from fipscli.nlp.solution import Solution
from fipscli.search.local.anchor import can_shift
from fipscli.search.modes.sequence import ModeSequence
from fipscli.search.refinement.limits import Limits
from fipscli.search.refinement.pattern import Junction, Pattern
from fipscli.search.task import Task
from fipscli.solvers.curvature import flat_controls

_MOST_PARTS, UNCLEAR_PARTS = 4, 3  # into which an interval is divided in one round


class Review:
    """`tails` holds, for each interval, the largest top coefficient of anything in it, as a share of its size.

    `is_unique` says that no steadier schedule was chosen over the solver's own.
    """

    def __init__(
        self, task: Task, solution: Solution, sequence: ModeSequence, is_unique: bool, shortest: float
    ) -> None:
        mesh, point, model, sizes = solution.mesh, solution.point, solution.nlp.model, solution.nlp.scaling.unknowns
        assert isinstance(mesh, ArcMesh)
        self.solution, self.mesh, self.sequence = solution, mesh, sequence
        held = sequence.helpers(model)
        self.known = task.known_breaks(point.scalars)
        self.can_turn = can_shift(task, point, sizes) and not sequence.times.any()
        of_states, self._of_others = _tails(solution, mesh)
        self.tails = np.maximum(of_states, self._of_others)
        self.limits = Limits(solution, held, noise=float(self.tails.max()))
        walls = (mesh.kinds == Edge.KNOWN) & ~np.isin(mesh.edges, task.forcing.smooth_knots)
        walls[np.isin(mesh.edges, sequence.times)] = True
        walls[[0, -1]] = not self.can_turn
        controls = [*model.own_controls, *(index for index in model.helpers if index not in held)]
        scaled = point.variables[controls] / sizes[controls, None]
        self.pattern = Pattern(mesh, self.limits, scaled, flat_controls(solution, controls), walls, is_unique, shortest)
        self.offences = self.limits.offences()
        self._is_wrongly_held = np.asarray(mesh.by_piece(self.limits.is_wrongly_held).any(axis=(0, 2)))

    @cached_property
    def unseen(self) -> Mask:
        """The intervals inside which the limits change."""
        return self.pattern.unclear | self._has_new_junction

    @cached_property
    def doubt(self) -> float:
        """What the NLP does not see of the scaled objective, and another mesh of the same kind might not either."""
        regret = self.mesh.mean(np.where(self.limits.is_wrongly_held, -self.limits.force, 0)).sum()
        deepest = {o.state_limit: o.gain for o in sorted(self.offences, key=lambda offence: offence.gain)}
        gains = sum(o.gain for o in self.offences if o.state_limit is None)
        gains += sum(gain for limit, gain in deepest.items() if limit is not None)
        return float(gains + (self._of_others[self.unseen] ** 2).sum() + regret)

    @property
    def unclear_share(self) -> float:
        return float(self.mesh.widths[self.pattern.unclear].sum())

    def is_sound(self, within: float) -> bool:
        """Whether the trajectory is resolved, and keeps its limits, to this share of its size."""
        violation = max((offence.violation for offence in self.offences), default=0.0)
        return max(violation, float(self.tails.max())) <= within

    def junctions_stand(self, within: float) -> bool:
        """Whether each junction and known break has its edge, of the right kind and no further than `within` off."""
        known = self.mesh.edges[1:-1][self.mesh.kinds[1:-1] == Edge.KNOWN]
        is_kept = known.size == self.known.size and bool((np.abs(known - self.known) <= within).all())
        return is_kept and all(self._stands(junction, within) for junction in self.pattern.junctions)

    def jumps_to_hold(self, frees: bool) -> list[Junction]:
        """Not those whose limits were held in vain, and unless times may be freed, only those that stand."""
        jumps = [junction for junction in self.pattern.junctions if junction.is_jump]
        jumps = [jump for jump in jumps if not self._is_wrongly_held[self.intervals_round(jump)].any()]
        return [jump for jump in jumps if frees or self._stands(jump, 1.0)]

    def pending(self, within: float) -> Array:
        """The fractions of the junctions that do not stand yet."""
        return np.array([each.fraction for each in self.pattern.junctions if not self._stands(each, within)])

    def excused(self, within: float, tried: Array, is_patient: bool) -> Mask:
        """The intervals that a junction's break should mend, unless one was `tried` there in the last round.

        While it `is_patient`, the break of a continuous junction may be moved again and again.
        """
        excused, has_failed = np.zeros((2, self.mesh.widths.size), dtype=bool)
        has_failed[(self.mesh.interval_of(tried)[:, None] + np.arange(-1, 2)) % has_failed.size] = True
        for junction in self.pattern.junctions:
            beside = self.intervals_round(junction, self.mesh.degree // 2)
            is_moved_far = junction.edge is None or junction.is_jump or not is_patient
            excused[beside] |= not (self._stands(junction, within) or (has_failed[beside].any() and is_moved_far))
        return excused

    def parts(self, target: float, excused: Mask) -> Array:
        """Into how many each interval must be divided, for tails of `target` and a pattern that can be read."""
        wanted = np.clip(np.ceil((self.tails / target) ** (1 / self.mesh.degree)), 1, _MOST_PARTS)
        wanted[excused & self._has_new_junction] = 1
        is_unclear = (self.pattern.unclear | self._is_wrongly_held) & (self.mesh.widths > target)
        return np.where(is_unclear, np.maximum(wanted, UNCLEAR_PARTS), wanted)

    def needs_probing(self, stretches: Array, within: float, excused: Mask) -> Mask:
        """For `stretches` (M, 2): not if excused, nor if a continuous junction's last small move will cover it."""
        longest = np.where(excused, 1.0, 0.0)
        for junction in self.pattern.junctions:
            beside = self.intervals_round(junction)
            longest[beside] = np.maximum(longest[beside], 2 * within * (not junction.is_jump))
        return stretches[:, 1] - stretches[:, 0] >= longest[self.mesh.interval_of(stretches.mean(axis=1))]

    def intervals_round(self, junction: Junction, margin: int = 1) -> Indices:
        """Those of its blur, of the node on either side, and of `margin` more."""
        nodes = np.arange(junction.before.stop - 1 - margin, junction.after.start + 1 + margin)
        return nodes % self.mesh.N // self.mesh.degree

    def summary(self) -> str:
        junctions, unclear = self.pattern.junctions, int(self.pattern.unclear.sum())
        found = f"{len(junctions)} junctions ({sum(each.is_jump for each in junctions)} jumps), {unclear} unclear"
        return f"arcs N={self.mesh.N}  {found}  tails {self.tails.max():.1e}  unseen {self.doubt:.1e}"

    @cached_property
    def _has_new_junction(self) -> Mask:
        found = np.zeros(self.mesh.widths.size, dtype=bool)
        for junction in self.pattern.junctions:
            found[self.intervals_round(junction, 0)] |= junction.edge is None
        return found

    def _stands(self, junction: Junction, within: float) -> bool:
        mesh, edge = self.mesh, junction.edge
        if edge is None or abs((mesh.edges[edge] - junction.fraction + 0.5) % 1 - 0.5) > within:
            return False
        return not junction.is_jump or mesh.kinds[edge] == Edge.FREE or self.pattern.is_held(edge)


def _tails(solution: Solution, mesh: ArcMesh) -> tuple[Array, Array]:
    """The largest scaled tail in each interval, shape (K,): of the states, and of the controls and the functions."""
    nlp, point, states = solution.nlp, solution.point, solution.nlp.model.state_count
    scaled = point.periodic_part() / nlp.scaling.unknowns[: len(point.variables), None]
    functions = solution.smooth_values
    rows = functions[1 + states :] / nlp.scaling.rows[states:, None]
    others = np.concatenate([scaled[states:], functions[:1] / nlp.scaling.objective, rows])
    of_states = mesh.tails(scaled[:states], continuous=True) / nlp.profile[:, :: mesh.degree]
    return of_states.max(axis=0), mesh.tails(others).max(axis=0)
