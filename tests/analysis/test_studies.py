"""The pi-test and the quadrature study."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fipscli.analysis.quadrature import study_quadrature
from fipscli.pipeline import run_pi_test
from tests.support import OSCILLATOR, SOLAR, read

DOUBLE_INTEGRATOR = "period: 4\nstates: [x, v]\n"
COST = "cost: x^2/2 + v^4/4 - v^2/2 + "


def band(b):
    """The periods between the roots of b w^4 - w^2 + 1."""
    return [sorted(2 * np.pi / np.sqrt(np.roots([b, -1, 1])))]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("controls: u\ndynamics: {x: v, v: u}\n" + COST + "0.1*u^2", band(0.2)),
        ("controls: u\ndynamics: {x: v, v: u}\n" + COST + "0.249999/2*u^2", band(0.249999)),
        ("controls: u\ndynamics: {x: v, v: u}\n" + COST + "0.13*u^2", []),
        # Two controls share the effort, unless one is held at its bound.
        ("controls: [u, w]\ndynamics: {x: v, v: u + w}\n" + COST + "0.2*(u^2 + w^2)", band(0.2)),
        ("controls: {u: , w: {min: 0}}\ndynamics: {x: v, v: u + w}\n" + COST + "0.1*(u^2 + w^2) + w", band(0.2)),
        # The multiplier of an averaged constraint, here 1/2, adds to the curvature.
        (
            "controls: [u, w]\ndynamics: {x: v, v: u}\nconstraints: mean(x^2 + w^2) <= 1\ncost: 0.1*u^2 - v^2/2 - w",
            band(0.2),
        ),
    ],
)
def test_periods_that_help(text, expected):
    fields = run_pi_test(read(DOUBLE_INTEGRATOR + text)).fields
    assert fields["cycling_helps"] == bool(expected)
    assert_allclose(fields["periods"], expected, rtol=1e-5)


def test_a_band_without_an_end():
    fields = run_pi_test(read("period: 1\nstates: x\ncontrols: u\ndynamics: {x: u}\ncost: x^2 - u^2 + u^4")).fields
    assert fields["periods"] == [[0, pytest.approx(2 * np.pi)]]


def test_pi_test_command(fips):
    assert json.loads(fips("pi-test", OSCILLATOR, "--set", "b=0.2", "--json").stdout)["cycling_helps"]
    assert Path("outputs/oscillator/pi-test.png").is_file()
    forced = fips("pi-test", SOLAR)
    assert forced.exit_code == 2
    assert "forced problem" in forced.stderr


def test_the_papers_figure_1():
    sizes = list(range(10, 101, 10))
    first = study_quadrature("2*sin(3*t - 1) + 1", 2 * np.pi / 3, sizes, 3.0)
    second = study_quadrature("1/(2 - cos(t))", 2 * np.pi, sizes, 1.3)
    third = study_quadrature("1/(sin(t)^2 + 16)", np.pi, sizes, 2.09)
    assert max(row["error_max"] for row in first.rows) < 1e-14
    # Recomputed with mpmath.
    assert second.rows[0]["error_max"] == pytest.approx(1.9197e-4, rel=1e-3)
    assert second.rows[1]["error_2"] == pytest.approx(3.9243e-7, rel=1e-3)
    assert third.rows[0]["error_max"] == pytest.approx(2.9418e-13, rel=1e-2)
    for study in (first, second, third):
        assert not study.notices
        assert all(row["error_2"] <= row["bound"] + 5e-14 for row in study.rows)


@pytest.mark.parametrize(("function", "beta"), [("1/(2 - cos(t))", 1.32), ("1/(2 - cos(t))", 9), ("abs(sin(t))", 0.1)])
def test_a_strip_that_holds_a_singularity_gives_no_bound(function, beta):
    study = study_quadrature(function, 2 * np.pi, [10], beta)
    assert (study.rows[0]["bound"], [notice.code for notice in study.notices]) == (None, ["no_bound"])


def test_zero_error_needs_a_grid_that_resolves_the_function(fips):
    result = fips("quadrature", "cos(7*t)", "--period", "2*pi", "-N", "10,20", "--json")
    coarse, fine = map(json.loads, result.stdout.splitlines())
    assert coarse["error_max"] > 0.1 > 1e-14 > fine["error_max"]
    assert "N must exceed 14" in result.stderr
    assert {path.name for path in Path("outputs/quadrature").iterdir()} == {"quadrature.csv", "quadrature.png"}
