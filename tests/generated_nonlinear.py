"""Smooth nonlinear problems around a known optimum: python -m tests.generated_nonlinear COUNT

States, costates and a control are drawn at random, and the forcing and the targets of a tracking cost are those under
which they meet the minimum principle. The problems are not convex, so another basin may be better still.
"""

import sys
from collections import Counter

import numpy as np
import sympy

from tests.support import solve

t = sympy.Symbol("t")
BENDS = (sympy.sin, sympy.tanh, lambda x: x**2 / 2)


def generate(seed, is_stiff=False):
    """The problem's text, and the cost of its known stationary point."""
    random = np.random.default_rng(seed)

    def number(low, high):
        return sympy.Rational(round(1000 * random.uniform(low, high)), 1000)

    def wave(size):
        shape = sympy.exp(number(0.3, 2.5) * (sympy.cos(int(random.integers(1, 4)) * t + number(0, 6)) - 1))
        return number(-size, size) + number(-size, size) * shape

    count = int(random.integers(2, 4))
    x, u = sympy.symbols(f"x:{count}"), sympy.Symbol("u")
    best, costates = {v: wave(1.6) for v in (*x, u)}, [wave(0.8) for _ in x]
    lags = [1] * (count - 1) + [sympy.Rational(1, 10**4) if is_stiff else 1]
    rates = [
        sum(number(-2, 2) * v for v in x) + number(-1.5, 1.5) * BENDS[random.integers(3)](x[random.integers(count)])
        for _ in x
    ]
    rates[0] += u
    hamiltonian = sum(p * f for p, f in zip(costates, rates, strict=True))
    slopes = {v: lag * p.diff(t) for v, lag, p in zip(x, lags, costates, strict=True)} | {u: 0}
    weights = {v: number(0.3, 2) for v in best}
    offsets = {v: (slopes[v] + hamiltonian.diff(v).xreplace(best)) / (2 * weights[v]) for v in best}
    dynamics = "".join(
        f"  {v}: (({f}) - ({f.xreplace(best)}))/({lag}) + {best[v].diff(t)}\n"
        for v, f, lag in zip(x, rates, lags, strict=True)
    )
    cost = " + ".join(f"{weights[v]}*({v} - ({best[v] + offsets[v]}))^2" for v in best)
    least = sympy.lambdify(t, sum(weights[v] * offsets[v] ** 2 for v in best))(np.arange(512) * 2 * np.pi / 512)
    return f"period: 2*pi\nstates: {list(x)}\ncontrols: [u]\ndynamics:\n{dynamics}cost: {cost}\n", float(least.mean())


def verdict(seed, is_stiff):
    text, known = generate(seed, is_stiff)
    result = solve(text, checks=False)
    if result.status != "solved":
        return result.status
    error = result.objective / known - 1
    if abs(error) > 1e-5:
        return "worse basin" if error > 0 else "better basin"
    return "right" if abs(error) <= result.report["objective_error"] / known + 1e-14 else "error understated"


if __name__ == "__main__":
    for stiff in (False, True):
        verdicts = {seed: verdict(seed, stiff) for seed in range(int(sys.argv[1]))}
        faulty = {seed: found for seed, found in verdicts.items() if found not in ("right", "better basin")}
        print("stiff" if stiff else "smooth", dict(Counter(verdicts.values())), faulty, flush=True)
