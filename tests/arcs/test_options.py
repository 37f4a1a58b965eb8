"""Choosing the mesh and the solver, starting from an earlier result, and sweeping."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fipscli
from tests.arcs.support import CASES, assert_optimum, bryson_denham_cost, square_wave_power, switches
from tests.references import reactor_by_shooting
from tests.support import GALLERY, SOLVERS, codes, read, read_columns, solve, solve_example

# The best u is the cosine, cut off at the cap.
CLIPPED = """
period: 2*pi
parameters: {cap: 0.5}
states: [x]
controls: {u: {max: cap}}
dynamics: {x: u - x}
cost: (u - cos(t))^2 + 1
"""
# The optimum is 1/8, at x = cos(t)/2.
SMOOTH = """
period: 2*pi
states: [x]
controls: [u]
dynamics: {x: u}
cost: (x - cos(t))^2/2 + u^2/2
"""
# It rests at x = -1 or, at a higher cost, at x = 1.
TWO_WELLS = """
period: 2*pi
states: {x: {guess: GUESS}}
controls: [u]
dynamics: {x: u}
cost: u^2 + (x^2 - 1)^2 + 0.1*(x - x^3/3) + 1
"""


def clipped_cost(cap):
    angle = np.arccos(min(cap, 1))
    return 1 + (angle * (0.5 + cap**2) - 1.5 * cap * np.sin(angle)) / np.pi


def report_of(run):
    assert run.exit_code == 0, run.stderr
    return json.loads(run.stdout)


@pytest.mark.parametrize("flags", [("-N", 32), ("--formulation", "paper")])
def test_arcs_refuse_the_flags_of_the_fourier_grid(fips, flags):
    run = fips("solve", GALLERY / "battery.yaml", "--mesh", "arcs", *flags)
    assert run.exit_code == 2
    assert "arcs" in run.stderr
    assert not Path("outputs").exists()


@pytest.mark.parametrize(
    ("option", "flags", "mesh"),
    [
        ("arcs", (), "arcs"),
        ("arcs", ("--mesh", "fourier"), "fourier"),
        ("arcs", ("--mesh", "auto"), "fourier"),
        ("fourier", ("--mesh", "arcs"), "arcs"),
    ],
)
def test_the_file_chooses_the_mesh_unless_the_flag_does(fips, option, flags, mesh):
    report = report_of(fips("solve", "-", "--json", "--no-plot", *flags, input=f"{SMOOTH}options: {{mesh: {option}}}"))
    assert report["mesh"] == mesh
    assert report["objective"] == pytest.approx(1 / 8, rel=1e-9)


@pytest.mark.parametrize("settings", [{"mesh": "fourier", "max_N": 100}, {"N": 32}])
def test_the_fourier_grid_keeps_even_nodes_and_its_warning(tmp_path, settings):
    result = solve_example("battery", out=tmp_path, plot=False, **settings)
    count = result.report["N"]
    assert result.report["mesh"] == "fourier"
    assert "non_smooth" in codes(result)
    assert_allclose(read_columns(tmp_path / "nodes.csv")["t"], 24 * np.arange(count) / count, atol=1e-12)


@pytest.mark.parametrize("solver", [*SOLVERS, "ipopt"])
def test_each_solver_works_on_arcs(solver):
    if solver == "ipopt":
        pytest.importorskip("casadi")
    report = solve_example("reactor", solver=solver).report
    assert report["solver"] == solver
    assert_optimum(report, reactor_by_shooting(), known_to=1e-11)


@pytest.mark.parametrize("first", [{"N": 33}, {"mesh": "arcs"}], ids=["fourier", "arcs"])
def test_arcs_start_from_another_result_and_move_its_switches(tmp_path, first):
    solve(CLIPPED, out=tmp_path, plot=False, checks=False, **first)
    report = solve(CLIPPED, set={"cap": 0.2}, init=tmp_path).report
    assert_optimum(report, clipped_cost(0.2))
    assert_allclose(switches(report)[0], [np.arccos(0.2), 2 * np.pi - np.arccos(0.2)], atol=1e-4)


@pytest.mark.parametrize(("first", "second"), [("fourier", "arcs"), ("arcs", "fourier"), ("arcs", "arcs")])
def test_init_keeps_the_basin_from_either_mesh(fips, first, second):
    flags = ("--json", "--no-plot", "--no-checks")
    report_of(fips("solve", "-", "--mesh", first, "--out", "a", *flags, input=TWO_WELLS.replace("GUESS", "1.2")))
    text = TWO_WELLS.replace("GUESS", "-1.2")
    report = report_of(fips("solve", "-", "--mesh", second, "--init", "a", *flags, input=text))
    assert report["mesh"] == second
    assert report["objective"] == pytest.approx(1 + 0.2 / 3, rel=1e-9)


def test_the_fourier_grid_replaces_a_bang_bang_result_that_it_starts_from(tmp_path):
    settings = {"set": {"f_max": 750}, "out": tmp_path, "plot": False}
    solve_example("wave-energy", **settings)
    assert (tmp_path / "schedule.csv").exists()
    assert (tmp_path / "mesh.json").exists()
    report = solve_example("wave-energy", init=tmp_path, N=65, **settings).report
    taken, radiated = square_wave_power(750)
    assert report["mesh"] == "fourier"
    assert abs(report["objective"] - (taken - radiated)) <= report["objective_error"] < 0.05 * report["objective"]
    # Left behind, they would describe another solution.
    assert not (tmp_path / "schedule.csv").exists()
    assert not (tmp_path / "mesh.json").exists()


def test_a_sweep_gains_and_loses_an_arc():
    caps = [1.5, 0.9, 0.3, -0.5, 1.2]
    reports = fipscli.sweep(read(CLIPPED), {"cap": caps}, mesh="arcs").reports()
    for cap, report in zip(caps, reports, strict=True):
        assert_optimum(report, clipped_cost(cap), within=1e-8)
        angles = [np.arccos(cap), 2 * np.pi - np.arccos(cap)] if cap < 1 else []
        assert switches(report)[0] == pytest.approx(angles, abs=1e-4)


def test_a_sweep_passes_from_an_idle_limit_to_a_touch_and_an_arc():
    limits = [0.3, 0.2, 0.1]
    reports = fipscli.sweep(fipscli.load(CASES / "bryson-denham.yaml"), {"limit": limits}).reports()
    for limit, report in zip(limits, reports, strict=True):
        assert_optimum(report, bryson_denham_cost(limit), within=1e-8)


@pytest.mark.parametrize(
    "window",
    ["where(0.3 <= mod(t, T) < 0.300001, 1, 0)", "where(abs(mod(t, T) - 0.3000005) < 5e-7, 1, 0)", "open(t)"],
    ids=["where", "abs", "table"],
)
def test_a_window_of_a_millionth_of_the_period_is_seen(window):
    table = "tables: {open: {x: [0, 0.3, 0.300001], y: [0, 1, 0], period: 1, interpolation: step}}\n"
    text = "period: 1\nstates: [x]\ncontrols: {u: {min: 0, max: 1}}\ndynamics: {x: u - x}\n"
    report = solve(text + table * (window == "open(t)") + f"maximize: 3*{window}*u - x").report
    # The mean of x is that of u, so running earns 2 in the window and loses 1 outside it.
    assert_optimum(report, 2e-6, within=1e-8, known_to=1e-10)
    times, changes = switches(report)
    assert times == pytest.approx([0.3, 0.300001], abs=1e-12)
    assert changes == [("u", "min", "max"), ("u", "max", "min")]
