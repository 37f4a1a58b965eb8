"""Warns when t and a table seem to count time in different units. Nothing converts between them."""

from collections.abc import Iterator

from fipscli.problem.data.calls import calls_of_time, is_at_t
from fipscli.problem.errors import Notice
from fipscli.problem.problem import Problem

_SPELLINGS = {
    "s": "s sec second",
    "min": "min minute",
    "h": "h hr hour",
    "day": "d day",
    "week": "wk week",
    "month": "month",
    "year": "a y yr year",
}
_UNITS = {word + plural: unit for unit, words in _SPELLINGS.items() for word in words.split() for plural in ("", "s")}
_NEARLY_NONE = 0.1  # of a table's period: more than the 1/24 of an hour in a day, and less than a day in a week


def unit_of_time(text: str) -> str:
    """The spelling that `time_unit` has, or nothing if the text names no known unit of time."""
    return _UNITS.get(text.strip().lower(), "")


def disagreeing_units(problem: Problem) -> Iterator[Notice]:
    """Among the period and the tables that are called at t itself."""
    called = [name for name, calls in calls_of_time(problem).items() if any(map(is_at_t, calls))]
    units = {"the period": unit_of_time(problem.parameters["period"].unit)}
    units |= {f"the table {name}": unit_of_time(problem.tables[name].time_unit) for name in called}
    known = [(what, unit) for what, unit in units.items() if unit]
    for what, unit in known[1:]:
        if unit != known[0][1]:
            message = f"The unit of time is {known[0][1]!r} for {known[0][0]}, but {unit!r} for {what}. "
            yield Notice("time_units", message + "Units are not converted, so use the same one for both.")
            return


def barely_used_tables(problem: Problem, period: float) -> Iterator[Notice]:
    """It takes the solution's period, which may have been free, or set on the command line."""
    if any(notice.code == "time_units" for notice in problem.notices):
        return
    for name, calls in calls_of_time(problem).items():
        own = problem.tables[name].period
        if own and period < _NEARLY_NONE * own and calls and all(map(is_at_t, calls)):
            message = f"The table {name} repeats after {own:g}, but the period is only {period:g}, so "
            message += f"{1 - period / own:.1%} of the table is never used. Are both in the same unit of time?"
            yield Notice("time_units", message)
            return
