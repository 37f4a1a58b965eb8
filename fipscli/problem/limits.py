"""Refuses a grid that cannot fit in memory, before anything is built on it, and a model that takes too long."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from fipscli.clock import OutOfTime, cut_short_at, deadline_after
from fipscli.problem.errors import InputError
from fipscli.problem.problem import Problem
from fipscli.problem.settings import Settings, read_setting

_BYTES_PER_UNKNOWN, _BYTES_PER_CELL = 4000, 150  # estimates: for an unknown or a row of the NLP, and for a CSV cell
_TIME_TO_BUILD = 10  # seconds that are always allowed, since loading the libraries may take several
_USUAL_MEMORY = 16 << 30  # bytes, where the system does not tell


def check_memory(problem: Problem, settings: Settings, samples: int | None = None) -> None:
    N, width = settings.N or 0, len(problem.variables) + len(problem.states) + len(problem.constraints)
    refuse_beyond_memory(N * width * _BYTES_PER_UNKNOWN, f"a grid of N = {N}")
    refuse_beyond_memory((samples or 0) * (width + len(problem.definitions)) * _BYTES_PER_CELL, f"--samples {samples}")


def refuse_beyond_memory(needed: int, what: str) -> None:
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        memory = _USUAL_MEMORY
    if needed > memory:
        message = f"{what} is over the limit of memory: it needs about {needed // 10**9:,} GB of {memory // 10**9} GB"
        raise InputError(message, mend="Choose a smaller one.")


@contextmanager
def in_time(time_limit: float | str | None) -> Iterator[None]:
    """For reading and building, which leave no answer to return."""
    seconds = None if time_limit is None else max(read_setting("time_limit", time_limit), _TIME_TO_BUILD)
    try:
        with cut_short_at(deadline_after(seconds)):
            yield
    except OutOfTime:
        message = "the time limit was reached before the model was built"
        raise InputError(message, mend="Raise --time-limit, or make the model smaller.") from None
