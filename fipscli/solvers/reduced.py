"""A trust-region method in the few unknowns u that the basic rows leave free, with the states x(u) solved for.

Each trial is then a true cycle, where a step in all unknowns at once can leave for a design that only its linearisation
likes. In the terms of `kkt_condensed`, a function f has the slopes Z^T grad f, and the curvatures Z^T H Z, where H is
the Hessian of f - (B^-T f_x) . rows. SLSQP minimises the l1 merit of these quadratic models in a box.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import coo_array

from fipscli.arrays import Array, largest
from fipscli.nlp.nlp import NLP, Iterate
from fipscli.solvers.interface import Attempt, Request, Stop
from fipscli.solvers.kkt_condensed import Cycle, sparse_jacobian

_MOST_STEPS, _MET = 8, 1e-8  # of Newton's method for the states, and the residual at which it ends
_MOST_TRIALS, _PENALTY = 40, 30.0  # the second outweighs the multiplier of any scaled row that is not degenerate
_FIRST_RADIUS, _NEAR = 0.1, 2e-3  # in sizes; after a step so short, Newton's method in all unknowns is quicker
_POOR, _GOOD, _GROWTH = 0.1, 0.6, 1.5  # shares of the promised gain for which the box shrinks, and grows by so much


def solve_reduced(nlp: NLP, start: Iterate, request: Request) -> Attempt | None:
    """None if there is no cycle for the scalars of `start`."""
    reduced, radius = _Reduced(nlp, request), _FIRST_RADIUS
    if (z := reduced.settled(start.z)) is None:
        return None
    basis, *models = reduced.models(z)
    for count in range(1, _MOST_TRIALS):
        now, objective = reduced.merit(models[0]), models[0][0]
        request.note("reduced", nlp, count, objective * nlp.N, (now - objective) / _PENALTY, f"radius {radius:.1e}")
        step, promised = reduced.step(z, models, radius)
        if not promised < now or request.is_late:
            break
        trial = reduced.settled(z + basis @ step)
        share = -1.0 if trial is None else (now - reduced.merit(reduced.values(trial))) / (now - promised)
        z = z if trial is None or share < 0 else trial
        if largest(step) < _NEAR:
            break
        radius = largest(step) / 2 if share < _POOR else max(radius, _GROWTH * largest(step) * (share > _GOOD))
        if z is trial:
            basis, *models = reduced.models(z)
    return Attempt(Iterate(z), Stop.STALLED, count)


class _Reduced:
    """Its functions are the objective and the other rows. They and u are scaled to order 1, whatever N is."""

    def __init__(self, nlp: NLP, request: Request) -> None:
        self._nlp, self._request, self._cycle, self._root = nlp, request, Cycle(nlp), np.sqrt(nlp.N)
        self._free, self._others = self._cycle.free_columns, self._cycle.other_rows
        self._units = np.append(nlp.N, np.full(self._others.size, self._root))
        self._is_equality = ~nlp.is_inequality[self._others]

    def settled(self, z: Array) -> Array | None:
        nlp, cycle, z = self._nlp, self._cycle, np.clip(z, self._nlp.lower, self._nlp.upper)
        for count in range(_MOST_STEPS):
            if largest((rows := nlp.evaluate(z)[1])[cycle.rows]) < _MET and count:
                return z
            if self._request.is_late or not cycle.factor(sparse_jacobian(nlp, nlp.derivatives(z, 0 * rows))):
                break
            z[cycle.columns] -= cycle.solve(rows[cycle.rows])
        return None

    def values(self, z: Array) -> Array:
        objective, rows = self._nlp.evaluate(z)
        return np.append(objective, rows[self._others]) / self._units

    def merit(self, values: Array) -> float:
        return float(values[0] + _PENALTY * np.maximum(values[1:], -values[1:] * self._is_equality).sum())

    def models(self, z: Array) -> tuple[Array, ...]:
        """Z (size, u), and the functions' values (f,), slopes (f, u) and curvatures (f, u, u)."""
        nlp, cycle = self._nlp, self._cycle
        jacobian = sparse_jacobian(nlp, derivatives := nlp.derivatives(z, np.zeros(nlp.row_count)))
        gradients = np.vstack([derivatives.gradient, jacobian[self._others].toarray()])
        basis = np.zeros((nlp.size, self._free.size))
        basis[self._free] = self._root * np.eye(self._free.size)
        basis[cycle.columns] = -cycle.solve(jacobian[cycle.rows] @ basis)
        curvatures = np.zeros((len(gradients), self._free.size, self._free.size))
        is_linear = nlp.model.are_linear[[0, *(self._row_of(row) for row in self._others)]]
        for index, gradient in enumerate(gradients[:, cycle.columns]):
            if gradient.any() or not is_linear[index]:
                y = np.zeros(nlp.row_count)
                y[cycle.rows], y[self._others[index - 1 : index]] = -cycle.solve(gradient, is_transposed=True), 1
                entries = nlp.derivatives(z, y, objective_weight=float(not index)).hessian
                halved = np.where(nlp.hessian_rows == nlp.hessian_columns, 0.5, 1.0) * entries
                half = basis.T @ (coo_array((halved, (nlp.hessian_rows, nlp.hessian_columns)), (z.size,) * 2) @ basis)
                curvatures[index] = (half + half.T) / self._units[index]
        return basis, self.values(z), gradients @ basis / self._units[:, None], curvatures

    def _row_of(self, row: int) -> int:
        """Its function in the model, or the objective for one that the NLP adds."""
        layout, model = self._nlp.layout, self._nlp.model
        if row < layout.node_rows:
            return 1 + row // layout.N
        return 1 + model.path_count + row - layout.node_rows if row < layout.means.stop else 0

    def step(self, z: Array, models: list[Array], radius: float) -> tuple[Array, float]:
        """The best step in the box, and its merit by the models. The unknowns are it and a slack for each row."""
        (values, slopes, curvatures), count, rows = models, self._free.size, self._others.size
        own = np.concatenate([np.arange(rows), np.flatnonzero(self._is_equality)])
        signs = np.where(np.arange(own.size) < rows, -1.0, 1.0)

        def modelled(x: Array) -> Any:
            return values + (slopes + curvatures @ x[:count] / 2) @ x[:count]

        def sloped(x: Array) -> Any:
            return slopes + curvatures @ x[:count]

        ends = (np.array([self._nlp.lower, self._nlp.upper]) - z)[:, self._free] / self._root
        above_rows = {
            "type": "ineq",
            "fun": lambda x: x[count + own] + signs * modelled(x)[1 + own],
            "jac": lambda x: np.hstack([signs[:, None] * sloped(x)[1 + own], np.eye(rows)[own]]),
        }
        found = minimize(
            lambda x: modelled(x)[0] + _PENALTY * x[count:].sum(),
            np.append(np.zeros(count), np.maximum(values[1:], -values[1:] * self._is_equality)),
            jac=lambda x: np.append(sloped(x)[0], np.full(rows, _PENALTY)),
            method="SLSQP",
            bounds=[*np.clip(ends, -radius, radius).T, *[(0, None)] * rows],
            constraints=[above_rows] * bool(rows),
            options={"ftol": _MET**1.5},
        )
        return found.x[:count], self.merit(modelled(found.x))
