"""Exports whose times or numbers could be taken for something else, and JSON."""

import io
import json
from datetime import datetime, time, timedelta
from types import SimpleNamespace

import numpy as np
import openpyxl
import pytest

import fipscli
from fipscli.problem.data import json_columns, rows
from fipscli.problem.data.time_units import barely_used_tables
from tests.problem.test_downloads import HOUR, SAMPLES, hours, local
from tests.support import GALLERY, codes, read

HEAD = "period: 24\nstates: x\ndynamics: {x: -x}\n"
SPRING, AUTUMN = datetime(2024, 3, 31), datetime(2024, 10, 27)


@pytest.fixture
def load(tmp_path):
    def load(content, keys="x: t, y: y", name="a.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(HEAD + f"tables:\n  a: {{file: {name}, time_unit: h, {keys}}}", tmp_path)

    return load


def csv(heading, times):
    return f"{heading};y\n" + "".join(f"{time};{row}\n" for row, time in enumerate(times))


def book(*sheets):
    workbook, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for own in sheets:
        sheet = workbook.create_sheet()
        for row in own:
            sheet.append(row)
    workbook.save(file)
    return file.getvalue()


def assert_even(problem, count, step=1, origin=None):
    table = problem.tables["a"]
    assert table.x == pytest.approx(step * np.arange(count))
    assert (table.y.tolist(), problem.notices) == (list(range(count)), ())
    assert origin in (None, table.origin)


@pytest.mark.parametrize(
    ("name", "objective"),
    [
        *(("entsoe-unfinished-year", 100), ("thousands-semicolon", 1020), ("cet-heading", 100)),
        *(("interval-number", 25), ("date-once", 11.5), ("hour-ranges", 12), ("feed", 15)),
    ],
)
def test_samples(name, objective):
    result = fipscli.solve(fipscli.load(SAMPLES / f"{name}.yaml"), checks=False)
    assert result.objective == pytest.approx(objective, rel=1e-7)
    assert "time_units" not in codes(result)


@pytest.mark.parametrize(
    ("zone", "times", "offset"),
    [
        ("CET", hours(datetime(2024, 7, 1), 5), "+02:00"),
        ("CET", hours(datetime(2024, 1, 1), 5), "+01:00"),
        ("CEST", hours(datetime(2024, 7, 1), 5), "+02:00"),
        ("CET, UTC+1", hours(datetime(2024, 7, 1), 5), "+01:00"),
        ("CET", hours(SPRING, 24), "+01:00"),  # it has the hour that clocks skip
        ("CET", hours(AUTUMN, 24), "+01:00"),
        ("CET/CEST", hours(SPRING, 24), "+01:00"),
        ("CET", local(hours(SPRING, 23), SPRING + 2 * HOUR, 1), "+01:00"),
        ("CET", local(hours(AUTUMN, 25), AUTUMN + 3 * HOUR, -1), "+02:00"),
        ("EST", hours(datetime(2024, 7, 1), 5), "-05:00"),
        ("EST", local(hours(datetime(2024, 11, 3), 25), datetime(2024, 11, 3, 2), -1), "-04:00"),
        ("AEST/AEDT", hours(datetime(2024, 12, 1), 5), "+11:00"),
    ],
)
def test_summer_time_of_a_heading(load, zone, times, offset):
    assert_even(load(csv(f"t ({zone})", times)), len(times), origin=f"{times[0]:%Y-%m-%d %H:%M} UTC{offset}")


@pytest.mark.parametrize("heading", ["t", "t (CET/CEST)"])
def test_clocks_change_where_the_rows_have_ended_or_paused(load, heading):
    spring = local(hours(SPRING, 23), SPRING + 2 * HOUR, 1)
    x = load(csv(heading, [*spring, SPRING + timedelta(days=250)])).tables["a"].x
    assert x.tolist() == [*range(23), 250 * 24]


def test_coarse_rows_follow_the_calendar_but_days_stay_whole(load):
    assert load(csv("t (CET)", hours(SPRING, 3, 6 * HOUR))).tables["a"].x.tolist() == [0, 5, 11]
    assert_even(load(csv("t (CET)", hours(SPRING, 3, 24 * HOUR))), 3, 24)


def test_an_unnamed_zone_changes_only_where_its_rows_allow(load):
    times = hours(SPRING, 6) + local(hours(AUTUMN, 6), AUTUMN + 3 * HOUR, -1)
    assert load(csv("t", times)).tables["a"].x[:6].tolist() == list(range(6))


def test_a_closing_hour_24_is_no_25th_hour(load):
    problem = load(csv("d;Hour", numbered(AUTUMN, range(25))), "x: [d, Hour], y: y")
    assert problem.tables["a"].clock.shifts == (0,)


def test_an_hour_is_missing_if_the_clocks_never_go_back(load):
    times = local(hours(SPRING, 23), SPRING + 2 * HOUR, 1) + hours(AUTUMN, 6)
    assert load(csv("t", times)).tables["a"].x[2] == 3


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("t\ty\tz\n0\t950\t1,5\n1\t1.020\t2\n", [950, 1020]),
        ("t;y;z\n0;950;1,5\n1;1,020;2\n", [950, 1.02]),
        ("t;y;z\n0;2,500;1,234,567\n1;1,020;2\n", [2500, 1020]),
        ("t;y;z\n0;$950;$0.25\n1;$1,020;$2\n", [950, 1020]),
        ("version 2;1.5\nt;y\n0;2,500\n1;1,020\n", [2.5, 1.02]),
        ("t,y\n0,950\n1,1.020\n", [950, 1.02]),
        (book([["t", "y", "z"], [0, 950, "1,5"], [1, 1.025, "2"]]), [950, 1.025]),
    ],
    ids=range(7),
)
def test_other_columns_show_the_decimal_mark(load, text, values):
    assert load(text).tables["a"].y.tolist() == values


def numbered(day, numbers):
    return [f"{day:%Y-%m-%d};{number}" for number in numbers]


def two_days(day, numbers, usual):
    return numbered(day, numbers) + numbered(day + 24 * HOUR, usual)


JUNE, DAY = datetime(2024, 6, 13), range(1, 25)
RANGES = [f"{hour:02} - {(hour + 1) % 24:02}" for hour in range(24)]


@pytest.mark.parametrize(
    ("heading", "times", "step", "origin"),
    [
        ("d;Hour;Interval", numbered(JUNE, (f"{h};{q}" for h in DAY for q in (1, 2, 3, 4))), 0.25, "2024-06-13 00:00"),
        ("d;Hour;Half", numbered(JUNE, (f"{h};{q}" for h in range(5) for q in (0, 1))), 0.5, "2024-06-13 00:00"),
        ("d;HE;Q", numbered(JUNE, (f"{h};{q}" for h in (7, 8) for q in (1, 2, 3, 4))), 0.25, "2024-06-13 06:00"),
        ("d;Hour;Minute", numbered(JUNE, (f"7;{m}" for m in (1, 2, 3, 4))), 1 / 60, "2024-06-13 07:01"),
        ("d;Period", two_days(AUTUMN, range(1, 51), range(1, 49)), 0.5, "2024-10-27 00:00"),
        ("d;Period", two_days(SPRING, range(1, 93), range(1, 97)), 0.25, "2024-03-31 00:00"),
        ("d;Hour", two_days(AUTUMN, range(1, 26), DAY), 1, "2024-10-27 01:00"),
        ("d;Hour", two_days(SPRING, range(1, 24), DAY), 1, None),
        ("d;Hour", two_days(AUTUMN, range(25), range(24)), 1, None),
        ("d;Hour", two_days(AUTUMN, [1, 2, 25, *DAY[2:]], DAY), 1, None),
        ("d;Hour", two_days(AUTUMN, [1, 2, "3A", "3B", *DAY[3:]], DAY), 1, None),
        ("d;Hour", two_days(AUTUMN, (f"{h}:00" for h in range(1, 26)), (f"{h}:00" for h in DAY)), 1, None),
        ("d;Hours", two_days(AUTUMN, RANGES[:3] + RANGES[2:], RANGES), 1, "2024-10-27 00:00"),
        ("d;Time", two_days(JUNE, (2340, 2350), (0, 10)), 1 / 6, "2024-06-13 23:40"),
        ("Year;DOY;Time", ["2024;165;1650", "2024;165;1700"], 1 / 6, "2024-06-13 16:50"),
        ("a;b;c", ["2024;165;2400", "2024;166;30"], 0.5, "2024-06-14 00:00"),
        ("Year;Month;Day;Time", ["2024;6;13;16:50", ";;;17:00"], 1 / 6, "2024-06-13 16:50"),
        ("d;Time", ["13.06.2024;22:00", ";23:00", "14.06.2024;00:00", ";01:00"], 1, "2024-06-13 22:00"),
        ("t", RANGES, 1, "00:00"),
        ("t", ["2024-06-13 22-23", "2024-06-13 23-24"], 1, "2024-06-13 22:00"),
        ("t", ["06-13", "06-14"], 24, "13 Jun 00:00 of any year"),
        ("t", ["0930", "1000"], 0.5, "09:30"),
        ("t", [1640, 1650, 1700, 1710], 1 / 6, "16:40"),
        ("t", range(0, 2400, 100), 1, "00:00"),
        ("t", [0, 100, 200], 100, ""),
        ("t", ["2024-06-13 1650", "2024-06-13 1700"], 1 / 6, "2024-06-13 16:50"),
        ("t", ["2024-06-13T16-05", "2024-06-13T17-05"], 1, "2024-06-13 16:00 UTC-05:00"),
        ("t", [f"24/06/{day:02}" for day in range(1, 20)], 24, "2024-06-01 00:00"),
        ("t", [f"{day:02}/06/24" for day in range(1, 20)], 24, "2024-06-01 00:00"),
        ("t", ["24.06.30 23:00", "24.07.01 00:00"], 1, "2024-06-30 23:00"),
        ("t", ["99-12-31", "00-01-01"], 24, "1999-12-31 00:00"),
        ("t (YY/MM/DD)", ["11/06/01 00:00", "11/06/01 01:00"], 1, "2011-06-01 00:00"),
    ],
    ids=range(32),
)
def test_ways_to_write_the_time(load, heading, times, step, origin):
    assert_even(load(csv(heading, times), f"x: [{heading.replace(';', ', ')}], y: y"), len(times), step, origin)


def test_a_start_may_be_written_as_the_rows_are(load):
    text = csv("t", [f"24/06/{day:02}" for day in range(1, 20)])
    assert load(text, "x: t, y: y, start: 24/06/03").tables["a"].x[0] == -48


def test_one_date_that_is_lost_is_a_gap(load):
    times = ["2024-06-13;22", "2024-06-13;23", ";1", "2024-06-14;2"]
    assert load(csv("d;Hour", times), "x: [d, Hour], y: y").tables["a"].x.tolist() == [0, 1, 4]


def test_a_gap_under_a_date_that_is_written_once_loses_no_later_row(load):
    text = "d;Time;y\n2024-06-13;00:00;1\n;01:00;n/e\n;02:00;3\n;03:00;4\n;04:00;5\n"
    assert load(text, "x: [d, Time], y: y").tables["a"].y.tolist() == [1, 3, 4, 5]


@pytest.mark.parametrize("midnight", [datetime(1900, 1, 1), timedelta(days=1), 1, "24:00"], ids=str)
def test_midnight_in_a_workbook(load, midnight):
    content = book([["d", "t", "y"], [JUNE, time(23), 0], [JUNE, midnight, 1], [JUNE + 24 * HOUR, time(1), 2]])
    assert_even(load(content, "x: [d, t], y: y"), 3, origin="2024-06-13 23:00")


@pytest.mark.parametrize(
    ("text", "x", "words"),
    [
        ("t;y\n0;950\n1;1,020\n", "t", "a.csv:3: 1,020 is ambiguous"),
        ("t;y;a;b\n0;2,500;1.5;2,5\n1;1,020;1;1\n", "t", "2,500 is ambiguous"),
        (csv("t", ["31/12/01", "31/12/02", "31/12/03"]), "t", "the year may come first or last"),
        (csv("d;h;q", numbered(JUNE, ["7;1", "7;2", "8;1", "8;2"])), "[d, h, q]", "numbered from 0 or from 1"),
        (csv("d;Hour", two_days(JUNE, range(1, 26), DAY)), "[d, Hour]", "a 25th hour only on the Sunday"),
        (csv("d;Hour", numbered(JUNE, range(1, 49))), "[d, Hour]", "'26' is not a valid hour"),
        (csv("d;Time", numbered(JUNE, [1650, 1675])), "[d, Time]", "not a valid hour"),
        (csv("t (CET)", hours(SPRING, 9) + local(hours(AUTUMN, 9), AUTUMN + 3 * HOUR, -1)), "t", "clocks change here"),
    ],
    ids=range(8),
)
def test_what_stays_open_is_refused(load, text, x, words):
    with pytest.raises(ValueError, match=words):
        load(text, f"x: {x}, y: y")


ISO = [f"2024-06-13T{hour:02}:00" for hour in range(3)]
UNIX = [1718236800 + 3600 * hour for hour in range(3)]
RECORDS = [{"t": t, "y": y} for y, t in enumerate(ISO)]
TWO_LISTS = {"hourly": {"t": ISO, "y": [0, 1, 2], "z": [0, 1]}, "daily": {"t": ISO[:2], "y": [7, 8], "w": [5, 6]}}


@pytest.mark.parametrize(
    ("document", "keys", "zone"),
    [
        (RECORDS[::-1], "x: T, y: y", ""),
        ({"units": {"t": "iso", "y": "C"}, "a": {"b": RECORDS}}, "x: t, y: y", ""),
        ({"utc_offset_seconds": 7200, **TWO_LISTS}, "x: t, y: hourly.y", " UTC+02:00"),
        ({"list": [{"dt": t, "main": {"y": str(y)}} for y, t in enumerate(UNIX)]}, "x: dt, y: y", " UTC"),
        ({"series": [[t * 10**9, y] for y, t in enumerate(UNIX)]}, "x: 1, y: 2", " UTC"),
        ({"a": dict.fromkeys(ISO, 9), "y": {f"20240613{h:02}": h for h in range(3)}}, "x: time, y: y", ""),
        ({"t": dict(enumerate(ISO)), "y": dict(enumerate(range(3)))}, "x: t, y: y", ""),
        ({"t": ISO, "kinds": [{"name": "Sun", "data": [0, 1, 2]}]}, "x: t, y: Sun.data", ""),
        ([{"t": t, "p": [{"name": "y", "values": [y]}]} for y, t in enumerate(ISO)], "x: t, y: y.values", ""),
        ([{"d": "2024-06-13", "hours": [{"t": f"{h}:00", "y": h} for h in range(3)]}], "x: [d, t], y: y", ""),
        ([{"HourUTC": t, "y": y} for y, t in enumerate(ISO)], "x: HourUTC, y: y", " UTC"),
        ([{"t": f"{t}Z/PT1H", "y": y} for y, t in enumerate(ISO)], "x: t, y: y", " UTC"),
        ("\n".join(map(json.dumps, RECORDS)), "x: t, y: y", ""),
    ],
    ids=range(13),
)
def test_json(load, document, keys, zone):
    text = document if isinstance(document, str) else json.dumps(document)
    assert_even(load(text, keys, "download"), 3, origin="2024-06-13 00:00" + zone)


@pytest.mark.parametrize("record", [{"t": ISO[1]}, {"t": ISO[1], "y": None}, {"y": 1}])
def test_json_that_lacks_a_value_keeps_its_rows_in_step(load, record):
    problem = load(json.dumps([RECORDS[0], record, RECORDS[2], {"t": "2024-06-13T03:00", "y": 3}]))
    assert problem.tables["a"].x.tolist() == problem.tables["a"].y.tolist() == [0, 2, 3]
    assert [notice.code for notice in problem.notices] == ["table_gap"]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (json.dumps(TWO_LISTS), "x: t, y: y", "ambiguous: 'hourly.y', 'daily.y'"),
        (json.dumps(TWO_LISTS), "x: t, y: z", "'hourly.t' has 3 values, but 'hourly.z' has 2"),
        (json.dumps(RECORDS), "x: t, y: yy", "Did you mean 'y'"),
        (json.dumps(RECORDS)[:-9], "x: t, y: y", "a.json:1: this is not valid JSON"),
        ("[" * 600 + "]" * 600, "x: t, y: y", "nesting limit"),
        ("[" * 100_000, "x: t, y: y", "nesting limit"),
    ],
    ids=range(6),
)
def test_json_that_is_refused(load, text, keys, words):
    with pytest.raises(ValueError, match=words):
        load(text, keys, "a.json")


def test_the_size_limits_of_json(load, monkeypatch):
    monkeypatch.setattr(rows, "ROW_LIMIT", 2)
    with pytest.raises(ValueError, match="limit of 2 rows"):
        load(json.dumps(RECORDS))
    monkeypatch.setattr(json_columns, "_LONGEST", 50)
    with pytest.raises(ValueError, match="size limit"):
        load(json.dumps(RECORDS))


def test_a_title_in_brackets_is_not_json(load):
    assert_even(load('["Logger" 7]\nt;y\n0;0\n1;1\n'), 2)


def test_a_long_sheet_is_refused_before_it_is_parsed_and_bars_no_other(load, monkeypatch):
    content = book([[1, 2]] * 30, [["t", "y"], [0, 0], [1, 1]])
    monkeypatch.setattr(rows, "ROW_LIMIT", 20)
    assert_even(load(content, "x: t, y: y, sheet: 2"), 2)
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(ValueError, match="limit of 20 rows"):
        load(content)


@pytest.mark.parametrize(
    ("times", "warns"),
    [
        ([*range(20), 25, 30], False),
        ([*range(20), 19.5, *range(22, 40)], False),
        ([*range(20), 25, 30, 35, *range(40, 60)], False),
        (hours(JUNE, 48) + hours(JUNE + 50 * HOUR, 6, 6 * HOUR), False),
        ([*range(20), 21, *range(24, 40)], True),
        (hours(JUNE, 20) + [JUNE + 23 * HOUR], True),
    ],
    ids=range(6),
)
def test_uneven_rows_are_no_gap(load, times, warns):
    assert [notice.code for notice in load(csv("t", times)).notices] == ["table_gap"] * warns


def with_tables(period, formula, more="time_unit: h"):
    tables = f"tables: {{a: {{x: [0, 12], y: [1, 2], period: 24, {more}}}, b: {{x: [0, 1], y: [1, 2], time_unit: s}}}}"
    return read(f"period: {period}\nstates: x\ndynamics:\n  x: {formula} - x\n{tables}")


@pytest.mark.parametrize(
    ("period", "formula", "warns"),
    [
        ("{value: 1, unit: Days}", "a(t)", True),
        (24, "a(t) + b(t)", True),
        ("{value: 24, unit: hours}", "a(t)", False),
        ("{value: 1, unit: day}", "a(24*t)", False),
    ],
)
def test_units_that_disagree(period, formula, warns):
    assert [notice.code for notice in with_tables(period, formula).notices] == ["time_units"] * warns


def test_a_table_that_is_barely_used():
    assert "time_units" in codes(fipscli.solve(with_tables(1, "a(t)"), checks=False))
    assert not list(barely_used_tables(with_tables(1, "a(t)"), 24))
    assert not list(barely_used_tables(with_tables(1, "a(t) + a(24*t)"), 1))
    problem = fipscli.load(SAMPLES / "mixed-units.yaml")
    assert [notice.code for notice in (*problem.notices, *barely_used_tables(problem, 1))] == ["time_units"]


def test_the_gallery_agrees_on_its_units():
    paths = [path for path in GALLERY.glob("*.yaml") if "time_unit" in path.read_text(encoding="utf-8")]
    assert not [path for path in paths for notice in fipscli.load(path).notices if notice.code == "time_units"]


def in_a_dict(entry, period=24):
    return fipscli.load({"period": period, "states": "x", "dynamics": {"x": "a(t) - x"}, "tables": {"a": entry}})


def test_a_series_is_a_table():
    pandas = pytest.importorskip("pandas")
    series = pandas.Series(range(24), pandas.date_range("2024-06-13", periods=24, freq="h", tz="Europe/Berlin"))
    assert_even(in_a_dict(series), 24, origin="2024-06-13 00:00 UTC+02:00")
    assert_even(in_a_dict(series.tz_localize(None).to_frame(), 1440), 24, 60)
    assert_even(in_a_dict(series, {"value": 2, "unit": "days"}), 24, 1 / 24)
    assert in_a_dict({"y": series, "time_unit": "h", "period": 24}, 48).tables["a"].period == 24
    assert in_a_dict(series.where(series != 5)).notices[0].code == "table_gap"
    assert_even(in_a_dict({"x": range(24), "y": series}), 24, origin="")
    with pytest.raises(ValueError, match="needs a time_unit"):
        in_a_dict(series, 7)
    with pytest.raises(ValueError, match="several columns"):
        in_a_dict(pandas.DataFrame({"a": series, "b": series}))


def test_so_is_anything_with_an_index_and_values():
    assert_even(in_a_dict(SimpleNamespace(index=[0, 6, 12], values=[0, 1, 2])), 3, 6)


def test_nested_rates_are_refused_only_if_they_swell():
    with pytest.raises(ValueError, match=r"nested-der.yaml:5: der\(\) is nested so deeply"):
        fipscli.load(SAMPLES / "nested-der.yaml")
    assert read(HEAD + "controls: u\ncost: " + "der(" * 12 + "u" + ")" * 12 + "^2")


@pytest.mark.parametrize("text", ["x <= 5", "0 <= x <= 5", "mean(x) == 0"])
def test_a_constraint_may_stand_in_brackets(text):
    plain, *others = (read(f"{HEAD}constraints: {'(' * n}{text}{')' * n}").constraints for n in range(3))
    for own in others:
        assert [(c.lesser, c.greater, c.is_equality) for c in own] == [
            (c.lesser, c.greater, c.is_equality) for c in plain
        ]


@pytest.mark.parametrize("text", ["(x <= 5)*x", "(x <= 5)/(x >= 1)", "(x <= 1 or x >= 2)", "(x != 1)"])
def test_other_conditions_are_no_constraints(text):
    with pytest.raises(ValueError, match="a constraint needs"):
        read(f"{HEAD}constraints: {text}")
