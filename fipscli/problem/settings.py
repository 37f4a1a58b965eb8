"""How to solve: the file's `options`, overridden by flags or keyword arguments."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fipscli.problem.errors import InputError, Place, quoted, suggest

if TYPE_CHECKING:  # it loads NumPy, which --help does without
    from fipscli.problem.problem import Problem

SOLVERS = ("auto", "newton", "slsqp", "trust-constr", "ipopt")
FORMULATIONS = ("periodic", "paper")
MESHES = ("auto", "fourier", "arcs")
FILE_OPTIONS = ("N", "mesh", "solver", "formulation", "tol", "starts", "seed")
_CHOICES = {"solver": SOLVERS, "formulation": FORMULATIONS, "mesh": MESHES}
_WHOLE_FROM = {"N": 2, "max_N": 3, "starts": 1, "seed": 0, "samples": 2, "max_switches": 0}
_RANGES = {"tol": (1e-15, 0.5), "time_limit": (1e-9, math.inf)}


@dataclass(frozen=True)
class Settings:
    N: int | None = None  # None is `auto`
    max_N: int | None = None
    tol: float = 1e-8
    solver: str = "auto"
    formulation: str = "periodic"
    starts: int = 1
    seed: int = 0
    checks: bool = True
    time_limit: float | None = None
    mesh: str = "auto"
    is_thrifty: bool = False  # no accuracy was asked for, so the last digits of `tol` are bought only while cheap

    @property
    def may_use_arcs(self) -> bool:
        return self.mesh != "fourier" and self.N is None and self.formulation != "paper"


def choose_settings(problem: "Problem", /, **given: Any) -> Settings:
    """Settings from a file's options and from the arguments that are not None."""
    options, needs_arcs = problem.options, problem.needs_arcs
    if unknown := given.keys() - Settings.__match_args__[:-1]:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    chosen = {name: read_setting(name, value) for name, value in given.items() if value is not None}
    # An argument wins over an option that it cannot be combined with.
    overruled = ("N", "formulation") if chosen.get("mesh") == "arcs" else ("mesh",) if _needs_fourier(chosen) else ()
    merged = {name: value for name, value in options.items() if name not in overruled} | chosen
    if merged.get("mesh") == "arcs" and _needs_fourier(merged):
        message = f"{_why_fourier(merged)} means the Fourier grid, and cannot be used on arcs"
        raise InputError(message, mend="Leave one of them out.")
    if needs_arcs and (merged.get("mesh") == "fourier" or _needs_fourier(merged)):
        cause = _why_fourier(merged)
        message = f"{cause} means the Fourier grid, which cannot follow the jumps that '{needs_arcs}' makes"
        raise InputError(message, mend="Leave it out. --max-N limits the nodes on arcs.")
    if (problem.memory or problem.leads) and merged.get("formulation") == "paper":
        message = f"the paper's formulation is not periodic, so a {problem.memory or 'delay'} has no past to read"
        raise InputError(message, mend="Leave it out.")
    if problem.memory == "filter":
        if merged.get("mesh") == "arcs":
            raise InputError("a filter acts on harmonics, which only the Fourier grid has", mend="Leave out the mesh.")
        merged["mesh"] = "fourier"
    return Settings(**merged, is_thrifty=not merged.keys() & {"tol", "max_N"})


def _needs_fourier(settings: Mapping[str, Any]) -> bool:
    return settings.get("N") is not None or settings.get("formulation") == "paper"


def _why_fourier(settings: Mapping[str, Any]) -> str:
    if settings.get("N"):
        return "a fixed N"
    return "the paper's formulation" if _needs_fourier(settings) else "--mesh fourier"


def read_setting(name: str, value: Any, place: Place | None = None) -> Any:
    text = str(value).strip().lower()
    if name == "checks":
        return bool(value)
    if name == "N" and text == "auto":
        return None
    if name in _CHOICES:
        if (word := text.replace("_", "-")) not in _CHOICES[name]:
            raise InputError(f"unknown {name} {quoted(text)}", place, suggest(word, _CHOICES[name], "choices"))
        return word
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if name in _WHOLE_FROM:
        if not (number.is_integer() and number >= _WHOLE_FROM[name]):
            wanted = f"a whole number from {_WHOLE_FROM[name]}{', or auto' if name == 'N' else ''}"
            raise InputError(f"{name} must be {wanted}, not {quoted(text)}", place)
        return int(number)
    low, high = _RANGES[name]
    if not low <= number <= high:
        wanted = "a positive number" if math.isinf(high) else f"a number from {low:g} to {high:g}"
        raise InputError(f"{name} must be {wanted}, not {quoted(text)}", place)
    return number
