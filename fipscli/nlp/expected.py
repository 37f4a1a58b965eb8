"""The size of each unknown, as far as the problem tells before it is solved."""

import math

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.fourier.interpolation import nodes
from fipscli.mesh.even import even_mesh
from fipscli.model.magnitudes import Hint, estimate_magnitudes
from fipscli.model.model import Model
from fipscli.nlp.grid import Grid, Samples
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.problem import Problem

_GUESS_WEIGHT, _RANGE_WEIGHT, _BOUND_WEIGHT = 5.0, 0.8, 0.3  # how far each kind of hint is believed
_PROBES = nodes(16) + 0.01  # off the round numbers at which jumps tend to lie


def expected_sizes(problem: Problem, model: Model) -> Array:
    """From guesses, bounds and the balance of terms in the equations, shape (variables + scalars,)."""
    grid, count = Grid(problem, model, even_mesh(1)), model.variable_count
    samples = Samples(problem, model, _PROBES)
    hints: list[Hint] = [(state, abs(value), _RANGE_WEIGHT) for state, value in grid.initial.items()]
    hints += [(state, abs(advance), _GUESS_WEIGHT) for state, advance in enumerate(grid.fixed_advance)]
    bounds = zip((*samples.lower, *grid.scalar_lower), (*samples.upper, *grid.scalar_upper), strict=True)
    for unknown, (lower, upper) in enumerate(bounds):
        sizes = [size for size in (largest(lower), largest(upper)) if size < math.inf]
        hints += [(unknown, max(sizes), _RANGE_WEIGHT if len(sizes) == 2 else _BOUND_WEIGHT)] if sizes else []
    free = [problem.parameters[name] for name in problem.names.free]
    guessed = {p.name: grid.constants(p.guess.expr) for p in free if p.guess and not problem.names.traits(p.guess.expr)}
    hints += [(count + i, abs(guessed.get(p.name, 0)), _GUESS_WEIGHT) for i, p in enumerate(free)]
    hints += [(count + c.starts, 1.0, _GUESS_WEIGHT) for c in model.structure.choices if c.starts is not None]
    known = {p.name: guessed.get(p.name, 1.0) for p in free}
    if any(variable.guess for variable in problem.variables):
        evaluate = Evaluator(problem, known | {"t": _PROBES * Evaluator(problem, known)["period"]})
        guesses = (np.asarray(evaluate.optional(variable.guess, 0)) for variable in problem.variables)
        hints += [(unknown, largest(guess), _GUESS_WEIGHT) for unknown, guess in enumerate(guesses)]
    scalars, gains = np.array(list(known.values())), {}
    for row, response in model.responses.items():
        if (link := model.rows[row].link) and link.kind == "filter":
            gains[row] = response.gain(grid.constants, scalars)
        elif len(response.scalars) > (model.period_index is not None):  # a free delay is likely a part of the period
            period = (grid.period(scalars), _BOUND_WEIGHT)
            hints += [(count + index, *period) for index in response.scalars if index != model.period_index]
    return estimate_magnitudes(model, samples.givens, hints, gains)
