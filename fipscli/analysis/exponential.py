"""The exponentials of many small matrices at once. SciPy takes a stack one matrix at a time."""

from math import comb, factorial

import numpy as np

from fipscli.arrays import Array

_DEGREE, _REACH = 7, 0.9  # of the Padé approximant, and the norm up to which it is exact to rounding (Higham, 2005)
_TERMS = [comb(_DEGREE, k) * factorial(2 * _DEGREE - k) for k in range(_DEGREE + 1)]


def exponentials(matrices: Array) -> Array:
    """exp(A) = r(A / 2^s)^(2^s) for each finite A of `matrices` (..., n, n), where r = (even - odd)^-1 (even + odd)."""
    halvings = np.maximum(np.frexp(np.abs(matrices).sum(axis=-1).max(axis=-1) / _REACH)[1], 0)
    scaled = np.ldexp(matrices, -halvings[..., None, None])
    powers = [np.eye(matrices.shape[-1]), square := scaled @ scaled, fourth := square @ square, fourth @ square]
    even, odd = (sum(float(term) * power for term, power in zip(_TERMS[k::2], powers, strict=True)) for k in (0, 1))
    found = np.linalg.solve(even - scaled @ odd, even + scaled @ odd)
    for count in range(int(halvings.max(initial=0))):
        own = found[halvings > count]
        found[halvings > count] = own @ own
    return found
