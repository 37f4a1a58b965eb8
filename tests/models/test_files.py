"""Matrices from files, and several tables from one file."""

from unittest.mock import patch

import numpy as np
import openpyxl
import pytest
from scipy.optimize import linprog

import fipscli
from fipscli.problem.data import files, rows
from tests.models.evaluation import constants, refusal
from tests.support import read

HEAD = "period: 1\ncontrols: u\nindexes: {i: 1..3, j: 1..2, s: [A, B]}\n"
MATRIX, VECTOR = (HEAD + f"parameters: {{{key}: {{file: p.csv}}}}" for key in ("p[s, i]", "p[i]"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5,2,3\n4,5,-6\n",
        "1,5;2;3\r\n4;5;-6\r\n;;\r\n",
        "1,5\t2\t3\n4\t5\t-6",
        "# saved by NumPy\n 1.5e+00  2  3\n 4  5 -6\n",
        "1,5 2 3\n4 5 -6\n",
        "1.5, 2, 3,\n4, 5, -6,\n",
        '"1,5",2,3\n4,5,-6\n',
        "Losses\n\nwest,mid,east\n1.5,2,3\n4,5,-6\nmeasured in May\n",
        "top,1.5,2,3\nbottom,4,5,-6\n",
        ",3,1,2\nB,-6,4,5\nA,3,1.5,2\n",
        "kind;1;2;3\na;1,5;2;3\nb;4;5;-6\n",
        "1,2,3\n1.5,2,3\n4,5,-6\n",
        ",0,1,2\n0,1.5,2,3\n1,4,5,-6\n",
    ],
)
def test_a_matrix(text, encoding, tmp_path):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    assert constants(read(MATRIX, tmp_path), "p") == [1.5, 2, 3, 4, 5, -6]


@pytest.mark.parametrize(
    "text",
    [
        *("1.5\n2\n3", "1.5,2,3", "1,5\n2\n3", "loss\n1,5\n2,0\n3,0", "c;a;b\n1,5;2;3"),
        *("i,loss\n3,3\n1,1.5\n2,2", ",0\n0,1.5\n1,2\n2,3"),
    ],
)
def test_a_vector(text, tmp_path):
    (tmp_path / "p.csv").write_text(text)
    assert constants(read(VECTOR, tmp_path), "p") == [1.5, 2, 3]


def test_a_lone_comma_in_each_row_is_not_guessed_at(tmp_path):
    (tmp_path / "p.csv").write_text("1,5\n2,5\n3,5")
    assert "add a heading" in refusal(VECTOR, tmp_path)


def test_a_matrix_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("losses")
    for row in ([], [None, None, "B", "A"], [None, 2, 4, 3], [None, 1, 2, 1.5]):
        sheet.append(row)
    book.save(tmp_path / "p.xlsx")
    problem = read(HEAD + "parameters: {p[j, s]: {file: p.xlsx, sheet: losses, unit: kW}}", tmp_path)
    assert constants(problem, "p") == [1.5, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("1,2\n3,4\n5,6", "has 3 rows of 2 numbers, but the indexes need 2 by 3"),
        ("1,2,3\n4,5", "p.csv:2: this row has 2 values, but that on line 1 has 3"),
        ("1,2,3\n4,,6", "p.csv:2: this row has a gap"),
        ("1,2,3\n4,five,6", "p.csv:2: 'five' in the grid is not a number"),
        ("1;2;3\n4;1.234;6", "p.csv:2: 1.234 is ambiguous"),
        ("C,1,2,3\nA,4,5,6", "no row or column is labelled 'B'"),
        ("a,b\nc,d", "holds no numbers"),
        ("", "holds no numbers"),
        ("1,2,3\n" * 9, "more than the limit"),
    ],
)
def test_a_faulty_matrix(text, says, tmp_path, monkeypatch):
    monkeypatch.setattr("fipscli.problem.data.grid._MOST_CELLS", 20)
    (tmp_path / "p.csv").write_text(text)
    assert says in refusal(MATRIX, tmp_path)


def test_columns_share_one_reading_of_the_file_and_of_its_times(tmp_path):
    text = HEAD + "tables:\n  site: {file: d.csv, x: time, time_unit: h, columns: {price: Price (EUR), load: kW}}\n"
    text += "  pv[s]: {file: d.csv, x: time, time_unit: h, y: 'pv_{s}'}"
    for first in (1, 9):
        lines = [f"2025-01-01 0{hour}:00,{first},2,3,{hour}" for hour in range(3)]
        (tmp_path / "d.csv").write_text("\n".join(["time,Price (EUR),kW,pv_A,pv_B", *lines]))
        with (
            patch.object(rows, "read_bytes", wraps=rows.read_bytes) as opened,
            patch.object(rows, "_split", wraps=rows._split) as split,
            patch.object(files, "read_times", wraps=files.read_times) as timed,
        ):
            tables = read(text, tmp_path).tables
        assert {name: table.y[2] for name, table in tables.items()} == {
            "price": first,
            "load": 2,
            "pv[A]": 3,
            "pv[B]": 2,
        }
        assert opened.call_count == timed.call_count == 1
        assert len({call.args for call in split.call_args_list}) == split.call_count


def test_columns_keep_their_own_gaps(tmp_path):
    (tmp_path / "d.csv").write_text("time,a,b\n00:00,1,1\n01:00,,2\n02:00,3,\n03:00,4,4\n")
    tables = read(HEAD + "tables: {d: {file: d.csv, x: time, time_unit: h, columns: [a, b]}}", tmp_path).tables
    assert [list(table.x) for table in tables.values()] == [[0, 2, 3], [0, 1, 3]]


@pytest.mark.parametrize(
    ("fields", "says"),
    [("colums: [a]", "Did you mean 'columns'?"), ("columns: [a], y: b", "cannot have y"), ("columns: [a b]", "name")],
)
def test_faulty_columns(fields, says):
    assert says in refusal(HEAD + f"tables: {{d: {{file: d.csv, x: t, {fields}}}}}")


SEASONS = """
period: 24
hold: 6
indexes: {day: [winter, spring, summer]}
parameters:
  size: {min: 0}
  days[day]: {winter: 120, spring: 150, summer: 95}
tables:
  pv[day]: {file: seasons.csv, x: hour, y: "pv_{day}", period: 24, interpolation: step}
  common: {file: seasons.csv, x: hour, columns: [load, price], period: 24, interpolation: step}
states:
  energy[day]: {min: 0, max: size}
controls:
  charge[day]: {min: 0, max: 3}
  discharge[day]: {min: 0, max: 3}
definitions:
  grid[day]: load(t) + charge[day] - discharge[day] - pv[day](t)
  bill[day]: integral(price(t)*max(grid[day], 0) - 0.06*max(-grid[day], 0))
dynamics:
  energy[day]: 0.95*charge[day] - discharge[day]/0.95
cost: 55*size + sum(days[day]*bill[day], day)
"""


def test_typical_days_share_one_battery(tmp_path):
    data = np.array(
        [[0, 0.3, 0.2, 0, 0, 0], [6, 0.5, 0.3, 0.2, 1, 2], [12, 0.4, 0.3, 0.5, 2, 3], [18, 1, 0.4, 0, 0, 0]]
    )
    heading = "hour,load,price,pv_winter,pv_spring,pv_summer"
    np.savetxt(tmp_path / "seasons.csv", data, delimiter=",", header=heading, comments="")
    # The unknowns are the energy, charge, discharge, purchase and sale in each of 12 steps, and the size.
    one, zero, none = np.eye(12), np.zeros((12, 12)), np.zeros((12, 1))
    step, hours = np.kron(np.eye(3), np.roll(np.eye(4), 1, axis=1)) - one, 6 * np.repeat([120, 150, 95], 4)
    balances = np.block([[step / 6, -0.95 * one, one / 0.95, zero, zero, none], [zero, -one, one, one, -one, none]])
    best = linprog(
        np.concatenate([np.zeros(36), hours * np.tile(data[:, 2], 3), -0.06 * hours, [55]]),
        *(np.block([one, zero, zero, zero, zero, none - 1]), np.zeros(12)),
        *(balances, np.append(np.zeros(12), data[:, 1] - data[:, 3:].T)),
        bounds=[(0, 3 if 12 <= k < 36 else None) for k in range(61)],
    )
    result = fipscli.solve(read(SEASONS, tmp_path), checks=False)
    assert (result.objective, result.free_scalars["size"]) == pytest.approx((best.fun, best.x[-1]), rel=1e-6)
    assert best.x[-1] > 1
