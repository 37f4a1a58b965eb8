"""What every solver takes and returns."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

from fipscli.nlp.nlp import NLP, Iterate

DIVERGED = 1e9  # a scaled unknown starts at about 1, so one this large has run away
ROUNDING_PER_NODE = 1e-16  # D has entries of order N, so the rows are no more exact than N times this


class Stop(Enum):
    """A solver's own account of why it stopped. Only our residuals decide whether it solved anything.

    Each value is the cause to report if they show that it did not.
    """

    CONVERGED = "the optimality conditions are not met"
    STALLED = "no step makes progress"
    ITERATIONS = "the iteration limit was reached"
    TIME = "the time limit was reached"
    INFEASIBLE = "the violation of the constraints is at a local minimum"
    DIVERGED = "the iterates grow without limit"
    UNDEFINED = "a function or its derivative is undefined"


@dataclass(frozen=True)
class Request:
    tolerance: float = 1e-8  # the relative accuracy wanted of the objective
    iterations: int = 300
    deadline: float = float("inf")  # on the clock time.monotonic
    barrier: float | None = None  # the first barrier parameter; small keeps the search near its start
    log: Callable[[str], None] | None = None

    @property
    def is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def note(self, solver: str, nlp: NLP, iteration: int, objective: float, violation: float, more: str = "") -> None:
        """Logs one iteration, with the scaled `objective` put back into the user's units and sign."""
        if self.log:
            value = objective * nlp.scaling.objective / nlp.N * nlp.grid.problem.sense
            self.log(f"{solver} N={nlp.N} {iteration:3d}  objective {value:+.10e}  violation {violation:.1e}  {more}")


@dataclass(frozen=True)
class Attempt:
    iterate: Iterate
    stop: Stop
    iterations: int
    is_known_minimum: bool = False


Solver = Callable[[NLP, Iterate, Request], Attempt]
