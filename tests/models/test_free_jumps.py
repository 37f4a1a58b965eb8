"""`free` in a jump, against twins in which the jump is explicit."""

import pytest

import fipscli
from fipscli.output.stored import read_result, restart_from
from fipscli.pipeline import numerics
from fipscli.problem.errors import InputError
from fipscli.problem.evaluator import Evaluator
from tests.models.test_equations import assert_same_cycle, assert_same_gains
from tests.support import GALLERY, read, solve, task_for

# A ball on a table that shakes. The law of the bounce depends on its time.
BALL = """\
period: 1
states: {y: , v: }
definitions: {table: 0.3*sin(2*pi*t + 0.5)}
dynamics: {y: v, v: -10}
phases:
  down: {guess: {y: [1, 0], v: [0, -5]}, duration: {guess: 0.1}, until: y == table and v < 0, jump: {v: NEW}}
  up: {guess: {y: [0, 1], v: [5, -4]}}
"""
BOUNCE = "at_start(v - der(table), up) == -0.5*at_end(v - der(table), down)"
PUSHED = """\
states: {x: , v: }
controls: [u]
dynamics: {x: v, v: u - x}
cost: u^2 + (x - 1)^2
phases:
  swing: {duration: 1, jump: {v: free}}
"""


def test_a_law_that_depends_on_time():
    found = solve(BALL.replace("NEW", "free") + f"constraints: ['{BOUNCE}']")
    assert_same_cycle(found, solve(BALL.replace("NEW", "1.5*der(table) - 0.5*v")))


def test_the_passive_walker_with_a_mass_matrix_and_conserved_momenta(tmp_path):
    explicit = (GALLERY / "walker.yaml").read_text(encoding="utf-8")
    lines = [line for line in explicit.splitlines() if not line.lstrip().startswith(("theta_rate: ", "phi_rate: "))]
    text = (
        "\n".join(lines)
        + """
      theta_rate: free
      phi_rate: free
equations:
  - der(theta_rate) == sin(theta - slope)
  - der(theta_rate) - der(phi_rate) + (theta_rate^2 - cos(theta - slope))*sin(phi) == 0
constraints:
  - at_start(theta_rate, swing) == at_end(cos(phi)*theta_rate, swing)
  - at(phi_rate - (1 - cos(phi))*theta_rate, 0) == 0
"""
    )
    found = solve(text, out=tmp_path, plot=False)
    assert_same_cycle(found, solve(explicit))
    assert list(found.report["parameters"]) == ["slope"]
    assert list(found.free_scalars) == ["period"]
    problem = read(text)
    with numerics():
        scalars = restart_from(read_result(tmp_path, problem), task_for(problem)).point.scalars
    assert dict(zip(problem.names.free, scalars, strict=False))["free(theta_rate, swing)"] == pytest.approx(
        found.trajectory["theta_rate"][0]
    )


def test_feedback_through_a_free_jump():
    law = "constraints: ['2*at_start(v, swing) == at_end(x - v, swing)']"
    texts = PUSHED + law, PUSHED.replace("free", "(x - v)/2")
    found, wanted = fipscli.feedback(read(texts[0]), dict.fromkeys("xvu", 1), samples=21), solve(texts[1])
    assert_same_cycle(found, wanted)
    assert_same_gains(found, wanted)


@pytest.mark.parametrize(
    ("constraints", "reason"),
    [
        ("[]", "needs one equality on at_start"),
        ("['at_start(v, swing) == mean(x)']", "tied to other times"),
        ("['at_start(0*v + x, swing) == 0.5']", "do not fix the new values"),
    ],
)
def test_a_jump_without_a_law_has_no_multipliers_and_no_gains(constraints, reason):
    text = PUSHED + "constraints: " + constraints
    report = solve(text).report
    assert reason in report["not_checked"]["floquet"]
    assert report["checks"]["simulation_error"] < 1e-4
    with pytest.raises(InputError, match=reason):
        fipscli.feedback(read(text), checks=False)


@pytest.mark.parametrize("law", ["at_end(u, swing)", "at_end(z, swing)"])
def test_no_feedback_if_a_control_acts_on_the_law(law):
    text = PUSHED + f"algebraics: [z]\nequations: [z == u]\nconstraints: ['at_start(v, swing) == {law}']"
    with pytest.raises(InputError, match="the control u stands in"):
        fipscli.feedback(read(text))


def test_the_new_value_starts_at_the_guess_for_the_next_phase():
    text = "states: {x: {guess: 3 + t}}\ndynamics: {x: -x}\nphases:\n"
    problem = read(
        text + "  a: {duration: 2, jump: {x: free}, guess: {x: [7, 8]}}\n  b: {duration: 1, jump: {x: free}}"
    )
    guesses = [Evaluator(problem)(problem.parameters[name].guess.expr) for name in problem.names.free]
    assert guesses == [5, 7]


def test_a_name_of_the_users_wins():
    assert not read(PUSHED + "parameters: {free: 2}").names.free


def test_the_biped_has_only_its_motors_for_controls():
    problem = fipscli.load(GALLERY / "biped.yaml")
    assert (len(problem.written.controls), len(problem.algebraic_indices), len(problem.names.free)) == (4, 5, 5)
