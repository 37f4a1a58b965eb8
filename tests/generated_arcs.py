"""Seeded problems whose solutions have several arcs, in badly chosen units, and their exact optima.

Every problem is convex, so a solution of the minimum principle is a global optimum. Each is drawn in natural units,
with period 2π, and written in random ones. Except in "storage" and "pulse" the data are smooth, so nothing in the text
shows where the junctions are.

Run as a script, it solves COUNT problems of each family: python -m tests.generated_arcs COUNT [FAMILY...]
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
from scipy.linalg import block_diag, circulant, expm, solve_sylvester, solve_triangular
from scipy.optimize import linprog, nnls, root

from tests.survey import EXACT, survey

PERIOD = 2 * np.pi
DECADES = 4  # each unit is within this many decades of 1
CELLS = 160  # of the coarse problem that finds the order of the arcs
PIECES = 12  # of multiple shooting, besides those that the junctions add
SLACK = 1e-11  # allowed in the junction and sign conditions; it enters the optimum squared
SHORTEST = 1e-4 * PERIOD  # the least time between junctions, which rules out arcs that have collapsed
CANCELLATION = 0.1  # the least that an optimum may be, as a share of the size of its terms
LIMITS = {"floor": -1, "ceiling": 1}  # the sign that makes x0 - limit negative where it is allowed


class Unsuitable(Exception):
    """The draw lacks the arcs that its family promises, or its optimum could not be confirmed."""


def require(condition):
    if not condition:
        raise Unsuitable


def gauss(start, end, count=40):
    """The nodes and weights of Gauss-Legendre quadrature on [start, end]."""
    nodes, weights = standard_gauss(count)
    return start + (end - start) * (nodes + 1) / 2, (end - start) * weights / 2


standard_gauss = cache(np.polynomial.legendre.leggauss)


def draw_units(random, count):
    return np.array([float(f"{unit:.3g}") for unit in 10 ** random.uniform(-DECADES, DECADES, count)])


def combination(factors, names):
    terms = [f"{factor}*{name}".removesuffix("*1") for factor, name in zip(factors, names, strict=True) if factor]
    return " + ".join(terms).replace("+ -", "- ") or "0"


# Linear plants


@dataclass
class Plant:
    """Minimise the mean of Σ q (x - target)²/2 + Σ r u²/2 + x_price·x + u_price·u, where x' = Ax + Bu + forcing.

    A function of time is a row of coefficients of w = (1, cos kt, sin kt, ...), with k in `harmonics`.
    `bounds` holds the "min" and "max" of each control, and `limits` the "floor" and "ceiling" of x0.
    """

    harmonics: np.ndarray
    A: np.ndarray
    B: np.ndarray
    q: np.ndarray
    r: np.ndarray
    forcing: np.ndarray
    target: np.ndarray
    x_price: np.ndarray
    u_price: np.ndarray
    bounds: list[dict[str, float]]
    limits: dict[str, np.ndarray] = field(default_factory=dict)

    def waves(self, t):
        """w(t), with a column for each time."""
        return np.array([np.ones_like(t), *(f(k * t) for k in self.harmonics for f in (np.cos, np.sin))])

    def rows(self):
        """The rows that pick x, the costate λ and w out of z = (x, λ, w)."""
        n = len(self.A)
        return np.split(np.eye(2 * n + self.forcing.shape[1]), [n, 2 * n])

    def drift(self):
        """The matrix M of z' = Mz when u = 0."""
        x, costate, w = self.rows()
        rotation = block_diag(0, *([[0, -k], [k, 0]] for k in self.harmonics))
        gradient = self.q[:, None] * (x - self.target @ w) + self.x_price @ w
        return np.vstack([self.A @ x + self.forcing @ w, -gradient - self.A.T @ costate, rotation @ w])

    def switching(self):
        """The rows of the switching functions σ = Bᵀλ + u_price."""
        _, costate, w = self.rows()
        return self.B.T @ costate + self.u_price @ w

    def running_cost(self, x, u, w):
        """The cost at each time, for arguments with a column for each time."""
        squares = self.q @ (x - self.target @ w) ** 2 + self.r @ u**2
        return squares / 2 + np.sum(self.x_price @ w * x, axis=0) + np.sum(self.u_price @ w * u, axis=0)


def draw_plant(random, tracking, controls=None):
    """A stable plant without bounds. Its states follow targets if `tracking`, and otherwise have prices."""
    n, m = random.integers(1, 4), controls or random.choice([1, 1, 2])
    harmonics = np.sort(random.choice([1, 2, 3, 4, 5], random.integers(1, 4), replace=False))

    def signals(count):
        return random.standard_normal((count, 1 + 2 * len(harmonics))).round(2)

    A = random.standard_normal((n, n)) * (random.random((n, n)) < 0.7)
    A -= (np.linalg.eigvals(A).real.max() + random.uniform(0.1, 1.5)) * np.eye(n)
    B = random.standard_normal((n, m)) * (random.random((n, m)) < 0.7)
    B[0] = random.choice([-1, 1], m) * random.uniform(0.5, 2, m)
    q, r = random.uniform(0.3, 3, n).round(2) * tracking, (10 ** random.uniform(-1.5, 0.5, m)).round(3)
    forcing = signals(n) * (random.random((n, 1)) < 0.7)
    target, x_price, u_price = signals(n) * tracking, signals(n) * (not tracking), signals(m) * (not tracking)
    return Plant(harmonics, A.round(2), B.round(2), q, r, forcing, target, x_price, u_price, [{} for _ in range(m)])


class Writer:
    """Writes a plant in random units. Terms may be added to `dynamics`, `cost` and `bounds` before `text`."""

    def __init__(self, random, plant):
        n, m = plant.B.shape
        self.x_unit, self.u_unit, (self.period, self.cost_unit) = (draw_units(random, size) for size in (n, m, 2))
        self.xs, self.us = [f"x{i}" for i in range(n)], [f"u{j}" for j in range(m)]
        self.rate_unit = self.x_unit * PERIOD / self.period
        self.maximize, self.extra = random.random() < 0.25, []
        basis = ["1", *(f"{f}({2 * k}*pi*t/T)" for k in plant.harmonics for f in ("cos", "sin"))]
        names, units = self.xs + self.us, np.concatenate([self.x_unit, self.u_unit])
        self.dynamics = [
            combination(unit * np.concatenate([a / self.x_unit, b / self.u_unit, force]), names + basis)
            for unit, a, b, force in zip(self.rate_unit, plant.A, plant.B, plant.forcing, strict=True)
        ]
        self.cost = []
        weights, prices = [*plant.q, *plant.r], [*plant.x_price, *plant.u_price]
        targets = [*plant.target, *np.zeros_like(plant.u_price)]
        for name, unit, weight, target, price in zip(names, units, weights, targets, prices, strict=True):
            miss = f"({name} - ({combination(unit * target, basis)}))" if target.any() else name
            self.cost += [f"{weight / 2 / unit**2}*{miss}^2"] if weight else []
            self.cost += [f"({combination(price / unit, basis)})*{name}"] if price.any() else []
        self.bounds = {name: {} for name in names}
        for name, unit, bounds in zip(self.us, self.u_unit, plant.bounds, strict=True):
            self.bounds[name] = {side: unit * bound for side, bound in bounds.items()}
        for kind, limit in plant.limits.items():
            self.bounds["x0"]["min" if kind == "floor" else "max"] = combination(self.x_unit[0] * limit, basis)

    def text(self, optimum):
        """The problem file, and `optimum` in its units."""
        lines = [f"period: {self.period}", *self.extra]
        for section, names in ("states", self.xs), ("controls", self.us):
            lines.append(f"{section}:")
            for name in names:
                bounds = ", ".join(f'{side}: "{bound}"' for side, bound in self.bounds[name].items())
                lines.append(f"  {name}: {{{bounds}}}")
        lines += ["dynamics:", *(f"  {x}: {rate}" for x, rate in zip(self.xs, self.dynamics, strict=True))]
        key, unit = ("maximize", -self.cost_unit) if self.maximize else ("cost", self.cost_unit)
        lines.append(f"{key}: {unit}*({' + '.join(self.cost)})")
        return "\n".join(lines) + "\n", float(optimum * unit)


# The minimum principle, which is linear on each arc


def coarse_solution(plant):
    """x0, u and the kind of arc of each control in each cell, by implicit Euler on CELLS cells.

    With the states eliminated this is min uᵀHu/2 + gᵀu subject to Cu ≤ d. It is solved as a least-distance problem
    (Lawson and Hanson, Solving Least Squares Problems, chapter 23).
    """
    n, m = plant.B.shape
    w, step = plant.waves(np.arange(CELLS) * PERIOD / CELLS), PERIOD / CELLS
    derivative = (1 - np.exp(-2j * np.pi * np.arange(CELLS) / CELLS)) / step
    impulse = np.fft.ifft(np.linalg.inv(derivative[:, None, None] * np.eye(n) - plant.A), axis=0).real
    response = np.block([[circulant(impulse[:, i, j]) for j in range(n)] for i in range(n)])
    gain, rest = response @ np.kron(plant.B, np.eye(CELLS)), response @ (plant.forcing @ w).ravel()
    q = np.repeat(plant.q, CELLS)
    g = gain.T @ (q * (rest - (plant.target @ w).ravel()) + (plant.x_price @ w).ravel()) + (plant.u_price @ w).ravel()
    if not q.any():
        return None, None, np.where(g > 0, "min", "max").reshape(m, CELLS)

    controls, rules = np.split(np.eye(m * CELLS), m), []
    for j, bounds in enumerate(plant.bounds):
        for side, bound in bounds.items():
            sign = 1 if side == "max" else -1
            rules.append((j, side, sign * controls[j], np.full(CELLS, sign * bound)))
    for kind, limit in plant.limits.items():
        rules.append((0, kind, LIMITS[kind] * gain[:CELLS], LIMITS[kind] * (limit @ w - rest[:CELLS])))
    H = gain.T @ (q[:, None] * gain) + np.diag(np.repeat(plant.r, CELLS))
    u, kinds = -np.linalg.solve(H, g), np.full((m, CELLS), "free", dtype=object)
    if rules:
        C, d = np.vstack([rule[2] for rule in rules]), np.concatenate([rule[3] for rule in rules])
        system = np.vstack([solve_triangular(np.linalg.cholesky(H), C.T, lower=True), C @ u - d])
        multipliers = nnls(system, np.eye(len(system))[-1], maxiter=100 * CELLS)[0]
        for (j, kind, *_), active in zip(rules, multipliers.reshape(-1, CELLS) > 0, strict=True):
            kinds[j, active] = kind
    return (gain @ u + rest)[:CELLS], u.reshape(m, CELLS), kinds


def coarse_junctions(plant):
    """The time of each junction, roughly, and its (control, kind before, kind after)."""
    times, junctions = [], []
    for j, kinds in enumerate(coarse_solution(plant)[2]):
        # A switch between two bounds may leave one cell in between, which is no singular arc.
        is_stray = (kinds == "free") & (np.roll(kinds, 1) != "free") & (np.roll(kinds, -1) != "free")
        kinds = np.where(is_stray & (plant.r[j] == 0), np.roll(kinds, 1), kinds)
        changes = np.flatnonzero(kinds != np.roll(kinds, 1))
        require(len(changes))
        times += list((changes - 0.5) * PERIOD / CELLS)
        junctions += [(j, kinds[i - 1], kinds[i]) for i in changes]
    return np.array(times), junctions


@dataclass
class Arc:
    """On an arc z' = flow z and u = law z. It is optimal if guards z ≥ 0 throughout and entry z = 0 at its start."""

    flow: np.ndarray
    law: np.ndarray
    guards: np.ndarray
    entry: list[np.ndarray]


def make_arc(plant, kinds):
    """The arc on which each control is of the given kind. Only the first can be singular or hold a limit.

    A free control has ru + σ = 0, or if r = 0 then σ'' = 0, entering with σ = σ' = 0. On a limit h(x, t) ≤ 0 the
    control has h' = 0, entering with h = ru + σ = 0, and λ' gains -η ∂h/∂x, where η ≥ 0 keeps ru + σ at zero.
    """
    x, costate, w = plant.rows()
    drift, switching, push = plant.drift(), plant.switching(), x.T @ plant.B
    gaps = {kind: LIMITS[kind] * (x[0] - limit @ w) for kind, limit in plant.limits.items()}
    law, guards, entry = np.zeros_like(switching), [-gap for gap in gaps.values()], []
    for j, kind in enumerate(kinds):
        if kind in plant.bounds[j]:
            law[j] = plant.bounds[j][kind] * w[0]
            guards.append((plant.r[j] * law[j] + switching[j]) * (1 if kind == "min" else -1))
        elif kind == "free" and plant.r[j]:
            law[j] = -switching[j] / plant.r[j]
    if kinds[0] in gaps or (kinds[0] == "free" and not plant.r[0]):
        held = gaps.get(kinds[0], switching[0] @ drift)
        law[0] = -held @ (drift + push @ law) / (held @ push[:, 0])
        entry = [held, plant.r[0] * law[0] + switching[0]]
    flow = drift + push @ law
    if kinds[0] in gaps:
        direction = -LIMITS[kinds[0]] * costate[0]
        multiplier = -entry[1] @ flow / (entry[1] @ direction)
        flow += np.outer(direction, multiplier)
        guards.append(multiplier)
    for row, bounds in zip(law, plant.bounds, strict=True):
        guards += [(row - bound * w[0]) * (1 if side == "min" else -1) for side, bound in bounds.items()]
    return Arc(flow, law, np.array(guards), entry)


def shoot(plant, arc_of, junctions, times):
    """The periodic z with junctions at `times`: (arc, length, first z) for each piece, and the junction conditions."""
    nodes = np.concatenate([times % PERIOD, np.arange(PIECES) * PERIOD / PIECES])
    order, size = np.argsort(nodes), 2 * len(plant.A)
    lengths, w = np.diff(nodes[order], append=PERIOD), plant.waves(nodes[order]).T
    kinds, arcs = {junctions[i][0]: junctions[i][2] for i in order if i < len(times)}, []
    for i in order:
        if i < len(times):
            j, before, after = junctions[i]
            require(kinds[j] == before)
            kinds[j] = after
        arcs.append(arc_of(tuple(kinds[j] for j in sorted(kinds))))
    steps = [expm(arc.flow * length)[:size] for arc, length in zip(arcs, lengths, strict=True)]
    matrix = np.roll(np.eye(size * len(arcs)), size, axis=1) - block_diag(*(step[:, :size] for step in steps))
    forced = np.concatenate([step[:, size:] @ wave for step, wave in zip(steps, w, strict=True)])
    z = np.hstack([np.linalg.solve(matrix, forced).reshape(-1, size), w])

    misses, switching = [], plant.switching()
    for (j, before, after), piece in zip(junctions, np.argsort(order), strict=False):
        if j == 0 and arcs[piece].entry:
            misses += [row @ z[piece] for row in arcs[piece].entry]
        elif j > 0 or not arcs[piece - 1].entry:
            bound = plant.bounds[j][after if before == "free" else before]
            misses.append(plant.r[j] * bound + switching[j] @ z[piece])
    require(len(misses) == len(times))
    return list(zip(arcs, lengths, z, strict=True)), np.array(misses)


def exact_optimum(plant, needed):
    """The optimum of a plant whose first control has an arc of a kind in `needed`.

    The junction times are roots of the junction conditions. The signs are then checked along every piece.
    """
    times, junctions = coarse_junctions(plant)
    require(any(j == 0 and after in needed for j, _, after in junctions))
    attempt = partial(shoot, plant, cache(partial(make_arc, plant)), junctions)
    times = np.mod(root(lambda times: attempt(times)[1], times, tol=1e-14).x, PERIOD)
    pieces, misses = attempt(times)
    require(np.abs(misses).max() < SLACK and np.diff(np.sort(times), append=times.min() + PERIOD).min() > SHORTEST)
    x, _, w = plant.rows()
    terms = []
    for arc, length, start in pieces:
        nodes, weights = gauss(0, length)
        z = (expm(arc.flow * nodes[:, None, None]) @ start).T
        require((arc.guards @ z).min() > -SLACK)
        terms += list(weights * plant.running_cost(x @ z, arc.law @ z, w @ z))
    require(abs(np.sum(terms)) > CANCELLATION * np.abs(terms).sum())
    return np.sum(terms) / PERIOD


def cut(random, values, sides):
    """Bounds named `sides` that cut the top or the bottom off `values`, or both."""
    low, high = (values.min() + np.ptp(values) * random.uniform([0.05, 0.6], [0.4, 0.95])).round(3)
    return [{sides[0]: low}, {sides[1]: high}, {sides[0]: low, sides[1]: high}][random.choice([0, 1, 2, 2])]


def saturation(random):
    """Tracking with a quadratic cost on the controls, and bounds that cut into their unbounded optimum."""
    plant = draw_plant(random, tracking=True)
    plant.bounds = [cut(random, u, ("min", "max")) for u in coarse_solution(plant)[1]]
    return Writer(random, plant).text(exact_optimum(plant, {"free"}))


def state_limit(random):
    """Tracking with a first-order limit on x0, which sometimes moves. A second control, if any, saturates."""
    plant = draw_plant(random, tracking=True)
    x0, u, _ = coarse_solution(plant)
    constant, cosine = np.eye(plant.forcing.shape[1])[:2]
    sway = random.choice([0, 0, 0.1]) * np.ptp(x0).round(1) * cosine
    plant.limits = {kind: level * constant + sway for kind, level in cut(random, x0, list(LIMITS)).items()}
    plant.bounds[1:] = [cut(random, other, ("min", "max")) for other in u[1:]]
    return Writer(random, plant).text(exact_optimum(plant, LIMITS))


def bang_bang(random):
    """Smooth prices on the states and on bounded controls, and no quadratic terms."""
    plant = draw_plant(random, tracking=False)
    plant.r[:] = 0
    plant.bounds = [{"min": random.choice([0, -1, -0.4]), "max": round(random.uniform(0.5, 2), 2)} for _ in plant.r]
    return Writer(random, plant).text(exact_optimum(plant, {"max"}))


def singular(random):
    """Tracking with a first control that costs nothing, so that it is singular, of first order, off its bounds."""
    plant = draw_plant(random, tracking=True)
    plant.r[0] = 0
    unbounded = coarse_solution(plant)[1]
    plant.bounds = [cut(random, u, ("min", "max")) for u in unbounded]
    # With one bound only, the optimum could hold an impulse.
    span = np.ptp(unbounded[0])
    far = {"min": round(unbounded[0].min() - span / 4, 3), "max": round(unbounded[0].max() + span / 4, 3)}
    plant.bounds[0] = far | plant.bounds[0]
    return Writer(random, plant).text(exact_optimum(plant, {"free"}))


# Storage


def storage_optimum(shares, buy, sell, load, rating, capacity, efficiency):
    """The least mean bill, where step i of the tariff takes shares[i] of a period of length 1.

    Replacing the controls by their means over each step keeps the bill, and the energy at the ends of the steps. The
    energy is then linear in between, and so within its bounds. Hence a linear programme in (charge, discharge, bought,
    sold, energy) on each step is exact. Its multipliers give a lower bound, which has to meet the optimum.
    """
    one, none, steps = np.eye(len(shares)), np.zeros((len(shares),) * 2), np.diag(shares)
    stored = [efficiency[0] * steps, -steps / efficiency[1], none, none, one - np.roll(one, 1, axis=1)]
    rows, right = np.block([stored, [-one, one, one, -one, none]]), np.concatenate([0 * load, load])
    cost = np.concatenate([0 * buy, 0 * buy, shares * buy, -shares * sell, 0 * buy])
    never_reached = 2 * (max(rating) + np.abs(load).max())
    upper = np.repeat([*rating, never_reached, never_reached, capacity], len(shares))
    answer = linprog(cost, A_eq=rows, b_eq=right, bounds=np.column_stack([0 * upper, upper]), method="highs-ds")
    x, multipliers = np.clip(answer.x, 0, upper), answer.eqlin.marginals
    optimum, bound = cost @ x, right @ multipliers + np.minimum(cost - rows.T @ multipliers, 0) @ upper
    require(x[: len(shares)].max() > SLACK and abs(optimum) > CANCELLATION * np.abs(cost) @ x)
    require(max(abs(optimum - bound), np.abs(rows @ x - right).max()) < EXACT / 10 * abs(optimum))
    return optimum


def storage(random):
    """One to three stores with losses on a step tariff. A single store may also serve a load, and sell for less."""
    count, stores = random.integers(2, 13), random.choice([1, 1, 1, 2, 3])
    starts = np.sort(random.choice(np.arange(1000), count, replace=False)) / 1000
    starts -= starts[0] * random.integers(2)  # the first step may begin at t = 0, or the last one cross it
    shares, buy = np.diff(starts, append=starts[0] + 1), random.uniform(0.05, 0.5, count).round(3)
    has_load = stores == 1 and random.random() < 0.6
    sell = (buy * random.uniform(0.2, 0.9)).round(3) if has_load else buy
    load = random.uniform(-1, 2, count).round(2) * has_load
    period, power_unit, energy_unit, price_unit = draw_units(random, 4)

    tables = {"buy": buy * price_unit, "sell": sell * price_unit, "load": load * power_unit}
    sections = {"tables": [], "states": [], "controls": [], "dynamics": []}
    for name in list(tables)[: 3 if has_load else 1]:
        columns = f"x: {(starts * period).tolist()}, y: {tables[name].tolist()}"
        sections["tables"].append(f"{name}: {{{columns}, period: {period}, interpolation: step}}")
    optimum, flows = 0.0, []
    for i in range(stores):  # without a load they do not interact
        rating, efficiency = random.uniform(0.5, 2, 2).round(2), random.uniform(0.8, 0.99, 2).round(2)
        capacity = round(10 ** random.uniform(-1.5, -0.3), 3)
        optimum += storage_optimum(shares, buy, sell, load, rating, capacity, efficiency)
        sections["states"].append(f"energy{i}: {{min: 0, max: {capacity * energy_unit}}}")
        for name, most in zip(("charge", "discharge"), rating * power_unit, strict=True):
            sections["controls"].append(f"{name}{i}: {{min: 0, max: {most}}}")
        stored = f"{efficiency[0]}*charge{i} - discharge{i}/{efficiency[1]}"
        sections["dynamics"].append(f"energy{i}: {energy_unit / power_unit / period}*({stored})")
        flows.append(f"charge{i} - discharge{i}")

    net, optimum = " + ".join(flows), optimum * power_unit * price_unit
    if not has_load:
        objective, optimum = f"maximize: -integral(buy(t)*({net}))", -optimum * period
    elif random.random() < 0.5:
        sections["definitions"] = [f"grid: load(t) + {net}"]
        objective = "cost: buy(t)*max(grid, 0) - sell(t)*max(-grid, 0)"
    else:
        sections["controls"] += ["bought: {min: 0}", "sold: {min: 0}"]
        sections["constraints"] = [f"- bought - sold == load(t) + {net}"]
        objective = "cost: buy(t)*bought - sell(t)*sold"
    blocks = ["\n  ".join([f"{name}:", *entries]) for name, entries in sections.items()]
    return "\n".join([f"period: {period}", *blocks, objective]) + "\n", float(optimum)


# Pulses


def draw_pulse(random, writer, is_smooth=False):
    """The text of a pulse of height 1, and its centre and width in natural units. A rectangle may cross t = 0."""
    period = writer.period
    grain = 4 * np.spacing(period)  # on multiples of this, the edges and their distance are free of rounding
    centre, half = np.round(period * np.array([random.uniform(0.1, 0.9), 10 ** random.uniform(-5, -2) / 2]) / grain)
    centre, half = centre * grain, half * grain
    style = "gaussian" if is_smooth else random.choice(["where", "abs", "table", "across"], p=[0.3, 0.3, 0.3, 0.1])
    if style == "table":
        columns = f"x: [0, {centre - half}, {centre + half}], y: [0, 1, 0]"
        writer.extra += ["tables:", f"  pulse: {{{columns}, period: {period}, interpolation: step}}"]
    text = {
        "gaussian": f"exp(-((t - {centre})/{half})^2)",
        "where": f"where({centre - half} <= mod(t, T) < {centre + half}, 1, 0)",
        "abs": f"where(abs(mod(t, T) - {centre}) < {half}, 1, 0)",
        "table": "pulse(t)",
        "across": f"where(mod(t + {half}, T) < {2 * half}, 1, 0)",
    }[style]
    return text, (style != "across") * centre * PERIOD / period, 2 * half * PERIOD / period


def periodic_response(flow, size):
    """Z such that (x, λ) = Zw solves z' = flow z, where `size` is the length of (x, λ)."""
    return solve_sylvester(-flow[:size, :size], flow[size:, size:], flow[:size, size:])


def pulse_in_data(random):
    """Unbounded tracking, with a rectangular or Gaussian pulse p in the forcing or the price of x0.

    For y = (x, λ) the minimum principle is y' = Hy + ... + ep, and the optimum is quadratic in p: the optimum without
    it, plus ∫p c·y dt/T along that solution, plus ∬p(t) c·G(t - s)e p(s) ds dt/2T. Here c picks λ0 or x0, and
    G(τ) = exp(Hτ)/(1 - exp(HT)) is the periodic Green's function. The last term needs only the autocorrelation of p.
    """
    plant, is_smooth = draw_plant(random, tracking=True), random.random() < 0.3
    writer, n = Writer(random, plant), len(plant.A)
    shape, centre, width = draw_pulse(random, writer, is_smooth)
    height = random.choice([-1, 1]) * float(f"{width ** -random.uniform(0.3, 1):.3g}")
    if random.random() < 0.6:
        writer.dynamics[0] += f" + {height * writer.rate_unit[0]}*{shape}"
        source, sink = np.eye(2 * n)[0], n
    else:
        writer.cost.append(f"{height / writer.x_unit[0]}*{shape}*x0")
        source, sink = -np.eye(2 * n)[n], 0
    if is_smooth:
        (times, weights), (lags, overlap) = gauss(-4 * width, 4 * width, 80), gauss(0, 5 * width)
        weights = weights * np.exp(-((2 * times / width) ** 2))
        overlap = overlap * width * np.sqrt(np.pi / 8) * np.exp(-2 * (lags / width) ** 2)
    else:
        (times, weights), (lags, overlap) = gauss(-width / 2, width / 2), gauss(0, width)
        overlap = overlap * (width - lags)

    arc = make_arc(plant, ["free"] * len(plant.r))
    response, w = periodic_response(arc.flow, 2 * n), plant.waves(np.arange(CELLS) * PERIOD / CELLS)
    z = np.vstack([response @ w, w])
    rates, modes = np.linalg.eig(arc.flow[: 2 * n, : 2 * n])
    require(np.linalg.cond(modes) < 100)
    green = (np.exp(np.outer(lags, rates)) + np.exp(np.outer(PERIOD - lags, rates))) / (1 - np.exp(PERIOD * rates))
    terms = [
        plant.running_cost(z[:n], arc.law @ z, w).mean(),
        height * response[sink] @ plant.waves(centre + times) @ weights / PERIOD,
        height**2 * (overlap @ green @ (modes[sink] * np.linalg.solve(modes, source))).real / (2 * PERIOD),
    ]
    require(abs(sum(terms)) > CANCELLATION * np.abs(terms).sum())
    return writer.text(sum(terms))


def pulse_in_control(random, is_bound):
    """A control in [0, 1] that never pays, except in a window where it earns a bonus or, if `is_bound`, has to run.

    The cost is linear in x, so the costate does not depend on u. Without forcing the optimum is the mean of σu.
    """
    plant = draw_plant(random, tracking=False, controls=1)
    plant.r[:], plant.forcing[:], plant.bounds = 0, 0, [{"min": 0, "max": 1}]
    response = periodic_response(plant.drift(), 2 * len(plant.A))
    switching = plant.switching()[0] @ np.vstack([response, np.eye(response.shape[1])])
    swing = np.abs(switching[1:]).sum()
    surcharge = round(swing * random.uniform(1.2, 2) - switching[0], 2)
    plant.u_price[0, 0] += surcharge
    switching[0] += surcharge
    writer = Writer(random, plant)
    shape, centre, width = draw_pulse(random, writer)
    times, weights = gauss(-width / 2, width / 2)
    running = switching @ plant.waves(centre + times) @ weights / PERIOD
    if is_bound:
        level = round(random.uniform(0.2, 0.9), 2)
        writer.bounds["u0"]["min"] = f"{level * writer.u_unit[0]}*{shape}"
        return writer.text(level * running)
    bonus = round((switching[0] + swing) * 10 ** random.uniform(0.2, 2), 1)
    writer.cost.append(f"{-bonus / writer.u_unit[0]}*{shape}*u0")
    return writer.text(running - bonus * width / PERIOD)


def pulse_in_limit(random):
    """Minimise (qx² + u²)/2, where x' = u - ax, and x must reach a level during a window.

    Over a period the cost is that of (κ²x² + x'²)/2, with κ² = q + a². So x holds the level, and sags like cosh κt.
    """
    a, q, level = random.uniform(0.2, 2, 3).round(2)
    one, none = np.ones((1, 1)), np.zeros((1, 1))
    writer = Writer(random, Plant(np.array([]), -a * one, one, q * one[0], one[0], none, none, none, none, [{}]))
    shape, _, width = draw_pulse(random, writer)
    writer.bounds["x0"]["min"] = f"{level * writer.x_unit[0]}*{shape}"
    rate = np.sqrt(q + a**2)
    return writer.text(level**2 * (rate**2 * width / 2 + rate * np.tanh(rate * (PERIOD - width) / 2)) / PERIOD)


def pulse(random):
    """A pulse that takes 1e-5 to 1e-2 of the period, in the forcing, a price or a bound."""
    kinds = [pulse_in_data, pulse_in_limit, *(partial(pulse_in_control, is_bound=bound) for bound in (False, True))]
    return kinds[random.choice(len(kinds), p=[0.55, 0.15, 0.2, 0.1])](random)


def generate(draw, seed):
    """The text and the optimal objective of the first suitable problem that `draw` makes from `seed`."""
    random = np.random.default_rng([seed, *draw.__name__.encode()])
    while True:
        try:
            return draw(random)
        except Unsuitable:
            continue


FAMILIES: dict[str, Callable[[int], tuple[str, float]]] = {
    "saturation": partial(generate, saturation),
    "state limit": partial(generate, state_limit),
    "bang-bang": partial(generate, bang_bang),
    "storage": partial(generate, storage),
    "singular": partial(generate, singular),
    "pulse": partial(generate, pulse),
}


if __name__ == "__main__":
    survey("tests.generated_arcs", FAMILIES, needs_checks=lambda _: False)
