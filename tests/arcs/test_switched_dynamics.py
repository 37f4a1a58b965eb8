"""Orbits whose dynamics switch on a state, and their Floquet multipliers, against shooting with events."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, root

from tests.arcs.support import assert_optimum, solve_case, switches
from tests.support import solve

STICKING = """
period: 2*pi/0.3
states: [x, v]
dynamics: {x: v, v: -x - 0.1*v - 0.5*sign(v) + cos(0.3*t)}
cost: x^2
"""


def integrate(rates, start, end, state, event=None, direction=0, **options):
    """The time and state at `end`, or where `event` first crosses zero in `direction`."""
    if event:
        event.terminal, event.direction = True, direction
    run = solve_ivp(rates, (start, end), state, "DOP853", events=event, rtol=1e-13, atol=1e-14, **options)
    return run.t[-1], run.y[:, -1]


def friction_cycle(start, frequency, friction):
    """(x, v) after one period from `start`, the mean of x², and the times at which the motion changes."""
    period, t, y, times = 2 * np.pi / frequency, 0.0, np.append(start, 0), []

    def pull(t, y):
        return np.cos(frequency * t) - y[0]

    side = np.sign(y[1]) or np.sign(pull(t, y)) * (abs(pull(t, y)) > friction)
    while t < period:
        if side:
            rates = lambda t, y, side=side: [y[1], pull(t, y) - 0.1 * y[1] - friction * side, y[0] ** 2]  # noqa: E731
            t, y = integrate(rates, t, period, y, lambda t, y: y[1], -side)
            side = -side * (abs(pull(t, y)) > friction)
        else:
            # Nothing moves, so only a cap on the step keeps the event from being skipped.
            slips = lambda t, y: abs(pull(t, y)) - friction  # noqa: E731
            t, y = integrate(lambda t, y: [0, 0, y[0] ** 2], t, period, y * [1, 0, 1], slips, 1, max_step=0.1)
            side = np.sign(pull(t, y))
        times.append(t)
    return y[:2], y[2] / period, times[:-1]


def diode_cycle(voltage):
    """The voltage after one period from zero current, its mean, and when the diode blocks. Time is in µs."""

    def conducting(source):
        return lambda t, y: [(source - y[1]) / 20, (y[0] - y[1] / 100) / 50, y[1]]

    _, y = integrate(conducting(12), 0, 3, [0, voltage, 0])
    blocks, y = integrate(conducting(0), 3, 10, y, lambda t, y: y[0], -1)
    _, y = integrate(lambda t, y: [0, -y[1] / 100 / 50, y[1]], blocks, 10, y)
    return y[1], y[2] / 10, blocks


def monodromy(cycle, start, step=1e-5):
    return np.column_stack([(cycle(start + move) - cycle(start - move)) / (2 * step) for move in step * np.eye(2)])


def assert_multipliers(report, expected):
    found = [complex(*multiplier) for multiplier in report["floquet"]["multipliers"]]
    assert_allclose(np.sort_complex(found), np.sort_complex(expected), atol=1e-6, rtol=0)
    assert (report["floquet"]["stable"], report["floquet"]["trivial"]) == (True, None)


def test_dry_friction_that_reverses_without_sticking():
    def cycle(start):
        return friction_cycle(start, 0.8, 0.3)[0]

    start = root(lambda start: cycle(start) - start, [2, 1], tol=1e-13).x
    _, mean_square, reversals = friction_cycle(start, 0.8, 0.3)
    report = solve_case("friction").report
    assert_optimum(report, mean_square, within=1e-8, known_to=1e-11)
    times, changes = switches(report)
    assert_allclose(times, reversals, atol=1e-8, rtol=0)
    assert [change[1:] for change in changes] == [("above", "below"), ("below", "above")]
    assert_multipliers(report, np.linalg.eigvals(monodromy(cycle, start)))


def test_dry_friction_that_sticks():
    def cycle(start):
        return friction_cycle(start, 0.3, 0.5)[0]

    start = np.array([brentq(lambda x: cycle([x, 0])[0] - x, 0.7, 0.9, xtol=1e-13), 0])  # it is stuck at t = 0
    _, mean_square, changes = friction_cycle(start, 0.3, 0.5)
    report = solve(STICKING).report
    assert_optimum(report, mean_square, within=1e-8, known_to=1e-11)
    assert_allclose(switches(report)[0], changes, atol=1e-8, rtol=0)
    assert_multipliers(report, np.linalg.eigvals(monodromy(cycle, start)))


def test_a_diode_holds_the_current_at_zero():
    start = brentq(lambda voltage: diode_cycle(voltage)[0] - voltage, 8, 10, xtol=1e-13)
    _, mean_voltage, blocks = diode_cycle(start)
    result = solve_case("diode")
    assert_optimum(result.report, mean_voltage, within=1e-8, known_to=1e-11)
    assert switches(result.report)[0] == pytest.approx([0, blocks * 1e-6], abs=1e-13)
    assert_allclose(result.sample(np.linspace(4.1e-6, 9.9e-6, 30))["i"], 0, atol=1e-9)
    # Blocking erases a disturbance of the current.
    assert_multipliers(result.report, [0, (diode_cycle(start + 1e-4)[0] - diode_cycle(start - 1e-4)[0]) / 2e-4])
