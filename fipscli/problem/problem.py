"""The Problem: what a file says, checked, and independent of any grid or solver."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from fipscli.problem.errors import InputError, Notice, Place, Source, quoted, suggest
from fipscli.problem.expression import AGGREGATES, JUMPS, KINKS, Expr, Formula, dependencies_first
from fipscli.problem.table import Table

# What an expression depends on, as bits.
TIME, VARIABLE, FREE, AGGREGATE, KINK, JUMP = 1, 2, 4, 8, 16, 32
UNKNOWN = VARIABLE | FREE | AGGREGATE
VARYING = TIME | VARIABLE
# The definitions that phases add: the number of the phase, real time, and the rate at which that runs.
PHASE, CLOCK, PACE = "phase()", "clock()", "pace()"
FREQUENCY, LAPLACE = "w()", "s()"  # in a filter's response


def is_helper(name: str) -> bool:
    """Whether a name was added by rewriting, and is none of the user's."""
    return "(" in name


def family_of(name: str) -> str:
    """`c` for the entry `c[A,3]`, and any other name as it is."""
    return name if is_helper(name) else name.partition("[")[0]


@dataclass(frozen=True)
class Parameter:
    """A constant, or with no `value` a free scalar. The period is the parameter `period`."""

    name: str
    unit: str = ""
    value: Formula | None = None
    guess: Formula | None = None
    lower: Formula | None = None
    upper: Formula | None = None


@dataclass(frozen=True)
class Variable:
    """A state, a control or an algebraic."""

    name: str
    unit: str = ""
    description: str = ""
    guess: Formula | None = None
    lower: Formula | None = None
    upper: Formula | None = None
    initial: Formula | None = None
    advance: Formula | None = None
    free_advance: bool = False
    hold: Formula | None = None
    values: tuple[Formula, ...] = ()
    max_switches: int | None = None
    jumps: tuple[tuple[int, Formula], ...] = ()  # after which phases, and by how much
    range_ends: tuple[Formula, ...] = ()  # for each of `values`: itself, or the upper end of the range that it starts
    min_on: Formula | None = None
    min_off: Formula | None = None
    is_algebraic: bool = False  # a control of the rewritten problem that its equations fix


@dataclass(frozen=True)
class Constraint:
    """`lesser <= greater`, or `lesser == greater`."""

    lesser: Expr
    greater: Expr
    is_equality: bool
    formula: Formula
    phase: int | None = None  # the only one in which it holds
    gives: str = ""  # the helper that it was added to define
    leader: str = ""  # the control with whose Lead it was delayed
    is_equation: bool = False  # one of those that fix the algebraics


@dataclass(frozen=True)
class Phase:
    """A stage of the cycle. At its end `until` is 0, and none of the `conditions` is positive."""

    name: str
    place: Place
    dynamics: Mapping[str, Formula]
    definitions: Mapping[str, Formula]
    constraints: tuple[Constraint, ...]
    guess: Mapping[str, tuple[Formula, ...]]  # throughout, or first and last
    until: Formula | None
    conditions: tuple[Formula, ...]
    jump: Mapping[str, Formula]
    free: Mapping[str, str] = field(default_factory=dict)  # states whose jump is free, and the scalars that they become

    @property
    def duration(self) -> str:
        """The name of its parameter."""
        return f"duration({self.name})"

    def formulas(self) -> Iterator[Formula]:
        """Those of its end."""
        yield from filter(None, (self.until, *self.conditions, *self.jump.values()))


@dataclass(frozen=True)
class Link:
    """The control `target` is a linear operator round the cycle, applied to the variable `source`.

    `hold` gives the last value of the stretch, and `before` that of the stretch before.
    Their argument numbers the stretches. That of a `delay` is its length, and those of a `filter` its response.
    """

    kind: str
    target: str
    source: str
    formula: Formula
    arguments: tuple[Expr, ...]
    is_relative: bool = False  # the target is a delayed value less the present one

    @property
    def is_memory(self) -> bool:
        return self.kind in ("delay", "filter")


class Lead(NamedTuple):
    """A control of the user's is known only through `helper`, which is its value `lag` ago."""

    helper: str
    lag: Expr


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A periodic optimal control problem, as returned by `fipscli.load`."""

    source: Source
    name: str
    description: str
    parameters: Mapping[str, Parameter]
    states: tuple[Variable, ...]
    controls: tuple[Variable, ...]
    definitions: Mapping[str, Formula]
    tables: Mapping[str, Table]
    dynamics: tuple[Formula, ...]
    objective: Formula | None
    maximize: bool
    constraints: tuple[Constraint, ...]
    options: Mapping[str, Any]
    notices: tuple[Notice, ...] = ()
    fixed_by_tables: frozenset[str] = frozenset()  # constants whose values went into a table
    overrides: Mapping[str, float] = field(default_factory=dict)
    phases: tuple[Phase, ...] = ()
    links: tuple[Link, ...] = ()
    filters: Mapping[str, tuple[Formula, ...]] = field(default_factory=dict)  # a transfer, or real and imag
    leads: Mapping[str, Lead] = field(default_factory=dict)
    before_rewriting: Problem | None = None
    shaped_by: Mapping[str, float] = field(default_factory=dict)  # constants that went into ranges, subscripts or data
    data: Mapping[str, float] = field(default_factory=dict)  # large families, which stand in the formulas as numbers
    read_again: Callable[[Mapping[str, float]], Problem] | None = None  # with other values of those constants
    algebraics: tuple[Variable, ...] = ()  # as written; rewriting puts them among the controls
    equations: tuple[Constraint, ...] = ()  # as written, with the phases' own; rewriting makes them constraints
    before_stretching: Problem | None = None  # still in real time, and with at_start and at_end; kept for free jumps

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {len(self.written.states)} states, {len(self.written.controls)} controls>"

    @property
    def written(self) -> Problem:
        """As the file has it, without helpers. Its states come first here too."""
        return self.before_rewriting or self

    @cached_property
    def shown(self) -> dict[str, int]:
        """The user's states, controls and algebraics, each with its index among the `variables`, or its Lead's."""
        helpers = {name: lead.helper for name, lead in self.leads.items()}
        return {v.name: self.indices[helpers.get(v.name, v.name)] for v in self.written.variables}

    @cached_property
    def indices(self) -> dict[str, int]:
        return {variable.name: index for index, variable in enumerate(self.variables)}

    @cached_property
    def algebraic_indices(self) -> list[int]:
        """Among the `variables`, once rewritten. They include the rates of states that have no dynamics."""
        return [index for index, variable in enumerate(self.variables) if variable.is_algebraic]

    def equations_in(self, phase: int) -> list[Constraint]:
        """Before or after rewriting. A problem without phases has the one phase 0."""
        return [c for c in (*self.equations, *self.constraints) if c.is_equation and c.phase in (None, phase)]

    @property
    def memory(self) -> str:
        """The word `filter` if there is one, or else `delay` if there is one."""
        return max((link.kind for link in self.links if link.is_memory), default="")

    @property
    def own_parameters(self) -> list[str]:
        return [name for name in self.parameters if not is_helper(name)]

    @cached_property
    def quantities(self) -> list[str]:
        """The definitions that are one number for a whole cycle, and no constant of the file."""
        if not (own := [name for name in self.definitions if not is_helper(name)]):
            return []
        traits = replace(self, overrides={}).names.of if self.overrides else self.names.of
        return [name for name in own if traits(name) & UNKNOWN and not traits(name) & VARYING]

    @property
    def needs_arcs(self) -> str:
        """The word of the file that no Fourier grid can follow, if there is one."""
        words = {
            "phases": self.phases,
            "hold": any(c.hold for c in self.controls),
            "values": any(c.values for c in self.controls),
        }
        return next((word for word, is_used in words.items() if is_used), "")

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.states + self.controls + self.algebraics

    @property
    def sense(self) -> float:
        """The factor between the user's objective and the one minimised."""
        return -1.0 if self.maximize else 1.0

    @cached_property
    def names(self) -> Names:
        return Names(self)

    def parameter_called(self, name: str) -> str:
        """The parameter that a name on the command line stands for."""
        declared = (*self.parameters, *self.definitions, *self.tables, *self.filters, *self.shown)
        name = "period" if name == "T" and name not in declared else "".join(name.split())
        if name in self.fixed_by_tables:
            mend = "Write a number in the table, and scale it where it is used."
            raise InputError(f"{quoted(name)} cannot be changed, since a table is built from it", mend=mend)
        if name not in self.own_parameters and name not in self.data:
            kind = "is not a parameter of" if name in declared else "is not declared in"
            mend = suggest(name, self.own_parameters, "parameters")
            raise InputError(f"{quoted(name)} {kind} {self.source.name}", mend=mend)
        return name

    def with_values(self, values: Mapping[str, float]) -> Problem:
        """This problem with some parameters, free or not, fixed at other values."""
        if self.read_again and any(self.shaped_by.get(name, value) != value for name, value in values.items()):
            return self.read_again({**self.overrides, **values}).with_values({**self.overrides, **values})
        changed = replace(self, overrides={**self.overrides, **values})
        if changed.overrides.keys() == self.overrides.keys():
            changed.__dict__["names"] = self.names  # they do not depend on the values, and a sweep has many
        return changed

    def formulas(self) -> Iterator[Formula]:
        """The dynamics, the objective, the constraints and the equations."""
        yield from self.dynamics
        yield from [self.objective] if self.objective else []
        yield from (constraint.formula for constraint in (*self.constraints, *self.equations))

    def all_formulas(self) -> Iterator[Formula]:
        """All that may vary, used or not."""
        yield from self.formulas()
        yield from self.definitions.values()
        yield from (f for phase in self.phases for f in phase.formulas())
        yield from (f for v in self.variables for f in (v.lower, v.upper, v.guess, v.initial, v.advance) if f)


class Names:
    """What each name stands for, and what it depends on."""

    def __init__(self, problem: Problem) -> None:
        open_parameters = [p for p in problem.parameters.values() if p.name not in problem.overrides]
        self.free = tuple(p.name for p in open_parameters if p.value is None)
        self.formulas = {p.name: p.value for p in open_parameters if p.value} | dict(problem.definitions)
        self.uses = {name: formula.expr.names() for name, formula in self.formulas.items()}
        self._tables = problem.tables
        self._known: dict[Expr, int] = {}
        self._traits = dict.fromkeys(problem.overrides, 0) | dict.fromkeys(self.free, FREE)
        self._traits |= dict.fromkeys((*problem.indices, *problem.leads, FREQUENCY, LAPLACE), VARIABLE)
        self._traits[PHASE] = TIME | JUMP  # each phase has its own nodes, whatever the period

    def of(self, name: str) -> int:
        """The traits of a name."""
        if name == "t":
            return TIME | self.of("period") & FREE  # the nodes move with a free period
        if name not in self._traits:
            for needed in dependencies_first(name, self.uses, self._traits):
                self._traits[needed] = 0  # a period that uses t is refused later, and must not loop here
                self._traits[needed] = self.traits(self.formulas[needed].expr)
        return self._traits[name]

    def traits(self, expr: Expr) -> int:
        if expr.op == "name":
            return self.of(expr.name)
        if not expr.args:
            return 0
        if (known := self._known.get(expr)) is not None:
            return known
        found = VARIABLE if expr.op == "filter" else 0
        for arg in expr.args:
            found |= self.traits(arg)
        if expr.op in AGGREGATES:
            return AGGREGATE
        roughness = self._tables[expr.name].interpolation if expr.op == "table" else expr.op
        if found & (UNKNOWN | TIME):
            found |= KINK if roughness in (*KINKS, "linear") else JUMP if roughness in (*JUMPS, "step") else 0
        self._known[expr] = found
        return found

    def used_by(self, exprs: list[Expr]) -> set[str]:
        """Every name in `exprs` and in the definitions that they use."""
        return {part.name for part in self.reachable(exprs) if part.op == "name"}

    def reachable(self, exprs: list[Expr]) -> Iterator[Expr]:
        """Every part of `exprs` and of the definitions that they use, each definition once."""
        seen: set[str] = set()
        pending = list(exprs)
        while pending:
            for part in pending.pop().walk():
                yield part
                if part.op == "name" and part.name in self.formulas and part.name not in seen:
                    seen.add(part.name)
                    pending.append(self.formulas[part.name].expr)
