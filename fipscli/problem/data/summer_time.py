"""How far the clock on the wall is ahead at each row, as summer time begins and ends."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.data.stamps import DAY, HOUR, Zone

NIGHT = 4 * HOUR  # clocks change before this time of day
_EPOCH = date(1970, 1, 1)
_SUNDAY = 6


class _Rule(NamedTuple):
    """The month and first possible day of the Sundays on which clocks go forward and back."""

    forward: tuple[int, int]
    back: tuple[int, int]


class _Change(NamedTuple):
    night: float  # the midnight before it
    wall: float  # rows from this time on are after it
    step: int  # in seconds; positive in spring


_EUROPE, _AMERICA, _AMERICA_TO_2006 = _Rule((3, 25), (10, 25)), _Rule((3, 8), (11, 1)), _Rule((4, 1), (10, 25))
_AUSTRALIA, _NEW_ZEALAND = _Rule((10, 1), (4, 1)), _Rule((9, 24), (4, 1))
_RULES = (_EUROPE, _AMERICA, _AMERICA_TO_2006, _AUSTRALIA, _NEW_ZEALAND)


def clock_offsets(wall: Array, zone: Zone | None) -> Array:
    """Seconds ahead of UTC, or without a `zone`, ahead of the first row's clock.

    The rows show a change by a skipped or repeated hour. The calendar supplies the changes that fall between rows.
    """
    if zone and zone.summer == "never":
        return np.full(wall.size, zone.winter)
    steps, years = np.diff(wall), _years(wall)
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else np.inf
    rules = [_rule_of(zone.winter, years.start)] if zone else _RULES
    offsets, shown = _shown_changes(wall, usual, rules, is_expected=bool(zone and zone.summer != "if shown"))
    if not (zone or shown):
        return offsets
    rule = max(rules, key=lambda rule: sum(change.night in shown for change in _changes(rule, years, zone)))
    changes = sorted(_changes(rule, years, zone))
    unseen = [change for change in changes if wall.min() < change.wall <= wall.max() and change.night not in shown]
    ignored = [change for change in unseen if _runs_through(wall, change.night)]
    if zone is None:
        unseen = [change for change in unseen if change not in ignored]
    elif not shown and (zone.summer == "if shown" or (ignored and zone.summer == "unless ignored")):
        return np.full(wall.size, zone.winter)
    elif not shown and (usual >= DAY or any(change.step > 0 for change in ignored)):
        unseen = []  # whole days stay 24 hours long, as do those of a clock that never goes forward
    for change in unseen:
        offsets[wall >= change.wall] += change.step
    if zone is None:
        return offsets
    is_summer = next((change.step < 0 for change in changes if change.wall > wall[0]), rule.back < rule.forward)
    return offsets + zone.winter + HOUR * is_summer


def counted_as_wall(midnights: Array, clocks: Array, first: float) -> Array:
    """Times of day for hours that are counted through each day from `first`, so that a day has 23, 24 or 25."""
    clocks, hours = clocks.copy(), (clocks - first) // HOUR
    changes = {(c.night, c.step) for rule in _RULES for c in _changes(rule, _years(midnights), None)}
    for night, step in changes:
        rows = np.flatnonzero(midnights == night)
        extra, is_last_day = rows[hours[rows] == 24], night == midnights.max()
        if step > 0 and not is_last_day and set(hours[rows]) == set(range(23)):
            clocks[rows[hours[rows] >= 2]] += HOUR
        elif step < 0 and extra.size and rows[0] < extra[0] and extra[-1] < rows[-1]:  # as in 1, 2, 25, 3
            clocks[extra] -= (24 - hours[extra[0] - 1]) * HOUR
        elif step < 0 and extra.size and (first or extra.size > 1 or not is_last_day):  # not just a closing 24:00
            clocks[rows[hours[rows] >= 3]] -= HOUR
    return clocks


def _shown_changes(wall: Array, usual: float, rules: Sequence[_Rule], is_expected: bool) -> tuple[Array, set[float]]:
    """The offsets from the hours that are repeated or skipped in a night when clocks change, and those nights."""
    offsets, nights, years = np.zeros(wall.size), set[float](), _years(wall)
    if usual > HOUR:
        return offsets, nights
    is_repeat = np.ones(wall.size, dtype=bool)
    is_repeat[np.unique(wall, return_index=True)[1]] = False
    for night in {_sunday(year, *rule.back) for year in years for rule in rules}:
        again = is_repeat & (wall >= night) & (wall < night + NIGHT)
        if again.any() and np.ptp(wall[again]) < HOUR:
            offsets[again | (wall > wall[again].max())] -= HOUR
            nights.add(night)
    for row in np.flatnonzero(np.abs(np.diff(wall) - usual - HOUR) < 1) + 1:
        year, night = _year(wall[row]), wall[row] // DAY * DAY
        for forward, back in rules if year in years and wall[row] - night <= NIGHT else ():
            if night != _sunday(year, *forward):
                continue
            # Clocks that do not go back again did not go forward: the hour is simply missing.
            autumn = _sunday(year + (back < forward), *back)
            if is_expected or autumn in nights or not _runs_through(wall, autumn):
                offsets[row:] += HOUR
                nights.add(night)
                break
    return offsets, nights


def _runs_through(wall: Array, night: float) -> bool:
    """Whether there are rows in each of the hours in which clocks may change."""
    return np.unique(wall[(wall >= night + HOUR) & (wall < night + NIGHT)] // HOUR).size == 3


def _rule_of(winter: float, year: int) -> _Rule:
    if winter < -2 * HOUR:
        return _AMERICA if year > 2006 else _AMERICA_TO_2006
    return _NEW_ZEALAND if winter >= 12 * HOUR else _AUSTRALIA if winter > 8 * HOUR else _EUROPE


def _changes(rule: _Rule, years: range, zone: Zone | None) -> Iterator[_Change]:
    """Europe changes at 01:00 UTC, and the others at 02:00 or 03:00 on their own clocks."""
    spring = 2 * HOUR + zone.winter if zone and rule == _EUROPE else 3 * HOUR
    autumn = 2 * HOUR if rule in (_AMERICA, _AMERICA_TO_2006) else spring
    for year in years:
        for day, clock, step in ((rule.forward, spring, HOUR), (rule.back, autumn, -HOUR)):
            yield _Change(night := _sunday(year, *day), night + clock, step)


def _year(wall: float) -> int:
    return (_EPOCH + timedelta(days=wall // DAY)).year


def _years(wall: Array) -> range:
    return range(max(_year(wall.min()), 1901), min(_year(wall.max()) + 1, 9999))


def _sunday(year: int, month: int, first_day: int) -> float:
    start = date(year, month, first_day)
    return float(((start - _EPOCH).days + _SUNDAY - start.weekday()) * DAY)
