"""The true objective of each gallery problem, and where it comes from. None of them uses fips."""

from functools import cache
from math import pi, sqrt

import numpy as np
from scipy.integrate import solve_bvp, solve_ivp
from scipy.optimize import brentq


@cache
def reactor_by_shooting():
    def cycle(start):
        state = [start, 0.0]
        for feed in (2, 0):
            rates = lambda t, y, feed=feed: [feed - y[0] - 2 * y[0] ** 2, y[0] ** 2]  # noqa: E731
            state = solve_ivp(rates, (0, 1), state, rtol=1e-12, atol=1e-14).y[:, -1]
        return state

    return cycle(brentq(lambda start: cycle(start)[0] - start, 0, 1, xtol=1e-14))[1]


@cache
def crank_by_the_minimum_principle():
    def rates(t, y):
        angle, speed, p, q, _ = y
        return np.array([speed, -q / 2 - 0.3 * speed - np.sin(angle), q * np.cos(angle), 0.3 * q - p, q**2 / 16])

    def ends(a, b):
        return np.array([a[0], b[0] - 2 * pi, b[1] - a[1], b[3] - a[3], a[4]])

    times = np.linspace(0, 4, 50)
    guess = np.array([times * pi / 2, *np.outer([pi / 2, 0, -1, 0], np.ones(50))])
    return solve_bvp(rates, ends, times, guess, tol=1e-10, max_nodes=10**5).y[4, -1]


def gallery_references():
    """(example, values set, objective, the reference's own relative accuracy, the tolerance asked of fips)."""
    return [
        # Radau collocation with IPOPT, on 100 to 400 nodes.
        ("oscillator", {}, -4.188948725e-6, 2e-10, 1e-7),
        ("oscillator", {"b": 0.1, "T": 3.6343132}, -2.318756176e-2, 3e-10, 1e-8),
        ("oscillator-free-period", {}, -2.327106429e-2, 3e-10, 1e-8),
        ("solar-heating", {}, 11272.279267, 5e-11, 1e-8),
        ("solar-from-weather", {}, 11272.279267, 3e-8, 1e-6),
        ("algae-digester", {}, 0.61413472601, 1e-10, 1e-8),
        # YAPSS's published value, from a mesh without breaks.
        ("dynamic-soaring", {}, 0.0635869566, 2e-6, 2e-6),
        # Closed forms.
        ("isoperimetric", {}, 1 / (4 * pi), 1e-16, 1e-8),
        ("wave-energy", {}, 1060.95**2 / (8 * 1004.97), 1e-16, 1e-8),
        ("wave-energy", {"f_max": 750}, 49.7793713831517, 1e-14, 1e-8),
        ("dosing", {}, 4 * sqrt(1 - 0.6**2), 1e-16, 1e-8),
        ("battery", {}, 10 * (0.3 * 0.95 - 0.1 / 0.95), 1e-16, 1e-8),
        # Independent methods.
        ("reactor", {}, reactor_by_shooting(), 1e-11, 1e-8),
        ("crank", {}, crank_by_the_minimum_principle(), 1e-11, 1e-8),
    ]
