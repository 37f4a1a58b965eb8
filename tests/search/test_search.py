import numpy as np
import pytest
from scipy.optimize import minimize

import fipscli
from tests.known_problems import OSCILLATOR, STATIC
from tests.references import gallery_references
from tests.support import GALLERY, codes, solve, solve_example

REFERENCES = gallery_references()
ORBIT = "states: {x: {guess: cos(2*pi*t/T)}, v: {guess: -sin(2*pi*t/T)}}\ndynamics: {x: v, v: -x - 0.3*v}\n"


@pytest.mark.parametrize(("name", "values", "truth", "doubt", "rtol"), REFERENCES, ids=[r[0] for r in REFERENCES])
def test_gallery_and_its_error_estimates(name, values, truth, doubt, rtol):
    result = solve_example(name, set=values)
    error, claimed = abs(result.objective - truth), result.report["objective_error"]
    assert error <= rtol * abs(truth)
    assert error <= (1 if result.report["mesh"] == "arcs" else 10) * claimed + doubt * abs(truth)
    assert claimed <= 1e3 * error + 1e-7 * abs(truth)
    assert not codes(result)


def test_every_example_has_a_test():
    tested = {reference[0] for reference in REFERENCES} | {"van-der-pol", "house-year", "oregonator", "race-car"}
    tested |= {"walker", "boost", "on-off", "hutchinson", "irregular-sea"}
    tested |= {"pump", "house-battery"}  # in tests/schedules
    tested |= {"comfort"}  # in tests/studies
    tested |= {"duffing"}  # in tests/branches
    tested |= {"moving-bed"}  # in tests/size
    tested |= {"biped", "tubular"}  # too slow to solve here: tests/models reads them, and the benchmarks solve them
    assert {path.stem for path in GALLERY.glob("*.yaml")} == tested


def test_walker():
    result = solve_example("walker")
    floquet = result.report["floquet"]
    assert result.report["period"] == pytest.approx(3.882463752851, rel=1e-8)
    assert floquet["multipliers"][1][0] == pytest.approx(-0.190099841, rel=1e-5)
    assert floquet["stable"]
    assert not codes(result)


def test_boost():
    result = solve_example("boost")
    assert result.report["parameters"]["duty"] == pytest.approx(0.54535633066, rel=1e-8)
    assert result.report["floquet"]["multipliers"][0][0] == pytest.approx(0.852827637305, rel=1e-6)
    assert not codes(result)


def test_on_off():
    result = solve_example("on-off")
    assert result.objective == pytest.approx(25 * (1 - 4 * np.tanh(1 / 4)), rel=1e-8)
    assert result.report["relaxed_objective"] == pytest.approx(0, abs=1e-7)
    assert len(result.report["switches"]) == 4
    assert not codes(result)


def test_hutchinson():
    """The period is from the method of steps, and the multiplier from Hill's eigenproblem."""
    result = solve_example("hutchinson")
    floquet = result.report["floquet"]
    assert result.report["period"] == pytest.approx(4.402743651345, rel=1e-8)
    assert floquet["multipliers"][1][0] == pytest.approx(0.088768890818, rel=1e-5)
    assert floquet["stable"]
    assert not codes(result)


def sea_and_impedance(count):
    """The complex amplitudes of the wave force, and the buoy's impedance, at the harmonics 1 to `count`."""
    force = np.loadtxt(GALLERY / "synthetic-sea.csv", delimiter=",", skiprows=2)[:, 1]
    rows, added, damping = np.loadtxt(GALLERY / "synthetic-buoy.csv", delimiter=",", skiprows=2).T
    w, sea = 2 * np.pi / 60 * np.arange(1, count + 1), 2 * np.fft.rfft(force, norm="forward")[1:]
    reactance = w * (8000 + np.interp(w, rows, added)) - 30000 / w
    return np.pad(sea, (0, count - sea.size)), np.interp(w, rows, damping) + 1j * reactance


def most_power(limit, N=1875):
    """A quadratic programme in the force at N times, with the motion eliminated harmonic by harmonic."""
    sea, impedance = sea_and_impedance(N // 2)

    def loss(share):
        force = 2 * limit * np.fft.rfft(share, norm="forward")[1:]
        speed = (sea + force) / impedance
        slope = np.fft.irfft(np.append(0, speed + force / impedance.conj()), N) * limit / 2
        return np.vdot(force, speed).real / 2, slope

    options = {"ftol": 1e-11, "gtol": 0, "maxiter": 5000}
    return -minimize(loss, np.zeros(N), jac=True, method="L-BFGS-B", bounds=[(-1, 1)] * N, options=options).fun


def test_irregular_sea_without_its_limit():
    sea, impedance = sea_and_impedance(50)
    result = solve_example("irregular-sea", set={"f_max": "inf"})
    assert result.objective == pytest.approx(np.sum(np.abs(sea) ** 2 / (8 * impedance.real)), rel=1e-8)
    assert not codes(result)


def test_irregular_sea():
    result = solve_example("irregular-sea")
    assert abs(result.objective - most_power(8000)) <= result.report["objective_error"] <= 1e-3 * result.objective
    assert np.abs(result.sample(np.linspace(0, 60, 6001))["f"]).max() <= 8000
    assert not codes(result)


def test_van_der_pol():
    assert solve_example("van-der-pol").report["period"] == pytest.approx(6.663286859323, rel=1e-10)


def test_a_relaxation_oscillation_outgrows_the_first_grid():
    report = solve_example("van-der-pol", set={"mu": 5}, checks=False).report
    assert report["period"] == pytest.approx(11.61223067, rel=1e-8)


@pytest.mark.parametrize(
    ("name", "values", "truth"), [r[:3] for r in REFERENCES if r[0] in ("oscillator", "wave-energy")]
)
@pytest.mark.parametrize("N", (7, 12, 32))
def test_the_error_on_a_fixed_grid_is_honest(name, values, truth, N):
    result = solve_example(name, set=values, N=N)
    error, claimed = abs(result.objective - truth), result.report["objective_error"]
    assert error <= 10 * claimed + 1e-9 * abs(truth)
    assert claimed <= 1e3 * error + 1e-7 * abs(truth)
    assert error <= 1e-7 * abs(truth) or codes(result) & {"unresolved", "non_smooth"}


def test_bang_bang_controls_keep_their_bounds_and_do_not_ring():
    result = solve_example("wave-energy", set={"f_max": 750}, N=64, checks=False)
    force = result.sample(np.linspace(0, 10 / 3, 2001))["f"]
    assert "non_smooth" in codes(result)
    assert np.abs(force).max() <= 750
    assert np.abs(np.diff(force)).sum() == pytest.approx(4 * 750, rel=1e-6)


def test_starts_list_the_distinct_optima_and_repeat():
    first, second = (solve_example("oscillator", set={"b": 0.05}, starts=8, seed=3, checks=False) for _ in range(2))
    optima = first.report["optima"]
    assert first.objective == optima[0]["objective"] == pytest.approx(-3.855627380e-2, rel=1e-8)
    assert len(optima) > 1
    assert sum(optimum["starts"] for optimum in optima) == 8
    assert optima == second.report["optima"]


def test_a_long_period_holds_many_cycles():
    assert solve("period: 7*3.552287976" + OSCILLATOR, checks=False).objective == pytest.approx(-2.327106429e-2)


@pytest.mark.parametrize("name", ("oscillator-free-period", "solar-heating", "van-der-pol", "crank", "reactor"))
def test_a_restart_stops_almost_at_once(name, tmp_path):
    first = solve_example(name, out=tmp_path, plot=False, checks=False)
    again = solve_example(name, init=tmp_path, out=tmp_path, plot=False, checks=False)
    assert again.report["iterations"] <= 5
    assert again.report["N"] == first.report["N"]
    assert [again.objective or 0, again.report["period"]] == pytest.approx(
        [first.objective or 0, first.report["period"]], rel=1e-8
    )


def test_a_restart_works_on_another_grid_and_other_values(tmp_path):
    solve_example("oscillator", N=12, out=tmp_path, plot=False, checks=False)
    result = solve_example("oscillator", init=tmp_path, set={"b": 0.1, "T": 3.6343132}, checks=False)
    assert result.objective == pytest.approx(-2.318756176e-2, rel=1e-8)


def test_an_orbit_that_collapses_says_so():
    free, fixed = solve(ORBIT + "period: {guess: 6}"), solve(ORBIT + "period: 6")
    assert free.status == "not_converged"
    assert "collapsed to a point" in free.report["message"]
    assert codes(fixed) == {"collapsed"}


@pytest.mark.parametrize(
    ("text", "status", "words"),
    [
        (STATIC + "cost: u^2\nconstraints: [x + u == sin(t), x - 2*u == 1]", "infeasible", "more equalities"),
        (STATIC + "cost: u^2\nconstraints: [u >= 2*sin(t), u <= 1]", "infeasible", "u >= 2*sin(t)"),
        (STATIC + "cost: u^2\nconstraints: [mean(x^2) <= -1]", "infeasible", "mean(x^2) <= -1"),
        (STATIC + "maximize: u*sin(t)", "unbounded", "rises without limit"),
        (STATIC + "cost: exp(-x)", "not_converged", "no best one"),
    ],
)
def test_failures_name_their_cause(text, status, words):
    result = solve(text)
    assert result.status == status
    assert words in result.report["message"]


def test_an_expression_that_is_never_defined_is_named_with_its_time():
    with pytest.raises(ValueError, match=r"p.yaml:5: the definition of root is undefined at t = 3\.\d+"):
        solve(STATIC + "definitions: {root: sqrt(sin(t))}\ncost: (u - root)^2")


def test_a_size_that_is_misjudged_by_far_is_not_taken_for_unbounded():
    halves = "".join(f"  d{i + 1}: d{i}/2 + d{i}/2\n" for i in range(45))
    assert solve(f"{STATIC}definitions:\n  d0: x\n{halves}cost: u^2 + d45").objective == pytest.approx(-0.25)


def test_chattering_is_reported():
    assert "chattering" in codes(solve(STATIC + "cost: x^2 - u^2\nconstraints: -1 <= u <= 1", max_N=90, checks=False))


def test_the_time_limit_ends_a_solve():
    result = solve_example("dynamic-soaring", time_limit=1e-6)
    assert result.status == "not_converged"
    assert "time limit" in result.report["message"]


def test_auto_falls_back_on_another_solver(monkeypatch):
    from fipscli.search.local import descent
    from fipscli.solvers.interface import Attempt, Stop

    newton = descent.solve_newton

    def only_finishes(nlp, start, request):
        return Attempt(start, Stop.STALLED, 1) if start.y is None else newton(nlp, start, request)

    monkeypatch.setattr(descent, "solve_newton", only_finishes)
    result = fipscli.solve(fipscli.load(GALLERY / "dosing.yaml"), checks=False)
    assert (result.report["solver"], result.objective) == ("slsqp", pytest.approx(3.2))
