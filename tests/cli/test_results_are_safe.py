"""Two runs in one folder, pictures that fail, and libraries that print."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import fipscli
from fipscli.output import stored
from fipscli.output.folder import OutputError, write_files
from fipscli.output.lock import locked
from fipscli.output.pictures import figures
from tests.support import OSCILLATOR, read_rows

NAMES = ("trajectory.csv", "nodes.csv", "report.json")
TURN = 0.2  # seconds that a rival is given to barge in


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def python(code, *arguments, **options):
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, **options)


def before_each_rename(monkeypatch, action):
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda source, target: action(source, target) or replace(source, target))


def test_a_second_writer_waits_for_the_whole_set(tmp_path, monkeypatch):
    rival = threading.Thread(target=write_files, args=(tmp_path, dict.fromkeys(NAMES, b"second")))

    def barge_in(_, target):
        if target.name == "report.json" and rival.ident is None:
            rival.start()
            rival.join(TURN)

    before_each_rename(monkeypatch, barge_in)
    write_files(tmp_path, dict.fromkeys(NAMES, b"first"))
    rival.join()
    assert contents(tmp_path) == dict.fromkeys(NAMES, b"second")


def test_the_lock_admits_one_at_a_time_though_its_file_comes_and_goes(tmp_path):
    (counter := tmp_path / "count").write_text("0")

    def count(_):
        with locked(tmp_path):
            counter.write_text(str(int(counter.read_text()) + 1))

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(count, range(200)))
    assert contents(tmp_path) == {"count": b"200"}


def test_the_lock_dies_with_its_process(tmp_path):
    code = "import os, pathlib; from fipscli.output.lock import locked\nwith locked(pathlib.Path()): os._exit(9)"
    assert python(code, cwd=tmp_path).returncode == 9
    write_files(tmp_path, {"report.json": b"new"})
    assert contents(tmp_path) == {"report.json": b"new"}


def test_no_moment_shows_two_runs_or_a_report_without_its_set(tmp_path, monkeypatch):
    write_files(tmp_path, dict.fromkeys(NAMES, b"old"))
    moments = []
    before_each_rename(monkeypatch, lambda *_: moments.append({p.name: p.read_bytes() for p in tmp_path.glob("[!.]*")}))
    write_files(tmp_path, dict.fromkeys(NAMES, b"new"))
    assert moments
    for seen in moments:
        assert len(set(seen.values())) <= 1
        assert "report.json" not in seen or len(seen) == len(NAMES)


def test_a_file_held_open_on_windows_leaves_the_earlier_set(tmp_path, monkeypatch):
    write_files(tmp_path, dict.fromkeys(NAMES, b"old"))

    def refuse(source, target):
        if "nodes.csv" in (source.name, target.name):
            raise PermissionError(13, "in use")

    before_each_rename(monkeypatch, refuse)
    with pytest.raises(OutputError, match="in use"):
        write_files(tmp_path, dict.fromkeys(NAMES, b"new"))
    assert contents(tmp_path) == dict.fromkeys(NAMES, b"old")


def test_init_reads_one_run(tmp_path, monkeypatch):
    problem = fipscli.load(OSCILLATOR)
    fipscli.solve(problem, N=9, checks=False, plot=False, out=tmp_path)
    rival = threading.Thread(target=write_files, args=(tmp_path, {"multipliers.json": b"of another run"}))
    read = Path.read_bytes

    def let_the_rival_in(path):
        if path.name == "multipliers.json":
            rival.start()
            rival.join(TURN)
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", let_the_rival_in)
    assert stored.read_result(tmp_path, problem).multipliers is not None
    rival.join()


DRAW = """
import os
from fipscli.output.pictures.style import as_png
from fipscli.output.pictures.figures import figure
before = dict(os.environ), os.getcwd()
with figure(1, 1) as drawing:
    drawing.add_subplot().plot([1, 2])
    assert as_png(drawing).startswith(b"\\x89PNG")
assert before == (dict(os.environ), os.getcwd())
import matplotlib
print(matplotlib.rcParams["lines.linewidth"], os.environ["MPLBACKEND"] == "svg" and matplotlib.get_backend())
"""


@pytest.mark.parametrize(
    ("backend", "settings", "kept"),
    [("module://no_such.backend", b"# caf\xe9", "1.5 False"), ("svg", b"lines.linewidth: 7", "7.0 svg")],
)
def test_bad_matplotlib_settings_are_passed_over_and_good_ones_kept(tmp_path, backend, settings, kept):
    (tmp_path / "matplotlibrc").write_bytes(settings)
    run = python(DRAW, cwd=tmp_path, env=os.environ | {"MPLBACKEND": backend})
    assert run.stdout.strip() == kept, run.stderr


@pytest.mark.parametrize(
    ("arguments", "picture", "code"),
    [
        (("solve", OSCILLATOR, "--no-checks", "--strict"), "solution.png", 3),
        (("sweep", OSCILLATOR, "--over", "b=0.1", "--no-checks", "--strict"), "sweep.png", 3),
        (("pi-test", OSCILLATOR), "pi-test.png", 0),
        (("quadrature", "sin(t)", "--period", "2*pi", "-N", 8), "quadrature.png", 0),
    ],
)
def test_a_failure_to_draw_costs_only_the_picture(fips, monkeypatch, arguments, picture, code):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    Path(picture).write_text("of an earlier run")
    result = fips(*arguments, "--json", "--out", ".")
    assert result.exit_code == code
    assert result.stderr.count(f"[plot_failed] {picture}") == 1
    assert not list(Path().glob("*.png"))
    printed = json.loads(result.stdout)
    if arguments[0] in ("solve", "pi-test"):
        assert [warning["code"] for warning in printed["warnings"]] == ["plot_failed"]
    if arguments[0] == "solve":
        assert printed == json.loads(Path("report.json").read_text())
    assert arguments[0] == "pi-test" or read_rows(next(Path().glob("*.csv")))


def test_one_picture_does_not_cost_another():
    pictures, (notice,) = figures.draw({"a.png": lambda: 1 / 0, "b.png": Figure})
    assert list(pictures) == ["b.png"] and pictures["b.png"].startswith(b"\x89PNG")
    assert notice.message.startswith("a.png could not be drawn (ZeroDivisionError")


NOISY = """
import atexit, os
from fipscli import cli, pipeline
solve = pipeline.solve_problem
pipeline.solve_problem = lambda *arguments: os.write(1, b"lsoda-- at once") and solve(*arguments)
atexit.register(os.write, 1, b"lsoda-- from a buffer, on exit")
cli.run()
"""


def test_what_compiled_code_prints_stays_out_of_the_result(tmp_path):
    run = python(NOISY, "solve", OSCILLATOR, "--json", "--no-plot", "--no-checks", cwd=tmp_path)
    assert (json.loads(run.stdout)["status"], run.stderr) == ("solved", "")


def test_plots_and_checks_are_on_unless_switched_off():
    """Fails with `flag_value=False` only under Click 8.3.0 to 8.3.2."""
    from fipscli.cli.solve import command

    for flags, expected in (([], True), (["--no-plot", "--no-checks"], False)):
        given = command.make_context("solve", ["p.yaml", *flags]).params
        assert given["plot"] is given["checks"] is expected
