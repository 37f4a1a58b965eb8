"""Primal-dual treatment of rounded kinks, after Chan, Golub and Mulet (1999).

Plain Newton steps overshoot a narrowly rounded |a|, because its slope saturates at 1 and its curvature
vanishes. Treating the slope as an unknown of its own, updated by its own linearisation, removes that.
"""

import numpy as np

from fipscli.arrays import Array
from fipscli.nlp.nlp import NLP

_TO_THE_LIMIT = 0.99  # the share of the way to a slope of 1 or -1 that one step may go


class KinkSlopes:
    def __init__(self) -> None:
        self._arguments: Array | None = None
        self._z, self._slopes = np.zeros(0), np.zeros(0)

    def follow(self, nlp: NLP, z: Array) -> Array | None:
        """The estimated slope of each kink at each node, after the step to `z`, shape (switches, N).

        With r = hypot(a, width), a step da takes the estimate s to a/r + (1 - s a/r) da/r.
        """
        if not nlp.model.switches:
            return None
        arguments, widths = nlp.model.switch_arguments(nlp.arguments(z))[: nlp.widths.size], nlp.widths[:, None]
        if self._arguments is None:
            self._slopes = arguments / np.hypot(arguments, widths)
        elif z is not self._z:
            length = np.hypot(self._arguments, widths)
            true, old = self._arguments / length, self._slopes
            wanted = true + (1 - old * true) / length * (arguments - self._arguments)
            self._slopes = np.clip(wanted, old - _TO_THE_LIMIT * (1 + old), old + _TO_THE_LIMIT * (1 - old))
        self._arguments, self._z = arguments, z
        return self._slopes
