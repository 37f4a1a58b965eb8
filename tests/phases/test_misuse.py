"""What cannot be meant is refused with file, line and mend; what goes wrong in a phase names it."""

from pathlib import Path

import pytest

from tests.phases.support import CASES, durations
from tests.support import codes, solve

PHASES = """period: 2
states: [x]
controls: [u]
dynamics: {x: u - x}
phases:
  fill:
    duration: 1.5
    jump: {x: x/2}
  rest:
    guess: {x: 1}
cost: (x - 1)^2 + u^2
"""
LIMITS = """period: 24
states: [x]
controls:
  u: {min: 0, max: 1}
dynamics: {x: u - x}
constraints: [x <= 2]
cost: (x - sin(2*pi*t/T))^2
"""
REST, CONTROL, LIMIT, COST = "guess: {x: 1}", "min: 0, max: 1", "x <= 2", "(x - sin(2*pi*t/T))^2"
# The text, what is replaced in it and by what; the line that is blamed, and words of the fault and of its mend.
MISUSES = {
    "unknown state": (PHASES, "{x: x/2}", "{xx: x/2}", 8, "'xx' has a jump but is not a state", "'x'"),
    "jump of a control": (PHASES, "{x: x/2}", "{u: 0}", 8, "not a state", "x"),
    "too long": (PHASES, REST, "duration: 1", 6, "add up to 2.5", "Leave out one duration"),
    "too short": (PHASES, REST, "duration: {max: 0.2}", 6, "at most 1.7", "Leave out one duration"),
    "no time left": (PHASES, "1.5", "2", 6, "at least 2", "Leave out one duration"),
    "negative duration": (PHASES, "1.5", "-1", 6, "'fill' cannot last -1", "positive"),
    "varying duration": (PHASES, "1.5", "x", 7, "cannot depend on a state", "until"),
    "misspelt key": (PHASES, REST, "untill: x == 1", 10, "untill", "'until'"),
    "until without equality": (PHASES, REST, "until: x > 1", 10, "exactly one equality", "y == 0"),
    "long guess": (PHASES, REST, "guess: {x: [1, 2, 3]}", 10, "the guess of x", "[first, last]"),
    "unknown phase": (PHASES, "u^2", "at_end(x, fil)", 11, "fil", "'fill'"),
    "at a time": (PHASES, "u^2", "at(x, 1)", 11, "only be 0 or T", "at_end"),
    "partly defined": (PHASES, REST, "definitions: {k: 1}\nconstraints: [x <= k]", 11, "'fill' does not", "Define it"),
    "gain from a peak": (LIMITS, COST, "-peak(x)", 7, "gains from a larger peak", "-peak(-e)"),
    "peak from below": (LIMITS, LIMIT, "peak(x) >= 0.5", 6, "gains from a larger peak", "limited from above"),
    "rate of a jump": (LIMITS, LIMIT, "der(sign(u)) <= 1", 6, "jumps", "A jump has no rate"),
    "negative hold": (LIMITS, CONTROL, "hold: -1", 4, "the hold of u", "must be positive"),
    "switches without values": (LIMITS, CONTROL, "max_switches: 2", 4, "max_switches", "values"),
}
# x = sin(t), and the phase is made to last past the first time that it comes down through 1/2.
LATE = """
states: {x: {initial: 0}, v: {initial: 1}}
dynamics: {x: v, v: -x}
phases:
  swing:
    duration: {guess: 2.6, min: 2, max: 3}
    guess: {x: sin(t), v: cos(t)}
    until: x == 0.5
    jump: {x: 0, v: 1}
"""
USELESS = """
period: 1
states: [x]
controls: [u]
dynamics: {x: u - x}
phases:
  work: {definitions: {fee: 0}}
  wait: {definitions: {fee: 1}}
cost: (x - 1)^2 + u^2 + fee
"""
TOO_WEAK = """
states: {room: {guess: 19}}
phases:
  heating: {duration: {guess: 1}, dynamics: {room: 20 - room}, until: room == 21}
  cooling: {duration: {guess: 1}, dynamics: {room: 5 - room}, until: room == 19}
"""


@pytest.mark.parametrize("misuse", MISUSES)
def test_misuse_gets_file_line_and_mend(fips, misuse):
    text, old, new, line, fault, mend = MISUSES[misuse]
    Path("p.yaml").write_text(text.replace(old, new), encoding="utf-8")
    run = fips("check", "p.yaml")
    assert run.exit_code == 2
    for words in f"p.yaml:{line}:", fault, mend:
        assert words in run.stderr


@pytest.mark.parametrize("flags", [("--mesh", "fourier"), ("--formulation", "paper"), ("-N", 32)])
@pytest.mark.parametrize(("name", "word"), [("hopper", "phases"), ("hourly-bids", "hold"), ("on-off", "values")])
def test_the_fourier_grid_is_refused_with_the_reason(fips, flags, name, word):
    run = fips("solve", CASES / f"{name}.yaml", *flags)
    assert run.exit_code == 2
    assert f"cannot follow the jumps that '{word}' makes" in run.stderr
    assert not Path("outputs").exists()


def test_the_refusal_blames_the_flag_that_is_at_fault(fips):
    run = fips("solve", CASES / "hopper.yaml", "--mesh", "auto", "--formulation", "paper")
    assert "the paper's formulation means" in run.stderr


def test_an_event_that_is_met_early_is_named_with_its_time():
    (warning,) = solve(LATE, checks=False).report["warnings"]
    assert warning["code"] == "event_missed"
    assert "'swing' is already met at t = 0.523" in warning["message"]


def test_a_condition_says_which_crossing_is_meant():
    result = solve(LATE.replace("x == 0.5", "x == 0.5 and v < 0"), checks=False)
    assert not codes(result)
    assert result.report["period"] == pytest.approx(2.617993877991494, rel=1e-8)  # 5π/6


def test_a_phase_that_shrinks_to_nothing_is_named():
    report = solve(USELESS).report
    (warning,) = report["warnings"]
    assert warning["code"] == "phase_vanishes"
    assert "'wait'" in warning["message"]
    assert [report["objective"], *durations(report)] == pytest.approx([0.5, 1, 0], abs=1e-8)


def test_an_event_that_is_never_reached_is_named(fips):
    run = fips("solve", "-", "--no-plot", "--max-N", 40, input=TOO_WEAK)
    assert run.exit_code == 1
    assert "the phase 'heating' never reaches its end" in run.stderr
