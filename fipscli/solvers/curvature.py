"""The second-order test: the curvature of the Lagrangian along the directions that the active constraints allow."""

from functools import cached_property

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.nlp.solution import Solution
from fipscli.solvers.barrier import Barrier
from fipscli.solvers.kkt import RIGID, choose_kkt
from fipscli.solvers.kkt_dense import DenseKKT

LARGEST_ORDER = 2000  # of a KKT matrix worth factorising for its inertia
_CLEARLY_NEGATIVE = 1e-7  # a scaled curvature; a slighter one may come from the solution's own error
_CLEARLY_POSITIVE = 1e-10  # above the LEAST_SHIFT that even a flat direction is given
_LEVEL_GROWTH = 3  # a smaller one takes more factorisations, but leaves a shift nearer the least eigenvalue
_LOWEST_LEVEL = -1e12  # ends the search for that shift if the inertia never comes right
_INVERSE_ITERATIONS = 30  # each shrinks the directions of positive curvature to 2/3 or less, against the wanted one
_FLAT = 1e-9  # the scaled curvature at which `flat_part` keeps half of a direction
_CURVED = 1e-4  # with less, a control crosses its range so fast that a jump may stand for it
_KEPT_IF_FLAT = 0.01  # if so much is left of a random step with entries of order 1, some direction is flat
_STILL = 1e-3  # of a direction's largest entry: a variable that moves by less is only shaken by a fast control
_KEPT_IF_UNFIXED = 1e-6  # of a step in a scalar, after two passes; a flat direction shares it among all its nodes


def flat_part(solution: Solution, step: Array) -> Array:
    """The part of `step`, shape (size,), along allowed directions in which the Lagrangian does not curve.

    It is e (H + e W)^-1 W step on those directions, for the column weights W and e = _FLAT.
    """
    nlp, iterate, kkt = solution.nlp, solution.iterate, choose_kkt(solution.nlp)
    assert iterate.y is not None
    d, c = Barrier(nlp).diagonals_at(iterate, solution.residuals.rows)
    shift = _FLAT * nlp.layout.column_weights
    kkt.factor(nlp.lagrangian_gradient(iterate.z, iterate.y)[0], d + shift, c)
    return kkt.solve(np.concatenate([shift * step, np.zeros(nlp.row_count)]), 0.0)[: nlp.size]


def flat_controls(solution: Solution, controls: list[int]) -> Array:
    """For each node, the number of directions among the controls in which the Hamiltonian does not curve upwards."""
    nlp, model, sizes = solution.nlp, solution.nlp.model, solution.nlp.scaling.unknowns
    among = (model.second[:, :, None] == controls).any(axis=2).all(axis=0)
    if not (among.any() and solution.point.multipliers):
        return np.full(nlp.N, len(controls))
    second = model.derivatives(nlp.arguments(solution.iterate.z), solution.weights)[1][among]
    blocks, (rows, columns) = np.zeros((nlp.N, len(controls), len(controls))), model.second[:, among]
    blocks[:, *np.searchsorted(controls, [rows, columns])] = second.T * sizes[rows] * sizes[columns]
    curvatures = np.nan_to_num(blocks[:, 0]) if len(controls) == 1 else np.linalg.eigvalsh(np.nan_to_num(blocks))
    return (curvatures <= _CURVED * nlp.scaling.objective).sum(axis=1)


class Curvature:
    """Counts the eigenvalues of the reduced Hessian below a level by the inertia of the shifted KKT matrix."""

    def __init__(self, solution: Solution) -> None:
        nlp, iterate = solution.nlp, solution.iterate
        assert iterate.y is not None
        self._nlp, self._kkt = nlp, choose_kkt(nlp) if nlp.mesh.is_local else DenseKKT(nlp)
        self._derivatives = nlp.derivatives(iterate.z, iterate.y)
        self._d, self._c = Barrier(nlp).diagonals_at(iterate, solution.residuals.rows)

    @staticmethod
    def can_test(solution: Solution) -> bool:
        is_small = solution.mesh.is_local or solution.nlp.size + solution.nlp.row_count <= LARGEST_ORDER
        return solution.iterate.y is not None and is_small

    def verdict(self) -> str:
        """Minimum, saddle or degenerate, as the least eigenvalue is positive, negative or too near 0 to tell."""
        if not (self._nlp.mesh.is_local or self._any_below(_CLEARLY_POSITIVE)):
            return "minimum"
        return "saddle" if self.is_saddle() else "degenerate" if self._has_flat_direction() else "minimum"

    def unfixed_scalars(self) -> Array:
        """For each of the model's scalars, whether it moves along a flat direction."""
        first = self._nlp.layout.node_columns
        scalars, step = slice(first, first + self._nlp.model.scalar_count), np.zeros(self._nlp.size)
        step[scalars] = np.random.default_rng(0).uniform(1, 2, step[scalars].size)
        return np.abs(self._flat_part(step, self._held, passes=2)[scalars]) > _KEPT_IF_UNFIXED

    def is_saddle(self) -> bool:
        """The sparse factorisation softens the rows and can miscount, so on arcs the direction must be shown too."""
        return self.descent_direction() is not None if self._nlp.mesh.is_local else self._any_below(-_CLEARLY_NEGATIVE)

    def descent_direction(self) -> Array | None:
        """The direction of the most negative curvature, shape (size,), with a largest entry of 1, or None.

        It is found by inverse iteration, v <- (H - level W)^-1 W v, with `level` just below the least eigenvalue.
        The curvature along the new v is level + (new . W old) / (new . W new).
        """
        level = -_CLEARLY_NEGATIVE
        if not self._any_below(level):
            return None
        while self._any_below(level) and level > _LOWEST_LEVEL:
            level *= _LEVEL_GROWTH
        direction, weights = np.random.default_rng(0).standard_normal(self._nlp.size), self._nlp.layout.column_weights
        for _ in range(_INVERSE_ITERATIONS):
            right = direction * weights
            direction = self._kkt.solve(np.concatenate([right, np.zeros(self._nlp.row_count)]), 0.0)[: self._nlp.size]
            curvature = level + direction @ right / (direction @ (direction * weights))
            direction /= direction[np.abs(direction).argmax()]
        return direction if curvature < 0 else None

    def _has_flat_direction(self) -> bool:
        if not self._nlp.mesh.is_local:  # the sparse factorisation cannot tell so small a curvature from none
            return self._any_below(_CLEARLY_POSITIVE, self._held)
        flat = self._flattest
        if self._held.any() and largest(flat) > _KEPT_IF_FLAT:
            flat = self._flat_part(flat, self._held)
        return not largest(flat) <= _KEPT_IF_FLAT  # NaN if it is singular

    @cached_property
    def _flattest(self) -> Array:
        return self._flat_part(np.random.default_rng(0).standard_normal(self._nlp.size))

    @cached_property
    def _held(self) -> Array:
        """A diagonal, shape (size,), that rules out the directions which only look flat.

        A control of frequency k moves a state by 1/k or less, so a cost that is strictly convex in that state curves
        by 1/k^2, which a fine mesh takes below any threshold. So a variable that the flattest direction leaves still
        is held wherever the Lagrangian curves in it. A truly flat direction does not need it, unless curvatures cancel,
        as in (x - y)^2. Then a curved state moves, and nothing is held.
        """
        nlp, held, nodes = self._nlp, np.zeros(self._nlp.size), self._nlp.layout.node_columns
        moves = np.abs(self._flattest[:nodes]).reshape(-1, nlp.N).max(axis=1)
        is_still = moves < _STILL * largest(self._flattest)
        places = np.array([nlp.hessian_rows, nlp.hessian_columns])
        is_curved = np.abs(self._derivatives.hessian) > _CLEARLY_NEGATIVE * nlp.layout.column_weights[places[0]]
        curved = places[:, is_curved & (places < nodes).all(axis=0)].ravel()
        variables = curved // nlp.N
        if is_still[variables[variables < nlp.model.state_count]].all():
            held[curved] = RIGID * is_still[variables]
        return held

    def _flat_part(self, step: Array, held: Array | float = 0.0, passes: int = 1) -> Array:
        """As `flat_part`, with `held` added to the diagonal."""
        self._any_below(-_FLAT, held)
        for _ in range(passes):
            right = np.concatenate([_FLAT * self._nlp.layout.column_weights * step, np.zeros(self._nlp.row_count)])
            step = self._kkt.solve(right, 0.0)[: self._nlp.size]
        return step

    def _any_below(self, level: float, held: Array | float = 0.0) -> bool:
        """Whether H - level W, for the column weights W, curves down in an allowed direction. Keeps the factors."""
        d = self._d + held - level * self._nlp.layout.column_weights
        return self._kkt.factor(self._derivatives, d, self._c) > 0
