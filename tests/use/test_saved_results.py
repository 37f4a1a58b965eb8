"""A result that is saved and opened again is the same result."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import fipscli
from fipscli.output.tables.formats import columns_as_csv
from tests.support import GALLERY, OSCILLATOR, ROOT, read_columns
from tests.use.support import INFEASIBLE, LAG

TESTS = ROOT / "tests"
KINDS = {
    "Fourier": (OSCILLATOR, {}),
    "rough Fourier": (GALLERY / "reactor.yaml", {"N": 32}),
    "rough Fourier with a table": (GALLERY / "battery.yaml", {"N": 48}),
    "arcs": (GALLERY / "battery.yaml", {}),
    "switched": (TESTS / "arcs/cases/friction.yaml", {}),
    "phases": (TESTS / "phases/cases/hopper.yaml", {}),
    "a free duty": (GALLERY / "boost.yaml", {}),
    "der": (TESTS / "phases/cases/ramp-limit.yaml", {}),
    "hold": (TESTS / "phases/cases/hourly-bids.yaml", {}),
    "values": (GALLERY / "on-off.yaml", {}),
    "delay": (GALLERY / "hutchinson.yaml", {}),
    "a late control": (LAG.replace("+ u +", "+ delay(u, 1) +"), {}),
    "advance": (GALLERY / "crank.yaml", {}),
    "a free advance": (LAG.replace("[x]", "{x: {advance: free, initial: 0}}").replace("-a*x", "1"), {}),
    "aggregates": (LAG + "definitions: {spread: x^2 - mean(x^2), top: peak(x)}", {}),
    "set": (LAG + "definitions: {loss: a*x}", {"set": {"a": "1/3", "T": 5}}),
    "a free period that is set": (GALLERY / "oscillator-free-period.yaml", {"set": {"T": 3.5}}),
    "paper": (OSCILLATOR, {"formulation": "paper", "N": 12}),
    "failed": (INFEASIBLE, {}),
}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_same(found, wanted, tolerance=0.0):
    assert list(found) == list(wanted)
    for name, column in wanted.items():
        if column.dtype.kind == "U":
            assert list(found[name]) == list(column)
        else:
            np.testing.assert_allclose(
                found[name], column, 0, tolerance * np.abs(np.nan_to_num(column)).max(), err_msg=name
            )


@pytest.mark.parametrize("kind", KINDS)
def test_the_round_trip(kind):
    problem, arguments = KINDS[kind]
    result = fipscli.solve(problem, checks=False, **arguments)
    result.save("out", plot=False)
    opened = fipscli.open_result("out")
    assert opened == result and opened.free_scalars == result.free_scalars
    for table in ("trajectory", "schedule", "costates"):
        assert_same(getattr(opened, table), getattr(result, table))
    times = np.random.default_rng(0).uniform(-1, 2, 200) * result.period
    assert_same(opened.sample(times), result.sample(times), 1e-10)
    assert_same(opened.sample(result.trajectory["t"]), result.trajectory, 1e-10)


def test_a_definition_that_is_only_rounding_does_not_make_it_another_problem():
    text = LAG.replace("{a: 1}", "{a: 1, c: {guess: 0.7}}").replace("[u]", "[u, w]").replace("u^2", "u^2 + (c - 0.3)^2")
    text += "constraints: [w == 3*u + x]\ndefinitions: {miss: w - 3*u - x, side: sign(miss), off: c - 0.3}"
    result = fipscli.solve(text, checks=False, out="out", plot=False)
    nodes = read_columns("out/nodes.csv")
    nodes["w"] = np.nextafter(nodes["w"], np.inf)  # as another machine might round it
    Path("out/nodes.csv").write_text(columns_as_csv(nodes), encoding="utf-8")
    assert fipscli.open_result("out").sample(1)["x"] == pytest.approx(result.sample(1)["x"])


def test_an_opened_result_is_drawn_saved_and_started_from():
    result = fipscli.feedback(LAG, out="out", plot=False)
    opened = fipscli.open_result("out")
    assert_same(opened.gains, result.gains)
    assert len(opened.plot().axes) == len(result.plot().axes) and opened._repr_html_() == result._repr_html_()
    opened.save("copy", plot=False)
    for path in Path("out").glob("*.*"):
        assert (Path("copy") / path.name).read_bytes() == path.read_bytes()
    assert fipscli.solve(LAG, init=opened, checks=False).report["iterations"] <= 1


@pytest.mark.parametrize("folder", sorted((TESTS / "stored").iterdir()), ids=lambda path: path.name)
def test_what_earlier_releases_stored(folder):
    shutil.copytree(folder, Path(), dirs_exist_ok=True)
    opened = fipscli.open_result("result")
    wanted, found = dict(opened.trajectory), opened.sample(opened.trajectory["t"])
    assert list(found.pop("phase", [])) == list(wanted.pop("phase", []))
    assert_same(found, wanted, 1e-10)
    assert opened.plot().axes and "solved" in opened._repr_html_()
    half_done = fipscli.open_result("sweep")
    assert sum(half_done.statuses.values()) == len(list(half_done.reports())) and "solved" in half_done._repr_html_()
    with pytest.raises(fipscli.InputError, match="not finished"):
        _ = half_done.table


def test_a_table_file_that_has_moved():
    Path("a").mkdir()
    Path("a/load.csv").write_text("t,y\n0,1\n1,3\n", encoding="utf-8")
    text = LAG.replace("2*pi\n", "2\n") + "tables: {f: {file: load.csv, x: t, y: y, period: 2}}\ndefinitions: {g: f(t)}"
    Path("a/p.yaml").write_text(text, encoding="utf-8")
    fipscli.solve("a/p.yaml", checks=False, out="out", plot=False)
    assert fipscli.open_result("out").sample(0.5)["g"] == 2
    Path("a").rename("b")
    opened = fipscli.open_result("out")
    assert opened.trajectory["g"].max() == 3
    with pytest.raises(fipscli.InputError, match="load.csv"):
        opened.sample(0.5)
    assert fipscli.open_result("out", "b/p.yaml").sample(0.5)["g"] == 2


def test_a_table_file_that_has_changed_is_not_mixed_with_the_old_cycle():
    Path("load.csv").write_text("t,y\n0,1\n1,3\n", encoding="utf-8")
    text = LAG.replace("2*pi\n", "2\n") + "tables: {f: {file: load.csv, x: t, y: y, period: 2}}\ndefinitions: {g: f(t)}"
    fipscli.solve(text, checks=False, out="out", plot=False)
    Path("load.csv").write_text("t,y\n0,1\n1,5\n", encoding="utf-8")
    with pytest.raises(fipscli.InputError, match="differs"):
        fipscli.open_result("out").sample(0.5)


@pytest.mark.parametrize("other", [OSCILLATOR, LAG.replace("2*pi\n", "3\n"), LAG.replace("u", "w")])
def test_another_problem_is_not_taken_for_the_one_that_was_solved(other):
    fipscli.solve(LAG, checks=False, out="out", plot=False)
    with pytest.raises(fipscli.InputError):
        fipscli.open_result("out", other).sample(0.5)


@pytest.mark.parametrize("report", [None, "", "[]", '{"format": 1}', '{"format": 99}'])
def test_a_folder_that_holds_no_result(report):
    if report is not None:
        Path("report.json").write_text(report, encoding="utf-8")
    with pytest.raises(fipscli.InputError):
        fipscli.open_result(".")
