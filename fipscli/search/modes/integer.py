"""A sequence of options, read from a mixed-integer linear programme (MILP).

The period is cut into *slots*: the stretches of a `hold`, or else short intervals that include the data's breaks. Each
choice has a binary b[o, k] for each option o and slot k, of which one is 1. To the NLP, linearised at a point, come

    sum_o lowest_o b[o, k] <= u <= sum_o highest_o b[o, k]     at each node of the slot
    change[k] >= b[o, k] - b[o, k - 1]                         whose sum is at most `max_switches`
    start[k] = on[k] (1 - on[k - 1])                           with on = 1 - b[off], as three linear rows
    the starts within `min_on` before slot k <= on[k]          and the like for `min_off` (Rajan and Takriti, 2005)

For a linear problem that is exact. Otherwise a cost that curves upwards, such as a tracking error, is kept by tangents
below each of its parabolas, since at a relaxed optimum its slope alone would say nothing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fipscli.arrays import Array, Indices
from fipscli.mesh.arcs import NARROWEST, ArcMesh, Edge
from fipscli.model.choices import Choice
from fipscli.nlp.nlp import Iterate
from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution
from fipscli.search.local.descent import as_solution
from fipscli.search.modes.sequence import Change, Kind, ModeSequence, Track
from fipscli.search.refinement.steps import is_exact_on, is_linear
from fipscli.search.task import Task
from fipscli.solvers.highs import Programme

_SLOTS, _DEGREE = 48, 3  # in a period, at least; and the nodes in each, or one fewer where the linearisation errs more
_WORK, _EXACT_WORK = 3e5, 3e7  # nodes times the matrix's entries: for one of several rounds, and for a linear problem
_ROUGH_GAP = 1e-3  # of a programme that only approximates the problem
_TANGENTS = np.outer([1, -1], 3.0 ** np.arange(-4, 1)).ravel()  # scaled distances at which they touch a parabola
_WITHOUT_BOUND = 10  # scaled units, for a factor of a product that has no bound


class Pattern(NamedTuple):
    """The programme's answer. `bound` is on its least cost, and both are in the user's units."""

    sequence: ModeSequence
    point: Point
    cost: float
    bound: float


def is_exact(task: Task) -> bool:
    """Whether the MILP is the problem itself: it is linear, its choices are held, and their variables are bounded."""
    choices, grid = (
        task.model.structure.choices,
        task.grid(_slot_mesh(task, task.expected[task.model.variable_count :])),
    )
    pairs = [index for choice in choices if len(choice.variables) > 1 for index in choice.variables]
    are_bounded = np.isfinite(grid.upper[pairs] - grid.lower[pairs]).all()
    return is_linear(task) and all(choice.hold for choice in choices) and bool(are_bounded)


def best_pattern(task: Task, centre: Point, limits: list[int | None], may_slip: bool = False) -> Pattern | float:
    """The MILP at `centre`, with at most `limits` changes of each choice. Without an answer, only its bound.

    Options that `centre` holds are the start. If it `may_slip`, each switch may be credited with up to half a slot.
    """
    model, mesh = task.model, _slot_mesh(task, centre.scalars)
    known = ModeSequence.of(model, centre.mesh)
    near = as_solution(task, centre.on(mesh, is_smooth=False))
    nlp, z = near.nlp, near.iterate.z
    programme = Programme(nlp, z)
    for index in np.unique(model.second[model.second >= model.variable_count]) - model.variable_count:
        if index < len(task.problem.names.free):  # a free period or the like has no linear effect to go by
            column = nlp.layout.scalars.start + index
            programme.lower[column] = programme.upper[column] = z[column]
    _add_curvature(programme, near)
    slots = [_Slots(programme, near, number, limit, may_slip) for number, limit in enumerate(limits)]
    starts = [each.levels(known) for each in slots if each.track in known.tracks]
    start = (np.concatenate([s[0] for s in starts]), np.concatenate([s[1] for s in starts])) if starts else None
    gap, work = (task.settings.tol / 10, _EXACT_WORK) if is_exact(task) else (_ROUGH_GAP, _WORK)
    found, unit = programme.solve(task.record.deadline, gap, work, start), nlp.scaling.objective / nlp.N
    if task.record.log:
        task.record.log(f"milp N={nlp.N}  cost {found.cost * unit:.10g}  bound {found.bound * unit:.10g}")
    if found.x is None:
        return found.bound
    sequence = ModeSequence.tidied(change for each in slots for change in each.changes(found.x))
    return Pattern(sequence, nlp.unpack(Iterate(found.x[: nlp.size])), found.cost * unit, found.bound * unit)


def _slot_mesh(task: Task, scalars: Array) -> ArcMesh:
    known, are_held = task.known_breaks(scalars), all(choice.hold for choice in task.model.structure.choices)
    if is_exact_on(task, steps := ArcMesh.with_breaks(known, 1, 1 if are_held else 1 / _SLOTS)):
        return steps
    return ArcMesh.with_breaks(known, _DEGREE - (not is_linear(task)), 1 / _SLOTS)


def _add_curvature(programme: Programme, near: Solution) -> None:
    """For each interval and each direction v in which the cost curves by c > 0: cost >= c (v . mean change)^2 / 2."""
    nlp, model, mesh = near.nlp, near.nlp.model, near.mesh
    own = np.unique(model.second[:, (model.second < model.variable_count).all(axis=0)])
    if not own.size:
        return
    blocks = model.hessians(nlp.arguments(near.iterate.z), np.eye(1, len(model.outputs))[0])[:, own[:, None], own]
    shares, sizes = mesh.by_piece(mesh.weights), nlp.scaling.unknowns[own]
    blocks = np.einsum("kn,knij->kij", shares, np.nan_to_num(blocks).reshape(*shares.shape, own.size, own.size))
    curvatures, axes = np.linalg.eigh(blocks * np.outer(sizes, sizes) / nlp.scaling.objective)
    interval, which = np.nonzero(curvatures > _ROUGH_GAP * np.abs(curvatures).max(initial=0))
    columns = own[:, None, None] * nlp.N + mesh.by_piece(np.arange(nlp.N))[interval]  # (variables, parabolas, nodes)
    factors = axes[interval, :, which].T[:, :, None] * (shares / shares.sum(axis=1, keepdims=True))[interval]
    centres = (factors * near.iterate.z[columns]).sum(axis=(0, 2))
    distances = programme.add_columns(interval.size, -np.inf, np.inf)
    rows = programme.add_rows(interval.size, centres, [(distances, -1.0)], centres)
    programme.add_entries(rows[:, None], columns, factors)
    squares = programme.add_columns(interval.size, 0.0, np.inf, curvatures[interval, which] / 2)
    for touch in _TANGENTS:
        programme.add_rows(interval.size, -np.inf, [(distances, 2 * touch), (squares, -1.0)], touch**2)


class _Slots:
    """The binaries and rows of one choice."""

    def __init__(self, programme: Programme, near: Solution, number: int, limit: int | None, may_slip: bool) -> None:
        nlp, mesh = near.nlp, near.mesh
        assert isinstance(mesh, ArcMesh)
        self._programme, self._near, self._mesh = programme, near, mesh
        self.track, self._choice = Track(Kind.OPTION, number), nlp.model.structure.choices[number]
        choice: Choice = self._choice
        numbers = nlp.grid.signal(choice.hold, mesh.readings) if choice.hold else np.arange(nlp.N) // mesh.degree
        _, firsts, self._slot_of = np.unique(numbers, return_index=True, return_inverse=True)
        self._edges, self._count = firsts // mesh.degree, firsts.size
        binaries = programme.add_columns(len(choice.options) * self._count, 0.0, 1.0, is_whole=True)
        self._binaries = binaries.reshape(-1, self._count)
        self._before = np.roll(self._binaries, 1, axis=1)
        programme.add_rows(self._count, 1.0, [(row, 1.0) for row in self._binaries], 1.0)
        for variable in sorted(choice.variables):
            self._add_limits(variable, may_slip and not choice.hold)
        if limit is not None:
            changes = programme.add_columns(self._count, 0.0, 1.0)
            for now, before in zip(self._binaries, self._before, strict=True):
                programme.add_rows(self._count, 0.0, [(changes, 1.0), (now, -1.0), (before, 1.0)], np.inf)
            programme.add_entries(programme.add_rows(1, 0.0, [], limit), changes, 1.0)
        if choice.counts_runs:
            self._add_runs()

    def levels(self, sequence: ModeSequence) -> tuple[Indices, Array]:
        """The binaries, and their values in `sequence`."""
        middles = (self._mesh.edges[self._edges] + np.append(self._mesh.edges[self._edges[1:]], 1.0)) / 2
        options = sequence.levels(self.track, middles) - self._choice.first
        return self._binaries.ravel(), (options == np.arange(len(self._binaries))[:, None]).ravel()

    def changes(self, x: Array) -> list[Change]:
        options, mesh = self._choice.first + x[self._binaries].argmax(axis=0), self._mesh
        pairs = zip(self._edges, options.tolist(), strict=True)
        return [
            Change(float(mesh.edges[k]), self.track, option, bool(mesh.kinds[k] == Edge.PLAIN)) for k, option in pairs
        ]

    def _add_limits(self, variable: int, may_slip: bool) -> None:
        nlp, programme = self._near.nlp, self._programme
        nodes, size = np.arange(nlp.N) + variable * nlp.N, nlp.scaling.unknowns[variable]
        widest = np.nan_to_num([nlp.lower[nodes], nlp.upper[nodes]], posinf=_WITHOUT_BOUND, neginf=-_WITHOUT_BOUND)
        boxes = [
            np.array(option.ends(nlp.grid.constants))[:, None] / size if option.variable == variable else widest
            for option in self._choice.options
        ]
        for side, (least, most) in enumerate(((0.0, np.inf), (-np.inf, 0.0))):
            terms = [(row[self._slot_of], -box[side]) for row, box in zip(self._binaries, boxes, strict=True)]
            programme.add_rows(nlp.N, least, [(nodes, 1.0), *terms], most)
        if may_slip and len(self._choice.variables) == 1:
            self._add_slips(nodes, float(np.diff(np.sort([box[0, 0] for box in boxes])).min()) / 2)

    def _add_slips(self, nodes: Indices, most: float) -> None:
        """At a switch, the control may count for more or less in all that is integrated, as if the switch had moved.

        Without that, a balance such as a tank's could be met only by luck.
        """
        nlp, programme = self._near.nlp, self._programme
        costs = np.bincount(self._slot_of, programme.cost[nodes])
        slips, (rows, columns, entries) = programme.add_columns(self._count, -most, most, costs), programme.entries[0]
        is_integrated = (rows < nlp.layout.states * nlp.N) | (rows >= nlp.layout.node_rows)
        own = is_integrated & (columns >= nodes[0]) & (columns <= nodes[-1])
        programme.add_entries(rows[own], slips[self._slot_of[columns[own] - nodes[0]]], entries[own])
        for now, before in zip(self._binaries, self._before, strict=True):
            for sign in (1.0, -1.0):
                programme.add_rows(self._count, -np.inf, [(slips, sign / most), (now, 1.0), (before, 1.0)], 2.0)

    def _add_runs(self) -> None:
        """With off = b[0 value]: a start follows a slot that is off, in one that is not. A stop is the reverse."""
        nlp, programme, choice, count = self._near.nlp, self._programme, self._choice, self._count
        off, was_off = (rows[choice.off(nlp.grid.constants)] for rows in (self._binaries, self._before))
        starts, stops = (programme.add_columns(count, 0.0, 1.0) for _ in range(2))
        programme.add_rows(count, 0.0, [(starts, 1.0), (stops, -1.0), (off, 1.0), (was_off, -1.0)], 0.0)
        times, period = self._near.times(self._mesh.edges[self._edges]), self._near.period
        for events, least, sign, most in ((starts, choice.min_on, 1.0, 1.0), (stops, choice.min_off, -1.0, 0.0)):
            length = float(nlp.grid.constants(least)) - NARROWEST * period if least else 0.0
            rows = programme.add_rows(count, -np.inf, [(events, 1.0), (off, sign)], most)
            for lag in range(1, count):
                if not (is_recent := (times - np.roll(times, lag)) % period < length).any():
                    break
                programme.add_entries(rows[is_recent], np.roll(events, lag)[is_recent], 1.0)
        if choice.starts is not None:
            column = nlp.layout.scalars.start + choice.starts
            row = programme.add_rows(1, 0.0, [(column, -nlp.column_scale[column])], 0.0)
            programme.add_entries(row, starts, 1.0)


def with_fixed_times(sequence: ModeSequence) -> ModeSequence:
    return replace(sequence, changes=tuple(change._replace(is_free=False) for change in sequence.changes))
