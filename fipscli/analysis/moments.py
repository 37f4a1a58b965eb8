"""Timestamps and time spans, as values of t."""

from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.data.calls import is_at_t, tables_of_time, timekeeper
from fipscli.problem.data.clock import Clock
from fipscli.problem.data.time_units import unit_of_time
from fipscli.problem.errors import InputError, quoted
from fipscli.problem.problem import Problem

_DAY = 86400
_SECONDS = {"s": 1, "min": 60, "h": 3600, "day": _DAY, "week": 7 * _DAY}
_EPOCH = datetime(1970, 1, 1)
_OR_NUMBERS = "Or give numbers, in the units of t."


def as_times(given: Any, problem: Problem, period: float) -> Array:
    """`given` holds numbers, time spans or timestamps (NumPy, pandas, `datetime` or ISO text). Its shape is kept."""
    array = np.asarray(given)
    if array.dtype.kind in "mM":  # NumPy would turn these into counts of their own unit
        array = array.astype(f"{array.dtype.kind}8[us]")
    else:
        with suppress(TypeError, ValueError):
            if array.dtype != object or not any(isinstance(x, (np.datetime64, np.timedelta64)) for x in array.flat):
                return array.astype(float)
    items = [_plain(item) for item in array.ravel().tolist()]
    if all(isinstance(item, timedelta) for item in items):
        return np.reshape([item.total_seconds() for item in items], array.shape) / _unit(problem)
    if not all(isinstance(item, (datetime, time)) for item in items):
        raise InputError("the times must be all numbers, all time spans or all timestamps, with none missing")
    if not ((table := timekeeper(problem)) and table.clock):
        mend = f"Give time spans from the start of the cycle. {_OR_NUMBERS}"
        raise InputError("the problem reads no table with timestamps, so a timestamp has no value of t", mend=mend)
    if table.clock.kind == "daily" and period * table.clock.unit > _DAY + 1:
        raise InputError(
            "the table has no dates, and the cycle lasts more than a day", mend="Give time spans or numbers."
        )
    return np.reshape([_time_of(item, table.clock) for item in items], array.shape)


def _plain(item: Any) -> Any:
    """As a type of `datetime` if it can be, and None if it is missing."""
    if isinstance(item, (np.datetime64, np.timedelta64)):
        return item.astype(f"{item.dtype.kind}8[us]").item()
    for kind in (datetime, time) if isinstance(item, str) else ():
        with suppress(ValueError):
            return kind.fromisoformat(item)
    if isinstance(item, datetime):
        return item if item == item else None  # the NaT of pandas is a datetime
    return datetime.combine(item, time()) if isinstance(item, date) else item


def _unit(problem: Problem) -> float:
    """The seconds in one unit of t."""
    tables = (problem.tables[name] for name, call in tables_of_time(problem).items() if is_at_t(call))
    units = {unit_of_time(unit) for unit in (problem.parameters["period"].unit, *(t.time_unit for t in tables))} - {""}
    if len(units) != 1 or not units <= _SECONDS.keys():
        mend = f"Give the period a unit, as in {{value: 24, unit: h}}, and the tables the same time_unit. {_OR_NUMBERS}"
        raise InputError("a time span has no value of t, since t has no one unit of fixed length", mend=mend)
    return _SECONDS[units.pop()]


def _time_of(given: datetime | time, clock: Clock) -> float:
    """Without a zone, it is read on the data's wall clock. An hour that this shows twice is taken the first time."""
    if isinstance(given, time) and clock.kind != "daily":
        raise InputError(f"{quoted(str(given))} needs a date, since the problem's table has dates")
    stamp = datetime.combine(_EPOCH, given) if isinstance(given, time) else given
    if has_zone := stamp.tzinfo is not None:
        if not clock.has_zone:
            mend = "Give the times without a zone, as the table has them."
            raise InputError(f"{quoted(str(given))} has a time zone, but the problem's table has none", mend=mend)
        stamp = stamp.astimezone(UTC).replace(tzinfo=None)
    stamps = [stamp]
    if clock.kind == "yearless":  # the first such date from t = 0 on
        first, stamps = (_EPOCH + timedelta(seconds=clock.origin)).year, []
        for year in (first, first + 1):
            with suppress(ValueError):  # 29 February
                stamps.append(stamp.replace(year=year))
    seconds = np.array([(each - _EPOCH).total_seconds() for each in stamps])
    times = (seconds - clock.origin) / clock.unit if has_zone else clock.times_at(seconds)
    if clock.kind == "daily":
        times %= _DAY / clock.unit
    if not np.isfinite(times).any():
        raise InputError(f"the table's clock skips {quoted(str(given))}", mend="Leave it out, or give time spans.")
    return float(times[np.argmax(times >= 0)])
