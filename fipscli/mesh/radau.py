"""One interval of Radau collocation, on 0 < x <= 1.

Its p nodes are the zeros of P_p - P_(p-1), with P the Legendre polynomials, and the last is x = 1. This is the
method Radau IIA (Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.5): of order 2p - 1 at
the ends, and right for stiff systems. A state is the polynomial of degree p through the nodes and x = 0, which is
the last node of the interval before. Anything else is the polynomial of degree p - 1 through the nodes alone.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from fipscli.arrays import Array


@dataclass(frozen=True)
class Radau:
    nodes: Array  # (p,)
    weights: Array  # (p,), with sum 1
    rates: Array  # (p, p + 1): a state's derivative at the nodes, from its values at 0 and at the nodes
    integrals: Array  # (p, p): Theta, the integral from 0 to each node
    to_series: Array  # (p, p): Legendre coefficients from nodal values
    state_to_series: Array  # (p + 1, p + 1): the same from the values at 0 and at the nodes


@cache
def radau(degree: int) -> Radau:
    roots = legendre.legroots(np.append(np.zeros(degree - 1), [-1.0, 1.0])).real  # newer NumPy returns complex
    nodes = np.append((roots[:-1] + 1) / 2, 1.0)
    state_to_series = np.linalg.inv(basis(np.append(0.0, nodes), degree + 1))
    rates = basis(nodes, degree + 1, derivative=1) @ state_to_series
    rates[:, 0] = -rates[:, 1:].sum(axis=1)  # a constant has no slope, to the last digit
    integrals = np.linalg.inv(rates[:, 1:])
    return Radau(nodes, integrals[-1], rates, integrals, np.linalg.inv(basis(nodes, degree)), state_to_series)


def basis(points: Array, count: int, derivative: int = 0) -> Array:
    """The first `count` Legendre polynomials on [0, 1], or their derivatives, at `points`: shape (M, count)."""
    values = legendre.legvander(2 * points - 1, count - 1)
    return values @ np.linalg.matrix_power(_derivative_of_series(count), derivative) if derivative else values


@cache
def _derivative_of_series(count: int) -> Array:
    """P_n' = sum of 2 (2k + 1) P_k over k = n - 1, n - 3, ..."""
    k, n = np.indices((count, count))
    return 2.0 * (2 * k + 1) * ((n > k) & ((n - k) % 2 == 1))
