"""Prints each part's table, and leaves it in outputs/bench."""

import argparse
import os
import sys
import time
from importlib import import_module
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # for every tool alike

PARTS = (
    "smooth", "non_smooth", "sweeps", "many_states", "full_size", "year", "command", "specialists",
    "long_sweeps", "set_points", "solvers", "wave_energy",
)  # fmt: skip

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; by default all")
parser.add_argument("--search", nargs="*", metavar="PROBLEM", help="print the peer's best plans instead, for plans.py")
parser.add_argument("--rows", nargs="+", metavar="PROBLEM", help="print only these rows of full_size instead")
arguments = parser.parse_args()
if unknown := set(arguments.parts) - set(PARTS):
    parser.error(f"no part {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
if arguments.search is not None:
    import_module("benchmarks.search").print_plans(arguments.search)
    sys.exit()
if arguments.rows:
    full_size = import_module("benchmarks.full_size")
    if unknown := set(arguments.rows) - set(full_size.ROWS):
        parser.error(f"no row {', '.join(sorted(unknown))}; choose from {', '.join(full_size.ROWS)}")
    print(full_size.report(names=arguments.rows))
    sys.exit()

folder = Path("outputs/bench")
folder.mkdir(parents=True, exist_ok=True)
for part in arguments.parts or PARTS:
    started = time.perf_counter()
    text = import_module(f"benchmarks.{part}").report(folder)
    (folder / f"{part}.md").write_text(text + "\n", encoding="utf-8")
    print(f"\n## {part} ({time.perf_counter() - started:.0f} s)\n\n{text}", flush=True)
