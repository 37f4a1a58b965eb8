"""A solution as curves to draw, each with its limits and where they bind. Nothing here knows of Matplotlib.

A limit *binds* where its slack is too small to see. No multiplier is asked, so a stored result serves as well.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array
from fipscli.mesh.arcs import NUDGE
from fipscli.output.pictures.curve import FLAT, Curve
from fipscli.output.pictures.terms import forcing_terms, merged, table_call
from fipscli.output.reports.families import grouped, keys_of
from fipscli.output.reports.spelling import entry_of, shape_of, spelt
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import Expr, named
from fipscli.problem.problem import CLOCK, PHASE, VARIABLE, Constraint

_FEWEST_POINTS = 601  # about one for each pixel across a panel
# The slack that counts as none, as a share of the curve's swing. Between Fourier nodes, a held value ripples.
_SLACK_ON_ARCS, _SLACK_ON_A_GRID = 2e-5, 1e-3
_ALIKE = 1e-9  # 1 - |correlation| of two signals that differ only by a scale and a shift
_FEWEST_IN_A_SUM = 3  # terms of one shape in one formula, which are taken for those of a sum over an index
_MOST_TERMS = 200  # that are looked at as forcing, since each is compared with all before it


class Curves:
    """With phases, the last of the `times` overruns the period: it holds the far side of the closing jump."""

    def __init__(self, trajectory: Trajectory) -> None:
        self._trajectory, self._problem = trajectory, trajectory.problem
        self._written = merged(self._problem)
        self._fractions = _fractions(trajectory)
        self.times = trajectory.solution.times(self._fractions)
        self.time_unit = self._problem.parameters["period"].unit
        self._as_written = trajectory.as_written(self._fractions)
        self._limited = self._with_constraints({named(curve.name): curve for curve in self._variables()})

    def variables(self) -> list[Curve]:
        return [self._limited[named(name)] for name in self._problem.shown]

    def constraints(self) -> list[list[Curve]]:
        """Whatever a path constraint limits, other than a state or a control, by family."""
        derived = [(subject, curve) for subject, curve in self._limited.items() if curve.kind == "derived"]
        families = grouped(derived, lambda pair: pair[1].entry, lambda pair: pair[0].op)
        return [[curve for _, curve in family] for family in families]

    def forcing(self) -> list[list[Curve]]:
        """By family. Without constants, what is only a copy of another up to scale, and what is drawn as a limit."""
        found, shapes = [], list[Array]()
        limits = (side for curve in self.variables() if curve.binds for side in (curve.lower, curve.upper))
        drawn = [side for side in limits if np.ptp(side) > 0]

        def is_new(curve: Curve) -> bool:
            if curve.swing <= FLAT * curve.size or any(np.array_equal(curve.values, side) for side in drawn):
                return False
            shape = _shape(curve)
            return not any(abs(shape @ other) > 1 - _ALIKE for other in shapes)

        owners = forcing_terms(self._written)
        owners |= _numbered(owners) if any(map(keys_of, self._problem.shown)) else {}
        for terms in grouped(owners, lambda term: _entry(term, owners[term]), shape_of)[:_MOST_TERMS]:
            family = [self._of_term(term, owners[term]) for term in terms]
            if any(map(is_new, family)):
                found.append(family)
                shapes += map(_shape, family[:_MOST_TERMS])
        return found

    def called(self, name: str) -> Curve | None:
        """None for a table that has no value along the cycle."""
        if name == "t":
            return self._curve("t", self.time_unit, "derived", self.times)
        if name in self._problem.tables:
            call = table_call(self._written, name)
            return call and replace(self._of_term(call), entry=name)
        return self._limited.get(named(name)) or self._of_term(named(name))

    def _of_term(self, term: Expr, owner: str = "") -> Curve:
        kind = "derived" if self._written.names.traits(term) & VARIABLE else "forcing"
        curve = self._curve(*self._label(term), kind, self._evaluate(self._in_real_time(term)))
        return replace(curve, entry=_entry(term, owner))

    def _label(self, term: Expr) -> tuple[str, str]:
        """Its name and its unit."""
        if term.op == "table":
            return term.name if term.args == (named("t"),) else spelt(term), self._problem.tables[term.name].unit
        return spelt(term), ""

    def _in_real_time(self, expr: Expr) -> Expr:
        if expr == named("t") and self._problem.phases:
            return named(CLOCK)
        return expr._replace(args=tuple(map(self._in_real_time, expr.args)))

    @cached_property
    def _evaluate(self) -> Evaluator:
        """It knows a control behind a transport lag both as it is set and as it arrives."""
        evaluate = self._evaluator_at(self._fractions)
        for name, values in zip(self._problem.shown, self._as_written[0], strict=True):
            evaluate = evaluate.knowing(name, values) if name in self._problem.leads else evaluate
        return evaluate

    def _evaluator_at(self, fractions: Array) -> Evaluator:
        return self._trajectory.evaluator(fractions, self._trajectory.variables(fractions))

    def _curve(self, name: str, unit: str, kind: str, values: Array) -> Curve:
        values, far = values + np.zeros(self.times.size), np.full(self.times.size, np.inf)
        size = float(np.abs(values[np.isfinite(values)]).max(initial=0))
        slack = _SLACK_ON_ARCS if self._trajectory.point.mesh.is_local else _SLACK_ON_A_GRID
        return Curve(name, unit, kind, values, -far, far, size or 1.0, slack, np.zeros(0, dtype=np.intp), name)

    def _variables(self) -> Iterator[Curve]:
        phases, written = self._written.phases, self._problem.written
        kinds = {v.name: "state" for v in written.states} | {v.name: "algebraic" for v in written.algebraics}
        for variable, values, lower, upper in zip(self._written.variables, *self._as_written, strict=True):
            name = variable.name
            curve = self._curve(name, variable.unit, kinds.get(name, "control"), values)
            ends = [(index + 1) / len(phases) for index, phase in enumerate(phases) if name in phase.jump]
            yield replace(
                curve,
                lower=lower,
                upper=upper,
                size=self._trajectory.sizes[self._problem.shown[name]],
                slack=0.0 if variable.values else curve.slack,  # one of its allowed values is no limit that binds
                jumps=np.searchsorted(self._fractions, np.array(ends) + NUDGE / 2),
            )

    def _with_constraints(self, curves: dict[Expr, Curve]) -> dict[Expr, Curve]:
        """Each inequality along the path becomes a limit on one of its sides. Rewriting keeps their order."""
        for written, solved in zip(self._written.constraints, self._problem.constraints, strict=False):
            if written.is_equality or not self._problem.names.traits(solved.formula.expr) & VARIABLE:
                continue
            is_upper = self._limits_its_lesser_side(written)
            subject = written.lesser if is_upper else written.greater
            lead = self._trajectory.solution.leads.get(solved.leader)
            evaluate = self._evaluator_at((self._fractions + lead) % 1) if lead else self._evaluate
            values, limit = (evaluate(side) for side in (solved.lesser, solved.greater)[:: 1 if is_upper else -1])
            if solved.phase is not None:
                limit = np.where(evaluate[PHASE] == solved.phase, limit, np.nan)
            entry = _entry(subject, entry_of(written.formula))
            curve = curves.get(subject) or replace(self._curve(*self._label(subject), "derived", values), entry=entry)
            if is_upper:
                curves[subject] = replace(curve, upper=np.fmin(curve.upper, limit))
            else:
                curves[subject] = replace(curve, lower=np.fmax(curve.lower, limit))
        return curves

    def _limits_its_lesser_side(self, constraint: Constraint) -> bool:
        """The side that is limited is a variable if either is one, and otherwise one that depends on a variable."""
        lesser, greater = (
            (side.op == "name" and side.name in self._problem.shown, self._written.names.traits(side) & VARIABLE)
            for side in (constraint.lesser, constraint.greater)
        )
        return lesser >= greater


def _entry(term: Expr, owner: str) -> str:
    """A term belongs to the family of its name, or else to that of its `owner`, the formula in which it stands."""
    is_named = term.op == "name" or (term.op == "table" and ("[" in term.name or term.args == (named("t"),)))
    return term.name if is_named else owner


def _numbered(owners: dict[Expr, str]) -> dict[Expr, str]:
    """The terms of a sum over an index have one owner. As entries of it, numbered from 1, they share a panel."""
    alike: dict[object, list[Expr]] = {}
    for term, owner in owners.items():
        if _entry(term, owner) == owner and not keys_of(owner):
            alike.setdefault((owner, shape_of(term)), []).append(term)
    sums = (terms for terms in alike.values() if len(terms) >= _FEWEST_IN_A_SUM)
    return {term: f"{owners[term]}[{number}]" for terms in sums for number, term in enumerate(terms, 1)}


def _shape(curve: Curve) -> Array:
    """Without its mean, and of length 1."""
    shape = np.nan_to_num(curve.values - np.nanmean(curve.values))
    return shape / (np.linalg.norm(shape) or 1.0)


def _fractions(trajectory: Trajectory) -> Array:
    mesh = trajectory.point.mesh
    fractions = np.linspace(0, 1, max(_FEWEST_POINTS, 2 * mesh.N + 1))
    if mesh.is_local:  # with both sides of every edge, so that jumps are upright
        earlier = [(mesh.between(2) - lead) % 1 for lead in trajectory.solution.leads.values()]
        own, even = np.unique([mesh.between(2), *earlier]), np.linspace(0, 1, _FEWEST_POINTS)[1:-1]
        # On an edge itself, the data and the controls could be read from different sides.
        is_clear = np.searchsorted(own, even - 2 * NUDGE) == np.searchsorted(own, even + 2 * NUDGE)
        fractions = np.union1d(own, even[is_clear])
    return np.append(fractions, 1 + NUDGE) if trajectory.problem.phases else fractions
