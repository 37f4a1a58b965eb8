"""The modes of a cycle that attracts, read from a stiff simulation, as circuit simulators find a steady state.

The integrator can follow a far narrower rounding than a mesh can, so a valve does not leak. Its steps make the mesh.
"""

from dataclasses import replace

import numpy as np

from fipscli.mesh.arcs import ArcMesh
from fipscli.nlp.point import Point
from fipscli.nlp.scaling import sizes_at
from fipscli.nlp.solution import Solution
from fipscli.search.modes.lifting import lifted
from fipscli.search.modes.reading import read_sequence
from fipscli.search.modes.sequence import ModeSequence
from fipscli.search.modes.timing import settled
from fipscli.search.starts.simulated import simulated_point
from fipscli.search.task import Task

_BLUR = 1e-3  # of its range; the integrator would chatter on a jump that is rounded more narrowly


def from_simulation(task: Task, start: Point) -> Solution | None:
    """A solution of the sharp model, from the rounded `task` simulated under the controls and scalars of `start`."""
    if task.problem.phases or (simulated := simulated_point(task, start, blur=_BLUR)) is None:
        return None
    sharp, point = lifted(
        replace(task, fixed_blur=_BLUR), simulated, np.maximum(sizes_at(simulated, task.expected), task.expected)
    )
    if (sequence := read_sequence(sharp, point, np.ones(len(sharp.model.lifts), dtype=bool), ModeSequence())) is None:
        return None
    mesh: ArcMesh = task.arcs_for(simulated)
    return settled(replace(sharp, fixed_blur=0.0), point, sequence, mesh)
