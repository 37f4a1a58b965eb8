"""Generated problems against their closed forms, and rational filters against the same systems with extra states."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.generated_memory import FAMILIES
from tests.phases.support import assert_clean
from tests.support import solve
from tests.survey import faults_of

PLANT = """
period: {period}
states: [x{more}]
controls: [u]
dynamics:
  x: {rate}
"""
FORCED = "u + 0.3 + cos(2*pi*t/T) + 0.5*sin(4*pi*t/T)"
# The period and x'; the response and its argument; the rates of the extra states, of which y is the output.
RATIONAL = {
    "lag": (5, f"-x - y + {FORCED}", "2/(1 + 0.7*s)", "x", {"y": "(2*x - y)/0.7"}),
    "resonance": (5, f"-x - y + {FORCED}", "s/(2 + s + s^2)", "x + u", {"q": "y", "y": "x + u - y - 2*q"}),
    "nonlinear": (5, f"-x^3 - sin(y) + {FORCED}", "1/(1 + s)", "x*exp(u/4)", {"y": "x*exp(u/4) - y"}),
    "integrator": (5, f"-0.3*x - y + {FORCED}", "2/s", "x", {"y": "2*x"}),
    "nonlinear integrator": (5, f"-x - y - y^3 + {FORCED}", "1/s", "x + x^3 - 0.2", {"y": "x + x^3 - 0.2"}),
    "double integrator": (5, f"-x - y + {FORCED}", "0.5/s^2", "x", {"q": "x", "y": "0.5*q"}),
    "free period": (
        "{guess: 4, min: 2, max: 9}",
        f"-x + y + {FORCED}",
        "-3*s/(2 + s + s^2)",
        "x",
        {"q": "y", "y": "-3*x - y - 2*q"},
    ),
}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("family", FAMILIES)
def test_the_closed_form_is_met_in_any_units(family, seed):
    text, optimum = FAMILIES[family](seed)
    assert not faults_of(solve(text).report, optimum)[1]


@pytest.mark.parametrize("name", RATIONAL)
def test_a_rational_filter_is_its_extra_states(name):
    period, rate, transfer, argument, extra = RATIONAL[name]
    cost = "cost: x^2 + u^2 + 0.1*y^2\n"
    memory = f"filters: {{f: {{transfer: {transfer}}}}}\ndefinitions:\n  y: f({argument})\n"
    filtered = solve(PLANT.format(period=period, more="", rate=rate) + memory + cost)
    rates = "".join(f"  {state}: {formula}\n" for state, formula in extra.items())
    plain = solve(PLANT.format(period=period, more=", " + ", ".join(extra), rate=rate) + rates + cost, tol=1e-10)
    assert_clean(filtered.report)
    assert filtered.objective == pytest.approx(plain.objective, rel=1e-8)
    times = np.linspace(0, 5, 11)
    for column in "x", "u", "y":
        assert_allclose(filtered.sample(times)[column], plain.sample(times)[column], atol=1e-4)
