"""Nonlinear stages by Newton's method, with a Jacobian that is kept while it serves."""

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from hindstep._algebra.layout import combine
from hindstep._algebra.newton_convergence import ROUNDING_LEVEL, NewtonConvergence, Reason
from hindstep._algebra.residuals import (
    QuasilinearResidual,
    SemilinearResidual,
    copy_to_function,
    residual_form,
)
from hindstep._algebra.snes import new_snes
from hindstep._algebra.stage import Accuracy, Stage
from hindstep._algebra.system import System, SystemSetup
from hindstep._errors import HindstepError, InputError, SolveError
from hindstep._model.constants import Number
from hindstep._model.model import Model
from hindstep._solvers.options import reason_name
from hindstep._solvers.refresh import RefreshPolicy

_CORRECTION_TOLERANCE = 1e-4  # the relative residual of each linear solve
_FAILURES = {
    "DIVERGED_FUNCTION_NANORINF": "it met values at which the equation is not finite",
    "DIVERGED_LINE_SEARCH": "no correction lowers the residual",
    "DIVERGED_MAX_IT": "it did not converge",
}


class NewtonSystem(System):
    """This system solves a stage with an old Jacobian first, and by full Newton if that fails."""

    def __init__(self, model: Model, setup: SystemSetup, also_fixed: np.ndarray | None = None) -> None:
        super().__init__(model, setup, also_fixed)
        self._shift = Number(model.mesh, 0)
        self._rate_function = fem.Function(model.space)
        self._residual: SemilinearResidual | QuasilinearResidual
        if model.is_linear(model.implicit):
            self._residual = SemilinearResidual(self.assembler, model.implicit, model.explicit, self.moving)
        else:
            self._residual = QuasilinearResidual(self.assembler, self._rate_function, self.moving)
        derivative = model.derivative(residual_form(model, self._rate_function))
        self._jacobian_form = self._shift * model.mass + derivative
        self._assembled: tuple[PETSc.Mat, fem.Form] | None = None
        self._jacobian: PETSc.Mat = None
        self._shift_of_jacobian = np.nan
        self._refresh_policy = RefreshPolicy()

        self._history_term = self.layout.vector()
        self._iterate = self.layout.vector()
        self._rate = self.layout.vector()
        self._scratch = self.layout.vector()
        self._convergence = NewtonConvergence(several_fields=len(model.fields) > 1)
        self._linear_failure: HindstepError | None = None
        self._modified_newton = new_snes(self, self.layout, "basic", 12, setup.settings.options)
        self._full_newton = new_snes(self, self.layout, "bt", 50, setup.settings.options)

    def solve(self, stage: Stage, u: PETSc.Vec, fallback_guess: PETSc.Vec, accuracy: Accuracy) -> None:
        self._stage = stage
        stage.history_term.write(self._history_term)
        boundary_values = self.boundary_values(stage.time)
        fraction = 0 if self.setup.settings.kind == "direct" else accuracy.fraction
        needs_jacobian = stage.shift != self._shift_of_jacobian or self._is_jacobian_worn_out()
        for snes in (self._modified_newton, self._full_newton):
            u.array[self.boundary.dofs] = boundary_values
            self._convergence.begin(
                fraction, new_jacobian=needs_jacobian, full_newton=snes is self._full_newton
            )
            failure = self._attempt(snes, u)
            if failure is None:
                self.constraints.extend(u, u.array_r[self.constraints.fixed])
                return
            fallback_guess.copy(u)
        self._shift_of_jacobian = np.nan
        raise SolveError(
            f"Newton's method failed: {failure}. Take a smaller step, and keep each term defined, "
            "as sqrt(max(u, 0)) does"
        )

    def residual(self, time: float, rate: PETSc.Vec, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self._residual.evaluate(time, rate, u, out)

    def linearise(self, time: float, shift: float, u: PETSc.Vec) -> PETSc.Mat:
        self._rate.zeroEntries()
        self._renew_jacobian(time, shift, u, self._rate)
        return self._jacobian

    def mass_matrix(self, time: float, u: PETSc.Vec) -> PETSc.Mat:
        return self._residual.mass_matrix(time, u)

    # SNES calls the next four methods: see `NonlinearEquation`.

    def stage_residual(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        out.zeroEntries()
        if self._convergence.is_converged_by_known_rate:  # SNES asks after every correction, needed or not
            return
        stage = self._stage
        u.copy(self._iterate)
        self.constraints.extend(self._iterate, u.array_r[self.constraints.fixed])
        combine(self._rate, [stage.shift, -1], [self._iterate, self._history_term])
        self._residual.evaluate(stage.time, self._rate, self._iterate, out)
        if stage.load is not None:
            out.axpy(-1, stage.load)
        self.constraints.restrict(out)

    def newton_correction(self, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        out.zeroEntries()
        try:
            if self._convergence.wants_jacobian:
                self._renew_jacobian(self._stage.time, self._stage.shift, self._iterate, self._rate)
            self.solver.solve(residual, out, _CORRECTION_TOLERANCE * self.layout.least_field_norm(residual))
        except HindstepError as error:
            self._linear_failure = error
            out.zeroEntries()
        self._scratch.waxpy(-1, out, self._iterate)
        self._convergence.record_correction(self.layout.relative_size(out, self._scratch))

    def jacobian_product(self, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        if self._linear_failure is None:
            self._jacobian.mult(vector, out)

    def stopping_reason(self, iteration: int, residual_norm: float) -> int:
        return self._convergence.judge(iteration, np.nan if self._linear_failure else residual_norm)

    def _attempt(self, snes: PETSc.SNES, u: PETSc.Vec) -> str | None:
        """Run one of the two Newton methods. Return why it failed, or None if it converged."""
        self._linear_failure = None
        snes.solve(None, u)
        self.setup.work.newton_iterations += snes.getIterationNumber()
        if isinstance(self._linear_failure, InputError):
            raise self._linear_failure
        if self._linear_failure is not None:
            return str(self._linear_failure)
        reason = snes.getConvergedReason()
        correction = self._convergence.correction
        # A line search finds no descent in a residual that is all rounding.
        stopped_at_rounding = reason == Reason.DIVERGED_LINE_SEARCH and correction <= ROUNDING_LEVEL
        if reason <= 0 and not stopped_at_rounding:
            name = reason_name(Reason, reason)
            return _FAILURES.get(name, name)
        if reason == Reason.CONVERGED_ITS and correction > ROUNDING_LEVEL:
            return "the PETSc options end it before it has converged"
        self._refresh_policy.record(snes.getIterationNumber())
        return None

    def _is_jacobian_worn_out(self) -> bool:
        # A Newton iteration assembles a residual beside its solve, and costs about three solves.
        return self._refresh_policy.should_refresh(3 + self.solver.setup_cost / 3)

    def _renew_jacobian(self, time: float, shift: float, u: PETSc.Vec, rate: PETSc.Vec) -> None:
        """Assemble σM + ∂F/∂u at a state, and hand it to the solver."""
        self.model.set_state(time, u.array_r)
        copy_to_function(rate, self._rate_function)
        self._shift.value = shift
        if self._assembled is None:
            self._assembled = self.assembler.matrix(self._jacobian_form)
        else:
            matrix, compiled = self._assembled
            self.assembler.fill_matrix(compiled, matrix)
        self.setup.work.matrix_assemblies += 1
        jacobian = self.constraints.reduce(self._assembled[0])
        self._give_to_solver(jacobian, self._residual.mass_diagonal() * shift, will_drift=False)
        self._jacobian = jacobian
        self._shift_of_jacobian = shift
        self._refresh_policy = RefreshPolicy()
