"""setpoints.csv as a controller would use it, the dates on the time axis, and what the summary says of them."""

import json
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad, solve_ivp

import fipscli
from fipscli.analysis.row_means import row_means
from fipscli.output.reports.verdicts import summary_lines, verdict_sentences
from tests.support import GALLERY, OSCILLATOR, ROOT, read_columns, solve

QUICK = ("--no-plot", "--no-checks")
PRICES = [3, 2, 1, 1, 2, 6, 9, 7, 4, 3, 8, 5]
TANK = f"""
period: 24
tables:
  price: {{x: {list(range(0, 24, 2))}, y: {PRICES}, period: 24, interpolation: step}}
states:
  level: {{min: 1, max: 4}}
controls:
  pump: {{min: 0, max: 4/3, hold: 1}}
definitions:
  leak: 0.1
  bill: price(t)*(pump + 0.1*pump^2)
dynamics:
  level: pump - 0.4 - leak*level
cost: integral(bill)
"""
# The best control is u = sin(t)/2, and then x = (sin(t) - cos(t))/4.
WAVE = """
period: 2*pi
states: [x]
controls: [u]
definitions:
  late: where(t > 1.234, 1, 0)
  forward: max(u, 0)
dynamics: {x: u - x}
cost: u^2 + (u - sin(t))^2
"""


def dated(stamps, hold=1, call="p(t)", period=None):
    table = {"x": stamps, "y": [row % 5 for row in range(len(stamps))], "time_unit": "h", "interpolation": "step"}
    period = period or len(stamps)
    problem = {"period": period, "tables": {"p": table | {"period": period}}, "controls": {"u": {"hold": hold}}}
    return fipscli.solve(problem | {"cost": f"(u - {call})^2"}, checks=False)


def berlin(first, hours):
    """Each hour from `first`, which is in UTC, on the clocks of Berlin in 2025."""
    summer = datetime(2025, 3, 30, 1, tzinfo=UTC), datetime(2025, 10, 26, 1, tzinfo=UTC)
    moments = (datetime.fromisoformat(first).replace(tzinfo=UTC) + timedelta(hours=hour) for hour in hours)
    return [m.astimezone(timezone(timedelta(hours=1 + (summer[0] <= m < summer[1])))).isoformat() for m in moments]


@pytest.fixture(scope="module")
def tank():
    return solve(TANK, checks=False)


def test_replaying_the_rows_gives_the_cost_within_the_limits(tank, tmp_path):
    tank.save(tmp_path, plot=False)
    rows = read_columns(tmp_path / "setpoints.csv")
    assert list(rows) == ["start", "end", "pump", "level", "bill", "price"]
    assert_array_equal([rows["start"], rows["end"]], [np.arange(24), np.arange(24) + 1])
    assert_array_equal(rows["price"], np.repeat(PRICES, 2))

    def rates(_, y, pump, price):
        return [pump - 0.4 - 0.1 * y[0], price * (pump + 0.1 * pump**2)]

    now = [rows["level"][0], 0]
    for start, end, pump, level, _, price in zip(*rows.values(), strict=True):
        assert now[0] == pytest.approx(level, abs=1e-6)
        run = solve_ivp(rates, (start, end), now, args=(pump, price), rtol=1e-11, atol=1e-12, max_step=0.1)
        assert 1 - 1e-6 < run.y[0].min() <= run.y[0].max() < 4 + 1e-6
        now = run.y[:, -1]
    assert now == pytest.approx([rows["level"][0], tank.objective], rel=1e-7)
    assert rows["bill"].sum() == pytest.approx(tank.objective, rel=1e-8)


def test_values_at_bounds_are_exact(tank):
    for name, bounds in {"pump": (0, 4 / 3), "level": (1, 4)}.items():
        for bound in bounds:
            assert set(tank.setpoints[name][np.abs(tank.setpoints[name] - bound) < 1e-4]) == {bound}


def test_rows_are_the_arcs_and_allowed_values_are_exact():
    text = "period: 10\nstates: {x: {min: 0, max: 5}}\ncontrols: {u: {values: [0.1, 0.7]}}\ndynamics: {x: u - 0.3}\n"
    result = solve(text + "cost: u*cos(2*pi*t/10)", checks=False)
    rows = result.setpoints
    assert_array_equal(rows["start"], result.schedule["start"])
    assert rows["u"].tolist() == [0.1, 0.7, 0.1]
    assert_allclose(rows["end"], [10 / 3, 20 / 3, 10], rtol=1e-6)


@pytest.mark.parametrize("mesh", ["fourier", "arcs"])
def test_means_match_closed_forms_with_jumps_and_kinks_off_the_mesh(mesh):
    rows = solve(WAVE, step=0.7, mesh=mesh, checks=False).setpoints
    start, end = rows["start"], rows["end"]
    assert start.tolist() == [0, 0.7, 1.4, 2.1, 2.8, 3.5, 4.2, 4.9, 5.6] and end[-1] == 2 * np.pi
    integrals = {
        "u": (np.cos(start) - np.cos(end)) / 2,
        "forward": (np.cos(np.minimum(start, np.pi)) - np.cos(np.minimum(end, np.pi))) / 2,
        "late": np.maximum(end, 1.234) - np.maximum(start, 1.234),
    }
    for name, integral in integrals.items():
        assert_allclose(rows[name], integral / (end - start), atol=1e-8 if mesh == "fourier" else 1e-6, err_msg=name)
    assert_allclose(rows["x"], (np.sin(start) - np.cos(start)) / 4, atol=1e-6)


def test_noise_does_not_make_the_halving_run_away():
    rng, counts = np.random.default_rng(0), []

    def noise(times):
        counts.append(times.size)
        return rng.random((1, times.size))

    assert row_means(noise, np.array([0.0, 1.0]), np.zeros(0))[0, 0] == pytest.approx(0.5, abs=0.01)
    assert sum(counts) < 500_000


def test_phases_of_unequal_length_and_their_jumps():
    text = (ROOT / "tests/stored/format-1-phases/problem.yaml").read_text().replace("duration: 1\n", "duration: 1/3\n")
    result = solve(text, step="1/6", checks=False)
    rows = result.setpoints
    for start, end, u, x in zip(*rows.values(), strict=True):
        assert u == pytest.approx(quad(lambda t: result.sample(t)["u"], start, end)[0] / (end - start), abs=1e-8)
        assert x == pytest.approx(result.sample(start + 1e-9)["x"], abs=1e-7)


def test_a_control_that_acts_late_is_given_when_it_is_set():
    text = "period: 4\nstates: [x]\ncontrols: {u: {min: 0, max: 1}}\ndynamics: {x: 'delay(u, 0.3) - x'}\n"
    result = solve(text + "cost: x^2/100 + delay(u, 0.3)*where(t < 2, -1, 1)", step=0.5, checks=False)
    assert_allclose(result.setpoints["u"], [1, 1, 1, 0.4, 0, 0, 0, 0.6], atol=1e-8)


@pytest.mark.parametrize("first", ["2025-03-29 23:00", "2025-10-25 22:00"])
@pytest.mark.parametrize("length", [None, len("2025-01-01T00:00:00")], ids=["with offsets", "without"])
def test_timestamps_follow_a_change_of_summer_time(first, length):
    result = dated([stamp[:length] for stamp in berlin(first, range(12))], hold=0.5)
    assert result.setpoints["time"].tolist() == [stamp[:length] for stamp in berlin(first, np.arange(24) / 2)]


def test_times_of_day_wrap_and_a_shifted_table_gives_no_clock():
    stamps = ["06:00", "12:00", "18:00", "00:00"]
    assert dated(stamps, hold=6, period=24).setpoints["time"].tolist() == [f"{stamp}:00" for stamp in stamps]
    shifted = dated(stamps, hold=6, period=24, call="p(t + 6)").setpoints
    assert list(shifted) == ["start", "end", "u", "p"] and shifted["p"].tolist() == [1, 2, 3, 0]


@pytest.mark.parametrize(
    ("first", "hours", "wanted"),
    [
        ("2025-03-29 23:00", 23, {0: "30 Mar", 5: "06:00", 11: "12:00", 23: "31 Mar"}),
        ("2025-10-22 22:00", 169, {0: "Thu 23", 72: "Sun 26", 97: "Mon 27", 169: "Thu 30"}),
        ("2024-12-31 23:00", 8760, {0: "2025", 181 * 24 - 1: "Jul", 8760: "2026"}),
    ],
)
def test_the_time_axis_shows_the_clock(first, hours, wanted):
    result = dated(berlin(first, range(0, hours, 1 if hours < 200 else 365)), hold=hours / 4, period=hours)
    axes = result.plot("u").axes[0]
    ticks = dict(zip(axes.get_xticks(), (label.get_text() for label in axes.get_xticklabels()), strict=True))
    assert wanted.items() <= ticks.items()
    assert axes.get_xlabel().startswith("time, from 2025-")


def test_the_users_names_keep_their_columns():
    rows = solve("period: 2\ncontrols: {start: {min: 3, hold: 1}}\ncost: start^2", checks=False).setpoints
    assert {name: column.tolist() for name, column in rows.items()} == {
        "result_start": [0, 1],
        "end": [1, 2],
        "start": [3, 3],
    }


def test_a_result_keeps_its_rows_and_an_old_one_has_none(tmp_path):
    result = solve(WAVE, step=1, checks=False)
    result.save(tmp_path, plot=False)
    assert_array_equal(fipscli.open_result(tmp_path).setpoints["u"], result.setpoints["u"])
    assert result.setpoints["u"].size == 7
    assert solve(WAVE, out=tmp_path, plot=False, checks=False).setpoints == {}
    assert not (tmp_path / "setpoints.csv").exists()
    assert fipscli.open_result(ROOT / "tests/stored/format-1-hold/result").setpoints == {}


def test_an_orbit_without_controls_has_its_states():
    rows = solve("period: 2*pi\nstates: [x]\ndynamics: {x: cos(t) + sin(t) - x}", step=1, checks=False).setpoints
    assert list(rows) == ["start", "end", "x"]
    assert_allclose(rows["x"], np.sin(np.arange(7)), atol=1e-8)


@pytest.mark.parametrize("step", ["0", "-1", "nan", "inf", "15min", "1e-9"])
def test_a_bad_step_is_refused_before_the_solve(fips, step):
    run = fips("solve", OSCILLATOR, "--step", step)
    assert run.exit_code == 2 and not Path("outputs").exists()
    assert ("more than 1,000,000 rows" if step == "1e-9" else "--step must be a positive number") in run.stderr


def test_the_rows_of_a_free_period_are_counted_after_the_solve():
    with pytest.raises(ValueError, match="more than 1,000,000 rows"):
        fipscli.solve(GALLERY / "van-der-pol.yaml", step=1e-9, checks=False)


def test_feedback_and_sweeps_take_a_step(fips):
    Path("wave.yaml").write_text(WAVE)
    assert fips("feedback", "wave.yaml", "--step", "pi/2", *QUICK).exit_code == 0
    assert read_columns("outputs/wave/setpoints.csv")["u"] == pytest.approx(np.array([1, 1, -1, -1]) / np.pi)
    sweep = ("sweep", "wave.yaml", "--over", "T=2*pi,2e6*pi", "-N", 9, "--step", "pi", "-j", 1, *QUICK)
    assert "Add --keep-trajectories" in fips(*sweep).stderr
    assert "more than 1,000,000 rows" in fips(*sweep, "--keep-trajectories").stderr
    (kept,) = Path("outputs/wave-sweep").rglob("setpoints.csv")
    assert read_columns(kept)["u"] == pytest.approx([1 / np.pi, -1 / np.pi])


def test_the_summary_has_a_table_or_the_schedule_in_words(fips):
    Path("tank.yaml").write_text(TANK)
    lines = fips("solve", "tank.yaml", *QUICK).stdout.splitlines()
    assert lines[-8].split() == ["set-points", "start", "pump", "level"]
    assert lines[-2].strip() == "and 19 more rows, in setpoints.csv"
    rows = read_columns("outputs/tank/setpoints.csv")
    assert_allclose(np.loadtxt(lines[-7:-2]).T, [rows[name][:5] for name in ("start", "pump", "level")], rtol=1e-4)
    assert not any("schedule" in line for line in lines)
    on_arcs = fips("solve", GALLERY / "battery.yaml", *QUICK).stdout
    assert "  schedule  " in on_arcs and "set-points" not in on_arcs


def test_the_summary_tells_a_proved_optimum_from_a_gap(tank):
    fields = json.loads(json.dumps(tank.report)) | {"objective": 50.0, "relaxed_objective": 40.0}
    fields["checks"] |= {"second_order": "minimum", "second_order_N": fields["N"]}
    local = fields | {"message": "The order of the switches is a local choice.", "objective_bound": None}
    lines = dict(summary_lines(local))
    assert "bound" not in lines and "local choice" in lines["relaxed"] and lines["checks"] == "a local optimum"

    bounded = local | {"objective_bound": 49.0}
    assert dict(summary_lines(bounded))["bound"] == "49 cannot be beaten: a gap of 1 (2%)"
    assert "better than 49, which leaves a gap of 1 (2%)" in dict(verdict_sentences(bounded))["Bound"]

    proved = fields | {"message": "This is the global optimum.", "objective_bound": 50.0}
    lines = dict(summary_lines(proved))
    assert (lines["checks"], lines["relaxed"]) == ("the global optimum", "40 with any value allowed")
    assert "bound" not in lines and "the global optimum" in dict(verdict_sentences(proved))["Bound"]
