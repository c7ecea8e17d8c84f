"""When Newton's method has converged, and when it needs a new Jacobian."""

import numpy as np
from petsc4py import PETSc

Reason = PETSc.SNES.ConvergedReason
ROUNDING_LEVEL = 1e-10  # a relative correction this small may be rounding, if it has stopped shrinking
_TIGHTEST_TOLERANCE = 1e-14
_LOOSEST_TOLERANCE = 1e-8
_SLOW_RATE = 0.3  # at this rate of convergence a new Jacobian is worth its price at once
_STEPS_TO_TRUST_A_RATE = 4
_ITERATIONS_BETWEEN_JACOBIANS = 6


class NewtonConvergence:
    """Newton's method stops when the error left is a fraction of the predictor's.

    The first correction measures the predictor's error. After a correction of size c at the rate of
    convergence r, the error left is about c·r/(1 − r). All sizes are relative to the solution.

    Attributes:
        correction: The size of the last correction.
        is_converged_by_known_rate: Whether a rate that was measured in an earlier solve shows the last
            correction to be enough, so that no residual is needed to judge it.
        wants_jacobian: Whether the next correction should have a new Jacobian.
    """

    def __init__(self, *, several_fields: bool) -> None:
        # The residual of one field in large units would hide that of another.
        self._trusts_residual = not several_fields
        self._rate = np.inf
        self._predictor_error_at_rate = np.inf
        self._steps_left_for_rate = 0
        self.correction = np.inf
        self.is_converged_by_known_rate = False
        self.wants_jacobian = False

    def begin(self, fraction: float, *, new_jacobian: bool, full_newton: bool) -> None:
        """Begin a solve. With `full_newton`, every iteration gets a new Jacobian."""
        self._fraction = fraction
        self._is_full_newton = full_newton
        self._corrections = 0
        self.correction = np.inf
        self.is_converged_by_known_rate = False
        self.wants_jacobian = new_jacobian or full_newton
        if self.wants_jacobian:
            self._steps_left_for_rate = 0

    def record_correction(self, size: float) -> None:
        """Take note of the relative size of the correction that was just computed."""
        self.correction = size
        self._jacobian_is_fresh = self.wants_jacobian
        self._corrections += 1
        if self._corrections == 1:
            self._predictor_error = size
            self._tolerance = float(np.clip(self._fraction * size, _TIGHTEST_TOLERANCE, _LOOSEST_TOLERANCE))
        # A predictor's error that has grown may mean that the problem has changed, as at a kink.
        rate_applies = (
            not self._jacobian_is_fresh
            and self._steps_left_for_rate > 0
            and self._predictor_error <= 2 * self._predictor_error_at_rate
        )
        self.is_converged_by_known_rate = rate_applies and self._error_left_is_small(2 * self._rate)
        if self.is_converged_by_known_rate:
            self._steps_left_for_rate -= 1
        self.wants_jacobian = self._is_full_newton

    def judge(self, iteration: int, residual_norm: float) -> int:
        """Return SNES's reason to stop, or CONVERGED_ITERATING to go on."""
        if not np.isfinite(residual_norm):
            return Reason.DIVERGED_FUNCTION_NANORINF
        if residual_norm == 0:
            return Reason.CONVERGED_FNORM_ABS
        if iteration == 0:
            self._last_residual_norm = residual_norm
            self._last_correction = np.inf
            return Reason.CONVERGED_ITERATING
        rate = self._measured_rate(residual_norm)
        if iteration == 1 and not self._trusts_residual:  # one correction alone shows no rate
            is_small = self.correction <= self._tolerance
            return Reason.CONVERGED_SNORM_RELATIVE if is_small else Reason.CONVERGED_ITERATING
        self._remember(rate)
        if self.correction <= self._tolerance or self._error_left_is_small(rate) or self._is_rounding(rate):
            return Reason.CONVERGED_SNORM_RELATIVE
        if rate > 2 and iteration > 1 and self.correction > ROUNDING_LEVEL and not self._is_full_newton:
            return Reason.DIVERGED_DTOL
        is_due = iteration % _ITERATIONS_BETWEEN_JACOBIANS == 0
        self.wants_jacobian = self._is_full_newton or rate > _SLOW_RATE or is_due
        return Reason.CONVERGED_ITERATING

    def _measured_rate(self, residual_norm: float) -> float:
        """Return the slower of the rates at which the residual and the correction have just shrunk."""
        residual_rate = residual_norm / self._last_residual_norm if self._trusts_residual else 0.0
        correction_rate = self.correction / self._last_correction
        self._last_residual_norm = residual_norm
        self._last_correction = self.correction
        return max(residual_rate, correction_rate)

    def _remember(self, rate: float) -> None:
        """Keep a rate for the next steps, unless a new Jacobian has made it better than theirs will be."""
        self._rate = rate
        self._predictor_error_at_rate = self._predictor_error
        self._steps_left_for_rate = 0 if self._jacobian_is_fresh else _STEPS_TO_TRUST_A_RATE

    def _error_left_is_small(self, rate: float) -> bool:
        return rate < 1 and self.correction * rate / (1 - rate) <= self._tolerance

    def _is_rounding(self, rate: float) -> bool:
        """Return whether tiny corrections have stopped shrinking, and no old Jacobian is to blame."""
        has_stalled = rate > _SLOW_RATE and self.correction <= ROUNDING_LEVEL
        return has_stalled and (self._jacobian_is_fresh or self.correction <= 1e-13)
