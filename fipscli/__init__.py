"""Periodic optimal control by the Fourier integral pseudospectral method.

    import fipscli

    result = fipscli.solve("battery.yaml")      # or YAML text, a dict, or fipscli.example("battery")
    result.objective, result.warnings
    pandas.DataFrame(result.trajectory)
    result.plot()

`sweep` solves over a range of parameters, `branch` follows one cycle round its folds, `feedback` adds the law that
holds the cycle, and `pi_test` asks whether cycling pays at all. Bad input raises `InputError`. A problem without a
solution raises nothing: look at `status`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fipscli.analysis import NotChecked
    from fipscli.api import branch, example, examples, feedback, load, open_result, pi_test, solve, sweep
    from fipscli.branches.study import BranchResult
    from fipscli.outcomes import PiTestResult, Result, SweepResult
    from fipscli.output.folder import OutputError
    from fipscli.problem.errors import InputError
    from fipscli.problem.problem import Problem

__version__ = "0.1.0"
__all__ = [
    "load",
    "example",
    "examples",
    "solve",
    "sweep",
    "branch",
    "feedback",
    "pi_test",
    "open_result",
    "Problem",
    "Result",
    "SweepResult",
    "BranchResult",
    "PiTestResult",
    "InputError",
    "OutputError",
    "NotChecked",
]


def __getattr__(name: str) -> Any:
    """The API is imported on first use, which keeps `fips --help` quick."""
    if name not in __all__:
        raise AttributeError(f"module 'fipscli' has no attribute {name!r}")
    if name == "BranchResult":
        return import_module("fipscli.branches.study").BranchResult
    from fipscli import analysis, api
    from fipscli.output import folder

    return next(getattr(home, name) for home in (api, folder, analysis) if hasattr(home, name))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
