"""The pi-test: at which periods does a small cycle about the best steady state beat it?"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fipscli.analysis.report import strict
from fipscli.analysis.steady_state import best_steady_state
from fipscli.arrays import Array
from fipscli.nlp.solution import Solution
from fipscli.problem.errors import InputError
from fipscli.search.local.descent import noise
from fipscli.search.starts.frequency import FrequencyResponse
from fipscli.search.task import Task

_DECADES, _PER_DECADE = 4, 100  # of the periods sampled, on either side of the problem's own
_MOST_TURN, _MISSED_RUN = 1.5, 8  # radians between samples, so many times running; a resonance turns only once
_NOISE = 1e-12  # a scaled curvature or a level below this is rounding
_DIP, _MOST_DIPS = 1e-9, 20  # a sample is a dip if it is this share below both neighbours; so many are searched
_BOTTOM_TOLERANCE, _EDGE_TOLERANCE = 1e-10, 1e-13  # in log(period), of the bottom of a dip and the edge of a band


@dataclass(frozen=True)
class PiTest:
    fields: dict[str, Any]
    periods: Array
    curvatures: Array
    period: float  # the problem's own


def pi_test(task: Task) -> PiTest:
    """The bands of periods in which the least curvature of the cost, over small harmonic cycles, is negative.

    Raises NotChecked if there is no steady state.
    """
    from scipy.optimize import brentq, minimize_scalar

    _check_applies(task)
    steady = best_steady_state(task)
    response = FrequencyResponse(steady)

    def excess(logarithm: float) -> float:
        return float(response.lowest(np.exp([logarithm]))[0][0]) + _NOISE

    logarithms = np.log(steady.period) + np.log(10) * np.linspace(-_DECADES, _DECADES, 2 * _DECADES * _PER_DECADE + 1)
    first = _first_resolved(steady, np.exp(logarithms))
    logarithms = logarithms[first:]
    values, shortest = response.lowest(np.exp(logarithms))[0], float(np.exp(logarithms[0])) if first else 0.0

    def bottom(dip: int) -> float:
        around = logarithms[[dip - 1, dip + 1]]
        return minimize_scalar(excess, bounds=around, method="bounded", options={"xatol": _BOTTOM_TOLERANCE}).x

    def edge(before: np.intp) -> float:
        return float(np.exp(brentq(excess, *logarithms[before : before + 2], xtol=_EDGE_TOLERANCE)))

    # A narrow band can hide between two samples, at the bottom of a dip.
    dips = np.flatnonzero((values[1:-1] > 0) & (values[1:-1] < np.minimum(values[:-2], values[2:]) * (1 - _DIP))) + 1
    bottoms = [bottom(dip) for dip in dips[:_MOST_DIPS]]
    logarithms = np.sort(np.concatenate([logarithms, bottoms]))
    values = response.lowest(np.exp(logarithms))[0]
    helps = values < -_NOISE
    edges: list[float | None] = [shortest] if helps[0] else []
    edges += [edge(before) for before in np.flatnonzero(np.diff(helps))]
    edges += [None] if helps[-1] else []
    problem = task.problem
    names, shown = list(problem.shown), list(problem.shown.values())
    levels = steady.point.variables[shown, 0]
    levels = np.where(np.abs(levels) > _NOISE * response.sizes[shown], levels, 0)
    fields = {
        "steady_state": {
            "objective": problem.sense * steady.cost if abs(steady.cost) > noise(steady) else 0.0,
            "values": dict(zip(names, levels, strict=True)),
            "at_bounds": [name for name, active in zip(names, steady.active_bounds[shown, 0], strict=True) if active],
        },
        "shortest_period": shortest,
        "cycling_helps": bool(helps.any()),
        "periods": [edges[index : index + 2] for index in range(0, len(edges), 2)],
    }
    return PiTest(strict(fields), np.exp(logarithms), values, steady.period)


def _first_resolved(steady: Solution, periods: Array) -> int:
    """The index of the first of the rising `periods` from which the samples can be trusted.

    A delay's phase turns ever faster with the frequency, until the samples miss whole bands.
    """
    is_missed = np.zeros(periods.size - _MISSED_RUN, dtype=bool)
    for operator in steady.nlp.operators:
        factors = operator.response_at(steady.point.scalars, steady.period / periods) + operator.link.is_relative
        turns = np.abs(np.angle(factors[1:] * factors[:-1].conj())) > _MOST_TURN
        is_missed |= np.convolve(turns, np.ones(_MISSED_RUN), "valid") == _MISSED_RUN
    return min(int(np.flatnonzero(is_missed).max(initial=-_MISSED_RUN)) + _MISSED_RUN, periods.size - _PER_DECADE)


def _check_applies(task: Task) -> None:
    problem = task.problem
    if problem.needs_arcs:
        raise InputError(f"the pi-test does not apply with '{problem.needs_arcs}'", mend="Use 'fips solve'.")
    for formula in (*problem.formulas(), *(bound.formula for bound in task.model.structure.bounds)):
        if "t" in problem.names.used_by([formula.expr]):
            message = f"the pi-test does not apply to a forced problem: {formula.role} depends on t"
            raise InputError(message, formula.place, "There is no steady state to perturb. Use 'fips solve'.")
    if not task.model.has_objective:
        raise InputError("the pi-test does not apply without a cost", mend="Give 'cost' or 'maximize'.")
    if task.model.pins_a_time:
        message = "the pi-test does not apply where 'initial' or at() singles out a time"
        raise InputError(message, mend="Remove them: every small cycle can be shifted in time.")
