import errno
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fipscli.output import folder as writing
from fipscli.output.results import RESULT_FILES
from tests.known_problems import STATIC, TRACKED, TRACKING
from tests.support import FIPS, GALLERY, OSCILLATOR, SOLAR, read_columns

QUICK = ("--no-plot", "--no-checks")
INFEASIBLE = STATIC + "cost: u^2\nconstraints: [u >= 1, x + u <= 0]"


def snapshot(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_a_solve_leaves_its_files_and_a_short_summary(fips):
    result, folder = fips("solve", SOLAR), Path("outputs/solar-heating")
    assert (result.exit_code, result.stderr) == (0, "")
    assert "11272.279" in result.stdout
    assert len(result.stdout.splitlines()) <= 7
    on_request = {"gains.csv", "feedback.png", "report.html"}
    assert set(snapshot(folder)) == set(RESULT_FILES) - on_request - {
        "schedule.csv",
        "setpoints.csv",
        "mesh.json",
        "optima.csv",
        "helpers.json",
    }
    trajectory, nodes = read_columns(folder / "trajectory.csv"), read_columns(folder / "nodes.csv")
    assert list(trajectory) == list(nodes) == ["t", "T_E", "T_S", "Q_aux", "Q_S", "omega", "T_A", "Q_C"]
    assert_allclose(trajectory["t"], np.linspace(0, 24, 201))
    assert_allclose(trajectory["T_A"], -10 * np.sin(np.pi * trajectory["t"] / 12), atol=1e-13)
    assert trajectory["T_S"][0] == trajectory["T_S"][-1]
    assert read_columns(folder / "adfe.csv")["T_S"].max() < 1e-11
    assert all((folder / name).read_bytes().startswith(b"\x89PNG") for name in ("solution.png", "adfe.png"))


def test_json_and_csv_are_the_files_and_repeat(fips):
    printed = json.loads(fips("solve", OSCILLATOR, "--json", "--out", "a", "--no-plot").stdout)
    assert printed == json.loads(Path("a/report.json").read_text(), parse_constant=pytest.fail)
    table = fips("solve", OSCILLATOR, "--csv", "--out", "b", "--no-plot").stdout
    assert table == Path("a/trajectory.csv").read_text() == Path("b/trajectory.csv").read_text()
    assert len(fips("solve", OSCILLATOR, "--csv", "--samples", 11, *QUICK).stdout.splitlines()) == 12


@pytest.mark.parametrize("name", ("oscillator", "solar-from-weather"))
def test_an_example_pipes_into_solve(fips, name):
    assert name in fips("examples").stdout
    assert fips("solve", "-", *QUICK, input=fips("examples", name).stdout).exit_code == 0
    assert Path("outputs/stdin/report.json").is_file()


def test_a_failure_leaves_an_earlier_result_and_the_users_files(fips):
    fips("solve", "-", "--out", "o", "--no-plot", input=TRACKING + TRACKED)
    Path("o/notes.txt").write_text("mine")
    before = snapshot("o")
    assert fips("solve", "-", "--out", "o", input=INFEASIBLE).exit_code == 1
    assert snapshot("o") == before
    assert json.loads(Path("o/failed/report.json").read_text())["status"] == "infeasible"
    fips("solve", "-", "--out", "o", *QUICK, input=TRACKING + TRACKED)
    assert set(snapshot("o")) == set(before) - {"costates.csv"}
    assert not Path("o/failed").exists()


@pytest.mark.parametrize(("fault", "code"), [(OSError(errno.ENOSPC, "No space left"), 2), (KeyboardInterrupt(), 130)])
def test_a_fault_while_writing_leaves_earlier_results_whole(fips, monkeypatch, fault, code):
    fips("solve", OSCILLATOR, "--out", "o", *QUICK)
    before, write = snapshot("o"), writing._write

    def failing(path, content):
        write(path, [b"half"])
        if "report.md" in path.name:
            raise fault

    monkeypatch.setattr(writing, "_write", failing)
    assert fips("solve", OSCILLATOR, "--set", "b=0.1", "--out", "o", *QUICK).exit_code == code
    assert snapshot("o") == before


def test_an_unwritable_folder_is_found_before_the_solve(fips, monkeypatch):
    monkeypatch.setattr("fipscli.pipeline.solve_problem", pytest.fail)
    Path("file").write_text("")
    result = fips("solve", OSCILLATOR, "--out", "file/results")
    assert result.exit_code == 2
    assert "cannot write" in result.stderr


def test_strict_quiet_and_verbose(fips):
    paper = ("solve", OSCILLATOR, "--formulation", "paper", "-N", 12, *QUICK)
    assert (fips(*paper).exit_code, fips(*paper, "--strict").exit_code) == (0, 3)
    assert "not_periodic" in fips(*paper).stderr
    assert fips(*paper, "-q").output == ""
    assert "newton N=12" in fips(*paper, "-v").stderr
    assert fips("solve", OSCILLATOR, "--strict", "--no-plot").exit_code == 0


def test_no_checks_reports_them_as_not_made(fips):
    report = json.loads(fips("solve", OSCILLATOR, "--json", *QUICK).stdout)
    assert report["checks"]["simulation_error"] is report["floquet"] is report["sensitivities"] is None
    assert report["checks"]["kkt_residual"] < 1e-9


def test_flags_override_the_files_options(fips):
    text = TRACKING + TRACKED + "options: {N: 9, solver: SLSQP}"
    reports = [
        json.loads(fips("solve", "-", "--json", *QUICK, *more, input=text).stdout) for more in ((), ("-N", "auto"))
    ]
    assert [(report["N"], report["solver"]) for report in reports] == [(9, "slsqp"), (21, "slsqp")]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--set", "c=1"), "not declared"),
        (("--set", "x1=1"), "not a parameter"),
        (("--set", "b"), "NAME=VALUE"),
        (("--set", "b=0,1"), "0.1"),
        (("--set", "b=9^9^9"), "floating point"),
        (("--set", "T=-1"), "positive"),
        (("-N", "2000000000"), "limit of memory"),
        (("-N", "1.5"), "whole number"),
        (("--tol", "nan"), "tol must be"),
        (("--samples", "1"), "samples must be"),
        (("--json", "--csv"), "not both"),
        (("--init", "nowhere"), "cannot start from"),
    ],
)
def test_bad_usage(fips, arguments, words):
    result = fips("solve", OSCILLATOR, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


def test_the_users_text_stays_text(fips):
    text = r"""
    name: ../../$\frac{ | *x*
    description: "=cmd|<b> \e[31m"
    period: {value: 6.283185307179586, unit: $\oops$}
    states: {_import: {unit: "a|b$"}}
    controls: [print]
    dynamics: {_import: print}
    cost: (_import - sin(t))^2 + print^2
    """
    result = fips("solve", "-", input=text)
    assert result.exit_code == 0
    assert [path.name for path in Path().rglob("*") if path.is_dir()] == ["outputs", "stdin"]
    report = Path("outputs/stdin/report.md").read_text()
    assert r"| a\|b\$ |" in report
    assert r"\<b\>" in report


def test_check_shows_the_problem_as_understood(fips):
    shown = fips("check", GALLERY / "dynamic-soaring.yaml", "--set", "m=2*3").stdout
    assert all(words in shown for words in ("m = 6", "beta (free, min 0, guess 0.08, in 1/s)", "-2 <= lift/(m*g)"))


def test_a_closed_pipe_ends_the_run_quietly(tmp_path):
    command = [*FIPS, "solve", OSCILLATOR, "--csv", "--samples", "20000", *QUICK]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.mark.parametrize("arguments", [["--help"], ["examples"], ["examples", "oscillator"], ["solve", "--help"]])
def test_help_and_examples_import_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "fipscli", *arguments]
    run = subprocess.run(command, capture_output=True, text=True, env=os.environ, check=True)
    assert not {"numpy", "scipy", "sympy", "matplotlib", "yaml"} & set(run.stderr.split())


def test_the_printed_error_covers_the_printed_number(fips):
    Path("third.yaml").write_text("period: 1\nstates: x\ncontrols: u\ndynamics: {x: u}\ncost: x^2 + u^2 + 1/3")
    value, error = re.search(r"objective +(\S+) \+/- (\S+)", fips("solve", "third.yaml", "--no-plot").stdout).groups()
    assert abs(float(value) - 1 / 3) <= 1.5 * float(error) < 1e-11
