"""Which limit must give, when, and by how much: a linear programme in which each limit may be eased.

Limit l is moved outwards by e_l >= 0 all round the cycle, and the sum of the scaled e_l is minimised. A limit binds at
the nodes where its multiplier is not 0. Nonlinear rows are linearised, or else left out. Leaving them out only relaxes
the problem, so a limit that must still give proves that the problem is infeasible, from any start.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fipscli.arrays import Array
from fipscli.nlp.solution import FEASIBILITY_TOLERANCE, LINEAR_PROOF, Solution, Status
from fipscli.search.local.descent import as_solution
from fipscli.search.modes.lifting import task_of
from fipscli.search.task import FINER, Task
from fipscli.solvers.highs import Programme

STAYS = 0.8  # of the coarser mesh's violation. One that is only the mesh's error falls to a third or less.
_MOST_ENTRIES = 2_000_000  # of a dense Jacobian that is worth a linear programme


class Easing(NamedTuple):
    name: str
    amount: float  # in the user's units
    share: float  # of the limit's size
    fractions: Array  # at which it binds; none for a limit on the cycle as a whole


def refuted(task: Task, failed: Solution) -> Iterator[Solution]:
    """`failed` as infeasible, if its linear rows alone are, on a finer mesh too."""
    proof, mesh = replace(failed, status=Status.INFEASIBLE, cause=LINEAR_PROOF), failed.mesh.released()
    if coarse := sum(easing.share for easing in least_easing(task, proof)):
        finer = as_solution(task, failed.point.on(task.at_least(mesh, FINER * mesh.N), is_smooth=False))
        if sum(easing.share for easing in least_easing(task, replace(finer, cause=LINEAR_PROOF))) > STAYS * coarse:
            yield proof


def least_easing(task: Task, failed: Solution, of_controls: bool = False) -> list[Easing]:
    """The largest first: of the states' bounds and the constraints, or of the controls' bounds. None may be enough."""
    own = task_of(task, failed)
    near = as_solution(own, replace(failed.point, mesh=failed.mesh.released()))
    nlp, model, N = near.nlp, own.model, near.N
    if not nlp.mesh.is_local and model.state_count * N**2 > _MOST_ENTRIES:
        return []
    kept = np.ones(nlp.row_count, dtype=bool)
    if failed.cause == LINEAR_PROOF:
        is_linear = model.are_linear[1:] & [
            not (row in model.responses and model.has_free_memory) for row in range(len(model.rows))
        ]
        kept[: nlp.layout.means.stop] = np.repeat(
            is_linear, np.where(np.arange(is_linear.size) < model.path_count, N, 1)
        )
    programme, limits = Programme(nlp, near.iterate.z, kept), []
    if not all(np.isfinite(entries).all() for _, _, entries in programme.entries):
        return []
    programme.cost, programme.offset = 0 * programme.cost, 0.0
    for name, index in task.problem.shown.items():
        for word, sign, bounds in (("min", -1.0, programme.lower), ("max", 1.0, programme.upper)):
            nodes: Any = (
                np.arange(N)[np.isfinite(bounds[nlp.span(index)])]
                if (index >= model.state_count) == of_controls
                else []
            )
            nodes = [node for node in nodes if not (index in nlp.grid.initial and node == nlp.mesh.origin)]
            if nodes and not (of_controls and word == "min" and not bounds[nlp.span(index)].any()):  # 0 is off
                columns = index * N + np.array(nodes)
                rows = programme.add_rows(len(nodes), -np.inf, [(columns, sign)], sign * bounds[columns])
                bounds[columns] = sign * np.inf
                limits.append((f"the {word} of {name}", rows, nlp.scaling.unknowns[index], nlp.mesh.fractions[nodes]))
    for index, row in enumerate(model.rows) if not of_controls else ():
        if row.is_inequality and row.defines is None:
            is_path = index < model.path_count
            rows = np.arange(N) + index * N if is_path else np.array([nlp.layout.node_rows + index - model.path_count])
            limits.append((str(row.formula), rows, nlp.row_scale[rows[0]], nlp.mesh.fractions[: N * is_path]))
    easings = programme.add_columns(len(limits), 0.0, np.inf, 1.0)
    for column, (_, rows, _, _) in zip(easings, limits, strict=True):
        programme.add_entries(rows, column, -1.0)
    if not limits or (found := programme.solve(task.record.deadline)).x is None:
        return []
    eased = [
        Easing(
            name, share * size, share, fractions[np.abs(found.duals[rows[: fractions.size]]) > FEASIBILITY_TOLERANCE]
        )
        for (name, rows, size, fractions), share in zip(limits, found.x[easings], strict=True)
        if share > FEASIBILITY_TOLERANCE
    ]
    return sorted(eased, key=lambda easing: -easing.share)
