"""A start whose states are the periodic response to its guessed scalars, as a design study would begin."""

from dataclasses import replace

import numpy as np

from fipscli.arrays import largest
from fipscli.nlp.nlp import Iterate
from fipscli.nlp.point import Point
from fipscli.search.local.descent import as_solution
from fipscli.search.task import Task
from fipscli.solvers.kkt import is_condensed

_MOST_STEPS, _MET = 8, 1e-6


def with_consistent_states(task: Task, start: Point) -> Point:
    """By Newton's method on the basic rows. It is `start` itself where little is gained, or that does not converge."""
    if not (start.mesh.is_local and is_condensed(task.model, start.N)):
        return start
    from fipscli.solvers.kkt_condensed import Cycle, sparse_jacobian

    nlp = as_solution(task, start).nlp
    cycle, z = Cycle(nlp), nlp.pack(start).z
    for _ in range(_MOST_STEPS):
        if largest(rows := nlp.evaluate(z)[1][cycle.rows]) < _MET:
            return replace(nlp.unpack(Iterate(z)), multipliers=None)
        if task.is_late or not cycle.factor(sparse_jacobian(nlp, nlp.derivatives(z, np.zeros(nlp.row_count)))):
            break
        z[cycle.columns] -= cycle.solve(rows)
    return start
