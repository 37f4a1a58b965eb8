"""Where a solve stops: when refining is dear, at the time limit, and before a check that would take too long."""

import time

import numpy as np
import pytest

import fipscli
from fipscli import api, pipeline
from fipscli.analysis import checks, delay_floquet, floquet, trajectory
from fipscli.cli import options
from fipscli.problem.errors import InputError
from fipscli.search.refinement import arcs
from tests.arcs.support import solve_case
from tests.support import OSCILLATOR, codes, solve, solve_example

TOWER = 34.62308581197  # confirmed by Radau collocation in the benchmarks


@pytest.fixture
def dear(monkeypatch):
    """Any work is dear, but four digits are still sought."""
    monkeypatch.setattr(arcs, "CHEAP", 1)
    monkeypatch.setattr(arcs, "_PATIENCE", 10**9)


def test_refining_stops_when_it_is_dear_and_says_so(dear):
    report = solve_case("tower").report
    (message,) = (warning["message"] for warning in report["warnings"] if warning["code"] == "unresolved")
    assert f"Refining stopped at N = {report['N']}, since further digits would take long" in message
    assert f"good to about {report['objective_error']:.0e}" in message and "Give --tol" in message
    assert abs(report["objective"] - TOWER) <= report["objective_error"] < 5e-5 * TOWER
    assert report["status"] == "solved" and report["checks"]["simulation_error"] is not None


@pytest.mark.parametrize("asked", ({"tol": 1e-8}, {"max_N": 2000}), ids=("tol", "max_N"))
def test_an_accuracy_that_was_asked_for_is_pursued(dear, asked):
    result = solve_case("tower", checks=False, **asked)
    assert result.objective == pytest.approx(TOWER, rel=1e-8) and not codes(result)


SHARED_SUPPLY = """
period: 1
states: [x, y]
controls: [u, v]
dynamics: {x: u - x, y: v - y}
cost: (u - 2*sin(2*pi*t))^2 + (v - cos(2*pi*t))^2 + 0.1*(x^2 + y^2)
constraints: [u + v <= 1]
"""


def test_written_rows_obey_a_path_constraint():
    """The nodes are too few to find where the limit starts to bind, so the polynomials overshoot it."""
    result = solve(SHARED_SUPPLY, mesh="arcs", max_N=24, samples=2001)
    for rows in (result.trajectory, result.sample(np.linspace(0, 1, 777))):
        assert 0.999 < (rows["u"] + rows["v"]).max() < 1 + 1e-8
    assert result.report["checks"]["constraint_violation"] < 1e-8


def test_the_summary_says_by_how_much_a_limit_is_passed(fips, monkeypatch, tmp_path):
    monkeypatch.setattr(trajectory, "within_constraints", lambda solution, fractions, variables: variables)
    (tmp_path / "supply.yaml").write_text(SHARED_SUPPLY, encoding="utf-8")
    run = fips("solve", "supply.yaml", "--mesh", "arcs", "--max-N", 24, "--no-plot")
    violation = fipscli.open_result("outputs/supply").report["checks"]["constraint_violation"]
    assert f"limits passed by up to {violation:.0e} of their size" in " ".join(run.stdout.split())


@pytest.fixture
def slow(monkeypatch):
    """Stops the clock. `slow(module, name, seconds)` moves it on as that function starts."""
    now = [1000.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def delay(module, name, seconds):
        function = getattr(module, name)

        def delayed(*given, **named):
            now[0] += seconds
            return function(*given, **named)

        monkeypatch.setattr(module, name, delayed)

    return delay


def test_a_check_is_cut_short_and_the_answer_stands(slow):
    slow(checks, "simulation_error", 61)
    report = solve_example("oscillator", time_limit=60).report
    assert (report["status"], report["checks"]["second_order"]) == ("solved", "minimum")
    assert report["checks"]["simulation_error"] is None
    assert report["not_checked"]["simulation_error"] == report["not_checked"]["floquet"] == "the time limit was reached"


@pytest.mark.parametrize("stage", [(api, "load"), (pipeline, "Model")], ids=("reading", "building"))
def test_reading_and_building_are_cut_short(slow, stage, monkeypatch):
    slow(*stage, 61)
    if stage[1] == "load":
        monkeypatch.setattr(pipeline, "Model", lambda *_, **__: pytest.fail("reading went on"))
    with pytest.raises(InputError, match="the time limit was reached before the model was built"):
        fipscli.solve(OSCILLATOR, time_limit=60)


def test_the_command_counts_its_reading(slow, fips):
    slow(options, "read_problem", 40)
    slow(pipeline, "Model", 40)
    run = fips("solve", OSCILLATOR, "--time-limit", 60, "--no-plot")
    assert run.exit_code == 2 and "Raise --time-limit" in run.stderr


def test_the_stages_share_one_limit(slow):
    slow(api, "load", 40)
    slow(checks, "simulation_error", 40)
    assert "simulation_error" in fipscli.solve(OSCILLATOR, time_limit=60).report["not_checked"]


def test_the_floquet_check_declines_a_long_history(monkeypatch):
    monkeypatch.setattr(delay_floquet, "_equations", lambda *_: pytest.fail("it would take gigabytes"))
    rate = "u - 0.5*delay(x, 1e6) - x + sin(2*pi*t)"
    report = solve(f"period: 1\nstates: [x]\ncontrols: [u]\ndynamics:\n  x: {rate}\ncost: x^2 + u^2\n").report
    assert (report["status"], report["floquet"]) == ("solved", None)
    assert "reaches back 1e+06 periods" in report["not_checked"]["floquet"]


@pytest.mark.parametrize(
    ("name", "limit", "reason"),
    [
        ("van-der-pol", "_MOST_WORK", "round the cycle"),
        ("boost", "MOST_STATES_AT_EVENTS", "through the ends of phases"),
    ],
)
def test_the_floquet_check_declines_too_many_states(name, limit, reason, monkeypatch):
    monkeypatch.setattr(floquet, limit, 1)
    report = solve_example(name).report
    assert report["floquet"] is None
    assert f"2 states {reason} would take longer than the solve" in report["not_checked"]["floquet"]


def test_constant_coefficients_are_never_too_much_work(monkeypatch):
    monkeypatch.setattr(floquet, "_MOST_WORK", 1)
    report = solve("period: 1\nstates: [x]\ndynamics: {x: sin(2*pi*t) - x}\n").report
    assert report["floquet"]["multipliers"][0] == pytest.approx([np.exp(-1), 0])
