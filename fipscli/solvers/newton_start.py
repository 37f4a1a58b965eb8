"""A strictly interior first iterate for the interior-point method, from a guess or from a nearby solution."""

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.nlp.nlp import NLP, Iterate
from fipscli.nlp.solution import violations
from fipscli.solvers.barrier import Barrier
from fipscli.solvers.kkt import KKT

COLD_BARRIER = 0.1
_LARGEST_FIRST_MULTIPLIER = 1e3

Start = tuple[Array, Array, Array, Array, float]  # z, y, gaps, duals, mu


def centred_start(nlp: NLP, barrier: Barrier, kkt: KKT, start: Iterate, mu: float | None) -> Start:
    if start.y is not None and start.bounds is not None:
        return _warm_start(nlp, barrier, start.z, start.y, start.bounds, mu)
    mu = COLD_BARRIER if mu is None else mu
    margin = min(1e-2, mu**0.5)
    z = barrier.inside(start.z, margin)
    gaps = np.maximum(barrier.gaps(z, nlp.evaluate(z)[1]), 1e-20)
    gaps[barrier.split :] = np.maximum(gaps[barrier.split :], margin)
    duals = np.minimum(mu / gaps, 1.0)
    y = np.zeros(nlp.row_count)
    y[barrier.rows] = duals[barrier.split :]
    if not nlp.model.has_linear_rows:
        estimate = estimate_multipliers(nlp, barrier, kkt, z, gaps, np.minimum(duals, gaps))[0]
        if largest(estimate) < _LARGEST_FIRST_MULTIPLIER:
            y = np.where(nlp.is_inequality, y, estimate)
    return z, y, gaps, duals, mu


def estimate_multipliers(
    nlp: NLP, barrier: Barrier, kkt: KKT, z: Array, gaps: Array, freedom: Array
) -> tuple[Array, Array]:
    """Least-squares multipliers of the rows and bounds. An inequality takes part where `freedom / gaps` is large."""
    derivatives = nlp.derivatives(z, np.zeros(nlp.row_count))
    d, c = barrier.diagonals(gaps, freedom)
    kkt.factor(derivatives._replace(hessian=np.zeros_like(derivatives.hessian)), d + 1, c + 1e-10)
    solution = kkt.solve(np.concatenate([-derivatives.gradient, np.zeros(nlp.row_count)]), 1e-3)
    return solution[nlp.size :], d * solution[: nlp.size]


def with_multipliers(nlp: NLP, kkt: KKT, z: Array) -> Iterate:
    """Multipliers for a point near a solution, from a solver that gives none."""
    barrier = Barrier(nlp)
    gaps = np.maximum(barrier.gaps(z, nlp.evaluate(z)[1]), 1e-12)
    return Iterate(z, *estimate_multipliers(nlp, barrier, kkt, z, gaps, 1e-6 / gaps))


def _warm_start(nlp: NLP, barrier: Barrier, z: Array, y: Array, bounds: Array, mu: float | None) -> Start:
    if not barrier.count and not nlp.model.switches:
        return barrier.inside(z, 0.0), y, np.zeros(0), np.zeros(0), 0.0
    z = barrier.inside(z, 0.0)
    rows = nlp.evaluate(z)[1]
    if mu is None:
        # The barrier must leave room for the set of active constraints to change.
        stationarity = nlp.lagrangian_gradient(z, y)[1] + bounds
        stationarity[barrier.fixed] = 0
        error = np.sqrt((np.sum(violations(nlp, rows) ** 2) + np.sum(stationarity**2)) / nlp.size)
        products = np.abs(np.minimum(barrier.gaps(z, rows), 1) * barrier.duals(y, bounds))
        mu = float(np.clip(np.nan_to_num(max(error**2, products.sum() / max(products.size, 1)), nan=1.0), 1e-14, 1e-3))
    root = np.sqrt(mu)
    z = barrier.inside(z, mu / np.maximum(np.abs(bounds), root))
    gaps, duals = barrier.gaps(z, nlp.evaluate(z)[1]), barrier.duals(y, bounds)
    slacks = slice(barrier.split, None)
    gaps[slacks] = np.maximum(gaps[slacks], mu / np.maximum(duals[slacks], root))
    gaps = np.maximum(gaps, 1e-20)
    duals = np.maximum(duals, mu / gaps)
    y = y.copy()
    y[barrier.rows] = duals[slacks]
    return z, y, gaps, duals, mu
