"""The chain rule over the graph. SymPy supplies the derivative of each elementary function."""

from functools import cache, reduce
from typing import Any

import sympy

from fipscli.model.graph import ONE, ZERO, Graph
from fipscli.problem.expression import COMPARISONS

_ARGUMENTS = sympy.symbols("a b")
_STEPWISE = ("floor", "rint", "line", "sign", "Heaviside", *COMPARISONS)


@cache
def elementary_rule(function: str, count: int, position: int) -> Any:
    return getattr(sympy, function)(*_ARGUMENTS[:count], evaluate=False).fdiff(position + 1)


class Differentiator:
    """`unknowns` maps leaves to their numbers. A gradient is a sparse map from those numbers to nodes.

    `seeds` are the gradients of further leaves, which depend on the unknowns outside the graph. Long `sums` of
    variables are unknowns too, after the `count` others: see `Combinations`.
    """

    def __init__(self, graph: Graph, unknowns: dict[int, int], seeds: dict[int, dict[int, int]] | None = None) -> None:
        self._graph, self._is_seeded, self.count = graph, bool(seeds), len(unknowns)
        self.sums = [node for node, (op, _, _) in enumerate(graph.nodes) if op == "combination"]
        self._unknowns = unknowns = unknowns | {node: index for index, node in enumerate(self.sums, self.count)}
        self._gradients: dict[int, dict[int, int]] = {leaf: {index: ONE} for leaf, index in unknowns.items()}
        self._gradients |= seeds or {}

    def gradients(self, outputs: list[int]) -> list[dict[int, int]]:
        """Forward mode."""
        add, mul, gradients = self._graph.add, self._graph.mul, self._gradients
        for node in self._graph.needed(outputs, gradients):
            total: dict[int, int] = {}
            for position, arg in enumerate(self._graph.nodes[node][1]):
                if inner := gradients[arg]:
                    partial, guard = self._partial(node, position), self._guard(node, position)
                    for index, derivative in inner.items():
                        term = mul(partial, derivative) if guard is None else self._guarded(guard, derivative)
                        if term != ZERO:
                            total[index] = add(total[index], term) if index in total else term
            gradients[node] = total
        return [{index: node for index, node in gradients[output].items() if node != ZERO} for output in outputs]

    def are_constant(self, outputs: list[int]) -> bool:
        return self._unknowns.keys().isdisjoint(self._graph.needed(outputs))

    def hessian(self, outputs: list[int], weights: list[int]) -> dict[tuple[int, int], int]:
        """The lower triangle of the Hessian of sum(weight * output): forward mode over reverse mode."""
        graph = self._graph
        order = graph.needed(outputs)
        if self._is_seeded or any(graph.nodes[node][0] == "guard" for node in order):
            return self._hessian_forwards(outputs, weights)
        self.gradients(outputs)
        adjoints: dict[int, int] = {}
        for output, weight in zip(outputs, weights, strict=True):
            adjoints[output] = graph.add(adjoints.get(output, ZERO), weight)
        for node in reversed(order):
            for position, arg in enumerate(graph.nodes[node][1]):
                if node not in self._unknowns and self._gradients[arg] and node in adjoints:
                    term = graph.mul(adjoints[node], self._partial(node, position))
                    adjoints[arg] = graph.add(adjoints.get(arg, ZERO), term)
        return self._second({index: adjoints[leaf] for leaf, index in self._unknowns.items() if leaf in adjoints})

    def _hessian_forwards(self, outputs: list[int], weights: list[int]) -> dict[tuple[int, int], int]:
        """Reverse mode would carry the NaN of a branch that is not taken past its guard, and miss the seeds."""
        first: dict[int, int] = {}
        for gradient, weight in zip(self.gradients(outputs), weights, strict=True):
            for index, node in gradient.items():
                first[index] = self._graph.add(first.get(index, ZERO), self._graph.mul(weight, node))
        return self._second(first)

    def _second(self, first: dict[int, int]) -> dict[tuple[int, int], int]:
        rows = zip(first, self.gradients(list(first.values())), strict=True)
        return {(row, column): node for row, gradient in rows for column, node in gradient.items() if column <= row}

    def _guard(self, node: int, position: int) -> int | None:
        op, args, _ = self._graph.nodes[node]
        return args[0] if op == "guard" and position == 1 else None

    def _guarded(self, share: int, node: int) -> int:
        return node if self._graph.value(node) is not None else self._graph.node("guard", (share, node))

    def _partial(self, node: int, position: int) -> int:
        graph = self._graph
        op, args, detail = graph.nodes[node]
        if op == "mul":
            return args[1 - position]
        if op in ("add", "sub", "neg"):
            return ONE if op == "add" or (op == "sub" and position == 0) else graph.number(-1)
        if op == "div":
            inverse = graph.div(ONE, args[1])
            return graph.neg(graph.mul(node, inverse)) if position else inverse
        if op == "sqrt":
            return graph.div(graph.number(0.5), node)
        if op == "pow":
            if position:
                return graph.mul(node, graph.node("log", args[:1]))
            return graph.mul(args[1], graph.power(args[0], graph.sub(args[1], ONE)))
        if op == "abs_power":  # |a|^p sign(a)^k
            return graph.mul(graph.number(detail[0]), graph.node(op, args, (detail[0] - 1, 1 - detail[1])))
        if op == "hypot":  # a rounded abs, whose second argument is the width
            return graph.node("tilt", args)
        if op == "tilt":
            return graph.node("bend", (*args, graph.node("slope", (), graph.nodes[args[1]][2])))
        if op == "mod":
            return graph.neg(graph.node("floor", (graph.div(*args),))) if position else ONE
        if op in ("table", "point_weights"):
            return graph.node(op, args, (detail[0], detail[1] + 1))
        if op == "guard" or op in _STEPWISE:
            return ZERO
        return self._from_sympy(elementary_rule(op, len(args), position), args)

    def _from_sympy(self, rule: Any, args: tuple[int, ...]) -> int:
        graph = self._graph
        if rule.is_Symbol:
            return args[_ARGUMENTS.index(rule)]
        if not rule.free_symbols:
            return graph.number(float(rule))
        parts = [self._from_sympy(part, args) for part in rule.args]
        if rule.is_Pow:
            return graph.power(*parts)
        if rule.is_Add or rule.is_Mul:
            return reduce(graph.add if rule.is_Add else graph.mul, parts)
        return graph.node(type(rule).__name__, tuple(parts))
