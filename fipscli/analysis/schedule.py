"""The schedule of a solution on arcs: what is at which limit on each arc, and the switches between them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fipscli.arrays import Array, Indices
from fipscli.mesh.arcs import ArcMesh, Edge, Hold
from fipscli.nlp.solution import Solution
from fipscli.search.modes.lifting import sides_of
from fipscli.search.refinement.limits import Limits

_JUMP = 1e-4  # of a control's size: above what is left where two resolved polynomials meet
_STEADY = 1e-6  # of its size: a control that varies less over an arc is given as one value
_TOUCH = 1e-3  # of the period: a state that grazes its limit is within rounding of it for up to this long
_SIDES = {1: "above", 0: "on", -1: "below"}
_DIGITS = 12  # of a time, so that a break at 7 is not written 7.000000000000001


class Arc(NamedTuple):
    start: float
    end: float
    limits: dict[str, str]  # each limited variable or constraint: min, max or free
    sides: dict[str, str]  # each switch in the states or controls: above, on or below
    levels: dict[str, float]  # each control that is constant here
    phase: str = ""


@dataclass(frozen=True)
class Schedule:
    arcs: list[Arc]
    switches: list[dict[str, Any]]


def schedule_of(solution: Solution, knots: Array) -> Schedule | None:
    """None on a Fourier grid. No arc ends at the `knots`, where the data are smooth enough."""
    own, model = solution.mesh, solution.nlp.model
    if not (isinstance(own, ArcMesh) and solution.is_solved):
        return None
    problem, spelling = solution.nlp.grid.problem, _spelling(solution)
    earlier = [(own.edges - lead) % 1 for lead in solution.leads.values()]
    mesh = own.with_edges(np.ravel(earlier)) if earlier else own
    leaders = {name: name for name in solution.leads} | {row.limit[0]: row.leader for row in model.rows if row.leader}

    middles = mesh.edges[:-1] + mesh.widths / 2

    def intervals(name: str) -> Indices:
        """For each interval of `mesh`, that of the solution's own which holds `name`: a later one if it has a lead."""
        return own.interval_of((middles + solution.leads.get(leaders.get(name, ""), 0)) % 1)

    targets = {link.target for link in problem.links if link.target != link.source}
    targets |= {control.name for control in problem.controls if control.is_algebraic}
    controls = [index for index in model.own_controls if problem.variables[index].name not in targets]
    names = [spelling[index] for index in controls]
    values, sizes = solution.point.variables[controls], solution.nlp.scaling.unknowns[controls, None]
    steps = own.series(values) @ (-1.0) ** np.arange(own.degree) - np.roll(own.by_piece(values)[:, :, -1], 1, axis=1)
    places = np.reshape([intervals(name) for name in names], (-1, mesh.widths.size)).astype(np.intp)
    may_jump = (own.is_break & (own.kinds != Edge.FOUND))[:-1]  # elsewhere a step is only the mesh's error
    jumps = np.take_along_axis((np.abs(steps) > _JUMP * sizes) & may_jump, places, 1)
    jumps &= (places != np.roll(places, 1, axis=1)) | (own.widths.size == 1)
    values = np.take_along_axis(own.by_piece(values), places[:, :, None], 1).reshape(len(names), mesh.N)
    limits = {name: row[intervals(name)] for name, row in _limit_words(solution, own).items()}
    sides = {name: row[intervals(name)] for name, row in _side_words(solution, own).items()}
    words = {name: np.full(mesh.widths.size, "free") for name in names} | limits | sides
    changes = {name: row != np.roll(row, 1) for name, row in words.items()}
    for name, row in zip(names, jumps, strict=True):
        changes[name] |= row
    phases = np.array([phase.name for phase in problem.phases] or [""])
    stages = phases[(middles * phases.size).astype(int)]
    if stages[0]:
        words = {"phase" if "phase" not in words else "result_phase": stages} | words
        changes[next(iter(words))] = (stages != np.roll(stages, 1)) | (mesh.edges[:-1] == 0)
    is_start = ((mesh.kinds == Edge.KNOWN) & ~np.isin(mesh.edges, knots))[:-1] | np.any(list(changes.values()), axis=0)
    is_start[0] = True
    starts = np.flatnonzero(is_start)
    times = [float(f"{time:.{_DIGITS}g}") for time in solution.times(mesh.edges[starts])] + [solution.period]
    lowest, highest = (extreme.reduceat(values, starts * mesh.degree, axis=1) for extreme in (np.minimum, np.maximum))
    is_steady = highest - lowest < _STEADY * sizes
    levels = np.where(np.abs(lowest) < _STEADY * sizes, 0.0, (lowest + highest) / 2)
    arcs, switches = [], []
    for arc, first in enumerate(starts):
        steady = {name: float(levels[i, arc]) for i, name in enumerate(names) if is_steady[i, arc]}
        held, sided = ({name: str(row[first]) for name, row in rows.items()} for rows in (limits, sides))
        arcs.append(Arc(times[arc], times[arc + 1], held, sided, steady, str(stages[first])))
        switches += [
            {"t": times[arc], "what": name, "from": str(row[first - 1]), "to": str(row[first])}
            for name, row in words.items()
            if changes[name][first]
        ]
    return Schedule(arcs, switches)


def _spelling(solution: Solution) -> dict[int, str]:
    """The name of each variable, which is the user's own wherever it stands for one of theirs."""
    problem = solution.nlp.grid.problem
    return {index: name for name, index in (*problem.indices.items(), *problem.shown.items())}


def _limit_words(solution: Solution, mesh: ArcMesh) -> dict[str, Array]:
    """For each limited variable or constraint, what holds at most nodes of each interval."""
    model, spelling = solution.nlp.model, _spelling(solution)
    limits, words = Limits(solution, left_out=tuple(model.helpers)), dict[str, Array]()
    actives = limits.is_active_by_piece
    for index, side, on_state, active in zip(limits.index, limits.side, limits.on_state, actives, strict=True):
        if index < model.variable_count:
            name, word = spelling[index], Hold(side).name.lower()
        else:
            name, word = model.rows[index - model.variable_count].limit
        if on_state:
            firsts = np.flatnonzero(active & ~np.append(False, active[:-1]))
            for first, stop in zip(firsts, np.flatnonzero(active & ~np.append(active[1:], False)) + 1, strict=True):
                is_smooth = not {Edge.PLAIN, Edge.FOUND}.isdisjoint(mesh.kinds[[first, stop]].tolist())
                active[first:stop] = not (is_smooth and mesh.edges[stop] - mesh.edges[first] < _TOUCH)
        words.setdefault(name, np.full(active.size, "free"))[active] = word
    order = {name: place for place, name in spelling.items()}
    return dict(sorted(words.items(), key=lambda item: order.get(item[0], len(order))))


def _side_words(solution: Solution, mesh: ArcMesh) -> dict[str, Array]:
    """For each switch in the states or controls, the side of it that each interval lies on."""
    if not solution.nlp.model.lifts:
        return {}
    middles = solution.point.at(mesh.edges[:-1] + mesh.widths / 2)
    words: dict[str, Array] = {}
    for lift, sides in zip(solution.nlp.model.lifts, sides_of(solution, middles), strict=True):
        if lift.is_clock:
            continue
        name = f"the switch in {lift.formula.role}"
        name += f" ({sum(other.startswith(name) for other in words) + 1})" if name in words else ""
        words[name] = np.array([_SIDES[side] for side in sides])
    return words
