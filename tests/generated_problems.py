"""Seeded linear-quadratic problems with periodic forcing, in badly chosen units, and their exact optima.

Run as a script, it solves many of them and prints the share solved: python tests/generated_problems.py 200
"""

import sys
import tempfile
from pathlib import Path

import numpy as np


def generate(seed):
    """The text of a problem, and its optimal objective from one small linear system for each harmonic."""
    random = np.random.default_rng(seed)
    n, m = random.integers(1, 6), random.integers(1, 4)
    period = random.uniform(1, 10)
    A = random.standard_normal((n, n)) * (random.random((n, n)) < 0.7)
    A[0] *= 10 ** random.choice([0, 0, 0, 3])  # sometimes stiff
    B = random.standard_normal((n, m))
    q, r = random.uniform(0.1, 3, n), 10 ** random.uniform(-2, 1, m)
    modes = [0, *random.choice(np.arange(1, 13), random.integers(1, 4), replace=False)]
    forcing, targets = (random.standard_normal((2, len(modes), n, 2)) @ [1, 1j]) * (random.random((2, 1, n)) < 0.8)
    forcing[0], targets[0] = 0, targets[0].real  # so that the mean can always be met
    optimum = 1.0
    for mode, force, target in zip(modes, forcing, targets, strict=True):
        rows = np.hstack([2j * np.pi * mode / period * np.eye(n) - A, -B])
        weights, wanted = np.sqrt(np.concatenate([q, r])), np.concatenate([target, np.zeros(m)])
        miss = np.linalg.lstsq(rows / weights, force - rows @ wanted, rcond=1e-12)[0]
        optimum += np.vdot(miss, miss).real / (2 if mode else 1)

    x_unit, u_unit, (t_unit, cost_unit) = (10 ** random.uniform(-6, 6, size) for size in (n, m, 2))
    xs, us = [f"(x{i}/{x_unit[i]})" for i in range(n)], [f"(u{j}/{u_unit[j]})" for j in range(m)]

    def wave(amplitudes):
        terms = zip(modes, amplitudes, strict=True)
        return " + ".join(f"{a.real}*cos({k}*2*pi*t/T) - {a.imag}*sin({k}*2*pi*t/T)" for k, a in terms)

    lines = [f"period: {period * t_unit}", f"states: [{', '.join(f'x{i}' for i in range(n))}]", "controls:"]
    # Some controls get bounds that are far away, in some cases absurdly so.
    limits = [unit * 10 ** random.uniform(4, 12) if random.random() < 0.4 else "inf" for unit in u_unit]
    lines += [f"  u{j}: {{min: -{limit}, max: {limit}}}" for j, limit in enumerate(limits)] + ["dynamics:"]
    for i in range(n):
        terms = [f"{a}*{name}" for a, name in zip([*A[i], *B[i]], xs + us, strict=True) if a]
        lines.append(f"  x{i}: {x_unit[i] / t_unit}*({' + '.join(terms)} + {wave(forcing[:, i])})")
    terms = [f"{q[i]}*({xs[i]} - ({wave(targets[:, i])}))^2" for i in range(n)]
    terms += [f"{r[j]}*{us[j]}^2" for j in range(m)]
    lines.append(f"cost: {cost_unit}*(1 + {' + '.join(terms)})")
    return "\n".join(lines), optimum * cost_unit


def survey(count):
    import fipscli

    tally = {"right": 0, "not solved": 0, "wrong": 0}
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(count):
            text, optimum = generate(seed)
            (path := Path(folder, "problem.yaml")).write_text(text)
            result = fipscli.solve(fipscli.load(path), checks=False)
            error = abs(result.objective / optimum - 1) if result.status == "solved" else None
            outcome = "not solved" if error is None else "right" if error <= 1e-8 else "wrong"
            tally[outcome], worst = tally[outcome] + 1, max(worst, error or 0)
            if outcome != "right":
                print(f"seed {seed}: {outcome}, error {error}")
    print(f"{tally}; largest relative error {worst:.1e}")


if __name__ == "__main__":
    survey(int(sys.argv[1]))
