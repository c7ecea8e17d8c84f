"""When Newton's method has converged, and when it needs a new Jacobian."""

import numpy as np
from petsc4py import PETSc

Reason = PETSc.SNES.ConvergedReason
NOISE = 1e-10  # a relative correction that may be rounding, if it has stopped shrinking
_SLOW = 0.3  # a rate of convergence at which a new Jacobian is worth its price at once
_TRUSTED = 4  # steps for which a measured rate stands in for another residual


class Convergence:
    """Stops when the error that is left is a fraction of the predictor's, which the first correction is."""

    def __init__(self, *, several_fields: bool) -> None:
        # The residual of one field in large units would hide that of another.
        self._by_residual = not several_fields
        self.size = self._rate = self._measured_at = np.inf
        self._trust = 0
        self.settled = self.wants_jacobian = False

    def begin(self, fraction: float, *, new_jacobian: bool, careful: bool) -> None:
        self._fraction, self._careful, self._count = fraction, careful, 0
        self.size = np.inf
        self.settled, self.wants_jacobian = False, new_jacobian or careful
        if self.wants_jacobian:
            self._trust = 0

    def corrected(self, size: float) -> None:
        """After a correction of this relative size, `settled` says that no residual is needed to judge it."""
        self.size, self._fresh, self._count = size, self.wants_jacobian, self._count + 1
        if self._count == 1:
            self._first, self._tolerance = size, float(np.clip(self._fraction * size, 1e-14, 1e-8))
        # A correction that has grown may mean that the problem has changed, as at a kink.
        familiar = not self._fresh and self._trust > 0 and self._first <= 2 * self._measured_at
        self.settled = familiar and self._is_within(2 * self._rate)
        self._trust, self.wants_jacobian = self._trust - self.settled, self._careful

    def judge(self, iteration: int, residual: float) -> int:
        if not np.isfinite(residual):
            return Reason.DIVERGED_FUNCTION_NANORINF
        if residual == 0:
            return Reason.CONVERGED_FNORM_ABS
        if iteration == 0:
            self._last = residual, np.inf
            return Reason.CONVERGED_ITERATING
        size, (last_residual, last_size) = self.size, self._last
        self._last = residual, size
        if iteration == 1 and not self._by_residual:
            return Reason.CONVERGED_SNORM_RELATIVE if size <= self._tolerance else Reason.CONVERGED_ITERATING
        rate = self._rate = max(self._by_residual * residual / last_residual, size / last_size)
        self._measured_at, self._trust = self._first, 0 if self._fresh else _TRUSTED
        at_rounding = rate > _SLOW and size <= NOISE and (self._fresh or size <= 1e-13)
        if size <= self._tolerance or self._is_within(rate) or at_rounding:
            return Reason.CONVERGED_SNORM_RELATIVE
        if rate > 2 and iteration > 1 and size > NOISE and not self._careful:
            return Reason.DIVERGED_DTOL
        self.wants_jacobian = self._careful or rate > _SLOW or iteration % 6 == 0
        return Reason.CONVERGED_ITERATING

    def _is_within(self, rate: float) -> bool:
        return rate < 1 and self.size * rate / (1 - rate) <= self._tolerance
