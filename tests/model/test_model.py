import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

from fipscli.model.model import Model
from fipscli.nlp.grid import Samples
from fipscli.problem.evaluator import Evaluator
from tests.support import read

TEMPLATE = """
period: 2
parameters: {k: 1.7}
tables:
  smooth: {x: [0, 0.3, 0.5, 1], y: [1, 3, 2, 5]}
  waves: {x: [0, 1, 2], y: [1, 3, 2], period: 3, interpolation: fourier}
  lines: {x: [0, 0.5, 1], y: [1, 3, 2], interpolation: linear}
  rings: {x: [0, 0.2, 0.5], y: [1, 3, 2], interpolation: linear, period: 0.7}
  steps: {x: [0, 0.5, 1], y: [1, 3, 2], interpolation: step}
states: [x]
controls: [u]
dynamics:
  x: %s
cost: x*u^2
"""
SMOOTH = [
    f"{name}(x*u)"
    for name in ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "erf"]
]
SMOOTH += ["atan2(x, u)", "x^u", "k^x/u", "x^k - u**-2", "-(x - u)^3/(1 + x)", "x*sin(k*t) - -u"]
ROUGH = ["abs(x - u)*x", "max(x, u, 0.5)^2", "min(x*u, 0.3)", "sign(x - u)*u", "mod(3*x, u)", "floor(4*x)*u", "ln(x)"]
ROUGH += ["where(x > u, sqrt(x - u + 1e-3), x*u)", "where(x > 0.5, (x - 0.5)*u, 0)", "where(t < 1 and x < u, x^2, u)"]
ROUGH += ["Heaviside(x - u)*x", "Piecewise((x^2, u < 0.5), (u, True))", "log10(u)*Rational(1, 3)"]
ROUGH += [f"{table}(x*u)*x" for table in ("smooth", "waves", "lines", "rings", "steps")]
POINTS = np.random.default_rng(5).uniform(0.15, 0.9, (2, 9))


def compiled(text, width):
    problem = read(TEMPLATE % text)
    model = Model(problem)
    grid = Samples(problem, model, np.arange(9) / 9)
    return problem, model, grid.arguments(POINTS, np.zeros(0), np.full(len(model.switches), width))


@pytest.mark.parametrize("text", SMOOTH + ROUGH)
def test_values_agree_with_the_evaluator(text):
    with np.errstate(all="ignore"):
        problem, model, at = compiled(text, 1e-13)
        expected = Evaluator(problem, {"x": POINTS[0], "u": POINTS[1], "t": 2 * at.fractions})(problem.dynamics[0].expr)
        assert_allclose(model.values(at)[1], 2 * expected, atol=1e-11)


@pytest.mark.parametrize("text", SMOOTH + ROUGH)
def test_derivatives_agree_with_finite_differences(text):
    with np.errstate(all="ignore"):
        _, model, at = compiled(text, 0.05)
        weights, step = np.array([0.7, -1.3]), 1e-6
        for unknown, change in enumerate(step * np.eye(2)[:, :, None]):
            up, down = at._replace(variables=POINTS + change), at._replace(variables=POINTS - change)
            slopes = (model.values(up) - model.values(down)).T / (2 * step)
            assert_allclose(model.jacobians(at)[:, :, unknown], slopes, rtol=1e-6, atol=1e-7)
            bends = weights @ (model.jacobians(up) - model.jacobians(down)) / (2 * step)
            assert_allclose(model.hessians(at, weights)[:, unknown], bends, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("text", SMOOTH[:-1])
def test_hessians_agree_with_sympy_on_the_whole_expression(text):
    _, model, at = compiled(text, 0)
    hessian = sympy.hessian(2 * sympy.sympify(text).subs("k", 1.7), sympy.symbols("x u"))
    expected = hessian.subs(dict(zip("xu", POINTS[:, 0], strict=True)))
    assert_allclose(model.hessians(at, [0.0, 1.0])[0], np.array(expected, dtype=float), rtol=1e-11)


def test_definitions_that_build_on_each_other_compile_linearly():
    def graph_size(depth):
        steps = "".join(f"  d{i + 1}: sin(d{i}) + d{i}*d{i}/9\n" for i in range(depth))
        model = Model(read(f"period: 1\nstates: x\ndefinitions:\n  d0: x\n{steps}dynamics: {{x: d{depth}}}"))
        return len(model.structure.graph.nodes)

    assert graph_size(1500) < 11 * graph_size(150)


@pytest.mark.parametrize("step", ["mean({0})/2 + mean({0})/2", "at({0}, 0.1)/2 + at({0}, 0.2)/2", "(mean({0}) + x)/2"])
def test_means_and_values_that_build_on_each_other(step):
    steps = "".join(f"  d{i + 1}: {step.format(f'd{i}')}\n" for i in range(300))
    problem = read(f"period: 1\nstates: x\ndefinitions:\n  d0: x\n{steps}dynamics: {{x: -x}}\ncost: d300")
    assert len(Model(problem).structure.graph.nodes) < 20_000


def test_means_that_enter_linearly_need_no_scalar():
    text = "period: 2\nstates: x\ncontrols: u\ndynamics: {x: u}\ncost: "
    assert Model(read(text + "3*integral(u^2) - mean(x)/T + at(x, 1)")).scalar_count == 0
    assert Model(read(text + "mean(u^2)/mean(x^2)")).scalar_count == 2
