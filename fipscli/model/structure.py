"""Sorts a Problem into the rows, bounds and scalars of the NLP, none of which depends on the grid."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from fipscli.model.choices import Choice, Option, choice_of_factors, choice_of_values
from fipscli.model.graph import ZERO
from fipscli.model.lowering import IMPULSES, Lowering
from fipscli.problem.durations import duration_constraints
from fipscli.problem.expression import Expr, Formula, difference, named, number
from fipscli.problem.problem import TIME, UNKNOWN, VARIABLE, VARYING, Constraint, Link, Problem
from fipscli.problem.rewrite.phases import in_phase


@dataclass(frozen=True)
class Row:
    """`node == 0`, or `node <= 0`: at every node for a path row, and on average for a mean row."""

    node: int
    formula: Formula
    is_inequality: bool = False
    defines: int | None = None  # the scalar that this row gives its value
    limit: tuple[str, str] = ("", "")  # what an inequality limits, and whether it is that thing's min or max
    phase: int | None = None  # the only one in which it holds; elsewhere its function is 0
    link: Link | None = None  # whose operator is still to be taken from its function
    gives: str = ""  # the helper that it defines
    leader: str = ""  # as in a Constraint


class Jump(NamedTuple):
    """A state changes by a scalar just after `fraction`."""

    state: int
    fraction: float
    scalar: int


@dataclass(frozen=True)
class Bound:
    """A bound on one variable that depends on no unknown."""

    variable: int
    is_upper: bool
    expr: Expr
    formula: Formula


class Structure:
    """`rows` holds T times the dynamics, the path constraints, a row for each lift and stair, and the mean rows."""

    def __init__(self, problem: Problem, is_sharp: bool = False, may_choose: bool = True) -> None:
        """Unless it `may_choose`, as it cannot on a Fourier grid, a product that must be 0 is an ordinary equality."""
        self.problem, self.may_choose = problem, may_choose
        self.choices: list[Choice] = []
        self.lowering = lowering = Lowering(problem, is_sharp)
        self.graph = graph = lowering.graph
        self.bounds: list[Bound] = []
        self.initial: dict[int, Formula] = {}
        self._path: list[Row] = []
        self._means: list[Row] = []
        self._indices = problem.indices

        self.period = lowering.averaged.lower(named("period"))
        for formula in problem.dynamics:
            lowering.formula = formula
            self._path.append(Row(graph.mul(self.period, lowering.averaged.lower(formula.expr)), formula))
        self.objective = ZERO
        if problem.objective:
            lowering.formula = problem.objective
            sense = graph.number(problem.sense)
            self.objective = graph.mul(sense, lowering.averaged.under_mean(problem.objective.expr))
        self._add_attributes()
        for constraint in (*problem.constraints, *duration_constraints(problem)):
            choice = choice_of_factors(problem, constraint) if may_choose and problem.objective else None
            if choice and not any(choice.variables & other.variables for other in self.choices):
                self.choices.append(choice)
            else:
                self._add_constraint(constraint)
        self.options: list[Option] = []
        for index, choice in enumerate(self.choices):
            counter = lowering.starts.get(choice.name)
            starts = None if counter is None else self._scalar_index(counter)
            shares = self._shares_of_period(choice) if problem.names.of("period") else ()
            self.choices[index] = replace(choice, starts=starts, least_shares=shares, first=len(self.options))
            self.options += choice.options
        self.jumps = tuple(self._jumps())
        self.advance_scalars = {index: self._scalar_index(leaf) for index, leaf in self._unknown_advances().items()}
        for auxiliary in lowering.auxiliaries.values():
            node = graph.sub(auxiliary.integrand, auxiliary.leaf)
            self._means.append(Row(node, auxiliary.formula, defines=self._scalar_index(auxiliary.leaf)))
        for branches, (leaf, formula) in lowering.peaks.items():
            limit, scalar = (f"the peak in {formula.role}", "max"), self._scalar_index(leaf)
            self._path += [Row(graph.sub(branch, leaf), formula, True, scalar, limit) for branch in branches]
        for link in problem.links:
            self._path.append(Row(lowering.variables[self._indices[link.target]], link.formula, link=link))
        self.constraint_rows = range(len(problem.states), len(self._path))
        equalities = [row for row in self._path[len(problem.states) :] if not row.is_inequality]
        # In the phase that has the fewest. A hold leaves a control free from stretch to stretch.
        phases = range(len(problem.phases) or 1)
        self.equality_count = min(sum(row.phase in (None, phase) for row in equalities) for phase in phases)
        holds = sum(link.kind == "hold" for link in problem.links)
        self.has_freedom = len(problem.controls) > self.equality_count - holds  # and is not a plain ODE or DAE
        for lift in lowering.lifts.values():
            parts = graph.sub(lowering.variables[lift.above], lowering.variables[lift.below])
            self._path.append(Row(graph.sub(lift.argument, parts), lift.formula))
        for stair in lowering.stairs.values():
            self._path.append(Row(graph.sub(stair.argument, lowering.variables[stair.value]), stair.formula))
        self.path_count = len(self._path)
        self.rows = self._path + self._means
        self.with_varying_bounds = sorted({b.variable for b in self.bounds if problem.names.traits(b.expr) & TIME})
        self.angles = sorted({args[0] for op, args, _ in graph.nodes if op in ("sin", "cos", "tan")})

    def _scalar_index(self, leaf: int) -> int:
        return int(self.graph.nodes[leaf][2])

    def _shares_of_period(self, choice: Choice) -> tuple[int, ...]:
        """As scalars of their own, which keeps the limit on each run linear."""
        if not (choice.min_on or choice.min_off):
            return ()
        lowering, leasts = self.lowering, (choice.min_off or number(0), choice.min_on or number(0))
        lowering.formula = choice.formula
        shares = (self.graph.div(lowering.averaged.lower(least), self.period) for least in leasts)
        return tuple(self._scalar_index(lowering.mean(share)) for share in shares)

    def _jumps(self) -> list[Jump]:
        found, lowering = [], self.lowering
        for index, state in enumerate(self.problem.states):
            for phase, lowering.formula in state.jumps:
                scalar = self._scalar_index(lowering.mean(lowering.averaged.under_mean(lowering.formula.expr)))
                found.append(Jump(index, (phase + 1) / len(self.problem.phases), scalar))
        return found

    def _add_attributes(self) -> None:
        lowering = self.lowering
        for index, variable in enumerate(self.problem.variables):
            itself = named(variable.name)
            if variable.values:
                self.choices.append(choice_of_values(self.problem, variable))
                values = tuple(formula.expr for formula in dict.fromkeys((*variable.values, *variable.range_ends)))
                for op in ("min", "max"):
                    self.bounds.append(Bound(index, op == "max", Expr(op, values), variable.values[0]))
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
            if side.op == "name" and side.name in self._indices and not (traits(other) & UNKNOWN or constraint.gives):
                for upper in (True, False) if constraint.is_equality else (is_upper,):
                    limit = other
                    if constraint.phase is not None:
                        elsewhere = number(math.inf if upper else -math.inf)
                        limit = Expr("where", (in_phase(constraint.phase), other, elsewhere))
                    self.bounds.append(Bound(self._indices[side.name], upper, limit, constraint.formula))
                return
        lowering.formula = constraint.formula
        excess = difference(lesser, greater)
        if traits(excess) & VARYING:
            scope = lowering.averaged if constraint.is_equality else lowering.pointwise
            node, rows, phase = self.graph.sub(scope.lower(lesser), scope.lower(greater)), self._path, constraint.phase
            node = node if constraint.is_equality else scope.by_signs(node)
            if phase is not None:
                share = scope.lower(in_phase(phase))
                node = self.graph.mul(share, self.graph.node("guard", (share, node)))
        else:
            node, rows, phase = lowering.averaged.under_mean(excess), self._means, None
        row = Row(node, constraint.formula, not constraint.is_equality, limit=self._limit(constraint), phase=phase)
        rows.append(replace(row, gives=constraint.gives, leader=constraint.leader))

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
        exprs += [argument for link in self.problem.links for argument in link.arguments]
        return "t" not in self.problem.names.used_by(exprs)

    def pins_a_time(self) -> bool:
        return bool(self.initial) or self.uses_at()

    def uses_at(self) -> bool:
        return any(op in IMPULSES for op, _, _ in self.graph.nodes)

    def variables_in_angles(self) -> list[int]:
        nodes = (self.graph.nodes[node] for node in self.graph.needed(self.angles))
        return [index for op, _, index in nodes if op == "variable"]

    def has_moving_guess(self) -> bool:
        return any(v.guess and self.problem.names.traits(v.guess.expr) & TIME for v in self.problem.variables)
