"""Radau collocation on CasADi with IPOPT: scaled, vectorised, with exact sparse derivatives."""

from typing import Any

import casadi
import numpy as np
from scipy import sparse

from benchmarks.statement import Statement

QUIET = {"print_time": False, "show_eval_warnings": False}
IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 300}


class Radau:
    """With `expand` the whole NLP becomes scalar code, which is slower to build and quicker to run."""

    def __init__(
        self,
        statement: Statement,
        intervals: int,
        degree: int,
        tolerance: float,
        expand: bool,
        options: dict[str, Any] | None = None,
    ) -> None:
        self._statement = s = statement
        roots = casadi.collocation_points(degree, "radau")
        slopes, _, weights = (matrix.full() for matrix in casadi.collocation_coeff(roots))
        count = intervals * degree
        phases = ((np.arange(intervals)[:, None] + roots) / intervals).ravel()
        sizes, scalar_sizes = s.sizes[: s.variables], s.sizes[s.variables :]
        is_free = "period" in s.problem.names.free

        w, p, phase = casadi.SX.sym("w", s.variables), casadi.SX.sym("p", s.scalars.size), casadi.SX.sym("phase")
        data = casadi.SX.sym("data", len(s.problem.tables))
        period = p[0] * scalar_sizes[0] if is_free else s.period
        parts = s.symbolic(
            casadi.vertsplit(w * sizes),
            casadi.vertsplit(p * scalar_sizes),
            phase * period,
            lambda name: data[list(s.problem.tables).index(name)],
        )
        outputs = [
            casadi.vertcat(*parts.dynamics) * period / sizes[: s.states],
            parts.cost,
            casadi.vertcat(*parts.path),
            casadi.vertcat(*parts.means),
        ]
        at_nodes = casadi.Function("node", [w, p, phase, data], outputs, {"cse": True}).map(count)

        # The last node of each interval starts the next, and that of the last starts the first.
        interval, source, target = np.indices((intervals, degree + 1, degree)).reshape(3, -1)
        positions = ((interval * degree + source - 1) % count, interval * degree + target)
        derivative = sparse.csc_matrix((intervals * slopes[source, target], positions), (count, count))
        ramp = np.zeros((s.states, count))
        ramp[:, :degree] = np.outer(s.advance / sizes[: s.states], intervals * slopes[0])
        kind = casadi.SX if expand else casadi.MX
        z = kind.sym("z", s.variables * count + s.scalars.size)
        W, P = casadi.reshape(z[: s.variables * count], s.variables, count), z[s.variables * count :, :]
        tables = np.array([table(phases * s.period) for table in s.problem.tables.values()]).reshape(-1, count)
        rates, cost, path, means = at_nodes(W, P, phases[None], tables)
        quadrature = np.tile(weights.ravel(), intervals) / intervals
        defects = (W[: s.states, :] @ casadi.DM(derivative) - ramp - rates) / intervals
        rows = casadi.vertcat(casadi.vec(defects), casadi.vec(path), means @ quadrature if parts.means else [])
        self.nlp = {"x": z, "f": cost @ quadrature, "g": rows}
        settings = {**IPOPT, "tol": tolerance, "bound_relax_factor": 0, **(options or {})}
        self.options = {**QUIET, "ipopt": settings}

        lower, upper = (np.tile(bound / sizes, (count, 1)) for bound in (s.lower, s.upper))
        for state, value in s.initial.items():
            lower[-1, state] = upper[-1, state] = (value + s.advance[state]) / sizes[state]
        self.arguments = {
            "x0": np.append(s.guess(phases).T / sizes, s.scalars / scalar_sizes),
            "lbx": np.append(lower, s.scalar_lower / scalar_sizes),
            "ubx": np.append(upper, s.scalar_upper / scalar_sizes),
            "lbg": np.concatenate([np.zeros(s.states * count), np.tile(s.path_lower, count), s.mean_lower]),
            "ubg": 0,
        }

    def solve(self) -> float:
        """The objective, or without one the period. NaN if IPOPT fails."""
        s, solver = self._statement, casadi.nlpsol("radau", "ipopt", self.nlp, self.options)
        found = solver(**self.arguments)
        if not solver.stats()["success"]:
            return np.nan
        return (
            s.problem.sense * float(found["f"])
            if s.problem.objective
            else float(found["x"][-s.scalars.size]) * s.sizes[s.variables]
        )
