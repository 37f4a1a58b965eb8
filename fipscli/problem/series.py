"""A pandas Series, or anything else with an index and values, as the entry of a table in a dict."""

from collections.abc import Mapping
from datetime import date
from numbers import Real
from typing import Any

import numpy as np

from fipscli.problem.data.entry import SECONDS_IN
from fipscli.problem.data.time_units import unit_of_time
from fipscli.problem.errors import InputError, quoted

_NO_VALUE = ("nan", "null", "<NA>")  # as NaN, None and pandas.NA are written


def as_table_entry(name: str, entry: Any, period: Any) -> Any:
    """The series may be the whole entry, or its `y` if it has no `x`. Any other entry is returned as it is."""
    fields = dict(entry) if isinstance(entry, Mapping) else {"y": entry}
    series: Any = fields.get("y")
    if "x" in fields or any(callable(getattr(series, part, len)) for part in ("index", "values")):
        return entry
    index, values = np.asanyarray(series.index), np.asanyarray(series.values)
    if values.size != len(values):
        raise InputError(f"the table {quoted(name)} has several columns", mend="Pick one, as in frame['price'].")
    is_dated = index.size > 1 and isinstance(index[0], (date, np.datetime64))
    if is_dated and "time_unit" not in fields:
        fields["time_unit"] = _time_unit(name, index, period)
    return {"missing": _NO_VALUE, **fields, "x": index, "y": values.ravel()}


def _time_unit(name: str, index: Any, period: Any) -> str:
    """The unit of the problem's period, or else the one in which the series is exactly one period long."""
    if isinstance(period, Mapping):
        if (unit := unit_of_time(str(period.get("unit")))) in SECONDS_IN:
            return unit
        period = period.get("value")
    span, step = (abs(np.timedelta64(index[-1] - index[row]) / np.timedelta64(1, "s")) for row in (0, -2))
    for unit, seconds in SECONDS_IN.items():
        if isinstance(period, Real) and np.isclose([span, span + step], float(period) * seconds).any():
            return unit
    message = f"the table {quoted(name)} has timestamps, so it needs a time_unit"
    raise InputError(message, mend="Write it as {'y': series, 'time_unit': 'h'}.")
