"""What users stored with an earlier release still opens."""

import json
import shutil
from pathlib import Path

import pytest

import fipscli
from tests.support import ROOT, read_rows

# A restart of these finds its switches again, which takes more than a step or two.
SEARCHED_AGAIN = {"heater", "check-valve", "battery"}


@pytest.fixture(params=sorted(path.name for path in (ROOT / "tests/stored").iterdir()))
def stored(request, fips):
    shutil.copytree(ROOT / "tests/stored" / request.param, Path(), dirs_exist_ok=True)
    return json.loads(Path("result/report.json").read_text(encoding="utf-8"))


def test_a_result_opens_whole(stored):
    result = fipscli.open_result("result")
    assert (result.status, result.objective) == ("solved", stored["objective"])
    assert result.period == stored["period"]
    assert result.costates
    assert bool(result.schedule) == Path("result/schedule.csv").exists()
    written = result.trajectory
    sampled = result.sample(written["t"])
    for name in written.keys() - {"phase"}:
        assert sampled[name] == pytest.approx(written[name], abs=1e-8), name


def test_a_result_restarts_and_its_fields_remain(fips, stored):
    report = json.loads(fips("solve", "problem.yaml", "--init", "result", "--no-plot", "--json").stdout)
    assert report["status"] == "solved"
    assert report["iterations"] <= 2 or stored["name"] in SEARCHED_AGAIN
    assert report["objective"] == pytest.approx(stored["objective"], rel=1e-10)
    assert report.keys() >= stored.keys()
    assert report["checks"].keys() >= stored["checks"].keys()


def test_a_half_done_sweep_resumes(fips, stored):
    sweep = ("sweep", "problem.yaml", "--over", "b=0.1,0.15,0.2", "--no-plot", "--no-checks", "--out", "sweep")
    assert fipscli.open_result("sweep").statuses == {"solved": 2}
    assert fips(*sweep, "--resume").exit_code == 0
    rows = read_rows("sweep/sweep.csv")
    assert [row["status"] for row in rows] == ["solved"] * 3
    assert float(rows[0]["objective"]) == pytest.approx(stored["objective"], rel=1e-10)
