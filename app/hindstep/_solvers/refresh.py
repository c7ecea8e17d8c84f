"""Deciding when an old factorisation or Jacobian should be replaced."""

import math

_LEAST_SETUP_COST = 10  # in iterations; the estimates of smaller costs are not to be trusted


class RefreshPolicy:
    """This counts the iterations that an ageing matrix has lost, against the best solve with it."""

    def __init__(self) -> None:
        self._fewest_iterations = math.inf
        self._lost_iterations = 0.0

    def record(self, iterations: int) -> None:
        """Take note of the iterations of one more solve."""
        self._fewest_iterations = min(self._fewest_iterations, max(iterations, 1))
        self._lost_iterations += max(iterations - self._fewest_iterations, 0)

    def should_refresh(self, setup_cost: float) -> bool:
        """Return whether the lost iterations would have paid for a set-up that costs this many."""
        return self._lost_iterations > max(setup_cost, _LEAST_SETUP_COST)
