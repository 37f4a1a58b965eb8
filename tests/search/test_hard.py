"""Problems that the plain start does not solve, and verdicts that need evidence."""

from dataclasses import replace
from math import pi, sqrt
from pathlib import Path

import numpy as np
import pytest

import fipscli
from fipscli.nlp.solution import Status
from fipscli.search import solve as optima
from fipscli.search.basins import explore
from fipscli.search.basins.continuation import by_continuation
from fipscli.search.meshes import first_mesh, predict
from fipscli.search.starts.guess import first_point
from tests.generated_nonlinear import verdict
from tests.support import GALLERY, SOLVERS, codes, read, read_columns, solve, solve_example, task_for


def solve_hard(name, **settings):
    return fipscli.solve(fipscli.load(Path(__file__).with_name("hard") / f"{name}.yaml"), **settings)


@pytest.mark.parametrize(
    ("name", "period"),
    [
        # Published.
        ("arenstorf", 17.0652165601580),
        ("lorenz", 1.558652210716),
        ("roessler", 5.881088455554),
        # By integrating, or shooting, with DOP853.
        ("hodgkin-huxley", 14.638324788662),
        ("morris-lecar", 85.290641042909),
        ("fitzhugh-nagumo", 226.647987091833),
        ("lyapunov", 2.780186915221),
    ],
)
def test_orbits(name, period):
    result = solve_hard(name, checks=False)
    error = abs(result.report["period"] - period)
    assert error <= min(1e-8 * period, result.report["free_scalar_errors"]["period"] + 1e-12 * period)
    assert not codes(result)


def test_an_orbit_whose_states_span_decades():
    assert solve_example("oregonator").report["period"] == pytest.approx(302.858044, abs=1e-6)  # by integrating


def test_the_figure_of_eight_has_its_published_energy():
    at = solve_hard("figure-eight", checks=False).sample(0.0)
    speeds = [at["u1"], at["v1"], at["u2"], at["v2"], at["u1"] + at["u2"], at["v1"] + at["v2"]]
    energy = np.sum(np.square(speeds)) / 2 - sum(at[name] ** (-1 / 3) for name in ("d12", "d13", "d23"))
    assert energy == pytest.approx(-1.287142, abs=1e-6)


def test_the_race_car():
    """Radau collocation, refined by halving, gives 22.302. The cost on steering in the gallery can only add to that."""
    plain, calm = solve_example("race-car", set={"calm": 0}, tol=1e-3, checks=False), solve_example("race-car")
    assert abs(plain.objective - 22.302) < plain.report["objective_error"] < 1e-2
    assert 22.302 < calm.objective < 22.302 + 0.5 * 1244.8 * 0.05**2
    assert not codes(calm)


def test_singular_controls_gain_nothing_from_the_mesh():
    """Purcell's swimmer. Three strokes give -0.665 and four -0.7446; the Fourier grid alone claims -0.756."""
    task = task_for(fipscli.load(Path(__file__).with_name("hard") / "swimmer.yaml"), tol=1e-4)
    with np.errstate(all="ignore"):
        coarse = predict(task, None)
    assert coarse.mesh.kind == "arcs"
    assert min(abs(coarse.cost + 0.665), abs(coarse.cost + 0.7446)) < 0.01


def test_an_answer_without_an_error_comes_with_a_warning(monkeypatch):
    def runs_out(task, initial):
        solution = predict(task, initial)
        task.record.deadline = 0
        return solution

    monkeypatch.setattr(optima, "predict", runs_out)
    result = solve_example("solar-heating", tol=1e-12)
    assert result.report["objective_error"] is None
    assert "--time-limit" in " ".join(warning["message"] for warning in result.report["warnings"])


@pytest.mark.parametrize(("mu", "period", "rtol"), [(300, 485.14228272, 1e-8), (1000, 1614.40112567, 1e-4)])
def test_the_error_covers_a_very_stiff_cycle(mu, period, rtol):
    """The periods are from LSODA. At mu = 1000 the fronts are too thin for Newton's steps to move them."""
    text = f"period: {{guess: {1.6 * mu}}}\nstates: [x, v]\ndynamics: {{x: v, v: {mu}*(1 - x^2)*v - x}}"
    report = solve(text, checks=False).report
    error = report["free_scalar_errors"]["period"]
    assert abs(report["period"] - period) <= error + 1e-9 * period < rtol * period
    assert bool(report["warnings"]) == (error > 1e-8 * period)


def test_an_orbit_far_from_its_guess_is_not_returned_in_silence():
    text = (GALLERY / "van-der-pol.yaml").read_text(encoding="utf-8").replace(", min: 3, max: 12", "")
    result = solve(text, set={"mu": 100}, checks=False)
    assert result.report["period"] == pytest.approx(162.83707109, rel=1e-8)
    assert codes(result) == {"left_guess"}


@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("rectifier", 8.6291025749),
        ("two-basins", 35.71344216193621),
        ("stiff", 45.290991797562725),
        ("stiff-unstable", 0.02579285601262433),
    ],
)
def test_objectives(name, objective):
    result = solve_hard(name)
    assert result.objective == pytest.approx(objective, rel=1e-8)
    assert result.report["checks"]["simulation_error"] < 1e-4
    assert not codes(result)


def test_the_poor_basin_is_left_only_by_the_second_opinion(monkeypatch):
    monkeypatch.setattr(explore, "where_the_cost_is_least", lambda *_: None)
    assert solve_hard("two-basins", checks=False).objective > 5000


def test_continuation_ends_at_the_true_forcing():
    """x = 2 + sin(t)."""
    text = "period: 2*pi\nstates: [x]\ndynamics: {x: cos(t) + (2 + sin(t))^3 - x^3}\ncost: x^2"
    task = task_for(read(text))
    with np.errstate(all="ignore"):
        assert next(by_continuation(task, first_point(task, first_mesh(task)))).cost == pytest.approx(4.5, rel=1e-10)


@pytest.mark.parametrize("solver", SOLVERS)
def test_nothing_left_to_choose(solver):
    assert solve_hard("all-fixed", solver=solver).objective == pytest.approx(2, rel=1e-12)


def test_a_state_at_infinity_is_no_orbit():
    text = "period: 1\nstates: {x: {guess: 1}}\ndynamics: {x: -3/x^3 + 0.1*sin(2*pi*t)}"
    assert solve(text, checks=False).status == "not_converged"


def test_an_equilibrium_is_no_cycle():
    text = "period: {guess: 6, min: 5, max: 7}\nstates: {x: {guess: cos(t)}}\ndynamics: {x: -x}"
    assert solve(text, checks=False).status == "not_converged"


def test_no_cycle_within_the_bounds_of_the_period():
    assert solve_example("van-der-pol", set={"mu": 8}, checks=False).status == "not_converged"  # its period is 16


def test_a_simulation_alone_starts_the_rectifier(monkeypatch):
    monkeypatch.setattr(explore, "by_continuation", lambda *_: ())
    assert solve_hard("rectifier", checks=False).objective == pytest.approx(8.6291025749, rel=1e-8)


def test_a_false_infeasible_is_overturned(monkeypatch):
    def gives_up(task, initial):
        return replace(predict(task, initial), status=Status.INFEASIBLE)

    monkeypatch.setattr(optima, "predict", gives_up)
    assert solve_example("dosing", checks=False).objective == pytest.approx(3.2, rel=1e-8)


def test_three_orbits_of_one_period(tmp_path):
    orbits = solve_hard("duffing", set={"w": 1.07}, starts=12, out=tmp_path, plot=False).report["optima"]
    found = sorted((optimum["amplitude"]["x"], optimum["stable"]) for optimum in orbits)
    assert [amplitude for amplitude, _ in found] == pytest.approx([0.158, 0.349, 0.482], abs=2e-3)  # harmonic balance
    assert [stable for _, stable in found] == [True, False, True]
    columns = read_columns(tmp_path / "optima.csv")
    for number, optimum in enumerate(orbits, 1):
        assert np.ptp(columns["x"][columns["optimum #"] == number]) / 2 == pytest.approx(
            optimum["amplitude"]["x"], 1e-3
        )


def test_time_shifts_are_one_orbit():
    assert len(solve_example("van-der-pol", starts=6, checks=False).report["optima"]) == 1


def test_mirror_images_are_two_optima():
    text = "period: 1\nstates: [x]\ncontrols: [u]\ndynamics: {x: u}\ncost: (x^2 - 1)^2 + u^2"
    assert [optimum["objective"] for optimum in solve(text, starts=8).report["optima"]] == pytest.approx([0, 0])


LIMITS = {
    # The largest mean(x sin t) is that of a square wave, 2/pi over the lag's gain.
    "linear": ("controls: {u: {min: -1, max: 1}}\ndynamics: {x: u - x}", "mean(x*sin(t))", sqrt(2) / pi),
    # By Cauchy and Schwarz.
    "convex": ("controls: [u]\ndynamics: {x: u - x}", "mean(x*sin(t)), mean(u^2) <= 1", 0.5),
    # By Jensen's inequality the largest is at rest.
    "concave": ("controls: {u: {min: 0, max: 4}}\ndynamics: {x: u - x*abs(x)}", "mean(x)", 2.0),
}


@pytest.mark.parametrize("tol", (1e-8, 1e-3))
@pytest.mark.parametrize(("share", "status"), [(0.9999, "solved"), (1.0001, "infeasible")])
@pytest.mark.parametrize("kind", LIMITS)
def test_just_feasible_and_just_infeasible(kind, share, status, tol):
    system, rows, most = LIMITS[kind]
    text = f"period: 2*pi\nstates: [x]\n{system}\ncost: u^2\nconstraints: [{share * most} <= {rows}]"
    assert solve(text, tol=tol, checks=False).status == status


@pytest.mark.parametrize("is_stiff", (False, True))
@pytest.mark.parametrize("seed", range(4))
def test_generated(seed, is_stiff):
    assert verdict(seed, is_stiff) == "right"


def test_a_control_that_chatters_only_with_unresolved_states_gets_a_finer_grid():
    assert verdict(19, is_stiff=True) == "right"


@pytest.mark.parametrize(
    ("path", "most", "exact"),
    [
        (GALLERY.parent / "tests/arcs/cases/short-window.yaml", None, 3.00255733154344e-4),
        (GALLERY.parent / "tests/arcs/cases/bus-stop.yaml", None, 1012.5),
        (GALLERY / "battery.yaml", 200, 10 * (0.3 * 0.95 - 0.1 / 0.95)),
    ],
)
def test_the_fourier_error_covers_what_the_grid_missed(path, most, exact):
    result = fipscli.solve(fipscli.load(path), mesh="fourier", max_N=most, checks=False)
    assert 1e-4 < abs(result.objective - exact) <= result.report["objective_error"]
    assert codes(result) & {"unresolved", "non_smooth"}


def test_a_period_that_hardly_matters_ends_the_refining_and_is_named():
    report = solve_example("dynamic-soaring", set={"m": 9}, checks=False).report
    assert report["objective_error"] < 1e-8 * report["objective"] and report["iterations"] < 400
    is_loose = report["free_scalar_errors"]["period"] > 1e-8 * report["period"]
    assert [", period to " in warning["message"] for warning in report["warnings"]] == [True] * is_loose
