"""The paper's measure of feasibility, and the one that it leaves out. Both use Theta, in the user's units."""

from fipscli.arrays import Array
from fipscli.nlp.solution import Solution


def adfe(solution: Solution) -> Array:
    """|x_0 + (Theta f)_l - x_l|, shape (states, N)."""
    count = solution.nlp.model.state_count
    point, mesh = solution.point, solution.mesh
    states = point.variables[:count]
    first = states[:, mesh.origin] - point.advance * mesh.fractions[mesh.origin]
    return abs(mesh.integrate(solution.values[1 : 1 + count]) - (states - first[:, None]))


def periodicity_gaps(solution: Solution) -> Array:
    """The integral of f over the period, less each state's declared advance."""
    count = solution.nlp.model.state_count
    return solution.mesh.mean(solution.values[1 : 1 + count]) - solution.nlp.grid.advance(solution.point.scalars)
