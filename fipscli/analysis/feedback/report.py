"""What feedback adds to a report."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fipscli.analysis import NotChecked
from fipscli.analysis.feedback.law import Law, NotStabilisable, design
from fipscli.analysis.feedback.plant import Plant
from fipscli.analysis.feedback.trial import Trial, try_out
from fipscli.analysis.floquet import as_pairs
from fipscli.analysis.linearisation import check_solvable
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array
from fipscli.problem.errors import InputError, Notice

_STRETCHES_NAMED = 4
_ROUGH_GAINS = 1e-3  # a relative error of the gains that is worth a warning


@dataclass(frozen=True)
class Feedback:
    """`law` and `trial` are None if the cycle cannot be stabilised."""

    fields: dict[str, Any]
    notices: list[Notice]
    law: Law | None = None
    trial: Trial | None = None
    times: Array | None = None

    def columns(self) -> dict[str, Array]:
        """gains.csv, at the times that it was designed for."""
        assert self.law is not None and self.times is not None
        plant, trajectory, times = self.law.plant, self.law.plant.trajectory, self.times
        cycle, gains = trajectory.sample(times), self.law.gains_at(trajectory.solution.fractions(times))
        names = [f"gain.{control}.{state}" for control in plant.actuators for state in plant.states]
        entries = dict(zip(names, gains.reshape(times.size, -1).T, strict=True))
        return {name: cycle[name] for name in ("t", *trajectory.problem.shown)} | entries


def feedback_for(trajectory: Trajectory, weights: Mapping[str, float], times: Array) -> Feedback:
    plant = Plant(trajectory, weights)
    try:
        check_solvable(trajectory)
        law = design(plant, trajectory.solution.fractions(times[1:-1]))
    except NotChecked as reason:
        raise InputError(f"no feedback can be designed: {reason}") from None
    except NotStabilisable as fault:
        loop = {"multipliers": as_pairs(fault.multipliers), "stable": False, "trivial": None, "neutral": []}
        notice = Notice("not_stabilisable", f"This cycle cannot be held. {fault}")
        return Feedback({"weights": plant.weights, "gain_at_0": None, "closed_loop": loop}, [notice])
    trial, first = try_out(law), law.gains[0, 0]
    gains = {u: dict(zip(plant.states, row, strict=True)) for u, row in zip(plant.actuators, first, strict=True)}
    fields = {
        "weights": plant.weights,
        "gain_at_0": gains,
        "gain_error": law.error,
        "closed_loop": {
            "multipliers": as_pairs(np.linalg.eigvals(law.monodromy)),
            "stable": True,
            "trivial": None,
            "neutral": [],
        },
        "no_authority": _without_authority(law),
        "trial": {"disturbance": dict(zip(plant.states, trial.disturbance, strict=True)), "held": trial.is_held},
    }
    return Feedback(fields, list(_notices(fields, trial)), law, trial, times)


def _without_authority(law: Law) -> dict[str, list[list[float]]]:
    """For each control that is ever at a bound, and each constraint that ever holds the controls: from when to when."""
    times, found = law.plant.trajectory.solution.times(law.ends), dict[str, list[list[float]]]()
    for name, is_limited in zip(law.plant.limits, law.is_limited.T, strict=True):
        if is_limited.any():
            stretches = times[np.flatnonzero(np.diff(is_limited, prepend=False, append=False))].reshape(-1, 2)
            found[name] = sorted(found.get(name, []) + stretches.tolist())
    return found


def _notices(fields: dict[str, Any], trial: Trial) -> Iterator[Notice]:
    for name, stretches in fields["no_authority"].items():
        spans = ", ".join(f"{start:.4g} to {end:.4g}" for start, end in stretches[:_STRETCHES_NAMED])
        spans += f" and {len(stretches) - _STRETCHES_NAMED} more" * (len(stretches) > _STRETCHES_NAMED)
        message = f"{name} is at a bound for t = {spans}. It has no authority there, and its gains are 0."
        if name not in fields["weights"]:
            message = f"{name} binds for t = {spans}. The controls have no authority across it there."
        yield Notice("no_authority", message + " A cost that keeps the cycle off that limit would leave room.")
    if trial.closed.is_spent and not trial.is_held:
        end = trial.closed.times[-1]
        message = f"The linear loop is stable, but the nonlinear simulation was given up at t = {end:.4g}"
        yield Notice("not_held", message + ", as too slow, before it had returned to the cycle. Look at feedback.png.")
    elif not trial.is_held:
        message = "The linear loop is stable, but the nonlinear simulation does not return to the cycle."
        yield Notice("not_held", message + " Look at feedback.png, and try other weights.")
    if not fields["gain_error"] <= _ROUGH_GAINS:
        yield Notice("gains_unresolved", f"The gains are good to about {fields['gain_error']:.0e} of the largest.")
