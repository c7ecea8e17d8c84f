"""M(t)u′ + A(t)u = F(t), where a step is one product with M and one solve."""

import numpy as np
import ufl
from petsc4py import PETSc

from hindstep._algebra.assembly import SAME_PATTERN
from hindstep._algebra.residuals import Semilinear
from hindstep._algebra.system import Accuracy, Context, Past, System
from hindstep._model.model import Model

_MOST_ROUNDING = 64  # ulp of a term, in the step matrix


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
        if any(term.form for term in self._terms) or (self.load.rest is not None and not self.extrapolates):
            context.tell("some terms do not separate into a(t)·g(x), and are assembled at each step")
        self._columns = {}
        if not self.boundary.homogeneous:
            separated = [term for term in self._terms if term.form is None]
            self._columns = {term: self.constraints.fixed_columns(term.matrix) for term in separated}
        self._fixed = PETSc.Vec().createMPI((len(self._values), None), comm=self.layout.comm)
        self._rhs, self._lifted = self.layout.vector(), self.layout.vector()
        self._sigma = self._time = np.nan
        self._weights: np.ndarray = np.zeros(len(self._terms))
        self._rounding = self._weights
        self._whole = self._terms[0].matrix.duplicate()
        self._matrix: PETSc.Mat = None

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
        weights = np.array([t.weight * (sigma if t in self.mass.terms else 1) for t in self._terms])
        reassembled = time != self._time and any(term.form for term in self._terms)
        rebuilt, self._sigma, self._time = sigma != self._sigma, sigma, time
        if rebuilt:
            self._combine(weights, afresh=True)
            self.context.work.matrix_assemblies += 1
            self._renew_solver(self._matrix, self.mass.diagonal() * sigma)
        elif reassembled or (weights != self._weights).any():
            self._combine(weights, afresh=reassembled)
            self.context.work.matrix_updates += 1
            self.solver.update()
        return self._matrix

    def mass_matrix(self, time: float, u: PETSc.Vec) -> PETSc.Mat:
        self._parts.move_to(time)
        if self.mass.steady:
            return self.mass.terms[0].matrix
        total = self._whole.duplicate()
        for term in self.mass.terms:
            total.axpy(term.weight, term.matrix, SAME_PATTERN)
        return total

    def _combine(self, weights: np.ndarray, *, afresh: bool) -> None:
        """Add only what has changed, until the rounding of those sums could show."""
        if afresh or (self._rounding > _MOST_ROUNDING * abs(weights)).any():
            self._whole.zeroEntries()
            self._weights = self._rounding = np.zeros_like(weights)
        for term, change in zip(self._terms, weights - self._weights, strict=True):
            if change:
                self._whole.axpy(change, term.matrix, SAME_PATTERN)
        self._weights, self._rounding = weights, self._rounding + abs(weights)
        reduced = self.constraints.reduce(self._whole)
        if self._matrix is None:
            self._matrix = reduced
        elif reduced is not self._matrix:  # the solver's symbolic factorisation belongs to the first
            reduced.copy(self._matrix, SAME_PATTERN)
            reduced.destroy()

    def _lift(self, rhs: PETSc.Vec, values: np.ndarray) -> None:
        """Move the columns of the fixed dofs to the right-hand side."""
        for term, weight in zip(self._terms, self._weights, strict=True):
            if term in self._columns:
                np.multiply(values, -weight, out=self._fixed.array)
                self._columns[term].multAdd(self._fixed, rhs, rhs)
            else:
                self._lifted.array[self.constraints.fixed] = -weight * values
                term.matrix.multAdd(self._lifted, rhs, rhs)
