"""Seeded linear on/off problems with held controls, in random units, and their global optima.

Each is drawn for a day of 24 hours, and solved as a mixed-integer programme that shares no code with the package. Data
and controls are constant on each half hour. A store is then monotonic on it, so its bounds matter only at the ends.

Run as a script, it solves COUNT problems of each family: python -m tests.generated_schedules COUNT [FAMILY...]
"""

from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.generated_arcs import CANCELLATION, generate, require
from tests.generated_combined import DAY, OFFSETS, TIME_LIMIT, SiteUnits, Steps, draw_steps, typed, uniform
from tests.survey import TARGET, survey
from tests.survey import faults_of as faults_of_optimum

CELL = 0.5  # hours
GAP = 1e-6  # the most that the bound may differ from the optimum, as a share of it
MAGNIFIED = 1e4  # the factor on the cost that makes the absolute gap of HiGHS negligible


@dataclass
class Machine:
    """A held control. Each of its values besides 0 is a range (low, high), whose ends may be equal."""

    ranges: list[tuple[float, float]]
    hold: float
    min_on: float = 0
    min_off: float = 0
    max_switches: int | None = None  # only without true ranges

    def text(self, hour, unit=1, shared_hold=None):
        values = ["..".join(typed(end * unit) for end in sorted(set(ends))) for ends in self.ranges]
        times = {"hold": self.hold * (self.hold != shared_hold), "min_on": self.min_on, "min_off": self.min_off}
        words = [f"values: [0, {', '.join(values)}]"]
        words += [f"{word}: {typed(time * hour)}" for word, time in times.items() if time]
        words += [f"max_switches: {self.max_switches}"] if self.max_switches else []
        return f"{{{', '.join(words)}}}"


class Run(NamedTuple):
    output: np.ndarray  # on each cell
    starts: np.ndarray


def previous(rows, count=1):
    return np.roll(rows, count, axis=0)


class Programme:
    """A mixed-integer programme on the cells of a cycle. An expression is a row of coefficients of the unknowns.

    The first unknown is fixed at 1, and carries the constants.
    """

    def __init__(self, period=DAY, cell=CELL, width=600):
        self.period, self.cell, self.width = period, cell, width
        self.middles = np.arange(cell / 2, period, cell)
        self.columns, self.rows = [], []
        (self.one,) = self.unknowns(1, 1, 1)

    def unknowns(self, count, low=0, high=np.inf, is_whole=False):
        self.columns += [(low, high, is_whole)] * count
        assert len(self.columns) <= self.width
        return np.eye(count, self.width, len(self.columns) - count)

    def limit(self, rows, low=-np.inf, high=np.inf):
        self.rows += [(row, low, high) for row in np.atleast_2d(rows)]

    def data(self, table):
        return np.outer(table(self.middles), self.one)

    def integral(self, rows, weight=np.ones_like):
        return self.cell * weight(self.middles) @ rows

    def held(self, rows):
        return np.repeat(rows, len(self.middles) // len(rows), axis=0)

    def positive_part(self, rows):
        """This is max(rows, 0) as long as it has a price, and so is `peak` the maximum."""
        part = self.unknowns(len(rows))
        self.limit(part - rows, low=0)
        return part

    def peak(self, rows):
        (peak,) = self.unknowns(1, -np.inf)
        self.limit(peak - rows, low=0)
        return peak

    def store(self, inflow, size, leak=0):
        """A periodic level between 0 and `size`, with level' = inflow - leak*level solved exactly.

        Cells with the same inflow are joined, and the level is taken where they end.
        """
        firsts = np.union1d(0, np.flatnonzero((inflow != previous(inflow)).any(axis=1)))
        lengths = self.cell * np.diff(firsts, append=len(inflow))[:, None]
        level = self.unknowns(len(firsts), 0, size)
        gain = -np.expm1(-leak * lengths) / leak if leak else lengths
        self.limit(level - np.exp(-leak * lengths) * previous(level) - gain * inflow[firsts], 0, 0)

    def run(self, machine):
        count = round(self.period / machine.hold)
        choices = [self.unknowns(count, 0, 1, is_whole=True) for _ in machine.ranges]
        on, output = sum(choices), 0
        for chosen, (low, high) in zip(choices, machine.ranges, strict=True):
            output = output + low * chosen
            if high > low:
                extra = self.unknowns(count)
                self.limit(extra - (high - low) * chosen, high=0)
                output = output + extra
        # It is on if it has started lately, and off if it has stopped lately. This also makes the starts exact.
        starts = self.unknowns(count, 0, 1, is_whole=True)
        stops = starts - on + previous(on)
        self.limit(stops, low=0)
        for events, state, least in (starts, on, machine.min_on), (stops, self.one - on, machine.min_off):
            lags = range(max(1, ceil(round(least / machine.hold, 9))))
            self.limit(state - sum(previous(events, lag) for lag in lags), low=0)
        if machine.max_switches:
            arrivals = [self.positive_part(chosen - previous(chosen)) for chosen in choices]
            self.limit(sum(arrivals, stops).sum(axis=0), high=machine.max_switches)
        return Run(self.held(output), starts.sum(axis=0))

    def minimum(self, cost):
        """The least cost. The choices are rounded and the rest is solved again, so that no tolerance enters it."""
        low, high, is_whole = np.array(self.columns).T
        rows, lower, upper = map(np.array, zip(*self.rows, strict=True))
        cost, rows = cost[: len(low)], LinearConstraint(rows[:, : len(low)], lower, upper)
        solve = partial(milp, MAGNIFIED * cost, constraints=rows)
        answer = solve(integrality=is_whole, bounds=Bounds(low, high), options={"mip_rel_gap": 0, "presolve": False})
        require(answer.success)
        exact = solve(bounds=Bounds(*(np.where(is_whole, answer.x.round(), bound) for bound in (low, high))))
        require(exact.success and abs(exact.fun - answer.fun) < TARGET * abs(exact.fun))
        require(abs(cost @ exact.x) > CANCELLATION * np.abs(cost) @ np.abs(exact.x))
        return float(cost @ exact.x)


def draw_prices(random):
    """A price for each hour or for each two, or else a tariff whose steps may fall within a stretch."""
    if random.random() < 0.3:
        return draw_steps(random, 0.05, 0.5)
    x = np.arange(0, DAY, random.choice([1, 2]))
    wave = 0.25 + 0.1 * np.cos(2 * np.pi * random.integers(1, 3) * (x / DAY - random.random()))
    return Steps(x, (wave + random.uniform(-0.1, 0.1, len(x))).round(3))


def draw_machine(random, ranges, holds):
    """Each least time is absent, a multiple of the hold, or between two multiples."""
    hold = float(random.choice(holds))
    min_on, min_off = hold * random.choice([0, 0, 1.3, 2, 2.5, 3, 4], 2)
    return Machine(ranges, hold, min_on, min_off)


def head(units, price, load=None, hold=None):
    text = f"period: {typed(DAY * units.hour)}\n" + (f"hold: {typed(hold * units.hour)}\n" if hold else "")
    text += f"tables:\n  price: {price.text(units.hour, units.price)}"
    return text + (f"\n  load: {load.text(units.hour, units.power)}" if load else "")


def minimum_run(random):
    """A pump without a state runs for so many hours. Its starts have a price or a limit, or its switches a limit."""
    price, units, power = draw_prices(random), SiteUnits(random), uniform(random, 0.5, 3, 1)
    pump, rule = draw_machine(random, [(1, 1)], [0.5, 1, 1.5, 2]), random.choice(["price", "starts", "switches"])
    hours, most = pump.hold * round(random.uniform(5, 16) / pump.hold), int(random.integers(1, 4))
    pump.max_switches = 2 * most + int(random.integers(2)) if rule == "switches" else None
    fee = uniform(random, 0.01, 0.2) if rule == "price" else 0
    shared = random.choice([None, pump.hold])
    plan = Programme()
    run = plan.run(pump)
    plan.limit(plan.integral(run.output), hours, hours)
    cost = f"integral({typed(power * units.power)}*price(t)*pump)"
    cost += f" + {typed(fee * units.money)}*starts(pump)" if fee else ""
    text = f"""{head(units, price, hold=shared)}
controls:
  pump: {pump.text(units.hour, shared_hold=shared)}
cost: {cost}
constraints:
  - integral(pump) == {typed(hours * units.hour)}
"""
    if rule == "starts":
        plan.limit(run.starts, high=most)
        text += f"  - starts(pump) <= {most}\n"
    return text, plan.minimum(power * plan.integral(run.output, price) + fee * run.starts) * units.money


def reservoir(random):
    """Two pumps with different holds fill a tank that may spill, and the highest draw is charged for."""
    price, load, units = draw_prices(random), draw_steps(random, 0.4, 1.6), SiteUnits(random)
    small, large = draw_machine(random, [(1, 1)], [1.5]), draw_machine(random, [(1, 1)], [2])
    flows = uniform(random, 0.6, 1.1, 1), uniform(random, 1.4, 2.2, 1)
    draws = [round(flow * random.uniform(0.8, 1.2), 2) for flow in flows]
    size, base, peak_price = uniform(random, 6, 14, 1), random.choice(OFFSETS), uniform(random, 0.1, 1)
    shared, plan = random.choice([None, small.hold]), Programme()
    a, b, spill = plan.run(small).output, plan.run(large).output, plan.held(plan.unknowns(round(DAY / small.hold)))
    plan.store(flows[0] * a + flows[1] * b - spill - plan.data(load), size)
    power = draws[0] * a + draws[1] * b
    inflow = f"{typed(flows[0] * units.power)}*small + {typed(flows[1] * units.power)}*large"
    text = f"""{head(units, price, load, shared)}
states:
  level: {{min: {typed(base * units.energy)}, max: {typed((base + size) * units.energy)}}}
controls:
  small: {small.text(units.hour, shared_hold=shared)}
  large: {large.text(units.hour, shared_hold=shared)}
  spill: {{min: 0{"" if shared else f", hold: {typed(small.hold * units.hour)}"}}}
definitions:
  power: {typed(draws[0] * units.power)}*small + {typed(draws[1] * units.power)}*large
dynamics:
  level: {units.rate(f"{inflow} - spill - load(t)")}
cost: integral(price(t)*power) + {typed(peak_price * units.price * units.hour)}*peak(power)
"""
    return text, plan.minimum(plan.integral(power, price) + peak_price * plan.peak(power)) * units.money


def heat_store(random):
    """A heater with two or three levels, and sometimes few switches, keeps a leaky store within its bounds."""
    price, load, units = draw_prices(random), draw_steps(random, 0.2, 1.2), SiteUnits(random)
    levels = np.cumsum(random.uniform(0.5, 1, random.integers(2, 4))).round(1)
    heater = draw_machine(random, [(level, level) for level in levels], [2])
    heater.max_switches = random.choice([None, 3, 4, 5, 6])
    size, leak, fee = uniform(random, 6, 14, 1), uniform(random, 0.02, 0.1), uniform(random, 0.02, 0.3)
    base, plan = random.choice(OFFSETS), Programme()
    run = plan.run(heater)
    plan.store(run.output - plan.data(load), size, leak)
    text = f"""{head(units, price, load)}
parameters: {{cold: {typed(base * units.energy)}, start_cost: {typed(fee * units.money)}}}
states:
  heat: {{min: cold, max: cold + {typed(size * units.energy)}}}
controls:
  heater: {heater.text(units.hour, units.power)}
dynamics:
  heat: {units.rate("heater - load(t)")} - {leak}*(heat - cold)/{units.hour}
cost: integral(price(t)*heater) + start_cost*starts(heater)
"""
    return text, plan.minimum(plan.integral(run.output, price) + fee * run.starts) * units.money


def charger(random):
    """A charger is off or within a range, behind a meter that pays less for exports and may charge for the peak."""
    price, load, units = draw_prices(random), draw_steps(random, -3, 2), SiteUnits(random)
    low, high = uniform(random, 1.5, 2.5, 1), uniform(random, 3.5, 6, 1)
    trickle = [(0.7, 0.7)] if random.random() < 0.3 else []
    car = draw_machine(random, [*trickle, (low, high)], [0.5, 1, 2])
    energy, feed_in = uniform(random, 10, 40, 1), uniform(random, 0.1, 0.7)
    peak_price, plan = random.choice([0, uniform(random, 0.1, 1)]), Programme()
    power = plan.run(car).output
    plan.limit(plan.integral(power), energy, energy)
    grid = power + plan.data(load)
    cost = plan.integral(feed_in * grid + (1 - feed_in) * plan.positive_part(grid), price)
    bill = random.choice(
        [
            f"price(t)*max(grid, 0) - {feed_in}*price(t)*max(-grid, 0)",
            f"price(t)*(max(grid, 0) + {feed_in}*min(grid, 0))",
            f"price(t)*where(grid > 0, grid, {feed_in}*grid)",
        ]
    )
    charge = f" + {typed(peak_price * units.price * units.hour)}*peak(grid)" if peak_price else ""
    text = f"""{head(units, price, load, car.hold)}
controls:
  power: {car.text(units.hour, units.power, car.hold)}
definitions:
  grid: load(t) + power
cost: integral({bill}){charge}
constraints:
  - integral(power) == {typed(energy * units.power * units.hour)}
"""
    return text, plan.minimum(cost + peak_price * plan.peak(grid)) * units.money


def generators(random):
    """Two generators with ranges earn what they save on a load, may export nothing, and share a limit on starts."""
    price, load, units = draw_prices(random), draw_steps(random, 1, 6), SiteUnits(random)
    base = draw_machine(random, [(uniform(random, 1.5, 2.5, 1), uniform(random, 3, 4, 1))], [1, 2])
    peaker = draw_machine(random, [(uniform(random, 0.5, 1.2, 1), uniform(random, 1.5, 3, 1))], [0.5, 1])
    fuels, fees = (uniform(random, 0.12, 0.2), uniform(random, 0.2, 0.28)), random.uniform(0.01, 0.2, 2).round(2)
    most, plan = int(random.integers(2, 5)), Programme()
    runs = plan.run(base), plan.run(peaker)
    made = runs[0].output + runs[1].output
    plan.limit(made - plan.data(load), high=0)
    plan.limit(runs[0].starts + runs[1].starts, high=most)
    cost = -plan.integral(made, price)
    for run, fuel, fee in zip(runs, fuels, fees, strict=True):
        cost += fuel * plan.integral(run.output) + fee * run.starts
    text = f"""{head(units, price, load, base.hold)}
controls:
  base: {base.text(units.hour, units.power, base.hold)}
  peaker: {peaker.text(units.hour, units.power, base.hold)}
definitions:
  fuel: {typed(fuels[0] * units.price)}*base + {typed(fuels[1] * units.price)}*peaker
  wear: {typed(fees[0] * units.money)}*starts(base) + {typed(fees[1] * units.money)}*starts(peaker)
maximize: integral(price(t)*(base + peaker) - fuel) - wear
constraints:
  - base + peaker <= load(t)
  - starts(base) + starts(peaker) <= {most}
"""
    return text, -plan.minimum(cost) * units.money


class Optimum(float):
    """An optimum that tells the judge on which side a bound belongs."""

    sign = 1


class Maximum(Optimum):
    sign = -1


def problem(draw, seed):
    text, optimum = generate(draw, seed)
    return text, (Maximum if "\nmaximize:" in text else Optimum)(optimum)


DRAWS = minimum_run, reservoir, heat_store, charger, generators
FAMILIES = {draw.__name__.replace("_", "-"): partial(problem, draw) for draw in DRAWS}


def faults_of(report, optimum):
    """The relative error, and what is wrong with the report. Its bound must be true, and must close the gap."""
    error, faults = faults_of_optimum(report, optimum)
    if report["status"] != "solved":
        return error, faults
    if report.get("objective_bound") is None:
        return error, [*faults, "no bound"]
    gap = optimum.sign * (optimum - report["objective_bound"]) / abs(optimum)
    return error, faults + ["false bound"] * (gap < -TARGET) + ["loose bound"] * (gap > GAP)


if __name__ == "__main__":
    survey("tests.generated_schedules", FAMILIES, lambda _: True, faults_of, time_limit=TIME_LIMIT)
