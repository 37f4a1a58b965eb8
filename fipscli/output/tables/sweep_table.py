"""sweep.csv: one row for each point."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from fipscli.output.reports.verdicts import largest_gap
from fipscli.output.tables.formats import csv_line
from fipscli.problem.problem import Problem, is_helper

_RESULTS = ("status", "objective", "objective_error", "period", "N")
_VERDICTS = ("adfe_max", "periodicity_gap", "warnings", "message")


def sweep_csv(
    problem: Problem, swept: Sequence[str], reports: Iterable[dict[str, Any]], labels: Mapping[str, Iterator[str]]
) -> Iterator[str]:
    free = [name for name in problem.names.free if name != "period" and name not in swept and not is_helper(name)]
    own = {name for name in (*swept, *free) if name in problem.parameters and name != "period"}
    results = [name for name in _RESULTS if name not in swept or name in own]

    extra = [phase.duration for phase in problem.phases] + ["relaxed_objective"] * (problem.needs_arcs == "values")

    def heading(name: str) -> str:
        return f"result_{name}" if name in own or name in problem.quantities else name  # the user's names win

    label_headings = (f"label_{name}" for name in labels)
    first = (heading(name) if name in problem.quantities else name for name in swept)  # N may mean the grid
    later = map(heading, (*_VERDICTS, *extra, *label_headings))
    yield csv_line([*first, *map(heading, results), *free, *later, *problem.quantities])
    for report in reports:
        is_solved = report["status"] == "solved"
        numbers = [report[name] if is_solved or name in ("status", "N") else None for name in results]
        numbers += [report["parameters"].get(name) if is_solved else None for name in free]
        numbers += [report["adfe_max"], largest_gap(report)] if is_solved else [None, None]
        more = [phase["duration"] for phase in report["phases"].values()] or [report["relaxed_objective"]] * len(extra)
        codes = " ".join(warning["code"] for warning in report["warnings"])
        message, more = ("", more) if is_solved else (report["message"], [None] * len(extra))
        point = map(_as_number, report["point"].values())
        quantities = map(report["quantities"].get, problem.quantities)
        yield csv_line([*point, *numbers, codes, message, *more, *map(next, labels.values()), *quantities])


def _as_number(value: float | str) -> float:
    """A point's value, which strict JSON holds as text if it is infinite."""
    return float(value) if isinstance(value, str) else value
