"""Each solver by itself, with no fallback and no finishing Newton steps to do its work."""

import numpy as np
import pytest

from fipscli.mesh.arcs import ArcMesh
from fipscli.mesh.even import even_mesh
from fipscli.nlp.nlp import NLP, Iterate, Rounding
from fipscli.nlp.scaling import scale_functions
from fipscli.search.starts.guess import first_point
from fipscli.solvers.interface import Request
from fipscli.solvers.registry import find_solver
from tests.support import SOLVERS, read, task_for

HEAD = "period: 2*pi\nstates: [x]\n"
PROBLEMS = {  # with the optimal x
    "linear": ("controls: [u]\ndynamics: {x: u}\ncost: (x - sin(t))^2 + u^2", lambda t: np.sin(t) / 2),
    "nonlinear": (
        "controls: [u]\ndynamics: {x: u - x^3}\ncost: (x - cos(t))^2 + (u - cos(t)^3 + sin(t))^2",
        np.cos,
    ),
    "bound": ("controls: {u: {max: 2}}\ndynamics: {x: u - x}\ncost: (x - 5)^2", lambda t: 2 + 0 * t),
    "inequality": (
        "controls: [u]\ndynamics: {x: u - x}\ncost: (x - 5)^2\nconstraints: u^2 + 0.5*u <= 1.5",
        lambda t: 1 + 0 * t,
    ),
    "no cost": ("dynamics: {x: cos(t) + (2 + sin(t))^3 - x^3}", lambda t: 2 + np.sin(t)),
}


@pytest.mark.parametrize("mesh", (even_mesh(15), ArcMesh.with_breaks(np.zeros(0), 6, 0.2)), ids=("fourier", "arcs"))
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("solver", (*SOLVERS, "ipopt"))
def test_a_solver_alone(solver, name, mesh):
    if solver == "ipopt":
        pytest.importorskip("casadi")
    text, exact = PROBLEMS[name]
    task = task_for(read(HEAD + text))
    with np.errstate(all="ignore"):
        grid, point = task.grid(mesh), first_point(task, mesh)
        nlp = NLP(grid, scale_functions(grid, point, task.expected, np.zeros(0)), Rounding(np.zeros(0), np.zeros(0)))
        attempt = find_solver(solver)(nlp, nlp.pack(point), Request())
    times = 2 * np.pi * mesh.fractions
    assert np.abs(point.variables[0] - exact(times)).max() > 0.1
    found = nlp.unpack(Iterate(attempt.iterate.z)).variables[0]
    assert found == pytest.approx(exact(times), abs=1e-3)  # trust-constr's own barrier leaves 1e-4
