"""Floquet multipliers: how a small disturbance grows over one period, with the controls left as they are."""

from dataclasses import dataclass

import numpy as np

from fipscli.analysis import NotChecked
from fipscli.analysis.delay_floquet import leading_multipliers
from fipscli.analysis.events import MOST_STATES_AT_EVENTS, is_timer, phase_saltations
from fipscli.analysis.exponential import exponentials
from fipscli.analysis.impacts import jump_law
from fipscli.analysis.linearisation import arguments_along, check_solvable, saltations, state_jacobians
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array, by_modulus
from fipscli.fourier.interpolation import nodes
from fipscli.problem.expression import Expr
from fipscli.problem.problem import CLOCK, PHASE, Problem

MAGNUS_POINTS = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
MAGNUS_WEIGHTS = 0.25 + np.array([[1, -1], [-1, 1]]) * np.sqrt(3) / 6  # of the points, in the first and second factor
MARGIN = 1e-6  # inside the unit circle, for a multiplier to count as stable
_TRIVIAL = 0.05  # the farthest from 1 that the multiplier of a shift in time is looked for
_REPEATED = 1e-4  # multipliers this near each other are one, and a smaller coupling of their modes is none
_MOVES = 1e-6  # of its size: a variable that swings by less is at rest
_MOST_PROBES = 200  # times at which a Fourier grid's Jacobians are compared, to see whether they are constant
_STEPS_PER_NODE, _MOST_STEPS = 6, 2000  # of the Magnus method; a mesh with more nodes has one step for each
_MOST_WORK = 3 * 10**9  # steps times the cube of the states: some seconds
_ENTRIES_AT_ONCE = 2_000_000  # of Jacobians, which bounds the memory


@dataclass(frozen=True)
class Floquet:
    multipliers: Array  # by falling modulus
    trivial: int | None  # the one that only shifts the orbit in time
    is_stable: bool  # every disturbance dies away
    neutral: tuple[int, ...] = ()  # those on the unit circle whose disturbances keep their size, as a conserved total's

    @property
    def is_neutral(self) -> bool:
        """Whether some disturbance stays, and none grows."""
        others = np.delete(self.multipliers, [i for i in (self.trivial, *self.neutral) if i is not None])
        return bool(self.neutral) and bool((np.abs(others) < 1).all())


def floquet(trajectory: Trajectory, finer: int = 1) -> Floquet:
    """`finer` multiplies the steps of the integration."""
    own = len(trajectory.problem.written.states)  # a control under der() is left as it is, like any other
    if not own:
        raise NotChecked("the problem has no states")
    check_solvable(trajectory)
    found, monodromy = _multipliers(trajectory, own, finer)
    multipliers = by_modulus(found)
    nearest = int(np.abs(multipliers - 1).argmin())
    trivial = nearest if _is_free_running(trajectory) and abs(multipliers[nearest] - 1) < _TRIVIAL else None
    others = multipliers if trivial is None else np.delete(multipliers, trivial)
    neutral = _neutral(multipliers, trivial, monodromy)
    return Floquet(multipliers, trivial, bool((np.abs(others) < 1 - MARGIN).all()) and not neutral, neutral)


def _neutral(multipliers: Array, trivial: int | None, monodromy: Array | None) -> tuple[int, ...]:
    """A repeated multiplier needs as many eigenvectors. Without them a disturbance drifts, as that of a free mass."""
    is_on_circle = np.abs(np.abs(multipliers) - 1) <= MARGIN
    if trivial is not None:
        # If the period depends on what is conserved, 1 is a double root. Errors split it, but keep the product.
        is_on_circle |= np.abs(multipliers * multipliers[trivial] - 1) <= MARGIN
        is_on_circle[trivial] = False
    neutral: list[int] = []
    while is_on_circle.any():
        value = multipliers[is_on_circle.argmax()]
        same = np.flatnonzero(is_on_circle & (np.abs(multipliers - value) < _REPEATED))
        is_on_circle[same], vectors = False, 1
        if same.size > 1 and monodromy is not None:
            vectors = len(monodromy) - np.linalg.matrix_rank(monodromy - value * np.eye(len(monodromy)), _REPEATED)
        neutral += same.tolist() if vectors >= same.size else []
    return tuple(sorted(neutral))


def as_pairs(multipliers: Array) -> list[list[float]]:
    return [[value.real, value.imag] for value in by_modulus(multipliers)]


def _multipliers(trajectory: Trajectory, own: int, finer: int) -> tuple[Array, Array | None]:
    """Also the monodromy matrix of the scaled states, unless a delay makes it infinite."""
    nlp = trajectory.solution.nlp
    if trajectory.problem.memory == "filter":
        raise NotChecked("a filter is known only on the harmonics, which does not say how a disturbance grows")
    disturbed = {*range(own), *trajectory.problem.algebraic_indices}
    if delays := [delay for delay in nlp.operators if delay.source in disturbed or not nlp.model.structure.has_freedom]:
        return leading_multipliers(trajectory, delays), None
    if trajectory.problem.phases and own > MOST_STATES_AT_EVENTS:
        raise NotChecked(f"following {own} states through the ends of phases would take longer than the solve")
    kept = [*range(own), *[-1] * bool(trajectory.problem.phases)]
    monodromy = _monodromy(trajectory, finer)[np.ix_(kept, kept)]
    if not np.isfinite(monodromy).all():
        raise NotChecked("a disturbance grows beyond floating point in one period")
    multipliers = np.linalg.eigvals(monodromy)
    multipliers = multipliers[np.argsort(np.abs(multipliers))[-own:]]  # the lateness of a phase's end only adds a 0
    sizes = np.append(trajectory.sizes[:own], np.ones(len(kept) - own))
    return multipliers, monodromy * sizes / sizes[:, None]


def _is_free_running(trajectory: Trajectory) -> bool:
    """Whether the states move although nothing drives them in time."""
    model, problem = trajectory.solution.nlp.model, trajectory.problem
    moves = (np.ptp(trajectory.point.variables, axis=1) > _MOVES * trajectory.sizes)[list(problem.shown.values())]
    own = len(problem.written.states)
    is_dae = not model.structure.has_freedom
    ends = (formula for phase in problem.written.phases for formula in phase.formulas())
    equations = (equation.formula for equation in problem.written.equations)
    written = [formula.expr for formula in (*problem.written.dynamics, *equations, *ends)]
    laws = [expr for index in range(len(problem.phases)) for expr in jump_law(problem, index)]
    ends_by_the_clock = not all(phase.until or is_timer(problem, phase) for phase in problem.phases)
    is_forced = ends_by_the_clock or _uses_time(problem.before_stretching or problem, written + laws)
    controls_move = moves[own : own + len(problem.written.controls)].any()
    return bool(moves[:own].any() and (is_dae or not controls_move)) and not is_forced


def _uses_time(problem: Problem, exprs: list[Expr]) -> bool:
    pending, seen = [name for expr in exprs for name in expr.names()], {PHASE}
    while pending and pending[-1] not in ("t", CLOCK):
        if (name := pending.pop()) not in seen:
            seen.add(name)
            pending += problem.names.uses.get(name, ())
    return bool(pending)


def _is_constant(trajectory: Trajectory) -> bool:
    """Whether the rates are linear in the variables, with coefficients that do not change in time."""
    model, mesh = trajectory.solution.nlp.model, trajectory.point.mesh
    if model.is_sharp:
        return False
    at = arguments_along(trajectory, mesh.between(1) if mesh.is_local else nodes(min(mesh.N, _MOST_PROBES)))
    slopes = model.derivatives(at, np.zeros(len(model.outputs)))[0]
    (functions, unknowns), count = model.first, model.variable_count
    slopes = slopes[(functions > 0) & (functions <= model.path_count) & (unknowns < count)]
    return bool((slopes == slopes[:, :1]).all())


def _monodromy(trajectory: Trajectory, finer: int) -> Array:
    """X(1), where X' = A(s) X and X(0) = I, with the jumps applied. Phases add a last row and column, for lateness.

    By a fourth-order Magnus method without commutators (Blanes and Moan, 2006), which stiffness does not upset: a step
    of length h multiplies X by exp(h (b A1 + a A2)) exp(h (a A1 + b A2)), with A1 and A2 at its two Gauss points and
    a, b = 1/4 +- sqrt(3)/6.
    """
    model, mesh = trajectory.solution.nlp.model, trajectory.point.mesh
    ends, phases = (
        mesh.segments(max(min(_STEPS_PER_NODE * mesh.N, _MOST_STEPS), mesh.N)),
        len(trajectory.problem.phases),
    )
    if mesh.is_local and mesh.N < _MOST_STEPS:
        ends = np.union1d(ends, mesh.between(_STEPS_PER_NODE // 2))
    ends = np.append(np.linspace(ends[:-1], ends[1:], finer, endpoint=False, axis=1), ends[-1])
    if _is_constant(trajectory):
        ends = np.linspace(0, 1, max(phases, 1) + 1)
    elif ends.size * model.state_count**3 > _MOST_WORK:
        raise NotChecked(f"following {model.state_count} states round the cycle would take longer than the solve")
    states, jumps = model.state_count, saltations(trajectory)
    monodromy = np.eye(states + bool(trajectory.problem.phases))
    for fraction, matrix in phase_saltations(trajectory).items() if trajectory.problem.phases else ():
        end = ends[np.abs(ends - fraction).argmin()]
        jumps[end] = matrix
    batches = 1 + ends.size * len(model.outputs) * (model.variable_count + model.scalar_count) // _ENTRIES_AT_ONCE
    for steps in np.array_split(np.arange(ends.size - 1), batches):
        lengths = ends[steps + 1] - ends[steps]
        rates = np.array([state_jacobians(trajectory, ends[steps] + x * lengths) for x in MAGNUS_POINTS])
        if not np.isfinite(rates).all():
            raise NotChecked("the dynamics have no derivative somewhere along the solution")
        first, second = exponentials(np.tensordot(MAGNUS_WEIGHTS, rates * lengths[:, None, None], 1))
        for end, factor in zip(ends[steps + 1], second @ first, strict=True):
            monodromy[:states] = factor @ monodromy[:states]
            if (jump := jumps.get(end)) is not None:
                monodromy[: len(jump)] = jump @ monodromy[: len(jump)]
    return monodromy
