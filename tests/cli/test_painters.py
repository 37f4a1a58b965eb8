"""The processes that draw while the command solves, and the command's other savings."""

import json
import os
import select
import signal
import subprocess
import sys

import psutil
import pytest

import fipscli
from tests.support import GALLERY, OSCILLATOR

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only on Linux does the command fork")

PICTURES = ("solution.png", "adfe.png")
PATIENCE = 120  # seconds, after which something hangs

# The command on what looks like two cores. On exit it says what it has done, and whether it has a child left.
COMMAND = """
import atexit, json, os, signal, sys, threading, time
from fipscli import cli

forks = []
os.sched_getaffinity = lambda _: {{0, 1}}
os.register_at_fork(before=lambda: forks.append(1))

@atexit.register
def tell():
    try:
        has_child = bool(os.waitpid(-1, os.WNOHANG))
    except ChildProcessError:
        has_child = False
    facts = {{"forks": len(forks), "has_child": has_child, "modules": list(sys.modules)}}
    with open("facts.json", "w") as file:
        json.dump(facts, file)

{change}
cli.run()
"""


def start(folder, change, *arguments, **options):
    code = COMMAND.format(change=change)
    command = [sys.executable, "-c", code, *map(str, arguments or ("solve", OSCILLATOR)), "--out", "out"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes, **options)


def run(folder, change="", *arguments, code=0, **options):
    process = start(folder, change, *arguments, **options)
    errors = process.communicate(timeout=PATIENCE)[1]
    facts = json.loads((folder / "facts.json").read_text())
    assert (process.returncode, facts["has_child"]) == (code, False), errors
    assert "Traceback" not in errors
    return facts | {"errors": errors}


def pictures_in(folder):
    return [(folder / name).read_bytes() for name in PICTURES]


@pytest.fixture(scope="module")
def wanted(tmp_path_factory):
    fipscli.solve(OSCILLATOR, out=(folder := tmp_path_factory.mktemp("library")))
    return pictures_in(folder)


@pytest.mark.parametrize(
    ("name", "views"), [("solar-heating", None), ("battery", None), ("walker", None), ("oscillator", "u,x2:x1")]
)
def test_painters_draw_the_very_pictures_of_the_library(tmp_path, name, views):
    facts = run(tmp_path, "", "solve", GALLERY / f"{name}.yaml", *(("--draw", views) if views else ()))
    assert facts["forks"] == 1 and "matplotlib" not in facts["modules"]
    fipscli.solve(GALLERY / f"{name}.yaml", out=tmp_path, draw=views)
    assert pictures_in(tmp_path / "out") == pictures_in(tmp_path)


def test_a_small_solve_imports_only_what_it_uses(tmp_path):
    facts = run(tmp_path, "", "solve", OSCILLATOR, "--no-plot")
    unused = {"scipy.integrate", "scipy.optimize", "scipy.special", "numpy.f2py.f2py2e", "fipscli.sweeps", "matplotlib"}
    assert facts["forks"] == 0 and not unused & set(facts["modules"])


DIE = """
from fipscli.output.pictures import painters
painters.{} = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
"""
HINDRANCES = {
    "no fork": ("del os.fork", 0),
    "fork fails": ("def fork(): raise BlockingIOError\nos.fork = fork", 0),
    "one core": ("os.sched_getaffinity = lambda _: {0}", 0),
    "a thread": ("threading.Thread(target=time.sleep, args=(999,), daemon=True).start()", 0),
    "children are not waited for": ("signal.signal(signal.SIGCHLD, signal.SIG_IGN)", 0),
    "they die early": (DIE.format("_warm_up"), 1),
    "they die while drawing": (DIE.format("_paint"), 1),
}


@pytest.mark.parametrize("hindrance", HINDRANCES)
def test_without_painters_the_command_draws(tmp_path, wanted, hindrance):
    change, forks = HINDRANCES[hindrance]
    facts = run(tmp_path, change)
    assert (facts["forks"], facts["errors"]) == (forks, "")
    assert pictures_in(tmp_path / "out") == wanted


def test_the_library_never_forks(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("forked"))
    fipscli.solve(OSCILLATOR, out=tmp_path, checks=False)
    assert all(pictures_in(tmp_path))


def test_a_broken_matplotlib_costs_only_the_pictures(tmp_path):
    facts = run(tmp_path, "sys.modules['matplotlib'] = None")
    assert facts["forks"] == 1 and facts["errors"].count("[plot_failed] solution.png and adfe.png") == 1
    assert fipscli.open_result(tmp_path / "out").status == "solved"


def test_bad_input_does_not_wait_for_a_painter(tmp_path):
    stuck = "from fipscli.output.pictures import painters\npainters._warm_up = lambda: time.sleep(999)"
    facts = run(tmp_path, stuck, "solve", OSCILLATOR, "--set", "nothing=1", code=2)
    assert facts["forks"] == 1 and "sympy" not in facts["modules"]


def test_a_temporary_folder_of_matplotlib_is_removed(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    (tmp_path / "file").touch()
    run(tmp_path, env=os.environ | {"MPLCONFIGDIR": str(tmp_path / "file" / "folder"), "TMPDIR": str(scratch)})
    assert all(pictures_in(tmp_path / "out")) and not list(scratch.iterdir())


# It stops in the checks, when both painters have been given their pictures.
HELD = """
from fipscli import pipeline
pipeline.run_checks = lambda *_: (print("held", flush=True), time.sleep(999))
"""
# And before there is anything to draw.
HELD_EARLY = HELD.replace("run_checks", "find_optima")


@pytest.mark.parametrize("change", [HELD, HELD_EARLY], ids=["checking", "solving"])
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_stop_leaves_no_process_and_the_earlier_results(tmp_path, change, stop):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "solution.png").write_text("earlier")
    process = start(tmp_path, "signal.signal(signal.SIGINT, signal.default_int_handler)" + change)
    assert select.select([process.stdout], [], [], PATIENCE)[0] and process.stdout.readline() == "held\n"
    assert change is HELD or psutil.Process(process.pid).children()
    if stop == "SIGINT":
        os.killpg(process.pid, signal.SIGINT)  # as a terminal sends it
    else:
        process.kill()
    errors = process.communicate(timeout=PATIENCE)[1]  # every painter holds these pipes until it ends
    assert "Traceback" not in errors
    if stop == "SIGINT":
        assert process.returncode == 130 and not json.loads((tmp_path / "facts.json").read_text())["has_child"]
    assert {path.name: path.read_text() for path in (tmp_path / "out").glob("*.*")} == {"solution.png": "earlier"}


def test_a_closed_pipe_leaves_no_process(tmp_path):
    with start(tmp_path, "", "solve", OSCILLATOR, "--csv") as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait(PATIENCE)) == ("", 141)
    assert not json.loads((tmp_path / "facts.json").read_text())["has_child"]
