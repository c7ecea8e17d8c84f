"""The general Runge–Kutta start: one step of collocation at t₁, …, t_k.

The polynomial of degree k through u⁰ must satisfy the equation at those k times, and its values u¹, …, uᵏ⁻¹
are kept. The k coupled stages are solved by projection onto a small basis, which grows by one solve with
the step matrix at a time. So this start too needs no second factorisation, whether the operator moves or
is nonlinear.
"""

import numpy as np

from hindstep._algebra.layout import field_scales
from hindstep._algebra.system import System
from hindstep._stepping.bdf import bdf_shift
from hindstep._stepping.history import History
from hindstep._stepping.polynomials import difference_weights, slope_weights
from hindstep._stepping.starters.projection_basis import ProjectionBasis

_MAX_SOLVES = 90
_ITERATIONS_BETWEEN_RESIDUALS = 3  # a frozen linearisation updates the residual in between


def try_to_start(system: System, history: History) -> bool:
    """Push k − 1 starting values, or return False if the iteration does not converge."""
    with np.errstate(all="ignore"):
        equations = _CollocationEquations(system, history)
        converged = equations.solve()
    if converged:
        for values in equations.values[1:-1]:
            history.next_level().array[:] = values
            history.push()
    return converged


class _CollocationEquations:
    """These are the equations m(Σ_l D_jl uˡ, v) + F(uʲ, t_j; v) = 0 for j = 1, …, k.

    D is the matrix that differentiates the polynomial. `values` has the rows u⁰, …, uᵏ, of owned dofs.
    """

    def __init__(self, system: System, history: History) -> None:
        self._system = system
        self._layout = system.layout
        order = history.order
        shift = bdf_shift(history)
        self._times = [history.data_time(j) for j in range(1, order + 1)]
        self._steps_in_segment = history.grid.count
        slopes = np.array([slope_weights(j, order + 1) for j in range(1, order + 1)])
        self._differentiation = slopes / history.step_size
        self._coupling = self._differentiation[:, 1:] - shift * np.eye(order)

        u = history.levels[0]
        middle_time = self._times[(order - 1) // 2]
        mass = system.mass_matrix(middle_time, u)
        step_matrix = system.linearise(middle_time, shift, u)
        self._diagonal = abs(step_matrix.getDiagonal().array_r)
        self._basis = ProjectionBasis(system, mass, step_matrix, _MAX_SOLVES)

        self.values = np.tile(u.array_r, (order + 1, 1))
        for row, time in zip(self.values[1:], self._times, strict=True):
            row[system.constraints.fixed] = system.boundary_values(time)
        self._residuals = np.zeros_like(self.values[1:])

    def solve(self) -> bool:
        """Iterate until two corrections in a row are small. Return whether that happened."""
        small_corrections = 0
        first_size = None
        for iteration in range(_MAX_SOLVES):
            if small_corrections or iteration % _ITERATIONS_BETWEEN_RESIDUALS == 0:
                self._evaluate_residuals()
            residual, size = self._dominant_residual()
            first_size = first_size or size
            if size == 0:
                return True
            if not size < 1e6 * first_size:
                return False
            self._basis.extend(residual)
            correction = self._correct()
            is_small = (self._field_norms(correction) <= self._tolerances()).all()
            small_corrections = small_corrections + 1 if is_small else 0
            if small_corrections == 2:
                return True
        return False

    def _tolerances(self) -> np.ndarray:
        """Return, for each field, a hundredth of the error that the steps will make."""
        order = len(self._times)
        highest_difference = self._field_norms(np.array([difference_weights(order)]) @ self.values)
        first_difference = self._field_norms(self.values[1:2] - self.values[:1])
        # With rough data ∇ᵏu is no smaller than ∇u, but its trace at a fixed time falls like n⁻ᵏ.
        is_rough = highest_difference > 0.1 * first_difference
        error = np.where(is_rough, float(self._steps_in_segment) ** -order, 1) * highest_difference
        return 0.01 * error + 1e-13 * field_scales(self._field_norms(self.values))

    def _field_norms(self, rows: np.ndarray) -> np.ndarray:
        """Return, for each field, the norm of its largest row."""
        squares = [np.einsum("ij,ij->i", rows[:, dofs], rows[:, dofs]) for dofs in self._layout.fields]
        return np.sqrt(self._layout.sum_over_ranks(np.array(squares)).max(axis=1))

    def _evaluate_residuals(self) -> None:
        rate = self._layout.vector()
        u = self._layout.vector()
        residual = self._layout.vector()
        for j, time in enumerate(self._times):
            rate.array[:] = self._differentiation[j] @ self.values
            u.array[:] = self.values[j + 1]
            self._system.residual(time, rate, u, residual)
            self._system.constraints.restrict(residual)
            self._residuals[j] = residual.array_r

    def _dominant_residual(self) -> tuple[np.ndarray, float]:
        """Return the leading singular vector of the residuals, weighted as errors in u, and its value."""
        errors = np.divide(
            self._residuals, self._diagonal, where=self._diagonal > 0, out=self._residuals.copy()
        )
        scales = field_scales(self._field_norms(self.values))
        for dofs, scale in zip(self._layout.fields, scales, strict=True):
            errors[:, dofs] *= scales.max() / scale
        gram = self._layout.sum_over_ranks(errors @ errors.T)
        if not np.isfinite(gram).all():
            return self._residuals[0], np.inf
        eigenvalues, eigenvectors = np.linalg.eigh(gram)
        return eigenvectors[:, -1] @ self._residuals, float(eigenvalues[-1]) ** 0.5

    def _correct(self) -> np.ndarray:
        """Apply and return Galerkin's correction X from SX + (D − σ)MX = −R, and update the residuals R."""
        basis = self._basis
        mass, step_matrix = basis.projected_matrices()
        loads = self._layout.sum_over_ranks(self._residuals @ basis.vectors.T)
        # In the eigenvectors of D − σ, the k small systems are not coupled.
        shifts, modes = np.linalg.eig(self._coupling)
        solutions = [
            np.linalg.lstsq(step_matrix + shift * mass, load)[0]
            for shift, load in zip(shifts, np.linalg.solve(modes, loads), strict=True)
        ]
        correction = (-modes @ np.array(solutions)).real @ basis.vectors
        self.values[1:] += correction
        for residual, row, coupling in zip(self._residuals, correction, self._coupling, strict=True):
            residual += basis.step_product(row) + basis.mass_product(coupling @ correction)
        return correction
