"""One solve in progress: its problem and settings, and what its many local solves share."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from fipscli.arrays import Array, largest
from fipscli.fourier.interpolation import coefficients, nodes
from fipscli.fourier.spectrum import bandwidth, fast_odd_size
from fipscli.mesh.arcs import ArcMesh
from fipscli.mesh.even import even_mesh
from fipscli.mesh.mesh import Mesh
from fipscli.model.magnitudes import Hint, estimate_magnitudes
from fipscli.model.model import Model
from fipscli.nlp.grid import Grid, Samples
from fipscli.nlp.landmarks import NO_LANDMARKS, Landmarks, find_landmarks, known_breaks
from fipscli.nlp.point import Point
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.problem import Problem
from fipscli.problem.settings import Settings

_SMALL_GRID, _LARGER_GRID = 21, 31
_UNRESOLVED_SHARE = 0.02  # of the forcing's variance, on the first grid
_KEPT_GRIDS = 8
_CELLS_PER_JUMP = 1.5  # any narrower, and no node would feel where a jump lies
_MOST_CELLS_ON_ARCS = 50  # their nodes may all be elsewhere
_ORDER_ON_ARCS = 40_000  # of the KKT matrix on the finest mesh: a second or two for each solve
_NODES_PER_KNOWN_BREAK = 10  # or what the data need, if that is more
_DEGREES = ((100, 6), (1000, 4), (math.inf, 3))  # by the number of known breaks: long tables make short intervals
_WIDEST_INTERVAL, _FIRST_MISS = 0.1, 1e-4  # of a first mesh, which only has to show the pattern
_GUESS_WEIGHT, _RANGE_WEIGHT, _BOUND_WEIGHT = 5.0, 0.8, 0.3


class Task:
    def __init__(
        self, problem: Problem, model: Model, settings: Settings, log: Callable[[str], None] | None = None
    ) -> None:
        self.problem, self.model, self.settings, self.log = problem, model, settings, log
        self.is_paper = settings.formulation == "paper"
        self.deadline = time.monotonic() + (settings.time_limit or math.inf)
        self.iterations: Counter[str] = Counter()
        self.calmed: tuple[int, ...] = ()  # the controls in which zigzag is penalised
        self.faster_is_better = False  # the more cycles in a period, the lower the cost
        self._blur, self._strength = 0.0, 1.0
        self._grids: dict[Mesh, Grid] = {}

    @property
    def is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def grid(self, mesh: Mesh) -> Grid:
        if mesh not in self._grids:
            if len(self._grids) >= _KEPT_GRIDS:
                del self._grids[next(iter(self._grids))]
            self._grids[mesh] = grid = Grid(self.problem, self.model, mesh)
            if self._strength < 1:
                grid.givens = [g + (1 - self._strength) * (mesh.mean(g) - g) if np.ndim(g) else g for g in grid.givens]
            if (index := self.model.period_index) is not None and not grid.scalar_lower[index] > 0:
                # As T falls to 0 any constant state becomes periodic.
                grid.scalar_lower[index] = (
                    min(self.expected[index + self.model.variable_count], grid.scalar_upper[index]) / 1000
                )
        return self._grids[mesh]

    def for_model(self, model: Model, expected: Array) -> Task:
        """This solve with another model of its problem. The deadline and the count of iterations are shared."""
        other = copy(self)
        other.model, other.expected, other._grids = model, expected, {}
        return other

    def on_arcs(self, tolerance: float) -> Task:
        """This solve, free of the user's choice of mesh and solver. Its iterations are not counted."""
        other = self.for_model(self.model, self.expected)
        other.settings = replace(self.settings, mesh="arcs", N=None, max_N=None, solver="auto", tol=tolerance)
        other.iterations, other.calmed = Counter(), ()
        return other

    def weakened(self, strength: float, tolerance: float) -> Task:
        """This solve with the forcing's departure from its mean times `strength`."""
        other = self.for_model(self.model, self.expected)
        other._strength, other.settings = strength, replace(self.settings, tol=tolerance)
        return other

    def blurred(self, blur: float) -> Task:
        other = copy(self)
        other._blur = blur
        return other

    def blur(self, mesh: Mesh) -> float:
        """The share of its argument's range over which a jump is rounded."""
        return self._blur or _CELLS_PER_JUMP / min(mesh.N, _MOST_CELLS_ON_ARCS if mesh.is_local else mesh.N)

    @property
    def may_use_arcs(self) -> bool:
        return self.settings.mesh != "fourier" and self.settings.N is None and not self.is_paper

    @cached_property
    def landmarks(self) -> Landmarks:
        return NO_LANDMARKS if self.model.is_time_invariant else find_landmarks(self.problem, self.model)

    @cached_property
    def smooth_knots(self) -> Array:
        return np.setdiff1d(self.landmarks.knots, self.landmarks.breaks)

    def known_breaks(self, scalars: Array) -> Array:
        return known_breaks(self.problem, self.model, self.landmarks, scalars)

    @cached_property
    def most_nodes_on_arcs(self) -> int:
        known = self.landmarks.breaks.size + self.landmarks.knots.size
        return self.settings.max_N or max(_ORDER_ON_ARCS // self.order(1), _NODES_PER_KNOWN_BREAK * known)

    def arcs_for(self, point: Point, miss: float = _FIRST_MISS) -> ArcMesh:
        """A first mesh of arcs, which resolves the data, and the states of `point`."""
        known, most, states = self.known_breaks(point.scalars), self.most_nodes_on_arcs // 2, self.model.state_count
        degree = next(degree for breaks, degree in _DEGREES if known.size <= breaks)
        mesh = ArcMesh.with_breaks(known, degree, max(_WIDEST_INTERVAL, degree / max(most, 1)))

        def signals(fractions: Array) -> Array:
            samples = Samples(self.problem, self.model, fractions)
            return np.concatenate([_signals(samples), point.at(fractions)[:states]])

        return mesh.resolving(signals, self.landmarks.peaks, miss, most)

    def allowed(self, N: int) -> int:
        """An odd grid of at least N nodes, or else the finest that the settings allow."""
        return min(fast_odd_size(N), self.settings.N or (self.settings.max_N or 10**9) - 1 | 1)

    def at_least(self, mesh: Mesh, N: int) -> Mesh:
        """`mesh`, or if it has fewer than N nodes a finer one of its kind, as far as the settings allow."""
        return mesh.with_about(count) if (count := self.allowed(N)) > mesh.N else mesh

    def order(self, N: int) -> int:
        """About the order of the KKT system on a grid."""
        return N * (self.model.variable_count + self.model.path_count)

    @cached_property
    def first_grid(self) -> int:
        """Coarse enough to be quick, and fine enough to see the forcing and to find the right basin."""
        wanted = self.settings.N
        count = _SMALL_GRID if self.model.variable_count <= 4 or self.model.is_quadratic else _LARGER_GRID
        if wanted is not None and (wanted < 1.6 * count or self.is_paper):
            return wanted
        modes = bandwidth(self._forcing[0], _UNRESOLVED_SHARE)
        count = fast_odd_size(max(count, min(3 * modes + 1, max(self._probes // 4, 200))))
        if wanted is not None:
            return wanted if wanted < 1.6 * count else count
        return self.allowed(count)

    def forcing_beyond(self, N: int) -> float:
        """The largest relative amplitude of the forcing among the modes that a grid cannot hold."""
        return largest(self._forcing[1][(N + 1) // 2 :])

    @cached_property
    def longest_table(self) -> int:
        return max((table.x.size for table in self.problem.tables.values()), default=0)

    @cached_property
    def expected(self) -> Array:
        """The size of each variable and scalar, as far as the problem tells before it is solved."""
        grid, count = Grid(self.problem, self.model, even_mesh(1)), self.model.variable_count
        samples = Samples(self.problem, self.model, nodes(16) + 0.01)
        hints: list[Hint] = [(state, abs(value), _RANGE_WEIGHT) for state, value in grid.initial.items()]
        hints += [(state, abs(advance), _GUESS_WEIGHT) for state, advance in enumerate(grid.fixed_advance)]
        bounds = zip((*samples.lower, *grid.scalar_lower), (*samples.upper, *grid.scalar_upper), strict=True)
        for unknown, (lower, upper) in enumerate(bounds):
            sizes = [size for size in (largest(lower), largest(upper)) if size < math.inf]
            hints += [(unknown, max(sizes), _RANGE_WEIGHT if len(sizes) == 2 else _BOUND_WEIGHT)] if sizes else []
        free = [self.problem.parameters[name] for name in self.problem.names.free]
        guessed = {
            p.name: grid.constants(p.guess.expr)
            for p in free
            if p.guess and not self.problem.names.traits(p.guess.expr)
        }
        hints += [(count + i, abs(guessed.get(p.name, 0)), _GUESS_WEIGHT) for i, p in enumerate(free)]
        if any(variable.guess for variable in self.problem.variables):
            known = {p.name: guessed.get(p.name, 1.0) for p in free}
            evaluate = Evaluator(
                self.problem, known | {"t": samples.fractions * Evaluator(self.problem, known)["period"]}
            )
            guesses = (np.asarray(evaluate.optional(variable.guess, 0)) for variable in self.problem.variables)
            hints += [(unknown, largest(guess), _GUESS_WEIGHT) for unknown, guess in enumerate(guesses)]
        return estimate_magnitudes(self.model, samples.givens, hints)

    @cached_property
    def _probes(self) -> int:
        return 1 << max(10, (4 * self.longest_table).bit_length())

    @cached_property
    def _forcing(self) -> tuple[Array, Array]:
        """The relative amplitudes, by mode, of each function of time in the problem; and the largest at each mode."""
        if self.model.is_time_invariant:
            return np.zeros((0, 2)), np.zeros(0)
        signals = _signals(Samples(self.problem, self.model, nodes(self._probes)))
        sizes = np.abs(signals).max(axis=1)
        moves = np.isfinite(sizes) & (np.ptp(signals, axis=1) > 1e-13 * sizes)
        signals = signals[moves] / sizes[moves, None]
        amplitudes = np.abs(coefficients(signals))
        # A plain t, as in x - speed*t, is a ramp and not forcing.
        is_curved = np.abs(np.diff(signals, 2)).max(axis=1) > 1e-12
        return amplitudes, amplitudes[is_curved].max(axis=0, initial=0)


def _signals(samples: Samples) -> Array:
    """The givens that vary, and the bounds, shape (signals, M)."""
    bounds = [(samples.upper if b.is_upper else samples.lower)[b.variable] for b in samples.model.structure.bounds]
    return np.reshape([given for given in samples.givens if np.ndim(given)] + bounds, (-1, samples.fractions.size))
