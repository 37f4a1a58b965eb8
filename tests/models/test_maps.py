"""Tables of two arguments, against SciPy's interpolators."""

import numpy as np
import pytest
from scipy.interpolate import RectBivariateSpline

import fipscli
from fipscli.problem.evaluator import Evaluator
from tests.models.evaluation import refusal
from tests.support import read

HEAD = "period: 1\ncontrols: a, b\ncost: m(a, b)\n"
PLANE = "tables: {m: {x: [0, 2], y: [0, 4], z: [[0, 4], [20, 24]]}}\n"  # 10 x + y
FILE = HEAD + "tables: {m: {file: m.csv, x: p, y: q, z: r}}"


@pytest.mark.parametrize(("interpolation", "degree"), [("linear", 1), ("cubic", 3)])
@pytest.mark.parametrize("shape", [(2, 2), (3, 5), (6, 4), (7, 2)])
def test_values(shape, interpolation, degree, tmp_path):
    rng = np.random.default_rng(0)
    (x, y), z = (np.cumsum(rng.uniform(0.5, 1, size)) for size in shape), rng.normal(size=shape)
    a, b = rng.uniform(0, x[-1] + 1, 50), rng.uniform(0, y[-1] + 1, 50)
    spline = RectBivariateSpline(x, y, z, kx=min(degree, x.size - 1), ky=min(degree, y.size - 1))
    rows = np.array([(x[i], y[j], value) for (i, j), value in np.ndenumerate(z)])
    np.savetxt(tmp_path / "m.csv", rng.permutation(rows), delimiter=",", header="p,q,r", comments="")
    for table in ({"x": x[::-1], "y": y, "z": z[::-1]}, {"file": tmp_path / "m.csv", "x": "p", "y": "q", "z": "r"}):
        tables = {"m": table | {"interpolation": interpolation}}
        problem = fipscli.load({"period": 1, "controls": "a, b", "cost": "m(a, b)", "tables": tables})
        for each in (problem, problem.written):
            found = Evaluator(each, {"a": a, "b": b})(each.objective.expr)
            assert found == pytest.approx(spline.ev(a.clip(x[0], x[-1]), b.clip(y[0], y[-1])), abs=1e-10)


def test_a_map_serves_in_every_formula():
    problem = read(
        PLANE
        + """
indexes: {j: 1..2}
parameters: {p[j]: "m(j, 1)"}
states: {x: {max: "m(t, 2)"}}
controls: {u: {values: [0, "m(0, 3)"]}}
definitions: {y[j]: "m(j, m(0, x))"}
phases:
  one: {duration: "m(0, 1)", dynamics: {x: y[1]}, jump: {x: "m(0, x)"}}
  two: {until: "m(0, x) == 1", dynamics: {x: u - y[2]}}
"""
    )
    evaluate = Evaluator(problem, {"x": 3.0})
    assert [evaluate[name] for name in ("p[2]", "y[2]", "duration(one)")] == pytest.approx([21, 23, 1])
    assert evaluate(problem.controls[0].values[1].expr) == pytest.approx(3)
    formulas = [*problem.all_formulas(), *problem.names.formulas.values(), *problem.controls[0].values]
    assert all(len(part.args) == 1 for f in formulas for part in f.expr.walk() if part.op == "table")


def test_a_family_of_maps():
    tables = "tables: {m[s]: {x: [0, 1], y: [0, 1], z: [[[0, 0], [0, 1]], [[0, 0], [0, 2]]]}}"
    problem = read(f"period: 1\ncontrols: u\nindexes: {{s: [A, B]}}\n{tables}\ndefinitions:\n  y[s]: m[s](1, 0.5)")
    assert [Evaluator(problem)[name] for name in ("y[A]", "y[B]")] == pytest.approx([0.5, 1])


def test_a_rate_is_taken_through_a_map_and_the_map_is_drawn():
    text = "period: 2*pi\nstates: x\ndynamics:\n  x: der(m(1 + sin(t)/2, 2 + cos(t))) + m(1, 2 + sin(t)) - x\n"
    result = fipscli.solve(PLANE + text + "cost: (x - 12)^2", checks=False)
    assert result.objective == pytest.approx(25 / 4)
    assert result.plot("m").axes[0].lines[0].get_ydata().max() == pytest.approx(13, abs=0.01)


@pytest.mark.parametrize(("call", "covers"), [("m(1 + 2*sin(t), 1)", "0 to 2"), ("m(1, 5*sin(t))", "0 to 4")])
def test_leaving_the_map_warns(call, covers):
    result = fipscli.solve(PLANE + f"period: 2*pi\nstates: x\ndynamics:\n  x: {call} - x", N=16, checks=False)
    said = [warning["message"] for warning in result.warnings if warning["code"] == "table_range"]
    assert said and all(each.startswith("The table m") and f"covers {covers}," in each for each in said)


def test_a_sweep_is_not_resumed_after_z_has_changed(tmp_path):
    (tmp_path / "p.yaml").write_text(FILE.replace("m(a, b)", "(a - m(k, 0))^2 + b^2\nparameters: {k: 0}"))
    (tmp_path / "m.csv").write_text("p,q,r\n0,0,1\n0,1,2\n1,0,3\n1,1,4\n")
    options = {"over": {"k": [0.5]}, "out": tmp_path / "o", "plot": False, "checks": False}
    fipscli.sweep(tmp_path / "p.yaml", **options)
    (tmp_path / "m.csv").write_text("p,q,r\n0,0,1\n0,1,2\n1,0,3\n1,1,5\n")
    with pytest.raises(fipscli.InputError, match="tables have changed"):
        fipscli.sweep(tmp_path / "p.yaml", resume=True, **options)


@pytest.mark.parametrize(
    ("rows", "says"),
    [
        ("0,0,1\n1,1,4\n0,1,2", "m.csv: the table 'm' has no row for x = 1, y = 0"),
        ("0,0,1\n0,1,2\n1,0,3\n0,1,2", "m.csv:5: the table 'm' has x = 0, y = 1 both here and on line 3"),
        ("0,0,1\n0,1,\n1,0,3\n1,1,4", "m.csv:3: the table 'm' has a gap"),
        ("0,0,1\n0,1,2", "at least two values of x and two of y"),
    ],
)
def test_a_faulty_file(rows, says, tmp_path):
    (tmp_path / "m.csv").write_text(f"p,q,r\n{rows}\n")
    assert says in refusal(FILE, tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("[[0, 4], ", "[", "z has 1 rows, but x has 2"),
        ("[20, 24]", "[20]", "this row of z has 1 values, but y has 2"),
        ("[20, 24]", "20", "z is a list of rows"),
        ("[0, 2]", "[2, 2]", "x repeats"),
        ("x: [0, 2], ", "", "needs x, y and z"),
        ("z:", "period: 2, z:", "cannot have 'period'"),
        ("z:", "interpolation: step, z:", "cubic or linear"),
        ("m(a, b)", "m(a)", "m takes 2 arguments, not 1"),
        ("m(a, b)", "m(" * 21 + "a" + ", b)" * 21, "p.yaml:3: written out, the problem is over the limit"),
    ],
)
def test_a_faulty_entry(old, new, says):
    assert says in refusal((HEAD + PLANE).replace(old, new))


def test_a_map_has_a_limited_number_of_terms(monkeypatch):
    monkeypatch.setattr("fipscli.problem.data.maps._MOST_TERMS", 1)
    assert "more than the limit" in refusal(HEAD + PLANE)
