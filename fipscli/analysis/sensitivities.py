"""How the optimum changes with each constant: the derivative of the Lagrangian at the solution, with no further solve.

That derivative is a central difference, which follows a constant wherever it goes: into other
constants, bounds, initial values, and the times at which the forcing jumps. On arcs the known breaks move with it.
"""

import math

import numpy as np

from fipscli.analysis import NotChecked
from fipscli.arrays import Array, largest
from fipscli.nlp.grid import Grid
from fipscli.nlp.landmarks import fitted_to
from fipscli.nlp.solution import Solution

_MOST_PARAMETERS = 300  # each costs at least three evaluations of the NLP
_STEP = 1e-5  # relative; about the cube root of the rounding error, as suits a central difference
_SIZE_OF_ZERO = 1e-6  # stands in for the size of a constant that is 0
_GROWTH, _LONG_STEP = 100, 1e-3  # a step with no visible effect grows by this factor, until past this * max(|value|, 1)
_LARGE, _LOPSIDED = 0.1, 0.5  # a scaled change so large, whose even part is this share of its odd part, is a jump
_VISIBLE = 1e-8  # a change in the scaled NLP well above rounding error


def sensitivities(solution: Solution) -> dict[str, float | None]:
    """None where the objective has no derivative, or the constant cannot be changed."""
    nlp, known = solution.nlp, solution.point.multipliers
    problem = nlp.grid.problem
    if not nlp.model.has_objective or known is None:
        raise NotChecked("the problem has no cost")
    if len(problem.parameters) > _MOST_PARAMETERS:
        raise NotChecked(f"there are more than {_MOST_PARAMETERS} parameters")
    found = {name: _sensitivity(solution, name) for name in problem.own_parameters if not problem.names.of(name)}
    if (index := nlp.model.period_index) is not None:
        found["period"] = -problem.sense * float(known.scalar_bounds[index])  # zero, unless it is at a bound
    return found


def _sensitivity(solution: Solution, name: str) -> float | None:
    nlp = solution.nlp
    value = float(nlp.grid.constants[name])
    if not math.isfinite(value) or name in nlp.grid.problem.fixed_by_tables or name in nlp.grid.problem.shaped_by:
        return None
    step = _STEP * (abs(value) or _SIZE_OF_ZERO)
    centre = _terms(solution, name, value)
    while True:
        up, down = (_change(solution, name, value + change, centre) for change in (step, -step))
        if not largest(up) < _VISIBLE or step > _LONG_STEP * max(abs(value), 1):
            break
        step *= _GROWTH  # a constant next to zero says nothing about its own scale
    assert solution.iterate.y is not None and solution.iterate.bounds is not None
    weights = np.concatenate([np.ones(nlp.N), solution.iterate.y, -solution.iterate.bounds])
    sides = (up, step), (down, -step)
    slopes = [float(weights @ change) / length for change, length in sides if np.isfinite(change).all()]
    jumps = max(largest(up), largest(down)) > _LARGE and largest(up + down) > _LOPSIDED * largest(up - down)
    if not slopes or jumps:
        return None
    return float(np.mean(slopes)) * nlp.grid.problem.sense * nlp.scaling.objective / nlp.N


def _change(solution: Solution, name: str, value: float, centre: Array) -> Array:
    terms = _terms(solution, name, value)
    return np.where(terms == centre, 0.0, terms - centre)  # infinite bounds do not move


def _terms(solution: Solution, name: str, value: float) -> Array:
    """The objective's integrand, the rows and the binding bounds of the scaled NLP, with one constant changed."""
    old, z = solution.nlp, solution.iterate.z
    problem = old.grid.problem.with_values({name: value})
    mesh = fitted_to(old.mesh, problem, old.model, solution.point.scalars)
    if mesh is None:
        return np.full(old.N + old.row_count + old.size, np.nan)
    nlp = old.on(Grid(problem, old.model, mesh))
    integrand = nlp.functions(z)[0] * nlp.mesh.weights / old.scaling.objective
    assert solution.iterate.bounds is not None
    return np.concatenate([integrand, nlp.evaluate(z)[1], np.where(solution.iterate.bounds > 0, nlp.upper, nlp.lower)])
