"""How families are shown: by fips check, in the summary and the reports, and in the pictures."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fipscli
from fipscli.analysis.schedule import Arc, Schedule
from fipscli.output.extras import read_views
from fipscli.output.pictures.adfe_plot import adfe_picture
from fipscli.output.pictures.feedback_plot import plot_feedback
from fipscli.output.pictures.style import as_png
from fipscli.output.reports.description import describe
from fipscli.output.reports.families import joint_name, joint_value, warnings_in_short
from fipscli.output.tables.schedule import schedule_csv, schedule_from_csv, schedule_in_words
from fipscli.output.tables.setpoints import setpoints_in_lines
from fipscli.problem.errors import InputError
from tests.support import read, read_rows

CHAINS = """
period: 1
indexes: {s: [A, B], i: 1..n}
parameters: {n: 6, "K[s]": [30, 15]}
states: ["c[s,i]", "out[s]"]
definitions:
  c[s, 0]: sin(2*pi*t)
dynamics:
  c[s, i]: K[s]*(c[s, i - 1] - c[s, i])
  out[s]: c[s, n] - out[s]
"""
TRACKING = """
period: 1
indexes: {i: 1..5}
parameters:
  weight[i]: i
  bias[i]: {guess: 0}
states: ["x[i]"]
controls: ["u[i]"]
dynamics:
  x[i]: u[i] - x[i]
cost: sum(weight[i]*(x[i] - sin(2*pi*t - i))^2 + u[i]^2 + (bias[i] - i)^2, i)
constraints: ["x[i] + u[i] <= 50"]
"""


@cache
def chains():
    return fipscli.solve(CHAINS, checks=False)


def panels(figure):
    as_png(figure)
    return {axes.get_ylabel() or axes.get_title("left"): axes for axes in figure.axes}


def texts(text):
    return [line for _, line in describe(read(text))]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("c[3]", "c[3]"),
        ("c[2];c[10];c[1];c[3]", "c[1..3|10]"),
        ("c[-1];c[0]", "c[-1..0]"),
        ("c[B,1];c[B,2];c[A,1];c[A,2]", "c[B|A,1..2]"),
        ("c[A,1];c[B,2]", "c[A|B,1..2] (2 of them)"),
        ("c[1];c[3];c[5];c[7];c[9]", "c[1|...|9] (5 of them)"),
        ("c[i] <= c[1] for i = 2;c[i] <= c[1] for i = 3", "c[i] <= c[1] for i = 2..3"),
    ],
)
def test_a_joint_name_claims_no_entry_that_is_not_there(names, expected):
    assert joint_name(names.split(";")) == expected


def test_values_are_listed_or_given_as_a_range():
    assert [joint_value(v) for v in ([2, 2], [2, None], [3, 1, 5, 2, 4], [7] * 9)] == ["2", "[2, ?]", "1 to 5", "7"]


def test_check_does_not_grow_with_the_size():
    large = texts(CHAINS.replace("n: 6", "n: 60"))
    assert len(large) == len(texts(CHAINS))
    assert {"K[A|B] = [30, 15]", "c[A|B,1..60]", "c[A|B,0] = sin(2*pi*t)"} <= set(large)
    assert "c[A|B,1..60], such as c[A,2]' = K[A]*(c[A,1] - c[A,2])" in large


def test_check_shows_data_lists_sums_and_constraints():
    lines = describe(
        read(
            "period: 1\nindexes: {i: 1..11, j: 1..11, k: 1..2}\nparameters: {'A[i,j]': i*j}\n"
            "controls: {'u[i]': {min: -i}, 'v[k]': {max: [4, 5]}}\ncost: sum(u[i]^2, i)\n"
            "constraints: ['0 <= u[i] + v[1] <= A[i,2]', 'u[1] <= 3', 'u[2] <= 3']"
        )
    )
    assert lines[1:] == [
        ("data", "A[1..11,1..11] = 1 to 121"),
        ("controls", "u[1..11] (min -i)"),
        ("", "v[1..2] (max [4, 5])"),
        ("cost", "the mean of u[1]^2 + u[2]^2 + ... + u[11]^2"),
        ("constraints", "0 <= u[i] + v[1] <= A[i,2] for i = 1..11"),
        ("", "u[1] <= 3"),
        ("", "u[2] <= 3"),
    ]


def test_algebraics_maps_and_free_jumps():
    text = (
        "tables: {m: {x: [0, 1, 2], y: [0, 2], z: [[1, 2], [2, 3], [3, 4]]}}\nstates: [w]\nalgebraics: [z]\n"
        "equations: ['2*der(w) == z - w', 'z == m(1 + sin(2*pi*t), 1)']\n"
    )
    assert describe(read(text + "period: 1"))[1:6] == [
        ("states", "w"),
        ("algebraics", "z"),
        ("tables", "m: two arguments, 3 by 2 values, x from 0 to 2, y from 0 to 2, z from 1 to 4, cubic"),
        ("equations", "2*der(w) == z - w"),
        ("", "z == m(1 + sin(2*pi*t), 1)"),
    ]
    jump = "phases: {a: {duration: 1, jump: {w: free}}}\nconstraints: ['at_start(w, a) == 0']"
    assert "  then w becomes free" in texts(text + jump)
    drawn = panels(fipscli.solve(text + "period: 1", checks=False).plot("z", "m"))
    z, m = (axes.get_lines()[0].get_ydata() for axes in drawn.values())
    assert_allclose(z, m, atol=1e-6)


def test_the_summary_and_the_reports_have_a_line_for_each_family(fips):
    Path("p.yaml").write_text(TRACKING)
    summary = fips("feedback", "p.yaml", "--out", "o", "--html", "--no-plot").stdout
    assert "bias[1..5] = 1 to 5 +/- " in summary and "x[1..5] = " in summary
    page = Path("o/report.md").read_text().replace("\\", "")
    rows = [line.split(" | ")[0][2:] for line in page.splitlines() if line.startswith("| ") and "[" in line]
    assert rows == ["state", "x[1..5]", "x[1..5]", "weight[1..5]", "bias[1..5]", "multiplier_1..5"]
    assert "strongest for weight[" in page and "<td>x[1..5]</td>" in Path("o/report.html").read_text()
    assert {f"weight[{i}]" for i in range(1, 6)} < json.loads(Path("o/report.json").read_text())["sensitivities"].keys()


def test_feedback_and_forcing_in_a_sum_are_drawn_by_family():
    result = fipscli.feedback(TRACKING.replace("1..5", "1..3"), checks=False)
    assert list(panels(plot_feedback(result._whole.feedback))) == ["x - cycle", "u - cycle", "largest miss / scale"]
    assert list(panels(result.plot())) == ["forcing in the objective", "x", "u"]


def test_the_schedule_names_like_entries_together():
    limits = {f"q[A,{i}]": side for i, side in enumerate(["max", "max", "min", "max", "free"], 1)}
    limits |= {f"r[i] + s <= 1 for i = {i}": "max" for i in (1, 2)}
    schedule = Schedule([Arc(0, 1, limits, {}, {"q[A,1]": 2, "q[A,2]": 2, "q[A,4]": 2})], [])
    expected = "0 to 1: q[A,1..2|4] = 2 (max), q[A,3] at min, r[i] + s <= 1 for i = 1..2 at max"
    assert list(schedule_in_words(schedule, 6)) == [expected]
    assert schedule_from_csv(schedule_csv(schedule).encode()).arcs[0].limits == limits


def test_set_points_have_a_column_for_each_family():
    columns = {"start": np.arange(2.0)} | {f"{name}[{i}]": np.full(2, i) for name in "ux" for i in range(1, 6)}
    header, first, _ = setpoints_in_lines(columns, read(TRACKING), 5)
    assert (header, first) == ("start  u[1..5]  x[1..5]", "    0   1 to 5   1 to 5")


def test_warnings_about_one_family_are_told_once():
    warnings = [{"code": "a", "message": f"u[{i}] is held for t = {i} to 9."} for i in range(1, 5)]
    others = [{"code": "b", "message": "u[1] is odd."}, *[{"code": "a", "message": "v is held for t = 1 to 9."}] * 3]
    first, *rest = warnings_in_short(warnings + others)
    assert first["message"].endswith("to 9. There are similar warnings for u[2..4].") and rest == others


def test_headings_with_commas_are_read_back(tmp_path):
    chains().save(tmp_path, plot=False)
    for name in ("trajectory.csv", "nodes.csv", "adfe.csv"):
        assert "c[B,3]" in read_rows(tmp_path / name)[0]
    opened = fipscli.open_result(tmp_path)
    assert_allclose(opened.sample(0.0)["c[B,3]"], chains().trajectory["c[B,3]"][0])
    assert fipscli.solve(CHAINS, init=tmp_path, checks=False).report["iterations"] == 0


def test_few_entries_are_lines_and_many_a_map():
    *_, many, few = panels(chains().plot()).values()
    assert (many.get_ylabel(), few.get_ylabel()) == ("c", "out")
    assert [text.get_text() for text in few.get_legend().get_texts()] == ["A", "B"]
    assert many.get_yticklabels()[6].get_text() == "B,1"
    rows, times = many.get_images()[0].get_array(), np.linspace(0, 1, 600)
    assert_allclose(rows[6], np.imag(np.exp(2j * np.pi * times) * 15 / (15 + 2j * np.pi)), atol=1e-4)
    assert adfe_picture(chains()._whole).names == ["c, worst", "out, worst"]


def test_a_family_shows_each_entrys_limit():
    text = "period: 1\nindexes: {i: 1..3}\ncontrols: {'u[i]': {max: i/4}}\ncost: sum((u[i] - 1)^2, i)"
    lines = panels(fipscli.solve(text, checks=False).plot())["u"].get_lines()
    for role in ("limit", "binding"):
        assert [np.nanmax(line.get_ydata()) for line in lines if line.get_gid() == role] == [0.25, 0.5, 0.75]


def test_draw_takes_a_family_an_entry_and_a_pair():
    drawn = panels(chains().plot("c,c[A, 3]", "c[A,1]:c[B,2]"))
    assert list(drawn) == ["c", "c[A,3]", "c[A,1]"] and drawn["c[A,1]"].get_xlabel() == "c[B,2]"
    assert len(drawn["c"].get_images()[0].get_array()) == 14  # with the two inlets
    assert read_views(read(TRACKING), "u:x") == tuple((f"u[{i}]", f"x[{i}]") for i in range(1, 6))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        ("c[A,7]", r"There is c\[A\|B,0..6\]"),
        ("K", "a parameter"),
        ("c:out", "subscripts differ"),
        ("c:c", "12 panels"),
    ],
)
def test_what_cannot_be_drawn(draw, message):
    with pytest.raises(InputError, match=message):
        read_views(read(CHAINS), draw)
