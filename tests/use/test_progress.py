"""What a long solve says meanwhile, and what Ctrl-C leaves of it."""

import contextlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fipscli
from fipscli import api
from tests.support import GALLERY, OSCILLATOR
from tests.use.support import PENDULUM

# The command, with a line that is drawn at once, and a solve that waits at each text until it has been.
WATCHED = """
import builtins, threading
from fipscli import api
from fipscli.cli import progress, run

progress._QUIET_FOR = progress._EVERY = 0.002
solve, drawn = api.solve, threading.Semaphore(0)
progress.print = lambda *texts, **how: (builtins.print(*texts, **how), drawn.release())

def watched(*given, progress, **flags):
    def show(text):
        progress(text)
        while drawn.acquire(blocking=False):
            pass
        drawn.acquire(), drawn.acquire()
    return solve(*given, progress=progress and show, **flags)

api.solve = watched
run()
"""


def on_a_terminal(command, columns=100):
    """What the command writes to standard error."""
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, columns))
    environment = {name: value for name, value in os.environ.items() if name != "COLUMNS"}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=environment) as process:
        os.close(theirs)
        written = b""
        with contextlib.suppress(OSError):  # which is how Linux ends it
            while chunk := os.read(ours, 4096):
                written += chunk
    os.close(ours)
    assert process.returncode == 0, written
    return written.decode()


@pytest.fixture
def command(tmp_path):
    (tmp_path / "p.yaml").write_text(PENDULUM, encoding="utf-8")
    return [sys.executable, "-c", WATCHED, "solve", tmp_path / "p.yaml", "--out", tmp_path / "out", "--no-plot"]


def test_a_terminal_shows_one_line_that_fits_and_is_erased(command):
    written, screen = on_a_terminal(command, columns=56), ""
    assert re.search(r"\r\d+ s  searching, N = \d+", written)
    assert re.search(r"\r\d+ s  refining, N = \d+, best objective 0\.\d+", written)
    assert "checking" in written and "\n" not in written
    for line in written.split("\r"):
        assert len(line) < 56
        screen = line + screen[len(line) :]
        assert screen.strip() == line.strip()
    assert not screen.strip()


def test_nothing_is_shown_on_a_pipe_or_when_quiet(command):
    assert on_a_terminal([*command, "-q"]) == ""
    assert subprocess.run(command, capture_output=True, check=True, timeout=120).stderr == b""


def test_a_maximum_is_shown_with_its_own_sign():
    lines = []
    result = fipscli.solve(GALLERY / "battery.yaml", progress=lines.append, checks=False)
    assert any("on arcs" in line for line in lines)
    assert float(lines[-1].split()[-1]) == pytest.approx(result.objective, rel=1e-6)


def stop_at(pattern):
    def progress(text):
        if re.match(pattern, text):
            raise KeyboardInterrupt

    return progress


@pytest.fixture
def interrupted(fips, monkeypatch):
    """Runs a command until its progress matches a pattern."""

    def run(pattern, *arguments):
        with monkeypatch.context() as patch:
            patch.setattr("fipscli.cli.solve.status_line", lambda **_: contextlib.nullcontext(stop_at(pattern)))
            return fips(*arguments)

    return run


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


STOPS = [
    ("oscillator-free-period", "searching.*best"),
    ("crank", "refining, N"),
    ("crank", "checking"),
    ("algae-digester", "refining.*arcs"),
    ("on-off", "choosing.*N"),
    ("walker", "checking"),
]


@pytest.mark.parametrize(("name", "stage"), STOPS)
def test_ctrl_c_keeps_the_best_answer_and_the_earlier_results(fips, interrupted, name, stage):
    flags = (GALLERY / f"{name}.yaml", "--out", "out", "--no-plot", "--json")
    wanted, earlier = json.loads(fips("solve", *flags, "--no-checks").stdout), files_in("out")
    run = interrupted(stage, "solve", *flags)
    assert (run.exit_code, run.stdout) == (130, "") and str(Path("out/failed")) in run.stderr
    assert files_in("out") == earlier
    kept = fipscli.open_result("out/failed")
    assert (kept.status, kept.objective) == ("not_converged", None) and "interrupted" in kept.report["message"]
    again = json.loads(fips("solve", *flags, "--no-checks", "--init", "out/failed").stdout)
    assert all(
        again[field] == pytest.approx(wanted[field], rel=1e-7) for field in ("objective", "period") if wanted[field]
    )
    assert not Path("out/failed").exists()


def test_ctrl_c_during_the_design_of_feedback_keeps_the_cycle(fips, monkeypatch):
    monkeypatch.setattr("fipscli.pipeline.feedback_for", lambda *_: stop_at("")(""))
    assert fips("feedback", OSCILLATOR, "--out", "out", "--no-checks", "--no-plot").exit_code == 130
    assert fipscli.solve(OSCILLATOR, init="out/failed", checks=False).report["iterations"] <= 2


def test_ctrl_c_before_any_answer_keeps_nothing(interrupted):
    run = interrupted("searching", "solve", OSCILLATOR, "--out", "out")
    assert run.exit_code == 130 and "failed" not in run.stderr
    assert not Path("out/failed").exists()


def test_in_python_it_is_still_a_keyboard_interrupt():
    with pytest.raises(KeyboardInterrupt):
        api.solve(OSCILLATOR, progress=stop_at("refining"))
