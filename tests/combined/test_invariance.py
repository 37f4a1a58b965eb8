"""An answer does not depend on how its problem is written: on units, offsets, the origin of time, or the order."""

from dataclasses import dataclass
from functools import cache

import pytest

import fipscli
from tests.survey import TARGET

DAY = 24


@dataclass(frozen=True)
class Wording:
    """One way to write a problem whose period is a day. Each state is read as unit*(offset + its natural value)."""

    hour: float = 1
    state_unit: float = 1
    control_unit: float = 1
    cost_unit: float = 1
    offset: float = 0
    shift: float = 0  # of the data, in hours; a multiple of every hold
    is_reversed: bool = False

    def reading(self, value):
        return self.state_unit * (self.offset + value)

    def steps(self, rows):
        x, y = zip(*sorted(((hour + self.shift) % DAY * self.hour, value) for hour, value in rows.items()), strict=True)
        return {"x": list(x), "y": list(y), "period": DAY * self.hour, "interpolation": "step"}

    def state(self, attributes):
        return {key: self.reading(value) for key, value in attributes.items()}

    def control(self, attributes):
        units = {"hold": self.hour, "max_switches": 1}
        return {
            key: [self.control_unit * each for each in value]
            if key == "values"
            else units.get(key, self.control_unit) * value
            for key, value in attributes.items()
        }

    def write(self, states, dynamics, cost, controls=None, definitions=None, tables=None, constraints=()):
        """The problem as a dict. Its formulas are in natural units, and `clock` is the time in hours."""
        controls = controls or {}
        natural = {name: f"{name}_read/{self.state_unit} - {self.offset}" for name in states}
        natural |= {name: f"{name}_set/{self.control_unit}" for name in controls}
        sections = {
            "tables": {name: self.steps(rows) for name, rows in (tables or {}).items()},
            "states": {f"{name}_read": self.state(attributes) for name, attributes in states.items()},
            "controls": {f"{name}_set": self.control(attributes) for name, attributes in controls.items()},
            "definitions": {"clock": f"t/hour - {self.shift}", **natural, **(definitions or {})},
            "dynamics": {f"{name}_read": f"{self.state_unit}*({rate})/hour" for name, rate in dynamics.items()},
        }
        order = -1 if self.is_reversed else 1
        return {
            "period": DAY * self.hour,
            "parameters": {"hour": self.hour},
            **{name: dict(list(entries.items())[::order]) for name, entries in sections.items()},
            "cost": f"{self.cost_unit}*({cost})",
            "constraints": list(constraints)[::order],
        }


PRICE = {0: 0.12, 7: 0.31, 17.5: 0.42, 21: 0.2}
PROBLEMS = {
    "set-points and a peak": {
        "tables": {"price": PRICE, "load": {0: 0.4, 8.5: 1.1, 16: 1.9, 22: 0.7}},
        "states": {"energy": {"min": 0, "max": 4}, "water": {"min": 0, "max": 3}},
        "controls": {"power": {"min": -1, "max": 1, "hold": 3}, "pump": {"min": 0, "max": 1, "hold": 6}},
        "definitions": {"grid": "load(t) + power + pump"},
        "dynamics": {"energy": "power - 0.02*energy", "water": "pump - 0.4"},
        "cost": "price(t)*grid + 0.05*peak(grid)",
        "constraints": ["grid >= 0.3", "energy + water >= 1"],
    },
    "a tariff and kinks": {
        "tables": {"price": PRICE, "load": {0: 0.4, 9: -0.8, 16: 1.5}},
        "states": {"energy": {"min": 0, "max": 4}},
        "controls": {"power": {"min": -1, "max": 1}},
        "definitions": {"grid": "load(t) + power"},
        "dynamics": {"energy": "where(power > 0, 0.9*power, power/0.9)"},
        "cost": "price(t)*(max(grid, 0) + 0.3*min(grid, 0))",
    },
    "a gate and a diode": {
        "states": {"current": {"guess": 0}, "voltage": {"guess": 1}},
        "definitions": {"gate": "where(mod(clock, 24) < 8, 1, 0)"},
        "dynamics": {
            "current": "where(gate > 0.5, 1, where(current > 0, 1 - voltage, 0))/8",
            "voltage": "((1 - gate)*max(current, 0) - voltage/20)/10",
        },
        "cost": "voltage",
    },
    "values and a kink": {
        "states": {"room": {"guess": 2}},
        "controls": {"heater": {"values": [0, 1], "max_switches": 2}},
        "dynamics": {"room": "0.5*heater - 0.1*(room + 2*cos(2*pi*clock/24))"},
        "cost": "0.3*heater + abs(room - 2)",
    },
}
CHANGES = {
    "units": Wording(hour=3600, state_unit=2.5e-4, control_unit=1e3, cost_unit=1e-5),
    "offset": Wording(offset=273.15),
    "shift": Wording(shift=18),
    "order": Wording(is_reversed=True),
}


@cache
def answer(name, wording):
    """The objective and its stated error, in natural units."""
    report = fipscli.solve(wording.write(**PROBLEMS[name]), checks=False).report
    assert report["status"] == "solved", report["message"]
    return report["objective"] / wording.cost_unit, report["objective_error"] / wording.cost_unit


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_answer_survives(name, change):
    (plain, plain_error), (changed, changed_error) = answer(name, Wording()), answer(name, CHANGES[change])
    assert changed == pytest.approx(plain, rel=TARGET)
    assert changed == pytest.approx(plain, rel=1e-11, abs=plain_error + changed_error)
