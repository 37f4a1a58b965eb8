"""A strictly interior first iterate for the interior-point method, from a guess or from a nearby solution."""

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.nlp.nlp import NLP, Iterate
from fipscli.nlp.solution import violations
from fipscli.solvers.barrier import Barrier
from fipscli.solvers.kkt import KKT
from fipscli.solvers.newton_step import State

COLD_BARRIER, COLD_MARGIN = 0.1, 1e-2  # mu, and the distance kept from each bound, as in WB, section 3.6
_LARGEST_FIRST_MULTIPLIER = 1e3  # a larger estimate comes from rows that nearly depend on each other (the same)
_WARM_BARRIERS = (1e-14, 1e-3)  # the range of mu near a solution
_BARRIER_FOR_DUALS = 1e-7  # on arcs, the most that errors in the multipliers alone ask for
_BARRIER_PER_VIOLATION = 0.03  # and what the largest violation asks for there; with less, the first steps jam
_STATE_MARGIN = 1e-3  # a state that is pushed further from its bound breaks its dynamics N times as much
_LEAST_GAP = 1e-20  # rounding can put a point on its bound
_ESTIMATE_SLACK, _ESTIMATE_ACCURACY = 1e-10, 1e-3  # a first guess of the multipliers needs no more
_TOUCHING, _NEARLY_ACTIVE = 1e-12, 1e-6  # gaps at which another solver's answer is on a bound, and feels it

_Start = tuple[Array, Array, Array, Array, float]  # z, y, gaps, duals, mu


def centred_start(nlp: NLP, barrier: Barrier, kkt: KKT, start: Iterate, mu: float | None) -> State:
    """Each gap times its dual is about mu times its weight, or more."""
    if start.y is not None and start.bounds is not None:
        first = _warm_start(nlp, barrier, start.z, start.y, start.bounds, mu)
    else:
        first = _cold_start(nlp, barrier, kkt, start.z, COLD_BARRIER if mu is None else mu)
    rounded = nlp.rounded_for(first[-1])
    return State(rounded, *first, *rounded.evaluate(first[0]))


def estimate_multipliers(
    nlp: NLP, barrier: Barrier, kkt: KKT, z: Array, gaps: Array, freedom: Array
) -> tuple[Array, Array]:
    """Least-squares multipliers of the rows and bounds. An inequality takes part where `freedom / gaps` is large."""
    derivatives = nlp.derivatives(z, np.zeros(nlp.row_count))
    d, c = barrier.diagonals(gaps, freedom)
    flat = derivatives._replace(hessian=np.zeros_like(derivatives.hessian))
    kkt.factor(flat, d + nlp.layout.column_weights, c + _ESTIMATE_SLACK)
    solution = kkt.solve(np.concatenate([-derivatives.gradient, np.zeros(nlp.row_count)]), _ESTIMATE_ACCURACY)
    return solution[nlp.size :], d * solution[: nlp.size]


def with_multipliers(nlp: NLP, kkt: KKT, z: Array) -> Iterate:
    """Multipliers for a point near a solution, from a solver that gives none."""
    barrier = Barrier(nlp)
    gaps = np.maximum(barrier.gaps(z, nlp.evaluate(z)[1]), _TOUCHING)
    return Iterate(z, *estimate_multipliers(nlp, barrier, kkt, z, gaps, _NEARLY_ACTIVE * barrier.weights / gaps))


def _cold_start(nlp: NLP, barrier: Barrier, kkt: KKT, z: Array, mu: float) -> _Start:
    margin = min(COLD_MARGIN, mu**0.5)
    z = barrier.inside(z, margin)
    gaps = np.maximum(barrier.gaps(z, nlp.evaluate(z)[1]), _LEAST_GAP)
    gaps[barrier.split :] = np.maximum(gaps[barrier.split :], margin)
    densities = np.minimum(mu / gaps, 1.0)
    y, duals = np.zeros(nlp.row_count), densities * barrier.weights
    y[barrier.rows] = duals[barrier.split :]
    if not nlp.has_linear_rows:
        estimate = estimate_multipliers(nlp, barrier, kkt, z, gaps, np.minimum(densities, gaps) * barrier.weights)[0]
        if largest(estimate) < _LARGEST_FIRST_MULTIPLIER:
            y = np.where(nlp.is_inequality, y, estimate)
    return z, y, gaps, duals, mu


def _warm_start(nlp: NLP, barrier: Barrier, z: Array, y: Array, bounds: Array, mu: float | None) -> _Start:
    z = barrier.inside(z, 0.0)
    if not barrier.count and not nlp.model.switches:
        return z, y, np.zeros(0), np.zeros(0), 0.0
    mu = _warm_barrier(nlp, barrier, z, y, bounds) if mu is None else mu
    root, slacks = np.sqrt(mu), slice(barrier.split, None)
    push, states = mu / np.maximum(np.abs(bounds) / nlp.layout.column_weights, root), slice(nlp.layout.states * nlp.N)
    push[states] = np.minimum(push[states], _STATE_MARGIN)
    z = barrier.inside(z, push)
    gaps, duals = barrier.gaps(z, nlp.evaluate(z)[1]), barrier.duals(y, bounds)
    gaps[slacks] = np.maximum(gaps[slacks], mu / np.maximum((duals / barrier.weights)[slacks], root))
    gaps = np.maximum(gaps, _LEAST_GAP)
    duals = np.maximum(duals, mu * barrier.weights / gaps)
    y = y.copy()
    y[barrier.rows] = duals[slacks]
    return z, y, gaps, duals, mu


def _warm_barrier(nlp: NLP, barrier: Barrier, z: Array, y: Array, bounds: Array) -> float:
    """The mean square of the residuals, which leaves room for the set of active constraints to change."""
    rows = nlp.evaluate(z)[1]
    stationarity = barrier.free(nlp.lagrangian_gradient(z, y)[1] + bounds)
    error = np.sqrt((np.sum(violations(nlp, rows) ** 2) + np.sum(stationarity**2)) / nlp.size)
    products = np.abs(np.minimum(barrier.gaps(z, rows), 1) * barrier.duals(y, bounds))
    mu = np.nan_to_num(max(error**2, products.sum() / max(products.size, 1)), nan=1.0)
    if nlp.mesh.is_local:  # the impulse at a limit on a state is carried badly to other nodes, but soon found again
        mu = min(mu, max(_BARRIER_FOR_DUALS, _BARRIER_PER_VIOLATION * largest(violations(nlp, rows))))
    return float(np.clip(mu, *_WARM_BARRIERS))
