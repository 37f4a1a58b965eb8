"""Long sums kept as matrices, powers of abs, and the rows of a table that bounds put out of reach."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fipscli.mesh.even import even_mesh
from fipscli.model import graph, lowering
from fipscli.model.lambdify import lambdify
from fipscli.model.model import Model
from tests.nlp.test_nlp import agrees_with_differences, built_on_arcs
from tests.size.support import nlp_on
from tests.support import read, solve

SUMS = """
period: {guess: 3}
parameters: {a: {guess: 0.7}}
states: [x, y, z]
controls: [u]
definitions: {p: 2*x - y + 0.5*z - 3*u + x + sin(t), q: y - 4*z + u}
dynamics: {x: p, y: a*p*q - y^3, z: sin(q)*x - z}
cost: p^2 + p*q*u + mean(q^2)*x + at(p*y, 1)
constraints: [x + y + z - u <= a]
"""


@pytest.fixture
def short_sums(monkeypatch):
    """Three terms make a long sum."""
    for module in (graph, lowering):
        monkeypatch.setattr(module, "LONG_SUM", 2)


def sum_count(model):
    return sum(op == "combination" for op, _, _ in model.structure.graph.nodes)


@pytest.mark.parametrize("has_free_breaks", (False, True))
def test_long_sums_agree_with_differences(short_sums, has_free_breaks):
    nlp, z, y = built_on_arcs(SUMS) if has_free_breaks else nlp_on(even_mesh(5), SUMS)
    assert sum_count(nlp.model) >= 3 and (nlp.motion is not None) == has_free_breaks
    with np.errstate(invalid="ignore"):  # bounds that are absent are infinite
        agrees_with_differences(nlp, z, y)


def test_long_sums_have_the_values_of_short_ones(request):
    def values():
        nlp, z, _ = nlp_on(even_mesh(5), SUMS)
        variables, scalars = np.sin(np.arange(20.0)).reshape(4, 5), np.ones(nlp.model.scalar_count)
        return sum_count(nlp.model), nlp.model.values(nlp.grid.arguments(variables, scalars, nlp.widths))

    none, plain = values()
    request.getfixturevalue("short_sums")
    some, combined = values()
    assert none == 0 < some
    assert_allclose(combined, plain, atol=1e-13)


def test_a_variable_is_substituted_inside_a_long_sum(short_sums):
    nodes = graph.Graph()
    x = [nodes.node("variable", (), index) for index in range(5)]
    total = nodes.combination([nodes.mul(nodes.number(index + 2.0), leaf) for index, leaf in enumerate(x)])
    assert nodes.nodes[total][0] == "combination"
    changed = [nodes.substituted(total, x[1], new) for new in (graph.ZERO, x[0], nodes.mul(x[2], x[3]))]
    values = np.array([1.0, 10, 100, 1e3, 1e4])
    found = lambdify(nodes, changed, {})((values[:, None], *[None] * 8))
    assert_allclose(np.ravel(found), values @ [2, 0, 4, 5, 6] + 3 * np.array([0, 1, 1e5]))


PIPE = "period: 1\nstates: [q]\ncontrols: [u]\ndynamics: {q: u - q*abs(q)^0.852}\ncost: abs(u)^2.5 + sin(2*pi*t)*q\n"


def test_powers_of_abs_are_no_kinks_and_agree_with_differences():
    nlp, z, y = nlp_on(even_mesh(7), PIPE)
    assert not nlp.model.switches
    agrees_with_differences(nlp, np.sin(1 + np.arange(z.size)), y)
    with np.errstate(all="ignore"):  # as in a solve
        at_zero = nlp.derivatives(0 * z, y)
    assert np.isfinite(at_zero.jacobian).all() and np.isfinite(at_zero.hessian).all()


def test_a_flow_that_reverses_under_the_hazen_williams_law():
    """The head is that which the flow sin(t) needs."""
    head = "cos(t) + sign(sin(t))*abs(sin(t))^1.852"
    result = solve(f"period: 2*pi\nstates: [q]\ndynamics: {{q: {head} - q*abs(q)^0.852}}\n", checks=False)
    times = np.linspace(0, 6, 25)
    assert_allclose(result.sample(times)["q"], np.sin(times), atol=1e-5)


@pytest.mark.parametrize(("bounds", "kinks"), [("{}", 3), ("{min: 0, max: 3}", 1), ("{min: 1, max: 2}", 0)])
def test_only_the_rows_of_a_table_within_the_bounds_are_kinks(bounds, kinks):
    table = "tables: {f: {x: [0, 1, 3], y: [1, 3, 2], interpolation: linear}}"
    text = f"period: 1\n{table}\nstates: {{x: {bounds}}}\ndynamics: {{x: f(x)}}\n"
    assert len(Model(read(text)).switches) == kinks
