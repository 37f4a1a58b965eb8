"""Algebraics and equations, against known values and against twins in which they are solved by hand."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fipscli
from fipscli.analysis.feedback.law import design
from fipscli.analysis.feedback.plant import Plant
from fipscli.analysis.simulation import simulation_error
from fipscli.analysis.trajectory import Trajectory
from fipscli.pipeline import numerics
from fipscli.problem.errors import InputError
from tests.support import read, solve

HERE = Path(__file__).parent
ARM = (HERE / "arm.yaml").read_text(encoding="utf-8")
ARM_BY_HAND = (
    ARM[: ARM.index("dynamics:")]
    + """\
  m11: a + 2*b*cos(q2)
  m12: c + b*cos(q2)
  f1: u1 + b*sin(q2)*(2*w1*w2 + w2^2) - g1*cos(q1) - g2*cos(q1 + q2) - friction(w1, 0.5)
  f2: u2 - b*sin(q2)*w1^2 - g2*cos(q1 + q2) - friction(w2, 0.2)
dynamics: {q1: w1, q2: w2, w1: (c*f1 - m12*f2)/(m11*c - m12^2), w2: (m11*f2 - m12*f1)/(m11*c - m12^2)}
"""
    + ARM[ARM.index("cost:") :]
)
TANK = """\
period: 2
states: [x]
controls: [u]
dynamics: {x: z - x}
cost: (x - sin(pi*t))^2 + 0.1*u^2
"""
# What both files have, what one says with equations, and what the other says without.
TWINS = {
    "indexes": (
        "period: 1\nindexes: {i: 1..3}\nstates:\n  x[i]:\ncontrols: [u]\ncost: (x[3] - sin(2*pi*t))^2 + 0.01*u^2\n",
        "algebraics:\n  q[i]:\ndefinitions:\n  x[0]: u\nequations:\n- i*der(x[i]) == q[i]\n- 2*q[i] == x[i - 1] - x[i]",
        "definitions:\n  x[0]: u\ndynamics:\n  x[i]: (x[i - 1] - x[i])/(2*i)",
    ),
    "a delayed algebraic": (
        TANK.replace("z - x", "'u - delay(z, 0.5)'"),
        "algebraics: [z]\nequations: [2*z == x + z]",
        "definitions: {z: x}",
    ),
    "an algebraic inside a kink": (
        "period: 2\nstates: [x]\ndynamics: {x: z + sin(pi*t)}\n",
        "algebraics: [z]\nequations: ['max(z, 0) + 3*min(z, 0) == -x']",
        "definitions: {z: 'max(-x, 0) + min(-x, 0)/3'}",
    ),
    "sticking friction": (
        "period: 2*pi\nstates: [x, v]\ndefinitions: {push: sin(t) - 0.7*sign(v) - 0.2*v - 0.1*x}\n",
        "dynamics: {x: v - x}\nequations: [2*der(v) == push]",
        "dynamics: {x: v - x, v: push/2}",
    ),
    "a limit cycle": (
        "period: {guess: 6.3}\nstates: {x: {guess: 2*cos(2*pi*t/T)}, v: {guess: -2*sin(2*pi*t/T)}}\n",
        "dynamics: {x: v}\nequations: [2*der(der(x)) == (1 - x^2)*v - 2*x]",
        "dynamics: {x: v, v: (1 - x^2)*v/2 - x}",
    ),
    "a slow decay that only an equation forces": (
        "period: 1\nstates: [x]\n",
        "equations: [2*der(x) == sin(2*pi*t) - 0.02*x]",
        "dynamics: {x: sin(2*pi*t)/2 - 0.01*x}",
    ),
    "phases": (
        "states: [x]\ncontrols: [u]\ncost: (x - 1)^2 + u^2\nphases:\n",
        """\
  fill: {duration: 1, equations: [z == u - x, (1 + x^2)*der(x) == z], guess: {z: 0.1}}
  drain: {duration: 2, equations: [z == 0], dynamics: {x: z - x}}
algebraics: [z]""",
        "  fill: {duration: 1, dynamics: {x: (u - x)/(1 + x^2)}}\n  drain: {duration: 2, dynamics: {x: -x}}",
    ),
}


def assert_same_cycle(found, wanted):
    assert found.report["status"] == wanted.report["status"] == "solved"
    assert (found.objective or found.period) == pytest.approx(wanted.objective or wanted.period, rel=1e-6)
    ours, theirs = found.report["floquet"], wanted.report["floquet"]
    np.testing.assert_allclose(ours["multipliers"], theirs["multipliers"], rtol=1e-5, atol=1e-6)
    assert (ours["stable"], ours["trivial"]) == (theirs["stable"], theirs["trivial"])
    assert found.report["checks"]["simulation_error"] < 1e-4


def assert_same_gains(found, wanted, within=1e-5):
    """`wanted` is only solved, which spares it the nonlinear trial."""
    trajectory = wanted._recover().trajectory
    with numerics():
        plant, fractions = Plant(trajectory, found.report["weights"]), trajectory.solution.fractions(found.gains["t"])
        gains = design(plant, fractions[1:-1]).gains_at(fractions).reshape(fractions.size, -1).T
    ours = [column for name, column in found.gains.items() if name.startswith("gain.")]
    np.testing.assert_allclose(ours, gains, atol=within * abs(gains).max())
    assert found.report["closed_loop"]["stable"]
    assert found.report["trial"]["held"]


def test_the_arm_and_its_twin_with_the_mass_matrix_inverted():
    weights = dict.fromkeys(("q1", "q2", "w1", "w2"), 1) | {"u1": 0.01, "u2": 0.01}
    found = fipscli.feedback(read(ARM), weights, samples=21)
    assert found.objective == pytest.approx(148.6749965465, rel=1e-8)
    assert list(found.trajectory) == ["t", "q1", "q2", "w1", "w2", "u1", "u2"]
    wanted = solve(ARM_BY_HAND, init=found)
    assert_same_cycle(found, wanted)
    assert_same_gains(found, wanted)


def test_the_solar_cell():
    result = fipscli.solve(fipscli.load(HERE / "solar-cell.yaml"))
    assert result.trajectory["power"].max() == pytest.approx(0.42683981958, rel=1e-8)
    assert result.report["floquet"]["stable"]
    assert not result.warnings


@pytest.mark.parametrize("name", TWINS)
def test_twins(name):
    shared, implicit, explicit = TWINS[name]
    found = solve(shared + implicit, tol=1e-6)
    assert_same_cycle(found, solve(shared + explicit, tol=1e-6, init=found))


def test_feedback_has_no_authority_across_the_bound_of_an_algebraic():
    twins = (
        "algebraics: {z: {max: 0.3}}\nequations: [2*z == u - x]",
        "definitions: {z: (u - x)/2}\nconstraints: z <= 0.3",
    )
    found, wanted = fipscli.feedback(read(TANK + twins[0]), samples=21, tol=1e-6), solve(TANK + twins[1], tol=1e-6)
    assert_same_gains(found, wanted, within=1e-3)
    assert list(found.report["no_authority"]) == ["z"]


def test_an_algebraic_is_no_control():
    problem = read(TANK + "hold: 0.5\nalgebraics: [z]\nequations: [z + z^3 == u - x]\nconstraints: x + z <= 5")
    result = fipscli.solve(problem)
    x, u, z = (result.trajectory[name] for name in "xuz")
    assert repr(problem).endswith("1 states, 1 controls>")
    assert np.unique(u.round(9)).size == 4
    assert np.median(abs(z + z**3 - u + x)) < 1e-6
    assert list(result.setpoints) == ["start", "end", "u", "x"]
    assert {switch["what"] for switch in result.report["switches"]} == {"u"}
    assert [name for name in result.costates if name.startswith("multiplier")] == ["multiplier_1"]
    with pytest.raises(InputError, match="'z' is no state, and no control"):
        fipscli.feedback(read(TANK + "algebraics: [z]\nequations: [z == u]"), {"z": 1})


def test_the_simulation_solves_the_equations_and_does_not_trust_the_stored_values():
    solution = solve("period: 1\nstates: [x]\nequations: [2*der(x) == sin(2*pi*t) - x]")._recover().trajectory.solution
    doubled = replace(solution.point, variables=2 * solution.point.variables)  # der(x) is still the rate of x
    trajectory = Trajectory(solution, is_smooth=True)
    trajectory.point = doubled
    assert simulation_error(trajectory, is_smooth=True) > 0.05


def test_a_singular_mass_matrix_gives_no_multipliers_and_no_gains():
    text = "period: 1\nstates: [x, y]\ncontrols: [u]\ncost: (x - sin(2*pi*t))^2 + u^2\n"
    text += "equations: [der(x) + der(y) == u - x, 2*der(x) + 2*der(y) == 2*u - y - x]"
    declined = solve(text).report["not_checked"]
    assert "singular" in declined["floquet"]
    assert "singular" in declined["simulation_error"]
    with pytest.raises(InputError, match="no feedback can be designed: the equations are singular"):
        fipscli.feedback(read(text))


PENDULUM = """\
period: 1
states: [x, y, u, v]
algebraics: [pull]
dynamics: {x: u, y: v}
equations: [der(u) == -pull*x, der(v) == -pull*y - 1, x^2 + y^2 == 1]
"""
REFUSED = {
    r"1 equation for 2 unknowns: force, der\(v\)": (HERE / "too-few-equations.yaml").read_text(encoding="utf-8"),
    "no equations for 1 unknown: z": TANK + "algebraics: [z]",
    "(?s)1 equation for no unknowns.*'constraints'": TANK + "definitions: {z: u}\nequations: [u == x]",
    r"9 unknowns: z\[1\] to z\[9\] \(9\)": "period: 1\nindexes: {i: 1..9}\nalgebraics:\n  z[i]:",
    "the phase 'drain' has no equations for 1 unknown: z": "".join(TWINS["phases"][:2]).replace("[z == 0]", ""),
    "an equation must be an equality": TANK + "algebraics: [z]\nequations: [z <= u]",
    r"(?s)solved for pull, der\(u\), der\(v\): 'x\^2 \+ y\^2 == 1' holds no unknown.*index above 1": PENDULUM,
    "solved for y: .* holds only unknowns that other": TANK + "algebraics: [z, y]\nequations: [z == u, z == x]",
    "solved for z: ": TANK + "algebraics: [z]\nequations: ['mean(z) + delay(z, 1) == u']",
    "solved for z in the phase 'b'": """\
states: [x]
algebraics: [z]
dynamics: {x: z}
equations: [gap == 1]
phases: {a: {duration: 1, definitions: {gap: z}}, b: {duration: 1, definitions: {gap: x}}}
""",
    r"der\(\) is taken of 'z'": TANK + "algebraics: [z]\nequations: [z == u]\nconstraints: der(z) <= 1",
    "hold": TANK + "algebraics: {z: {hold: 1}}\nequations: [z == u]",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message])


def test_the_equation_of_a_phase_may_use_its_own_definitions():
    text = "".join(TWINS["phases"][:2]).replace("[z == 0]", "[z == leak], definitions: {leak: 0}")
    assert len(read(text).equations_in(1)) == 2
