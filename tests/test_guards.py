"""Problems that end in a wrong answer or a false verdict if one particular check is missing.

Each test uses only the public functions, so that it holds however the search is built.
"""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fipscli


def solve(text, **settings):
    return fipscli.solve(text, checks=False, **settings)


def assert_within_its_error(result, exact, slack=1e-12):
    assert result.status == "solved"
    assert abs(result.objective - exact) <= result.objective_error + slack


def test_a_feasible_point_that_is_not_stationary_is_not_called_solved():
    """The cost falls until u = 0, and is undefined beyond. A solver stalls short of that, with the dynamics met."""
    result = solve("""
        period: 1
        states: [x]
        controls: {u: {guess: 1}}
        dynamics: {x: u - x}
        cost: u + 1e-9*u^1.5
    """)
    if result.status != "not_converged":
        assert_within_its_error(result, 0)


@pytest.mark.parametrize(("limit", "goal"), [("max", "maximize: dose"), ("initial", "cost: dose^2")])
def test_a_state_keeps_its_bound_and_its_initial_value_just_after_a_jump(limit, goal):
    """The state decays from 2 to 2/e, and the dose makes up the difference."""
    result = solve(
        f"""
        parameters: {{dose: {{guess: 0.5}}}}
        states: {{x: {{{limit}: 2}}}}
        dynamics: {{x: -x}}
        phases:
          decay: {{duration: 1, jump: {{x: x + dose}}}}
        {goal}
        """,
        tol=1e-3,
    )
    # The dose solves linear equations, so it is far more exact than `tol` asks.
    assert result.free_scalars["dose"] == pytest.approx(2 - 2 / np.e, abs=1e-7)


def test_a_peak_that_the_optimiser_overstates_is_refused():
    """The true peak is 0.71. The cost gains from a larger one only below 3, so reading the file does not show it."""
    problem = fipscli.load("""
        period: 2*pi
        states: [x]
        dynamics: {x: sin(t) - x}
        cost: (peak(x) - 3)^2
    """)
    with pytest.raises(fipscli.InputError, match="larger peak"):
        solve(problem)


def test_a_brief_slip_is_not_taken_for_sticking():
    """The force beats the friction backwards by only 2 %, and a rounded sign hides that slip."""
    result = solve("""
        period: 2*pi
        states: [x]
        dynamics:
          x: 2*max(sin(t), 0) + 1.02*min(sin(t), 0) - x - sign(x)
        cost: x
    """)

    def area_of_slip(side, start):
        def rates(t, y):
            return [2 * max(np.sin(t), 0) + 1.02 * min(np.sin(t), 0) - y[0] - side, y[0]]

        def stops(t, y):
            return side * y[0] if t > start + 0.1 else 1.0

        stops.terminal = True
        run = solve_ivp(rates, (start, start + np.pi), [0, 0], "DOP853", events=stops, rtol=1e-12, atol=1e-14)
        return run.y_events[0][0, 1]

    area = area_of_slip(1, np.arcsin(1 / 2)) + area_of_slip(-1, np.pi + np.arcsin(1 / 1.02))
    assert_within_its_error(result, area / (2 * np.pi), slack=1e-9)


def test_the_error_covers_a_limit_that_is_broken_between_the_nodes():
    """The state is p sin(3t - 1), which touches its bound at p = 1, at times that are no nodes."""
    text = """
        period: 2*pi
        parameters: {p: {guess: 0.5}}
        states: {x: {max: 1}}
        dynamics:
          x: p*(3*cos(3*t - 1) + sin(3*t - 1)) - x
        maximize: p
    """
    assert_within_its_error(solve(text, mesh="arcs", tol=1e-4), 1)


def test_the_error_covers_the_rounding_of_a_step():
    """The state is sin(t), which is above 0.5 for a third of the period."""
    text = """
        period: 2*pi
        states: [x]
        tables:
          above: {x: [-2, 0.5, 2], y: [0, 1, 1], interpolation: step}
        dynamics:
          x: cos(t) + sin(t) - x
        cost: above(x)
    """
    assert_within_its_error(solve(text, mesh="arcs"), 1 / 3)


def test_max_switches_holds_although_more_switches_would_do_better():
    """A staircase up and down through the four values is better, and takes six switches."""
    result = solve("""
        period: 2
        states: [x]
        controls:
          u: {values: [0, 0.3, 0.6, 1], max_switches: 5}
        dynamics: {x: 4*(u - x)}
        cost: (x - 0.5 - 0.7*sin(pi*t))^2
    """)
    assert result.status == "solved"
    u = result.sample((np.arange(2000) + 0.5) / 1000)["u"].round(6)
    assert set(u) <= {0, 0.3, 0.6, 1}
    assert 2 <= np.count_nonzero(u != np.roll(u, 1)) <= 5


def test_a_sweep_notices_a_limit_that_binds_at_one_point_only():
    """The control is sin(t), clipped. Its upper bound dips below 1 at b = 13, and no neighbour foretells that."""
    text = """
        period: 2*pi
        parameters: {b: 0}
        states: [x]
        controls:
          u: {min: -0.5, max: 1.2 - exp(-(10*(b - 13))^2)}
        dynamics: {x: u - x}
        cost: (u - sin(t))^2
    """

    def cost_of_clipping(level):
        """The mean of max(sin(t) - level, 0)^2."""
        return ((level**2 + 0.5) * np.arccos(level) - 1.5 * level * np.sqrt(1 - level**2)) / np.pi

    table = fipscli.sweep(text, {"b": "0..63:64"}, checks=False, plot=False).table
    exact = cost_of_clipping(0.5) + np.where(table["b"] == 13, cost_of_clipping(0.2), 0)
    assert (np.abs(table["objective"] - exact) <= table["objective_error"] + 1e-12).all()


def test_a_local_minimum_of_the_violation_is_not_called_infeasible():
    """The cubic has a positive minimum at the guess, and is negative only to the left of its one real root."""
    result = solve("""
        period: 1
        parameters: {p: {guess: 1, min: -3, max: 3}}
        states: [x]
        dynamics: {x: p - x}
        cost: x^2
        constraints: [p^3 - 3*p + 3 <= 0]
    """)
    assert_within_its_error(result, np.roots([1, 0, -3, 3]).real.min() ** 2)
