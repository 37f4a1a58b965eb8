"""Names for the array types used throughout."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


def largest(values: Array) -> float:
    """The largest modulus: 0 for no values, NaN if any is NaN."""
    return float(np.abs(values).max()) if values.size else 0.0
