"""Any combination of the features of a problem file gives a status or a clear refusal, and never a traceback.

Run as a script, it tries more seeds: python -m tests.combined.test_any_features COUNT [FIRST]
With a COUNT of 1 it also prints the problem that failed.
"""

import sys
import traceback
import warnings
from collections import Counter

import numpy as np
import pytest
import yaml

from fipscli import InputError
from tests.support import read, solve

TIME_LIMIT = 1  # seconds for each problem of the suite
LONGER_TIME_LIMIT = 5  # from the command line
STATUSES = {"solved", "infeasible", "unbounded", "not_converged"}
INTERPOLATIONS = ["step", "linear", "cubic", "fourier"]


class Draft:
    """A small stable plant with period 4. Each name in FEATURES is a method that adds one feature to it."""

    def __init__(self, random):
        self.random = random
        self.file = {"period": 4, "parameters": {}, "tables": {}, "filters": {}, "constraints": []}
        self.states, self.controls = {"x": {}, "y": {}}, {"u": {"min": 0, "max": 2}}
        self.rates = {"x": ["u - x + 0.5*cos(2*pi*t/T)"], "y": ["x - 0.7*y"]}
        self.cost, self.phase_list = [self.pick("(x - 1)^2 + 0.1*u^2", "(y - 1)^2", "(1.1 + sin(2*pi*t/T))*u - x")], {}
        self.objective = "cost"

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def number(self, low=0.2, high=1.5):
        return round(float(self.random.uniform(low, high)), 2)

    def signal(self):
        """A variable less a level that it is likely to cross."""
        return f"{self.pick('x', 'y', 'u', 'x - 0.3*y', 'u - 0.5*x')} - {self.number()}"

    def use(self, term):
        """Puts a term in the cost, a rate or a constraint."""
        place = self.pick("cost", "cost", "x", "y", "constraint")
        if place == "constraint":
            self.file["constraints"].append(f"x + 0.2*({term}) <= {self.number(1, 2.5)}")
        else:
            (self.cost if place == "cost" else self.rates[place]).append(f"{self.pick(0.3, 0.1, -0.1)}*({term})")

    def scalar(self, low, high):
        name = f"k{len(self.file['parameters'])}"
        self.file["parameters"][name] = {"min": low, "max": high, "guess": self.number(low, high)}
        return name

    def table(self, argument):
        name, interpolation = f"table{len(self.file['tables'])}", self.pick("step", *INTERPOLATIONS)
        x = [0, 1, 2, 3] if interpolation == "fourier" else [0, self.number(), 2, self.number(2.2, 3.8)]
        self.file["tables"][name] = {"x": x, "y": [self.number() for _ in x], "interpolation": interpolation}
        if interpolation == "fourier" or self.random.random() < 0.8:
            self.file["tables"][name]["period"] = 4
        self.use(f"{name}({argument}){self.pick('', '*u', '*x')}")

    def table_of_time(self):
        self.table("t")

    def table_of_state(self):
        self.table(self.pick("x", "2*y"))

    def table_with_free_start(self):
        self.table(f"t - {self.scalar(0, 3)}")

    def phases(self):
        if not self.phase_list:
            duration = self.pick(1.5, "0.4*T", {"guess": 1.5, "min": 0.5, "max": 3})
            self.phase_list = {"first": {"duration": duration}, "second": {"definitions": {"leak": self.number()}}}
            self.file["definitions"] = {"leak": 0}
            self.rates["x"].append("(-leak*x)")
            self.use(self.pick("duration(first)", "at_end(x, first)", "at_start(y, second)", "leak*u"))

    def until(self):
        self.phases()
        event = f"x == {self.number(0.6, 1.2)}{self.pick('', ' and y > 0')}"
        self.phase_list["first"] |= {"duration": {"guess": 1.5}, "until": event}

    def jump(self):
        self.phases()
        jump = self.pick({"x": "0.5*x"}, {"x": "y", "y": "x"}, {"y": "max(y - 1, 0)"})
        self.phase_list[self.pick("first", "second")]["jump"] = jump

    def hold(self):
        self.controls["u"]["hold"] = self.pick(0.5, 1, 1.5)

    def values(self):
        self.controls["u"] = {"values": self.pick([0, 2], [0, 1, 2])}

    def max_switches(self):
        self.values()
        self.controls["u"]["max_switches"] = self.pick(2, 4)

    def either_or(self):
        self.controls["w"] = {"min": 0, "max": 1}
        self.rates["x"].append("(-w)")
        self.cost.append(f"{self.pick(0.1, -0.3)}*w")
        self.file["constraints"].append("u*w == 0")

    def state_bounds(self):
        self.states[self.pick("x", "y")] |= self.pick({"min": self.number()}, {"max": self.number(0.8, 2)})

    def peak(self):
        self.cost.append(f"{self.number()}*peak({self.pick('u', 'x', 'abs(x - 1)', 'max(u - y, 0)')})")

    def at(self):
        self.use(f"at({self.pick('x', 'y', 'x*y')}, {self.pick(0, 'T', 'T/3')})")

    def mean(self):
        self.use(self.pick("mean(u)", "integral(x^2)/4", "(x - mean(x))^2", "mean(abs(y - 1))"))

    def mean_constraint(self):
        self.file["constraints"].append(f"mean({self.pick('u', 'x')}) {self.pick('==', '<=', '>=')} {self.number()}")

    def der(self):
        rate = f"der({self.pick('u', 'x', 'x*y')})"
        if self.random.random() < 0.5:
            self.file["constraints"].append(f"-1 <= {rate} <= {self.number()}")
        else:
            self.cost.append(f"0.1*{self.pick(f'{rate}^2', f'abs({rate})')}")

    def kink(self):
        self.use(self.pick("abs({})", "max({}, 0)", "min({}, 0)").format(self.signal()))

    def sign(self):
        self.use(f"sign({self.signal()})")

    def where(self):
        forms = "where({0} > 0, 1, 0)", "where({0} > 0, 0.9*({0}), ({0})/0.9)", "where({0} > 0 and t < T/2, x, 0)"
        self.use(self.pick(*forms).format(self.signal()))

    def floor(self):
        self.use(self.pick("floor(3*t/T)*u", f"floor({self.signal()})"))

    def mod(self):
        self.use(self.pick("mod(t, T/2)*u", "where(mod(t - 1, T) < T/3, u, 0)", f"mod({self.signal()}, 1)"))

    def delay(self):
        lag = self.scalar(0.1, 2) if self.random.random() < 0.25 else self.pick(self.number(), "T/4", 5)
        self.use(f"delay({self.pick('u', 'x', 'max(y - 1, 0)')}, {lag})")

    def filter(self):
        responses = {"transfer": "1/(1 + s)"}, {"transfer": "exp(-sqrt(s))"}, {"real": "exp(-w)"}
        self.file["filters"]["smooth"] = self.pick(*responses)
        self.use(f"smooth({self.pick('u', 'x')})")

    def free_period(self):
        self.file["period"] = {"guess": 4, "min": 3.5, "max": 6}

    def free_scalar(self):
        name = self.scalar(0.2, 2)
        self.cost.append(f"0.1*({name} - 1)^2")
        self.use(self.pick("{}*x", "max(x - {}, 0)", "where(t < {}, u, 0)", "{}*sign(y - 1)").format(name))

    def advance(self):
        self.states["total"] = {"advance": self.pick("free", 3, "0.8*T"), "initial": 0}
        self.rates["total"] = [self.pick("u", "x", "max(x, 0.5)")]

    def initial(self):
        self.states[self.pick("x", "y")]["initial"] = self.number(0.7, 1.3)

    def maximize(self):
        self.objective = "maximize"

    def no_cost(self):
        self.objective = None

    def no_controls(self):
        self.file["parameters"]["u"] = 1

    def text(self):
        controls = {name: entry for name, entry in self.controls.items() if name not in self.file["parameters"]}
        rates, cost = {name: " + ".join(terms) for name, terms in self.rates.items()}, " + ".join(self.cost)
        file = self.file | {"states": self.states, "controls": controls, "dynamics": rates, "phases": self.phase_list}
        if self.objective:
            file[self.objective] = cost if self.objective == "cost" else f"-({cost})"
        return yaml.safe_dump({key: entry for key, entry in file.items() if entry}, sort_keys=False, width=120)


FEATURES = [
    *("table_of_time", "table_of_state", "table_with_free_start", "phases", "until", "jump"),
    *("hold", "values", "max_switches", "either_or", "state_bounds", "peak", "at", "mean", "mean_constraint", "der"),
    *("kink", "sign", "where", "floor", "mod", "delay", "filter"),
    *("free_period", "free_scalar", "advance", "initial", "maximize", "no_cost", "no_controls"),
]
# These split the cycle into arcs, where features meet most closely, so they are drawn more often.
SWITCHING = ["kink", "kink", "kink", "where", "sign", "table_of_time", "max_switches", "either_or"]


def text_with(features, random):
    draft = Draft(random)
    for feature in features:
        getattr(draft, feature)()
    return draft.text()


def draw(seed):
    """Two to five features. The first goes round the list, so that consecutive seeds cover it."""
    random = np.random.default_rng(seed)
    others = random.choice(FEATURES + 3 * SWITCHING, random.integers(1, 5))
    return text_with([FEATURES[seed % len(FEATURES)], *others], random)


def outcome(text, time_limit):
    """The status, or "refused". Anything else raises."""
    try:
        report = solve(text, time_limit=time_limit).report
    except InputError as refusal:
        assert str(refusal)
        return "refused"
    crashes = {check: reason for check, reason in report["not_checked"].items() if "failed with" in reason}
    assert not crashes, crashes
    return report["status"]


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_alone_is_read(feature):
    """A slip in the drafts would otherwise pass as a refusal."""
    for seed in range(4):
        assert read(text_with([feature], np.random.default_rng(seed))).states


@pytest.mark.parametrize("seed", range(len(FEATURES)))
def test_any_combination_is_answered_or_refused(seed):
    text = draw(seed)
    assert outcome(text, TIME_LIMIT) in {*STATUSES, "refused"}, text


def main(count, first=0):
    """Prints the seed and the end of each traceback, and returns how many there were."""
    warnings.simplefilter("error", RuntimeWarning)
    tally = Counter()
    for seed in range(first, first + count):
        text = draw(seed)
        try:
            tally[outcome(text, LONGER_TIME_LIMIT)] += 1
        except Exception:  # One seed should not end the run.
            tally["raised"] += 1
            print(f"seed {seed}:", *[text] * (count == 1), traceback.format_exc(limit=-6), sep="\n", flush=True)
    print(f"of {count}: " + ", ".join(f"{number} {label}" for label, number in tally.most_common()))
    return tally["raised"]


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3) or not all(argument.isdigit() for argument in sys.argv[1:]):
        sys.exit("Usage: python -m tests.combined.test_any_features COUNT [FIRST]")
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
