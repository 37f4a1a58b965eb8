"""The paper's measure of feasibility, and the one that it leaves out. Both use Theta, in the user's units."""

from fipscli.arrays import Array
from fipscli.fourier.integration import integrate
from fipscli.nlp.solution import Solution


def adfe(solution: Solution) -> Array:
    """|x_0 + (Theta f)_l - x_l|, shape (states, N)."""
    count = solution.nlp.model.state_count
    states = solution.point.variables[:count]
    return abs(integrate(solution.values[1 : 1 + count]) - (states - states[:, :1]))


def periodicity_gaps(solution: Solution) -> Array:
    """The integral of f over the period, less each state's declared advance."""
    count = solution.nlp.model.state_count
    return solution.values[1 : 1 + count].sum(axis=1) / solution.N - solution.nlp.grid.advance(solution.point.scalars)
