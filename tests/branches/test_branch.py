"""fips branch: its events against shooting and closed forms, how it ends, and what it writes."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy.linalg import expm

import fipscli
from fipscli.analysis.exponential import exponentials
from fipscli.cli import main
from tests.branches.systems import ESCAPE, PENDULUM, RATES, ROESSLER, TWO_WELLS, VAN_DER_POL, by_shooting
from tests.support import GALLERY

MULTIPLIERS = {"fold": 1, "period_doubling": -1}
SPRING = fipscli.example("duffing")
TRACKING = """
period: 2*pi
parameters: {a: 0.5}
states: [x]
controls: {u: {min: -1, max: 1}}
dynamics: {x: u - x}
cost: (x - a*sin(t))^2 + 0.1*u^2
"""
RING = "period: 1\nparameters: {p: 0}\nstates: {x: {guess: 1}}\ndynamics: {x: 1 - x^2 - p^2 + 0.1*sin(2*pi*t)}\n"


def kinds(result):
    return [event["kind"] for event in result.events]


def test_the_resonance_curve(tmp_path):
    arguments = ["branch", str(GALLERY / "duffing.yaml"), "--over", "w=0.8..2", "--json", "--out", str(tmp_path)]
    report = json.loads(CliRunner().invoke(main, arguments).stdout)
    assert [event["kind"] for event in report["events"]] == ["fold", "fold"]
    assert_allclose([event["value"] for event in report["events"]], [1.5555786154357, 1.2616102182732], rtol=1e-8)
    assert {path.name for path in tmp_path.iterdir()} >= {"branch.csv", "branch.png", "report.json"}
    table = np.genfromtxt(tmp_path / "branch.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert table.dtype.names == (
        "w",
        "period",
        "objective",
        "x_min",
        "x_max",
        "v_min",
        "v_max",
        "amplitude",
        "stable",
        "event",
    )
    first, second = np.flatnonzero(table["event"] == "fold")
    assert table["stable"][:first].all() and table["stable"][second + 1 :].all()
    assert not table["stable"][first + 1 : second].any()
    assert_allclose(table["w"][[0, -1]], [0.8, 2])
    assert_allclose(table["amplitude"], -table["x_min"], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "over", "expected"),
    [
        (ESCAPE, "0.02..0.11", ["fold", "fold", "period_doubling"]),
        (TWO_WELLS, "0.2..0.28", ["period_doubling"]),
        (VAN_DER_POL, "0.6..0.2", ["fold", "fold"]),
    ],
    ids=["escape", "two wells", "van der Pol"],
)
def test_folds_and_doublings_agree_with_shooting(tmp_path, text, over, expected):
    result = fipscli.branch(text, {"F": over}, out=tmp_path, plot=False, keep_trajectories=True)
    assert kinds(result) == expected
    for row, event in zip(np.flatnonzero(result.table["event"] != ""), result.events, strict=True):
        cycle = fipscli.open_result(tmp_path / "points" / f"{row:06d}").trajectory
        start, multiplier = [cycle["x"][0], cycle["v"][0]], MULTIPLIERS[event["kind"]]
        truth = by_shooting(RATES[text], event["period"], start, event["value"], multiplier)
        assert event["value"] == pytest.approx(truth, rel=2e-8)
    last = tmp_path / "points" / f"{result.report['points'] - 1:06d}"
    again = fipscli.solve(text, set={"F": result.table["F"][-1]}, init=last, checks=False)
    assert again.trajectory["x"].max() == pytest.approx(result.table["x_max"][-1], abs=1e-3)


def test_a_free_period_doubles():
    result = fipscli.branch(ROESSLER, {"c": (2.75, 2.9)})
    assert kinds(result) == ["period_doubling"]
    assert result.events[0]["value"] == pytest.approx(2.8324450278618, rel=1e-8)


def test_a_symmetry_breaks():
    assert kinds(fipscli.branch(PENDULUM, {"g": "0.9..1.05"})) == ["branch_point"]


def test_a_torus_is_where_the_divergence_averages_to_zero(tmp_path):
    """By Liouville's formula, the product of the two multipliers is exp(T mean(0.5 (1 - x^2)))."""
    text = VAN_DER_POL + "definitions: {power: mean(x^2)}"
    result = fipscli.branch(text, {"F": "2.2..1.5"}, set={"w": 1.5})
    assert kinds(result) == ["torus"]
    assert result.table["power"][result.table["event"] == "torus"] == pytest.approx(1, abs=1e-7)


def test_a_delayed_cycle_shrinks_to_its_hopf_point():
    (event,) = fipscli.branch(fipscli.example("hutchinson"), {"rate": "1.7..1"}).events
    assert event == {"kind": "steady_state", "value": pytest.approx(np.pi / 2, rel=1e-8), "period": pytest.approx(4)}


def test_an_optimal_cycle_ceases_to_pay():
    text = fipscli.example("oscillator").source.text.replace("period:", "period: {guess: 4, min: 2.5, max: 5} #")
    result = fipscli.branch(text, {"b": "0.2..0.3"})
    assert kinds(result) == ["steady_state"]
    assert result.events[0]["value"] == pytest.approx(0.25, rel=1e-8)
    assert result.table["minimum"].all()


def test_an_optimum_that_becomes_a_saddle_is_called_one():
    """The cost of a constant u is (u^2 - a)^2, so u = 0 is a minimum for a < 0 only."""
    text = (
        "period: 1\nparameters: {a: -1}\nstates: [x]\ncontrols: [u]\ndynamics: {x: u - x}\ncost: (x^2 - a)^2 + u^2/10"
    )
    result = fipscli.branch(text, {"a": "-1..1"})
    assert (kinds(result), result.report["warnings"][0]["code"]) == (["branch_point"], "saddle")
    assert result.events[0]["value"] == pytest.approx(0.05, abs=1e-6)


def test_a_gait_with_phases_doubles_where_garcia_found():
    result = fipscli.branch(fipscli.example("walker"), {"slope": "0.0145..0.0155"}, tol=1e-5)
    assert kinds(result) == ["period_doubling"]
    assert result.events[0]["value"] == pytest.approx(0.0151, abs=5e-5)


@pytest.mark.parametrize(
    ("problem", "over", "settings", "words"),
    [
        (TRACKING, {"a": "0.5..2"}, {}, "u reaches a bound"),
        (RING, {"p": "0..2"}, {}, "come back to its first value"),
        (SPRING, {"w": "0.8..2"}, {"max_points": 3}, "limit of 3 points"),
        (fipscli.example("battery"), {"capacity": "20..60"}, {}, "order of its switches changes"),
    ],
    ids=["bound", "loop", "points", "pattern"],
)
def test_it_says_why_it_ends(problem, over, settings, words):
    report = fipscli.branch(problem, over, **settings).report
    assert words in report["message"]
    assert bool(report["warnings"]) == (problem is not RING)


def test_an_interrupt_keeps_the_points_so_far(tmp_path):
    def progress(text):
        if text.startswith("3 points"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fipscli.branch(SPRING, {"w": "0.8..2"}, out=tmp_path, plot=False, progress=progress)
    assert len((tmp_path / "branch.csv").read_text().splitlines()) == 4
    assert "interrupted" in json.loads((tmp_path / "report.json").read_text())["message"]


@pytest.mark.parametrize(
    ("over", "more", "words"),
    [
        ({}, {}, "one parameter"),
        ({"w": "0.8..2:11"}, {}, "not a range"),
        ({"w": "1..1"}, {}, "must differ"),
        ({"w": "1..2"}, {"set": {"w": 1}}, "also given"),
        ({"w": "1..2"}, {"draw": "y"}, "is no quantity"),
        ({"w": "1..2"}, {"formulation": "paper"}, "not periodic"),
    ],
)
def test_bad_input_is_refused(over, more, words):
    with pytest.raises(fipscli.InputError, match=words):
        fipscli.branch(SPRING, over, **more)


def test_the_exponentials_of_a_stack():
    matrices = np.random.default_rng(0).standard_normal((2, 5, 3, 3)) * np.logspace(-3, 1.5, 5)[:, None, None]
    assert_allclose(exponentials(matrices), expm(matrices), rtol=1e-9, atol=1e-12)
