"""A sweep says where it changes branch, and nowhere else."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import fipscli
from fipscli.sweeps import continuation
from fipscli.sweeps.worker import Worker
from tests.support import OSCILLATOR, read_rows

DUFFING = """
period: 2*pi/w
parameters: {w: 1}
states: [x, v]
dynamics: {x: v, v: 0.3*cos(w*t) - 0.1*v - x - 0.5*x^3}
"""
STEADY = "period: 1\nparameters: {a: 0}\ncontrols: u\ndynamics: {x: u}\n"
WELLS = STEADY + "states: {x: {guess: -a}}\ncost: (x^2 - 1)^2 + a*x + u^2"
QUICK = {"checks": False, "plot": False}


def changes(problem, over, **settings):
    swept = fipscli.sweep(problem, over, **QUICK | settings)
    assert set(swept.statuses) == {"solved"}
    return [warning["message"].split(", the sweep")[0] for warning in swept.warnings]


def test_a_driven_spring_jumps_between_its_folds():
    swept = fipscli.sweep(DUFFING, {"w": "1.1..1.7:7"}, tol=1e-5, checks=False)
    marked = swept.table["w"][swept.table["warnings"] == "branch_changed"]
    assert marked.size and ((marked > 1.2616) & (marked < 1.5556 + 0.1)).all()
    for line in swept.plot().axes[0].lines:
        assert not ((min(line.get_xdata()) < marked) & (marked <= max(line.get_xdata()))).any()


def test_the_warning_is_the_same_with_jobs_and_after_resume(fips, monkeypatch):
    Path("my wells.yaml").write_text(WELLS)
    sweep = ("sweep", "my wells.yaml", "--over", "a=0.7..-0.7:36", "--no-checks", "--no-plot", "--strict", "--out", "o")
    run = fips(*sweep, "-j", 2)  # in chains of three, two of which meet at a = 0
    assert run.exit_code == 3 and run.stderr.count("\n") == 1
    assert "Between a = -0.02 and a = 0.02" in run.stderr
    assert "fips branch 'my wells.yaml' --over a=-0.7..0.7" in run.stderr
    rows = read_rows("o/sweep.csv")
    assert [row["a"] for row in rows if row["warnings"]] == ["0.02"]
    with closing(sqlite3.connect("o/journal.sqlite", isolation_level=None)) as journal:
        journal.execute("DELETE FROM points WHERE number IN (18, 19)")
    assert fips(*sweep, "--resume").stderr == run.stderr
    monkeypatch.setattr(continuation, "find_optima", pytest.fail)
    assert fips(*sweep, "--resume").stderr == run.stderr
    assert read_rows("o/sweep.csv") == rows


def test_each_line_of_a_grid_is_judged():
    found = changes(WELLS, {"T": [1, 0.5], "a": "-0.3..0.3:4"})
    assert found == [f"Between a = -0.1 and a = 0.1, at T = {period}" for period in (1, 0.5)]


def test_a_better_count_of_cycles_is_another_branch():
    assert len(changes(OSCILLATOR, {"T": "5..8:7"}, set={"b": 0.1}, tol=1e-5)) == 1


def test_a_point_that_was_reached_from_its_neighbour_is_found_again(monkeypatch):
    find = continuation.find_optima

    def needs_a_neighbour(task, restart):
        if restart is None and task.problem.overrides["a"] == -0.1:
            task.record.deadline = 0
        return find(task, restart)

    monkeypatch.setattr(continuation, "find_optima", needs_a_neighbour)
    assert changes(WELLS, {"a": "-0.3..0.3:4"}, time_limit=100) == ["Between a = -0.1 and a = 0.1"]


@pytest.mark.parametrize(
    "text",
    [
        STEADY + "states: x\ncost: cosh(x - tanh(300*a)) + u^2",
        STEADY + "states: {x: {min: 0}}\ncost: cosh(x - a + 0.05) + u^2",
        STEADY + "states: {x: {guess: -a}}\ncost: (x^2 - 1)^2 + a + u^2",
        STEADY + "states: {x: {min: -1, max: 1}}\ncost: a*x + u^2",
        "period: 1\nparameters: {a: 0}\nstates: {x: {guess: 2 + sign(a)}}\ndynamics: {x: 0.1*x^2*cos(2*pi*t)}",
    ],
    ids=("steep", "kink", "mirror images", "the corners of a linear programme", "a family of orbits"),
)
def test_no_false_alarm(text):
    assert not changes(text, {"a": "-0.5..0.5:6"})


def test_a_cycle_that_shrinks_to_a_point_is_no_jump(monkeypatch):
    monkeypatch.setattr(Worker, "solve_at", pytest.fail)
    states = "states: {x: {guess: cos(2*pi*t/T)}, y: {guess: sin(2*pi*t/T)}}\n"
    text = "period: 2*pi\nparameters: {a: 1}\ndynamics: {x: (a - x^2 - y^2)*x - y, y: (a - x^2 - y^2)*y + x}\n"
    assert not fipscli.sweep(text + states, {"a": [-0.3, -0.1, 0.5]}, **QUICK).warnings


def test_a_smooth_curve_costs_no_further_solve(monkeypatch):
    monkeypatch.setattr(Worker, "solve_at", pytest.fail)
    assert not changes(STEADY.replace("0", "1") + "states: x\ncost: cosh(x - log(a)) + u^2", {"a": "1e-2..1e2:5:log"})
    assert not changes(fipscli.example("battery"), {"efficiency": [0.5, 0.55, 0.6, 0.65]})


def test_a_long_sweep_knows_the_stability_of_every_point():
    text = "period: 1\nparameters: {a: 1}\nstates: x\ndynamics: {x: a*(x - sin(2*pi*t)) + 2*pi*cos(2*pi*t)}"
    swept = fipscli.sweep(text, {"a": "-2.25..2.6:72"})
    reports = list(swept.reports())
    assert sum(report["floquet"] is None for report in reports) > 30
    assert all(report["stability"] == ("stable" if report["point"]["a"] < 0 else "not stable") for report in reports)
    solid = next(line for line in swept.plot().axes[0].lines if line.get_linestyle() == "-")
    assert (np.isnan(solid.get_ydata()) == (solid.get_xdata() > 0)).all()
