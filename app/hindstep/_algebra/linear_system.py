"""M(t)u′ + A(t)u = F(t), where a step is one product with M and one solve."""

import numpy as np
import ufl
from petsc4py import PETSc

from hindstep._algebra.assembly import SAME_PATTERN, MatrixTerm
from hindstep._algebra.residuals import Semilinear
from hindstep._algebra.system import Accuracy, Context, Past, System
from hindstep._model.model import Model


class LinearSystem(System):
    """`implicit` is linear in u. `explicit` is evaluated at whatever the model's u holds."""

    def __init__(self, model: Model, context: Context, implicit: ufl.Form, explicit: ufl.Form) -> None:
        super().__init__(model, context)
        self._parts = parts = Semilinear(self.assembler, implicit, explicit)
        self.mass, self.operator, self.load = parts.mass, parts.operator, parts.load
        self.operator_form, self.extrapolates = parts.operator_form, parts.reads_u
        self.steady = self.mass.steady and self.operator.steady
        self.solver = self._new_solver(moving=not self.steady)

        self._terms = [*self.mass.terms, *self.operator.terms]
        self._reduced = {
            term: self._reduce(term) for term in self._terms if not term.steady and not term.form
        }
        self._columns = {}
        if not self.boundary.homogeneous:
            separated = [term for term in self._terms if term.form is None]
            self._columns = {term: self.constraints.fixed_columns(term.matrix) for term in separated}
        self._fixed = PETSc.Vec().createMPI((len(self._values), None), comm=self.layout.comm)
        self._rhs, self._lifted = self.layout.vector(), self.layout.vector()
        self._sigma, self._weights = np.nan, [np.nan]

    @property
    def needs_guess(self) -> bool:
        return not self.solver.exact

    def solve(
        self,
        time: float,
        sigma: float,
        past: Past,
        u: PETSc.Vec,
        previous: PETSc.Vec,
        accuracy: Accuracy,
        load: PETSc.Vec | None = None,
    ) -> None:
        self.linearise(time, sigma, u)
        if self.mass.steady:
            past.weighted(self.mass.terms[0].matrix, self._rhs)
        else:
            self.mass.mult(past.values(), self._rhs)
        tolerance = accuracy.relative * self.layout.least_norm(self._rhs) if self.needs_guess else 0.0
        self.load.add_to(self._rhs)
        if load is not None:
            self._rhs.axpy(1, load)
        self.boundary.evaluate(self._values)
        self.invert(self._rhs, u, self._values, tolerance)

    def invert(self, rhs: PETSc.Vec, u: PETSc.Vec, values: np.ndarray, tolerance: float) -> None:
        """Solve with the present step matrix and these boundary values. `rhs` is used up."""
        if not self.boundary.homogeneous:
            self._lift(rhs, values)
        self.constraints.restrict(rhs)
        u.array[self.constraints.removed] = 0
        self.solver.solve(rhs, u, tolerance)
        self.constraints.extend(u, values)

    def residual(self, time: float, rate: PETSc.Vec, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self._parts(time, rate, u, out)

    def linearise(self, time: float, sigma: float, u: PETSc.Vec) -> PETSc.Mat:
        self._parts.move_to(time)
        if sigma != self._sigma:
            self._build(sigma, time)
        elif not self.steady and self._renew_moving_part(time):
            self.context.work.matrix_updates += 1
            self.solver.update()
        return self._matrix

    def mass_matrix(self, time: float, u: PETSc.Vec) -> PETSc.Mat:
        self._parts.move_to(time)
        if self.mass.steady:
            return self.mass.terms[0].matrix
        return self._sum([(term.weight, term) for term in self.mass.terms])

    def _weight(self, term: MatrixTerm) -> float:
        return term.weight * (self._sigma if term in self.mass.terms else 1)

    def _sum(self, weighted: list[tuple[float, MatrixTerm]]) -> PETSc.Mat:
        total = self._terms[0].matrix.duplicate()
        for weight, term in weighted:
            total.axpy(weight, term.matrix, SAME_PATTERN)
        return total

    def _reduce(self, term: MatrixTerm) -> PETSc.Mat:
        return self.constraints.reduce(term.matrix.copy(), diagonal=False)

    def _build(self, sigma: float, time: float) -> None:
        first, self._sigma = np.isnan(self._sigma), sigma
        steady = self.constraints.reduce(self._sum([(self._weight(t), t) for t in self._terms if t.steady]))
        if first:
            self._matrix = steady if self.steady else steady.duplicate()
        elif self.steady:  # into the same matrix, so that its symbolic factorisation serves again
            steady.copy(self._matrix, SAME_PATTERN)
            steady.destroy()
        if not self.steady:
            self._steady_part, self._weights = steady, [np.nan]
            self._renew_moving_part(time)
        self.context.work.matrix_assemblies += 1
        diagonal = self.mass.diagonal()
        diagonal.scale(sigma)
        self.solver.renew(self._matrix, diagonal)

    def _renew_moving_part(self, time: float) -> bool:
        moving = [term for term in self._terms if not term.steady]
        weights = [time if term.form else self._weight(term) for term in moving]
        if weights == self._weights:
            return False
        self._weights = weights
        self._steady_part.copy(self._matrix, SAME_PATTERN)
        for term in moving:
            reduced = self._reduce(term) if term.form else self._reduced[term]
            self._matrix.axpy(self._weight(term), reduced, SAME_PATTERN)
            if term.form:
                reduced.destroy()
        return True

    def _lift(self, rhs: PETSc.Vec, values: np.ndarray) -> None:
        """Move the columns of the fixed dofs to the right-hand side."""
        for term in self._terms:
            if term in self._columns:
                np.multiply(values, -self._weight(term), out=self._fixed.array)
                self._columns[term].multAdd(self._fixed, rhs, rhs)
            else:
                self._lifted.array[self.constraints.fixed] = -self._weight(term) * values
                term.matrix.multAdd(self._lifted, rhs, rhs)
