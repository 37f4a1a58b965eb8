"""Guesses the size of every unknown from the equations alone, in a way that follows any change of units.

Terms that are added are likely to be of one size, as are a state and its change over a period, and
the argument of `sin` or `exp` is likely to be near 1. In logarithms each such hint is a linear
equation. They are fitted robustly, so that a negligible term or a far-away bound is outvoted.
"""

import math
from collections import Counter

import numpy as np
from scipy.linalg.lapack import dgesv

from fipscli.arrays import Array, largest
from fipscli.model.model import Model

_SUMS = ("add", "sub", "neg")
# The weight of a hint from two terms of a sum, a term and a constant, a state and its rate, and a function's argument.
_TERM_WEIGHT, _OFFSET_WEIGHT, _RATE_WEIGHT, _ARGUMENT_WEIGHT = 0.5, 1.0, 0.5, 0.2
_REWEIGHTINGS = 6  # at most
_MOST_DENSE = 200  # unknowns; with more, the products of the fit are worth making sparse
_RIDGE = 1e-9  # pulls the logarithms to 0: where nothing gives a size, any will do
# In natural logarithms:
_AGREED = 1.5  # if no hint is missed by more, there is nothing to outvote
_LEAST_MISS = 0.5  # a weight is divided by its miss, but by no less than this
_LARGEST = 200  # of a size or its inverse, so that the product of three is still finite

Hint = tuple[int, float, float]  # an unknown, a likely size of it, and the weight of that evidence


def estimate_magnitudes(model: Model, givens: list[Array], hints: list[Hint], gains: dict[int, float]) -> Array:
    """A positive size for each variable and scalar. `gains` are those of the filters, by row."""
    balance, indices = _Balance(model, givens), model.structure.problem.indices
    for index, link in ((index, row.link) for index, row in enumerate(model.rows) if row.link):
        source = balance.units[indices[link.source]] + balance.units[-1] * math.log(gains.get(index, 1))
        balance.equate(balance.units[indices[link.target]], source, _OFFSET_WEIGHT)
    for unknown, size, weight in hints:
        if 0 < size < math.inf:
            balance.equate(balance.units[unknown], balance.constant(size), weight)
    return np.exp(np.clip(balance.fit(), -_LARGEST, _LARGEST))


class _Balance:
    """The logarithm of a node's size is a linear form in those of the unknowns, with the constant last.

    It is None for a node that is zero or has no size.
    """

    def __init__(self, model: Model, givens: list[Array]) -> None:
        self._model, self._givens = model, givens
        self._graph = graph = model.structure.graph
        self.units = np.eye(model.variable_count + model.scalar_count + 1)
        self._equations: list[Array] = []
        self._weights: list[float] = []
        self._forms: dict[int, Array | None] = {}
        order = graph.needed(model.outputs)
        uses = Counter(model.outputs + [arg for node in order for arg in graph.nodes[node][1]])
        in_sums = {arg for node in order if graph.nodes[node][0] in _SUMS for arg in graph.nodes[node][1]}
        # A long sum is a chain of additions, and is judged whole at its end.
        self._links = {node for node in in_sums if uses[node] == 1 and graph.nodes[node][0] in _SUMS}
        for node in order:
            if node not in self._links:
                self._forms[node] = self._form(node)
        for state in range(model.state_count):
            self.equate(self.units[state], self._forms[model.rows[state].node], _RATE_WEIGHT)
        for state, scalar in model.structure.advance_scalars.items():
            self.equate(self.units[state], self.units[model.variable_count + scalar], _RATE_WEIGHT)
        for state, _, scalar in model.structure.jumps:
            self.equate(self.units[state], self.units[model.variable_count + scalar], _RATE_WEIGHT)

    def constant(self, size: float) -> Array | None:
        return self.units[-1] * math.log(size) if 0 < size < math.inf else None

    def equate(self, left: Array | None, right: Array | None, weight: float) -> None:
        if left is not None and right is not None:
            self._equations.append(left - right)
            self._weights.append(weight)

    def fit(self) -> Array:
        """Least absolute deviations, by reweighted least squares."""
        size = len(self.units) - 1
        equations = np.array(self._equations).reshape(-1, size + 1)
        matrix, target = equations[:, :-1], -equations[:, -1]
        weights = prior = np.array(self._weights)
        ridge = _RIDGE * self.units[:-1, :-1]
        if size > _MOST_DENSE:
            from scipy.sparse import csr_array

            matrix = csr_array(matrix)
        for _ in range(_REWEIGHTINGS):
            weighted = matrix.T * weights
            logarithms = dgesv(weighted @ matrix + ridge, weighted @ target)[2]
            misses = np.abs(matrix @ logarithms - target)
            if largest(misses) < _AGREED:
                break
            weights = prior / np.maximum(misses, _LEAST_MISS)
        return logarithms

    def _form(self, node: int) -> Array | None:
        op, args, detail = self._graph.nodes[node]
        if op in ("variable", "scalar"):
            return self.units[detail + (self._model.variable_count if op == "scalar" else 0)]
        if op in ("number", "given"):
            return self.constant(abs(detail) if op == "number" else largest(self._givens[detail]))
        if op in _SUMS:
            return self._sum(args)
        if op == "width":
            return None
        forms = [self._forms[arg] for arg in args]
        if op == "combination":  # its terms say little of each other, so it only has the size of their sum
            terms = np.array(forms)
            return terms.mean(axis=0) + self.units[-1] * math.log(max(float(np.linalg.norm(detail)), _RIDGE))
        if op in ("guard", "mod", "hypot"):
            return forms[op != "hypot"]
        if op in ("mul", "div"):
            return None if forms[0] is None or forms[1] is None else forms[0] + (forms[1] if op == "mul" else -forms[1])
        if op in ("sqrt", "pow") and (exponent := 0.5 if op == "sqrt" else self._exponent(args[1])) is not None:
            return None if forms[0] is None else exponent * forms[0]
        if op == "abs_power":
            return None if forms[0] is None else detail[0] * forms[0]
        if op == "table":
            table = self._model.structure.problem.tables[detail[0]]
            self.equate(forms[0], self.constant(largest(table.x) / 2), _OFFSET_WEIGHT)
            return self.constant(largest(table.y))
        if op == "atan2":
            self.equate(forms[0], forms[1], _TERM_WEIGHT)
        elif forms:
            self.equate(forms[-1], self.constant(1), _ARGUMENT_WEIGHT)
        return None if self._is_boundless(node) else self.constant(1)

    def _is_boundless(self, node: int) -> bool:
        """In an equation an exponential takes whatever size the other side has, as a diode's current does."""
        return self._graph.nodes[node][0] == "exp" and bool(self._model.structure.problem.algebraic_indices)

    def _exponent(self, node: int) -> float | None:
        op, _, detail = self._graph.nodes[node]
        value = detail if op == "number" else float(np.mean(self._givens[detail])) if op == "given" else math.nan
        return value if math.isfinite(value) else None

    def _sum(self, args: tuple[int, ...]) -> Array | None:
        terms, pending = [], list(args)
        while pending:
            if (node := pending.pop()) in self._links:
                pending += self._graph.nodes[node][1]
            elif self._is_boundless(node):
                return None
            elif (form := self._forms[node]) is not None:
                terms.append(form)
        if len(terms) < 2:
            return terms[0] if terms else None
        mean = sum(terms[1:], terms[0]) / len(terms)
        if len(terms) == 2:
            is_offset = not (terms[0][:-1].any() and terms[1][:-1].any())
            self.equate(terms[0], terms[1], _OFFSET_WEIGHT if is_offset else _TERM_WEIGHT)
        else:
            for term in terms:
                self.equate(term, mean, _TERM_WEIGHT)
        return mean
