"""Seeded problems that combine two or three features, in random units, and their exact optima.

Each is drawn in natural units, mostly a day of 24 hours, and written in random ones. Within its bounds each has one
local optimum. The truth is that optimum, from a linear programme or a closed form, or else INFEASIBLE.

Run as a script, it solves COUNT problems of each family: python -m tests.generated_combined COUNT [FAMILY...]
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, linprog

from tests.generated_arcs import CANCELLATION, Unsuitable, draw_units, generate, require
from tests.survey import faults_of as faults_of_optimum
from tests.survey import survey

DAY = 24
INFEASIBLE = "infeasible"
TIME_LIMIT = 30  # seconds for each problem of a survey
OFFSETS = [0, 20, 273.15, -273.15]


def typed(number):
    """A product of two short decimals, without the noise in its last digits."""
    return f"{number:.13g}"


def uniform(random, low, high, digits=2):
    return round(float(random.uniform(low, high)), digits)


class Steps(NamedTuple):
    """A step table that repeats each day."""

    x: np.ndarray
    y: np.ndarray

    def __call__(self, t):
        return self.y[np.searchsorted(self.x, t % DAY, side="right") - 1]

    def later(self, lag):
        x = (self.x + lag) % DAY
        return Steps(np.sort(x), self.y[np.argsort(x)])

    def text(self, x_unit, y_unit):
        x, y = (", ".join(map(typed, column)) for column in (self.x * x_unit, self.y * y_unit))
        return f"{{x: [{x}], y: [{y}], period: {typed(DAY * x_unit)}, interpolation: step}}"


def draw_steps(random, low, high):
    """Two to five steps that begin on half hours, the first at t = 0."""
    x = np.append(0, np.sort(random.choice(np.arange(1, 2 * DAY), random.integers(1, 5), replace=False))) / 2
    y = random.uniform(low, high, len(x)).round(3)
    require(np.abs(y - np.roll(y, 1)).min() > (high - low) / 50)
    return Steps(x, y)


def cells(*edges):
    """The starts, middles and lengths of the cells into which these times cut the day."""
    starts = np.unique(np.concatenate([[0], *edges]).round(12) % DAY)
    lengths = np.diff(starts, append=DAY)
    return starts, starts + lengths / 2, lengths


# Stores, whose optimum is a linear programme


@dataclass
class Site:
    """A store and a load behind a meter. The store takes the power p, and the meter sees load + p."""

    price: Steps
    load: Steps
    size: float | None  # None if it is chosen
    rating: float | None = None
    hold: float | None = None
    efficiency: float = 1
    leak: float = 0  # only with a hold
    feed_in: float | None = 1  # the share of the price that exports earn, or None if there may be none
    supply: float | None = None  # the most that can be bought
    wear: float = 0  # the price of |p|
    size_price: float = 0
    peak_price: float = 0
    contract: float = 0
    surcharge: float = 0  # the price of what is bought above the contract


class Plan(NamedTuple):
    bill: float
    size: float


def best_plan(site):
    """The least bill for a day.

    The data are constant on each cell, so by convexity p can be too. The energy is then monotonic on a cell, and its
    bounds matter only at the ends. Prices are positive, so charging and discharging at once never pays.
    """
    starts, middles, lengths = cells(site.price.x, site.load.x, np.arange(0, DAY, site.hold or DAY))
    n, price = len(starts), lengths * site.price(middles)
    columns = np.split(np.eye(6 * n + 2), n * np.arange(1, 7))
    charge, discharge, bought, sold, excess, energy, (peak, size) = columns
    gain = -np.expm1(-site.leak * lengths) / site.leak if site.leak else lengths
    stored = gain[:, None] * (site.efficiency * charge - discharge / site.efficiency)
    kept = np.exp(-site.leak * lengths)[:, None] * energy
    is_held = starts % site.hold > 0 if site.hold else np.zeros(n, dtype=bool)
    steady = [(rows - np.roll(rows, 1, axis=0))[is_held] for rows in (charge, discharge)]
    equations = np.vstack([bought - sold - charge + discharge, np.roll(energy, -1, axis=0) - kept - stored, *steady])
    cost = price @ (bought - (site.feed_in or 0) * sold) + site.peak_price * peak + site.size_price * size
    cost += lengths @ (site.wear * (charge + discharge) + site.surcharge * excess)
    most = [site.rating, site.rating, site.supply, 0 if site.feed_in is None else None, None, None]
    answer = linprog(
        cost,
        np.vstack([bought - excess, bought - sold - peak, energy - size]),
        np.repeat([site.contract, 0, 0], n),
        equations,
        np.append(site.load(middles), np.zeros(len(equations) - n)),
        [(0, limit) for limit in most for _ in range(n)] + [(None, None), (site.size or 0, site.size)],
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    require(answer.success and (charge @ answer.x).max() > 1e-3)
    require(answer.fun > CANCELLATION * np.abs(cost) @ np.abs(answer.x))
    return Plan(float(answer.fun), float(size @ answer.x))


class SiteUnits:
    """Random units for a site, and the parts of its file that all such families share."""

    def __init__(self, random):
        self.hour, self.power, self.energy, self.price = draw_units(random, 4).tolist()
        self.money = self.price * self.power * self.hour

    def head(self, site):
        tables = f"  price: {site.price.text(self.hour, self.price)}\n  load: {site.load.text(self.hour, self.power)}"
        return f"period: {typed(DAY * self.hour)}\ntables:\n{tables}"

    def rate(self, power):
        return f"{self.energy}*({power})/{typed(self.power * self.hour)}"

    def battery(self, site):
        size = "size" if site.size is None else typed(site.size * self.energy)
        most = typed(site.rating * self.power)
        hold = f", hold: {typed(site.hold * self.hour)}" if site.hold else ""
        power = f"where(p > 0, {site.efficiency}*p, p/{site.efficiency})" if site.efficiency < 1 else "p"
        leak = f" - {site.leak}*E/{self.hour}" if site.leak else ""
        return f"""{self.head(site)}
states:
  E: {{min: 0, max: {size}}}
controls:
  p: {{min: -{most}, max: {most}{hold}}}
definitions:
  grid: load(t) + p
dynamics:
  E: {self.rate(power)}{leak}
"""


def draw_battery(random, lowest_load, has_hold):
    price, load = draw_steps(random, 0.05, 0.5), draw_steps(random, lowest_load, 2)
    site = Site(price, load, size=uniform(random, 1, 8), rating=uniform(random, 0.4, 2))
    return replace(site, hold=random.choice([2, 3, 4, 6]), leak=random.choice([0, 0.02])) if has_hold else site


def demand_charge(random):
    """A tariff, set-points, and a price on the peak."""
    site, units = draw_battery(random, 0.2, has_hold=True), SiteUnits(random)
    site.peak_price = uniform(random, 0.2, 3)
    cost = f"cost: integral(price(t)*grid) + {typed(site.peak_price * units.price * units.hour)}*peak(grid)\n"
    return units.battery(site) + cost, best_plan(site).bill * units.money


def meter(random):
    """A tariff that pays less for exports, losses written with `where`, and sometimes wear or set-points."""
    site, units = draw_battery(random, -1, has_hold=random.random() < 0.3), SiteUnits(random)
    site.efficiency, site.feed_in = uniform(random, 0.85, 0.98), uniform(random, 0.2, 0.8)
    site.wear = random.choice([0, uniform(random, 0.005, 0.03, 3)])
    bill = random.choice(
        [
            f"price(t)*max(grid, 0) - {site.feed_in}*price(t)*max(-grid, 0)",
            f"price(t)*(max(grid, 0) + {site.feed_in}*min(grid, 0))",
            f"price(t)*where(grid > 0, grid, {site.feed_in}*grid)",
        ]
    )
    wear = f" + {typed(site.wear * units.price)}*abs(p)" if site.wear else ""
    return units.battery(site) + f"cost: integral({bill}{wear})\n", best_plan(site).bill * units.money


def sizing(random):
    """A tariff, set-points, and a store whose size is chosen."""
    site, units = draw_battery(random, 0.2, has_hold=True), SiteUnits(random)
    site.size, site.size_price = None, uniform(random, 0.02, 0.2)
    size = f"parameters:\n  size: {{min: 0, guess: {typed(4 * units.energy)}}}\n"
    cost = f"cost: integral(price(t)*grid) + {typed(site.size_price * units.money)}*size/{units.energy}\n"
    return size + units.battery(site) + cost, best_plan(site).bill * units.money


def draw_tank(random):
    """A tank that is filled from a supply too small for the highest load."""
    price, load = draw_steps(random, 0.05, 0.5), draw_steps(random, 0.2, 2)
    mean = np.diff(load.x, append=DAY) @ load.y / DAY
    require(load.y.max() > 1.2 * mean)
    supply = round(mean + random.uniform(0.3, 0.8) * (load.y.max() - mean), 3)
    site = Site(price, load, size=None, feed_in=None, supply=supply)
    return site, best_plan(replace(site, price=Steps(price.x, 0 * price.y), size_price=1)).size


def tank_text(units, site, inflow, base=0):
    return f"""{units.head(site)}
states:
  level: {{min: {typed(base * units.energy)}, max: {typed((base + site.size) * units.energy)}}}
controls:
  feed: {{min: 0, max: {typed(site.supply * units.power)}}}
dynamics:
  level: {units.rate(f"{inflow} - load(t)")}
"""


def pipeline(random):
    """A delay between paying and receiving, a tariff, and sometimes a surcharge above a contracted flow."""
    (site, needed), units, lag = draw_tank(random), SiteUnits(random), uniform(random, 0.3, 9, 1)
    site.size, surcharge = round(needed * random.uniform(1.2, 3), 3), ""
    if random.random() < 0.6:
        site.contract, site.surcharge = round(site.supply * random.uniform(0.4, 0.9), 2), uniform(random, 0.02, 0.3)
        surcharge = f" + {typed(site.surcharge * units.price)}*max(feed - {typed(site.contract * units.power)}, 0)"
    text = tank_text(units, site, f"delay(feed, {typed(lag * units.hour)})")
    optimum = best_plan(replace(site, price=site.price.later(lag))).bill
    return text + f"cost: integral(price(t)*feed{surcharge})\n", optimum * units.money


def tight_tank(random):
    """A tank that is 0.01 % to 1 % too small or larger than needed, with an offset on its level."""
    (site, needed), units = draw_tank(random), SiteUnits(random)
    margin = random.choice([-1, 1]) * 10 ** random.uniform(-4, -2)
    site.size = float(f"{needed * (1 + margin):.6g}")
    text = tank_text(units, site, "feed", random.choice(OFFSETS)) + "cost: integral(price(t)*feed)\n"
    return text, best_plan(site).bill * units.money if margin > 0 else INFEASIBLE


# Jumps in the data that the optimiser moves


class Start(NamedTuple):
    """When to start: the bounds, a guess, the penalty weight*(start - wish)², and the least cost with that penalty."""

    low: float
    high: float
    guess: float
    wish: float
    weight: float
    cost: float

    def bounds(self, hour):
        return f"{{min: {typed(self.low * hour)}, max: {typed(self.high * hour)}, guess: {typed(self.guess * hour)}}}"

    def penalty(self, start, hour, money):
        return f"{typed(self.weight * money)}*({start}/{hour} - {self.wish})^2"


def draw_start(random, price, programme):
    """The bill is linear in the start between the corners at which a step of the programme meets one of the price.

    So the optimum is on a corner, or at the vertex of a parabola between two. Each happens in half of the draws.
    """

    def bill(start):
        _, middles, lengths = cells(price.x, programme.x + start)
        return lengths @ (price(middles) * programme(middles - start))

    corners = np.unique(np.subtract.outer(price.x, programme.x).round(12) % DAY)
    for is_on_corner in [random.random() < 0.5] * 30:
        wish, weight = uniform(random, 4, 16, 1), uniform(random, 0.01, 0.1, 3)
        low, high = round(wish - uniform(random, 1, 3, 1), 1), round(wish + uniform(random, 1, 3, 1), 1)
        ends = np.concatenate([[low], corners[(low + 0.01 < corners) & (corners < high - 0.01)], [high]])
        slopes = np.diff([bill(end) for end in ends]) / np.diff(ends)
        vertices = np.clip(wish - slopes / (2 * weight), ends[:-1], ends[1:])
        starts = np.unique(np.append(ends, vertices))
        costs = np.array([bill(start) for start in starts]) + weight * (starts - wish) ** 2
        best = costs.argmin()
        is_only = (np.diff(costs[: best + 1]) < 0).all() and (np.diff(costs[best:]) > 0).all()
        is_moved = low < starts[best] < high and abs(starts[best] - wish) > 0.05
        if is_only and is_moved and (starts[best] in ends) == is_on_corner:
            return Start(low, high, uniform(random, low + 0.1, high - 0.1, 1), wish, weight, float(costs[best]))
    raise Unsuitable


def oven(random):
    """Phases with a free duration under a step tariff."""
    price, length, power = draw_steps(random, 0.05, 0.5), uniform(random, 0.7, 4), uniform(random, 0.5, 2)
    start = draw_start(random, price, Steps(np.array([0, length]), np.array([power, 0])))
    units = SiteUnits(random)
    text = f"""period: {typed(DAY * units.hour)}
tables:
  price: {price.text(units.hour, units.price)}
states: [heat]
dynamics:
  heat: {units.rate("power")} - {uniform(random, 0.2, 1)}*heat/{units.hour}
phases:
  wait: {{duration: {start.bounds(units.hour)}, definitions: {{power: 0}}}}
  run: {{duration: {typed(length * units.hour)}, definitions: {{power: {typed(power * units.power)}}}}}
  rest: {{definitions: {{power: 0}}}}
cost: integral(price(t)*power) + {start.penalty("duration(wait)", units.hour, units.money)}
"""
    return text, start.cost * units.money


def dishwasher(random):
    """A step table of t - start, where the start is free, under a step tariff or a smooth one."""
    x = np.append(0, random.uniform(0.3, 1.2, random.integers(1, 4)).cumsum().round(1))
    programme, units = Steps(x, np.append(random.uniform(0.1, 2, len(x) - 1).round(2), 0)), SiteUnits(random)
    tables = f"  programme: {programme.text(units.hour, units.power)}"
    if random.random() < 0.5:
        price = draw_steps(random, 0.05, 0.5)
        start = draw_start(random, price, programme)
        tables += f"\n  price: {price.text(units.hour, units.price)}"
        bounds, optimum = start.bounds(units.hour), start.cost
        cost = f"integral(price(t)*programme(t - start)) + {start.penalty('start', units.hour, units.money)}"
    else:
        # The bill is a sinusoid in the start, whose amplitude comes from the first harmonic of the programme.
        swing, cheapest, w = uniform(random, 0.05, 0.2), uniform(random, 8, 16, 1), 2 * np.pi / DAY
        optimum = 0.25 * programme.y[:-1] @ np.diff(x) - swing * abs(programme.y[:-1] @ np.diff(np.exp(1j * w * x))) / w
        bounds = f"{{min: {typed((cheapest - 8) * units.hour)}, max: {typed((cheapest + 4) * units.hour)}}}"
        wave = f"{units.price}*(0.25 - {swing}*cos(2*pi*(t - {typed(cheapest * units.hour)})/T))"
        cost = f"integral({wave}*programme(t - start))"
    text = f"""period: {typed(DAY * units.hour)}
parameters:
  start: {bounds}
tables:
{tables}
states: [heat]
dynamics:
  heat: {units.rate("programme(t - start)")} - {uniform(random, 0.2, 1)}*heat/{units.hour}
cost: {cost}
"""
    return text, float(optimum * units.money)


def zones(random):
    """A step table of a state, and sometimes a free period: a cart on a loop whose drag changes from zone to zone.

    The speed in a zone goes as 1/√drag, so a lap costs (Σ length √drag)²/T.
    """
    drag, lap = draw_steps(random, 0.5, 4), uniform(random, 10, 40, 1)
    second, metre, money = draw_units(random, 3)
    root, speed = np.diff(drag.x, append=DAY) @ np.sqrt(drag.y), f"{metre}/{second}"
    period, wage, optimum = typed(lap * second), "", root**2 / lap
    if random.random() < 0.4:
        rate = round((root / lap) ** 2 * random.uniform(0.6, 1.6), 2)
        period, wage, optimum = f"{{guess: {period}}}", f" + {rate}", 2 * root * np.sqrt(rate)
    text = f"""period: {period}
parameters:
  usual: {speed}
tables:
  drag: {drag.text(metre, 1)}
states:
  s: {{initial: 0, advance: {typed(DAY * metre)}}}
controls:
  v: {{min: 0.01*usual, max: 20*usual}}
dynamics: {{s: v}}
cost: {money}*integral(drag(s)*(v/usual)^2{wage})
"""
    return text, float(optimum * money * second)


# On and off


def pump(random):
    """`values` and a kink in the cost: a pump runs once a day, and the level pays for its distance from a target.

    The balance fixes how long it runs, and the run is centred on the lowest price. The level is a triangular wave, so
    it is spread evenly over its range.
    """
    flow, duty, swing = uniform(random, 0.5, 2), uniform(random, 0.2, 0.8), uniform(random, 0.05, 0.2)
    above, below = random.uniform(0.02, 0.2, 2).round(2)
    hour, metre, money = draw_units(random, 3)
    miss = f"level - {typed(random.choice(OFFSETS) * metre)}".replace("- -", "+ ")
    kink = f"{above}*max(miss, 0) + {below}*max(-miss, 0)"
    if random.random() < 0.5:
        below, kink = above, f"{above}*abs(miss)"
    text = f"""period: {typed(DAY * hour)}
states: [level]
controls:
  pump: {{values: [0, 1], max_switches: 2}}
definitions:
  miss: ({miss})/{metre}
  price: 0.25 - {swing}*cos(2*pi*(t - {typed(uniform(random, 0, DAY, 1) * hour)})/T)
dynamics:
  level: {typed(flow * metre)}*(pump - {duty})/{hour}
cost: {money}*(price*pump + {kink})
"""
    height = flow * duty * (1 - duty) * DAY
    optimum = 0.25 * duty - swing * np.sin(np.pi * duty) / np.pi + height / 2 * above * below / (above + below)
    return text, float(optimum * money)


def kiln(random):
    """`values` and phases, sometimes with a jump: heat earns money, and leaks faster while the door is open.

    A unit of heat is worth w, where w' = leak*w - 1, whatever the heater does. It is on where w exceeds the price.
    """
    leaks = np.array([uniform(random, 1, 2), uniform(random, 0.2, 0.6)])
    lengths = np.array([uniform(random, 0.5, 2), uniform(random, 1.5, 4)])
    kept, fades = random.choice([1, uniform(random, 0.5, 0.9)]), np.exp(-leaks * lengths)
    gains = (1 - fades) / leaks
    first = (gains[0] + fades[0] * gains[1]) / (1 - kept * fades.prod())
    ends = np.array([gains[1] + fades[1] * kept * first, kept * first])
    price, profit = round(first + random.uniform(0.2, 0.8) * (ends[0] - first), 3), 0.0
    require(ends[0] > 1.2 * first)
    for leak, length, end in zip(leaks, lengths, ends, strict=True):
        # At a time s before the end of the phase, w - price = level + gap*exp(-leak*s).
        level, gap = 1 / leak - price, end - 1 / leak
        crossing = np.clip(np.log(-gap / level) / leak, 0, length) if gap * level < 0 else 0
        s = np.array([0, crossing, length])
        profit += np.maximum(np.diff(level * s - gap * np.exp(-leak * s) / leak), 0).sum()
    hour, degree, power, money = draw_units(random, 4)
    jump = f"\n    jump: {{x: {kept}*x}}" if kept < 1 else ""
    text = f"""states: [x]
controls:
  heater: {{values: [0, {power}], max_switches: 2}}
dynamics:
  x: ({degree}*heater/{power} - leak*x)/{hour}
phases:
  open:
    duration: {typed(lengths[0] * hour)}
    definitions: {{leak: {leaks[0]}}}
  shut:
    duration: {typed(lengths[1] * hour)}
    definitions: {{leak: {leaks[1]}}}{jump}
maximize: {money}*(x/{degree} - {price}*heater/{power})
"""
    return text, float(profit / lengths.sum() * money)


# Diodes


def rectifier(random):
    """A diode charges a capacitor from a sine, and its voltage is read with an offset. The cost is its mean.

    With period 2π, v' = fast*max(sin t - v, 0) - slow*v. The diode conducts from a time `on` to a time `off`.
    """
    fast, slow = uniform(random, 2, 40, 1), uniform(random, 0.05, 0.6)
    rate = fast + slow

    def forced(t):
        return (fast * np.exp(1j * t) / (rate + 1j)).imag

    def conducting(t, on):
        return forced(t) + (np.sin(on) - forced(on)) * np.exp(-rate * (t - on))

    def end(on):
        return brentq(lambda t: conducting(t, on) - np.sin(t), np.pi / 2, np.pi, xtol=1e-15)

    def mismatch(on):
        return np.sin(end(on)) * np.exp(-slow * (on + 2 * np.pi - end(on))) - np.sin(on)

    on = brentq(mismatch, 0, np.arctan(1 / slow), xtol=1e-15)
    off = end(on)
    rise = np.sin(off) - np.sin(on)
    area = (fast * (np.cos(on) - np.cos(off)) - rise) / rate + rise / slow
    period, volt = draw_units(random, 2)
    text = f"""period: {period}
parameters: {{zero: {typed(random.choice(OFFSETS) * volt)}}}
states:
  reading: {{guess: zero}}
definitions:
  v: reading - zero
  source: {volt}*sin(2*pi*t/T + {uniform(random, 0, 6)})
dynamics:
  reading: 2*pi*({fast}*max(source - v, 0) - {slow}*v)/T
cost: mean(v)
"""
    return text, float(area / (2 * np.pi) * volt)


def chopper(random):
    """A gate pulse charges a battery through a coil, whose current then runs down through a diode and sticks at zero.

    With period 1, i' = push - loss*i during the pulse, and -pull - loss*i after it. The current is read with an offset.
    """
    push, pull, loss = random.uniform(0.5, 3, 3).round(2)
    duty, opens = uniform(random, 0.1, 0.5), random.choice([0, uniform(random, 0, 1)])
    fall = np.log1p(-push / pull * np.expm1(-loss * duty)) / loss
    require(0.05 < fall < 0.95 - duty)
    period, ampere = draw_units(random, 2)
    text = f"""period: {period}
parameters: {{zero: {typed(random.choice(OFFSETS) * ampere)}}}
states:
  reading: {{guess: zero}}
definitions:
  i: (reading - zero)/{ampere}
  gate: where(mod(t - {opens}*T, T) < {duty}*T, 1, 0)
dynamics:
  reading: {ampere}*where(gate > 0.5, {push} - {loss}*i, where(i > 0, -{pull} - {loss}*i, 0))/T
cost: reading - zero
"""
    return text, float((push * duty - pull * fall) / loss * ampere)


DRAWS = demand_charge, meter, sizing, pipeline, tight_tank, oven, dishwasher, zones, pump, kiln, rectifier, chopper
FAMILIES = {draw.__name__.replace("_", "-"): partial(generate, draw) for draw in DRAWS}


def faults_of(report, truth):
    """The relative error, and what is wrong with the report. A false verdict is told apart from a lack of one."""
    status = report["status"]
    if status == "solved":
        return (0.0, ["false solved"]) if truth == INFEASIBLE else faults_of_optimum(report, truth)
    if status in (INFEASIBLE, "unbounded"):
        return 0.0, [f"false {status}"] * (status != truth)
    return 0.0, ["not converged" if status == "not_converged" else "raised"]


if __name__ == "__main__":
    survey("tests.generated_combined", FAMILIES, lambda _: True, faults_of, time_limit=TIME_LIMIT)
