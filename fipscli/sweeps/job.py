"""What a worker needs to solve any point of a sweep, and what it sends back. Neither refers to a file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from fipscli.output.extras import Extras
from fipscli.output.pictures.sweep_views import Panel
from fipscli.output.stored import StoredResult
from fipscli.problem.problem import Problem
from fipscli.problem.settings import Settings


@dataclass(frozen=True)
class Job:
    problem: Problem
    settings: Settings
    names: tuple[str, ...]
    targets: tuple[str, ...]
    check_all: bool = False
    keep_trajectories: bool = False
    samples: int | None = None
    extras: Extras = field(default_factory=Extras)
    init: StoredResult | None = None
    panels: tuple[Panel, ...] = ()  # of sweep.png; without any, it chooses its own


@dataclass(frozen=True)
class Chain:
    """Neighbouring points in order. Only the `wanted` ones are reported.

    A rescue starts at a point that was solved, and carries its solution to points that failed on their own.
    """

    indices: tuple[int, ...]
    values: tuple[tuple[float, ...], ...]
    wanted: frozenset[int]
    is_rescue: bool = False


class Record(NamedTuple):
    index_in_sweep: int
    status: str
    report: str  # JSON, without the problem's text
    files: dict[str, bytes] | None = None


# An executor delivers each record as it comes, and None whenever none has come for LULL_SECONDS.
Deliver = Callable[[Record | None], None]
LULL_SECONDS = 0.1  # short enough that the records held back for a commit are not missed
