"""The times that the data single out, found before any solve: jumps, kinks, and the centres of narrow features.

Each rough function of t has a *piece*, a whole number that changes where it jumps or bends, and each change is
found by bisection. Functions are taken innermost first, and what is found for one is looked at for the next, so in
`abs(t - 12) < 1e-9` the comparison is tried at the kink of `abs`. So is each turning point of an argument.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.fourier.jumps import PROBE_OFFSET
from fipscli.mesh.arcs import NARROWEST, NUDGE, ArcMesh, Edge, nearest_edge
from fipscli.mesh.mesh import Mesh
from fipscli.model.model import Model
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import COMPARISONS, FUNCTIONS, JUMPS, KINKS, Expr, dependencies_first, difference
from fipscli.problem.problem import TIME, Problem

_FEWEST_PROBES = 1024  # more would see faster switching, at a cost in proportion
_PROBES_PER_ROW = 2  # of the longest table, so that evenly spaced rows each get a probe
_POINTS_AT_ONCE = 1024  # evaluating so many costs hardly more than evaluating one
_FINEST_BRACKET = 1.2e-16  # the spacing of floating point below 1
_TURNING_ZOOMS, _TURNING_POINTS = 8, 17  # each zoom is by 8, down to 1e-10 of the period
_FEWEST_POINTS = 3  # in a bracket: its ends and its middle, which is bisection
_MOST_BREAKS = 2_000_000  # bounds the memory where a function switches without end
_ECHO_DEPTH, _ENOUGH_ECHOES = 3, 80  # more breaks than that would lower the degree of the mesh
_HUGE = 1e300  # stands for infinity, so that differences are defined
_PEAKED = ("exp", "tanh", "erf", "atan", "cosh", "^")  # what people make smooth pulses and fronts with
_NARROW = 0.05  # a change of such a function's argument from one probe to the next, at its centre


@dataclass(frozen=True)
class Landmarks:
    """Rising fractions inside (0, 1)."""

    breaks: Array  # jumps and kinks
    knots: Array  # the rows of cubic tables, where only the third derivative jumps
    peaks: Array  # the centres of smooth features too narrow for a first Fourier grid to see

    @property
    def are_sharp(self) -> bool:
        """Whether the data have anything that a Fourier grid could miss."""
        return bool(self.breaks.size or self.peaks.size)


NO_LANDMARKS = Landmarks(np.zeros(0), np.zeros(0), np.zeros(0))


def find_landmarks(problem: Problem, model: Model) -> Landmarks:
    """The landmarks of the data and the bounds.

    A free period gives none: t is then an unknown, and what switches on it is found with the solution.
    """
    exprs = [given.expr for given in model.givens if given.varies] + [bound.expr for bound in model.structure.bounds]
    exprs += [argument for link in problem.links for argument in link.arguments]
    parts = [] if problem.names.of("period") else list(_innermost_first(problem, exprs))
    if not parts:
        return NO_LANDMARKS
    # Sensitivities and sweeps ask again and again, mostly about constants that the data do not use.
    used = problem.names.used_by(parts) | {"period"}
    key = tuple(float(Evaluator(problem)[name]) for name in sorted(used) if not problem.names.of(name))
    if model.last_landmarks[0] != key:
        model.last_landmarks = key, _search(problem, parts)
    return model.last_landmarks[1]


def _search(problem: Problem, parts: list[Expr]) -> Landmarks:
    rows = [problem.tables[part.name].x.size for part in parts if part.op == "table"]
    count, period = max(_FEWEST_PROBES, _PROBES_PER_ROW * max(rows, default=0)), Evaluator(problem)["period"]
    even = (np.arange(count) + PROBE_OFFSET) / count
    probes = np.concatenate([[NUDGE], even, [1 - NUDGE]])
    found: dict[str, list[Array]] = {"breaks": [], "knots": [], "peaks": []}

    def evaluate(function: Callable[[Evaluator], Array], fractions: Array) -> Array:
        values = function(Evaluator(problem, {"t": fractions * period})) + np.zeros(fractions.shape)
        return np.nan_to_num(values, posinf=_HUGE, neginf=-_HUGE)

    for part in parts:
        argument, piece = partial(evaluate, partial(_argument, part)), partial(evaluate, partial(_piece, problem, part))
        if part.op in _PEAKED and largest(np.diff(argument(even))) < _NARROW:
            continue
        turns = _turning_points(argument, even)
        changes = _changes(piece, np.union1d(probes, turns))
        if part.op in _PEAKED:
            centres = np.concatenate([turns, changes])
            found["peaks"].append(centres[np.abs(argument(centres + 1 / count) - argument(centres)) > _NARROW])
        else:
            is_cubic = part.op == "table" and problem.tables[part.name].interpolation == "cubic"
            found["knots" if is_cubic else "breaks"].append(changes)
            probes = np.union1d(probes, np.clip([changes - NUDGE, changes + NUDGE], NUDGE, 1 - NUDGE))
    return Landmarks(**{name: _distinct(*times) for name, times in found.items()})


def known_breaks(problem: Problem, model: Model, landmarks: Landmarks, scalars: Array) -> Array:
    """Rising fractions: the data's breaks and knots, the phases' ends, the pinned times in `at`, and any echoes."""
    evaluate = Evaluator(problem, dict(zip(problem.names.free, scalars, strict=False)))
    pinned = np.array([evaluate(time) / evaluate["period"] for time in model.structure.lowering.pinned_times])
    breaks = _distinct(landmarks.breaks, pinned % 1, np.linspace(0, 1, len(problem.phases) + 1))
    if model.responses and (model.pins_a_time or breaks.size):
        fixed = [response.shift(evaluate, scalars)[0] for response in model.responses.values() if not response.scalars]
        breaks = echoes(np.append(0.0, breaks), np.array(fixed))
    return _distinct(breaks, landmarks.knots)


def echoes(breaks: Array, shifts: Array) -> Array:
    """`breaks`, and where delays bring them back: later in the states, and earlier in the costates.

    Each return through the dynamics is one derivative smoother, so the first few are all that matter.
    """
    most, steps = max(_ENOUGH_ECHOES, breaks.size * (1 + 2 * shifts.size)), np.concatenate([[0.0], shifts, -shifts])
    for _ in range(_ECHO_DEPTH):
        found = np.add.outer(breaks, steps).ravel() % 1
        # An echo gives way to a break that it meets but for rounding.
        known = np.concatenate([[0.0], np.sort(breaks), [1.0]])
        nearest = known[nearest_edge(known, found)]
        found = np.append(breaks, _distinct(found[np.abs(found - nearest) > NARROWEST]))
        breaks = found if found.size <= most else breaks
    return breaks


def fitted_to(mesh: Mesh, problem: Problem, model: Model, scalars: Array) -> Mesh | None:
    """`mesh` stretched so that its known breaks are those of a nearby problem. None if their number differs."""
    if not isinstance(mesh, ArcMesh):
        return mesh
    is_known = mesh.kinds == Edge.KNOWN
    is_known[[0, -1]] = True
    ends = np.concatenate([[0.0], known_breaks(problem, model, find_landmarks(problem, model), scalars), [1.0]])
    if ends.size != is_known.sum():
        return None
    return mesh if (ends == mesh.edges[is_known]).all() else mesh.moved(is_known, ends)


def _distinct(*fractions: Array) -> Array:
    """The `fractions` inside (0, 1), rising, without any that is within NARROWEST of the one before or of an end."""
    merged = np.sort(np.concatenate([np.zeros(0), *fractions]))
    return merged[(np.diff(merged, prepend=0.0) > NARROWEST) & (merged < 1 - NARROWEST)]


def _innermost_first(problem: Problem, exprs: list[Expr]) -> Iterator[Expr]:
    """The calls in `exprs` that can make a landmark, each once, and after all that it is computed from."""
    names, done, whole = problem.names, set[str](), []
    for expr in (expr for expr in exprs if names.traits(expr) & TIME):
        for name in expr.names():
            for needed in dependencies_first(name, names.uses, done) if name in names.uses else ():
                done.add(needed)
                whole.append(names.formulas[needed].expr)
        whole.append(expr)
    for part in dict.fromkeys(part for expr in whole for part in reversed(list(expr.walk()))):
        is_table = part.op == "table" and problem.tables[part.name].interpolation != "fourier"
        if (is_table or part.op in (*KINKS, *JUMPS, "atan2", *_PEAKED)) and names.traits(part) & TIME:
            yield part


def _argument(part: Expr, evaluate: Evaluator) -> Array:
    """The function whose turning points could hide a short piece."""
    if part.op in (*COMPARISONS, "min", "max"):
        return evaluate(difference(*part.args[:2]))
    return evaluate(part.args[0]) * (evaluate(part.args[1]) if part.op == "^" else 1)


def _piece(problem: Problem, part: Expr, evaluate: Evaluator) -> Array:
    """A whole number at each time, which changes where `part` jumps or bends."""
    args = list(map(evaluate, part.args))
    if part.op == "table":
        return problem.tables[part.name].row_at(args[0])
    if part.op in ("min", "max"):
        return (np.argmin if part.op == "min" else np.argmax)(np.broadcast_arrays(*args), axis=0)
    if part.op == "mod":
        return np.floor_divide(*args)
    if part.op == "atan2":
        return args[0] >= 0
    return FUNCTIONS[part.op][1](*args) if part.op in JUMPS else np.sign(args[0])


def _changes(piece: Callable[[Array], Array], probes: Array) -> Array:
    """The fraction just after each change of `piece` that the rising `probes` show, to rounding error.

    Each bracket is cut into sections, and every section that shows a change becomes a bracket in its turn.
    """
    points = probes[None]
    while True:
        bracket, section = np.nonzero(np.diff(piece(points)))
        low, high = points[bracket, section][:_MOST_BREAKS], points[bracket, section + 1][:_MOST_BREAKS]
        if largest(high - low) <= _FINEST_BRACKET:
            return high
        points = np.linspace(low, high, max(_POINTS_AT_ONCE // low.size, _FEWEST_POINTS), axis=1)


def _turning_points(function: Callable[[Array], Array], probes: Array) -> Array:
    """The fractions of the local extrema that the even `probes` show, each refined on ever finer grids around it."""
    padded = np.concatenate([[2 * probes[0] - probes[1]], probes, [2 * probes[-1] - probes[-2]]])
    slopes = np.diff(function(padded))
    turns = np.flatnonzero(slopes[:-1] * np.sign(slopes[1:]) < 0)
    centres, signs, reach = probes[turns], np.sign(slopes[turns])[:, None], probes[1] - probes[0]
    for _ in range(_TURNING_ZOOMS if turns.size else 0):
        points = centres[:, None] + np.linspace(-reach, reach, _TURNING_POINTS)
        centres = points[np.arange(turns.size), (signs * function(points)).argmax(axis=1)]
        reach *= 2 / (_TURNING_POINTS - 1)
    return np.clip(centres % 1, NUDGE, 1 - NUDGE)
