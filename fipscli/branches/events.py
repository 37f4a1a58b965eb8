"""Finds what happens between two cycles of a branch. Each kind of event is the zero of a test function:

fold              the slope of the parameter along the branch; a real multiplier passes 1 there
period_doubling   the product of 1 + m over the Floquet multipliers m
branch_point      the product of 1 - m, where there is no fold; with controls, whether the cycle is a minimum
torus             |m| - 1 for the complex pair that is nearest to the unit circle
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from fipscli.analysis import NotChecked
from fipscli.analysis.floquet import floquet
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array
from fipscli.branches.station import Lost, Station
from fipscli.nlp.solution import Solution
from fipscli.solvers.curvature import Curvature

_NEUTRAL = 1e-6  # a multiplier so near 1 at both ends of a step belongs to a conserved total
_FINER = 4  # times the usual steps of the Floquet check, which leaves a multiplier good to about ten digits
_COMPLEX = 1e-6  # the least imaginary part of a pair


class Stability:
    """What is known of a cycle's multipliers and, with controls, of its curvature. Each is None if it is not."""

    def __init__(self, solution: Solution, finer: int = 1, is_smooth: bool = True) -> None:
        self.trajectory, self._finer = Trajectory(solution, is_smooth), finer
        self.multipliers: Array | None = None
        self.is_stable: bool | None = None
        try:
            found = floquet(self.trajectory, finer)
        except NotChecked:
            return
        self.multipliers = np.delete(found.multipliers, [] if found.trivial is None else found.trivial)
        self.is_stable = found.is_stable

    @cached_property
    def is_minimum(self) -> bool | None:
        solution = self.trajectory.solution
        model = solution.nlp.model
        is_chosen = model.has_objective and (model.structure.has_freedom or solution.nlp.grid.problem.names.free)
        return not Curvature(solution).is_saddle() if is_chosen and Curvature.can_test(solution) else None

    def without(self, neutral: int) -> Array:
        assert self.multipliers is not None
        return self.multipliers[np.argsort(np.abs(self.multipliers - 1))[neutral:]]


def events_between(
    first: Station, last: Station, length: float, ends: tuple[Stability, Stability]
) -> list[tuple[str, Station]]:
    """In their order along the step of this `length`."""
    found, tolerance = [], first.task.settings.tol * max(abs(first.value) / first.course.span, 1e-3)
    for kind, test in _tests(first, last, ends):
        # The parameter is level at a fold, so half the digits along the branch give it in full.
        accuracy = np.sqrt(tolerance) / 100 if kind == "fold" else tolerance / 10
        try:
            at = brentq(lambda s, test=test: test(first.ahead(s)), 0, length, xtol=accuracy)
            found.append((at, kind, first.ahead(at)))
        except ValueError:  # it lies within rounding of an end
            found.append((0.0, kind, first) if abs(test(first)) < abs(test(last)) else (length, kind, last))
    return [(kind, station) for _, kind, station in sorted(found, key=lambda each: each[0])]


def _tests(
    first: Station, last: Station, ends: tuple[Stability, Stability]
) -> Iterator[tuple[str, Callable[[Station], float]]]:
    if is_fold := first.slope * last.slope < 0:
        yield "fold", lambda station: station.slope
    if ends[0].is_minimum is not None:
        if ends[0].is_minimum != ends[1].is_minimum and not is_fold:
            yield "branch_point", lambda station: 0.5 - Curvature(station.solution).is_saddle()
        return  # the multipliers of the open loop say nothing of the optimality conditions
    if ends[0].multipliers is None or ends[1].multipliers is None:
        return
    neutral = min(int((np.abs(end.without(0) - 1) < _NEUTRAL).sum()) for end in ends)
    before, after = (end.without(neutral) for end in ends)

    def of_multipliers(function: Callable[[Array], float]) -> Callable[[Station], float]:
        def test(station: Station) -> float:
            if (known := Stability(station.solution, _FINER)).multipliers is None:
                raise Lost("its multipliers cannot be found")
            return function(known.without(neutral))

        return test

    if _past(-before) * _past(-after) < 0:
        yield "period_doubling", of_multipliers(lambda multipliers: _past(-multipliers))
    if _past(before) * _past(after) < 0 and not is_fold:
        yield "branch_point", of_multipliers(_past)
    outside = [int((np.abs(each) > 1 + _NEUTRAL).sum()) for each in (before, after)]
    if abs(outside[0] - outside[1]) >= 2 and _spiral(before) * _spiral(after) < 0:
        yield "torus", of_multipliers(_spiral)


def _past(multipliers: Array) -> float:
    """The distance of the nearest from 1, which is negative if an odd number of real ones lie beyond it."""
    beyond = np.count_nonzero((multipliers.imag == 0) & (multipliers.real > 1))
    return float(np.abs(multipliers - 1).min(initial=1) * (-1) ** beyond)


def _spiral(multipliers: Array) -> float:
    excess = np.abs(multipliers[multipliers.imag > _COMPLEX]) - 1
    return float(excess[np.abs(excess).argmin()]) if excess.size else 0.0
