"""The paper's bound on the error of Theta for a function that is analytic in a strip (its Corollary 5.2)."""

import math


def quadrature_bound(period: float, N: int, beta: float, largest_in_strip: float) -> float:
    """A bound on the Euclidean norm of the errors at the N nodes, for the strip of half-width `beta`."""
    decay = 2 * math.pi * beta / period
    coth = 1 / math.tanh(decay)
    factor = math.sqrt(2 * period * (math.sqrt(coth) + coth))
    root_of_nodes = math.sqrt(period * (N - 1) / 2)
    return factor * largest_in_strip * math.exp(-decay * (N // 2)) * root_of_nodes
