"""The solvers by name. Each is imported when it is first wanted."""

from importlib import import_module

from fipscli.solvers.interface import Solver


def find_solver(name: str) -> Solver:
    module = name.replace("-", "_")
    return getattr(import_module(f"fipscli.solvers.{module}"), f"solve_{module}")
