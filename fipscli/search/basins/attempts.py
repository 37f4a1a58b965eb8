"""One runner for every table of attempts: the first tries, the rescues, the second opinions and the starts for orbits.

Each attempt that ran is logged with whether it won, which `benchmarks/safety_net.py` counts over many problems.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fipscli.nlp.point import Point
from fipscli.nlp.solution import Solution
from fipscli.search.local.descent import is_better
from fipscli.search.starts.guess import random_point
from fipscli.search.task import Task

NEARLY_CONSISTENT = 1e-2  # a scaled violation that may be only the mesh's error
_RANDOM_STARTS = 3


class Attempt(NamedTuple):
    """Both functions take the task, the first start, and the best solution so far."""

    name: str
    applies: Callable[[Task, Point, Solution], bool]
    run: Callable[[Task, Point, Solution], Iterable[Solution]]


def run_attempts(
    task: Task,
    table: Sequence[Attempt],
    start: Point,
    best: Solution,
    prefers: Callable[[Solution, Solution], bool] = is_better,
) -> Solution:
    """The best of `best` and all that the attempts find. Each goes on for as long as it applies and time is left."""
    for name, applies, run in table:
        for candidate in run(task, start, best) if not task.is_late and applies(task, start, best) else ():
            best = candidate if prefers(candidate, best) else best
            tally(task, name, best is candidate and best.is_solved)
            if task.is_late or not applies(task, start, best):
                break
    return best


def tally(task: Task, name: str, has_won: bool) -> bool:
    if task.record.log:
        task.record.log(f"attempt {name!r} {'won' if has_won else 'lost'}")
    return has_won


def random_starts(task: Task, centre: Point) -> Iterable[Point]:
    """A few with one swing in the period, which are the same for the same --seed."""
    random = np.random.default_rng(task.settings.seed)
    return (random_point(task, centre, random, cycles=1) for _ in range(_RANDOM_STARTS))
