"""What solution.png shows, read from its figure."""

import io
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import fipscli
from fipscli.output.pictures.adfe_plot import plot_adfe
from fipscli.output.pictures.style import as_png
from fipscli.output.pictures.terms import forcing_terms, merged
from fipscli.output.reports.spelling import spelt
from tests.support import GALLERY, read

BATTERY = str(GALLERY / "battery.yaml")
# u follows sin(t) but for its limit, which binds from pi/6 to 5 pi/6.
CLIPPED = """
period: 2*pi
tables: {gain: {x: [-2, 2], y: [0, 8], interpolation: linear}, spare: {x: [3, 5], y: [1, 2], interpolation: linear}}
states: {x: }
controls: {u: }
definitions: {wish: sin(t), scaled: gain(u)}
dynamics: {x: u - x}
cost: (u - wish)^2
constraints: [-9 <= 2*u <= 1, x^2 <= 100]
"""
LAGGED = """
period: 2*pi
states: {x: }
controls: {u: {max: 0.5}}
definitions: {twice: 2*u}
dynamics: {x: 'delay(u, 1) - x'}
cost: (u - sin(t))^2
constraints: [2*u >= -1]
"""


@cache
def solved(problem, **settings):
    return fipscli.solve(problem, checks=False, **settings)


def panels(figure):
    return {axes.get_ylabel() or axes.get_title("left"): axes for axes in figure.axes}


def lines(axes, role):
    return [line.get_xydata().T for line in axes.get_lines() if line.get_gid() == role]


def binding(axes):
    """The first and last time of each marked stretch, and the limit's value."""
    found = []
    for t, y in lines(axes, "binding"):
        ends = np.flatnonzero(np.diff(np.isfinite(y), prepend=False, append=False)).reshape(-1, 2)
        found += [(t[first], t[stop - 1], y[first]) for first, stop in ends]
    return sorted(found)


def test_the_battery_shows_its_tariff_and_where_it_is_full_and_empty():
    shown = panels(solved(BATTERY).plot())
    assert list(shown) == ["price", "energy (kWh)", "charge (kW)", "discharge (kW)"]
    ((t, price),) = lines(shown["price"], "curve")
    assert_array_equal(price, np.where((t > 7) & (t < 22), 0.3, 0.1))
    assert_allclose(binding(shown["energy (kWh)"]), [(7, 7, 10), (22, 22, 0)], atol=1e-3)
    assert_allclose(binding(shown["charge (kW)"]), [(7, 22, 0)], atol=1e-6)


def test_a_path_constraint_gets_a_panel_only_if_it_binds_also_when_opened_again(tmp_path):
    solved(CLIPPED).save(tmp_path, plot=False)
    for result in (solved(CLIPPED), fipscli.open_result(tmp_path)):
        shown = panels(result.plot())
        assert list(shown) == ["wish", "x", "u", "2*u"]
        assert_allclose(binding(shown["2*u"]), [(np.pi / 6, 5 * np.pi / 6, 1)], atol=1e-3)


def test_a_control_behind_a_lag_is_drawn_when_it_is_set():
    shown = panels(solved(LAGGED).plot())
    assert_allclose(binding(shown["u"]), [(np.pi / 6, 5 * np.pi / 6, 0.5)], atol=1e-3)
    assert_allclose(binding(shown["2*u"]), [(7 * np.pi / 6, 11 * np.pi / 6, -1)], atol=1e-3)
    ((t, twice),) = lines(solved(LAGGED).plot("twice").axes[0], "curve")
    assert_allclose(twice, 2 * np.clip(np.sin(t), -0.5, 0.5), atol=1e-4)


def test_with_phases_the_forcing_is_in_real_time_and_a_limit_holds_in_its_phase_alone():
    text = """
    states: {x: }
    controls: {u: }
    dynamics: {x: u - x}
    cost: (u - 2 - sin(pi*t/2))^2
    phases: {short: {duration: 1, constraints: [2*u <= 1]}, long: {duration: 3, dynamics: {x: -x}}}
    """
    shown = panels(solved(text).plot())
    assert list(shown) == ["sin(pi*t/2)", "x", "u", "2*u"]
    ((t, forcing),) = lines(shown["sin(pi*t/2)"], "curve")
    assert_allclose(forcing, np.sin(np.pi * t / 2), atol=1e-9)
    assert_allclose(binding(shown["2*u"]), [(0, 1, 1)], atol=1e-6)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("-x", []),
        ("wave - x", ["wave"]),
        ("2*wave*load(t) - x", ["wave", "load(t)"]),
        ("net - x", ["net", "load(t)", "wave"]),
        ("cos(angle) - x", ["cos(angle)"]),
        ("sin(x - angle)", []),
        ("sin(t) - x - cos(2*t)", ["sin(t) - cos(2*t)"]),
        ("-x*(2 + sin(t))", ["2 + sin(t)"]),
        ("load(x) - x", []),
        ("delay(x*wave, 1) - x", ["wave"]),
    ],
)
def test_the_forcing_is_what_the_problem_uses_of_time_alone(rate, expected):
    problem = read(
        "period: 2*pi\nstates: {x: }\ntables: {load: {x: [0, 1, 2], y: [0, 1, 3], period: 2*pi}}\n"
        f"definitions: {{angle: 2*pi*t/T, wave: sin(angle), net: load(t) - wave}}\ndynamics: {{x: '{rate}'}}"
    )
    assert [spelt(term) for term in forcing_terms(merged(problem))] == expected


def test_chosen_names_and_a_portrait():
    result = solved(CLIPPED)
    figure = result.plot("x:u", "scaled,gain", "spare")
    assert list(shown := panels(figure)) == ["scaled", "gain(u)", "x", "spare"]
    ((t, gain),) = lines(shown["gain(u)"], "curve")
    cycle = result.sample(t)
    assert_allclose(gain, 4 + 2 * cycle["u"], atol=1e-5)
    assert_allclose(lines(shown["x"], "curve"), [[cycle["u"], cycle["x"]]], atol=1e-5)
    assert_allclose(np.ravel(lines(shown["x"], "start")), [cycle["u"][0], cycle["x"][0]], atol=1e-9)
    assert_allclose(shown["spare"].get_lines()[0].get_xydata()[[0, -1]], [[3, 1], [5, 2]])
    assert shown["x"].texts
    for arrow in shown["x"].texts:
        tail, head = (np.hypot(cycle["u"] - u, cycle["x"] - x).argmin() for u, x in (arrow.xyann, arrow.xy))
        step = [np.diff(cycle[name][[tail - 1, head + 1]])[0] for name in ("u", "x")]
        assert np.subtract(arrow.xy, arrow.xyann) @ step > 0


def test_many_states_make_a_heat_map_for_each_family():
    cells = range(1, 8)
    problem = {
        "period": "2*pi",
        "states": {f"{stem}{i}": None for i in cells for stem in "ab"},
        "dynamics": {
            f"{stem}{i}": f"{gain * i} + cos(t) - {stem}{i}" for i in cells for stem, gain in (("a", 1), ("b", 2))
        },
    }
    forcing, first, second = fipscli.solve(problem, N=5, checks=False).plot().axes
    assert forcing.get_ylabel() == "cos(t)"
    for axes, stem, gain in ((first, "a", 1), (second, "b", 2)):
        assert [label.get_text() for label in axes.get_yticklabels()] == [f"{stem}{i}" for i in cells]
        assert_allclose(axes.images[0].get_array().mean(axis=1), gain * np.array(cells), atol=1e-2)


def test_many_unrelated_states_share_a_heat_map_with_every_name_and_their_own_scales():
    names = [f"s{letter}" for letter in "abcdefghijklm"]
    dynamics = {name: f"{2**power}*cos(t) - {name}" for power, name in enumerate(names)}
    result = fipscli.solve({"period": "2*pi", "states": names, "dynamics": dynamics}, N=5, checks=False)
    _, axes = result.plot().axes
    assert [label.get_text() for label in axes.get_yticklabels()] == names
    assert_allclose(np.ptp(np.asarray(axes.images[0].get_array()), axis=1), 1, atol=1e-3)


def test_a_year_of_days_is_drawn_as_a_daily_mean_and_range():
    text = "period: {value: 4800, unit: h}\nstates: {x: }\ndynamics: {x: 3 + sin(2*pi*t/24) - x}"
    figure = solved(text, N=801).plot()
    t, mean = figure.axes[0].get_lines()[0].get_xydata().T
    assert t.size == 200
    assert_allclose(mean, 0, atol=0.05)
    assert_allclose(np.abs(figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]), 1, atol=0.1)
    assert figure.legends[0].get_texts()[0].get_text() == "mean of each day"


def test_nothing_is_cut_off_or_overlaps_and_the_file_holds_the_pixels():
    for figure in (solved(CLIPPED).plot("x", "u", "wish", "x:u", "spare"), plot_adfe(solved(BATTERY)._whole)):
        picture = Image.open(io.BytesIO(as_png(figure)))
        assert_array_equal(picture, np.asarray(figure.canvas.buffer_rgba())[:, :, :3])
        boxes = [artist.get_tightbbox() for artist in (*figure.axes, *figure.legends, *figure.texts)]
        for place, box in enumerate(boxes):
            assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
            assert not box.count_overlaps(boxes[:place])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("solve", "--draw", "energy,prise"), "Did you mean 'price'?"),
        (("feedback", "--draw", "charge:enrgy"), "Did you mean 'energy'?"),
        (("solve", "--draw", "rating"), "it is a parameter"),
        (("solve", "--draw", "energy:"), "not NAME or Y:X"),
        (("sweep", "--over", "rating=2", "--keep-trajectories", "--draw", "prise"), "Did you mean"),
        (("sweep", "--over", "rating=2", "--draw", "price"), "Add --keep-trajectories"),
        (("sweep", "--over", "rating=2", "--html"), "Add --keep-trajectories"),
    ],
)
def test_what_cannot_be_drawn_is_refused_before_the_solve(fips, arguments, words):
    result = fips(*arguments, BATTERY)
    assert result.exit_code == 2 and words in result.stderr
    assert not Path("outputs").exists()


def test_python_refuses_too():
    with pytest.raises(fipscli.InputError, match="no value along the cycle"):
        solved(CLIPPED).plot("spare:x")
    with pytest.raises(TypeError, match="texts"):
        solved(CLIPPED).plot(["x"])


def test_the_flag_reaches_the_file_of_a_solve_and_of_each_point(fips):
    Path("p.yaml").write_text("period: 1\nparameters: {a: 1}\nstates: {x: }\ndynamics: {x: a*sin(2*pi*t) - x}")
    flags = ("p.yaml", "-N", 5, "--no-checks", "--draw", "x", "--html")
    assert fips("solve", *flags, "--out", "one").exit_code == 0
    assert fips("sweep", *flags, "--over", "a=1", "--keep-trajectories", "--out", "all").exit_code == 0
    (point,) = Path("all/points").iterdir()
    expected = as_png(fipscli.solve("p.yaml", N=5, checks=False, draw=["x"]).plot())
    assert Path("one/solution.png").read_bytes() == (point / "solution.png").read_bytes() == expected
    assert (point / "report.html").is_file()


def test_equal_days_of_a_week_are_drawn_alike():
    text = (
        "period: {value: 168, unit: h}\nstates: [x]\ndefinitions: {draw: cos(pi*t/24)^40, noise: sin(2*pi*t*25/24)}\n"
    )
    draw, noise = solved(text + "dynamics: {x: draw + noise - x}", N=401).plot("draw", "noise").axes
    assert_allclose(draw.get_lines()[0].get_ydata().max(), 1, atol=1e-3)
    assert noise.get_lines()[0].get_xdata().size == 168
