"""Fair timing on a noisy machine: rivals take turns, and caches are emptied before each run."""

import gc
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from sympy.core.cache import clear_cache

_CACHED = type(cache(len))


def _empty_caches() -> None:
    clear_cache()
    for name, module in list(sys.modules.items()):
        if name.startswith("fipscli.") and name != "fipscli.pipeline":  # it only finds the BLAS, as an import would
            for member in list(vars(module).values()):
                if isinstance(member, _CACHED):
                    member.cache_clear()


def timed(run: Callable[[], Any], clock: Callable[[], float] = time.perf_counter) -> tuple[float, Any]:
    _empty_caches()
    gc.disable()
    try:
        started = clock()
        result = run()
        return clock() - started, result
    finally:
        gc.enable()


def race(runs: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """The median seconds of each."""
    seconds = [{name: timed(run)[0] for name, run in runs.items()} for _ in range(rounds)]
    return {name: statistics.median(taken[name] for taken in seconds) for name in runs}


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def table(header: list[str], rows: list[list[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(_cell(c) for c in line)} |" for line in lines)
