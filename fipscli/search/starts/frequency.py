"""The second variation of the cost at a steady state, one frequency at a time: the pi-test."""

import numpy as np

from fipscli.arrays import Array
from fipscli.model.functions import Arguments
from fipscli.nlp.solution import Solution

NEGATIVE = -1e-9  # scaled curvature that is more than noise
_LEAST_NORM = 1e-300  # keeps an empty row from being divided by 0
_DEPENDENT = 1e-10  # a singular value of rows of norm 1 that is taken for rounding error
_MULTIPLES = np.geomspace(0.004, 2, 19)  # the scaled amplitudes that are tried, about sqrt(2) apart
_MOST_OF_ROOM = 0.9  # of the way to the nearest bound, that a swing may go
_SAMPLES = 7  # in a cycle; their mean is exact for a polynomial of degree 6 in the swing


class FrequencyResponse:
    """A small sinusoid keeps the means and scalars, to first order, so only one node's blocks matter.

    It must satisfy the linearised dynamics, delays and filters, and keep the active bounds and path constraints.
    """

    def __init__(self, rest: Solution) -> None:
        nlp, model = rest.nlp, rest.nlp.model
        self._rest, self._model = rest, model
        at, count = nlp.arguments(rest.iterate.z), model.variable_count
        self._at = Arguments(at.variables[:, :1], at.scalars, at.givens, at.widths, at.fractions[:1])
        self._weights = np.array([nlp.mesh.mean(np.asarray(weight)) for weight in rest.weights])
        self._free = np.flatnonzero(~rest.active_bounds[:, 0])
        self.sizes = sizes = nlp.scaling.unknowns[:count]
        hessian = model.hessians(self._at, self._weights)[0, :count, :count] * np.outer(sizes, sizes)
        self._hessian = hessian[np.ix_(self._free, self._free)] / nlp.scaling.objective
        active = np.flatnonzero(rest.active_rows[:, 0])
        self._rows = (model.jacobians(self._at)[0, 1 + active, :count] * sizes)[:, self._free]
        self._places = {row: place for place, row in enumerate(active.tolist())}
        self._rates = (np.eye(len(active), count) * sizes * (active < model.state_count)[:, None])[:, self._free]

    def lowest(self, periods: Array) -> tuple[Array, Array]:
        """For cycles of these `periods` (M,): the least curvature (M,), and its complex amplitudes (M, variables).

        It is the least eigenvalue of Z^H H Z. Z is an orthonormal basis of the scaled amplitudes that satisfy the
        linearised active rows, in which d/ds is 2 pi i T / period.
        """
        matrices = self._rows - 2j * np.pi * (self._rest.period / periods)[:, None, None] * self._rates
        for operator in self._rest.nlp.operators:
            factors = operator.response_at(self._at.scalars, self._rest.period / periods) * self.sizes[operator.source]
            matrices[:, self._places[operator.row]] -= np.outer(factors, self._free == operator.source)
        amplitudes = np.zeros((periods.size, self.sizes.size), dtype=complex)
        if not self._free.size:
            return np.full(periods.size, np.inf), amplitudes
        matrices /= np.maximum(np.linalg.norm(matrices, axis=2, keepdims=True), _LEAST_NORM)
        _, singular, right = np.linalg.svd(matrices)
        rank = int(np.count_nonzero(singular > _DEPENDENT, axis=1).max())
        if rank == self._free.size:
            return np.full(periods.size, np.inf), amplitudes
        adjoint = right[:, rank:]
        basis = adjoint.conj().transpose(0, 2, 1)
        curvatures, vectors = np.linalg.eigh(adjoint @ self._hessian @ basis)
        amplitudes[:, self._free] = (basis @ vectors[:, :, :1])[:, :, 0]
        return curvatures[:, 0], amplitudes * self.sizes

    def best_swing(self, amplitudes: Array) -> tuple[Array, Array]:
        """For each row of `amplitudes`: the multiple of it that lowers the Lagrangian most, and by how much."""
        centre, grid = self._at.variables, self._rest.nlp.grid
        room = np.minimum(centre - grid.lower[:, :1], grid.upper[:, :1] - centre).T
        limits = np.where(np.abs(amplitudes) > 0, room / np.abs(amplitudes), np.inf).min(axis=1)
        multiples = np.minimum(_MULTIPLES, _MOST_OF_ROOM * limits[:, None])
        swings = (amplitudes.T[:, :, None] * np.exp(2j * np.pi * np.arange(_SAMPLES) / _SAMPLES)).real
        variables = centre + (swings[:, :, None, :] * multiples[:, :, None]).reshape(len(centre), -1)
        at = self._at._replace(variables=variables, fractions=np.zeros(variables.shape[1]))
        lagrangian = (self._weights @ self._model.values(at)).reshape(*multiples.shape, -1).mean(axis=2)
        gains = np.nan_to_num(self._weights @ self._model.values(self._at) - lagrangian, nan=-np.inf)
        best, each = gains.argmax(axis=1), np.arange(len(gains))
        return multiples[each, best], gains[each, best]
