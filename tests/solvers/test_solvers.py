"""Every solver on the paper's problems and on the traps that they hold."""

import numpy as np
import pytest

from tests.support import SOLVERS, codes, solve, solve_example

TABLE_1 = [
    (0.2475, 4.431736, 12, "-4.02232772e-02"),
    (0.2475, 4.43173625, 16, "-4.08422489e-02"),
    (0.225, 4.327863, 12, "-4.42143743e-02"),
    (0.225, 4.3278626, 16, "-4.48293692e-02"),
    (0.1, 3.63431, 12, "-7.75663473e-02"),
    (0.1, 3.6343132, 16, "-7.81094298e-02"),
]
PERIODIC = [(0.2475, 4.431736, -4.188948725e-6), (0.225, 4.327863, -4.403731902e-4), (0.1, 3.6343132, -2.318756176e-2)]
pytestmark = pytest.mark.parametrize("solver", SOLVERS)


@pytest.mark.parametrize(("b", "period", "N", "printed"), TABLE_1)
def test_the_papers_table(solver, b, period, N, printed):
    result = solve_example(
        "oscillator", set={"b": b, "T": period}, N=N, formulation="paper", solver=solver, checks=False
    )
    assert f"{result.objective:.8e}" == printed
    assert result.report["adfe_max"] < 1e-14
    assert "not_periodic" in codes(result)
    assert abs(result.report["periodicity_gap"]["x2"]) > 1.6


@pytest.mark.parametrize(("b", "period", "optimum"), PERIODIC)
def test_the_periodic_optimum_is_found_from_the_saddle(solver, b, period, optimum):
    result = solve_example("oscillator", set={"b": b, "T": period}, solver=solver)
    assert result.objective == pytest.approx(optimum, rel=1e-8)
    assert abs(result.report["periodicity_gap"]["x2"]) < 1e-12
    assert (result.report["solver"], codes(result)) == (solver, set())
    assert result.report["iterations"] > result.report["finishing_newton_steps"]
    assert result.sample(0.0)["x2"] == pytest.approx(0, abs=1e-6)  # the same phase with every solver


def test_rest_is_kept_where_it_is_best(solver):
    assert solve_example("oscillator", set={"b": 0.3}, solver=solver).objective == pytest.approx(0, abs=1e-12)


def test_solar_heating_has_no_ripple_on_an_even_grid(solver):
    result = solve_example("solar-heating", N=50, solver=solver)
    sampled = result.sample(np.linspace(0, 24, 201))
    assert result.objective == pytest.approx(11272.279267, rel=1e-8)
    assert sampled["Q_S"].max() == pytest.approx(22053.1, rel=1e-3)
    assert sampled["Q_aux"].min() >= 8000


def test_solar_heating_as_in_the_paper(solver):
    result = solve_example("solar-heating", N=50, formulation="paper", solver=solver, checks=False)
    assert result.objective == pytest.approx(8075.997935, rel=1e-8)
    assert result.report["periodicity_gap"]["T_S"] == pytest.approx(2.16883, rel=1e-4)


def test_wave_energy_has_no_ripple_on_an_even_grid(solver):
    result = solve_example("wave-energy", N=20, solver=solver)
    assert result.objective == pytest.approx(140.0060328293, rel=1e-8)
    assert np.ptp(result.sample(np.linspace(0, 10 / 3, 201))["f"]) == pytest.approx(9489.957, rel=1e-3)


def test_infeasible_names_its_equation(solver):
    text = "period: 1\nstates: level\ncontrols: {inflow: {min: 0.5, max: 1}}\ndynamics: {level: inflow}\ncost: level^2"
    result = solve(text, solver=solver)
    assert (result.status, result.objective) == ("infeasible", None)
    assert "periodicity of level" in result.report["message"]


def test_unbounded(solver):
    text = "period: 4.4\nstates: [x, v]\ncontrols: u\ndynamics: {x: v, v: u}\ncost: x^2 - v^2 + 0.1*u^2"
    assert solve(text, solver=solver).status == "unbounded"
