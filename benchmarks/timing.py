"""Fair timing on a noisy machine: rivals take turns, and caches are emptied before each run."""

import gc
import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any

from sympy.core.cache import clear_cache

from fipscli.fourier.differentiation import differentiation_matrix
from fipscli.fourier.integration import small_matrix
from fipscli.fourier.interpolation import transform_matrix
from fipscli.model.derivatives import elementary_rule


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    clear_cache()
    for cached in (differentiation_matrix, transform_matrix, small_matrix, elementary_rule):
        cached.cache_clear()
    gc.disable()
    try:
        started = time.perf_counter()
        result = run()
        return time.perf_counter() - started, result
    finally:
        gc.enable()


def race(runs: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """The median seconds of each."""
    seconds = [{name: timed(run)[0] for name, run in runs.items()} for _ in range(rounds)]
    return {name: statistics.median(taken[name] for taken in seconds) for name in runs}


def table(header: list[str], rows: list[list[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        f"| {' | '.join(f'{c:.3g}' if isinstance(c, float) else str(c) for c in line)} |" for line in lines
    )
