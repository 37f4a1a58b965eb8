"""The solvers against each other on the paper's two problems, and what the checks cost."""

from functools import partial
from pathlib import Path

import fipscli
from benchmarks.cases import GALLERY
from benchmarks.timing import race, table

SOLVERS = ("newton", "slsqp", "trust-constr", "ipopt")


def report(folder: Path) -> str:
    rows = []
    for name, N in (("oscillator", 16), ("solar-heating", 50)):
        solve = partial(fipscli.solve, fipscli.load(GALLERY / f"{name}.yaml"), N=N)
        runs = {solver: partial(solve, solver=solver, checks=False) for solver in SOLVERS} | {"checked": solve}
        assert all(run().status == "solved" for run in runs.values())
        seconds = race(runs, rounds=7)
        slower = [seconds[solver] / seconds["newton"] for solver in SOLVERS[1:]]
        rows.append(
            [f"{name}, N = {N}", 1e3 * seconds["newton"], *slower, 1e3 * (seconds["checked"] - seconds["newton"])]
        )
    return table(["problem", "newton, ms", *(f"{solver} / newton" for solver in SOLVERS[1:]), "checks add, ms"], rows)
