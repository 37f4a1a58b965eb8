"""An exception that nothing expected ends a command with one line and exit 1, and its traceback is kept."""

from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import pytest

import fipscli
from fipscli.sweeps import worker
from tests.support import OSCILLATOR, read_rows

SOLVE = ("solve", OSCILLATOR, "--no-plot", "--no-checks", "--out", "out")
TRACEBACK = Path("out/failed/traceback.txt")


@contextmanager
def bug_in(target="fipscli.pipeline.solve_problem", message="first\nsecond"):
    with patch(target, side_effect=ZeroDivisionError(message)):
        yield


def the_one_line(run):
    assert (run.exit_code, run.stdout) == (1, "")
    (line,) = run.stderr.splitlines()
    assert line.startswith("error: this is a bug in fips")
    assert "ZeroDivisionError" in line
    return line


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("arguments", "target", "folder"),
    [
        (("solve", OSCILLATOR, "--json"), "fipscli.pipeline.solve_problem", "oscillator"),
        (("solve", OSCILLATOR, "-q"), "fipscli.cli.options.read_problem", "oscillator"),
        (("feedback", OSCILLATOR), "fipscli.pipeline.solve_problem", "oscillator"),
        (("sweep", OSCILLATOR, "--over", "b=0.1,0.2"), "fipscli.sweeps.study.run_sweep", "oscillator-sweep"),
        (("pi-test", OSCILLATOR), "fipscli.pipeline.run_pi_test", "oscillator"),
        (("quadrature", "sin(t)", "--period", "2*pi"), "fipscli.output.pictures.figures.draw", "quadrature"),
    ],
)
def test_each_command_says_where_the_traceback_is(fips, arguments, target, folder):
    with bug_in(target):
        line = the_one_line(fips(*arguments))
    path = Path("outputs", folder, "failed/traceback.txt")
    assert line.endswith(str(path))
    text = path.read_text(encoding="utf-8")
    assert text.startswith("Traceback")
    assert text.endswith("ZeroDivisionError: first\nsecond\n")


def test_earlier_results_stay_and_a_later_solve_clears_the_traceback(fips):
    assert fips(*SOLVE).exit_code == 0
    before = files_in("out")
    with bug_in():
        the_one_line(fips(*SOLVE))
    assert TRACEBACK.is_file()
    assert files_in("out") == before
    assert fips(*SOLVE).exit_code == 0
    assert not TRACEBACK.parent.exists()


def test_an_earlier_failure_stays_and_a_later_one_removes_the_traceback(fips):
    Path("drift.yaml").write_text("{period: 1, states: [x], controls: {u: {min: 1}}, dynamics: {x: u}, cost: u^2}")
    failing = ("solve", "drift.yaml", "--out", "out")
    assert fips(*failing).exit_code == 1
    before = files_in("out/failed")
    with bug_in():
        the_one_line(fips(*SOLVE))
    assert files_in("out/failed") == before | {TRACEBACK.name: TRACEBACK.read_bytes()}
    assert fips(*failing).exit_code == 1
    assert files_in("out/failed").keys() == before.keys()


def test_a_command_without_a_folder_names_the_place_and_writes_nothing(fips):
    with bug_in("fipscli.cli.options.read_problem"):
        assert ".py:" in the_one_line(fips("check", OSCILLATOR))
    assert not list(Path().iterdir())


def test_a_traceback_that_cannot_be_written_still_gives_one_line(fips):
    Path("out").mkdir()
    Path("out/failed").write_text("mine")
    with bug_in():
        assert "could not be saved" in the_one_line(fips(*SOLVE))
    assert files_in("out") == {"failed": b"mine"}


def test_a_long_message_is_whole_only_in_the_file(fips):
    with bug_in(message="x + " * 1000):
        assert len(the_one_line(fips(*SOLVE))) < 400
    assert "x + " * 1000 in TRACEBACK.read_text(encoding="utf-8")


def test_verbose_prints_the_traceback_too(fips):
    with bug_in():
        run = fips(*SOLVE, "-v")
    assert run.exit_code == 1
    assert run.stderr.startswith(TRACEBACK.read_text(encoding="utf-8") + "error: this is a bug in fips")


def test_bad_usage_and_help_are_no_bugs(fips):
    assert fips(*SOLVE, "--json", "--csv").exit_code == 2
    assert fips("solve", "--help").exit_code == 0
    assert not list(Path().iterdir())


def test_the_library_raises(tmp_path):
    with bug_in(), pytest.raises(ZeroDivisionError):
        fipscli.solve(OSCILLATOR, out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_sweep_keeps_its_finished_points_and_resumes(fips):
    sweep = ("sweep", OSCILLATOR, "--over", "b=0.1,0.15,0.2", "-j", 1, "--no-plot", "--no-checks", "--out", "out")
    record, made = worker._record, []

    def failing_at_the_third(*arguments):
        if len(made) == 2:
            raise ZeroDivisionError
        made.append(record(*arguments))
        return made[-1]

    with patch.object(worker, "_record", failing_at_the_third):
        assert str(TRACEBACK) in the_one_line(fips(*sweep))
    assert fipscli.open_result("out").statuses == {"solved": 2}
    assert fips(*sweep, "--resume").exit_code == 0
    assert [row["status"] for row in read_rows("out/sweep.csv")] == ["solved"] * 3
    assert not TRACEBACK.parent.exists()
