"""Seeded cycles of linear flows between jumps, in badly chosen units, and their closed forms.

Each is drawn in natural units, where a phase lasts about 1, and written in random ones. In "steered" the phases end by
the clock, and the optimum follows from controllability Gramians. In "events" there is no control, and each phase ends
on a plane that is laid through a known orbit, so the period and the Floquet multipliers are known.

Run as a script, it solves COUNT problems of each family: python -m tests.generated_impacts COUNT [FAMILY...]
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag, expm

from tests.generated_arcs import combination, draw_units, generate, require
from tests.survey import EXACT, TARGET, survey

MULTIPLIER_TARGET = 1e-5  # the error of a Floquet multiplier that counts as right
WORST_CONDITION = 1e3  # of the linear systems behind a closed form, which keeps it within EXACT
LOOKS = 60  # at the event in each phase, to see that it is not met early
LEAST_SLOPE = 0.2  # of the event at the end of its phase, so that the orbit does not graze the plane
STRONGEST_MULTIPLIER = 0.9  # the cycle attracts, so a simulation finds it


@dataclass
class Stage:
    """x' = Ax + Bu + force for `duration`, and then x becomes Rx + kick."""

    A: np.ndarray
    B: np.ndarray
    force: np.ndarray
    duration: float
    R: np.ndarray
    kick: np.ndarray

    def flown(self, x, time):
        """The state after `time` without control."""
        generator = np.block([[self.A, self.force[:, None]], [np.zeros((1, len(x) + 1))]])
        return (expm(generator * time) @ np.append(x, 1))[:-1]

    def rate(self, x):
        return self.A @ x + self.force

    def gramian(self):
        """∫ exp(As) BBᵀ exp(Aᵀs) ds over the phase (Van Loan, 1978)."""
        n = len(self.A)
        blocks = expm(np.block([[-self.A, self.B @ self.B.T], [0 * self.A, self.A.T]]) * self.duration)
        return blocks[n:, n:].T @ blocks[:n, n:]


@dataclass
class Truth:
    """`field` of the report should be `value`. `multipliers` leaves out the 1 that belongs to a shift in time."""

    field: str
    value: float
    multipliers: np.ndarray | None = None


def draw_stages(random):
    n = random.integers(1, 4)

    def normal(*shape):
        return random.standard_normal(shape).round(2)

    def stage():
        A, R = (0.7 * normal(n, n) - 0.5 * np.eye(n)).round(2), (0.6 * normal(n, n)).round(2)
        jumps = random.random(n) < 0.7
        R = np.where(jumps[:, None], R, np.eye(n))
        return Stage(A, normal(n, 1), normal(n), round(random.uniform(0.3, 2), 2), R, normal(n) * jumps)

    return [stage() for _ in range(random.integers(1, 4))]


def periodic_map(stages):
    """The state at the end of each phase, before its jump, as a matrix on (e_0, e_1, ..., 1).

    e_k is what the control adds during phase k.
    """
    n, count = len(stages[0].A), len(stages)
    system = np.eye(n * count)
    drift = np.concatenate([s.flown(stages[k - 1].kick, s.duration) for k, s in enumerate(stages)])
    for k, stage in enumerate(stages):
        before = (k - 1) % count
        system[k * n : (k + 1) * n, before * n : (before + 1) * n] -= expm(stage.A * stage.duration) @ stages[before].R
    require(np.linalg.cond(system) < WORST_CONDITION and np.abs(np.linalg.inv(system)).max() < 10)
    return np.linalg.solve(system, np.column_stack([np.eye(n * count), drift]))


class Writer:
    def __init__(self, random, n):
        self.x_unit, (self.u_unit, self.time_unit, self.cost_unit) = draw_units(random, n), draw_units(random, 3)
        self.xs = [f"x{i}" for i in range(n)]

    def linear(self, unit, row, constant, gain=0):
        factors = unit * np.array([*row / self.x_unit, gain / self.u_unit, constant])
        return combination(factors, [*self.xs, "u", "1"])

    def phase(self, index, stage, has_control):
        """The lines that both families share."""
        lines = [f"  p{index}:", "    dynamics:"]
        for x, unit, a, b, force in zip(self.xs, self.x_unit, stage.A, stage.B[:, 0], stage.force, strict=True):
            lines.append(f"      {x}: {self.linear(unit / self.time_unit, a, force, b * has_control)}")
        jumps = [
            f"      {x}: {self.linear(unit, row, kick)}"
            for x, unit, row, kick, same in zip(
                self.xs, self.x_unit, stage.R, stage.kick, np.eye(len(self.xs)), strict=True
            )
            if kick or (row != same).any()
        ]
        return lines + ["    jump:"] * bool(jumps) + jumps


def steered(random):
    """Minimise ∫u² dt + Σ |x - target|², summed over the ends of the phases.

    The least effort that adds e = Wp in a phase is pᵀWp, with W its Gramian. With W = LLᵀ and e = Lv that is |v|², so
    the optimum is the residual of a least-squares problem in v.
    """
    stages = draw_stages(random)
    n, ends = len(stages[0].A), periodic_map(stages)
    targets = random.standard_normal((len(stages), n)).round(2)
    miss, gain = ends[:, -1] - targets.ravel(), ends[:, :-1]
    optimum = miss @ np.linalg.solve(
        np.eye(miss.size) + gain @ block_diag(*(s.gramian() for s in stages)) @ gain.T, miss
    )
    require(optimum > 0.01)
    writer = Writer(random, n)
    lines = [f"states: [{', '.join(writer.xs)}]", "controls: [u]", "phases:"]
    terms = [f"integral((u/{writer.u_unit})^2)/{writer.time_unit}"]
    for index, (stage, target) in enumerate(zip(stages, targets, strict=True)):
        lines += [*writer.phase(index, stage, True), f"    duration: {stage.duration * writer.time_unit}"]
        terms += [
            f"(at_end({x}, p{index})/{unit} - ({wanted}))^2"
            for x, unit, wanted in zip(writer.xs, writer.x_unit, target, strict=True)
        ]
    lines.append(f"cost: {writer.cost_unit}*({' + '.join(terms)})")
    return "\n".join(lines) + "\n", Truth("objective", float(optimum * writer.cost_unit))


def events(random):
    """Phase k ends where c_k·x = c_k·(its end on the orbit). The guesses are up to a fifth off.

    A disturbance passes the end of a phase through the saltation matrix R + (f⁺ - Rf⁻)cᵀ/(c·f⁻).
    """
    stages = draw_stages(random)
    n = len(stages[0].A)
    ends = periodic_map(stages)[:, -1].reshape(-1, n)
    starts = np.roll([stage.R @ end + stage.kick for stage, end in zip(stages, ends, strict=True)], 1, axis=0)
    writer, monodromy = Writer(random, n), np.eye(n)
    lines = [f"states: [{', '.join(writer.xs)}]", "phases:"]
    for index, (stage, start, end) in enumerate(zip(stages, starts, ends, strict=True)):
        normal, following = random.standard_normal(n).round(2), (index + 1) % len(stages)
        slope, left = normal @ stage.rate(end), stage.duration * np.linspace(1, 0, LOOKS, endpoint=False)
        require(abs(slope) > LEAST_SLOPE * max(np.linalg.norm(normal) * np.linalg.norm(stage.rate(end)), 1))
        gaps = np.array([normal @ (end - stage.flown(start, stage.duration - time)) for time in left])
        require((gaps / (slope * left) > 0.5).all())
        change = stages[following].rate(starts[following]) - stage.R @ stage.rate(end)
        monodromy = (stage.R + np.outer(change, normal) / slope) @ expm(stage.A * stage.duration) @ monodromy
        off = random.uniform(0.8, 1.2, (2, n)) * [start, end] * writer.x_unit
        guesses = ", ".join(f"{x}: [{first:.3g}, {last:.3g}]" for x, first, last in zip(writer.xs, *off, strict=True))
        lines += [
            *writer.phase(index, stage, False),
            f"    duration: {{guess: {stage.duration * writer.time_unit * random.uniform(0.8, 1.2):.3g}}}",
            f"    guess: {{{guesses}}}",
            f"    until: {writer.linear(1, normal, 0)} == {normal @ end}",
        ]
    multipliers = np.linalg.eigvals(monodromy)
    others = np.delete(multipliers, np.abs(multipliers - 1).argmin())
    require((np.abs(others) < STRONGEST_MULTIPLIER).all())
    return "\n".join(lines) + "\n", Truth("period", float(sum(s.duration for s in stages) * writer.time_unit), others)


FAMILIES = {"steered": partial(generate, steered), "events": partial(generate, events)}


def faults_of(report, truth):
    """The relative error, and what is wrong with the report."""
    if report["status"] != "solved":
        return 0.0, ["not solved"]
    error = abs(report[truth.field] / truth.value - 1)
    faults = ["inaccurate"] * (error > TARGET) + ["with warnings"] * bool(report["warnings"])
    if truth.multipliers is None:
        return error, faults + ["error understated"] * (error > report["objective_error"] / truth.value + EXACT)
    # Polynomials are compared, since a double multiplier is sensitive, and the order does not matter then.
    found = [complex(*pair[:2]) for pair in report["floquet"]["multipliers"]]
    miss = np.abs(np.poly(found) - np.poly([1, *truth.multipliers])).max()
    return error, faults + ["wrong multipliers"] * bool(miss > MULTIPLIER_TARGET)


if __name__ == "__main__":
    survey("tests.generated_impacts", FAMILIES, lambda truth: truth.multipliers is not None, faults_of)
