"""Keeps a step from turning an angle so far that it lands in another basin.

A sine is bounded, so the line search finds little wrong with a step that has jumped over several of its waves.
"""

from fipscli.arrays import Array, largest
from fipscli.nlp.nlp import NLP

_RADIANS = 1.0  # the first limit, well within half a wave
_GROWTH = 1.2  # a faster one takes fewer steps over a long way, but sooner jumps a wave
_HARMLESS = 1e-3  # a scaled step so short is not worth evaluating the angles for


class TurnLimit:
    """The limit grows for as long as it binds, so that an angle can still travel far."""

    def __init__(self) -> None:
        self._limit = _RADIANS

    def share_allowed(self, nlp: NLP, z: Array, step: Array) -> float:
        """min(1, limit / turn), where turn is the most that `step` changes any angle at any node."""
        if not nlp.model.has_angles or largest(step) < _HARMLESS:
            return 1.0
        turn = largest(nlp.model.angles(nlp.arguments(z + step)) - nlp.model.angles(nlp.arguments(z)))
        share = self._limit / turn if self._limit < turn < float("inf") else 1.0
        self._limit = self._limit * _GROWTH if share < 1 else _RADIANS
        return share
