"""What the clock on the wall shows at each t of a table that has timestamps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.data.timeline import Timeline


@dataclass(frozen=True)
class Clock:
    """t runs evenly, and the wall clock jumps where the table's rows show a change of summer time.

    A *moment* is a number of seconds on the table's Timeline. The wall clock is a moment plus a shift.
    """

    kind: Literal["dated", "yearless", "daily"]
    origin: float  # the moment at which t = 0
    unit: float  # the seconds in one unit of t
    changes: tuple[float, ...]  # the moments at which the shift changes
    shifts: tuple[float, ...]  # before the first change, and after each
    has_zone: bool  # whether the shifts are offsets from UTC

    @classmethod
    def of(cls, line: Timeline, origin: float, unit: float) -> Clock:
        shifts = np.round(line.wall - line.seconds)
        rows = np.flatnonzero(np.diff(shifts)) + 1
        changes, distinct = tuple(line.seconds[rows].tolist()), tuple(shifts[[0, *rows]].tolist())
        return cls(line.kind, origin, unit, changes, distinct, line.zones is not None)

    def wall(self, times: Array) -> Array:
        """The wall clock at `times`, in seconds since 1970."""
        moments = self.origin + times * self.unit
        return moments + self._shift_at(moments)

    def times_at(self, walls: Array) -> Array:
        """The first t at which the wall clock shows each of `walls`, or NaN for one that it skips."""
        times = np.full(walls.shape, np.nan)
        for shift in set(self.shifts):
            is_shown = self._shift_at(walls - shift) == shift
            times = np.fmin(times, np.where(is_shown, (walls - shift - self.origin) / self.unit, np.nan))
        return times

    def stamps(self, times: Array) -> Array:
        """ISO 8601 texts for rising `times`. They are in whole seconds, unless two would then be the same."""
        exact = self.origin + times * self.unit
        is_fine = not np.diff(np.round(exact)).all()
        moments = np.round(exact, 3 if is_fine else 0)
        shifts = self._shift_at(moments)
        walls = np.round(1000 * (moments + shifts)).astype("int64").astype("datetime64[ms]")
        texts = np.datetime_as_string(walls, unit="ms" if is_fine else "s").tolist()
        if self.kind == "daily":
            texts = [text.partition("T")[2] for text in texts]
        offsets = {shift: _offset_in_figures(shift) if self.has_zone else "" for shift in self.shifts}
        return np.array([text + offsets[shift] for text, shift in zip(texts, shifts.tolist(), strict=True)])

    def _shift_at(self, moments: Array) -> Array:
        return np.array(self.shifts)[np.searchsorted(self.changes, moments, side="right")]


def _offset_in_figures(shift: float) -> str:
    hours, minutes = divmod(round(abs(shift) / 60), 60)
    return f"{'-' if shift < 0 else '+'}{hours:02d}:{minutes:02d}"
