"""The solvers against each other on the paper's two problems, and what the checks cost."""

from functools import partial
from pathlib import Path
from statistics import median

import fipscli
from benchmarks.cases import GALLERY
from benchmarks.timing import table, timed

SOLVERS = ("newton", "slsqp", "trust-constr", "ipopt")


def report(folder: Path) -> str:
    rows = []
    for name, N in (("oscillator", 16), ("solar-heating", 50)):
        solve = partial(fipscli.solve, fipscli.load(GALLERY / f"{name}.yaml"), N=N)
        runs = {solver: partial(solve, solver=solver, checks=False) for solver in SOLVERS} | {"checked": solve}
        assert all(run().status == "solved" for run in runs.values())
        # Compiling the model is the same for all, and is left out.
        rounds = [{key: timed(run)[1].report["seconds"] for key, run in runs.items()} for _ in range(11)]
        seconds = {key: median(taken[key]["solve"] + taken[key]["checks"] for taken in rounds) for key in runs}
        slower = [seconds[solver] / seconds["newton"] for solver in SOLVERS[1:]]
        added = seconds["checked"] - seconds["newton"]
        rows.append([f"{name}, N = {N}", 1e3 * seconds["newton"], *slower, 1e3 * added])
    return table(["problem", "newton, ms", *(f"{solver} / newton" for solver in SOLVERS[1:]), "checks add, ms"], rows)
