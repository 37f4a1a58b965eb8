"""`hold`, `der`, `peak` and `values`, against linear programmes and closed forms."""

import numpy as np
import pytest
import qdldl

from tests.phases.support import CASES, assert_optimum
from tests.set_points import set_points_optimum, set_points_text
from tests.support import codes, solve

FOLLOWER = "period: 2*pi\ncontrols: [u]\n"


def test_a_week_of_set_points_agrees_with_a_linear_programme():
    assert_optimum(solve(set_points_text(168)).report, set_points_optimum(168))


def test_a_rate_may_be_a_cost():
    # u = cos(t)/2
    assert_optimum(solve(FOLLOWER + "cost: (u - cos(t))^2 + der(u)^2").report, 1 / 4)


def test_the_rate_of_an_expression_follows_the_chain_rule():
    # With y = exp(x) the best is y = 2 + cos(t)/2.
    text = FOLLOWER + "states: [x]\ndynamics: {x: u}\ncost: (exp(x) - 2 - cos(t))^2 + der(exp(x))^2"
    assert_optimum(solve(text).report, 1 / 4)


def test_a_held_control_takes_the_mean_of_its_target():
    text = "period: 2*pi\ncontrols: {u: {hold: pi/3}}\ncost: (u - cos(t))^2"
    assert_optimum(solve(text).report, (1 - np.sinc(1 / 6) ** 2) / 2)


def test_a_peak_between_the_nodes_is_exact():
    # The best line through a cycle of cos(t) + cos(2t), whose range is from -9/8 to 2.
    text = (
        "period: 2*pi\ncontrols: [u]\nparameters: {c: {guess: 0}}\ncost: u^2 + peak(abs(cos(t - 1) + cos(2*t - 2) - c))"
    )
    assert_optimum(solve(text).report, 25 / 16)


def test_without_max_switches_a_small_number_is_chosen_and_said():
    result = solve((CASES / "on-off.yaml").read_text(encoding="utf-8").replace(", max_switches: 4", ""))
    assert codes(result) == {"switches_chosen"}
    # Evenly spaced, each pulse lasts h, and x - 1/2 runs from -tanh(h/2)/2 to tanh(h/2)/2.
    half = 1 / len(result.report["switches"])
    assert result.report["objective"] == pytest.approx((1 - np.tanh(half) / half) / 4, rel=1e-8)


def test_the_row_of_a_peak_does_not_fill_the_sparse_factors(monkeypatch):
    fills, solver = [], qdldl.Solver

    def counted(matrix, **options):
        factors = solver(matrix, **options)
        fills.append(factors.factors()[0].nnz / matrix.nnz)
        return factors

    monkeypatch.setattr(qdldl, "Solver", counted)
    assert_optimum(solve(set_points_text(500), checks=False, solver="newton").report, set_points_optimum(500))
    assert max(fills) < 10  # it would grow with the hours if the row were an early pivot
