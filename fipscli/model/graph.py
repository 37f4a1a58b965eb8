"""Expressions as a graph in which equal subexpressions are one node, so each is handled once."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from fipscli.clock import look_at_the_clock

ZERO, ONE = 0, 1
LONG_SUM = 16  # terms, beyond which a matrix product is quicker than a line of additions
_SIGNS = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}


class Graph:
    """Nodes are integers, and every node comes after its operands.

    `detail` is a number's value, a leaf's index, or what else tells two operations apart.
    """

    def __init__(self) -> None:
        self.nodes: list[tuple[str, tuple[int, ...], Any]] = []
        self._known: dict[tuple[str, tuple[int, ...], Any], int] = {}
        self.number(0.0)
        self.number(1.0)

    def node(self, op: str, args: tuple[int, ...] = (), detail: Any = None) -> int:
        key = (op, args, detail)
        found = self._known.get(key)
        if found is None:
            found = self._known[key] = len(self.nodes)
            self.nodes.append(key)
            if not found % 4096:
                look_at_the_clock()
        return found

    def number(self, value: float) -> int:
        return self.node("number", (), float(value))

    def value(self, node: int) -> float | None:
        op, _, detail = self.nodes[node]
        return detail if op == "number" else None

    def neg(self, a: int) -> int:
        op, args, detail = self.nodes[a]
        if op == "number":
            return self.number(-detail)
        return args[0] if op == "neg" else self.node("neg", (a,))

    def add(self, a: int, b: int) -> int:
        if a == ZERO or b == ZERO:
            return a + b
        left, right = self.nodes[a], self.nodes[b]
        if left[0] == "number" == right[0]:
            return self.number(left[2] + right[2])
        if right[0] == "neg":
            return ZERO if right[1][0] == a else self.node("sub", (a, right[1][0]))
        if left[0] == "neg":
            return ZERO if left[1][0] == b else self.node("sub", (b, left[1][0]))
        return self.node("add", (a, b) if a < b else (b, a))

    def sub(self, a: int, b: int) -> int:
        return self.add(a, self.neg(b))

    def mul(self, a: int, b: int) -> int:
        if a > b:
            a, b = b, a
        if a <= ONE:
            return b if a == ONE else ZERO
        left, right = self.nodes[a], self.nodes[b]
        if right[0] == "number":
            a, b, left, right = b, a, right, left
        # Signs move outwards, where a sum absorbs them.
        if left[0] == "neg":
            return self.neg(self.mul(left[1][0], b))
        if right[0] == "neg":
            return self.neg(self.mul(a, right[1][0]))
        if left[0] == "number":
            if right[0] == "number":
                return self.number(left[2] * right[2])
            if left[2] == -1:
                return self.neg(b)
            if right[0] == "mul" and (inner := self.value(right[1][0])) is not None:
                return self.mul(self.number(left[2] * inner), right[1][1])
        return self.node("mul", (a, b))

    def div(self, a: int, b: int) -> int:
        if a == ZERO or b == ONE:
            return a
        if (top := self.value(a)) is not None and (bottom := self.value(b)):
            return self.number(top / bottom)
        return self.node("div", (a, b))

    def power(self, a: int, b: int) -> int:
        if b <= ONE:
            return a if b == ONE else ONE
        if a == ZERO and (self.value(b) or 0) > 0:
            return ZERO
        return self.node("sqrt", (a,)) if self.value(b) == 0.5 else self.node("pow", (a, b))

    def combination(self, terms: list[int]) -> int:
        """Their sum. Many that are a number times a variable become one node, whose `detail` holds the numbers."""
        factors, others = Counter[int](), []
        for term in terms:
            sign, node = (-1.0, self.nodes[term][1][0]) if self.nodes[term][0] == "neg" else (1.0, term)
            op, args, _ = self.nodes[node]
            factor, leaf = (self.value(args[0]), args[1]) if op == "mul" else (1.0, node)
            if factor is not None and self.nodes[leaf][0] == "variable":
                factors[leaf] += sign * factor  # type: ignore[assignment]
            else:
                others.append(term)
        if len(factors) > LONG_SUM:
            terms = [self.node("combination", tuple(factors), tuple(factors.values())), *others]
        while len(terms) > 1:  # in pairs, since each partial sum has a gradient of its own
            terms = [self.add(*pair) for pair in zip(terms[::2], [*terms[1::2], ZERO], strict=False)]
        return terms[0]

    def substituted(self, output: int, old: int, new: int) -> int:
        """`output` with the node `old` replaced by `new`, and simplified again."""
        simplifying: dict[str, Callable[..., int]] = {"add": self.add, "sub": self.sub, "neg": self.neg}
        simplifying |= {"mul": self.mul, "div": self.div, "pow": self.power}
        changed = {old: new}
        for node in self.needed([output], changed):
            op, args, detail = self.nodes[node]
            if not changed.keys().isdisjoint(args):
                args = tuple(changed.get(arg, arg) for arg in args)
                if op == "combination":
                    changed[node] = self.combination(list(map(self.mul, map(self.number, detail), args)))
                else:
                    changed[node] = simplifying[op](*args) if op in simplifying else self.node(op, args, detail)
        return changed.get(output, output)

    def terms(self, node: int) -> frozenset[tuple[int, int]]:
        """`node` as a sum: each term, and the whole number that it is multiplied by."""
        factors = Counter({node: 1})
        for part in reversed(self.needed([node])):
            op, args, _ = self.nodes[part]
            if op in _SIGNS and (factor := factors.pop(part, 0)):
                for arg, sign in zip(args, _SIGNS[op], strict=True):
                    factors[arg] += sign * factor
        return frozenset(item for item in factors.items() if item[1])

    def needed(self, outputs: Iterable[int], known: Any = ()) -> list[int]:
        """The nodes that `outputs` are computed from, in order, stopping at those in `known`."""
        pending = [node for node in outputs if node not in known]
        found = set(pending)
        while pending:
            for arg in self.nodes[pending.pop()][1]:
                if arg not in found and arg not in known:
                    found.add(arg)
                    pending.append(arg)
        return sorted(found)
