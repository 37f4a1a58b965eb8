"""The filter of Wächter and Biegler (2006), section 2.3: which trial points count as progress."""

_VIOLATION_MARGIN, _MERIT_MARGIN, _ARMIJO = 1e-5, 1e-8, 1e-8
_ROUNDING = 1e-14


class Filter:
    """Pairs of constraint violation and barrier merit, each per node, that a trial point must beat."""

    def __init__(self, first_violation: float) -> None:
        self._largest = 1e4 * max(1.0, first_violation)
        self._small = 1e-4 * max(1.0, first_violation)
        self._entries: list[tuple[float, float]] = []

    def clear(self) -> None:
        self._entries.clear()

    def accepts(self, now: tuple[float, float], trial: tuple[float, float], slope: float, length: float) -> bool:
        """`slope` is the merit's derivative along the step. An accepted point may extend the filter."""
        (violation, merit), (new_violation, new_merit) = now, trial
        new_merit -= _ROUNDING * max(abs(merit), 1e-3)
        if not (new_violation < self._largest and abs(new_merit) < float("inf")):
            return False
        if any(new_violation >= v and new_merit >= m for v, m in self._entries):
            return False
        promises_descent = slope < 0 and length * min(-slope, 1e100) ** 2.3 > violation**1.1
        descends = new_merit <= merit + _ARMIJO * length * slope
        if promises_descent and (descends or violation <= self._small):
            return descends
        corner = ((1 - _VIOLATION_MARGIN) * violation, merit - _MERIT_MARGIN * violation)
        if new_violation > corner[0] and new_merit > corner[1]:
            return False
        self._entries.append(corner)
        return True
