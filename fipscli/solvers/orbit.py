"""The solver for a problem without a cost.

On a stiff cycle the residual looks small long before the slow part and the period are right, and any damping holds
them back. So on arcs Newton's own steps follow the restoration, judged by their lengths and not by the residual.
"""

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.nlp.nlp import NLP, Iterate
from fipscli.nlp.solution import FEASIBILITY_TOLERANCE, violations
from fipscli.solvers.interface import Attempt, Request, Stop
from fipscli.solvers.kkt import RIGID, choose_kkt
from fipscli.solvers.restoration import AMPLY_FEASIBLE, restore

_DAMPING = 1e-14  # on both diagonals, so the damping is its square, and a redundant row is still harmless
_LONGEST_STEP, _MOST_STEPS = 1.0, 10  # steps are scaled, so a longer one replaces the cycle by another
_SMALL_STEP, _NEGLIGIBLE_STEP = 1e-7, 1e-11  # below the first, one that fails to shrink is rounding error


def solve_orbit(nlp: NLP, z: Array, request: Request) -> Attempt:
    kkt = choose_kkt(nlp)
    first = restore(nlp, kkt, z, request, target=FEASIBILITY_TOLERANCE if nlp.mesh.is_local else 0.0)
    if first.stop is not Stop.CONVERGED or not nlp.mesh.is_local:
        return first
    z, last, count = first.iterate.z, _LONGEST_STEP, first.iterations
    while count < first.iterations + _MOST_STEPS and last > _NEGLIGIBLE_STEP:
        step, count = least_norm_step(nlp, z), count + 1
        if not largest(step) < last:
            break
        z, last = np.clip(z + step, nlp.lower, nlp.upper), largest(step)
    if last < _SMALL_STEP and largest(violations(nlp, nlp.evaluate(z)[1])) <= AMPLY_FEASIBLE:
        return Attempt(Iterate(z), Stop.CONVERGED, count)
    second = restore(nlp, kkt, first.iterate.z, request, target=0.0)
    return Attempt(second.iterate, second.stop, count + second.iterations)


def least_norm_step(nlp: NLP, z: Array) -> Array:
    """On arcs: the shortest step with J step = -violations, shape (size,). It shows how far `z` is from a solution."""
    kkt, excess = choose_kkt(nlp), violations(nlp, nlp.evaluate(z)[1])
    d = np.where(nlp.lower < nlp.upper, _DAMPING, RIGID)
    c = np.where(nlp.is_inequality & (excess == 0), RIGID, _DAMPING)
    kkt.factor(nlp.derivatives(z, np.zeros(nlp.row_count), objective_weight=0.0), d, c)
    return kkt.solve(np.concatenate([np.zeros(nlp.size), -excess]), 0.0)[: nlp.size]
