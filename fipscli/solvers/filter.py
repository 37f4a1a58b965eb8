"""The filter of Wächter and Biegler (2006), section 2.3: which trial points count as progress."""

# IPOPT's defaults, under the names that they have in the paper.
_VIOLATION_MARGIN, _MERIT_MARGIN, _ARMIJO = 1e-5, 1e-8, 1e-8  # gamma_theta, gamma_phi, eta_phi
_LARGEST_VIOLATION, _SMALL_VIOLATION = 1e4, 1e-4  # theta_max and theta_min, over max(1, the first violation)
_SLOPE_POWER, _VIOLATION_POWER = 2.3, 1.1  # s_phi, s_theta

_STEEPEST = 1e100  # keeps the power of the slope from overflowing
_ROUNDING = 1e-14  # a relative rise of the merit that may be rounding error, and is forgiven
_LEAST_MERIT = 1e-3  # a merit near 0 still has the rounding error of its terms


class Filter:
    """Pairs of constraint violation and barrier merit, each per node, that a trial point must beat."""

    def __init__(self, first_violation: float) -> None:
        self._largest = _LARGEST_VIOLATION * max(1.0, first_violation)
        self._small = _SMALL_VIOLATION * max(1.0, first_violation)
        self._entries: list[tuple[float, float]] = []

    def clear(self) -> None:
        self._entries.clear()

    def accepts(self, now: tuple[float, float], trial: tuple[float, float], slope: float, length: float) -> bool:
        """Whether `trial`, a step of `length` from `now`, is progress. Both are (violation, merit).

        `slope` is the merit's derivative along the step. No entry may dominate the trial. If the switching condition
        length (-slope)^s_phi > violation^s_theta holds, Armijo's condition suffices, and at a small violation it is
        required. Otherwise either measure must fall by its margin, and `now`, less the margins, joins the filter.
        """
        (violation, merit), (new_violation, new_merit) = now, trial
        new_merit -= _ROUNDING * max(abs(merit), _LEAST_MERIT)
        if not (new_violation < self._largest and abs(new_merit) < float("inf")):
            return False
        if any(new_violation >= v and new_merit >= m for v, m in self._entries):
            return False
        promises_descent = slope < 0 and length * min(-slope, _STEEPEST) ** _SLOPE_POWER > violation**_VIOLATION_POWER
        descends = new_merit <= merit + _ARMIJO * length * slope
        if promises_descent and (descends or violation <= self._small):
            return descends
        corner = ((1 - _VIOLATION_MARGIN) * violation, merit - _MERIT_MARGIN * violation)
        if new_violation > corner[0] and new_merit > corner[1]:
            return False
        self._entries.append(corner)
        return True
