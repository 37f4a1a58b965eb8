"""The KKT system of a step, and the choice of how to solve it:

[ H + diag(d)    J^T      ] [dz]
[ J             -diag(c)  ] [dy]  =  right-hand side
"""

from typing import Protocol

from fipscli.arrays import Array
from fipscli.nlp.nlp import NLP, Derivatives
from fipscli.solvers.kkt_dense import DenseKKT

RIGID = 1e25  # a diagonal entry that holds its unknown still
LEAST_SHIFT = 1e-11  # always added to d, so that a flat direction is harmless
LEAST_SLACK = 1e-13  # always added to c, so that a redundant row is harmless


class KKT(Protocol):
    knows_inertia: bool

    def factor(self, derivatives: Derivatives, d: Array, c: Array) -> int:
        """The number of negative eigenvalues beyond the one that each row brings; below 0 if singular."""

    def solve(self, right: Array, tolerance: float) -> Array:
        """[dz, dy], to a relative residual of `tolerance` or better."""


def choose_kkt(nlp: NLP) -> KKT:
    return DenseKKT(nlp)
