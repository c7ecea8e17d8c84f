"""The linear equation M(t)u′ + A(t)u = f(t), for which a step is one product with M and one solve."""

import numpy as np
import ufl
from petsc4py import PETSc

from hindstep._algebra.residuals import SemilinearResidual
from hindstep._algebra.stage import Accuracy, Stage
from hindstep._algebra.step_matrix import StepMatrix
from hindstep._algebra.system import System, SystemSetup
from hindstep._model.model import Model


class LinearSystem(System):
    """This system solves (σM + A)u = Mw + f.

    The form `implicit` is affine in u. The form `explicit` joins f, at the `explicit_values` of a stage.

    Attributes:
        mass, operator, load: M, A and f.
        operator_form: The bilinear form of A.
        is_steady: Whether M and A are constant in time.
    """

    def __init__(self, model: Model, setup: SystemSetup, implicit: ufl.Form, explicit: ufl.Form) -> None:
        super().__init__(model, setup)
        self._residual = SemilinearResidual(self.assembler, implicit, explicit, self.moving)
        self.mass = self._residual.mass
        self.operator = self._residual.operator
        self.load = self._residual.load
        self.operator_form = self._residual.operator_form
        self.is_steady = self.mass.is_steady and self.operator.is_steady

        terms = [*self.mass.terms, *self.operator.terms]
        self._matrices_separate = all(term.separates for term in terms)
        if not self._matrices_separate or (self.load.rest is not None and not self.has_explicit_terms):
            setup.log("some terms do not separate into a(t)·g(x), and are assembled at each step")
        self._step_matrix = StepMatrix(terms, self.layout, self.constraints, lifts=not self.boundary.is_zero)
        self._shift_of_matrix = np.nan
        self._time_of_matrix = np.nan
        self._rhs = self.layout.vector()
        self._history_term = self.layout.vector()

    @property
    def needs_guess(self) -> bool:
        return not self.solver.is_exact

    @property
    def has_explicit_terms(self) -> bool:
        return self._residual.load_depends_on_u

    def prepare(self, time: float, shift: float) -> None:
        self._residual.move_to(time)
        self._update_step_matrix(time, shift)

    def solve(self, stage: Stage, u: PETSc.Vec, fallback_guess: PETSc.Vec, accuracy: Accuracy) -> None:
        self._residual.move_to(stage.time, stage.explicit_values)
        self._update_step_matrix(stage.time, stage.shift)
        rhs = self._rhs
        if self.mass.is_steady:
            stage.history_term.write_mass_product(self.mass.steady_matrix, rhs)
        else:
            stage.history_term.write(self._history_term)
            self.mass.mult(self._history_term, rhs)
        tolerance = 0.0
        if self.needs_guess:
            tolerance = accuracy.relative_residual * self.layout.least_field_norm(rhs)
        self.load.add_to(rhs)
        if stage.load is not None:
            rhs.axpy(1, stage.load)
        self.solve_step_matrix(rhs, u, self.boundary_values(stage.time), tolerance)

    def solve_step_matrix(
        self, rhs: PETSc.Vec, u: PETSc.Vec, fixed_values: np.ndarray, tolerance: float
    ) -> None:
        """Solve with the present step matrix and these boundary values. `rhs` is overwritten."""
        if not self.boundary.is_zero:
            self._step_matrix.subtract_fixed_columns(rhs, fixed_values)
        self.constraints.restrict(rhs)
        u.array[self.constraints.removed] = 0
        self.solver.solve(rhs, u, tolerance)
        self.constraints.extend(u, fixed_values)

    def load_at(self, time: float) -> PETSc.Vec:
        """Return f at a time, in a new vector. The system must have no explicit terms."""
        self._residual.move_to(time)
        load = self.layout.vector()
        self.load.add_to(load)
        return load

    def residual(self, time: float, rate: PETSc.Vec, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self._residual.evaluate(time, rate, u, out)

    def linearise(self, time: float, shift: float, u: PETSc.Vec) -> PETSc.Mat:
        self.prepare(time, shift)
        return self._step_matrix.matrix

    def mass_matrix(self, time: float, u: PETSc.Vec) -> PETSc.Mat:
        return self._residual.mass_matrix(time, u)

    def _update_step_matrix(self, time: float, shift: float) -> None:
        """Build σM + A anew for a new shift, and otherwise change only the terms that have moved."""
        mass_weights = [shift * term.weight for term in self.mass.terms]
        weights = np.array([*mass_weights, *(term.weight for term in self.operator.terms)])
        is_new_shift = shift != self._shift_of_matrix
        was_reassembled = time != self._time_of_matrix and not self._matrices_separate
        self._shift_of_matrix = shift
        self._time_of_matrix = time
        if is_new_shift:
            self._step_matrix.set_weights(weights, rebuild=True)
            self.setup.work.matrix_assemblies += 1
            mass_diagonal = self.mass.diagonal() * shift
            self._give_to_solver(self._step_matrix.matrix, mass_diagonal, will_drift=not self.is_steady)
        elif was_reassembled or (weights != self._step_matrix.weights).any():
            self._step_matrix.set_weights(weights, rebuild=was_reassembled)
            self.setup.work.matrix_updates += 1
            self.solver.matrix_drifted()
