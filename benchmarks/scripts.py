"""Plain CasADi and IPOPT scripts for the problems of full size, each on one mesh, with every unknown given a size.

They do not read the problem files, since `Statement` covers no phases, held controls or rates of controls.
"""

from math import inf, nan, pi
from pathlib import Path
from typing import Any

import casadi
import numpy as np
from casadi import atan, cos, sin, vertcat, vertsplit

from benchmarks.radau import QUIET

LARGE = Path(__file__).parent / "large"


class Script:
    """Radau collocation on equal intervals. A matrix has a column for each node, and the states one more for t = 0."""

    def __init__(self, period: float, intervals: int, degree: int) -> None:
        roots, step = casadi.collocation_points(degree, "radau"), period / intervals
        slopes, _, weights = casadi.collocation_coeff(roots)
        self.times = step * np.add.outer(np.arange(intervals), roots).ravel()
        self._weights, self.count = np.tile(step * weights.full().ravel(), intervals), intervals * degree
        self._slopes, self._step = casadi.DM(self.count + 1, self.count), step
        for first in range(0, self.count, degree):
            self._slopes[first : first + degree + 1, first : first + degree] = slopes
        self._unknowns, self._rows = [], []

    def unknowns(self, sizes: Any, columns: int, lower: Any = -inf, upper: Any = inf, guess: Any = 0) -> casadi.MX:
        """The bounds and the guess are each a number, a value for each row, or a matrix."""
        sizes = np.reshape(sizes, (-1, 1))
        scaled = casadi.MX.sym("z", sizes.size, columns)
        numbers = ((np.transpose(each) / sizes.T * np.ones((columns, 1))).ravel() for each in (guess, lower, upper))
        self._unknowns.append((casadi.vec(scaled), *numbers))
        return casadi.diag(sizes) @ scaled

    def require(self, rows: Any, lower: float = 0, upper: float = 0) -> None:
        self._rows.append((casadi.vec(rows), np.full(rows.numel(), lower), np.full(rows.numel(), upper)))

    def at_nodes(self, formulas: Any, *matrices: Any) -> Any:
        """`formulas` takes a column of each matrix, and returns a list of vectors."""
        symbols = [casadi.SX.sym("v", matrix.shape[0]) for matrix in matrices]
        return casadi.Function("node", symbols, formulas(*symbols), {"cse": True}).map(self.count)(*matrices)

    def collocate(self, states: Any, rates: Any, sizes: Any) -> None:
        self.require(casadi.diag(1 / np.array(sizes)) @ (states @ self._slopes - self._step * rates))

    def integral(self, row: Any) -> Any:
        return row @ self._weights

    def minimum(self, cost: Any) -> float:
        """NaN after a failure."""
        (z, guess, lower, upper), (rows, least, most) = (
            [vertcat(*parts) for parts in zip(*each, strict=True)] for each in (self._unknowns, self._rows)
        )
        options = {**QUIET, "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 1000, "bound_relax_factor": 0}}
        solver = casadi.nlpsol("script", "ipopt", {"x": z, "f": cost, "g": rows}, options)
        found = solver(x0=guess, lbx=lower, ubx=upper, lbg=least, ubg=most)
        return float(found["f"]) if solver.stats()["success"] else nan


_MASSES, _INERTIAS = (3.2, 6.8, 20, 6.8, 3.2), (0.93, 1.08, 2.22, 1.08, 0.93)
_REACHES, _CENTRES = (0.4, 0.4, 0, -0.4, -0.4), (0.272, 0.237, 0.425, -0.163, -0.128)


def _biped_mechanics() -> tuple[casadi.Function, casadi.Function]:
    """(q, w, a) -> the torque at each joint, and (q, w) -> the swing foot and the momenta that the strike keeps."""
    q, w, a = (casadi.SX.sym(name, 5) for name in "qwa")
    joints, centres = [casadi.SX.zeros(2)], []
    for angle, reach, centre in zip(vertsplit(q), _REACHES, _CENTRES, strict=True):
        centres.append(joints[-1] + centre * vertcat(-sin(angle), cos(angle)))
        joints.append(joints[-1] + reach * vertcat(-sin(angle), cos(angle)))

    def rate(value: Any) -> Any:
        return casadi.jtimes(value, vertcat(q, w), vertcat(w, a))

    def moment(links: range, joint: int, turning: Any, moving: list[Any]) -> Any:
        arms = [centre - joints[joint] for centre in centres]
        crossed = [arm[0] * vector[1] - arm[1] * vector[0] for arm, vector in zip(arms, moving, strict=True)]
        return sum(_INERTIAS[n] * turning[n] + _MASSES[n] * crossed[n] for n in links)

    velocities = [rate(centre) for centre in centres]
    pulls = [rate(velocity) + vertcat(0, 9.81) for velocity in velocities]
    torques = vertcat(*(moment(range(i, 5), i, a, pulls) for i in range(5)))
    after = vertcat(*(moment(range(i, 5), i, w, velocities) for i in range(5)))
    before = vertcat(*(moment(range(5 - i), 5 - i, w, velocities) for i in range(5)))
    ends = casadi.Function("ends", [q, w], [joints[5], rate(joints[5])[1], after, before])
    return casadi.Function("torques", [q, w, a], [torques]), ends


def biped(intervals: int = 160, degree: int = 4) -> float:
    script, (torques, ends), pose = Script(0.7, intervals, degree), _biped_mechanics(), np.r_[-0.3, 0.7, 0, -0.5, -0.6]
    speeds = (pose[::-1] - pose) / 0.7
    q = script.unknowns(
        [1] * 5, script.count + 1, -pi / 2, pi / 2, pose[:, None] + np.outer(speeds, [0, *script.times])
    )
    w = script.unknowns([1] * 5, script.count + 1, -10, 10, speeds)
    a, u = script.unknowns([10] * 5, script.count), script.unknowns([10] * 4, script.count, -100, 100)
    script.collocate(vertcat(q, w), vertcat(w[:, 1:], a), [1] * 10)
    script.require(
        script.at_nodes(lambda q, w, a, u: [(torques(q, w, a) - vertcat(0, u)) / 10], q[:, 1:], w[:, 1:], a, u)
    )
    script.require(vertcat(q[1, 1:] - q[0, 1:], q[3, 1:] - q[4, 1:]), upper=inf)
    (_, rising, after, _), (foot, landing, _, before) = ends(q[:, 0], w[:, 0]), ends(q[:, -1], w[:, -1])
    script.require(vertcat(q[:, 0] - q[[4, 3, 2, 1, 0], -1], foot - vertcat(0.5, 0), (after - before) / 10))
    script.require(vertcat(rising, -landing), upper=inf)
    return script.minimum(script.integral(casadi.sum1(u**2)))


def _car(x: Any, u: Any, kappa: Any) -> list[Any]:
    """The rates by distance, the rows that are at most 1, the balance of the load transfer, and the cost."""
    (v, beta, om, n, xi, delta, drive, brake), (steering, driving, braking, shift) = vertsplit(x), vertsplit(u)
    m, g, lf, lr, tw, hz, drag, cr = 1200, 9.81, 1.6, 1.4, 1.6, 0.38, 0.75 * v**2, 0.013
    front, rear = 0.5 * m * g * lr / (lf + lr), 0.5 * m * g * lf / (lf + lr)
    pitch = 0.5 * hz / (lf + lr) * (drive + brake - drag - cr * m * g)
    Xf, Xr = 0.3 * brake - cr * front, 0.5 * drive + 0.2 * brake - cr * rear
    Y, grips = [], []
    for X, load, arm, angle in ((Xf, front + 0.225 * v**2 - pitch, lf, delta), (Xr, rear + drag / 2 + pitch, -lr, 0)):
        for side in (-0.5, 0.5):
            Z, slip = load + side * shift, angle - atan((v * sin(beta) + arm * om) / (v * cos(beta) + side * tw * om))
            Y.append(Z * (1 - 0.1 * Z / 3000) * sin(2.5 * atan(atan(10 * slip))))
            grips.append((X**2 + Y[-1] ** 2) / Z**2)
    Yf, Yr, sf = Y[0] + Y[1], Y[2] + Y[3], (1 - n * kappa) / (v * cos(xi + beta))
    push, across = 2 * Xr - drag, Yf * cos(delta) + 2 * Xf * sin(delta)
    rates = vertcat(
        sf / m * (push * cos(beta) + 2 * Xf * cos(delta - beta) + Yr * sin(beta) - Yf * sin(delta - beta)),
        sf
        * (-om + (2 * Xf * sin(delta - beta) - push * sin(beta) + Yr * cos(beta) + Yf * cos(delta - beta)) / (m * v)),
        sf / 1200 * (-Yr * lr + (Y[0] - Y[1]) * sin(delta) * tw / 2 + across * lf),
        sf * v * sin(xi + beta),
        sf * om - kappa,
        u[:3],
    )
    actuators = steering / 1.75, -steering / 1.75, driving / 1.4e5, -braking / 4e5
    limits = vertcat(*grips, v * drive / 230000, 1 - (drive * brake + 20000) / 1.5e8, vertcat(*actuators) / sf)
    cost = sf + 30 * steering**2 + 0.03 * ((driving + braking) / 1e4) ** 2
    return [rates, limits, ((across + Yr) * hz / tw - shift) / 5000, cost]


def circuit(intervals: int = 400, degree: int = 2) -> float:
    script, (s, *columns) = (
        Script(1600, intervals, degree),
        np.loadtxt(LARGE / "circuit.csv", delimiter=",", skiprows=1).T,
    )
    kappa, right, left = (np.interp([0, *script.times], s, column, period=1600) for column in columns)
    lower = np.outer([1, -pi / 2, -pi / 2, 0, -pi / 2, -0.35, 0, -20000], np.ones(kappa.size))
    upper = np.outer([70, pi / 2, pi / 2, 0, pi / 2, 0.35, 7000, 0], np.ones(kappa.size))
    lower[3], upper[3], sizes = 1.7 - right, left - 1.7, [50, 0.5, 1, 5, 1, 0.5, 7500, 20000]
    x = script.unknowns(sizes, script.count + 1, lower, upper, [20] + [0] * 7)
    u = script.unknowns([0.05, 750, 2000, 5000], script.count)
    rates, limits, balance, cost = script.at_nodes(_car, x[:, 1:], u, kappa[None, 1:])
    script.collocate(x, rates, sizes)
    script.require(vertcat((x[:, -1] - x[:, 0]) / sizes, balance.T))
    script.require(limits, -inf, 1)
    return script.minimum(script.integral(cost))


def _heat_and_charge(x: Any, u: Any, data: Any) -> list[Any]:
    (_, room, tank), (charge, discharge, to_room, to_tank, _, _), (outside, water) = map(vertsplit, (x, u, data))
    warming = 0.45 * 308 / (35 - outside) * to_room - 0.2 * (room - outside)
    heating = 0.45 * (tank + 278) / (tank + 5 - outside) * to_tank - water - 0.002 * (tank - 20)
    return [vertcat(0.95 * charge - discharge / 0.95, warming / 10, heating / 0.35)]


def house(data: Path, degree: int, capacity: float | None = None) -> float:
    """Each control is one unknown for each quarter hour. Without a `capacity`, the battery's is chosen."""
    price, solar, load, outside, water = np.loadtxt(data, delimiter=",", skiprows=1, usecols=range(1, 6)).T[:, None]
    script, stretch = Script(price.size / 4, price.size, degree), np.arange(price.size).repeat(degree).tolist()
    x = script.unknowns([10] * 3, script.count + 1, [0, 20, 45], [capacity or inf, 23, 60], [4, 21.5, 52])
    u = script.unknowns([1] * 6, price.size, 0, [5, 5, 3, 3, 15, 15], 1)
    rates = script.at_nodes(_heat_and_charge, x[:, 1:], u[:, stretch], np.vstack([outside, water])[:, stretch])
    script.collocate(x, rates, [10] * 3)
    script.require(x[:, -1] - x[:, 0])
    script.require(casadi.DM([[1, -1, 1, 1, -1, 1]]) @ u + (load - solar))
    script.require(u[2, :] + u[3, :], -inf, 3)
    cost = casadi.sum2((price / 1000 + 0.18) * u[4, :] - 0.08 * u[5, :]) / 4
    if capacity is None:
        chosen = script.unknowns([10], 1, 0, 30, 8)
        script.require(x[0, 1:] - chosen, -inf, 0)
        cost += 0.6 * chosen
    return script.minimum(cost)
