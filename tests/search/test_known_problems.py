from dataclasses import replace

import numpy as np
import pytest

from tests.generated_problems import generate
from tests.known_problems import ROUGH, SMOOTH
from tests.support import SOLVERS, codes, solve


def check(known, result):
    report = result.report
    assert result.status == "solved", report["message"]
    assert report["N"] > 8
    for name, value in known.values.items():
        assert {"period": report["period"], **report["parameters"]}[name] == pytest.approx(
            value, rel=max(known.rtol, 1e-6)
        )
    if known.objective is not None:
        assert result.objective == pytest.approx(known.objective, rel=known.rtol)
        assert abs(result.objective - known.objective) <= 10 * report["objective_error"] + 1e-9 * abs(known.objective)


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth(name):
    result = solve(SMOOTH[name].text)
    check(SMOOTH[name], result)
    assert not codes(result)
    assert result.report["mesh"] == "fourier"
    assert not [reason for reason in result.report["not_checked"].values() if "failed" in reason]


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_on_arcs(name):
    result = solve(SMOOTH[name].text, mesh="arcs", checks=False)
    check(SMOOTH[name], result)
    assert result.report["mesh"] == "arcs"


@pytest.mark.parametrize("solver", SOLVERS[1:])
@pytest.mark.parametrize("name", [name for name in SMOOTH if "limit cycle" not in name])
def test_smooth_with_scipy(name, solver):
    check(SMOOTH[name], solve(SMOOTH[name].text, solver=solver, checks=False))


@pytest.mark.parametrize("name", ROUGH)
def test_rough(name):
    known, result = ROUGH[name], solve(ROUGH[name].text)
    check(replace(known, rtol=1e-8), result)
    assert codes(result) == set(known.warns)


@pytest.mark.parametrize("name", ROUGH)
def test_rough_on_the_fourier_grid(name):
    check(ROUGH[name], solve(ROUGH[name].text, mesh="fourier", checks=False))


@pytest.mark.parametrize("solver", SOLVERS[1:])
@pytest.mark.parametrize("name", ("bang-bang", "abs of a control", "jump in a state"))
def test_rough_with_scipy(name, solver):
    check(replace(ROUGH[name], rtol=1e-8), solve(ROUGH[name].text, solver=solver, checks=False))


@pytest.mark.parametrize("seed", range(20))
def test_generated(seed):
    text, optimum = generate(seed)
    assert solve(text, checks=False).objective == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(4))
def test_units_do_not_change_the_answer(seed, solver):
    x, v, u, t, cost = 10.0 ** np.random.default_rng(seed).choice([-6, 6], 5)
    text = f"""
    period: 3.6343132*{t}
    states: [x, v]
    controls: [u]
    dynamics: {{x: {x / t}*v/{v}, v: {v / t}*u/{u}}}
    cost: {cost}*(0.5*(x/{x})^2 + 0.25*(v/{v})^4 - 0.5*(v/{v})^2 + 0.05*(u/{u})^2)
    """
    assert solve(text, solver=solver, checks=False).objective / cost == pytest.approx(-2.318756176e-2, rel=1e-8)
