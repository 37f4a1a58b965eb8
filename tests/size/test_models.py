"""Large and implicit models, against answers found in another way."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import lsq_linear

import fipscli
from fipscli.solvers import reduced
from fipscli.solvers.kkt_harmonic import HarmonicKKT
from tests.size.support import calls_of, office
from tests.support import codes, solve, solve_example


def test_the_moving_bed(monkeypatch):
    """The reference is from a matrix exponential and SLSQP."""
    searches = calls_of(monkeypatch, reduced, "solve_reduced")
    result = solve_example("moving-bed", checks=False)
    assert result.objective == pytest.approx(0.6704138036, rel=1e-8)
    assert result.report["parameters"]["u[1]"] == pytest.approx(4.79015019, rel=1e-6)
    assert len(searches) == 1 and not codes(result)


def test_a_heat_pump_with_a_map():
    """The reference is from Radau collocation on 864 nodes."""
    result = fipscli.solve(Path(__file__).parent / "cop-map.yaml", checks=False)
    assert result.objective == pytest.approx(5.05403, rel=1e-5)


def office_optimum(states, heaters, limit, N):
    """Bounded least squares in the controls at N even times, on which the zones depend through a circulant matrix."""
    i, k = np.arange(1.0, states + 1)[:, None], np.arange(1.0, heaters + 1)
    rate = 0.02 * 500 ** ((i - 1) / (states - 1))
    A = np.where(i == i.T, -rate, 0.02 * np.sqrt(rate * rate.T) * np.cos(i * i.T + 2 * i))
    B, C = 0.3 * np.sqrt(rate) * np.cos(0.7 * i * k), 0.2 * np.cos(0.7 * i * k).T
    gains = C @ np.linalg.inv(2j * np.pi / 24 * np.arange(N // 2 + 1)[:, None, None] * np.eye(states) - A)
    weather = 2 * np.sqrt(rate) * np.sin(i) * np.exp(1j * (2 * np.pi * np.arange(N) / N + i**2))
    pulses = np.fft.irfft(gains @ B, N, axis=0)[np.subtract.outer(np.arange(N), np.arange(N))]
    matrix = np.vstack([pulses.swapaxes(1, 2).reshape(N * heaters, -1), 0.1**0.5 * np.eye(N * heaters)])
    wanted = np.append(-(gains[1] @ weather).real.T, np.zeros(N * heaters))
    best = lsq_linear(matrix, wanted, (-limit, limit), "bvls", tol=1e-13)
    assert 0 < np.mean(best.active_mask != 0) < 1
    return 2 * best.cost / N


def test_a_small_office_is_solved_harmonic_by_harmonic(monkeypatch):
    factorised = calls_of(monkeypatch, HarmonicKKT, "factor")
    result = solve(office(32, 2, limit=0.3), N=45, checks=False)
    assert result.objective == pytest.approx(office_optimum(32, 2, 0.3, 45), rel=1e-8)
    assert factorised and not any(harmonic.failures for harmonic, *_ in factorised)


def test_an_implicit_van_der_pol_needs_no_guess():
    text = "period: {guess: 8}\nstates: [x, v]\ndynamics: {x: v}\nequations: [2*der(v) - 6*(1 - x^2)*v + 2*x == 0]\n"

    def rates(_, y):
        return y[1], 3 * (1 - y[0] ** 2) * y[1] - y[0]

    turns = solve_ivp(rates, (0, 25), [2, 0], "DOP853", events=lambda _, y: y[1], rtol=1e-10, atol=1e-10).t_events[0]
    assert solve(text, checks=False).period == pytest.approx(turns[-1] - turns[-3], rel=1e-7)


def test_a_weight_for_a_family_goes_to_each_entry_without_its_own(fips):
    Path("rod.yaml").write_text(
        "period: 1\nindexes: {i: 1..3}\nstates:\n  c[i]:\ncontrols: [u]\ndefinitions:\n  c[0]: u\n"
        "dynamics:\n  c[i]: c[i - 1] - c[i]\ncost: (c[3] - sin(2*pi*t))^2 + u^2\n",
        encoding="utf-8",
    )
    run = fips("feedback", "rod.yaml", "--weight", "c[2]=3", "--weight", "c=10", "--no-plot", "--no-checks")
    assert run.exit_code == 0, run.output
    weights = fipscli.open_result("outputs/rod").report["weights"]
    assert [weights[f"c[{i}]"] for i in (1, 2, 3)] == [10, 3, 10]
