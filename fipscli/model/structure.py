"""Sorts a Problem into the rows, bounds and scalars of the NLP, none of which depends on the grid."""

from dataclasses import dataclass

from fipscli.model.graph import ZERO
from fipscli.model.lowering import IMPULSES, Lowering
from fipscli.problem.expression import Expr, Formula, difference, named
from fipscli.problem.problem import TIME, UNKNOWN, VARIABLE, VARYING, Constraint, Problem


@dataclass(frozen=True)
class Row:
    """`node == 0`, or `node <= 0`: at every node for a path row, and on average for a mean row."""

    node: int
    formula: Formula
    is_inequality: bool = False
    defines: int | None = None  # the scalar that this row gives its value
    limit: tuple[str, str] = ("", "")  # what an inequality limits, and whether it is that thing's min or max


@dataclass(frozen=True)
class Bound:
    """A bound on one variable that depends on no unknown."""

    variable: int
    is_upper: bool
    expr: Expr
    formula: Formula


class Structure:
    """`rows` holds T times the dynamics, the path constraints, a row for each lift, and then the mean rows."""

    def __init__(self, problem: Problem, is_sharp: bool = False) -> None:
        self.problem = problem
        self.lowering = lowering = Lowering(problem, is_sharp)
        self.graph = graph = lowering.graph
        self.bounds: list[Bound] = []
        self.initial: dict[int, Formula] = {}
        self._path: list[Row] = []
        self._means: list[Row] = []
        self._indices = {variable.name: index for index, variable in enumerate(problem.variables)}

        self.period = lowering.averaged.lower(named("period"))
        for formula in problem.dynamics:
            lowering.formula = formula
            self._path.append(Row(graph.mul(self.period, lowering.averaged.lower(formula.expr)), formula))
        self.objective = ZERO
        if problem.objective:
            lowering.formula = problem.objective
            self.objective = graph.mul(
                graph.number(problem.sense), lowering.averaged.under_mean(problem.objective.expr)
            )
        self._add_attributes()
        for constraint in problem.constraints:
            self._add_constraint(constraint)
        self.advance_scalars = {index: self._scalar_index(leaf) for index, leaf in self._unknown_advances().items()}
        for auxiliary in lowering.auxiliaries.values():
            node = graph.sub(auxiliary.integrand, auxiliary.leaf)
            self._means.append(Row(node, auxiliary.formula, defines=self._scalar_index(auxiliary.leaf)))
        self.constraint_rows = range(len(problem.states), len(self._path))
        equalities = sum(not self._path[row].is_inequality for row in self.constraint_rows)
        self.has_freedom = len(problem.controls) > equalities  # and is not a plain ODE or DAE
        for lift in lowering.lifts.values():
            parts = graph.sub(lowering.variables[lift.above], lowering.variables[lift.below])
            self._path.append(Row(graph.sub(lift.argument, parts), lift.formula))
        self.path_count = len(self._path)
        self.rows = self._path + self._means
        self.with_varying_bounds = sorted({b.variable for b in self.bounds if problem.names.traits(b.expr) & TIME})
        self.angles = sorted({args[0] for op, args, _ in graph.nodes if op in ("sin", "cos", "tan")})

    def _scalar_index(self, leaf: int) -> int:
        return int(self.graph.nodes[leaf][2])

    def _add_attributes(self) -> None:
        lowering = self.lowering
        for index, variable in enumerate(self.problem.variables):
            itself = named(variable.name)
            if variable.lower:
                self._add_constraint(Constraint(variable.lower.expr, itself, False, variable.lower))
            if variable.upper:
                self._add_constraint(Constraint(itself, variable.upper.expr, False, variable.upper))
            if variable.initial and self.problem.names.traits(variable.initial.expr):
                lowering.formula = variable.initial
                value = lowering.averaged.lower(variable.initial.expr)
                self._means.append(Row(self.graph.sub(lowering.at_integrand(index, ZERO), value), variable.initial))
            elif variable.initial:
                self.initial[index] = variable.initial

    def _add_constraint(self, constraint: Constraint) -> None:
        traits, lowering = self.problem.names.traits, self.lowering
        lesser, greater = constraint.lesser, constraint.greater
        for side, other, is_upper in ((lesser, greater, True), (greater, lesser, False)):
            if side.op == "name" and side.name in self._indices and not traits(other) & UNKNOWN:
                for upper in (True, False) if constraint.is_equality else (is_upper,):
                    self.bounds.append(Bound(self._indices[side.name], upper, other, constraint.formula))
                return
        lowering.formula = constraint.formula
        excess = difference(lesser, greater)
        if traits(excess) & VARYING:
            scope = lowering.averaged if constraint.is_equality else lowering.pointwise
            node, rows = self.graph.sub(scope.lower(lesser), scope.lower(greater)), self._path
        else:
            node, rows = lowering.averaged.under_mean(excess), self._means
        rows.append(Row(node, constraint.formula, not constraint.is_equality, limit=self._limit(constraint)))

    def _limit(self, constraint: Constraint) -> tuple[str, str]:
        for side, word in ((constraint.lesser, "max"), (constraint.greater, "min")):
            if side.op == "name" and side.name in self._indices:
                return side.name, word
        is_upper = self.problem.names.traits(constraint.lesser) & VARIABLE
        return " ".join(constraint.formula.text.split()), "max" if is_upper else "min"

    def _unknown_advances(self) -> dict[int, int]:
        """An advance that depends on unknowns gets a scalar of its own, which keeps the ramp linear."""
        leaves = dict(self.lowering.free_advances)
        for index, state in enumerate(self.problem.states):
            if state.advance and self.problem.names.traits(state.advance.expr):
                self.lowering.formula = state.advance
                leaves[index] = self.lowering.mean(self.lowering.advance(index))
        return leaves

    def is_time_invariant(self) -> bool:
        """Whether nothing but the guess depends on t."""
        exprs = [row.formula.expr for row in self.rows] + [bound.expr for bound in self.bounds]
        exprs += [self.problem.objective.expr] if self.problem.objective else []
        return not any(part.op == "name" and part.name == "t" for part in self.problem.names.reachable(exprs))

    def pins_a_time(self) -> bool:
        return bool(self.initial) or self.uses_at()

    def uses_at(self) -> bool:
        return any(op in IMPULSES for op, _, _ in self.graph.nodes)

    def variables_in_angles(self) -> list[int]:
        nodes = (self.graph.nodes[node] for node in self.graph.needed(self.angles))
        return [index for op, _, index in nodes if op == "variable"]

    def has_moving_guess(self) -> bool:
        return any(v.guess and self.problem.names.traits(v.guess.expr) & TIME for v in self.problem.variables)
