import signal
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from fipscli.search.starts import simulated
from fipscli.solvers import interface, kkt_krylov
from tests.known_problems import SMOOTH
from tests.references import gallery_references
from tests.support import OSCILLATOR, read_columns, solve, solve_example


def test_a_year_of_hours_builds_no_square_array(tmp_path):
    tracemalloc.start()
    try:
        result = solve_example("house-year", N=8760, out=tmp_path, plot=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    heat = read_columns(tmp_path / "trajectory.csv")["heat"]
    assert peak < 8760**2 * 8 / 2  # half of one such array
    assert result.objective == pytest.approx(1.6848215, rel=1e-6)  # Radau collocation of degree 3 on every hour
    assert (result.report["N"], heat.min(), heat.max()) == (8760, pytest.approx(0, abs=1e-6), pytest.approx(4))
    assert result.report["checks"]["simulation_error"] < 1e-3


def test_a_year_of_hours_on_arcs():
    result = solve_example("house-year", checks=False)
    error = result.report["objective_error"]
    assert (result.report["mesh"], result.report["warnings"]) == ("arcs", [])
    assert error < 1e-8 * result.objective
    assert result.objective == pytest.approx(1.6848209348, rel=1e-9)  # CasADi, degree 4 on every half hour


@pytest.mark.parametrize("N", (1001, 2000))
def test_large_grids_with_scalars_and_means(N):
    assert solve_example("solar-from-weather", N=N, checks=False).objective == pytest.approx(11272.279267, rel=1e-6)


def test_a_failing_gmres_gives_way_to_the_dense_solve(monkeypatch):
    monkeypatch.setattr(kkt_krylov, "gmres", lambda operator, right, *_: (np.zeros_like(right), np.inf))
    result = solve_example("wave-energy", set={"f_max": 750}, N=151, checks=False)
    assert result.objective == pytest.approx(49.77937138, rel=1e-4)


@pytest.mark.parametrize(("name", "values", "truth"), [reference[:3] for reference in gallery_references()])
def test_newton_matches_ipopt_on_the_gallery(name, values, truth):
    pytest.importorskip("casadi")
    ipopt, newton = (
        solve_example(name, set=values, N=33, solver=solver, checks=False) for solver in ("ipopt", "newton")
    )
    assert ipopt.report["solver"] == "ipopt"
    assert ipopt.report["iterations"] > ipopt.report["finishing_newton_steps"]
    assert newton.objective == pytest.approx(
        ipopt.objective, rel=1e-7 if abs(ipopt.objective / truth - 1) < 1e-6 else 1e-3
    )


@pytest.mark.parametrize(
    "name", ("ratio of means (Wirtinger)", "redundant equalities", "pendulum, which conserves energy")
)
def test_ipopt_on_awkward_problems(name, capfd):
    pytest.importorskip("casadi")
    assert solve(SMOOTH[name].text, solver="ipopt", checks=False).status == "solved"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("module", "extra", "arguments"),
    [
        ("casadi", "ipopt", ("solve", "--solver", "ipopt")),
        ("distributed", "cluster", ("sweep", "--over", "b=1", "--scheduler", "x")),
    ],
)
def test_a_missing_extra_gives_the_install_command(fips, monkeypatch, module, extra, arguments):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules, "fipscli.solvers.ipopt", raising=False)
    result = fips(*arguments, OSCILLATOR)
    assert result.exit_code == 2
    assert f"pip install '.[{extra}]'" in result.stderr


IPOPT = ("solve", OSCILLATOR, "--solver", "ipopt", "-N", 9, "--no-plot", "--no-checks", "--json")


def test_ipopt_reads_no_options_from_the_folder(fips):
    pytest.importorskip("casadi")
    Path("ipopt.opt").write_text("print_level 5\noutput_file ipopt.out\n")
    assert fips(*IPOPT).stdout.startswith('{"format"')
    assert not Path("ipopt.out").exists()


@pytest.mark.parametrize(
    ("fault", "code"), [(lambda: signal.raise_signal(signal.SIGINT), 130), (lambda: bytearray(1 << 62), 2)]
)
def test_ctrl_c_and_faults_stop_ipopt(fips, monkeypatch, fault, code):
    pytest.importorskip("casadi")
    seen = []

    def note(_, solver, __, iteration, *___):
        seen.append((solver, iteration))
        if len(seen) == 2:
            fault()

    monkeypatch.setattr(interface.Request, "note", note)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
    try:
        result = fips(*IPOPT)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (result.exit_code, result.stdout, seen) == (code, "", [("ipopt", 0), ("ipopt", 1)])


def test_threads_can_simulate_at_once():
    """Fails without the lock only before SciPy 1.17."""
    task = SimpleNamespace(expected=np.ones(1), is_late=False, model=SimpleNamespace(switches=[], period_index=0))

    def decayed(rate):
        history = SimpleNamespace(times=[0.0], pieces=[])
        return simulated._integrated(task, lambda _, x: time.sleep(1e-4) or -rate * x, np.ones(1), 2, history)(2)[0]

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(decayed, (1, 2))) == pytest.approx(np.exp([-2, -4]), rel=1e-3)
