"""Whole processes, with their time and peak memory."""

import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.cases import GALLERY
from benchmarks.timing import race, table

FIPS = (sys.executable, "-m", "fipscli")
# The peak of the process itself: a fork of this large one would count our memory too.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run(*command: object) -> tuple[float, float]:
    """Seconds and megabytes."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _MEASURE, *map(str, command)], check=True, capture_output=True, env=environment
    )
    return time.perf_counter() - started, int(done.stdout.split()[-1]) / (2**20 if sys.platform == "darwin" else 2**10)


def report(folder: Path) -> str:
    solve = (*FIPS, "solve", GALLERY / "solar-heating.yaml", "--out", folder / "solar")
    commands = {
        "the problem as a YAPSS script": (sys.executable, Path(__file__).with_name("solar_in_yapss.py")),
        "fips solve --no-plot --no-checks": (*solve, "--no-plot", "--no-checks"),
        "fips solve --no-plot": (*solve, "--no-plot"),
        "fips solve": solve,
        "fips solve -N 50 --solver slsqp": (*solve, "-N", 50, "--solver", "slsqp"),
        "fips --help": (*FIPS, "--help"),
    }
    memory = {name: run(*command)[1] for name, command in commands.items()}
    seconds = race({name: lambda command=command: run(*command) for name, command in commands.items()}, rounds=5)
    peer = next(iter(seconds.values()))
    rows = [[name, seconds[name], seconds[name] / peer, round(memory[name])] for name in commands]
    return table(["solar heating, whole process", "seconds", "/ YAPSS", "peak MB"], rows)
