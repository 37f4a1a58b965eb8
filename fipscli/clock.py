"""The clock of --time-limit. The search looks at its deadline itself; reading, building and checks are cut short."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_started, _cut_at = ContextVar[float | None]("started", default=None), ContextVar("cut_at", default=math.inf)


class OutOfTime(BaseException):
    """Like an interrupt, it passes the handlers of errors."""


@contextmanager
def running() -> Iterator[None]:
    """The time of a solve counts from the outermost of these."""
    token = _started.set(_started.get() or time.monotonic())
    try:
        yield
    finally:
        _started.reset(token)


def deadline_after(seconds: float | None) -> float:
    return (_started.get() or time.monotonic()) + (seconds or math.inf)


@contextmanager
def cut_short_at(deadline: float) -> Iterator[None]:
    token = _cut_at.set(deadline)
    try:
        yield
    finally:
        _cut_at.reset(token)


def look_at_the_clock() -> None:
    if time.monotonic() > _cut_at.get():
        raise OutOfTime
