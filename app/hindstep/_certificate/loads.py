"""The load of w = u − G, where G lifts the Dirichlet data, in a form whose norm needs no solve in a step."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.assembly import SAME_PATTERN
from hindstep._certificate.hypotheses import Hypotheses
from hindstep._solvers.linear_solver import LinearSolver
from hindstep._solvers.mass_solver import MassSolver
from hindstep._solvers.methods import SolverSettings
from hindstep._work import Work


class Loads:
    """The load is Σ a_i(t) M z_i with the fixed vectors z_i of `basis`, plus a part bounded by φ.

    That part holds the sources and boundary data that do not separate, the residual of the linear
    solver, and what the inexact z_i leave over.
    """

    def __init__(self, hypotheses: Hypotheses, duration: float) -> None:
        self._system = system = hypotheses.system
        self._layout, self.mass = system.layout, system.mass.terms[0].matrix
        self._inverse_diagonal = self.mass.getDiagonal()
        self._inverse_diagonal.scale(hypotheses.diagonal_ratio())
        self._inverse_diagonal.reciprocal()
        self._largest_weight = self._inverse_diagonal.max()[1] ** 0.5
        # On a mesh of even cells, the solver's own norm is sharp enough, and costs nothing.
        self._even = self._largest_weight <= 100 * self._inverse_diagonal.min()[1] ** 0.5
        self._other, self._x, self._y = (self._layout.vector() for _ in range(3))
        self.lifts = self._lifts(hypotheses, duration)
        self._lift_gram = self.gram(self.lifts, self.lifts)
        self._separated = [term for term in system.operator.terms if term.form is None]

        matrices = [self.mass, *(term.matrix for term in self._separated)]
        loads = [each.copy() for each in system.load.vectors] + [
            m @ lift for m in matrices for lift in self.lifts
        ]
        self.basis, leftovers = [], []
        solve = MassSolver(system.constraints.reduce(self.mass.copy()), 1e-6) if loads else None
        for load in loads:
            assert solve is not None
            system.constraints.restrict(load)
            self.basis.append(solve(load))
            system.constraints.extend(self.basis[-1])
            self.mass.mult(self.basis[-1], self._x)
            system.constraints.restrict(self._x)
            load.axpy(-1, self._x)
            leftovers.append(self._phi(load))
        self._leftovers = np.array(leftovers)

    def norm(self, vector: PETSc.Vec) -> float:
        self.mass.mult(vector, self._x)
        return max(vector.dot(self._x), 0) ** 0.5

    def gram(self, rows: list[PETSc.Vec], columns: list[PETSc.Vec]) -> np.ndarray:
        products = np.zeros((len(rows), len(columns)))
        for row, vector in zip(products, rows, strict=True):
            self.mass.mult(vector, self._x)
            row[:] = self._x.mDot(columns)
        return products

    def lifting(self) -> np.ndarray:
        """G at the model's time: the factors of `lifts`, then nodal values for what does not separate."""
        boundary = self._system.boundary
        nodal = np.zeros(0 if boundary.separates else len(boundary.dofs))
        if not boundary.separates:
            boundary.evaluate_rest(nodal)
        return np.concatenate([boundary.factors(), nodal])

    def lifted(self, lifting: np.ndarray, out: PETSc.Vec) -> PETSc.Vec:
        self._nodal(lifting, out)
        if self.lifts:
            out.maxpy(lifting[: len(self.lifts)], self.lifts)
        return out

    def lifting_norm(self, lifting: np.ndarray) -> float:
        separated = gram_norm(self._lift_gram, lifting[: len(self.lifts)]) if self.lifts else 0.0
        return separated + (
            0 if self._system.boundary.separates else self.norm(self._nodal(lifting, self._y))
        )

    def of_step(self, lifting: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, float]:
        """The a_i and φ of the step just solved, given G and its BDF rate."""
        system, count = self._system, len(self.lifts)
        factors: list[Any] = [
            system.load.factors(),
            -rate[:count],
            *(-t.weight * lifting[:count] for t in self._separated),
        ]
        coefficients = np.concatenate(factors)
        phi = float(abs(coefficients) @ self._leftovers)
        phi += self._solver_error()
        inseparable = [
            t for t in system.operator.terms if t.form is not None and not system.boundary.homogeneous
        ]
        if system.load.rest is None and system.boundary.separates and not inseparable:
            return coefficients, phi

        other = self._other
        other.zeroEntries()
        if not system.boundary.separates:
            system.operator.mult(self._nodal(lifting, self._y), other)
            self.mass.multAdd(self._nodal(rate, self._y), other, other)
        if inseparable and self.lifts:
            self._y.zeroEntries()
            self._y.maxpy(lifting[:count], self.lifts)
            inseparable[0].matrix.multAdd(self._y, other, other)
        if system.load.rest is not None:
            other.axpy(-1, system.load.rest)
        system.constraints.restrict(other)
        return coefficients, phi + self._phi(other)

    def _solver_error(self) -> float:
        """φ of the residual of the system really solved; any other would hide a faulty integrator."""
        norm = self._system.solver.residual_norm()
        if norm is not None and (norm == 0 or self._even):
            return norm * self._largest_weight
        residual = self._system.solver.residual()
        residual.array[self._system.constraints.removed] = 0
        return self._phi(residual)

    def _nodal(self, lifting: np.ndarray, out: PETSc.Vec) -> PETSc.Vec:
        out.zeroEntries()
        if not self._system.boundary.separates:
            out.array[self._system.boundary.dofs] = lifting[len(self.lifts) :]
        return out

    def _phi(self, load: PETSc.Vec) -> float:
        """An upper bound of ‖M⁻¹·load‖."""
        self._x.pointwiseMult(load, self._inverse_diagonal)
        return load.dot(self._x) ** 0.5

    def _lifts(self, hypotheses: Hypotheses, duration: float) -> list[PETSc.Vec]:
        """Nearly harmonic, as a nodal lifting has a load that grows like 1/h²."""
        system = self._system
        if not system.boundary.terms:
            return []
        shift = max(hypotheses.steady_range[1], 0) + 0.01 / duration
        matrix = self.mass.copy()
        matrix.scale(shift)
        for term in system.operator.terms:
            if term.steady:
                matrix.axpy(1, term.matrix, SAME_PATTERN)
        lifts, loads = [self._layout.vector() for _ in system.boundary.terms], []
        for lift, (_, values) in zip(lifts, system.boundary.terms, strict=True):
            lift.array[system.boundary.dofs] = -values
            loads.append(matrix @ lift)
        solver = LinearSolver(
            SolverSettings(), Work(), solves=3 * len(lifts), dimension=system.model.mesh.topology.dim
        )
        solver.renew(system.constraints.reduce(matrix), self.mass.getDiagonal() * float(shift))
        for lift, load, (_, values) in zip(lifts, loads, system.boundary.terms, strict=True):
            system.constraints.restrict(load)
            lift.zeroEntries()
            solver.solve(load, lift, 1e-12 * load.norm())
            system.constraints.extend(lift, values)
        return lifts


def gram_norm(gram: np.ndarray, coefficients: np.ndarray) -> float:
    """The norm of a combination of vectors, rounded up for what cancellation may have lost."""
    size = abs(coefficients)
    return float(max(coefficients @ gram @ coefficients, 0) + 1e-15 * (size @ abs(gram) @ size)) ** 0.5
