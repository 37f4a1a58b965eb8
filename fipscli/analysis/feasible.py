"""Keeps the controls within the path constraints between the nodes, where their polynomials may overshoot."""

import numpy as np

from fipscli.arrays import Array
from fipscli.nlp.grid import Samples
from fipscli.nlp.solution import FEASIBILITY_TOLERANCE, Solution


def within_constraints(solution: Solution, fractions: Array, variables: Array) -> Array:
    """`variables` (variables, M), with the controls u moved to u + a (l - u), where l is linear between the nodes.

    a is the least share in [0, 1] that meets the rows to first order. A linear constraint holds along all of l.
    """
    nlp, model = solution.nlp, solution.nlp.model
    rows = [i for i in model.structure.constraint_rows if model.rows[i].is_inequality]
    rows = [i for i in rows if model.involves_controls[model.variable_count + i]]
    if not (rows and nlp.mesh.is_local and fractions.size) or model.responses or model.structure.choices:
        return variables
    samples = Samples(nlp.grid.problem, model, np.mod(fractions, 1))

    def excess(values: Array) -> Array:
        found = model.values(samples.arguments(values, solution.point.scalars, nlp.widths))[1:][rows]
        return np.nan_to_num(found / nlp.scaling.rows[rows, None])

    if not (is_broken := (now := excess(variables)) > FEASIBILITY_TOLERANCE).any():
        return variables
    straight, own = variables.copy(), slice(model.state_count, None)
    straight[own] = nlp.mesh.interpolate_linearly(solution.point.variables[own], fractions)
    straight[own] = np.clip(straight[own], samples.lower[own], samples.upper[own])
    then = excess(straight)
    shares = np.divide(now, now - then, out=np.zeros_like(now), where=is_broken & (then < now)).max(axis=0)
    return variables + np.minimum(shares, 1) * (straight - variables)
