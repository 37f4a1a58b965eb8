"""Kinks, jumps and values, alone and together, against closed forms and simulations."""

from pathlib import Path

import numpy as np
import pytest

import fipscli
from tests.phases.support import assert_clean, assert_optimum, multipliers
from tests.support import solve

CASES = Path(__file__).parent / "cases"
OPTIMA = {
    "oven-start": 0.142 + 1.86 * 0.188,
    "dishwasher-smooth": 0.2944603914107,  # the integral in closed form, minimised over the start
    "drag-zones": (4 + 6 * 3**0.5) ** 2 / 10,
    "timed-heater": 0.20504434462878796,  # the cost in closed form, minimised over the two times
}
BY_SHOOTING = {"boost-offset": 20.353571064, "constant-force-buoy": 80.7601769, "leaky-battery-meter": 408.208466}


def solve_case(name, **settings):
    return fipscli.solve(CASES / f"{name}.yaml", **settings)


@pytest.mark.parametrize("name", OPTIMA)
def test_closed_forms(name):
    assert_optimum(solve_case(name).report, OPTIMA[name])


@pytest.mark.parametrize("name", BY_SHOOTING)
def test_independent_values(name):
    result = solve_case(name)
    assert_clean(result.report)
    assert result.objective == pytest.approx(BY_SHOOTING[name], rel=1e-8)


def test_a_wide_tolerance_leaves_no_tariff_rounded():
    assert solve_case("oven-start", tol=1e-3).objective == pytest.approx(OPTIMA["oven-start"], rel=1e-5)


def test_two_valves_take_their_modes_from_a_simulation():
    assert solve_case("heart", checks=False).trajectory["output"][0] == pytest.approx(80.2962555249, rel=1e-7)


def test_a_control_that_must_keep_the_sign_of_a_state():
    """CasADi on 1,600 steps reaches 141.83."""
    result = solve_case("passive-buoy", checks=False)
    assert_clean(result.report)
    assert 141.83 < result.objective < 141.85
    assert (result.trajectory["force"] * result.trajectory["v"]).min() > -1e-5


def test_values_with_a_kink_in_a_state():
    result = solve_case("heater-comfort", samples=20_001)
    assert_clean(result.report)
    columns = result.trajectory
    assert np.mean(0.3 * columns["heater"] + abs(columns["room"] - 20)) == pytest.approx(result.objective, rel=1e-3)
    assert result.objective < 2.7035


def test_a_band_that_is_just_too_narrow_is_infeasible_whatever_its_offset():
    assert solve_case("too-small-vessel").status == "infeasible"


def test_the_best_of_many_starting_times_is_found():
    """The guess lies in a dip of its own, and the cheapest two hours start at 17."""
    text = """
period: 24
parameters: {start: {min: 0, max: 21, guess: 3}}
tables:
  price: {x: [0, 3, 5, 10, 12, 17, 19], y: [5, 3, 6, 4, 7, 2, 8], period: 24, interpolation: step}
  draw: {x: [0, 2], y: [1, 0], period: 24, interpolation: step}
states: {used: {advance: free, initial: 0}}
dynamics: {used: draw(t - start)}
cost: integral(price(t)*draw(t - start))
"""
    report = solve(text).report
    assert (report["objective"], report["parameters"]["start"]) == pytest.approx((4, 17), rel=1e-9)


def test_a_kink_that_is_crossed_only_between_two_nodes():
    """Without the kink x = 0.999 + sin(t - pi/4), which is negative for 0.09 of the time. The value is by shooting."""
    text = "period: 2*pi\nstates: [x]\ndynamics: {x: '0.999 + sqrt(2)*sin(t) - x - 5*min(x, 0)'}\ncost: min(x, 0)"
    assert solve(text, checks=False).objective == pytest.approx(-7.768075e-6, rel=1e-5)


def test_stick_and_slip_on_a_belt():
    text = """
period: {guess: 8}
states: {x: {guess: 0.5}, v: {guess: 0.1}}
dynamics: {x: v, v: "-x - sign(v - 0.2)/(1 + 3*abs(v - 0.2))"}
"""
    assert solve(text).report["period"] == pytest.approx(12.0010313, rel=1e-7)  # by integrating the slip


@pytest.mark.parametrize("speed", ["floor(x) - floor(x - 0.5) + 1", "rate(x)"])
def test_a_speed_that_steps_with_position(speed):
    """Half of each lap at the speed 2 and half at 1. Such a cycle has only the multiplier 1, across its jumps too."""
    text = f"""
period: {{guess: 1}}
tables: {{rate: {{x: [0, 0.5], y: [2, 1], period: 1, interpolation: step}}}}
states: {{x: {{initial: 0.2, advance: 1}}}}
dynamics: {{x: {speed}}}
definitions: {{slow: "mean(where(mod(x, 1) > 0.5, 1, 0))"}}
"""
    result = solve(text)
    assert (result.report["period"], result.trajectory["slow"][0]) == pytest.approx((0.75, 2 / 3), rel=1e-9)
    assert multipliers(result.report) == pytest.approx([1], abs=1e-6)


def test_a_population_that_spans_nine_decades():
    """Rosenzweig and MacArthur's predator and prey. The period is from integrating their logarithms."""
    text = """
period: {guess: 60}
states: {x: {guess: 1}, y: {guess: 1}}
dynamics: {x: x*(1 - x/8) - x*y/(1 + x), y: y*(x/(1 + x) - 0.3)}
"""
    report = solve(text, checks=False).report
    assert_clean(report)
    assert report["period"] == pytest.approx(46.07869062, rel=1e-8)
