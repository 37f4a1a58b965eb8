"""The law u = u*(t) - K(t) (x - x*(t)) that minimises the integral of dx^T Q dx + du^T R du about the cycle."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from fipscli.analysis.events import phase_saltations
from fipscli.analysis.feedback.plant import Plant
from fipscli.analysis.feedback.riccati import Step, exact_steps, periodic_solution, whole
from fipscli.analysis.floquet import MAGNUS_POINTS, MAGNUS_WEIGHTS, MARGIN
from fipscli.analysis.linearisation import saltations
from fipscli.arrays import Array, Mask, largest
from fipscli.mesh.arcs import NARROWEST, NUDGE, nearest_edge

_FEWEST_STEPS, _MOST_STEPS, _MOST_ENTRIES = 400, 30_000, 4_000_000  # in a period; the last bounds the memory
_SETTLED = 1e-7  # the relative change of P at which halving the steps stops; the error is a sixteenth of it
_WORTH_HALVING = 2.5  # a slower fall shows limits that come and go inside the steps
_OUT_OF_REACH = 1e-11  # the least singular value in Hautus's test, of matrices of order 1
_PART_OF_A_MODE = 0.3  # of its largest entry
_MORE_AUTHORITY = "Add a control that acts on it, or leave the controls some room inside their bounds."


class NotStabilisable(Exception):
    """Its text names the mode and a mend. `multipliers` are the cycle's, as far as no feedback moves them."""

    def __init__(self, message: str, multipliers: Array) -> None:
        super().__init__(message)
        self.multipliers = multipliers


@dataclass(frozen=True)
class Law:
    """Between the rising fractions `ends` (steps + 1,) nothing jumps. Gains are in the user's units."""

    plant: Plant
    ends: Array
    gains: Array  # (2, steps, actuators, states): just after the start of each step, and just before its end
    is_limited: Mask  # (steps, Plant.limits)
    monodromy: Array  # of the closed loop, in units of the sizes
    error: float  # of the gains, relative to the largest

    def gains_at(self, fractions: Array) -> Array:
        """At some of the `ends`, shape (M, actuators, states). At a jump, what follows it."""
        return self.gains[0][(np.searchsorted(self.ends, fractions - NARROWEST)) % (self.ends.size - 1)]

    def control(self, time: float, states: Array) -> Array:
        """All the user's controls, shape (controls,), within their bounds. Any but the actuators follow the cycle."""
        trajectory, count = self.plant.trajectory, len(self.plant.states)
        fractions = trajectory.solution.fractions(np.array([time])) + NUDGE  # at a jump, what follows it
        values, lower, upper = (each[:, 0] for each in trajectory.as_written(fractions))
        step, share = divmod(np.interp(fractions[0] % 1, self.ends, np.arange(self.ends.size)), 1)
        first, last = self.gains[:, int(step) % (self.ends.size - 1)]
        names = list(trajectory.problem.shown)
        moved = [names.index(name) for name in self.plant.actuators]
        values[moved] -= (first + share * (last - first)) @ (states - values[:count])
        return np.clip(values, lower, upper)[count : count + len(trajectory.problem.written.controls)]


def design(plant: Plant, wanted: Array) -> Law:
    """The fractions `wanted` are among the ends of the steps, which are halved until P settles."""
    count = len(plant.states)
    ends = plant.trajectory.point.mesh.segments(_FEWEST_STEPS)
    ends = np.union1d(ends, wanted[np.abs(wanted - ends[nearest_edge(ends, wanted)]) > NARROWEST])
    coarser, error = None, np.inf
    while True:
        steps, jumps = _steps(plant, ends)
        P, monodromy = _stabilising(plant, ends, steps)
        if coarser is not None:
            error, earlier = largest(P[::2] - coarser) / (largest(P) or 1), error
            is_large = 2 * ends.size > min(_MOST_STEPS, _MOST_ENTRIES / count**2)
            if error <= _SETTLED or error > earlier / _WORTH_HALVING or is_large:
                break
        coarser, ends = P, np.interp(np.arange(2 * ends.size - 1) / 2, np.arange(ends.size), ends)
    middles, units = (ends[:-1] + ends[1:]) / 2, plant.sizes[count:, None] / plant.sizes[:count]
    sides = plant.at(ends[:-1] + NUDGE, middles), plant.at(ends[1:] - NUDGE, middles)
    costs = P, jumps.swapaxes(1, 2) @ np.roll(P, -1, axis=0) @ jumps
    gains = np.array([(side.forced + side.gain @ cost) * units for side, cost in zip(sides, costs, strict=True)])
    return Law(plant, ends, gains, sides[0].is_limited, monodromy, error)


def _steps(plant: Plant, ends: Array) -> tuple[Step, Array]:
    """The Riccati step between each two `ends`, by the Magnus method of `floquet`, with the jump at its end included.

    Also those jumps, shape (steps, states, states).
    """
    trajectory, count, lengths = plant.trajectory, len(plant.states), np.diff(ends)
    points = [plant.at(ends[:-1] + x * lengths, ends[:-1] + lengths / 2)[:3] for x in MAGNUS_POINTS]
    if not np.isfinite(matrices := np.array(points) * lengths[:, None, None]).all():
        raise NotStabilisable("The dynamics have no derivative somewhere along the cycle.", np.zeros(0))
    first, second = (exact_steps(*np.tensordot(weights, matrices, 1)) for weights in MAGNUS_WEIGHTS)
    jumps = np.tile(np.eye(count), (lengths.size, 1, 1))
    found = saltations(trajectory) | (phase_saltations(trajectory) if trajectory.problem.phases else {})
    for fraction, matrix in found.items():
        jumps[nearest_edge(ends, np.array(fraction)) - 1] = matrix[:count, :count]
    return first.then(second).then(Step(jumps, 0 * jumps, 0 * jumps)), jumps


def _stabilising(plant: Plant, ends: Array, steps: Step) -> tuple[Array, Array]:
    """P and the monodromy matrix of `periodic_solution`."""
    mode = _hardest_mode(plant, steps)
    if not mode.is_reached:  # or only by a control that is dear beside the others, which is a matter of the weights
        neutral = Plant(plant.trajectory, {})
        mode = mode._replace(is_reached=_hardest_mode(neutral, _steps(neutral, ends)[0]).is_reached)
    if not mode.is_reached:
        raise NotStabilisable(f"The controls cannot reach {mode.words}. {_MORE_AUTHORITY}", mode.multipliers)
    with suppress(np.linalg.LinAlgError, ValueError):
        P, monodromy = periodic_solution(steps)
        if largest(np.linalg.eigvals(monodromy)) < 1 - MARGIN**2:
            return P, monodromy
    mend = "Give its states more weight, or the controls less."
    raise NotStabilisable(f"With these weights no gain was found for {mode.words}. {mend}", mode.multipliers)


class _Mode(NamedTuple):
    words: str
    is_reached: bool
    multipliers: Array  # of all the modes


def _hardest_mode(plant: Plant, steps: Step) -> _Mode:
    """Of the modes that do not decay over the period's step (F, G, H), the fastest out of reach, or else the fastest.

    By Hautus's test, the mode with the multiplier m is out of reach if [F - m I, G] loses rank. It then keeps its
    multiplier under any feedback, and so in F.
    """
    F, G, _ = whole(steps)
    if not np.isfinite(F + G).all():
        message = f"Where the controls have no authority, a disturbance grows beyond all bounds. {_MORE_AUTHORITY}"
        raise NotStabilisable(message, np.zeros(0))
    multipliers, modes = np.linalg.eigvals(F), []
    for multiplier in multipliers[np.abs(multipliers) >= 1 - MARGIN]:
        shifted = (F - multiplier * np.eye(len(F))) / max(largest(F), 1)
        directions, reaches, _ = np.linalg.svd(np.hstack([shifted, G / (largest(G) or 1)]))
        modes.append((bool(reaches[-1] > _OUT_OF_REACH), abs(multiplier), np.abs(directions[:, -1])))
    is_reached, modulus, parts = min(modes, key=lambda each: (each[0], -each[1]), default=(True, 1, np.ones(len(F))))
    names = " and ".join(compress(plant.states, parts > _PART_OF_A_MODE * parts.max()))
    return _Mode(f"the mode in {names}, whose multiplier has modulus {modulus:.6g}", is_reached, multipliers)
