"""Translates the user's expressions into the graph, as functions of one node's variables and of scalars.

Whatever depends on no unknown is *given*: evaluated once per grid, outside the compiled code.
Each `mean`, `integral` and `at` that is not used linearly becomes a scalar with one defining row.
Kinks and jumps in the unknowns are rounded over a width that the search narrows, or in a *sharp* model are
written with helper controls, whose bounds say on which side of the switch, or in which piece, each node lies.
"""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from fipscli.arrays import Array
from fipscli.model.graph import LONG_SUM, ONE, ZERO, Graph
from fipscli.model.switches import Lift, Stair, Switch
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import AGGREGATES, Expr, Formula, dependencies_first, named
from fipscli.problem.problem import AGGREGATE, JUMP, TIME, UNKNOWN, VARYING, Problem

_MOST_CORNERS = 40  # rows of a linear table that is written as a sum of kinks, each of which is a switch
_SAME_TIME = 1e-13  # of the period: two times that differ by less differ only by rounding
IMPULSES = ("point_weights", "event_weights")  # the weights that make a mean the value at one time


@dataclass(frozen=True)
class Given:
    """A function of time and constants. If `averaged`, a node beside a jump takes the mean over its cell."""

    expr: Expr
    varies: bool
    averaged: bool


@dataclass(frozen=True)
class Auxiliary:
    """A scalar that equals the mean of `integrand`."""

    leaf: int
    integrand: int
    formula: Formula


class Lowering:
    def __init__(self, problem: Problem, is_sharp: bool = False) -> None:
        self.problem, self.graph, self.is_sharp = problem, Graph(), is_sharp
        self.lifts: dict[frozenset[tuple[int, int]], Lift] = {}
        self.stairs: dict[tuple[int, str | None], Stair] = {}
        self.has_hidden_switches = False  # that a rounded model leaves as they are, and a sharp one makes events of
        self.pinned_times: list[Expr] = []
        self.free_times: set[int] = set()
        self.givens: dict[Given, int] = {}
        self.switches: dict[tuple[int, bool, str | None], tuple[int, Switch]] = {}
        self.auxiliaries: dict[int, Auxiliary] = {}
        self.peaks: dict[tuple[int, ...], tuple[int, Formula]] = {}  # from what may not exceed it, to its leaf
        self.starts: dict[str, int] = {}  # from a control to the leaf that counts its starts
        self.variables = [self.graph.node("variable", (), index) for index in range(len(problem.variables))]
        self.scalars: list[int] = []
        self.free = {name: self.new_scalar() for name in problem.names.free}
        self.free_advances = {i: self.new_scalar() for i, state in enumerate(problem.states) if state.free_advance}
        self.formula: Formula = problem.dynamics[0]  # the one being lowered, for messages
        self.averaged, self.pointwise = Scope(self, averaged=True), Scope(self, averaged=False)
        self._advances: dict[int, int] = {}
        self._scopes: dict[tuple[int, bool], Scope] = {}

    def new_scalar(self) -> int:
        self.scalars.append(self.graph.node("scalar", (), len(self.scalars)))
        return self.scalars[-1]

    def new_helper(self) -> int:
        self.variables.append(self.graph.node("variable", (), len(self.variables)))
        return len(self.variables) - 1

    def lift(self, argument: int) -> tuple[Lift, bool]:
        """One Lift serves an argument and its negative. Also returns whether it is that of the negative."""
        terms = self.graph.terms(argument)
        negated = frozenset((node, -factor) for node, factor in terms)
        if negated in self.lifts:
            return self.lifts[negated], True
        if terms not in self.lifts:
            self.lifts[terms] = Lift(argument, self.formula, self.new_helper(), self.new_helper())
        return self.lifts[terms], False

    def piece(self, argument: int, table: str | None) -> int:
        """The leaf that numbers the piece of `table`, or of `floor`, in which `argument` lies."""
        if (argument, table) not in self.stairs:
            self.stairs[argument, table] = Stair(argument, self.formula, self.new_helper(), self.new_helper(), table)
        return self.variables[self.stairs[argument, table].piece]

    def variables_in(self, node: int) -> list[int]:
        leaves = (self.graph.nodes[part] for part in self.graph.needed([node]))
        return [index for op, _, index in leaves if op == "variable"]

    def is_carried_along(self, node: int) -> bool:
        """Whether it changes round the cycle, and only as the states and time do."""
        leaves = [self.graph.nodes[part] for part in self.graph.needed([node])]
        variables, givens = self.variables_in(node), list(self.givens)
        has_time = any(op == "fraction" or (op == "given" and givens[index].varies) for op, _, index in leaves)
        return (has_time or bool(variables)) and all(index < len(self.problem.states) for index in variables)

    def range_of(self, node: int) -> tuple[float, float]:
        """The bounds of a variable, as far as they are plain numbers, which no --set changes."""
        op, _, index = self.graph.nodes[node]
        if op != "variable" or index >= len(self.problem.variables):
            return -np.inf, np.inf
        ends = (self.problem.variables[index].lower, -np.inf), (self.problem.variables[index].upper, np.inf)
        least, most = (end.expr.value if end and end.expr.op == "number" else other for end, other in ends)
        return least, most

    def is_switched(self, node: int) -> bool:
        """Whether this leaf is the mark of a kink or a jump."""
        op, _, detail = self.graph.nodes[node]
        return op == "width" or (op == "variable" and detail >= len(self.problem.variables))

    def given(self, given: Given) -> int:
        return self.graph.node("given", (), self.givens.setdefault(given, len(self.givens)))

    def width(self, argument: int, is_jump: bool, table: str | None = None) -> int:
        entry = (len(self.switches), Switch(argument, is_jump, self.formula, table))
        return self.graph.node("width", (), self.switches.setdefault((argument, is_jump, table), entry)[0])

    def mean(self, integrand: int) -> int:
        if integrand not in self.auxiliaries:
            self.auxiliaries[integrand] = Auxiliary(self.new_scalar(), integrand, self.formula)
        return self.auxiliaries[integrand].leaf

    def peak(self, expr: Expr) -> int:
        """The largest of an `abs` or a `max` is that of its branches, so no kink is needed."""
        branches, pending = [], [expr]
        while pending:
            part = pending.pop()
            if part.op == "name" and part.name in self.problem.definitions:
                pending.append(self.problem.definitions[part.name].expr)
            elif part.op in ("abs", "max"):
                pending += part.args if part.op == "max" else (part.args[0], Expr("sum", part.args, "-"))
            else:
                branches.append(self.pointwise.lower(part))
        if tuple(branches) not in self.peaks:
            self.peaks[tuple(branches)] = self.new_scalar(), self.formula
        return self.peaks[tuple(branches)][0]

    def note_time(self, time: Expr, node: int) -> None:
        """A time in `at` is pinned if it is the same share of the period whatever the free scalars are."""
        names, is_pinned = self.problem.names, not self.problem.names.traits(time) & AGGREGATE
        if is_pinned and names.free:
            trials = np.random.default_rng(0).uniform(1, 2, (len(names.free), 2))
            evaluate = Evaluator(self.problem, dict(zip(names.free, trials, strict=True)))
            is_pinned = np.ptp(np.divide(evaluate(time), evaluate["period"])) < _SAME_TIME
        if is_pinned:
            self.pinned_times.append(time)
        else:
            self.free_times.add(node)
            self.has_hidden_switches = True

    def scope_at(self, time: int, is_end: bool) -> "Scope":
        if (time, is_end) not in self._scopes:
            self._scopes[time, is_end] = Scope(self, False, time, is_end)
        return self._scopes[time, is_end]

    def advance(self, index: int) -> int:
        """x(T) - x(0) of a variable."""
        formula = self.problem.variables[index].advance
        if formula and index not in self._advances:
            self._advances[index] = ZERO  # stands in if the advance is written in terms of itself
            self._advances[index] = self.averaged.lower(formula.expr)
        return self.free_advances.get(index, self._advances.get(index, ZERO))

    def at_integrand(self, index: int, time: int, is_end: bool = False) -> int:
        """The function whose mean is a variable's value at `time`, or if that `is_end` of an arc, just before."""
        graph, advance = self.graph, self.advance(index)
        fraction = ZERO if time == ZERO else graph.div(time, self.averaged.lower(named("period")))
        periodic = graph.sub(self.variables[index], graph.mul(advance, graph.node("fraction")))
        weights = graph.node("point_weights", (fraction,), (is_end or index < len(self.problem.states), 0))
        if self.is_sharp and time in self.free_times:
            clock = self.lift(graph.sub(graph.node("fraction"), graph.node("mod", (fraction, ONE))))[0]
            clock.is_clock, weights = True, graph.node("event_weights", (), clock.above)
        return graph.add(graph.mul(weights, periodic), graph.mul(advance, fraction))


class Scope:
    """Lowers expressions along the path, or with `time` at that one time."""

    def __init__(self, lowering: Lowering, averaged: bool, time: int | None = None, is_end: bool = False) -> None:
        self._lowering, self._graph, self._names = lowering, lowering.graph, lowering.problem.names
        self._averaged, self._time, self._is_end = averaged, time, is_end
        self._indices = {variable.name: index for index, variable in enumerate(lowering.problem.variables)}
        self._known = dict(lowering.free)
        self._linear: dict[str, int] = {}
        self._not_given = UNKNOWN if time is None else UNKNOWN | TIME

    def lower(self, expr: Expr) -> int:
        graph = self._graph
        if expr.op == "number":
            return graph.number(expr.value)
        traits = self._names.traits(expr)
        if not traits & self._not_given:
            return self._lowering.given(Given(expr, bool(traits & TIME), self._averaged and bool(traits & JUMP)))
        if expr.op == "name":
            return self._name(expr.name)
        if expr.op in AGGREGATES:
            return self._aggregate(expr, linear=False)
        if expr.op == "where":
            return self._where(expr)
        if self._is_gentle(expr, 1):
            return self._power_of_abs(expr)
        args = [self._power_of_abs(a) if self._is_softened(a, expr) else self.lower(a) for a in expr.args]
        if expr.op in ("sum", "product"):
            return self._arithmetic(expr.name, args)
        return self._function(expr, args)

    def _is_gentle(self, expr: Expr, least: float) -> bool:
        """Whether it is abs(a)^p, for an unknown a and a number p above `least` that is not whole."""
        if not (expr.op == "^" and expr.args[0].op == "abs" and self._names.traits(expr) & self._not_given):
            return False
        return expr.args[1].op == "number" and expr.args[1].value > least and not expr.args[1].value.is_integer()

    def _is_softened(self, factor: Expr, product: Expr) -> bool:
        """As in q*abs(q)^0.852, which has a slope at 0. As a kink, its parts would have an infinite one."""
        if not (product.op == "product" and self._is_gentle(factor, 0)):
            return False
        return {(factor, "*"), (factor.args[0].args[0], "*")} <= set(zip(product.args, product.name, strict=True))

    def _power_of_abs(self, expr: Expr) -> int:
        return self._graph.node("abs_power", (self.lower(expr.args[0].args[0]),), (expr.args[1].value, 0))

    def under_mean(self, expr: Expr) -> int:
        """A node with the same mean as `expr`, in which the means that enter linearly need no scalar."""
        if not self._names.traits(expr) & AGGREGATE:
            return self.lower(expr)
        if expr.op in AGGREGATES:
            return self._aggregate(expr, linear=True)
        if expr.op == "name":
            if expr.name not in self._linear:
                for needed in dependencies_first(expr.name, self._names.uses, self._linear):
                    has_means = self._names.of(needed) & AGGREGATE
                    self._linear[needed] = self.under_mean(self._names.formulas[needed].expr) if has_means else ZERO
            return self._linear[expr.name]
        if expr.op == "sum":
            return self._arithmetic(expr.name, list(map(self.under_mean, expr.args)))
        if expr.op == "product" and not self._names.traits(expr) & VARYING:
            holders = [i for i, arg in enumerate(expr.args) if self._names.traits(arg) & AGGREGATE]
            if len(holders) == 1 and expr.name[holders[0]] == "*":
                factors = list(map(self.under_mean, expr.args))
                return self._arithmetic(expr.name, factors)
        return self.lower(expr)

    def by_signs(self, node: int) -> int:
        """A product such as force*v for an inequality, with the factor that is of the states alone as its sign.

        Both say the same. But the product has no gradient where v passes 0, and the control must jump just there.
        """
        graph, lowering = self._graph, self._lowering
        factors, pending = [], [node]
        while pending:
            op, args, _ = graph.nodes[part := pending.pop()]
            if op in ("mul", "neg"):
                pending += args
            else:
                factors.append(part)
        own = [factor for factor in factors if lowering.variables_in(factor)]
        of_states = [factor for factor in own if lowering.is_carried_along(factor)]
        if len(own) != 2 or len(of_states) != 1 or of_states[0] in graph.needed(set(own) - set(of_states)):
            return node
        lowering.has_hidden_switches = True
        return graph.substituted(node, of_states[0], self._sign(of_states[0])) if lowering.is_sharp else node

    def _name(self, name: str) -> int:
        graph, lowering = self._graph, self._lowering
        if name == "t":
            return graph.mul(graph.node("fraction"), self.lower(named("period"))) if self._time is None else self._time
        if name in self._indices:
            index = self._indices[name]
            if self._time is None:
                return lowering.variables[index]
            return lowering.mean(lowering.at_integrand(index, self._time, self._is_end))
        if name not in self._known:
            for needed in dependencies_first(name, self._names.uses, self._known):
                # A name that is given is looked up by itself, never through this map.
                is_given = not self._names.of(needed) & self._not_given
                self._known[needed] = ZERO if is_given else self.lower(self._names.formulas[needed].expr)
        return self._known[name]

    def _aggregate(self, expr: Expr, linear: bool) -> int:
        lowering, path = self._lowering, self._lowering.averaged
        inner = expr.args[0]
        if expr.op == "peak":
            return lowering.peak(inner)
        if expr.op == "starts":
            if inner.name not in lowering.starts:
                lowering.starts[inner.name] = lowering.new_scalar()
            return lowering.starts[inner.name]
        if expr.op == "at":
            time = path.lower(expr.args[1])
            lowering.note_time(expr.args[1], time)
            if linear and inner.op == "name" and inner.name in self._indices:
                return lowering.at_integrand(self._indices[inner.name], time, bool(expr.name))
            return lowering.scope_at(time, bool(expr.name)).lower(inner)
        integrand = path.under_mean(inner)
        mean = integrand if linear else lowering.mean(integrand)
        return mean if expr.op == "mean" else self._graph.mul(path.lower(named("period")), mean)

    def _arithmetic(self, operators: str, args: list[int]) -> int:
        graph = self._graph
        if len(args) > LONG_SUM and operators[0] != "*":
            return graph.combination(
                [a if sign == "+" else graph.neg(a) for sign, a in zip(operators, args, strict=True)]
            )
        apply = {"+": graph.add, "-": graph.sub, "*": graph.mul, "/": graph.div}
        total = ONE if operators[0] == "*" else ZERO
        for operator, arg in zip(operators, args, strict=True):
            total = apply[operator](total, arg)
        return total

    def _where(self, expr: Expr) -> int:
        graph = self._graph
        condition, first, second = expr.args
        branches = self.lower(first), self.lower(second)
        if condition.op in ("<", "<=", ">", ">=") and (kinked := self._as_kink(condition, *branches)) is not None:
            return kinked
        share = self.lower(condition)
        shares = zip((share, graph.sub(ONE, share)), branches, strict=True)
        return graph.add(*(graph.mul(part, graph.node("guard", (part, value))) for part, value in shares))

    def _as_kink(self, condition: Expr, first: int, second: int) -> int | None:
        """If the branches meet where the condition switches, `where` is a kink, which can be rounded far less."""
        graph = self._graph
        if not self._names.traits(condition) & UNKNOWN:
            return None
        left, right = map(self.lower, condition.args)
        if any(map(self._lowering.is_switched, graph.needed([first, second], {left, right}))):
            return None
        above, below = (first, second) if ">" in condition.op else (second, first)
        for moving, level, high, low in ((left, right, above, below), (right, left, below, above)):
            meeting = graph.substituted(high, moving, level)
            if graph.value(moving) is None and meeting == graph.substituted(low, moving, level):
                upper, lower = (self._extreme(op, moving, level) for op in ("max", "min"))
                high, low = graph.substituted(high, moving, upper), graph.substituted(low, moving, lower)
                return graph.add(high, graph.sub(low, meeting))
        return None

    def _extreme(self, op: str, a: int, b: int) -> int:
        graph = self._graph
        join = graph.add if op == "max" else graph.sub
        return graph.mul(graph.number(0.5), join(graph.add(a, b), self._abs(graph.sub(a, b))))

    def _function(self, expr: Expr, args: list[int]) -> int:
        graph, op = self._graph, expr.op
        if op == "^":
            return graph.power(*args)
        if op == "abs":
            return self._abs(args[0])
        if op in ("min", "max"):
            return reduce(partial(self._extreme, op), args)
        if op == "sign":
            return self._sign(args[0])
        if op in ("Heaviside", ">", ">=", "<", "<="):
            above = args[0] if op == "Heaviside" else graph.sub(*args)
            join = graph.sub if "<" in op else graph.add
            return graph.mul(graph.number(0.5), join(ONE, self._sign(above)))
        if op == "table":
            return self._table(expr, args[0])
        if op in ("floor", "mod"):
            return self._floor(op, args)
        return graph.node(op, tuple(args))

    def _table(self, call: Expr, argument: int) -> int:
        """A control could rest on a corner of a long linear table, so only for such an argument it stays rounded."""
        graph, lowering, table = self._graph, self._lowering, self._lowering.problem.tables[call.name]
        kind = table.interpolation
        if kind == "linear" and table.period is None and table.x.size <= _MOST_CORNERS:
            return self._polyline(table.x, table.y, argument)
        if kind == "step" or (kind == "linear" and lowering.is_carried_along(argument)):
            lowering.has_hidden_switches = True
            if lowering.is_sharp:
                piece = lowering.piece(argument, call.name)
                level, slope = (graph.node("line", (piece,), (call.name, order)) for order in (0, 1))
                return level if kind == "step" else graph.add(level, graph.mul(slope, argument))
        width = lowering.width(argument, kind == "step", call.name) if kind in ("linear", "step") else ZERO
        return graph.node("table", (argument, width), (call.name, int(call.value)))

    def _floor(self, op: str, args: list[int]) -> int:
        """`floor(a)`, or `mod(a, b)`, which is a - b floor(a / b)."""
        graph, self._lowering.has_hidden_switches = self._graph, True
        if not self._lowering.is_sharp:
            return graph.node(op, tuple(args))
        whole = graph.node("rint", (self._lowering.piece(args[0] if op == "floor" else graph.div(*args), None),))
        return whole if op == "floor" else graph.sub(args[0], graph.mul(args[1], whole))

    def _polyline(self, x: Array, y: Array, argument: int) -> int:
        """A short linear table as kinks, on which the solver can settle: (y_first + y_last + sum b |a - x|) / 2.

        b is the change of slope at each row x. A row that the bounds of a keep it from crossing is no kink.
        """
        graph, (least, most) = self._graph, self._lowering.range_of(argument)
        bends = np.diff(np.diff(y) / np.diff(x), prepend=0, append=0)
        total = graph.number((y[0] + y[-1]) / 2)
        for corner, bend in zip(x[bends != 0], bends[bends != 0], strict=True):
            beyond = graph.sub(argument, graph.number(corner))
            distance = beyond if corner <= least else graph.neg(beyond) if corner >= most else self._abs(beyond)
            total = graph.add(total, graph.mul(graph.number(bend / 2), distance))
        return total

    def _abs(self, a: int) -> int:
        lowering = self._lowering
        if not lowering.is_sharp:
            return self._graph.node("hypot", (a, lowering.width(a, False)))
        lift = lowering.lift(a)[0]
        return self._graph.add(lowering.variables[lift.above], lowering.variables[lift.below])

    def _sign(self, a: int) -> int:
        lowering = self._lowering
        if not lowering.is_sharp:
            return self._graph.node("tanh", (self._graph.div(a, lowering.width(a, True)),))
        lift, is_reversed = lowering.lift(a)
        lift.sign = lowering.new_helper() if lift.sign is None else lift.sign
        return self._graph.neg(lowering.variables[lift.sign]) if is_reversed else lowering.variables[lift.sign]
