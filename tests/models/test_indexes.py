"""What indexes, sums and functions mean, and how a fault in them is reported."""

import numpy as np
import pytest

import fipscli
from fipscli.problem.evaluator import Evaluator
from tests.models.evaluation import assert_same, constants, functions, refusal
from tests.support import read

HEAD = "period: 1\ncontrols: u\nindexes: {i: 1..3, j: 1..2, s: [A, B]}\n"
CELLS = HEAD + "states: x[i]\n"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("parameters: {p[i]: 2*i}", [2, 4, 6]),
        ("parameters: {p[i]: [5, 6, i]}", [5, 6, 3]),
        ("parameters: {p[s]: {B: 1, A: 2}}", [2, 1]),
        ("parameters: {p[j]: {2: 7, 1: 8}}", [8, 7]),
        ("parameters: {p[j]: {value: [1, 2], unit: kW}}", [1, 2]),
        ("parameters: {p[i, j]: [[1, 2], [3, 4], [5, 6]]}", [1, 2, 3, 4, 5, 6]),
        ("parameters: {p[s, j]: {A: [1, 2], B: 10*j}}", [1, 2, 10, 20]),
        ("parameters: {p[2]: 0, p[i]: i}", [1, 0, 3]),
        ("parameters: {p[j, j]: 1, p[i, j]: 0}", [1, 0, 0, 1, 0, 0]),
        ("parameters: {p[1, j]: 5, p[j, 1]: 6, p[1, 1]: 7}", [7, 5, 6]),
        ("parameters: {p[i]: q[to[i]], to[i]: [3, 1, 1], q[i]: 10*i}", [30, 10, 10]),
        ("parameters:\n  p[i]: where(i > 1, 2*p[i - 1], 1)", [1, 2, 4]),
        ("parameters:\n  p[i]: i/sum(i, i)", [1 / 6, 2 / 6, 3 / 6]),
        ("parameters:\n  p[s]: where(s == A, 1, 2) + (s == 1)", [1, 2]),
        ("parameters: {p[j]: {value: 'f(j, 3)'}}\ndefinitions: {f(a, b): a - b}", [-2, -1]),
        ("definitions: {p[s]: 'f[s](1, 2)', f[s](a, b): a + b, f[B](a, b): a - b}", [3, -1]),
        ("definitions: {p[j]: f(j), f(u): g(2*u) + u, g(t): t + k, k: 100}", [103, 106]),
        ("definitions: {p[j]: f(5), f(j): j + g(0), g(k): m, m: k, k: 1}", [6, 6]),
        ("definitions: {p[j]: sin(j), sin(a): 2*a}", [2, 4]),
        ("tables: {f[s]: {x: [0, 1], y: {A: [1, 2], B: [3, 4]}}}\ndefinitions: {p[s]: f[s](1)}", [2, 4]),
        ("tables: {f[s]: {x: [0, 1], y: [[1, 2], [3, 4]]}}\ndefinitions: {p[s]: f[s](0)}", [1, 3]),
        ("tables: {f[j]: {x: [0, 1], y: [0, 7*j]}}\ndefinitions: {p[j]: f[j](1)}", [7, 14]),
    ],
)
def test_values_of_a_family(text, values):
    assert constants(read(HEAD + text), "p") == pytest.approx(values)


def test_arrays_in_a_dict():
    A = np.arange(6.0).reshape(3, 2)
    fields = {"indexes": {"i": "1..3", "j": range(2)}, "parameters": {"p[i, j]": A, "q[i]": A[:, 1]}}
    problem = fipscli.load({"period": 1, "controls": "u", **fields})
    assert constants(problem, "p") == list(A.flat) and constants(problem, "q") == [1, 3, 5]


def test_subscripts_need_no_quotes_between_brackets():
    problem = read("""
period: 1
indexes: {j: 1..2}
parameters: {low[j]: [-1, -2], high[j, 0]: j}
states: [x[j], v[j, 1]]
controls: {u[j]: {min: low[j], max: high[j, 0], unit: "m[{j}]"}, w[j]: {values: [0, j..2*j]}}
dynamics: {x[j]: v[j, 1], v[j, 1]: u[j]}
""")
    assert [v.name for v in problem.written.states] == ["x[1]", "x[2]", "v[1,1]", "v[2,1]"]
    u, w, evaluate = problem.controls[1], problem.controls[3], Evaluator(problem)
    assert [evaluate(f.expr) for f in (u.lower, u.upper, w.values[1], w.range_ends[1])] == [-2, 2, 2, 4]
    assert u.unit == "m[2]"


def test_brackets_in_quotes_hide_no_comma():
    assert read('{period: 1, controls: u, name: "a[", description: "b]"}').description == "b]"


def test_a_constraint_holds_for_each_free_index():
    problem = read(CELLS + "dynamics: {x[i]: u}\nconstraints:\n- where(i < 3, x[i + 1] - x[i], 0) <= 0\n- u <= j")
    assert [c.formula.text[-5:] for c in problem.constraints] == ["i = 1", "i = 2", "j = 1", "j = 2"]


def test_indexes_in_phases():
    text = """
phases:
  one: {duration: 1, definitions: {k[i]: i}, guess: {x[i]: [0, i]}, jump: {x[i]: "x[mod(i, 3) + 1]"}}
  two: {duration: 1, definitions: {k[i]: 2, k[3]: 5}, dynamics: {x[2]: 0}, constraints: [x[i] <= i]}
dynamics: {x[i]: u - k[i]*x[i]}
"""
    one, two = read(CELLS.removeprefix("period: 1\n") + text).written.phases
    assert [f.expr.name for f in one.jump.values()] == ["x[2]", "x[3]", "x[1]"]
    assert [f.expr.value for f in one.guess["x[3]"]] == [0, 3]
    assert [f.expr.value for f in two.definitions.values()] == [2, 2, 5]
    assert two.dynamics["x[2]"].expr.value == 0 and len(two.constraints) == 3


def test_filters_in_families_and_as_families():
    problem = read("""
period: 1
indexes: {j: 1..2, s: [A]}
states: x[j]
filters: {lag: {transfer: 1/(1 + s)}, own[j]: {transfer: 1/(j + s)}}
definitions: {y[j]: lag(x[j])}
dynamics: {x[j]: sin(2*pi*t) - y[j] - own[j](x[j])}
""")
    assert [link.kind for link in problem.links] == ["filter"] * 4


def test_a_large_matrix_is_its_small_one():
    text = "period: 1\nindexes: {i: 1..11, j: 1..11}\nstates: x[i]\ndynamics:\n  x[i]: sum(%s*x[j], j)\n"
    large = read(text % "A[i, j]" + "parameters:\n  k: 2\n  g[j]: j^2\n  A[i, j]: k*g[j]/i\n  A[i, i]: -1")
    assert len(large.data) == 121
    assert_same(functions(large), functions(read(text % "where(i == j, -1, 2*j^2/i)")))


@pytest.mark.parametrize(
    ("text", "line", "says"),
    [
        ("dynamics:\n  x[k]: 1", 6, "the index 'k' has no range"),
        ("dynamics:\n  x[i]: j", 6, "the index 'j' has no value here"),
        ("dynamics:\n  x[i]: x", 6, "'x' needs subscripts"),
        ("dynamics:\n  x[i]: x[i/2]", 6, "not 0.5, as it is for i = 1"),
        ("dynamics:\n  x[i]: x[u]", 6, "only indexes, labels and constants"),
        ("dynamics:\n  x[i]: A*u", 6, "the label 'A' is not a number"),
        ("dynamics:\n  x[i]: 1\n  x[i: 2", 7, "'x[i' has dynamics but is not a state"),
        ("dynamics:\n  x[j]: 1", 4, "'x[3]' has no dynamics"),
        ("dynamics:\n  x[i]: 1\n  x[j]: 2", 7, "x[1] is given both here and on line 6"),
        ("parameters:\n  p[i]: [1, 2]", 6, "list for 'p' has 2 values, but the index 'i' has 3"),
        ("parameters:\n  p[s]: {A: 1}", 6, "mapping for 'p' goes by the index 's', but B is missing"),
        ("parameters:\n  p[s]: {A: 1, C: 2}", 6, "C is not one of its values"),
        ("parameters:\n  p[s]: {A: 1, B: 2, A: 3}", 6, "has a label twice"),
        ("parameters:\n  p[i, j, s]: {file: a.csv}", 6, "one index or two"),
        ("parameters:\n  p[i](t): 1", 6, "cannot be a name"),
        ("definitions:\n  f(a): 1 + f(a)", 6, "'f' calls itself"),
        ("definitions:\n  f(a): g(a)\n  g(a): f(a)", 6, "calls itself: g -> f -> g"),
        ("definitions:\n  f(a, a): a", 6, "different names"),
        ("definitions:\n  f(a): a\n  y: f(1, 2)", 7, "f takes 1 argument, not 2"),
        ("definitions:\n  f(i): i*x[4]\n  y: f(u)", 6, "there is no entry x[4]"),
        ("definitions:\n  y: sum(x[i])", 6, "sum takes an expression and an index"),
    ],
)
def test_a_fault_names_its_line(text, line, says):
    shown = refusal(CELLS + text + "\ndynamics: {x[i]: u}" * ("dynamics" not in text))
    assert any(row.startswith(f"p.yaml:{line}: ") and says in row for row in shown.splitlines()), shown


@pytest.mark.parametrize(
    ("indexes", "says"),
    [
        ("i: 3", "'i' has no range"),
        ("i: 1..2.5", "whole number"),
        ("i: [a, a]", "a value twice"),
        ("i: '1..sum(1, j)', j: 1..2", "'j' is needed before it is known"),
        ("j: 1..2, i[j]: 1..2", "cannot be a name"),
        ("i: 1..1e12", "limit of 500,000"),
        ("i: 1..300000, j: 1..300000", "limit of 500,000"),
    ],
)
def test_a_faulty_range(indexes, says):
    assert says in refusal(f"period: 1\ncontrols: u\nindexes: {{{indexes}}}")


def test_a_row_of_cells_needs_its_end():
    text = "period: 1\nindexes: {i: 1..4}\nstates:\n  x[i]:\ndynamics:\n  x[i]: x[i + 1] - 2*x[i] + sin(2*pi*t)\n"
    assert refusal(text).startswith("p.yaml:6: there is no entry x[5], which is needed for i = 4\n")


def chain(count, formula, first="a"):
    return f"definitions:\n  f0(a): {first}\n" + "".join(f"  f{k + 1}(a): {formula.format(k)}\n" for k in range(count))


def nested(opening, inner, closing, count):
    return opening * count + inner + closing * count


BOMB = nested("f0(", "u", ")", 40)
LONG = "period: 1\ncontrols: u\nindexes: {i: 1..6000, j: 1..6000}\n"
PAST_THE_LIMITS = {
    "entries": (LONG + "parameters: {p[i, j]: 1}", "500,000"),
    "variables": (LONG + "states: x[i], y[i]", "10,000"),
    "sums": (LONG + "cost: sum(u, i, j)", "5,000,000"),
    "a sum in a key": (LONG + "parameters: {'p[i + sum(0, j)]': 1}", "5,000,000"),
    "a long formula": (LONG + "definitions:\n  y[i]: " + "u + " * 1000 + "u", "5,000,000"),
    "constraints": (LONG + "constraints: u <= i + j", "100,000"),
    "calls": (HEAD + chain(40, "f{0}(a) + f{0}(2*a)"), "5,000,000"),
    "arguments": (HEAD + chain(0, "", "a + a") + f"cost: {BOMB}", "5,000,000"),
    "calls in a list": (HEAD + chain(0, "", "a + a") + f"  y[j]: [1, '{BOMB}']", "5,000,000"),
    "deep calls": (HEAD + chain(300, "sin(f{0}(a))"), "nesting limit"),
    "deep subscripts": (HEAD + "parameters: {p[i]: i}\ncost: " + nested("p[", "1", "]", 500), "nesting limit"),
    "deep constants": (
        "period: 1\ncontrols: u\nindexes: {i: 1..p20}\nparameters:\n  p0: 1\n"
        + "".join(f"  p{k + 1}: {nested('abs(', f'p{k}', ')', 90)}\n" for k in range(20)),
        "nesting limit",
    ),
}


@pytest.mark.parametrize("case", PAST_THE_LIMITS)
def test_a_file_past_a_limit_is_refused_before_it_is_expanded(case):
    text, says = PAST_THE_LIMITS[case]
    assert says in refusal(text)


def test_conditions_on_conditions_are_read_once():
    inner = nested("where(", "u + j", " > 0, 1, 2)", 40)
    links = "  y[0]: u\n  y[i]: where(y[i - 1] > 0, 1, 2)\n"
    head = "period: 1\ncontrols: u\nindexes: {i: 1..25, j: 1..1}\ndefinitions:\n"
    assert read(f"{head}  z[j]: {inner}\n{links}").definitions
