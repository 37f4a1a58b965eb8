"""Standard streams that are closed or full, and a journal that cannot be written beside."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from fipscli.problem.errors import InputError
from tests.use.support import LAG

needs_a_full_device = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")


def shell(folder, arguments):
    (folder / "p.yaml").write_text(LAG)
    line = f'"$0" -c "from fipscli.cli import run; run()" {arguments}'
    return subprocess.run(["sh", "-c", line, sys.executable], cwd=folder, capture_output=True, text=True)


@needs_a_full_device
@pytest.mark.parametrize("redirection", ["2>&- <&-", "-v 2>/dev/full"])
def test_messages_that_nobody_reads_lose_no_results(tmp_path, redirection):
    run = shell(tmp_path, f"solve p.yaml --no-plot --no-checks --json {redirection}")
    assert (run.returncode, json.loads(run.stdout)["status"]) == (0, "solved")


@needs_a_full_device
def test_a_closed_input_and_a_full_output_are_explained(tmp_path):
    run = shell(tmp_path, "check - <&-")
    assert run.returncode == 2 and "standard input is closed" in run.stderr
    run = shell(tmp_path, "branch p.yaml --over a=1..2 --max-points 2 --no-plot -q --json --out o >/dev/full")
    assert run.returncode == 2 and run.stderr.endswith("The results of this run are in o.\n")


def test_a_journal_alone_in_a_read_only_folder_prints(fips, monkeypatch):
    def refuse(folder):
        raise InputError("read-only")

    Path("p.yaml").write_text(LAG)
    sweep = ("sweep", "p.yaml", "--over", "a=1,2", "--no-plot", "--csv", "--out", "o", "-j", 1)
    table = fips(*sweep).stdout
    Path("o/sweep.csv").unlink()
    monkeypatch.setattr("fipscli.sweeps.study.prepare_folder", refuse)
    assert fips(*sweep, "--resume").stdout == table != ""
