"""The ticks of a time axis in hours, days or months. Matplotlib's own know nothing of the data's changes of clocks."""

from datetime import datetime, timedelta

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.data.clock import Clock
from fipscli.problem.data.stamps import DAY, HOUR

_MINUTE, _WEEK, _MONTH = 60, 7 * DAY, 30.44 * DAY
_FIRST_MONDAY = 4 * DAY  # of 1970
_STEPS = (
    *(count * unit for unit in (1, _MINUTE) for count in (1, 2, 5, 10, 15, 30)),
    *(count * HOUR for count in (1, 2, 3, 6, 12, 24, 48)),
    *(_WEEK, 2 * _WEEK),
)
_STEPS_IN_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120)
# These are spelt out, since strftime would follow the caller's locale.
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_FEWEST_TICKS = 2
_SPACE = 2  # letters between two labels
_ROUNDING = 1e-9  # of the period


def date_ticks(clock: Clock, period: float, letters: float) -> dict[float, str]:
    """The label at each t, as densely as an axis with room for so many `letters` allows.

    It is empty if the clock cannot label such a period: under two seconds, or many days without dates.
    """
    first, last = clock.wall(np.array([0, period]))
    low, high = first - HOUR, last + HOUR  # Clocks that go back can take the time outside its two ends.
    span = period * clock.unit
    for step in (*_STEPS, *(count * _MONTH for count in _STEPS_IN_MONTHS)):
        if span / step > letters / _SPACE or (clock.kind == "daily" and step >= DAY):
            continue
        walls = _round_times(low, high, step)
        times = clock.times_at(walls)
        is_inside = np.abs(times / period - 0.5) <= 0.5 + _ROUNDING
        labels = [_label(wall, step, clock) for wall in walls[is_inside]]
        if len(labels) >= _FEWEST_TICKS and (max(map(len, labels)) + _SPACE) * span / step <= letters:
            return dict(zip(np.clip(times[is_inside], 0, period).tolist(), labels, strict=True))
    return {}


def _round_times(low: float, high: float, step: float) -> Array:
    """Wall times a `step` apart that cover the range. Weeks start on Mondays, and months on their first day."""
    if step < _MONTH:
        return _FIRST_MONDAY + step * np.arange((low - _FIRST_MONDAY) // step, (high - _FIRST_MONDAY) // step + 1)
    count = round(step / _MONTH)
    months = count * np.arange(low // step - 1, high // step + 2).astype("int64")
    return months.astype("datetime64[M]").astype("datetime64[s]").astype(float)


def _label(wall: float, step: float, clock: Clock) -> str:
    """Midnight is labelled with its date, and January with its year, as far as the clock knows them."""
    moment = datetime(1970, 1, 1) + timedelta(seconds=wall)
    month, has_year = _MONTHS[moment.month - 1], clock.kind == "dated"
    if step >= _MONTH:
        return str(moment.year) if has_year and moment.month == 1 else month
    if step == DAY and has_year:
        return f"{_WEEKDAYS[moment.weekday()]} {moment.day}"
    if wall % DAY == 0 and clock.kind != "daily":
        return f"{moment.day} {month}"
    return moment.time().isoformat("minutes" if step >= _MINUTE else "seconds")
