"""Sweeps: against a cold solve, against a warm-started CasADi loop, in parallel, and as they grow."""

from pathlib import Path

import casadi
import numpy as np

import fipscli
from benchmarks.cases import SMOOTH
from benchmarks.processes import FIPS, run
from benchmarks.radau import Radau
from benchmarks.statement import Statement
from benchmarks.timing import race, table

POINTS, FIRST, LAST = 1000, 0.1, 0.2
_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-9, "warm_start_bound_push": 1e-9}


def casadi_loop(statement: Statement) -> float:
    """b is a scalar whose bounds hold it, so the solver is built once. Returns the last objective."""
    radau = Radau(statement, 4, 9, 1e-8, expand=True, options=_WARM)
    solver, arguments = casadi.nlpsol("loop", "ipopt", radau.nlp, radau.options), radau.arguments
    for b in np.linspace(FIRST, LAST, POINTS):
        arguments["lbx"][-1] = arguments["ubx"][-1] = b / statement.sizes[-1]
        found = solver(**arguments)
        arguments |= {"x0": found["x"], "lam_g0": found["lam_g"], "lam_x0": found["lam_x"]}
    return float(found["f"])


def report(folder: Path) -> str:
    path = SMOOTH[0].saved(folder)
    (held := folder / "held.yaml").write_text(SMOOTH[0].text.replace("b: 0.1", "b: {guess: 0.1}"))
    problem, statement, over = fipscli.load(path), Statement(held, "x2"), {"b": np.linspace(FIRST, LAST, POINTS)}
    last = fipscli.solve(problem, set={"b": LAST}).objective
    assert abs(casadi_loop(statement) / last - 1) < 1e-7
    seconds = race(
        {
            "sweep": lambda: fipscli.sweep(problem, over),
            "cold": lambda: [fipscli.solve(problem, set={"b": b}) for b in over["b"][::50]],
            "bare sweep": lambda: fipscli.sweep(problem, over, checks=False),
            "bare cold": lambda: [fipscli.solve(problem, set={"b": b}, checks=False) for b in over["b"][::50]],
            "fixed grid": lambda: fipscli.sweep(problem, over, checks=False, N=17),
            "CasADi": lambda: casadi_loop(statement),
        },
        rounds=3,
    )

    def whole(points: int, jobs: int) -> tuple[float, float]:
        values = f"b={FIRST}..{LAST}:{points}"
        return run(
            *FIPS,
            "sweep",
            path,
            "--over",
            values,
            "-j",
            jobs,
            "--no-plot",
            "--no-checks",
            "--overwrite",
            "--out",
            folder / "sweep",
        )

    short, long, shared = whole(POINTS, 1), whole(10 * POINTS, 1), whole(10 * POINTS, 2)
    rows = [
        ["a point of 1,000 / a cold solve, defaults", seconds["sweep"] / (50 * seconds["cold"])],
        ["the same, both with `--no-checks`", seconds["bare sweep"] / (50 * seconds["bare cold"])],
        ["milliseconds a point, N = 17, `--no-checks`", 1e3 * seconds["fixed grid"] / POINTS],
        ["warm-started CasADi loop / that sweep", seconds["CasADi"] / seconds["fixed grid"]],
        ["10,000 points: `--jobs 1` / `--jobs 2`", long[0] / shared[0]],
        ["10,000 points / 1,000 points: time", long[0] / short[0]],
        ["10,000 points / 1,000 points: peak memory", long[1] / short[1]],
    ]
    return table(["oscillator, swept over b", "value"], rows)
