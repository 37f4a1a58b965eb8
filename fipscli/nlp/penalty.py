"""Small quadratic costs that keep ripple out of controls which have no cost of their own.

Both vanish as the grid is refined, and neither is part of the objective that is reported.
"""

import numpy as np

from fipscli.arrays import Array
from fipscli.nlp.layout import Layout

_ZIGZAG_WEIGHT = 0.1
_SQUARED_SECOND_DIFFERENCE = (6.0, -4.0, 1.0)


class Penalty:
    """z^T P z / 2 in the scaled NLP, with the lower triangle of P as `rows`, `columns` and `values`.

    One part is on the top mode of an even grid, which Theta cannot see. The other is on the second
    differences of the `calmed` variables.
    """

    def __init__(self, layout: Layout, has_top_mode: bool, calmed: tuple[int, ...]) -> None:
        tops = np.arange(layout.tops.start, layout.tops.stop if has_top_mode else layout.tops.start)
        terms = [(tops, tops, np.ones(tops.size))]
        for variable in calmed:
            own = variable * layout.N + np.arange(layout.N)
            for lag, weight in enumerate(_SQUARED_SECOND_DIFFERENCE):
                other = np.roll(own, lag)
                terms.append(
                    (np.maximum(own, other), np.minimum(own, other), np.full(own.size, _ZIGZAG_WEIGHT * weight))
                )
        self.rows, self.columns, self.values = (np.concatenate(part) for part in zip(*terms, strict=True))
        self._halved = np.where(self.rows == self.columns, 0.5, 1.0) * self.values

    def gradient(self, z: Array) -> Array:
        below = np.bincount(self.rows, self._halved * z[self.columns], z.size)
        return below + np.bincount(self.columns, self._halved * z[self.rows], z.size)

    def cost(self, z: Array) -> float:
        return float(z @ self.gradient(z)) / 2
