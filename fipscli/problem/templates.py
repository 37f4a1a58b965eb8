"""Fills in indexes, sums and functions, which leaves an expression of plain names.

The parser gives a *template*, which may hold five more operations: `entry` (a name with subscripts), `bound` (an index,
or an argument of a function), `label`, `over` (a sum over an index) and `call`. The `value` of each is its offset in
the text. What follows from indexes and numbers alone is worked out here.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np

from fipscli.problem.document import DEPTH_LIMIT, Node
from fipscli.problem.errors import InputError, Place, quoted
from fipscli.problem.expression import FUNCTIONS, Expr, named, number, total
from fipscli.problem.parser import Scope, parse_template

MOST_PARTS = 5_000_000  # numbers, names and operations in the whole file, once it is expanded
_DEEPEST = 2 * DEPTH_LIMIT  # operations within one another, through all calls
_LONGEST_CHAIN = 25  # of constants that a subscript or a range needs, each given by the next

Key = float | str  # a value of an index
Value = Expr | Key
Bindings = Mapping[str, Any]
Size = tuple[int, int]  # parts, and depth


class NotConstant(Exception):
    """The value is not known on reading."""


def entry_name(family: str, keys: Sequence[Key]) -> str:
    return f"{family}[{','.join(map(spelt, keys))}]" if keys else family


def spelt(key: Key) -> str:
    return key if isinstance(key, str) else f"{key + 0:.15g}"


def free_indexes(template: Expr) -> list[str]:
    if template.op == "bound":
        return [template.name]
    found = dict.fromkeys(name for arg in template.args for name in free_indexes(arg))
    return [name for name in found if not (template.op == "over" and name == template.name)]


class Templates:
    """`formula_of` gives the text of a name that may be a constant. `known` holds the constants that were needed."""

    def __init__(self, scope: Scope, formula_of: Callable[[str], Node | None], overrides: Mapping[str, float]) -> None:
        self._scope, self._formula_of, self._overrides = scope, formula_of, overrides
        self.ranges: dict[str, Sequence[Key]] = {}
        self.functions: dict[str, Node] = {}
        self.data: dict[str, float] = {}  # entries that stand in the expressions as numbers
        self.known: dict[str, float] = {}
        self.is_declared = False  # whether the scope has all entries yet
        self._chain, self._parts = list[str](), 0
        self._varying: set[str] = set()  # names that were found to be no constants
        self._sizes: dict[tuple[str, tuple[Size, ...]], Size] = {}

    def expanded(self, template: Expr, node: Node) -> Expr:
        with _within_the_stack(node):
            return self._as_expr(self.filled(template, node, node.bindings), node)

    def subscript(self, template: Expr, node: Node, bound: Bindings) -> Key:
        """Of a key, or the end of a range."""
        if template.op == "bound" and template.name in bound:
            return bound[template.name]
        with _within_the_stack(node):
            return self.key(self.filled(template, node, bound), node, bound)

    def filled(self, part: Expr, node: Node, bound: Bindings) -> Value:
        op = part.op
        if op == "number":
            return part.value
        if op == "name":
            return part
        if op == "bound":
            if part.name not in bound:
                mend = f"Put it in the key, as in x[{part.name}], or add over it with sum(..., {part.name})."
                self._fail(f"the index {quoted(part.name)} has no value here", part, node, mend)
            return bound[part.name]
        if op == "entry":
            name = self._entry(part, node, bound, self._scope.names)
            return self.data[name] if name in self.data else named(name)
        if op == "label":
            return part.name
        if op == "over":
            terms = [self.filled(part.args[0], node, {**bound, part.name: key}) for key in self.range(part.name, node)]
            return self._operation(Expr("sum", name="+" * len(terms)), terms, node)
        if op == "call":
            return self._call(part, node, bound)
        if op == "where" and free_indexes(part.args[0]):
            condition = self.filled(part.args[0], node, bound)
            if (truth := self.attempt(self.constant, condition)) is not None:
                return self.filled(part.args[1 if truth else 2], node, bound)
            return self._operation(part, [condition, *(self.filled(arg, node, bound) for arg in part.args[1:])], node)
        return self._operation(part, [self.filled(arg, node, bound) for arg in part.args], node)

    def range(self, index: str, node: Node) -> Sequence[Key]:
        if index not in self.ranges:
            message = f"the range of {quoted(index)} is needed before it is known"
            raise InputError(message, node.place, "List that index first.")
        return self.ranges[index]

    def _operation(self, part: Expr, args: list[Value], node: Node) -> Value:
        op = part.op
        if op in ("==", "!=") and {type(arg) for arg in args} in ({str}, {str, float}):
            return float((args[0] == args[1]) == (op == "=="))
        is_plain = all(type(arg) is float for arg in args) and (op in FUNCTIONS or op in ("sum", "product"))
        if is_plain and math.isfinite(value := float(_applied(part, args))):
            return value
        if op == "product" and (0.0, "*") in zip(args, part.name, strict=True):
            return 0.0  # so that a matrix is as sparse as its numbers
        if op == "sum" and 0.0 in args:
            kept = [(arg, sign) for arg, sign in zip(args, part.name, strict=True) if arg != 0.0]
            args, part = [arg for arg, _ in kept], part._replace(name="".join(sign for _, sign in kept))
        exprs = tuple([arg if type(arg) is Expr else self._as_expr(arg, node) for arg in args])
        return total(*exprs) if op == "sum" and part.name == "+" else Expr(op, exprs, part.name, part.value)

    def _call(self, part: Expr, node: Node, bound: Bindings) -> Value:
        scope, (target, *given) = self._scope, part.args
        name = self._entry(target, node, bound, self.functions if target.name in scope.functions else scope.tables)
        args = [self.filled(arg, node, bound) for arg in given]
        body = self.functions.get(name)
        wanted = len(body.arguments) if body else 1 + (name in scope.maps)
        if len(args) != wanted:
            self._fail(f"{name} takes {wanted} argument{'s' * (wanted > 1)}, not {len(args)}", target, node)
        if body is None:
            return self._operation(Expr("filter" if name in scope.filters else "table", name=name), args, node)
        own = {**body.bindings, **dict(zip(body.arguments, args, strict=True))}
        return self.filled(parse_template(body, scope), body, own)

    def _entry(self, part: Expr, node: Node, bound: Bindings, declared: Mapping[str, Any]) -> str:
        name = entry_name(part.name, [self.key(self.filled(arg, node, bound), node, bound) for arg in part.args])
        if self.is_declared and name not in declared and name not in self.data:
            case = self._case(bound)
            mend = f"Give {name} under 'definitions', give this case a key of its own, or leave it out with where()."
            self._fail(f"there is no entry {name}" + f", which is needed for {case}" * bool(case), part, node, mend)
        return name

    def _case(self, bound: Bindings) -> str:
        own = {index: key for index, key in bound.items() if index in self.ranges and not isinstance(key, Expr)}
        return ", ".join(f"{index} = {spelt(key)}" for index, key in own.items())

    def key(self, value: Value, node: Node, bound: Bindings) -> Key:
        """A subscript, or the end of a range."""
        found = value if isinstance(value, (str, float)) else self.attempt(self.constant, value)
        if found is None:
            raise InputError("a subscript or a range may hold only indexes, labels and constants", node.place)
        if not (isinstance(found, str) or found.is_integer()):
            message = f"a subscript or the end of a range must be a whole number, not {found:.15g}"
            raise InputError(message + (f", as it is for {case}" if (case := self._case(bound)) else ""), node.place)
        return found

    def attempt(self, evaluate: Callable[..., Any], *args: Any) -> Any:
        """None if it is no constant. The constants met on the way have then shaped nothing, and are forgotten."""
        count = len(self.known)
        try:
            return evaluate(*args)
        except NotConstant:
            while len(self.known) > count:
                self.known.popitem()
            return None

    def constant(self, value: Value) -> float:
        if isinstance(value, float):
            return value
        if isinstance(value, str) or value.op not in (*FUNCTIONS, "number", "name", "sum", "product"):
            raise NotConstant
        if value.op == "name":
            return self.value_of(value.name)
        return float(_applied(value, [self.constant(arg) for arg in value.args])) if value.args else value.value

    def value_of(self, name: str) -> float:
        if name in self._overrides:
            self.known[name] = float(self._overrides[name])
        elif name not in self.known:
            node = self._formula_of(name)
            if node is None or name in self._varying or name in self._chain or len(self._chain) > _LONGEST_CHAIN:
                raise NotConstant
            self._chain.append(name)
            try:
                self.measure(template := parse_template(node, self._scope), node, 0)
                self.known[name] = self.constant(self.filled(template, node, node.bindings))
            except NotConstant:
                self._varying.add(name)  # or a chain of conditions would be tried again at each link
                raise
            finally:
                self._chain.pop()
        return self.known[name]

    def at_once(self, part: Expr, bound: Bindings) -> Any:
        """A template of constants, for arrays of indexes. A matrix would take a second entry by entry."""
        if part.op == "bound" and part.name in bound:
            return bound[part.name]
        if part.op in ("number", "name"):
            return self.constant(part)
        if part.op not in (*FUNCTIONS, "entry", "sum", "product"):
            raise NotConstant
        args = [self.at_once(arg, bound) for arg in part.args]
        if part.op != "entry":
            return _applied(part, args)
        keys = list(zip(*(each.ravel().tolist() for each in np.broadcast_arrays(*args)), strict=True))
        distinct = dict.fromkeys(keys)
        if not all(each.is_integer() for key in distinct for each in key):
            raise NotConstant
        values = {key: self.value_of(entry_name(part.name, key)) for key in distinct}
        return np.array([values[key] for key in keys])

    def measure(self, template: Expr, node: Node, copies: int) -> None:
        """Refuses what would expand beyond the limits, without expanding it."""
        parts = 1
        if template.args:
            with _within_the_stack(node):
                parts = self._size(template, node, {}, (), 0)[0]
        self._parts += parts * copies
        if max(self._parts, parts) > MOST_PARTS:
            raise too_large(node.place)

    def _size(self, part: Expr, node: Node, given: Mapping[str, Size], calls: tuple[str, ...], level: int) -> Size:
        if not part.args:
            return given.get(part.name, (1, 1)) if part.op == "bound" else (1, 1)
        sizes = [self._size(arg, node, given, calls, level + 1) for arg in part.args] if level < _DEEPEST else [(1, 1)]
        parts, depth = 1 + sum(size for size, _ in sizes), 1 + max(depth for _, depth in sizes)
        if part.op == "over":
            parts *= len(self.range(part.name, node))
        elif part.op == "call" and (name := part.args[0].name) in self._scope.functions and level < _DEEPEST:
            if name in calls:
                circle = " -> ".join((*calls[calls.index(name) :], name))
                self._fail(f"the function {quoted(name)} calls itself: {circle}", part.args[0], node)
            if (case := (name, tuple(sizes[1:]))) not in self._sizes:
                found = [(1, 1)]
                for body in self._scope.functions[name]:
                    own = dict(zip(body.arguments, sizes[1:], strict=False))
                    found.append(self._size(parse_template(body, self._scope), body, own, (*calls, name), level + 1))
                self._sizes[case] = max(size for size, _ in found), 1 + max(depth for _, depth in found)
            parts, depth = parts + self._sizes[case][0], max(depth, self._sizes[case][1])
        if level + depth > _DEEPEST:
            raise _too_deep(node.place)
        if parts > MOST_PARTS:
            raise too_large(node.place)
        return parts, depth

    @staticmethod
    def _as_expr(value: Value, node: Node) -> Expr:
        if isinstance(value, str):
            mend = "Compare it with ==, or give a parameter a value for each label."
            raise InputError(f"the label {quoted(value)} is not a number", node.place, mend)
        return value if isinstance(value, Expr) else number(value)

    @staticmethod
    def _fail(message: str, part: Expr, node: Node, mend: str = "") -> NoReturn:
        raise InputError(message, node.place_of(int(part.value)), mend)


@contextmanager
def _within_the_stack(node: Node) -> Iterator[None]:
    """Formulas that are each within the nesting limit may still be too deep where one needs the next."""
    try:
        yield
    except RecursionError:
        raise _too_deep(node.place) from None


def _too_deep(place: Place) -> InputError:
    message = f"written out, the expression is over the nesting limit of {_DEEPEST} levels"
    return InputError(message, place, "Name its parts under 'definitions', without arguments.")


def too_large(place: Place) -> InputError:
    message = f"written out, the problem is over the limit of {MOST_PARTS:,} numbers, names and operations"
    return InputError(message, place, "Use shorter ranges, or name a sum or a call that is used many times.")


def _applied(part: Expr, args: list[Any]) -> Any:
    if part.op in FUNCTIONS:
        return FUNCTIONS[part.op][1](*args)
    result = float(part.op == "product")
    for sign, arg in zip(part.name, args, strict=True):
        if sign == "/":
            result = np.divide(result, arg)
        else:
            result = result * arg if sign == "*" else result + arg if sign == "+" else result - arg
    return result
