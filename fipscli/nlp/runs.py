"""The runs of a control with `values`, as its mesh holds them: how often it starts, and how long each run must last."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fipscli.arrays import Array, Mask
from fipscli.mesh.arcs import ArcMesh, Edge, Hold
from fipscli.mesh.mesh import Mesh
from fipscli.model.choices import Choice
from fipscli.problem.evaluator import Evaluator


class Run(NamedTuple):
    """A stretch on or off between two edges, of which one at least is free."""

    first: int
    last: int
    spare: float  # its length less the least that it must last, as a fraction
    scalar: int | None  # with a free period that least is this scalar, and is not yet taken from `spare`


def is_on(choice: Choice, mesh: Mesh, constants: Evaluator) -> Mask | None:
    """For each interval, whether the control is away from 0. None while it is relaxed."""
    if mesh.holds is None:
        return None
    options = mesh.by_piece(mesh.holds[min(choice.variables)])[:, 0] - Hold.OPTION
    return options != choice.first + choice.off(constants) if options.min() >= 0 else None


def limited_runs(choices: list[Choice], mesh: Mesh, constants: Evaluator) -> Iterator[Run]:
    for choice in (choice for choice in choices if choice.min_on or choice.min_off):
        if (on := is_on(choice, mesh, constants)) is None or not isinstance(mesh, ArcMesh):
            continue
        edges: Array = np.flatnonzero(on != np.roll(on, 1))
        for first, last in zip(edges.tolist(), np.roll(edges, -1).tolist(), strict=True):
            least = choice.min_on if on[first] else choice.min_off
            if least and Edge.FREE in mesh.kinds[[first, last]]:
                length = (mesh.edges[last] - mesh.edges[first]) % 1
                scalar = choice.least_shares[int(on[first])] if choice.least_shares else None
                yield Run(
                    first, last, float(length - (scalar is None and constants(least) / constants["period"])), scalar
                )
