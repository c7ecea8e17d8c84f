"""Newton's method for the stages on which its plain form fails: phase changes, roots, strong reactions."""

import math

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.newton_convergence import ROUNDING_LEVEL
from hindstep._algebra.poles import Poles
from hindstep._algebra.stage_equation import StageEquation
from hindstep._algebra.system import System

NOT_FINITE = "it met values at which the equation is not finite"
NOT_CONVERGED = "it did not converge"
_MAX_ITERATIONS = 2000  # a front may need one for each cell that it crosses
_PATIENCE = 100  # iterations in which the correction does not halve
_PATIENCE_WITH_ERROR_CONTROL = 15  # a shorter step is then the cheaper remedy
_MAX_ROUGH_ITERATIONS = 12
_MAX_TRIALS = 60  # of one line search
_ACCEPTED_SLOPE = 0.1  # of the slope at the start of the line
_STALLED_ITERATIONS = 5
_FIRST_INERTIA = 1e3  # over the shift
_MAX_INERTIA = 1e15
_LAST_INERTIA = 0.1
_MAX_CONTINUATION_STEPS = 60


class SafeguardedNewton:
    """This is full Newton with a search along each correction d for the root of d·R(u − αd).

    Where R is monotone in u, as diffusion, stored amounts and sinks make it, that root minimises a convex
    energy on the line. So the iteration converges from anywhere, however sharp the corners of R are, where a
    search for a smaller ‖R‖ would stall.
    """

    def __init__(self, system: System, equation: StageEquation, poles: Poles) -> None:
        self._poles = poles
        self._equation = equation
        self._layout = system.layout
        self._solver = system.solver
        self._work = system.setup.work
        self._patience = _PATIENCE_WITH_ERROR_CONTROL if system.setup.has_error_control else _PATIENCE
        self._residual = system.layout.vector()
        self._correction = system.layout.vector()
        self._origin = system.layout.vector()

    def solve(self, u: PETSc.Vec, *, rough: bool = False) -> str | None:
        """Solve from the guess in `u`. Return why that failed, or None."""
        equation = self._equation
        equation.begin(new_jacobian=True, full_newton=True, rough=rough)
        equation.stage_residual(u, self._residual)
        self._has_met_undefined_values = False
        least_size = math.inf
        stalled_iterations = 0
        for _ in range(_MAX_ROUGH_ITERATIONS if rough else _MAX_ITERATIONS):
            if not np.isfinite(self._residual.norm()):
                return NOT_FINITE
            equation.newton_correction(self._residual, self._correction)
            self._work.newton_iterations += 1
            if equation.linear_failure is not None:
                return str(equation.linear_failure)
            size = equation.convergence.correction.beside_u
            stalled_iterations += 1
            if size < least_size / 2:
                least_size = size
                stalled_iterations = 0
            is_rounding = size <= ROUNDING_LEVEL and stalled_iterations >= _STALLED_ITERATIONS
            self._search_line(u)
            is_small = equation.convergence.is_correction_negligible or is_rounding
            if is_small and np.isfinite(self._residual.norm()) and equation.amounts_balance():
                return None
            if stalled_iterations > self._patience:
                break
        return NOT_FINITE if self._has_met_undefined_values else NOT_CONVERGED

    def solve_by_continuation(self, u: PETSc.Vec) -> str | None:
        """Follow the solution from the state in `u` as a step of no length grows to the whole one.

        That keeps to the branch that the equation itself takes, where a long step has several solutions.
        """
        equation = self._equation
        shift = equation.shift
        anchor = u.copy()
        reached = u.copy()
        inertia = _FIRST_INERTIA
        reached_inertia = math.inf
        failure: str | None = NOT_CONVERGED
        for _ in range(_MAX_CONTINUATION_STEPS):
            equation.add_inertia(inertia * shift, anchor)
            failure = self.solve(u, rough=inertia > 0)
            if failure is None and equation.has_negative_diagonal:
                failure = "the reaction grows faster than the step can follow"
            if failure is None and inertia == 0:
                return None
            if failure is None:
                u.copy(reached)
                reached_inertia = inertia
                inertia = inertia / 4 if inertia > _LAST_INERTIA else 0.0
                continue
            reached.copy(u)
            gap = (1 + reached_inertia) / (1 + inertia)
            if gap < 1.05 or inertia > _MAX_INERTIA:
                break
            inertia = (1 + inertia) * min(math.sqrt(gap), 100) - 1
        equation.add_inertia(0.0, anchor)
        return failure or NOT_CONVERGED

    def _search_line(self, u: PETSc.Vec) -> None:
        """Move `u` along the correction, by all of it unless that passes the root. Leave R(u) behind."""
        u.copy(self._origin)
        self._stop_short_of_poles(u)
        first_slope = self._slope()
        allowed = _ACCEPTED_SLOPE * abs(first_slope)
        low, high = 0.0, 1.0
        low_slope = first_slope
        high_slope = self._try(u, 1.0)
        # Without a descent at the start there is no root to look for, and only NaN is backed away from.
        if high_slope >= -allowed or (first_slope <= 0 and math.isfinite(high_slope)):
            return
        for trial in range(_MAX_TRIALS):
            # Regula falsi is quick on a smooth slope, and bisection is sure on a steep one.
            is_secant = trial % 2 == 0 and math.isfinite(high_slope) and first_slope > 0
            weight = low_slope / (low_slope - high_slope) if is_secant else 0.5
            length = low + weight * (high - low)
            slope = self._try(u, length)
            if abs(slope) <= allowed or (first_slope <= 0 and math.isfinite(slope)):
                return
            if slope > 0:
                low, low_slope = length, slope
            else:
                high, high_slope = length, slope
        self._try(u, low)

    def _stop_short_of_poles(self, u: PETSc.Vec) -> None:
        """Shorten the correction of a field that would pass a pole. Shortening all would stall them."""
        for _ in range(_MAX_TRIALS):
            u.waxpy(-1, self._correction, self._origin)
            if (field := self._poles.crossed_by(u)) is None:
                return
            self._correction.array[field.dofs] /= 2

    def _try(self, u: PETSc.Vec, length: float) -> float:
        u.waxpy(-length, self._correction, self._origin)
        self._equation.stage_residual(u, self._residual)
        slope = self._slope()
        self._has_met_undefined_values |= not math.isfinite(slope)
        return slope if math.isfinite(slope) else math.nan

    def _slope(self) -> float:
        """Return d·R, with each field and each equation scaled to size 1."""
        weights = self._solver.row_factors / self._solver.column_factors
        with np.errstate(all="ignore"):
            products = self._correction.array_r * self._residual.array_r
            sums = np.array([products[dofs].sum() for dofs in self._layout.fields])
            return float(self._layout.sum_over_ranks(sums) @ weights)
