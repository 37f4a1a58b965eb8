"""A matrix from a file."""

from pathlib import Path

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.errors import Place


def read_grid(path: Path, place: Place) -> Array:
    """Shape (rows, columns). `place` is where the problem names the file."""
    return np.loadtxt(path, delimiter=",", ndmin=2)
