"""Problems of full size: fips with its defaults and no checks, against a script made for each. Each runs once."""

import sys
import time
from collections.abc import Callable, Iterable
from functools import partial
from math import nan
from pathlib import Path
from typing import NamedTuple

import fipscli
from benchmarks import eliminated, scripts
from benchmarks.cases import GALLERY, OSCILLATOR, TOWER
from benchmarks.duels import error_cell
from benchmarks.scripts import LARGE
from benchmarks.timing import table, timed


class Row(NamedTuple):
    path: Path
    peer: str
    solve: Callable[[], float]
    agreement: float  # the relative difference that the peer's mesh explains


_WEEK, _DAY = LARGE / "house-week.csv", GALLERY / "synthetic-house.csv"
ROWS = {
    "biped": Row(LARGE / "biped.yaml", "CasADi, 640 nodes", scripts.biped, 1e-6),
    "circuit": Row(LARGE / "circuit.yaml", "CasADi, 800 nodes", scripts.circuit, 2e-3),
    "house": Row(GALLERY / "house-battery.yaml", "CasADi, 192 nodes", partial(scripts.house, _DAY, 2, 10), 1e-4),
    "house-week": Row(LARGE / "house-week.yaml", "CasADi, 2,016 nodes", partial(scripts.house, _WEEK, 3), 1e-5),
    "smb-10": Row(LARGE / "smb-10.yaml", "matrix exponential and SLSQP", eliminated.moving_bed, 1e-7),
    "office": Row(LARGE / "office.yaml", "harmonics and L-BFGS-B, 1,025 nodes", eliminated.office, 1e-6),
}


def _cells(name: str) -> list[object]:
    row = ROWS[name]
    seconds, result = timed(partial(fipscli.solve, row.path, checks=False), time.process_time)
    their_seconds, theirs = timed(row.solve, time.process_time)
    ours = result.objective if result.status == "solved" else nan
    stated = (result.report["objective_error"] or nan) / abs(ours)
    print(f"{name}: fips {ours:.10g} in {seconds:.3g} s, peer {theirs:.10g} in {their_seconds:.3g} s", file=sys.stderr)
    difference = error_cell(abs(ours / theirs - 1), row.agreement)
    return [
        name,
        seconds,
        result.report["N"],
        f"{stated:.0e}",
        row.peer,
        their_seconds,
        difference,
        their_seconds / seconds,
    ]


def report(folder: Path | None = None, names: Iterable[str] = ROWS) -> str:
    for small in (OSCILLATOR, TOWER):  # these pay for the imports, and the next line for loading IPOPT
        fipscli.solve(small.text, checks=False)
    scripts.house(_DAY, 1, 10)
    header = ["problem", "fips, s", "its nodes", "its stated error", "peer", "seconds", "they differ by", "peer / fips"]
    return table(header, [_cells(name) for name in names])
