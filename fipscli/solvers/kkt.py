"""The KKT system of a step, and the choice of how to solve it:

[ H + diag(d)    J^T      ] [dz]
[ J             -diag(c)  ] [dy]  =  right-hand side

H is the Hessian of the Lagrangian and J the Jacobian of the rows. dz and d have the shape (nlp.size,), and dy and c
(nlp.row_count,). The *order* of the system is the sum of the two.

A small system is factorised whole. On a Fourier grid a larger one goes to the null-space method, and the largest to
GMRES. On arcs it goes to the sparse factorisation. Many states are eliminated first: on arcs if the other unknowns
and rows, over all nodes, number at most twice the states; on a Fourier grid if the plant is linear or closely
coupled, has bounds only on its controls, and has no other constraints, `initial` values or free scalars.

If the inertia is wrong, a shift is added to the diagonal of H and raised until it is right. GMRES and the elimination
by harmonics give no inertia, so the curvature along the step is tested instead. A large shift makes the multipliers
grow, which bends H further and calls for a still larger shift, until the steps are too short to make progress. So
where there are limits and the scaled shift would exceed 30, H and the shift are scaled down together.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Protocol

from fipscli.arrays import Array
from fipscli.model.model import Model
from fipscli.nlp.nlp import NLP, Derivatives
from fipscli.solvers.kkt_dense import DenseKKT

if TYPE_CHECKING:
    from fipscli.solvers.kkt_krylov import KrylovKKT

RIGID = 1e25  # a diagonal entry that holds its unknown still
LEAST_SHIFT = 1e-11  # always added to d, so that a flat direction is harmless
LEAST_SLACK = 1e-13  # always added to c, so that a redundant row is harmless

# Orders of the system up to which each dense method is the fastest, as measured, or worth its inertia.
_WHOLE_IS_FASTER, _DENSE_IS_FASTER, _DENSE_FOR_INERTIA = 320, 700, 1500
_FEWEST_FOR_DIFFERENCES = 8  # nodes; on fewer, GMRES and its preconditioner are never used
_FEW_NODES, _DENSE_ON_FEW_NODES = 31, 2000  # there, differences are hardly sparser than D
_DENSE_WORK = 3 * 10**11  # allowed after GMRES fails, in cubes of the order; it takes some seconds
_MOST_FAILURES = 8  # of GMRES: the odd one still gives a usable step, but each costs the most iterations
_MANY_STATES, _OTHERS_PER_STATE = 32, 2  # from so many they are worth eliminating, if no more than this is left
_COUPLED = 8  # unknowns in the rate of an average state, with which a sparse factorisation fills up
_RELAXED = 1e-9  # a c with which the dynamics no longer fix the states
_FEWEST_FACTORISATIONS = 10  # no Newton solve would end with fewer


class KKT(Protocol):
    knows_inertia: bool
    is_direct: bool  # a further solve with the same factors is cheap

    def factor(self, derivatives: Derivatives, d: Array, c: Array) -> int:
        """Factorises. Returns the number of negative eigenvalues less row_count: 0 at a minimum, < 0 if singular."""

    def solve(self, right: Array, tolerance: float) -> Array:
        """[dz, dy], to a relative residual of `tolerance` or better."""


def choose_kkt(nlp: NLP, is_far: bool = False) -> KKT:
    """The fastest method for the mesh and the order.

    If the start `is_far` from a solution of a nonlinear problem, the inertia is worth a slower factorisation.
    """
    order, wants_inertia = nlp.size + nlp.row_count, is_far and not nlp.is_quadratic
    if nlp.mesh.is_local:
        if order <= _WHOLE_IS_FASTER:
            return DenseKKT(nlp)
        if is_condensed(nlp.model, nlp.N):
            from fipscli.solvers.kkt_condensed import CondensedKKT

            return CondensedKKT(nlp)
        from fipscli.solvers.kkt_sparse import SparseKKT

        return SparseKKT(nlp)
    if is_harmonic(nlp.model) and nlp.N % 2 and order == nlp.layout.node_columns + nlp.layout.node_rows:
        return _HarmonicFirst(nlp)
    limit = _DENSE_FOR_INERTIA if wants_inertia else _DENSE_IS_FASTER
    if nlp.N <= _FEW_NODES:
        limit = max(limit, _DENSE_ON_FEW_NODES)
    return _direct(nlp) if order <= limit or nlp.N < _FEWEST_FOR_DIFFERENCES else _KrylovThenDense(nlp)


def is_condensed(model: Model, N: int) -> bool:
    """Whether the states are many on arcs, and fix nearly all the other unknowns and rows."""
    others = N * (model.variable_count + model.path_count - 2 * model.state_count) + len(model.structure.lowering.free)
    return model.state_count >= max(_MANY_STATES, others / _OTHERS_PER_STATE)


def is_harmonic(model: Model) -> bool:
    """Whether the states are many, and linear or closely coupled, and only the controls have limits."""
    states, structure = model.state_count, model.structure
    is_plain = len(model.rows) == states and not (model.scalar_count or structure.initial)
    is_worth_it = states >= _MANY_STATES and (model.has_linear_rows or is_coupled(model))
    return is_plain and is_worth_it and all(bound.variable >= states for bound in structure.bounds)


def is_coupled(model: Model) -> bool:
    return bool(model.first.shape[1] > _COUPLED * model.state_count)


class _HarmonicFirst:
    """The general method takes over once the averaged plant has proved a poor guide."""

    knows_inertia, is_direct = False, False

    def __init__(self, nlp: NLP) -> None:
        from fipscli.solvers.kkt_harmonic import HarmonicKKT

        self._harmonic, self._general = HarmonicKKT(nlp), _KrylovThenDense(nlp)
        self._used: KKT = self._harmonic

    def factor(self, derivatives: Derivatives, d: Array, c: Array) -> int:
        if not (self._harmonic.failures or c.max() > _RELAXED) and self._harmonic.factor(derivatives, d, c) == 0:
            self._used = self._harmonic
            return 0
        self._used = self._general
        return self._general.factor(derivatives, d, c)

    def solve(self, right: Array, tolerance: float) -> Array:
        return self._used.solve(right, tolerance)


def _direct(nlp: NLP) -> KKT:
    if nlp.size + nlp.row_count <= _WHOLE_IS_FASTER:
        return DenseKKT(nlp)
    from fipscli.solvers.kkt_null_space import NullSpaceKKT  # as for GMRES, scipy.sparse is slow to import

    return NullSpaceKKT(nlp)


class _KrylovThenDense:
    """Matrix-free for as long as GMRES converges, and after that dense, while that is affordable.

    When neither serves, every matrix is reported singular, which soon ends the solve.
    """

    def __init__(self, nlp: NLP) -> None:
        self._nlp, self.knows_inertia, self.is_direct = nlp, False, False
        self._system: tuple[Derivatives, Array, Array] | None = None
        self._dense: KKT | None = None
        self._factorisations_left = _DENSE_WORK // (nlp.size + nlp.row_count) ** 3

    @cached_property
    def _krylov(self) -> KrylovKKT:
        from fipscli.solvers.kkt_krylov import KrylovKKT

        return KrylovKKT(self._nlp)

    def factor(self, derivatives: Derivatives, d: Array, c: Array) -> int:
        self._system = derivatives, d, c
        self.knows_inertia = self.is_direct = self._dense is not None
        self._factorisations_left -= self.knows_inertia
        if self._factorisations_left < 0 or self._krylov.failures > _MOST_FAILURES:
            return -1
        return (self._dense or self._krylov).factor(derivatives, d, c)

    def solve(self, right: Array, tolerance: float) -> Array:
        if self._dense is None:
            solution = self._krylov.solve(right, tolerance)
            if not self._krylov.failures or self._factorisations_left < _FEWEST_FACTORISATIONS:
                return solution
            assert self._system is not None
            self._dense = _direct(self._nlp)
            self._dense.factor(*self._system)
        return self._dense.solve(right, tolerance)
