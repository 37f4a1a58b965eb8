"""Regains feasibility: Levenberg-Marquardt steps on the squared violation, with the bounds scaled away
as by Coleman and Li (1996). It is also the whole solver for a problem without a cost."""

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.nlp.nlp import NLP, Iterate
from fipscli.nlp.solution import FEASIBILITY_TOLERANCE, violations
from fipscli.solvers.barrier import Barrier
from fipscli.solvers.interface import DIVERGED, Attempt, Request, Stop
from fipscli.solvers.kkt import KKT, RIGID

_LEAST_DAMPING, _MOST_DAMPING = 1e-15, 1e10
_WINDOW, _LEAST_GAIN = 6, 1e-3


def restore(nlp: NLP, kkt: KKT, z: Array, request: Request, target: float) -> Attempt:
    """Stops when the largest violation is down to `target`, or cannot be lowered."""
    barrier = Barrier(nlp)
    z = barrier.inside(z, 1e-10)
    excess = violations(nlp, nlp.evaluate(z)[1])
    history, boldness = [float(excess @ excess)], 1e-2
    stop, iteration = Stop.ITERATIONS, 0
    for iteration in range(request.iterations):
        violation = largest(excess)
        request.note("feasibility", nlp, iteration, 0.0, violation)
        if violation <= max(target, 1e-16 * nlp.N) or (
            violation < 1e-3 * FEASIBILITY_TOLERANCE and iteration and _slow(history, 1, 0.9)
        ):
            return Attempt(Iterate(z), Stop.CONVERGED, iteration)
        if request.is_late or largest(z) > DIVERGED or _slow(history, _WINDOW, _LEAST_GAIN):
            stop = Stop.TIME if request.is_late else Stop.INFEASIBLE
            break
        derivatives = nlp.derivatives(z, excess, objective_weight=0.0)
        gradient = nlp.transposed_product(derivatives, excess)
        if not np.isfinite(gradient).all():
            return Attempt(Iterate(z), Stop.UNDEFINED, iteration)
        # Gauss-Newton converges fast to a zero residual; only a stubborn one needs the curvature of the rows.
        if not (kkt.knows_inertia and _slow(history, 3, 0.5) and np.isfinite(derivatives.hessian).all()):
            derivatives = derivatives._replace(hessian=np.zeros_like(derivatives.hessian))
        d = np.abs(gradient) / np.maximum(np.where(gradient > 0, z - nlp.lower, nlp.upper - z), 1 / RIGID)
        d[barrier.fixed] = RIGID
        c = np.where(nlp.is_inequality & (excess == 0), RIGID, 1.0)
        while boldness < _MOST_DAMPING:
            damping = max(boldness * min(np.sqrt(history[-1] / nlp.N), 1.0), _LEAST_DAMPING)
            # Dividing by the damping keeps the system well scaled as that vanishes.
            scaled = derivatives._replace(hessian=derivatives.hessian / damping)
            if kkt.factor(scaled, 1 + d / damping, c * damping) <= 0:
                step = kkt.solve(np.concatenate([np.zeros(nlp.size), -excess]), 1e-4)[: nlp.size]
                trial = z + np.clip(step, 0.995 * (nlp.lower - z), 0.995 * (nlp.upper - z))
                trial_excess = violations(nlp, nlp.evaluate(trial)[1])
                if trial_excess @ trial_excess < history[-1]:
                    break
            boldness = max(boldness * 10, 1e-6)
        else:
            stop = Stop.INFEASIBLE
            break
        z, excess, boldness = trial, trial_excess, boldness / 5
        history.append(float(excess @ excess))
    return Attempt(Iterate(z), Stop.CONVERGED if largest(excess) <= FEASIBILITY_TOLERANCE else stop, iteration)


def _slow(history: list[float], steps: int, gain: float) -> bool:
    return len(history) > steps and history[-1] > (1 - gain) * history[-1 - steps]
