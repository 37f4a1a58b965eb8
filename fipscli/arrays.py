"""Names for the array types used throughout."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
_maximum = np.maximum.reduce  # the method goes through a Python wrapper, and this is called very often


def largest(values: Array) -> float:
    """The largest modulus: 0 for no values, NaN if any is NaN."""
    return float(_maximum(np.abs(values), None)) if values.size else 0.0


def sum_into(positions: Array, values: Array, size: int) -> Array:
    """An array of `size` zeros, with each of `values` added at its position."""
    return np.bincount(positions, values, size) if positions.size else np.zeros(size)
