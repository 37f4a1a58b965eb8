"""Oscillators from the literature, each as a problem and as a function for shooting."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

ROESSLER = """
period: {guess: 5.7}
parameters: {c: 2.5}
states:
  x: {guess: 4*cos(2*pi*t/T)}
  y: {guess: 4*sin(2*pi*t/T)}
  z: {guess: 0.5}
dynamics: {x: -y - z, y: x + 0.2*y, z: 0.2 + z*(x - c)}
"""
# Baker and Gollub, Chaotic Dynamics (1990), with q = 2: the swing loses its symmetry.
PENDULUM = """
period: 3*pi
parameters: {g: 1}
states: {x: {guess: 1.5*sin(2*t/3 - 0.3)}, v: {guess: 1.6*cos(2*t/3 - 0.3)}}
dynamics: {x: v, v: g*cos(2*t/3) - v/2 - sin(x)}
"""
# Holmes, Philosophical Transactions of the Royal Society A 292 (1979): a buckled beam.
TWO_WELLS = """
period: 2*pi/1.2
parameters: {F: 0.1}
states: {x: {guess: 1}, v: }
dynamics: {x: v, v: F*cos(1.2*t) - 0.3*v + x - x^3}
"""
# Holmes and Rand, Quarterly of Applied Mathematics 35 (1978): entrainment ends in a fold, or in a torus.
VAN_DER_POL = """
period: 2*pi/w
parameters: {F: 1, w: 1.1}
states: {x: {guess: 2*sin(w*t)}, v: {guess: 2*cos(w*t)}}
dynamics: {x: v, v: 0.5*(1 - x^2)*v - x + F*cos(w*t)}
"""
# Thompson, Proceedings of the Royal Society A 421 (1989): escape from a cubic well.
ESCAPE = """
period: 2*pi/0.85
parameters: {F: 0.02}
states: [x, v]
dynamics: {x: v, v: F*sin(0.85*t) - 0.1*v - x + x^2}
"""
RATES = {
    PENDULUM: lambda t, x, g: [x[1], g * np.cos(2 * t / 3) - x[1] / 2 - np.sin(x[0])],
    TWO_WELLS: lambda t, x, F: [x[1], F * np.cos(1.2 * t) - 0.3 * x[1] + x[0] - x[0] ** 3],
    VAN_DER_POL: lambda t, x, F: [x[1], 0.5 * (1 - x[0] ** 2) * x[1] - x[0] + F * np.cos(1.1 * t)],
    ESCAPE: lambda t, x, F: [x[1], F * np.sin(0.85 * t) - 0.1 * x[1] - x[0] + x[0] ** 2],
}


def by_shooting(rates, period, start, value, multiplier):
    """The parameter at which a forced cycle has this multiplier. The monodromy matrix comes from complex steps."""

    def residuals(unknowns):
        starts = unknowns[:2, None] + 1e-30j * np.eye(2)

        def both(t, x):
            return np.ravel(rates(t, x.reshape(2, 2), unknowns[2]))

        ends = solve_ivp(both, (0, period), starts.ravel(), "DOP853", rtol=1e-12, atol=1e-12).y[:, -1].reshape(2, 2)
        return [*(ends[:, 0].real - unknowns[:2]), np.linalg.det(ends.imag * 1e30 - multiplier * np.eye(2))]

    return fsolve(residuals, [*start, value], xtol=1e-10)[2]
