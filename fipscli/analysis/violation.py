"""Whether the constraints hold between the nodes, where the NLP does not look."""

import numpy as np

from fipscli.analysis.linearisation import arguments_along
from fipscli.analysis.trajectory import Trajectory

_PROBES_PER_NODE = 8
_LARGE_MESH, _PROBES_IF_LARGE = 500, 3  # from so many nodes on, fewer for each keep the check cheap


def constraint_violation(trajectory: Trajectory) -> tuple[float, str]:
    """The largest violation, relative to the size of its constraint, and what is violated."""
    nlp, problem = trajectory.solution.nlp, trajectory.problem
    model, states = nlp.model, nlp.model.state_count
    fractions = nlp.mesh.between(_PROBES_PER_NODE if nlp.N < _LARGE_MESH else _PROBES_IF_LARGE)
    variables = trajectory.feasible(fractions)
    variables[:states] = trajectory.unclipped(fractions)[:states]
    at = arguments_along(trajectory, fractions, variables)
    lower, upper = trajectory.bounds(fractions)
    outside = np.maximum(lower - variables, variables - upper).max(axis=1) / trajectory.sizes
    found = [(0.0, "")]
    found += [(float(excess), f"a bound of {v.name}") for v, excess in zip(problem.variables, outside, strict=False)]
    between, means = model.values(at)[1:], nlp.mesh.mean(trajectory.solution.values[1:])
    for index, row in list(enumerate(model.rows))[states:]:
        if row.link or row.gives:
            continue
        values = between[index] if index < model.path_count else means[index]
        excess = np.nanmax(values if row.is_inequality else np.abs(values))
        found.append((float(excess / nlp.scaling.rows[index]), str(row.formula)))
    return max(found, key=lambda entry: entry[0])
