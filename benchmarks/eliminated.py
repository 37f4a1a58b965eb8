"""Scripts that use the linearity of a plant to eliminate its states, with SciPy alone."""

from functools import cache
from math import nan

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize

_VOIDS, _UPTAKE, _FEED, _ISOTHERMS = 0.389, 0.00684, 175, (0.518, 0.743)


def _mean_extract(flows: np.ndarray, period: float, isotherm: float, cells: int) -> float:
    """Of one sugar. The states are c, q, the mean so far of the first column's outlet, and a constant 1."""
    count, one = 4 * cells, np.eye(4 * cells)
    slopes, inlets = np.eye(count, k=1) - np.eye(count, k=-1), np.zeros(count)
    for last in range(cells - 1, count, cells):
        slopes[last] = 3 * one[last] - 4 * one[last - 1] + one[last - 2]
    slopes[0, -1], slopes[2 * cells, 2 * cells - 1] = -flows[3] / flows[0], -flows[1] / flows[2]
    inlets[2 * cells] = -(flows[2] - flows[1]) * _FEED / flows[2]
    speeds, uptake = flows.repeat(cells) / 3600 / (4 / cells), _UPTAKE * np.hstack([one, -one / isotherm])
    rates = np.zeros((2 * count + 2, 2 * count + 2))
    rates[:-2, :-2] = np.vstack([-uptake / _VOIDS, uptake / (1 - _VOIDS)])
    rates[:count, :count] -= speeds[:, None] * slopes / _VOIDS
    rates[:count, -1], rates[-2, cells - 1] = -speeds * inlets / _VOIDS, 1 / period
    step = expm(period * rates)
    shifted = step[np.roll(np.arange(2 * count).reshape(2, count), -cells, axis=1).ravel()]
    start = np.linalg.solve(np.eye(2 * count) - shifted[:, :-2], shifted[:, -1])
    return step[-2, :-2] @ start + step[-2, -1]


def moving_bed(cells: int = 10) -> float:
    """SLSQP in the four flows and the period, with differences for slopes. A matrix exponential closes the cycle."""

    @cache
    def margins(u1: float, u2: float, u3: float, u4: float, kiloseconds: float) -> list[float]:
        a, b = (
            _mean_extract(np.array([u1, u2, u3, u4]), 1000 * kiloseconds, each, cells) / _FEED for each in _ISOTHERMS
        )
        return [b - 0.9 * (a + b), (u1 - u2) * b - 0.8 * (u3 - u2), u1 - u2, u3 - u2 - 0.1, u3 - u4, u1 - u4]

    found = minimize(
        lambda z: z[1] - z[2],
        [8, 5, 5.01, 3.5, 1.14],
        method="SLSQP",
        bounds=[(0.1, 8)] * 4 + [(0.1, 5)],
        constraints={"type": "ineq", "fun": lambda z: margins(*z)},
        options={"ftol": 1e-10, "maxiter": 200},
    )
    return -found.fun if found.success else nan


def office(nodes: int = 1025) -> float:
    """L-BFGS-B in the controls at even times, with the zones' response to them applied harmonic by harmonic."""
    i, k = np.arange(1.0, 101)[:, None], np.arange(1.0, 21)
    rate = 0.02 * 500 ** ((i - 1) / 99)
    A = np.where(i == i.T, -rate, 0.02 * np.sqrt(rate * rate.T) * np.cos(i * i.T + 2 * i))
    B, C = 0.3 * np.sqrt(rate) * np.cos(0.7 * i * k), 0.2 * np.cos(0.7 * i * k).T
    pencils = 2j * np.pi / 24 * np.arange(nodes // 2 + 1)[:, None, None] * np.eye(100) - A
    gains = C @ np.linalg.solve(pencils, B[None])
    weather = 2 * np.sqrt(rate) * np.sin(i) * np.exp(1j * (2 * np.pi * np.arange(nodes) / nodes + i**2))
    unheated, adjoints = (C @ np.linalg.solve(pencils[1], weather)).real.T, gains.conj().swapaxes(1, 2)

    def filtered(matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.fft.irfft((matrices @ np.fft.rfft(values, axis=0)[:, :, None])[:, :, 0], nodes, axis=0)

    def cost(flat: np.ndarray) -> tuple[float, np.ndarray]:
        zones = unheated + filtered(gains, u := flat.reshape(nodes, -1))
        return np.sum(zones**2 + 0.1 * u**2), 2 * (filtered(adjoints, zones) + 0.1 * u).ravel()

    start = np.zeros(nodes * k.size)
    found = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=[(-1, 1)] * start.size, options={"ftol": 1e-10})
    return found.fun / nodes if found.success else nan
