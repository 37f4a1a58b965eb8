"""How `fips check` describes the words of a schedule, and refuses their misuse."""

from pathlib import Path

import pytest


@pytest.fixture
def check(fips):
    def run(control, rest=""):
        Path("p.yaml").write_text(f"period: 24\ncontrols:\n  x: {control}\ncost: x\n{rest}", encoding="utf-8")
        return fips("check", "p.yaml")

    return run


def test_ranges_and_minimum_times_are_described(check):
    run = check("{values: [0, 2, 4.14..11], min_on: 1, min_off: 0.5}", "hold: 0.25")
    assert "x (only 0 or 2 or from 4.14 to 11, hold 0.25, min_on 1, min_off 0.5)" in run.stdout


@pytest.mark.parametrize(("own", "shown"), [("", ", hold 2"), (", hold: 4", ", hold 4"), (", hold: 0", "")])
def test_a_control_overrides_the_hold_of_the_file(check, own, shown):
    assert f"x (min 0{shown})" in check(f"{{min: 0{own}}}", "hold: 2").stdout


@pytest.mark.parametrize(
    ("control", "rest", "phrases"),
    [
        ("{values: [0, 1], min_on: 25}", "", ["between 0 and the period, but is 25", "same unit"]),
        ("{values: [0, 1], min_off: -1}", "", ["between 0 and the period, but is -1"]),
        ("{values: [0, 2..5, 4..11]}", "", ["overlap", "Join them"]),
        ("{values: [0, 11..4]}", "", ["ends below its start"]),
        ("{values: [0, 1], hold: 0.001}", "", ["limit of 40,000 choices", "longer hold"]),
        (f"{{values: {list(range(65))}}}", "", ["limit of 64 values"]),
        ("{min: 0, max: 11}", "constraints: [x == 0 or x >= 4]", ["alternatives", "x: {values: [0, 4"]),
        ("{min: 0, max: 1, min_on: 1}", "", ["min_on needs values", "values: [0, 1]"]),
        ("{values: [1, 2], min_on: 1}", "", ["need 0 among the values"]),
        ("{min: 0, max: 1}", "constraints: [starts(x) <= 2]", ["starts() takes the name of a control with values"]),
    ],
)
def test_misuse_is_refused_with_its_place_and_remedy(check, control, rest, phrases):
    run = check(control, rest)
    assert run.exit_code == 2
    assert [phrase for phrase in ("p.yaml", *phrases) if phrase not in run.stderr] == [], run.stderr
