"""Data as it is downloaded."""

import zipfile
from datetime import UTC, datetime, timezone
from pathlib import Path

import numpy as np
import pytest

import fipscli
from fipscli.output.reports.description import describe
from fipscli.problem.data import rows as rows_module
from fipscli.sweeps.points import read_points
from tests.problem.layouts import HOUR, LAYOUTS, entsoe_old, lines, workbook
from tests.support import codes, read

SAMPLES = Path(__file__).with_name("downloads")


@pytest.fixture
def load(tmp_path):
    """Takes a (content, keys) for each table, which are called a, b and c."""

    def load(*tables, suffix="csv"):
        text = "period: 24\nstates: x\ndynamics: {x: -x}\ntables:\n"
        for name, (content, keys) in zip("abc", tables, strict=False):
            (tmp_path / f"{name}.{suffix}").write_bytes(content if isinstance(content, bytes) else content.encode())
            text += f"  {name}: {{file: {name}.{suffix}, time_unit: h, {keys}}}\n"
        return read(text, tmp_path)

    return load


def plain(stamps, more="", values=None, heading="time"):
    rows = zip(stamps, values or range(len(stamps)), strict=True)
    return f"{heading};y\n" + lines(rows, lambda t, v: f"{t};{v}"), "x: time, y: y" + more


def hours(first, count, step=HOUR):
    return [first + index * step for index in range(count)]


@pytest.mark.parametrize(
    ("name", "objective", "warnings"),
    [
        *((name, 10, set()) for name in ("pvgis-hourly", "tmy3", "epw", "units-row")),
        ("prices-in-autumn", 80, set()),
        ("newest-first", 0, set()),
        ("two-clocks", 120, set()),
        ("bands", 18.75, {"forcing_not_periodic"}),
        ("weekday", 5, {"forcing_not_periodic"}),
        ("quote", 5, set()),
    ],
)
def test_samples(name, objective, warnings):
    result = fipscli.solve(fipscli.load(SAMPLES / f"{name}.yaml"), checks=False)
    assert (result.objective, codes(result)) == (pytest.approx(objective, abs=1e-5), warnings)


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("missing-value", "table_outlier", "999.csv:19: the table 'a' holds -999"),
        ("missing-value-declared", "table_gap", "999.csv:19"),
        ("room", "shadowed_period", "room.yaml:4"),
    ],
)
def test_samples_that_warn(name, code, words):
    (notice,) = fipscli.load(SAMPLES / f"{name}.yaml").notices
    assert notice.code == code
    assert words in notice.message


def test_a_temperature_called_t_alone_is_no_warning():
    assert not read("period: 1\nstates: [T]\ndynamics: {T: t*exp(-1/T) + sin(2*pi*t/period) - T}").notices


def test_constraints_without_their_dashes_are_refused():
    with pytest.raises(ValueError, match="fold.yaml:8: this line runs on"):
        fipscli.load(SAMPLES / "fold.yaml")
    text = "period: 1\nstates: [x]\ndynamics: {x: -x}\nconstraints:\n  - -3 <= x\n    + t\n    <= 3"
    assert len(read(text).constraints) == 2


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(4))
def test_one_series_reads_back_from_any_layout_in_either_order(load, layout, seed):
    random = np.random.default_rng(seed)
    first = datetime(2023, (1, 5, 6, 7)[seed], 30 - 27 * (seed == 2), int(random.integers(1, 24)))
    values = np.round(random.normal(10, 8, int(random.integers(50, 80))), 2).tolist()
    rows = list(zip(hours(first, len(values)), values, strict=True))[:: -1 if seed % 2 else 1]
    problem = load(LAYOUTS[layout](rows), suffix={"epw": "epw", "workbook": "xlsx"}.get(layout, "csv"))
    table = problem.tables["a"]
    assert (table.x.tolist(), table.y.tolist()) == (list(range(len(values))), values)
    assert f"{first:%H}:" in table.origin
    assert not problem.notices


@pytest.mark.parametrize("seed", range(5))
def test_tables_in_any_zones_keep_their_distance(load, seed):
    random, first = np.random.default_rng(seed), datetime(2023, 6, 14, tzinfo=UTC)
    leads, zones = random.permutation(6)[:3], [timezone(int(n) * HOUR / 2) for n in random.integers(-20, 24, 3)]
    stamps = [
        [t.astimezone(z).isoformat() for t in hours(first + int(n) * HOUR, 9)]
        for n, z in zip(leads, zones, strict=True)
    ]
    assert [table.x[0] for table in load(*map(plain, stamps)).tables.values()] == list(leads - leads.min())


def test_the_zone_of_a_heading_counts(load):
    day = list(zip(hours(datetime(2023, 6, 14), 24), range(24), strict=True))
    problem = load(entsoe_old(day), plain([t for t, _ in day], heading="time (UTC)"))
    assert ([table.x[0] for table in problem.tables.values()], problem.notices) == ([0, 2], ())
    problem = load(entsoe_old(day), plain([t for t, _ in day[1:]]))
    assert ([table.x[0] for table in problem.tables.values()], problem.notices[0].code) == ([0, 1], "table_zone")


@pytest.mark.parametrize(
    ("tables", "firsts"),
    [
        # Other days keep their own origins.
        ([plain(hours(datetime(2019, 1, 1, 5), 9)), plain(hours(datetime(2023, 1, 1), 9))], [0, 0]),
        # A daily tariff follows the clock of dated data.
        ([plain(hours(datetime(2023, 1, 1, 6), 24)), plain(["00:00", "07:00"], ", period: 24")], [0, -6]),
        # A typical year goes with any year.
        ([plain([f"1 Jan {h}:00" for h in (1, 2, 3)]), plain(hours(datetime(2023, 1, 1), 9))], [1, 0]),
        # A single day is the one on which the other table has data.
        ([plain([f"01/02/2023 {h}:00" for h in (3, 4)]), plain(hours(datetime(2023, 1, 2), 9))], [3, 0]),
        ([plain(hours(datetime(2023, 1, 1), 9), ", start: 02:00"), plain(hours(datetime(2023, 1, 1, 1), 9))], [-2, -1]),
        ([plain([5, 6, 7], ", start: 4")], [1]),
        # A row without a value is still the earliest.
        ([plain(hours(datetime(2023, 1, 1), 4), "", ["", "NA", 1, 2])], [2]),
    ],
)
def test_origins(load, tables, firsts):
    assert [table.x[0] for table in load(*tables).tables.values()] == firsts


def test_a_start_takes_one_period_from_a_longer_file(load):
    table = load(plain(hours(datetime(2023, 1, 1), 200), ", start: 2023-01-03 06:00, period: 24")).tables["a"]
    assert (table.x.tolist(), table.y.tolist()) == (list(range(24)), list(range(54, 78)))


def local(times, change, jump):
    return [time + jump * HOUR * (time >= change) for time in times]


QUARTERS = hours(datetime(2023, 10, 29), 100, HOUR / 4)
AUTUMN = local(QUARTERS, datetime(2023, 10, 29, 3), -1)
YEAR = local(local(hours(datetime(2023, 1, 1), 8760), datetime(2023, 3, 12, 2), 1), datetime(2023, 11, 5, 2), -1)


@pytest.mark.parametrize(
    ("stamps", "step"),
    [
        (AUTUMN, 0.25),
        ([f"{t}{' (CEST)' * (7 < i < 12)}{' (CET)' * (11 < i < 16)}" for i, t in enumerate(AUTUMN)], 0.25),
        (local(hours(datetime(2023, 3, 26), 23), datetime(2023, 3, 26, 2), 1), 1),
        (YEAR, 1),
        (["22:00", "23:00", "00:00", "01:00"], 1),
        ([t for t in hours(datetime(2020, 1, 1), 366, 24 * HOUR) if (t.month, t.day) != (2, 29)], 24),
    ],
)
def test_hours_that_the_calendar_repeats_or_skips_are_ordinary(load, stamps, step):
    problem = load(plain(stamps))
    table = problem.tables["a"]
    assert (table.x.tolist(), table.y.tolist()) == ([step * i for i in range(len(stamps))], list(range(len(stamps))))
    assert not problem.notices


def test_the_empty_row_of_a_skipped_hour_is_no_gap_but_an_hour_on_another_day_is(load):
    for day, last, warnings in ((26, 22, []), (19, 23, ["table_gap"])):
        problem = load(entsoe_old([(t, "" if t.hour == 2 else t.hour) for t in hours(datetime(2023, 3, day), 24)]))
        assert (problem.tables["a"].x[-1], [notice.code for notice in problem.notices]) == (last, warnings)


@pytest.mark.parametrize("stamp", ["2023-06-14 01:00 sharp", "Tue, 14.06.2023 01:00", "2023-06-14 01:00 - x", "01:00"])
def test_a_stamp_is_read_whole_or_not_at_all(load, stamp):
    with pytest.raises(ValueError, match="a.csv:3: .* is not a date or time"):
        load(plain(["2023-06-14 00:00", stamp, "2023-06-14 02:00"]))


@pytest.mark.parametrize("gap", ["", "NA", "#N/A", "NaN", "n/e", "-9999.0", "broken"])
def test_gaps(load, gap):
    problem = load(plain(range(4), ", missing: [-9999, Broken]", [1, gap, 3, 4]))
    assert (problem.tables["a"].x.tolist(), [n.code for n in problem.notices]) == ([0, 2, 3], ["table_gap"])


@pytest.mark.parametrize(
    ("values", "is_sentinel"),
    [
        ([1.2, 99.0, 1.4, 99.0, 2.1, 99.0, 0.8], True),
        ([0, 0, 300, -999, 1000, 700], True),
        ([10, 200, 999, 350, 90], True),
        ([3, 5, 4, 2, 1e7, 6], True),
        ([9999, 9999, 9999], True),
        ([60, 75, 99, 92, 81], False),
        ([10, 99, 10, 30], False),
        ([0, 0, 0, 0, 0, 0, 0, 5000], False),
    ],
)
def test_sentinels(load, values, is_sentinel):
    assert [n.code for n in load(plain(range(len(values)), "", values)).notices] == ["table_outlier"] * is_sentinel
    assert not load(plain(range(len(values)), ", missing: none", values)).notices


def test_a_cause_is_named_once(load):
    with pytest.raises(ValueError, match="'dry' in the column 'y' is not a number, nor are 49 more") as error:
        load(plain(range(50), "", ["dry"] * 50))
    assert "decimal" not in str(error.value)
    assert len(error.value.faults) == 1


def test_a_note_over_two_lines_is_one_cell(load):
    table = load(('x,note,y\n0,"first,\nsecond",5\n1,3" pipe,6\n2,"never closed,7\n3,,8\n', "x: x, y: y")).tables["a"]
    assert table.y.tolist() == [5, 6, 7, 8]


def test_text_amid_the_rows_never_ends_the_table_in_silence(load):
    with pytest.raises(ValueError, match="a.csv:4: 'see log'"):
        load(("x,y\n0,1\n1,2\nsensor replaced,see log\n2,3\n", "x: x, y: y"))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ((SAMPLES / "numbered.csv").read_text(), [0.2, 0.15, 0.1]),
        ("name,b\nlow,1\n# a remark\nhigh,3\nTotal,4\n", [1, 3]),
        ("b,name\n1,low\n# 2,left out\n3,high\n2,Average\n", [1, 3]),
        ("name,b\nlow,1\nhigh,4\naverage,2\n", [1, 4, 2]),
    ],
)
def test_cases(tmp_path, text, values):
    (tmp_path / "cases.csv").write_text(text)
    problem = read("period: 1\nstates: x\nparameters: {b: 1}\ndynamics: {x: b}")
    assert read_points(problem, {}, tmp_path / "cases.csv").axes[0].values.ravel().tolist() == values


def test_the_limits_hold_for_workbooks(load, monkeypatch):
    book = workbook([(time, 1) for time in hours(datetime(2023, 1, 1), 300)])
    with monkeypatch.context() as patch:
        patch.setattr(rows_module, "ROW_LIMIT", 250)
        with pytest.raises(ValueError, match="limit of 250 rows"):
            load(book)
    monkeypatch.setattr(rows_module, "_BYTE_LIMIT", len(book[0]))
    with pytest.raises(ValueError, match="once unpacked"):
        load(book)


def test_an_archive_that_is_no_workbook_and_a_sheet_that_is_not_there(load, tmp_path):
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("data.csv", "x,y")
    with pytest.raises(ValueError, match="not a readable .xlsx workbook"):
        load(((tmp_path / "other.zip").read_bytes(), "x: x, y: y"))
    with pytest.raises(ValueError, match="Did you mean 'Hourly data'"):
        load((workbook([])[0], "sheet: hourly, x: x, y: y"))


def test_check_shows_what_was_read():
    shown = " ".join(text for _, text in describe(fipscli.load(SAMPLES / "prices-in-autumn.yaml")))
    assert "origin 2023-10-29 00:00 UTC+02:00, step 1 h, span 24 h, y = 80, 87.76" in shown
    assert "'Day-ahead Price [EUR/MWh]' over 'MTU (CET/CEST)'" in shown
