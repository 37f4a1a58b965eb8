"""Each check agrees with a closed form, and fires on a solution that is wrong or under-resolved."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fipscli
from fipscli.analysis import checks
from fipscli.mesh.even import even_mesh
from fipscli.pipeline import numerics, report_on
from fipscli.search.accuracy import Refined, budget_for
from fipscli.search.local.descent import descend
from fipscli.search.solve import Optimum
from fipscli.search.starts.guess import first_point
from tests.known_problems import SMOOTH, STATIC, TRACKED, TRACKING
from tests.support import GALLERY, OSCILLATOR, codes, read, read_columns, solve, solve_example, task_for

CYCLE = {"b": 0.1, "T": 3.6343132}


def warnings_on(task, solution):
    with numerics():
        fields = report_on(task, [Optimum(Refined(solution, budget_for(task, solution)), 1)], {}).fields
    return {warning["code"] for warning in fields["warnings"]}, fields


def solved_from_constants(problem):
    task = task_for(problem)
    with numerics():
        return task, descend(task, first_point(task, even_mesh(21)))


def test_the_steady_state_saddle_is_called_one():
    found, fields = warnings_on(*solved_from_constants(fipscli.load(OSCILLATOR)))
    assert "saddle" in found
    assert fields["checks"]["second_order"] == "saddle"


def test_a_flat_direction_is_degenerate():
    level_between_bounds = TRACKING + "cost: (u - cos(t))^2 + 1\nconstraints: -5 <= x <= 5"
    for text in (SMOOTH["two controls that do one job"].text, level_between_bounds):
        assert solve(text).report["checks"]["second_order"] == "degenerate"


def test_simulation_and_kkt_residual_catch_a_tampered_control():
    task, solution = solved_from_constants(read(TRACKING + TRACKED))
    tampered = replace(solution.iterate, z=solution.iterate.z * np.repeat([1, 1.05], 21))
    assert "simulation_mismatch" in warnings_on(task, replace(solution, iterate=tampered))[0]
    assert not type(solution.residuals).at(solution.nlp, tampered).are_small


def test_the_costate_check_catches_tampered_multipliers():
    task, solution = solved_from_constants(read(TRACKING + TRACKED))
    tampered = replace(solution.iterate, y=-solution.iterate.y)
    assert warnings_on(task, replace(solution, iterate=tampered))[0] == {"costates_unresolved"}


def test_a_coarse_grid_has_a_tiny_adfe_and_is_still_caught():
    result = solve_example("van-der-pol", N=11)
    assert result.report["adfe_max"] < 1e-13
    assert codes(result) >= {"unresolved", "simulation_mismatch"}


def test_a_constraint_broken_between_the_nodes_is_caught():
    result = solve(TRACKING + "cost: (x - sin(t))^2 + 1e-3*u^2\nconstraints: x^3 <= 0.1", N=5)
    assert "constraint_violated" in codes(result)


def test_a_local_optimum_below_the_steady_state_is_caught():
    text = "period: 1\nstates: {x: {guess: 1}}\ncontrols: u\ndynamics: {x: u}\ncost: (x^2 - 1)^2 + 0.3*x + u^2"
    task, solution = solved_from_constants(read(text))
    assert warnings_on(task, solution)[0] == {"steady_state_better"}


def test_unstable_and_stiff_systems_are_simulated_fairly():
    for name in ("forced unstable orbit", "stiff kinetics"):
        assert solve(SMOOTH[name].text).report["checks"]["simulation_error"] < 1e-6


def test_costates_in_closed_form(tmp_path):
    solve(TRACKING + TRACKED, out=tmp_path, plot=False)
    columns = read_columns(tmp_path / "costates.csv")
    t = columns["t"]
    assert_allclose(columns["costate_x"], -np.cos(t), atol=1e-10)  # x = sin(t)/2, and p = -2u
    assert_allclose(columns["hamiltonian"], -np.cos(2 * t) / 4, atol=1e-10)


def test_the_hamiltonian_on_either_side_of_a_value_at_one_time(tmp_path):
    text = "period: 2\nstates: {x: {initial: 0}}\ncontrols: [u]\ndynamics: {x: u}\ncost: u^2/2\n"
    solve(text + "constraints: at(x, 0.6) == 1", out=tmp_path, plot=False)
    columns = read_columns(tmp_path / "costates.csv")
    speed = np.where(columns["t"] < 0.6 + 1e-9, 1 / 0.6, -1 / 1.4)
    assert_allclose(columns["hamiltonian"], -(speed**2) / 2, atol=1e-9)


def test_path_multipliers_in_closed_form(tmp_path):
    solve(STATIC + "maximize: -u^2\nconstraints: [u >= 2 + sin(t), 2*u + 0*x >= 0]", out=tmp_path, plot=False)
    columns = read_columns(tmp_path / "costates.csv")
    assert_allclose(columns["multiplier_min_u"], 2 * (2 + np.sin(columns["t"])), atol=1e-7)
    assert_allclose(columns["multiplier_1"], 0, atol=1e-7)


def test_the_hamiltonian_is_constant_without_forcing(tmp_path):
    result = solve_example("oscillator", set=CYCLE, tol=1e-12, out=tmp_path, plot=False)
    slope = result.report["sensitivities"]["period"]
    assert_allclose(
        read_columns(tmp_path / "costates.csv")["hamiltonian"], result.objective + CYCLE["T"] * slope, atol=1e-7
    )


def test_sensitivities_and_gain_of_the_oscillator():
    report = solve_example("oscillator", set=CYCLE).report
    assert report["sensitivities"] == pytest.approx({"b": 0.392303, "period": 2.01269e-3}, rel=1e-5)
    assert report["steady_state"]["gain"] == pytest.approx(2.318756176e-2, rel=1e-8)


def test_sensitivities_follow_a_constant_wherever_it_goes():
    text = """
    period: 2*pi/omega
    parameters: {omega: 1, half: 0.5, low: 2*half, start: 0.3, turn: 0.2, zero: 0}
    states: {x: {advance: turn, initial: start}, y: }
    controls: {u: , w: {min: low}}
    dynamics: {x: u, y: w - y + sin(omega*t)}
    maximize: zero*y - (u - cos(omega*t))^2 - y^2 - at(x, 0)^2
    """
    report = solve(text).report
    for name, value in {**report["parameters"], "period": report["period"]}.items():
        if name != "period":  # the forcing would no longer fit
            up, down = (
                solve(text, set={name: value + step}, checks=False, tol=1e-12).objective for step in (1e-4, -1e-4)
            )
            assert report["sensitivities"][name] == pytest.approx((up - down) / 2e-4, rel=1e-5, abs=1e-7)


def test_floquet_multipliers_by_liouville():
    floquet = solve_example("van-der-pol").report["floquet"]
    assert_allclose(floquet["multipliers"], [[1, 0], [8.5969506e-4, 0]], rtol=1e-5, atol=1e-12)
    assert (floquet["trivial"], floquet["stable"]) == (0, True)


def test_an_unstable_orbit_is_called_one():
    floquet = solve(SMOOTH["forced unstable orbit"].text).report["floquet"]
    assert floquet["multipliers"][0][0] == pytest.approx(np.exp(18 * np.pi))
    assert (floquet["trivial"], floquet["stable"]) == (None, False)


def test_a_check_that_breaks_is_reported_and_costs_nothing(monkeypatch):
    monkeypatch.setattr(checks, "floquet", lambda trajectory: 1 / 0)
    result = solve(TRACKING + TRACKED)
    assert (result.status, result.report["floquet"]) == ("solved", None)
    assert "ZeroDivisionError" in result.report["not_checked"]["floquet"]


def test_forcing_that_does_not_fit_the_period_is_named():
    text = (GALLERY / "solar-heating.yaml").read_text(encoding="utf-8").replace("2*pi/T", "pi/10")
    warnings = solve(text, N=21, checks=False).report["warnings"]
    assert "the definition of T_A" in next(w["message"] for w in warnings if w["code"] == "forcing_not_periodic")


def test_leaving_a_table_is_reported():
    assert "table_range" in codes(solve(STATIC + "tables: {f: {x: [0, 1, 2], y: [0, 1, 2]}}\ncost: (u - 5)^2 + f(x)"))
