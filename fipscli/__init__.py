"""Periodic optimal control by the Fourier integral pseudospectral method.

The public API is `load`, `solve` and `sweep`. They are imported on first use, which keeps `fips --help` quick.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fipscli.api import load, solve, sweep

__version__ = "0.1.0"
__all__ = ["load", "solve", "sweep"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'fipscli' has no attribute {name!r}")
    from fipscli import api

    return getattr(api, name)
