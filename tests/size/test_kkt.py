"""The KKT solves for large problems, against NumPy on small ones."""

import numpy as np
import pytest
import qdldl
from numpy.testing import assert_allclose

from fipscli.mesh.arcs import ArcMesh
from fipscli.mesh.even import even_mesh
from fipscli.solvers import kkt, kkt_condensed, kkt_harmonic, kkt_sparse
from fipscli.solvers.kkt_condensed import CondensedKKT, Cycle, sparse_jacobian
from fipscli.solvers.kkt_harmonic import HarmonicKKT
from fipscli.solvers.kkt_sparse import SparseKKT
from tests.nlp.test_nlp import agrees_with_numpy
from tests.size.support import calls_of, nlp_on, office

BED = """
period: {guess: 2}
parameters: {a: {guess: 0.7}, b: {guess: 1.2}}
states: {x: {guess: 1}, y: {guess: 0.5}, z: {guess: 2}}
controls: {u: {guess: 1}}
dynamics: {x: u - a*x - x^3, y: x*b - y, z: y*x - z}
phases: {step: {jump: {x: y/2, y: z/3, z: x/2}}}
cost: mean(u^2 + a*z^2)/(1 + mean(y^2)) + (T - b)^2
constraints: [mean(x*u) <= a]
"""
STORE = "period: 2\nstates: [x, y]\ncontrols: [u]\ndynamics: {x: u + sin(pi*t), y: u - y}\ncost: x^2 + y^2 + u^2\n"
DEFINITENESS = pytest.mark.parametrize("least", (-3, 2), ids=("indefinite", "convex"))


def system_on_arcs(text=BED, least=2, intervals=4):
    """The NLP, its derivatives, a d between 10^least and 100 times that, and c."""
    nlp, z, y = nlp_on(ArcMesh.with_breaks(np.zeros(0), 3, 1 / intervals), text)
    d = 10 ** np.random.default_rng(0).uniform(least, least + 2, nlp.size)
    return nlp, nlp.derivatives(z, 10 * y), d, 1.0 * nlp.is_inequality


@DEFINITENESS
@pytest.mark.parametrize("intervals", (1, 4))
def test_the_condensed_solve(least, intervals, monkeypatch):
    monkeypatch.setattr(kkt_condensed, "SparseKKT", lambda nlp: pytest.fail("the whole system was factorised"))
    nlp, *system = system_on_arcs(least=least, intervals=intervals)
    assert (agrees_with_numpy(CondensedKKT(nlp), nlp, *system) > 0) == (least < 0)


@DEFINITENESS
def test_a_state_at_its_bound_does_not_swamp_the_condensed_solve(least, monkeypatch):
    monkeypatch.setattr(kkt_condensed, "SparseKKT", lambda nlp: pytest.fail("the whole system was factorised"))
    nlp, derivatives, d, c = system_on_arcs(least=least)
    d[[2, nlp.N + 7]] = 1e8
    excess = agrees_with_numpy(CondensedKKT(nlp), nlp, derivatives, d, c)
    right, condensed, dense = np.ones(nlp.size + nlp.row_count), CondensedKKT(nlp), kkt.DenseKKT(nlp)
    d[[2, nlp.N + 7]] = 1e20
    assert condensed.factor(derivatives, d, c) == dense.factor(derivatives, d, c) == excess
    assert_allclose(condensed.solve(right, 1e-12), dense.solve(right, 1e-12), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "slack"), [(BED, 1e-3), (STORE, 0)], ids=("relaxed rows", "a state that only adds up")
)
def test_the_whole_system_is_factorised_where_the_dynamics_do_not_fix_the_states(text, slack, monkeypatch):
    whole = calls_of(monkeypatch, SparseKKT, "factor")
    nlp, derivatives, d, c = system_on_arcs(text)
    agrees_with_numpy(CondensedKKT(nlp), nlp, derivatives, d, c + slack)
    assert whole


@pytest.mark.parametrize("is_transposed", (False, True))
@pytest.mark.parametrize(("iterations", "borders"), [(50, 1), (1, 2)], ids=("kept", "renewed"))
def test_a_stale_border_gives_the_exact_solution(is_transposed, iterations, borders, monkeypatch):
    monkeypatch.setattr(kkt_condensed, "_ALWAYS_FRESH", 0)
    monkeypatch.setattr(kkt_condensed, "_MOST_ITERATIONS", iterations)
    factorised = calls_of(monkeypatch, Cycle, "_factor_border")
    nlp, z, y = nlp_on(ArcMesh.with_breaks(np.zeros(0), 3, 0.25), BED)
    cycle = Cycle(nlp)
    for point in (z, 1.3 * z):
        assert cycle.factor(jacobian := sparse_jacobian(nlp, nlp.derivatives(point, y)))
    basic = jacobian.toarray()[np.ix_(cycle.rows, cycle.columns)]
    right = np.random.default_rng(0).standard_normal((len(basic), 2))
    expected = np.linalg.solve(basic.T if is_transposed else basic, right)
    assert_allclose(cycle.solve(right, is_transposed), expected, atol=1e-9 * np.abs(expected).max())
    assert len(factorised) == borders


def zero_pivot(*_, **__):
    raise RuntimeError("a pivot is zero")


@DEFINITENESS
@pytest.mark.parametrize("few_states", (8, 0), ids=("plain", "padded"))
def test_the_pivoted_solve(least, few_states, monkeypatch):
    monkeypatch.setattr(qdldl, "Solver", zero_pivot)
    monkeypatch.setattr(kkt_sparse, "_FEW_STATES", few_states)
    nlp, *system = system_on_arcs(least=least)
    assert (agrees_with_numpy(SparseKKT(nlp), nlp, *system) > 0) == (least < 0)


def test_pivoting_overrules_a_wrong_count(monkeypatch):
    monkeypatch.setattr(kkt_sparse, "_ADDED_TO_D", -10.0)  # stands for rounding that turns the signs of pivots
    nlp, *system = system_on_arcs()
    assert agrees_with_numpy(SparseKKT(nlp), nlp, *system) == 0


def test_pivoting_is_spared_on_a_sound_matrix_and_after_a_confirmed_count(monkeypatch):
    pivoted = calls_of(monkeypatch, SparseKKT, "_with_pivoting")
    nlp, *convex = system_on_arcs()
    sparse, indefinite = SparseKKT(nlp), system_on_arcs(least=-3)[1:]
    assert agrees_with_numpy(sparse, nlp, *convex) == 0 and not pivoted
    assert sparse.factor(*indefinite) == sparse.factor(*indefinite) > 0
    assert len(pivoted) == 1


def system_on_a_grid(text):
    """d is 0 but for the controls, as with bounds on them alone."""
    nlp, z, y = nlp_on(even_mesh(15), text)
    d = 10 ** np.random.default_rng(0).uniform(-2, 8, nlp.size) * (np.arange(nlp.size) >= nlp.layout.states * nlp.N)
    return nlp, nlp.derivatives(z, y), d, np.zeros(nlp.row_count)


@pytest.mark.parametrize("loss", ("0", "0.01*rate[i]*x[i]^3"), ids=("exact", "as a preconditioner"))
def test_the_harmonic_solve(loss, monkeypatch):
    products = calls_of(monkeypatch, HarmonicKKT, "_product")
    nlp, *system = system_on_a_grid(office(4, 2, loss=loss).replace("0.1*u[k]^2", "0.1*(u[k] - x[1])^2"))
    harmonic = HarmonicKKT(nlp)
    assert agrees_with_numpy(harmonic, nlp, *system) == 0
    assert (harmonic.failures, bool(products)) == (0, loss != "0")


@pytest.fixture
def general(monkeypatch):
    """The factorisations by the general method, for models of any size that start with the harmonic one."""
    monkeypatch.setattr(kkt, "_MANY_STATES", 1)
    monkeypatch.setattr(kkt, "_COUPLED", 0)
    return calls_of(monkeypatch, kkt._KrylovThenDense, "factor")


@pytest.mark.filterwarnings("ignore:invalid value")  # the solvers run with NumPy's warnings off
@pytest.mark.parametrize(("text", "slack"), [(office(4, 2), 1e-3), (STORE, 0)], ids=("relaxed", "pole"))
def test_the_general_method_takes_what_the_harmonics_cannot_solve(text, slack, general):
    nlp, derivatives, d, c = system_on_a_grid(text)
    chosen = kkt.choose_kkt(nlp)
    agrees_with_numpy(chosen, nlp, derivatives, d, c + slack)
    assert general and isinstance(chosen, kkt._HarmonicFirst)


def test_the_general_method_takes_over_from_a_poor_preconditioner(general, monkeypatch):
    monkeypatch.setattr(kkt_harmonic, "_MOST_OUTER", 1)
    nlp, *system = system_on_a_grid(office(4, 2, loss="rate[i]*x[i]^3"))
    chosen = kkt.choose_kkt(nlp)
    assert chosen.factor(*system) == 0 and not general
    chosen.solve(np.ones(nlp.size + nlp.row_count), 1e-12)
    agrees_with_numpy(chosen, nlp, *system)
    assert general
