import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from fipscli.fourier.integration import integration_matrix
from fipscli.fourier.interpolation import nodes
from fipscli.fourier.jumps import sample_with_jumps
from fipscli.mesh.arcs import ArcMesh, Edge, Hold
from fipscli.mesh.even import even_mesh
from fipscli.nlp.nlp import NLP, Anchor, Rounding
from fipscli.nlp.penalty import Preference
from fipscli.nlp.scaling import scale_functions
from fipscli.search.starts.guess import first_point
from fipscli.solvers import kkt_null_space, kkt_sparse
from fipscli.solvers.kkt_dense import DenseKKT
from fipscli.solvers.kkt_krylov import KrylovKKT
from fipscli.solvers.kkt_null_space import NullSpaceKKT
from fipscli.solvers.kkt_sparse import SparseKKT
from tests.support import read, solve_example, task_for

EVERYTHING = """
period: {guess: 3}
parameters: {a: {guess: 0.7}}
states: {x: {advance: a*T, initial: a^2}, y: {advance: free}, z: {advance: 1}}
controls: {u: {max: 3*a}}
dynamics: {x: u*y + sin(t), y: mean(u^2) - y*z, z: a*cos(x)}
cost: integral(u^2)/(2 + mean(y^2)) + at(x*y, a) + T*z^2
constraints: [x^2 + u == 2, mean(x*u) <= a, y*u <= 9]
"""
MOVING_BOUNDS = """
period: 3
states: {x: {advance: 1}}
controls: {u: {min: -2, max: 2 + sin(2*pi*t/3)}}
dynamics: {x: u*cos(2*pi*t/3) - sin(x)}
cost: exp(sin(2*pi*t/3))*u^2 + mean(x*u)^2
"""


def built_on_arcs(text):
    """Two free breaks, with the control held at its max between them."""
    task = task_for(read(text))
    kinds = np.array([Edge.KNOWN, Edge.PLAIN, Edge.FREE, Edge.PLAIN, Edge.FREE, Edge.KNOWN])
    holds = np.full((task.model.variable_count + task.model.path_count, 15), Hold.NONE)
    holds[task.model.variable_count - 1, 6:12] = Hold.MAX * (text is MOVING_BOUNDS)
    mesh = ArcMesh(np.array([0, 0.1, 0.35, 0.5, 0.8, 1]), kinds, 3, holds)
    with np.errstate(all="ignore"):
        point = first_point(task, mesh)
    scaling = scale_functions(task.grid(mesh), point, task.expected, np.zeros(0))
    nlp, random = NLP(task.grid(mesh), scaling, Rounding(np.zeros(0), np.zeros(0))), np.random.default_rng(0)
    return nlp, nlp.pack(point).z + 0.1 * random.standard_normal(nlp.size), random.standard_normal(nlp.row_count)


def built(N, is_paper=False, text=EVERYTHING):
    task = task_for(read(text))
    with np.errstate(all="ignore"):
        point = first_point(task, even_mesh(N))
    scaling = scale_functions(task.grid(point.mesh), point, task.expected, np.zeros(0))
    anchor = Anchor(1, np.sin(2 * np.pi * nodes(N)), 0.1)
    nlp = NLP(
        task.grid(point.mesh), scaling, Rounding(np.zeros(0), np.zeros(0)), is_paper, anchor, Preference(calmed=(3,))
    )
    random = np.random.default_rng(N)
    return nlp, nlp.pack(point).z + 0.1 * random.standard_normal(nlp.size), random.standard_normal(nlp.row_count)


@pytest.mark.parametrize("N", (7, 8))
@pytest.mark.parametrize("is_paper", (False, True))
def test_derivatives_agree_with_finite_differences(N, is_paper):
    agrees_with_differences(*built(N, is_paper))


@pytest.mark.parametrize("text", (EVERYTHING, MOVING_BOUNDS), ids=("everything", "moving bounds"))
def test_derivatives_on_arcs_with_free_breaks(text):
    nlp, z, y = built_on_arcs(text)
    assert nlp.motion is not None
    with np.errstate(invalid="ignore"):  # bounds that are absent are infinite
        agrees_with_differences(nlp, z, y)


def agrees_with_differences(nlp, z, y):
    def differences(function):
        return np.array([(function(z + step) - function(z - step)) / 2e-6 for step in 1e-6 * np.eye(nlp.size)]).T

    def lagrangian_gradient(at):
        derivatives = nlp.derivatives(at, y)
        return derivatives.gradient + nlp.transposed_product(derivatives, y)

    derivatives = nlp.derivatives(z, y)
    assert_allclose(derivatives.gradient, differences(lambda at: nlp.evaluate(at)[0]), atol=1e-7)
    assert_allclose(nlp.dense_jacobian(derivatives), differences(lambda at: nlp.evaluate(at)[1]), atol=1e-7)
    assert_allclose(nlp.dense_hessian(derivatives), differences(lagrangian_gradient), atol=1e-6)


def agrees_with_numpy(kkt, nlp, derivatives, d, c):
    """Returns the excess of negative eigenvalues."""
    jacobian = nlp.dense_jacobian(derivatives)
    matrix = np.block([[nlp.dense_hessian(derivatives) + np.diag(d), jacobian.T], [jacobian, -np.diag(c)]])
    right = np.random.default_rng(1).standard_normal(len(matrix))
    expected, excess = np.linalg.solve(matrix, right), kkt.factor(derivatives, d, c)
    assert_allclose(kkt.solve(right, 1e-12), expected, atol=1e-7 * np.abs(expected).max())
    assert not kkt.knows_inertia or excess == np.sum(np.linalg.eigvalsh(matrix) < 0) - nlp.row_count
    return excess


@pytest.mark.parametrize("N", (31, 40))
@pytest.mark.parametrize("kind", (DenseKKT, NullSpaceKKT, KrylovKKT))
def test_each_kkt_solve_agrees_with_numpy(kind, N):
    nlp, z, y = built(N)
    d, c = 10 ** np.random.default_rng(0).uniform(1, 9, nlp.size), np.where(nlp.is_inequality, 1.0, 1e-6)
    agrees_with_numpy(kind(nlp), nlp, nlp.derivatives(z, y), d, c)


@pytest.mark.parametrize("least", (-2, 3), ids=("indefinite", "convex"))
def test_the_sparse_kkt_solve_agrees_with_numpy(least):
    nlp, z, y = built_on_arcs(EVERYTHING)
    d, c = 10 ** np.random.default_rng(0).uniform(least, least + 3, nlp.size), np.where(nlp.is_inequality, 1.0, 0.0)
    assert (agrees_with_numpy(SparseKKT(nlp), nlp, nlp.derivatives(z, 30 * y), d, c) > 0) == (least < 0)


def test_the_sparse_kkt_solve_falls_back_on_pivoting(monkeypatch):
    monkeypatch.setattr(kkt_sparse, "gmres", lambda operator, right, *_: (0 * right, np.inf))
    monkeypatch.setattr(kkt_sparse, "_ADDED_TO_D", 0.1)  # without GMRES, only pivoting takes this out again
    nlp, z, y = built_on_arcs(EVERYTHING)
    agrees_with_numpy(SparseKKT(nlp), nlp, nlp.derivatives(z, y), np.full(nlp.size, 1e3), 1.0 * nlp.is_inequality)


@pytest.mark.parametrize("seed", range(4))
def test_the_null_space_method_counts_negative_curvature_past_active_constraints(seed, monkeypatch):
    monkeypatch.setattr(kkt_null_space, "DenseKKT", pytest.fail)
    problem = EVERYTHING.replace("x^2 + u == 2, ", "").replace("{u: {max: 3*a}}", "{u: {max: 3*a}, w: {}}")
    nlp, z, y = built(20 + seed, text=problem.replace("u*y + sin(t)", "u*y + w*x"))
    random = np.random.default_rng(seed)
    d = np.where(random.random(nlp.size) < 0.05, 1e7, 1e-3)
    c = np.where(nlp.is_inequality, 10 ** random.uniform(-6, 6, nlp.row_count), 0.0)
    assert agrees_with_numpy(NullSpaceKKT(nlp), nlp, nlp.derivatives(z, y), d, c) > 0


@pytest.mark.parametrize(("formulation", "N"), [("periodic", 11), ("paper", 11), ("paper", 12)])
def test_the_nlp_is_the_one_written_with_theta(formulation, N):
    b, period = 0.1, 3.6343132
    theta = period * integration_matrix(N)

    def cost(z):
        x1, x2, u = z.reshape(3, N)
        return np.mean(x1**2 / 2 + x2**4 / 4 - x2**2 / 2 + b * u**2 / 2)

    def rows(z):
        x, f = z.reshape(3, N)[:2], z.reshape(3, N)[1:]
        return np.append((x[:, :1] + f @ theta.T - x)[:, 1:], f.mean(axis=1) if formulation == "periodic" else [])

    result = solve_example("oscillator", set={"b": b, "T": period}, N=N, formulation=formulation, checks=False)
    ours = np.concatenate([result.sample(period * nodes(N))[name] for name in ("x1", "x2", "u")])
    direct = minimize(cost, ours, method="SLSQP", constraints={"type": "eq", "fun": rows}, options={"ftol": 1e-14})
    assert np.abs(rows(ours)).max() < 1e-13 or formulation == "paper"
    assert result.objective == pytest.approx(direct.fun, rel=1e-4 if formulation == "periodic" else 1e-9)


@pytest.mark.parametrize("N", (7, 24, 100))
def test_a_jump_keeps_its_place_on_any_grid(N):
    def pulse(fractions):
        return np.where((fractions >= 0.25) & (fractions < 0.263), 5.0, 1.0)

    assert sample_with_jumps(pulse, N).mean() == pytest.approx(1 + 4 * 0.013, rel=1e-9)
    assert_allclose(sample_with_jumps(lambda s: np.sin(2 * np.pi * s), N), np.sin(2 * np.pi * nodes(N)), atol=1e-10)
