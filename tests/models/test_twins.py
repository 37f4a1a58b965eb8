"""A file with indexes and functions means the same as its flat twin."""

import random

import pytest

import fipscli
from tests.models.evaluation import assert_same, functions
from tests.support import GALLERY, read


def twins(seed):
    """A network of cells for each label. The flat twin is written by Python's own loops."""
    rng = random.Random(seed)
    n, labels, shift = rng.randint(2, 6), rng.sample(["A", "B", "wet"], rng.randint(1, 3)), rng.randint(0, 7)
    cells, special = range(1, n + 1), rng.randint(1, n)
    k = {s: rng.randint(10, 20) for s in labels}
    M = [[rng.choice([0, 0, 1, -0.5, 0.25]) for _ in cells] for _ in cells]
    to = [rng.randint(1, n) for _ in cells]
    terms = [
        (f"x[s, mod(i + {shift}, n) + 1]", lambda s, i: f"x_{s}_{(i + shift) % n + 1}"),
        ("x[s, i - 1]", lambda s, i: f"x_{s}_{i - 1}" if i > 1 else f"{k[s]}*cos(t)"),
        ("where(i < n, x[s, i + 1], 2)", lambda s, i: f"x_{s}_{i + 1}" if i < n else "2"),
        ("sum(M[i, j]*x[s, j], j)", lambda s, i: " + ".join(f"{M[i - 1][j - 1]}*x_{s}_{j}" for j in cells)),
        ("x[s, to[i]]/i", lambda s, i: f"x_{s}_{to[i - 1]}/{i}"),
        ("sum(x[s, i], s)/n", lambda s, i: f"({' + '.join(f'x_{r}_{i}' for r in labels)})/{n}"),
        ("f(x[s, i] - u[i], i)", lambda s, i: f"{i}*sin(x_{s}_{i} - u_{i})/4"),
        (f"where(s == {labels[0]}, 0, u[i])", lambda s, i: "0" if s == labels[0] else f"u_{i}"),
        ("(i - 2)*u[n + 1 - i]", lambda s, i: f"({i} - 2)*u_{n + 1 - i}"),
    ]
    terms = [(rng.choice("+-"), *term) for term in rng.sample(terms, rng.randint(1, 4))]
    order = rng.sample(labels, len(labels))
    indexed = {
        "indexes": {"i": "1..n", "j": "1..n", "s": labels},
        "parameters": {"n": n, "k[s]": {s: k[s] for s in order}, "M[i, j]": M, "to[i]": to},
        "states": {"x[s, i]": {"max": "10*k[s] + i"}},
        "controls": ["u[i]"],
        "definitions": {"x[s, 0]": "k[s]*cos(t)", "f(v, n)": "n*sin(v)/4"},
        "dynamics": {
            f"x[s, {special}]": f"sin(t) + u[1] - x[s, {special}]",
            "x[s, i]": "-k[s]*x[s, i]" + "".join(f" {sign} {text}" for sign, text, _ in terms),
        },
        "cost": "sum(x[s, i]^2, s, i) + sum(i*u[i]^2, i)",
        "constraints": ["sum(x[s, i], s) <= 50 + i"],
    }
    rates = {
        f"x_{s}_{i}": f"-{k[s]}*x_{s}_{i}" + "".join(f" {sign} ({text(s, i)})" for sign, _, text in terms)
        for s in labels
        for i in cells
    }
    flat = {
        "states": {f"x_{s}_{i}": {"max": 10 * k[s] + i} for s in labels for i in cells},
        "controls": [f"u_{i}" for i in cells],
        "dynamics": rates | {f"x_{s}_{special}": f"sin(t) + u_1 - x_{s}_{special}" for s in labels},
        "cost": " + ".join([*(f"{x}^2" for x in rates), *(f"{i}*u_{i}^2" for i in cells)]),
        "constraints": [" + ".join(f"x_{s}_{i}" for s in labels) + f" <= {50 + i}" for i in cells],
    }
    return [fipscli.load({"period": "2*pi", **fields}) for fields in (indexed, flat)]


@pytest.mark.parametrize("seed", range(25))
def test_twins_have_the_same_functions(seed):
    assert_same(*map(functions, twins(seed)))


def test_twins_have_the_same_optimum():
    indexed, flat = (fipscli.solve(problem, N=8, checks=False) for problem in twins(2))
    assert indexed.status == "solved" and indexed.objective == pytest.approx(flat.objective, rel=1e-8)


def test_the_tubular_reactor_is_its_flat_file():
    lines = ["period: 2", "controls: {u: {min: 0.9, max: 1.15, guess: 1}}", "cost: c_20 + 0.1*(u - 1)^2", "states:"]
    lines += [f"  c_{i}: {{min: 0, guess: 0.5}}\n  h_{i}: {{max: 1.2, guess: 1.1}}" for i in range(1, 21)]
    lines += ["dynamics:"]
    for i in range(1, 21):
        rate = f"0.1*c_{i}*exp(25*(1 - 1/h_{i}))"
        for x, feed, source in (("c", "1 + 0.5*sin(pi*t)", f"-{rate}"), ("h", "1", f"{rate}/4 + 2*(u - h_{i})")):
            mixing = " + ".join(f"{x}_{j} - {x}_{i}" for j in (i - 1, i + 1) if 1 <= j <= 20)
            before = f"{x}_{i - 1}" if i > 1 else feed
            lines += [f"  {x}_{i}: {source} + ({before} - {x}_{i})/0.05 + ({mixing})/(7*0.05^2)"]
    assert_same(functions(fipscli.load(GALLERY / "tubular.yaml")), functions(read("\n".join(lines))))
