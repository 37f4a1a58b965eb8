"""Time from the file to a given accuracy: fips, CasADi and YAPSS, each on its cheapest mesh that gets there."""

import statistics
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import fipscli
from benchmarks.cases import ROUGH, SMOOTH, Case
from benchmarks.lobatto import solve_with_yapss
from benchmarks.radau import Radau
from benchmarks.statement import Statement
from benchmarks.timing import race, table, timed
from fipscli.output.figures import COLOURS, as_png, figure

TOOLS = ("fips", "CasADi", "YAPSS")
_INTERVALS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 26, 32, 48, 64)
_NODES = (5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31, 35, 39, 43, 47, 55, 63, 79, 95, 127)

Run = Callable[[], float]


@dataclass(frozen=True)
class Trial:
    mesh: str
    run: Run
    seconds: float
    error: float


def solve_with_fips(path: Path, N: int | None, tolerance: float) -> float:
    result = fipscli.solve(fipscli.load(path), N=N, tol=tolerance, checks=False)
    return (
        np.nan
        if result.status != "solved"
        else result.report["period"]
        if result.objective is None
        else result.objective
    )


def solve_with_casadi(statement: Statement, intervals: int, degree: int, tolerance: float, expand: bool) -> float:
    return Radau(statement, intervals, degree, tolerance, expand).solve()


def climb(case: Case, meshes: Iterable[tuple[str, Run]]) -> list[Trial]:
    """Ever finer meshes, up to the first that is accurate enough."""
    trials = []
    for mesh, run in meshes:
        seconds, value = timed(run)
        trials.append(Trial(mesh, run, seconds, abs(value / case.truth - 1)))
        if trials[-1].error <= case.accuracy or seconds > 1.5:
            break
    return trials


def cheapest(case: Case, ladders: list[list[Trial]]) -> list[Trial]:
    """The ladder whose last mesh is accurate soonest, or failing that the most accurate."""
    reached = {str(i): ladder[-1].run for i, ladder in enumerate(ladders) if ladder[-1].error <= case.accuracy}
    if not reached:
        return min(ladders, key=lambda ladder: np.nan_to_num(ladder[-1].error, nan=1))
    seconds = race(reached, rounds=3)
    return ladders[int(min(seconds, key=seconds.__getitem__))]


def ladders_for(case: Case, path: Path) -> dict[str, list[Trial]]:
    s, tolerance = Statement(path, case.pinned), case.accuracy
    orders = (5, 7, 9) if tolerance < 1e-6 else (3, 5)
    # IPOPT's tolerance is not one on the objective, so a tighter one is tried too.
    tolerances = (tolerance, tolerance / 100)
    casadi = [
        climb(case, ((f"{k}x{d}", partial(solve_with_casadi, s, k, d, tol, expand)) for k in _INTERVALS))
        for d in orders
        for tol in tolerances
        for expand in (False, True)
    ]
    yapss = [
        climb(case, ((f"{k}x{d}", partial(solve_with_yapss, s, k, d, tol, method)) for k in _INTERVALS))
        for d in ((6, 10, 16) if tolerance < 1e-6 else (4, 6))
        for tol, method in ((tolerance, "lgl"), (tolerance, "lgr"), (tolerance / 100, "lgr"))
    ]
    ours = climb(case, ((str(N), partial(solve_with_fips, path, N, tolerance)) for N in _NODES))
    return {"fips": ours, "CasADi": cheapest(case, casadi), "YAPSS": cheapest(case, yapss)}


def report(folder: Path) -> str:
    rows, ratios, climbed = [], {}, {}
    for case in (*SMOOTH, *ROUGH):
        path = case.saved(folder)
        climbed[case] = ladders = ladders_for(case, path)
        runs = {tool: ladder[-1].run for tool, ladder in ladders.items() if ladder[-1].error <= case.accuracy}
        seconds = race(
            {**runs, "auto": partial(solve_with_fips, path, None, case.accuracy)}, 15 if case in SMOOTH else 5
        )
        ratios[case] = min(seconds.get(tool, np.inf) for tool in TOOLS[1:]) / seconds.get("fips", np.inf)
        cells = [
            f"{1e3 * seconds[tool]:.1f} ({ladders[tool][-1].mesh})" if tool in runs else "not reached" for tool in TOOLS
        ]
        rows.append([case.name, f"{case.accuracy:.0e}", *cells, ratios[case], f"{1e3 * seconds['auto']:.1f}"])
        print(*rows[-1], sep="  ", flush=True)
    (folder / "error-against-time.png").write_bytes(_plot(climbed))
    header = [
        "problem",
        "accuracy",
        *(f"{tool}, ms (mesh)" for tool in TOOLS),
        "faster peer / fips",
        "fips `-N auto`, ms",
    ]
    smooth = [ratios[case] for case in SMOOTH]
    summary = f"Smooth problems: geometric mean {statistics.geometric_mean(smooth):.2f}, least {min(smooth):.2f}."
    return f"{table(header, rows)}\n\n{summary}"


def _plot(climbed: dict[Case, dict[str, list[Trial]]]) -> bytes:
    with figure(10, 7) as drawing:
        for position, (case, ladders) in enumerate(climbed.items(), 1):
            axes = drawing.add_subplot(3, 4, position, title=case.name, xscale="log", yscale="log", xlabel="ms")
            axes.axhline(case.accuracy, color="black", linestyle=":", linewidth=0.8)
            axes.set_ylabel("relative error" if position % 4 == 1 else "")
            for (tool, ladder), colour in zip(ladders.items(), COLOURS, strict=False):
                seconds = race({trial.mesh: trial.run for trial in ladder}, rounds=3)
                errors = [max(trial.error, 1e-14) for trial in ladder]
                axes.plot(1e3 * np.array(list(seconds.values())), errors, "o-", color=colour, linewidth=0.8, label=tool)
            ours = axes.lines[1].get_xdata()[-1]
            axes.set_xlim(ours / 5, ours * 40)
        drawing.legend(*axes.get_legend_handles_labels(), loc="center", bbox_to_anchor=(0.88, 0.18))
        return as_png(drawing)
