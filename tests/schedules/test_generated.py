"""Linear on/off problems, against an independent mixed-integer programme."""

import pytest

from tests.generated_schedules import FAMILIES, Maximum, Optimum, faults_of
from tests.support import solve


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", FAMILIES)
def test_the_global_optimum_is_met_and_proved_in_any_units(family, seed):
    text, optimum = FAMILIES[family](seed)
    assert faults_of(solve(text).report, optimum)[1] == [], text


@pytest.mark.parametrize(
    ("optimum", "bound", "faults"),
    [
        (Optimum(2), 1.999999, []),
        (Optimum(2), 2.000001, ["false bound"]),
        (Optimum(2), 1.9999, ["loose bound"]),
        (Optimum(2), None, ["no bound"]),
        (Maximum(2), 2.000001, []),
        (Maximum(2), 1.999999, ["false bound"]),
    ],
)
def test_the_judge_wants_a_true_and_close_bound(optimum, bound, faults):
    report = {"status": "solved", "objective": 2.0, "objective_error": 0.0, "warnings": [], "not_checked": {}}
    assert faults_of(report | {"objective_bound": bound}, optimum)[1] == faults
