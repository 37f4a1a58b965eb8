"""SciPy's trust-constr, with exact Hessians."""

import warnings

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from fipscli.arrays import Array
from fipscli.nlp.nlp import NLP, Iterate
from fipscli.solvers.integral_form import IntegralForm, Interrupted
from fipscli.solvers.interface import Attempt, Request

_COLD_BARRIER = 0.1  # SciPy's default
_LEAST_FIRST_BARRIER = 1e-6  # a smaller one stays nearer a warm start, but leaves less room to move off a bound
# SciPy's defaults of 1e-8 could let through violations that our own verdict refuses.
_TOLERANCES = {"gtol": 1e-9, "xtol": 1e-10, "barrier_tol": 1e-9}


def solve_trust_constr(nlp: NLP, start: Iterate, request: Request) -> Attempt:
    form = IntegralForm(nlp, start.z, request, "trust-constr")
    kept = np.concatenate([form.equalities, form.inequalities])

    def row_hessian(x: Array, multipliers: Array) -> Array:
        return form.hessian(x, np.bincount(kept, multipliers, nlp.row_count), 0.0)

    constraint = NonlinearConstraint(
        lambda x: form.rows(x)[kept],
        np.where(nlp.is_inequality[kept], -np.inf, 0.0),
        0.0,
        jac=lambda x: form.jacobian(x)[kept],
        hess=row_hessian,
    )
    is_bounded = np.isfinite(form.lower).any() or np.isfinite(form.upper).any()
    barrier = max(request.barrier or _COLD_BARRIER, _LEAST_FIRST_BARRIER)
    options = {"maxiter": request.iterations, **_TOLERANCES, "sparse_jacobian": False}
    try:
        with warnings.catch_warnings(action="ignore"):
            result = minimize(
                form.objective,
                form.start,
                method="trust-constr",
                jac=form.gradient,
                hess=lambda x: form.hessian(x, np.zeros(nlp.row_count), 1.0),
                bounds=Bounds(form.lower, form.upper) if is_bounded else None,
                constraints=[constraint],
                callback=lambda x, state: form.watch(x),
                options=options | {"initial_barrier_parameter": barrier, "initial_barrier_tolerance": barrier},
            )
    except (Interrupted, ValueError):  # its linear algebra refuses an undefined derivative with ValueError
        return form.attempt(None)
    return form.attempt(result.x)
