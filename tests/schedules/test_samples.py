"""Schedules with known answers: closed forms, integer programmes written apart from fips, and Radau collocation."""

import json
import re
import time
from functools import cache
from pathlib import Path

import highspy
import numpy as np
import pytest

import fipscli
from tests.support import codes, read_columns, read_rows, solve, solve_example

CASES = Path(__file__).parent / "cases"
GLOBAL = "the global optimum"
OPTIMA = {
    "pump-and-solar": 0.9,
    "backup-generator": 3000,
    "two-pumps": 27.6,
    "lot-size": 5,
    "three-pumps-hourly": 344.32,
    "charger": 3.72262,
}


@cache
def solved(name):
    return fipscli.solve(fipscli.load(CASES / f"{name}.yaml"), checks=False)


def run_lengths(is_on):
    """The lengths of the runs of True, round the cycle."""
    from_a_pause = np.roll(is_on, -np.argmin(is_on)).astype(int)
    return np.diff(np.flatnonzero(np.diff(from_a_pause, append=0)))[::2]


@pytest.mark.parametrize(("name", "optimum"), OPTIMA.items())
def test_the_optimum_is_met_and_no_bound_excludes_it(name, optimum):
    report = solved(name).report
    assert report["objective"] == pytest.approx(optimum, rel=1e-8)
    assert report["objective_bound"] is None or report["objective_bound"] <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("name", ["three-pumps-hourly", "charger"])
def test_a_linear_problem_with_held_values_is_proved_global(name):
    report = solved(name).report
    assert report["relaxed_objective"] < OPTIMA[name] * (1 - 1e-5)
    assert report["objective_bound"] == pytest.approx(OPTIMA[name], rel=1e-6)
    assert GLOBAL in report["message"]


def test_free_switching_times_have_only_the_relaxed_bound():
    report = solved("two-pumps").report
    assert report["objective_bound"] == pytest.approx(24.8, rel=1e-7)
    assert GLOBAL not in report["message"]


def test_a_start_cost_chooses_the_period():
    assert solved("lot-size").report["period"] == pytest.approx(3, rel=1e-7)


def test_a_range_is_off_or_within_its_ends():
    power = np.asarray(solved("charger").setpoints["power"])
    assert np.all((power == 0) | ((power >= 4.14) & (power <= 11)))
    assert power.sum() == pytest.approx(80, rel=1e-8)


def test_the_pump_keeps_its_minimum_run_and_highs_prints_nothing(capfd, tmp_path):
    result = solve_example("pump", out=tmp_path, plot=False)
    assert capfd.readouterr() == ("", "")
    pump = read_columns(tmp_path / "setpoints.csv")["pump"]
    assert result.objective == pytest.approx(1.890375, rel=1e-8)
    assert (set(pump), pump.sum()) == ({0, 1}, 32)
    assert run_lengths(pump == 1).min() >= 4
    assert GLOBAL in result.report["message"] and not codes(result)


def test_each_start_is_paid_for():
    result = solve_example("pump", set={"shortest_run": 0.25, "start_cost": 0.005}, checks=False)
    assert result.objective == pytest.approx(1.905375, rel=1e-8)


def test_a_minimum_pause_goes_round_the_cycle():
    """A pause of one hour would do for the dear first hour. The cheapest three that hold it are 22:00 to 1:00."""
    result = solve(
        "period: 24\n"
        "tables: {price: {x: [0, 1, 22], y: [5, -2, -1], period: 24, interpolation: step}}\n"
        "controls: {u: {values: [0, 1], hold: 1, min_off: 3}}\n"
        "cost: integral(price(t)*u)",
        checks=False,
    )
    assert result.objective == pytest.approx(-42, rel=1e-8)


def test_the_house(tmp_path):
    result = solve_example("house-battery", out=tmp_path, plot=False, checks=False)
    rows = read_rows(tmp_path / "setpoints.csv")
    assert result.objective == pytest.approx(0.3215225326, rel=1e-7)
    assert (len(rows), rows[0]["time"]) == (96, "2025-03-10T00:00:00+01:00")
    assert result.report["objective_bound"] is None, "the problem is not convex, so nothing is proved"
    assert not codes(result)


def test_a_small_heat_pump_is_told_which_limit_must_give(fips):
    run = fips("solve", CASES / "small-heat-pump.yaml", "--json", "--no-plot")
    report = json.loads(run.stdout)
    assert (run.exit_code, report["status"]) == (1, "infeasible")
    # It gives 2.40 kW against a loss of 2.83 kW, so even the room's mean falls short by 0.43/0.2 degrees.
    amount = re.search(r"Ease the min of T_room by ([\d.]+) \(it binds", report["message"])
    assert amount and 2.15 < float(amount[1]) < 3
    assert "the max of hp_room" in report["message"] and "-N" not in report["message"]


def test_a_time_limit_reaches_highs_and_ends_the_search(monkeypatch):
    """The clock jumps past the limit as HiGHS starts, and HiGHS is left no time."""
    limits, clock, run = [], time.monotonic, highspy.Highs.run

    def run_late(highs):
        limits.append(highs.getOptions().time_limit)
        highs.setOptionValue("time_limit", 0.0)
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", run_late)
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 2000 * bool(limits))
    report = fipscli.solve(fipscli.load(CASES / "three-pumps-hourly.yaml"), time_limit=1000).report
    assert len(limits) == 1 and limits[0] <= 1000
    assert (report["status"], report["objective"]) == ("not_converged", None)
    assert "time" in report["message"]
