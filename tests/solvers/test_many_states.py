"""Chains of many states keep their sparsity."""

import tracemalloc

import numpy as np
import pytest
import qdldl

from fipscli.solvers import kkt
from tests.support import solve


def chain(cells):
    y = ["u", *(f"y{i}" for i in range(cells)), f"y{cells - 1}"]
    dynamics = "".join(f"  y{i}: 20*({y[i]} - 2*y{i} + {y[i + 2]}) - 0.5*y{i}\n" for i in range(cells))
    misses = " + ".join(f"(y{i} - sin(2*pi*t))^2" for i in range(cells))
    head = f"period: 1\nstates: [{', '.join(y[1:-1])}]\ncontrols: [u]\n"
    return f"{head}dynamics:\n{dynamics}cost: ({misses})/{cells} + 0.01*u^2\n"


def optimum(cells):
    """Least squares in the one harmonic."""
    rates = 20 * (np.eye(cells, k=1) + np.eye(cells, k=-1)) - 40.5 * np.eye(cells)
    rates[-1, -1] += 20
    response = np.linalg.solve(2j * np.pi * np.eye(cells) - rates, 20 * np.eye(cells)[0])
    return (1 - abs(response.mean()) ** 2 / (np.mean(abs(response) ** 2) + 0.01)) / 2


def test_a_long_chain_builds_no_dense_system():
    cells = 200
    tracemalloc.start()
    try:
        result = solve(chain(cells), checks=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.objective == pytest.approx(optimum(cells), rel=1e-10)
    assert peak < 8 * (2 * cells * result.report["N"]) ** 2 / 4


def test_many_states_on_arcs_fill_the_factors_little(monkeypatch):
    """An elimination costs the square of its column's length. The best order leaves about one state of each cell."""
    cells, work, solver = 40, [], qdldl.Solver

    def counted(matrix, **options):
        made = solver(matrix, **options)
        work.append(np.mean(np.diff(made.factors()[0].indptr) ** 2))
        return made

    monkeypatch.setattr(qdldl, "Solver", counted)
    monkeypatch.setattr(kkt, "_MANY_STATES", 2 * cells)  # or else the states would be eliminated
    text = chain(cells).replace("[u]", "{u: {max: 0.3}}")
    result = solve(text, checks=False)
    assert (result.report["mesh"], result.report["warnings"]) == ("arcs", [])
    assert max(work) < 3 * cells**2
    assert result.objective == pytest.approx(solve(text, N=63, checks=False).objective, rel=1e-5)
