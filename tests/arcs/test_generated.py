"""A quick sample of the generated problems, each against its exact optimum."""

import pytest

from tests.generated_arcs import FAMILIES
from tests.support import solve
from tests.survey import EXACT, TARGET


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
def test_the_optimum_is_found_within_its_own_estimate(family, seed):
    text, optimum = FAMILIES[family](seed)
    report = solve(text, checks=False).report
    assert (report["status"], report["warnings"]) == ("solved", [])
    error = abs(report["objective"] - optimum)
    assert error <= TARGET * abs(optimum)
    assert error <= report["objective_error"] + EXACT * abs(optimum)
