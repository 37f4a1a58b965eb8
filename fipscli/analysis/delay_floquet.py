"""The leading Floquet multipliers of a delay equation: eigenvalues of its monodromy operator, by collocation.

A disturbance obeys x' = A x + B y, and y_j(s) = q_j(s - sigma_j), where q = C x + D y are the delays' sources. The
operator takes x(0) and the history of q to the same one period later. Each period has the same mesh, so the history
is the values at its nodes, over as many periods as the longest delay reaches back.
"""

from typing import Any

import numpy as np

from fipscli.analysis import NotChecked
from fipscli.analysis.linearisation import linearised, saltations
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array, Indices, by_modulus
from fipscli.mesh.arcs import ArcMesh
from fipscli.mesh.radau import basis
from fipscli.nlp.landmarks import echoes
from fipscli.nlp.memory import Operator

_DEGREE, _FEWEST_INTERVALS, _NODES_PER_INTERVAL = 8, 24, 3  # the leading eigenfunctions are as smooth as the cycle
_MOST_INTERVALS = 2000  # which bounds the order of the sparse factorisation
_LONGEST_HISTORY = 20_000  # nodes; the multipliers of a longer one crowd on a circle
_OFF_THE_EDGE = 1e-7  # of an interval: on the edge itself, a switch is on neither of its sides
_SLIDING = 1e-4  # of the period: for less, it is a node within rounding of a crossing
_LEADING = 6  # reported beyond the number of states
_NEGLIGIBLE = 1e-8  # the multipliers crowd towards 0, and below this they are the mesh's own
_DENSE_UP_TO = 300  # the order of the operator; beyond it Arnoldi's method is faster


def leading_multipliers(trajectory: Trajectory, delays: list[Operator]) -> Array:
    """By falling modulus: one for each state, and up to _LEADING more."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    advance, order = _monodromy(trajectory, delays)
    own = len(trajectory.problem.written.states)
    count = min(own + _LEADING, order)
    if order <= max(_DENSE_UP_TO, 2 * count):
        found = np.linalg.eigvals(advance(np.eye(order)))
    else:
        try:
            start = np.random.default_rng(0).standard_normal(order)
            found = eigs(LinearOperator((order, order), advance), count + 1, v0=start, return_eigenvectors=False)
        except ArpackError:
            raise NotChecked("the leading multipliers cannot be told from the rest") from None
    found = by_modulus(found)[:count]
    found = found[:-1] if found[-1].imag > 0 else found  # half of a pair
    return found[: max(own, np.count_nonzero(np.abs(found) > _NEGLIGIBLE))]


def _monodromy(trajectory: Trajectory, delays: list[Operator]) -> tuple[Any, int]:
    """The operator, as a function from histories (order, ...) to those one period later, and that order.

    The unknowns of one period are x, q and y at each node. Those of earlier periods follow, the latest first.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    shifts = [delay.shift(trajectory.point.scalars) for delay in delays]
    mesh, own = _mesh(trajectory, shifts), len(trajectory.problem.written.states)
    if min(shifts) < 0:
        raise NotChecked("a delay is negative")
    if max(shifts) * mesh.N > _LONGEST_HISTORY:
        raise NotChecked(f"a delay reaches back {max(shifts):.3g} periods, which is too long a history to follow")
    size, ends = (own + 2 * len(delays)) * mesh.N, np.arange(1, own + 1) * mesh.N - 1
    rows, columns, values = map(np.concatenate, zip(*_equations(trajectory, delays, shifts, mesh), strict=True))
    if not np.isfinite(values).all():
        raise NotChecked("the dynamics have no derivative somewhere along the solution")
    # What is read later on must be carried along meanwhile.
    read = np.union1d(columns[columns >= size], size + ends)
    kept = np.unique(np.concatenate([read[read >= size * back] - size * (back - 1) for back in _periods(read, size)]))
    is_past = columns >= size
    present = splu(coo_array((values[~is_past], (rows[~is_past], columns[~is_past])), (size, size)).tocsc())
    past = coo_array((values[is_past], (rows[is_past], np.searchsorted(kept, columns[is_past]))), (size, kept.size))
    latest, carried = kept[kept < 2 * size] - size, np.searchsorted(kept, kept[kept >= 2 * size] - size)

    def advance(history: Array) -> Array:
        return np.concatenate([present.solve(-(past @ history))[latest], history[carried]])

    return advance, kept.size


def _periods(columns: Indices, size: int) -> range:
    return range(1, int(columns.max()) // size + 1)


def _equations(trajectory: Trajectory, delays: list[Operator], shifts: list[float], mesh: ArcMesh) -> list[Any]:
    """Triples (rows, columns, values) of x' - A x - B y, q - C x - D y and y - q(s - sigma), each 0 at every node.

    A column beyond those of one period belongs to an earlier one. Each variable is in units of its size.
    """
    N, own, count, node = mesh.N, len(trajectory.problem.written.states), len(delays), np.arange(mesh.N)
    size, sizes = (own + 2 * count) * N, trajectory.sizes
    inside = mesh.inside(np.minimum(mesh.rule.nodes, 1 - _OFF_THE_EDGE)).ravel()
    variables = [*range(own), *(delay.target for delay in delays)]
    rates, pushes, _, responses, _ = linearised(trajectory, inside, variables)
    if mesh.mean(np.abs(pushes).sum(axis=(1, 2)) > 0) > _SLIDING:
        raise NotChecked("the cycle slides along a switch, and has a delay")
    blocks = np.concatenate([rates[:, :own], responses[:, [delay.source for delay in delays]]], axis=1)
    inputs = [*range(own), *range(own + count, own + 2 * count)]
    terms = [(i * N + node, inputs[j] * N + node, -blocks[:, i, j]) for i, j in np.argwhere(blocks.any(axis=0))]
    terms.append((np.arange(own * N, size), np.arange(own * N, size), np.ones(2 * count * N)))
    rows, columns, values = mesh.rate_entries()
    is_start = np.arange(rows.size) % (mesh.degree + 1) + rows // mesh.degree == 0
    terms += [(state * N + rows, state * N + columns + size * is_start, values) for state in range(own)]
    for fraction, matrix in saltations(trajectory, variables).items():  # they change the next interval's start
        first = int(np.abs(mesh.edges - fraction).argmin()) % mesh.widths.size * mesh.degree
        slopes, last = mesh.rule.rates[:, 0] / mesh.widths[first // mesh.degree], first - 1 if first else size + N - 1
        for (i, j), factor in np.ndenumerate((matrix - np.eye(*matrix.shape))[:own]):
            before = np.full(mesh.degree, inputs[j] * N + last)
            terms.append((i * N + first + node[: mesh.degree], before, factor * slopes))
    for index, (delay, shift) in enumerate(zip(delays, shifts, strict=True)):
        source, row, ratio = (own + index) * N, (own + count + index) * N, sizes[delay.source] / sizes[delay.target]
        turns, then = np.divmod(mesh.readings - shift, 1)
        interval = mesh.interval_of(then)
        weights = basis((then - mesh.edges[interval]) / mesh.widths[interval], mesh.degree) @ mesh.rule.to_series
        read = (source + interval * mesh.degree - size * turns.astype(int))[:, None] + np.arange(mesh.degree)
        terms.append((row + node.repeat(mesh.degree), read.ravel(), -ratio * weights.ravel()))
        terms += [(row + node, source + node, np.full(N, ratio))] * delay.link.is_relative
    return terms


def _mesh(trajectory: Trajectory, shifts: list[float]) -> ArcMesh:
    """Fine enough for the cycle and the fastest growth or oscillation. Radau's method damps fast decay by itself."""
    own = trajectory.point.mesh
    rates = linearised(trajectory, own.between(1)[:: 1 + own.N // _MOST_INTERVALS]).rates
    modes = np.linalg.eigvals(np.nan_to_num(rates))
    growth = np.maximum(modes.real, np.abs(modes.imag)).max()
    count = min(max(_FEWEST_INTERVALS, 0 if own.is_local else own.N // _NODES_PER_INTERVAL, growth), _MOST_INTERVALS)
    edges = own.segments(int(count))
    breaks = own.edges[:-1][own.is_break[:-1]] if isinstance(own, ArcMesh) else np.zeros(0)
    return ArcMesh(edges, np.zeros(edges.size, dtype=int), _DEGREE).with_edges(echoes(breaks, np.array(shifts)))
