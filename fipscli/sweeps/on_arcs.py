"""The quick way along a branch on arcs, on which the breaks keep their order and move smoothly.

An *anchor* is a point that was refined and given its own error. Between anchors the breaks are interpolated, which
leaves one or two Newton steps from the point before, on the limits that are already active.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.mesh.arcs import NARROWEST, ArcMesh, Edge
from fipscli.nlp.landmarks import fitted_to
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution
from fipscli.search.accuracy import Refined, borrowed
from fipscli.search.local.descent import descend, follow
from fipscli.search.refinement.arcs import correct
from fipscli.search.refinement.steadiest import WEIGHTS, steadiest
from fipscli.search.task import Task
from fipscli.solvers.curvature import flat_controls
from fipscli.solvers.kkt import choose_kkt

_FORESEEN = 1e-4  # of the period; the next polynomial is some thirty times nearer, as near as a junction is ever placed


def breaks_of(refined: Refined) -> tuple[Array, Array]:
    """Their fractions, and whether each is known beforehand."""
    mesh = refined.solution.mesh
    assert isinstance(mesh, ArcMesh)
    return mesh.edges[mesh.is_break], mesh.kinds[mesh.is_break] == Edge.KNOWN


def have_one_pattern(anchors: Sequence[Refined]) -> bool:
    return len({breaks_of(anchor)[1].tobytes() for anchor in anchors}) == 1


def is_foreseen(anchor: Refined, others: Sequence[Refined], weights: Sequence[float]) -> bool:
    """Whether its breaks are those of the `others` summed with `weights`."""
    if not have_one_pattern([anchor, *others]):
        return False
    return largest(np.dot(weights, [breaks_of(other)[0] for other in others]) - breaks_of(anchor)[0]) <= _FORESEEN


def predicted(
    task: Task, anchors: Sequence[Refined], weights: Sequence[float], near: Solution | None = None
) -> Point | None:
    """The nodal values of `near`, or of the weightiest anchor, on its mesh stretched to the summed breaks."""
    near = near or anchors[int(np.argmax(weights))].solution
    point = near.point
    mesh, breaks = point.mesh, np.dot(weights, [breaks_of(anchor)[0] for anchor in anchors])
    assert isinstance(mesh, ArcMesh)
    breaks[[0, -1]] = 0, 1
    if not np.diff(breaks).min() > NARROWEST:
        return None
    fitted = fitted_to(mesh.moved(mesh.is_break, breaks), task.problem, task.model, point.scalars)
    if fitted is None:
        return None
    # What was at a bound stays there, although the bounds may be what is swept.
    old, new = near.nlp.grid, task.grid(fitted)
    limits = np.where(point.variables - old.lower <= old.upper - point.variables, new.lower, new.upper)
    variables = np.where(near.active_bounds & np.isfinite(limits), limits, point.variables)
    variables[list(old.initial), mesh.origin] = point.variables[list(old.initial), mesh.origin]
    return replace(point, mesh=fitted, variables=variables)


def anchored(task: Task, start: Point) -> Refined:
    """Refined from the first degree again, or each anchor would have a finer mesh than the last."""
    mesh = start.mesh
    assert isinstance(mesh, ArcMesh)
    coarser = replace(mesh.released(), degree=min(mesh.degree, task.first_degree(start.scalars)))
    return correct(task, start.on(coarser), task.settings.tol)


class Stepper:
    """Goes from an anchor to the next point by point, with the anchor's intervals, scaling and sparsity."""

    def __init__(self, anchor: Refined) -> None:
        self._anchor = self._last = anchor.solution
        self._kkt = choose_kkt(anchor.solution.nlp)
        self._has_choices = flat_controls(anchor.solution, anchor.solution.nlp.model.own_controls).any()

    def step(self, task: Task, anchors: Sequence[Refined], weights: Sequence[float]) -> Refined | None:
        """With the anchors' errors. None if its limits are not theirs."""
        anchor = self._anchor
        if (start := predicted(task, anchors, weights, self._last)) is None:
            return None
        if anchor.nlp.anchor or not (solution := follow(task, start, anchor.nlp, self._kkt)).is_solved:
            solution = descend(task, start, solver="newton")
        if not (solution.is_solved and solution.is_known_minimum):
            return None
        if self._has_choices:
            solution = steadiest(task, solution, anchor.nlp.scaling.unknowns[: task.model.variable_count], [*WEIGHTS])
        changes = (solution.active_bounds != anchor.active_bounds).sum()
        changes += (solution.active_rows != anchor.active_rows).sum()
        if changes > breaks_of(anchors[0])[0].size:  # the node on a junction may count for either side
            return None
        self._last = solution
        return borrowed(task, solution, list(anchors))
