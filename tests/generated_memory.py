"""Seeded linear-quadratic problems with delays and filters, in badly chosen units, and their closed forms.

Each is drawn in natural units, with period 2π, and written in random ones. A delay or a filter multiplies each harmonic
by a number, so the optimum is a sum over the forced harmonics of small least-squares problems.

Run as a script, it solves COUNT problems of each family: python -m tests.generated_memory COUNT [FAMILY...]
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from tests.generated_arcs import PERIOD, combination, draw_units, generate, require
from tests.survey import survey

HARMONICS = np.arange(4)
LONGEST_DELAY = 2.5 * PERIOD
WORST_CONDITION = 1e4  # of the optimality conditions of one harmonic, which keeps the closed form within EXACT


class Signal(NamedTuple):
    """Re Σ_k (rows[k] · (states_k, controls_k, 1)) exp(ikt), and its text."""

    text: str
    rows: np.ndarray

    def __add__(self, other):
        return Signal(f"{self.text} + {other.text}", self.rows + other.rows)

    def times(self, factor):
        return Signal(f"({factor})*({self.text})", factor * self.rows)


class Drawer:
    def __init__(self, random, has_filters):
        self.random, self.has_filters, self.filters = random, has_filters, []
        self.states = [f"x{i}" for i in range(random.integers(1, 4))]
        self.controls = [f"u{i}" for i in range(random.integers(1, 3))]
        self.names = self.states + self.controls
        self.units, (self.time_unit, self.cost_unit) = draw_units(random, len(self.names)), draw_units(random, 2)

    def normal(self, *shape):
        return self.random.standard_normal(shape).round(2)

    def linear(self, weights):
        rows = np.tile(np.append(weights, 0j), (HARMONICS.size, 1))
        return Signal(combination(weights / self.units, self.names), rows)

    def variable(self, index):
        return self.linear(np.eye(len(self.names))[index])

    def forcing(self):
        k, (constant, cosine, sine) = self.random.choice(HARMONICS[1:]), self.normal(3)
        rows = np.zeros((HARMONICS.size, len(self.names) + 1), dtype=complex)
        rows[0, -1], rows[k, -1] = constant, cosine - 1j * sine
        return Signal(
            combination([constant, cosine, sine], ["1", f"cos({2 * k}*pi*t/T)", f"sin({2 * k}*pi*t/T)"]), rows
        )

    def remembered(self, depth=0):
        """A delay or a filter of a variable, of an expression, or of another such signal."""
        kind = self.random.integers(4 - depth)
        inner = self.variable(self.random.integers(len(self.names))) if kind < 2 else self.linear(self.mixture())
        inner = inner + self.forcing() if kind == 2 else inner + self.remembered(1) if kind == 3 else inner
        if self.has_filters and self.random.random() < 0.6:
            entry, factors = self.response()
            self.filters.append(f"  f{len(self.filters)}: {entry}")
            return Signal(f"f{len(self.filters) - 1}({inner.text})", factors[:, None] * inner.rows)
        lag = round(self.random.uniform(0, self.random.choice([1, LONGEST_DELAY])), 2)
        factors = np.exp(-1j * HARMONICS * lag)
        return Signal(f"delay({inner.text}, {lag * self.time_unit})", factors[:, None] * inner.rows)

    def mixture(self):
        return self.normal(len(self.names)) * (self.random.random(len(self.names)) < 0.7)

    def response(self):
        (a, b), w = self.random.uniform(0.3, 2, 2).round(2), HARMONICS
        s, S, W = 1j * w, f"(s*{self.time_unit})", f"(w*{self.time_unit})"
        forms = [
            (f"{{transfer: {b}/(1 + {a}*{S})}}", b / (1 + a * s)),
            (f"{{transfer: {S}/({b} + {a}*{S} + {S}^2)}}", s / (b + a * s + s**2)),
            (f"{{transfer: exp(-{b}*{S})/(1 + {S}^{a / 2})}}", np.exp(-b * s) / (1 + s ** (a / 2))),
            (f"{{real: {b}*exp(-{W}), imag: {a}*{W}/(1 + {W}^2)}}", b * np.exp(-w) + 1j * a * w / (1 + w**2)),
        ]
        return forms[self.random.integers(len(forms))]


def least_mean_square(squares, equations, k):
    """Of harmonic k. Each row acts on (unknowns, 1), and those of `equations` must give 0."""
    C, d, A, b = squares[:, :-1], squares[:, -1], equations[:, :-1], equations[:, -1]
    matrix = np.block([[C.conj().T @ C, A.conj().T], [A, np.zeros((len(A), len(A)))]])
    require(np.linalg.cond(matrix) < WORST_CONDITION)
    best = np.linalg.solve(matrix, -np.append(C.conj().T @ d, b))[: C.shape[1]]
    return np.sum(np.abs(C @ best + d) ** 2) / (2 if k else 1)


def linear_quadratic(random, has_filters):
    draw = Drawer(random, has_filters)
    n, count = len(draw.states), len(draw.names)
    rates = [
        draw.linear(draw.mixture() - np.eye(count)[i]) + draw.remembered().times(draw.normal()) + draw.forcing()
        for i in range(n)
    ]
    squares = [draw.variable(i) for i in range(count)] + [draw.remembered() + draw.forcing()]
    means = [draw.remembered() + draw.variable(n) + draw.forcing() for _ in range(random.integers(2))]
    optimum = 0.0
    for k in HARMONICS:
        equations = np.array([rate.rows[k] for rate in rates]) - 1j * k * np.eye(n, count + 1)
        equations = np.vstack([equations, *(mean.rows[0] for mean in means if k == 0)])
        optimum += least_mean_square(np.array([square.rows[k] for square in squares]), equations, k)
    lines = [f"period: {PERIOD * draw.time_unit}", *["filters:"] * bool(draw.filters), *draw.filters]
    lines += [f"states: [{', '.join(draw.states)}]", f"controls: [{', '.join(draw.controls)}]", "dynamics:"]
    for name, unit, rate in zip(draw.states, draw.units, rates, strict=False):
        lines.append(f"  {name}: {unit / draw.time_unit}*({rate.text})")
    lines.append(f"cost: {draw.cost_unit}*({' + '.join(f'({square.text})^2' for square in squares)})")
    lines += [f"constraints:\n  - mean({mean.text}) == 0" for mean in means]
    return "\n".join(lines) + "\n", float(optimum * draw.cost_unit)


def delays(random):
    return linear_quadratic(random, has_filters=False)


def filters(random):
    return linear_quadratic(random, has_filters=True)


FAMILIES = {"delays": partial(generate, delays), "filters": partial(generate, filters)}


if __name__ == "__main__":
    survey("tests.generated_memory", FAMILIES, needs_checks=lambda _: True)
