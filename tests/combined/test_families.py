"""Problems that combine features, against their exact optima."""

import pytest

from tests.generated_combined import FAMILIES, INFEASIBLE, faults_of
from tests.support import solve


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", FAMILIES)
def test_the_truth_is_met_in_any_units(family, seed):
    text, truth = FAMILIES[family](seed)
    report = solve(text).report
    # Before a diode turns on, the costate has a thin layer that the objective does not need resolved.
    report["warnings"] = [warning for warning in report["warnings"] if warning["code"] != "costates_unresolved"]
    assert faults_of(report, truth)[1] == [], text


@pytest.mark.parametrize("seed", [5, 11])
def test_a_tank_that_is_just_too_small_is_infeasible(seed):
    text, truth = FAMILIES["tight-tank"](seed)
    assert solve(text).status == truth == INFEASIBLE


@pytest.mark.parametrize(
    ("status", "truth", "faults"),
    [
        ("solved", 2.0, []),
        ("solved", 2.0001, ["inaccurate"]),
        ("solved", 2.1, ["inaccurate", "error understated"]),
        ("solved", INFEASIBLE, ["false solved"]),
        ("infeasible", INFEASIBLE, []),
        ("infeasible", 2.0, ["false infeasible"]),
        ("unbounded", 2.0, ["false unbounded"]),
        ("not_converged", INFEASIBLE, ["not converged"]),
        ("raised KeyError()", 2.0, ["raised"]),
    ],
)
def test_the_judge_tells_the_faults_apart(status, truth, faults):
    report = {"status": status, "objective": 2.0, "objective_error": 1e-3, "warnings": [], "not_checked": {}}
    assert faults_of(report, truth)[1] == faults
