"""Quantities in summaries, reports, tables and pictures."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import fipscli
from fipscli.output.reports.verdicts import summary_lines
from tests.support import GALLERY, read_rows

# x = a (sin t - cos t) / 2.
LAG = "period: 2*pi\nparameters: {a: 1, b: 0}\nstates: x\ndynamics: {x: a*sin(t) + b - x}\n"
MEASURED = LAG + "definitions: {power: mean(x^2), top: peak(x), twice: 2*a}\n"
FAMILY = LAG + "indexes: {i: 1..6}\ndefinitions:\n  level[i]: i*mean(x^2)\n"
QUICK = {"checks": False, "plot": False}


def labels(drawing):
    return [(axes.get_ylabel(), axes.get_xlabel()) for axes in drawing.axes]


def test_the_trade_off_of_the_gallery(fips):
    """Against Radau collocation."""
    run = fips("sweep", GALLERY / "comfort.yaml", "--over", "w=0.01,0.1", "--draw", "bill:discomfort", "--json")
    first, second = map(json.loads, run.stdout.splitlines())
    assert second["objective"] == pytest.approx(7.680312, rel=1e-6)
    assert second["quantities"]["bill"] == pytest.approx(7.219897, rel=1e-5)
    assert first["quantities"]["discomfort"] == pytest.approx(69.3179, rel=1e-4)
    assert first["checks"]["second_order"] == second["checks"]["second_order"] == "minimum"
    assert Path("outputs/comfort-sweep/sweep.png").is_file()


def test_a_solve_shows_them_and_a_family_takes_one_line(tmp_path):
    result = fipscli.solve(FAMILY, out=tmp_path, html=True, **QUICK)
    assert result.quantities["level[2]"] == pytest.approx(0.5)
    assert ("quantities", "level[1..6] = 0.25 to 1.5") in summary_lines(result.report)
    assert "| 0.25 to 1.5 |" in (tmp_path / "report.md").read_text()
    assert "0.25 to 1.5" in (tmp_path / "report.html").read_text()


def test_their_columns_come_last_and_the_users_names_win(tmp_path):
    (tmp_path / "cases.csv").write_text("a,note\n2,two\n")
    text = LAG + "definitions: {objective: mean(x^2), N: peak(x), message: mean(x)}"
    table = fipscli.sweep(text, {"N": [9]}, cases=tmp_path / "cases.csv", **QUICK).table
    assert list(table) == [
        *("a", "result_N", "status", "result_objective", "objective_error", "period", "adfe_max", "periodicity_gap"),
        *("warnings", "result_message", "label_note", "objective", "N", "message"),
    ]
    assert [table["objective"][0], table["N"][0], table["result_N"][0]] == pytest.approx([1, 2**0.5, 9], rel=1e-6)


def test_what_is_drawn():
    swept = fipscli.sweep(MEASURED, {"a": [1, 2, 3]}, draw="top:power", **QUICK)
    assert labels(drawing := swept.plot()) == [("top", "power")]
    assert drawing.axes[0].lines[0].get_xydata()[1] == pytest.approx([1, 2**0.5], rel=1e-6)
    assert [text.get_text() for text in drawing.axes[0].texts] == ["a = 1", "a = 3", "a = 2"]
    assert labels(swept.plot("power:a", "period")) == [("power", "a"), ("period", "a")]
    assert labels(fipscli.sweep(FAMILY, {"a": [1, 2]}, **QUICK).plot()) == [("largest level[1..6]", "a")]


def test_with_no_cost_and_no_quantity_amplitudes_are_drawn():
    drawing = fipscli.sweep(LAG, {"a": [1, 2]}, **QUICK).plot()
    assert labels(drawing) == [("amplitude of x", "a")]
    assert drawing.axes[0].lines[0].get_ydata() == pytest.approx(np.array([1, 2]) / 2**0.5, rel=1e-3)
    drawing = fipscli.sweep(fipscli.example("van-der-pol"), {"mu": [1]}, **QUICK).plot()
    assert [y.split()[0] for y, _ in labels(drawing)] == ["period", "amplitude", "amplitude"]


@pytest.mark.parametrize(
    ("text", "draw", "words"),
    [
        (MEASURED, "top:powr", "Did you mean 'power'"),
        (MEASURED, "top:x", "Add --keep-trajectories"),
        (MEASURED, "top:b", "neither swept nor free"),
        (MEASURED, "top:power:a", "not NAME or Y:X"),
        (FAMILY, "a:level", "Name one entry"),
        (FAMILY, [f"level[{i}]:{x}" for i in range(1, 6) for x in "aT"], "at most 8"),
    ],
)
def test_what_cannot_be_drawn_is_refused(text, draw, words):
    with pytest.raises(fipscli.InputError, match=words):
        fipscli.sweep(text, {"a": [1]}, draw=draw)


def test_kept_points_still_draw_what_varies_in_time(tmp_path):
    swept = fipscli.sweep(MEASURED, {"a": [1]}, draw="x,top:power", keep_trajectories=True, out=tmp_path, **QUICK)
    assert labels(swept.plot()) == [("top", "power")]


def test_points_of_an_older_journal_have_empty_cells(fips):
    Path("p.yaml").write_text(MEASURED)
    sweep = ("sweep", "p.yaml", "--over", "a=1,2,3,4", "--no-checks", "--out")
    fips(*sweep, "new", "--no-plot")
    Path("old").mkdir()
    with closing(sqlite3.connect(shutil.copy("new/journal.sqlite", "old"), isolation_level=None)) as journal:
        journal.execute("UPDATE points SET report = json_remove(report, '$.quantities', '$.outline', '$.stability')")
        journal.execute("DELETE FROM points WHERE number = 3")
    run = fips(*sweep, "old", "--resume")
    assert (run.exit_code, run.stderr) == (0, "")
    assert [bool(row["power"]) for row in read_rows("old/sweep.csv")] == [False, False, False, True]
    assert not fipscli.open_result("old").plot().legends  # none is marked as failed
