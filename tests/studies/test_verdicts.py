"""Unique or not, neutral or not, and fixed by the cost or not."""

import numpy as np
import pytest

import fipscli
from fipscli.analysis.floquet import _neutral
from fipscli.output.reports.verdicts import summary_lines, verdict_sentences

CHAIN = "period: 2*pi\nstates: [x, v, a]\ncost: (x - sin(t))^2\n"
LEVEL = "period: 2*pi\nstates: [x, v, a, y]\ncontrols: [u, w]\ncost: (x - sin(t))^2 + (w - cos(t))^2\n"


def summary(text, **settings):
    report = fipscli.solve(text, **settings).report
    return report, dict(summary_lines(report))


@pytest.mark.parametrize("settings", [{"N": 101}, {"mesh": "arcs"}], ids=("fourier", "arcs"))
@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        (CHAIN + "controls: u\ndynamics: {x: v, v: a, a: u/100}", "minimum"),
        (CHAIN + "controls: [u, w]\ndynamics: {x: v, v: a, a: u + w}", "degenerate"),
        (LEVEL + "dynamics: {x: v, v: a, a: u, y: w}", "degenerate"),
        (LEVEL.replace("(x - sin(t))", "(x - y)") + "dynamics: {x: v, v: a, a: u, y: w}", "degenerate"),
    ],
    ids=("a state fixes the control", "two controls share a job", "a free level", "two levels move together"),
)
def test_a_cost_that_is_convex_only_in_a_state(text, verdict, settings):
    assert summary(text, **settings)[0]["checks"]["second_order"] == verdict


@pytest.mark.parametrize(
    "text",
    [
        "states: x\ncontrols: [u, w]\ndynamics: {x: u + w - x}\ncost: (x - sin(t))^2 + (u + w)^2",
        "states: [x, y]\ncontrols: [u, w]\ndynamics: {x: u - x, y: w - y}\ncost: (x - 2 + 4e-4*y - sin(t))^2",
    ],
    ids=("between controls", "with a state that moves only slightly"),
)
def test_curvatures_that_cancel_leave_a_flat_direction(text):
    assert summary("period: 2*pi\n" + text, N=9)[0]["checks"]["second_order"] == "degenerate"


def test_a_battery_is_still_not_unique():
    assert "not unique" in summary(fipscli.example("battery"))[1]["checks"]


@pytest.mark.parametrize(
    ("dynamics", "neutral", "word"),
    [
        ("{x: y - x + sin(t), y: x - y - sin(t)}", [0], "neutral"),
        ("{x: sin(t), y: cos(t)}", [0, 1], "neutral"),
        ("{x: y, y: sin(t) - 0.3*x}", [0, 1], "neutral"),
        ("{x: y, y: sin(t)}", [], "not stable"),
        ("{x: sin(t), y: y + sin(t)}", [1], "not stable"),
    ],
    ids=("a conserved total", "two of them", "no damping", "a free mass drifts", "another mode grows"),
)
def test_neutral_multipliers(dynamics, neutral, word):
    report, lines = summary(f"period: 2*pi\nstates: [x, y]\ndynamics: {dynamics}")
    assert (report["floquet"]["neutral"], report["floquet"]["stable"]) == (neutral, False)
    assert f"; {word} in open loop" in lines["checks"]
    assert ("neutral" in dict(verdict_sentences(report))["Stability"]) == (word == "neutral")


def test_a_cycle_whose_period_depends_on_what_is_conserved_is_neutral():
    states = "states: {x: {guess: cos(2*pi*t/T)}, v: {guess: -sin(2*pi*t/T)}}\n"
    report, lines = summary(f"period: 7\n{states}dynamics: {{x: v, v: -sin(x)}}")
    assert "neutral in open loop" in lines["checks"] and report["floquet"]["trivial"] is not None
    assert _neutral(np.array([1.0001, 1 / 1.0001]), 1, None) == (0,)  # errors may split the pair along the real axis


@pytest.mark.parametrize("mesh", ["fourier", "arcs"])
def test_a_period_that_the_cost_does_not_fix(mesh):
    text = "period: {min: 400, max: 1000}\nparameters: {k: {guess: 1}}\nstates: x\ncontrols: u\ndynamics: {x: u - x}\n"
    report, lines = summary(text + "cost: (x - 1)^2 + u^2 + 1e-3*(k - 2)^2", mesh=mesh)
    assert " (the cost does not fix it), k = 2 +/- " in lines["chosen"]
    assert (report["checks"]["unfixed_scalars"], report["free_scalar_errors"]["period"]) == (["period"], None)
