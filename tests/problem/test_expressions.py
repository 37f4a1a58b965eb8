import math

import numpy as np
import pytest

from fipscli.problem.evaluator import Evaluator
from tests.support import read

HEAD = "period: 2\nparameters: {a: 3, b: 0.5, θ: 4, µ: 7}\nstates: x\ndynamics: {x: -x}\ndefinitions:\n  d: "


def value(text):
    with np.errstate(all="ignore"):
        return Evaluator(read(HEAD + text), {"t": 0.25})["d"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2", -9),
        ("2^a^2", 512),
        ("2**-a*4", 0.5),
        ("a - b - 1", 1.5),
        ("a/b/2*3", 9),
        ("1 + a^2*2", 19),
        ("010 + 1e-3 + .5 + 2. + 1_000", 1012.501),
        ("T + period + t", 4.25),
        ("ln(exp(1)) + log10(100) + log(8, 2)", 6),
        ("Abs(-a) + Min(a, b, 1) + Max(a, b) + Mod(-1, a) + Rational(1, 2)", 9),
        ("Heaviside(0) + Heaviside(a) + sign(-b) + floor(-b)", -0.5),
        ("Piecewise((1, t > 1), (2, (t > 0) & (a > 1)), (3, True))", 2),
        ("where(0 < t <= b, a, b) + where(t > 1 or not a < 1, 10, 20)", 13),
        ("−a × b · 2 ÷ 3", -1),
        ("a² + θ⁻¹ + 2·π + √θ + 1e−3", 11.251 + 2 * math.pi),
        ("a\u00a0+\u2009b\u200b", 3.5),
        ("μ", 7),
        ("a +\n    b\n    * 2", 4),
        ("|\n    a +\n    b", 3.5),
        ("(" * 99 + "a" + ")" * 99, 3),
        (" + ".join(["b"] * 20_000), 10_000),
    ],
    ids=lambda case: str(case)[:30],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    "name", ["beta", "gamma", "lambda", "S", "N", "E", "I", "Q", "on", "NO", "T", "sin", "inf", "null"]
)
def test_the_users_names_win(name):
    problem = read(f"period: 2\nparameters: {{{name}: 5}}\nstates: x\ndynamics: {{x: 2*{name} + sin(0)}}")
    assert Evaluator(problem)(problem.dynamics[0].expr) == 10


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0.5a", "Write 0.5*a"),
        ("2π", "Write 2*π"),
        ("2*πt", "π*t"),
        ("a(b + 1)", "a*(...)"),
        ("0,25*a", "Write 0.25"),
        ("1 000", "without spaces"),
        ("e^a", "exp("),
        ("sine(a)", "Did you mean 'sin'"),
        ("sin a", "needs an argument"),
        ("sin(a, b)", "takes 1 argument"),
        ("(a + b", "never closed"),
        ("a +", "ends too soon"),
        ("a*[b]", "round brackets"),
        ("__import__('os').system('true')", "unknown function"),
        ("a.real", "unexpected '.'"),
        ("a if b else 1", "where("),
        ("9^9^9", "floating point"),
        ("x*1e999", "floating point"),
        ("x + sqrt(-a)", "undefined"),
        ("at(x, t)", "must not vary"),
        ("(" * 101 + "a" + ")" * 101, "nesting limit"),
        ("2^" * 200 + "2", "nesting limit"),
    ],
    ids=lambda case: case[:20],
)
def test_errors_give_the_line_and_a_mend(text, words):
    with pytest.raises(ValueError, match="p.yaml:6: ") as error:
        value(text)
    assert words in str(error.value)


def test_the_caret_points_into_a_folded_line():
    with pytest.raises(ValueError) as error:
        value(">\n    a +\n    b*thet")
    assert str(error.value).splitlines()[:3] == ["p.yaml:8: unknown name 'thet'", "        b*thet", "          ^"]
