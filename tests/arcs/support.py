"""What the tests of arcs share. No reference here uses fips."""

from pathlib import Path

import numpy as np
import pytest

import fipscli

CASES = Path(__file__).parent / "cases"
ROUNDING = 1e-12  # the relative accuracy of the references


def solve_case(name, **settings):
    return fipscli.solve(fipscli.load(CASES / f"{name}.yaml"), **settings)


def assert_optimum(report, exact, within=1e-9, known_to=ROUNDING):
    """Solved on arcs, with no warning and an error estimate that is neither too low nor idly high."""
    assert (report["status"], report["mesh"], report["warnings"]) == ("solved", "arcs", [])
    assert report["objective"] == pytest.approx(exact, rel=within, abs=0)
    error = abs(report["objective"] - exact)
    assert error - known_to * abs(exact) <= report["objective_error"] <= 1e3 * error + 1e-7 * abs(exact)


def switches(report):
    """The times of the switches, and the (what, from, to) of each."""
    found = report["switches"]
    return [switch["t"] for switch in found], [(switch["what"], switch["from"], switch["to"]) for switch in found]


def battery_profit(capacity=10, rating=3, night=9, efficiency=0.95):
    """It buys at 0.1 all that it can hold or the night allows, and sells at 0.3 what the losses leave."""
    return min(capacity / efficiency, rating * night) * (0.3 * efficiency**2 - 0.1)


def bryson_denham_cost(limit):
    return 4 / (9 * limit) if limit < 1 / 6 else 2 + 6 * max(1 - 4 * limit, 0) ** 2


def square_wave_power(force):
    """What the buoy takes from the wave under the best square wave of this height, and what that radiates."""
    harmonics = np.arange(1, 200_000, 2)
    frequencies, amplitudes = harmonics * 0.6 * np.pi, 4 * force / (np.pi * harmonics)
    speeds = amplitudes / np.hypot(1004.97, 2145.99 * frequencies - 24462.9 / frequencies)
    return 1060.95 * speeds[0] / 2, 1004.97 * np.sum(speeds**2) / 2
