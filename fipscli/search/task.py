"""One solve: what is asked, which meshes are allowed, and the record that its many local solves add to.

A Task is never changed. A step that needs an easier problem, or other settings, makes a copy with `replace`, and
all copies share one Record.
"""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fipscli.arrays import Array
from fipscli.clock import deadline_after
from fipscli.fourier.spectrum import fast_odd_size
from fipscli.mesh.arcs import ArcMesh
from fipscli.mesh.mesh import Mesh
from fipscli.model.model import Model
from fipscli.nlp.expected import expected_sizes
from fipscli.nlp.forcing import Forcing
from fipscli.nlp.grid import Grid
from fipscli.nlp.landmarks import known_breaks
from fipscli.nlp.nlp import NLP
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.problem import Problem
from fipscli.problem.settings import Settings

_SMALL_GRID, _LARGER_GRID, _FEW_VARIABLES = 21, 31, 4  # first grids; the smaller for few variables or a quadratic
_WORTH_A_COARSER_GRID = 1.6  # times the first grid: a smaller -N is solved directly
_KEPT_GRIDS = 8  # a search returns to its last few meshes, and sampling one again costs time
_SHORTEST_PERIOD = 1e-3  # of the expected one. As T falls to 0 any constant state becomes periodic.
_CELLS_PER_JUMP = 1.5  # any narrower, and no node would feel where a jump lies
_MOST_CELLS_ON_ARCS = 50  # their nodes may all be elsewhere
_ORDER_ON_ARCS = 40_000  # of the KKT matrix on the finest mesh: a second or two for each solve
_FEWEST_ALLOWED = 320  # nodes, however many states there are: a few junctions need so many for eight digits
_FILL_OF_A_DELAY = 4  # it leaves no band, so the factors are about so many times as dense
_NODES_PER_KNOWN_BREAK = 10  # or what the data need, if that is more
_DEGREES = ((100, 6), (1000, 4), (math.inf, 3))  # by the number of known breaks: long tables make short intervals
_SEARCH_DEGREE, _MANY_PER_NODE = 4, 40  # a low degree, and the variables and rows at a node that call for it
_WORK_OF_AN_OPERATION = 4  # in the model, against an entry of the KKT matrix
CHEAP = 6_000_000  # of work: a few seconds
WIDE_TOLERANCE = 1e-5  # from here up, rounded kinks and jumps inside short intervals cost little enough
FINER = 3  # the factor in N of a mesh on which a doubtful result is sought again
PROBES_PER_NODE = 5  # at which a solution is looked at between its nodes
_WIDEST_INTERVAL, _FIRST_MISS = 0.1, 1e-4  # of a first mesh, which only has to show the pattern


@dataclass
class Record:
    deadline: float = math.inf  # on the clock time.monotonic
    log: Callable[[str], None] | None = None
    iterations: Counter[str] = field(default_factory=Counter)
    faster_is_better: bool = False  # the more cycles in a period, the lower the cost
    progress: Callable[[str], None] | None = None
    stage: str = "searching"
    best: Solution | None = None  # so far, for a solve that is interrupted
    coarser: Solution | None = None  # on a mesh coarser than the data, if the search began there
    work: int = 0  # see `count`

    def count(self, solver: str, iterations: int, nlp: NLP) -> None:
        """Work is iterations times the size of the KKT matrix and the model. It follows the time, but repeats."""
        self.iterations[solver] += iterations
        entries = nlp.rows.size + nlp.hessian_rows.size + nlp.size + nlp.row_count
        self.work += iterations * (entries + _WORK_OF_AN_OPERATION * len(nlp.model.structure.graph.nodes))

    def enter(self, stage: str = "", mesh: Mesh | None = None) -> None:
        """Says what is being done, and on which mesh."""
        self.stage = stage or self.stage
        if self.progress:
            parts = [self.stage, *([f"N = {mesh.N}{' on arcs' * mesh.is_local}"] if mesh else ())]
            if self.best and self.best.is_solved and self.best.nlp.model.has_objective:
                parts.append(f"best objective {self.best.nlp.grid.problem.sense * self.best.cost:.9g}")
            self.progress(", ".join(parts))


def new_task(
    problem: Problem,
    model: Model,
    settings: Settings,
    log: Callable[[str], None] | None = None,
    expected: Array | None = None,
) -> Task:
    """The clock of --time-limit starts here, unless it is running."""
    record = Record(deadline_after(settings.time_limit), log)
    expected = expected_sizes(problem, model) if expected is None else expected
    return Task(problem, model, settings, expected, Forcing(problem, model), record)


@dataclass(frozen=True, eq=False)
class Task:
    problem: Problem
    model: Model
    settings: Settings
    expected: Array  # the size of each variable and scalar
    forcing: Forcing
    record: Record
    calmed: tuple[int, ...] = ()  # the controls in which zigzag on a Fourier grid is penalised
    fixed_blur: float = 0.0  # see `blur`
    strength: float = 1.0  # the factor on the forcing's departure from its mean
    margins: Array | None = None  # see Grid.tighten
    _grids: dict[Mesh, Grid] = field(default_factory=dict, init=False)

    @property
    def is_paper(self) -> bool:
        return self.settings.formulation == "paper"

    @property
    def is_late(self) -> bool:
        return time.monotonic() > self.record.deadline

    @cached_property
    def constants(self) -> Evaluator:
        return Evaluator(self.problem)

    def with_tolerance(self, tolerance: float) -> Task:
        return replace(self, settings=replace(self.settings, tol=tolerance))

    def on_arcs(self, tolerance: float) -> Task:
        """This solve, free of the user's choice of mesh and solver. Its iterations are not counted."""
        settings = replace(self.settings, mesh="arcs", N=None, max_N=None, solver="auto", tol=tolerance)
        return replace(self, settings=settings, record=replace(self.record, iterations=Counter()), calmed=())

    def grid(self, mesh: Mesh) -> Grid:
        if mesh not in self._grids:
            if len(self._grids) >= _KEPT_GRIDS:
                del self._grids[next(iter(self._grids))]
            self._grids[mesh] = grid = Grid(self.problem, self.model, mesh)
            if self.margins is not None:
                grid.tighten(self.margins)
            if self.strength < 1:
                grid.givens = [g + (1 - self.strength) * (mesh.mean(g) - g) if np.ndim(g) else g for g in grid.givens]
            if (index := self.model.period_index) is not None and not grid.scalar_lower[index] > 0:
                usual = min(self.expected[index + self.model.variable_count], grid.scalar_upper[index])
                grid.scalar_lower[index] = _SHORTEST_PERIOD * usual
        return self._grids[mesh]

    def blur(self, mesh: Mesh) -> float:
        """The share of its argument's range over which a jump is rounded."""
        return self.fixed_blur or _CELLS_PER_JUMP / min(mesh.N, _MOST_CELLS_ON_ARCS if mesh.is_local else mesh.N)

    def order(self, N: int) -> int:
        """About the order of the KKT system on a mesh."""
        return N * (self.model.variable_count + self.model.path_count)

    def allowed(self, N: int) -> int:
        """An odd grid of at least N nodes, or else the finest that the settings allow."""
        most = self.settings.N or (self.settings.max_N and (self.settings.max_N - 1) | 1)
        return min(fast_odd_size(N), most) if most else fast_odd_size(N)

    def at_least(self, mesh: Mesh, N: int) -> Mesh:
        """`mesh`, or if it has fewer than N nodes a finer one of its kind, as far as the settings allow."""
        return mesh.with_about(count) if (count := self.allowed(N)) > mesh.N else mesh

    @cached_property
    def first_grid(self) -> int:
        """Coarse enough to be quick, and fine enough to see the forcing and to find the right basin."""
        wanted, is_easy = self.settings.N, self.model.variable_count <= _FEW_VARIABLES or self.model.is_quadratic
        count = _SMALL_GRID if is_easy else _LARGER_GRID
        if wanted is not None and (wanted < _WORTH_A_COARSER_GRID * count or self.is_paper):
            return wanted
        count = fast_odd_size(max(count, self.forcing.nodes_to_see))
        if wanted is not None:
            return wanted if wanted < _WORTH_A_COARSER_GRID * count else count
        return self.allowed(count)

    @property
    def may_use_arcs(self) -> bool:
        return self.settings.may_use_arcs

    def known_breaks(self, scalars: Array) -> Array:
        return known_breaks(self.problem, self.model, self.forcing.landmarks, scalars)

    def walls(self, scalars: Array) -> Array:
        """The known breaks, with 0 and 1."""
        return np.concatenate([[0.0], self.known_breaks(scalars), [1.0]])

    @cached_property
    def most_nodes_on_arcs(self) -> int:
        known = self.forcing.landmarks.breaks.size + self.forcing.landmarks.knots.size
        order = _ORDER_ON_ARCS // (_FILL_OF_A_DELAY if self.model.responses else 1)
        return self.settings.max_N or max(order // self.order(1), _FEWEST_ALLOWED, _NODES_PER_KNOWN_BREAK * known)

    def even_arcs(self, point: Point, N: int) -> ArcMesh:
        """About N nodes in short intervals of low degree, which suit any pattern of arcs equally."""
        return ArcMesh.with_breaks(self.known_breaks(point.scalars), _SEARCH_DEGREE, _SEARCH_DEGREE / N)

    def first_degree(self, scalars: Array) -> int:
        """With many variables a high one would fill the factors, and a wide --tol does not ask for its digits."""
        known = self.known_breaks(scalars).size
        degree = next(degree for breaks, degree in _DEGREES if known <= breaks)
        is_modest = self.settings.tol >= WIDE_TOLERANCE and self.order(1) > _MANY_PER_NODE
        return min(degree, _SEARCH_DEGREE) if is_modest else degree

    def arcs_for(self, point: Point, miss: float = _FIRST_MISS) -> ArcMesh:
        """A first mesh of arcs, which resolves the data, and the states of `point`."""
        known, most, states = self.known_breaks(point.scalars), self.most_nodes_on_arcs // 2, self.model.state_count
        degree = self.first_degree(point.scalars)
        mesh = ArcMesh.with_breaks(known, degree, max(_WIDEST_INTERVAL, degree / max(most, 1)))

        def signals(fractions: Array) -> Array:
            return np.concatenate([self.forcing.signals(fractions), point.at(fractions)[:states]])

        return mesh.resolving(signals, self.forcing.landmarks.peaks, miss, most)
