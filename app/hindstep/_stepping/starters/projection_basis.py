"""A small orthonormal basis, with the mass matrix and the step matrix projected onto it."""

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.system import System


class ProjectionBasis:
    """This basis grows by one solve with the step matrix at a time. Its vectors are arrays of owned dofs.

    Each vector lies in one field, which keeps the structure of a coupled system in its projection.
    `fields` says in which.
    """

    def __init__(self, system: System, mass: PETSc.Mat, step_matrix: PETSc.Mat, max_solves: int) -> None:
        self._system = system
        self._layout = system.layout
        self._mass = mass
        self._step_matrix = step_matrix
        capacity = max_solves * len(self._layout.fields)
        self._storage = np.empty((capacity, self._layout.size))
        self._projections = np.zeros((2, capacity, capacity))
        self._size = 0
        self.fields: list[int] = []
        self._input = self._layout.vector()
        self._output = self._layout.vector()

    @property
    def vectors(self) -> np.ndarray:
        """The basis V, with a row for each vector."""
        return self._storage[: self._size]

    def projected_matrices(self) -> np.ndarray:
        """Return VMVᵀ and VSVᵀ, for the mass matrix M and the step matrix S."""
        return self._projections[:, : self._size, : self._size]

    def extend(self, residual: np.ndarray) -> None:
        """Add each field's part of S⁻¹·residual, unless the basis spans it already."""
        self._input.array[:] = residual
        self._system.solver.solve_roughly(self._input, self._output, 1e-3)
        self._system.constraints.extend_correction(self._output)
        direction = self._output.array_r.copy()
        for field, dofs in enumerate(self._layout.fields):
            vector = np.zeros_like(direction)
            vector[dofs] = direction[dofs]
            length_before = self._length(vector)
            for _ in range(2):  # twice is enough for Gram–Schmidt
                vector -= self._layout.sum_over_ranks(self.vectors @ vector) @ self.vectors
            length = self._length(vector)
            if length > 1e-10 * length_before:
                self.fields.append(field)
                self._append(vector / length)

    def mass_product(self, vector: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """Return M·vector on the free dofs."""
        self._input.array[:] = vector
        return self._product(self._mass, transposed)

    def step_product(self, vector: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """Return S·vector on the free dofs."""
        self._input.array[:] = vector
        self._input.array[self._system.constraints.removed] = 0
        return self._product(self._step_matrix, transposed)

    def _product(self, matrix: PETSc.Mat, transposed: bool) -> np.ndarray:
        multiply = matrix.multTranspose if transposed else matrix.mult
        multiply(self._input, self._output)
        self._system.constraints.restrict(self._output)
        return self._output.array_r.copy()

    def _length(self, vector: np.ndarray) -> float:
        return self._layout.comm.allreduce(float(vector @ vector)) ** 0.5

    def _append(self, vector: np.ndarray) -> None:
        """Add a unit vector, and with it a column and a row to each projected matrix."""
        new = self._size
        self._storage[new] = vector
        self._size += 1
        products = [
            product(vector, transposed=transposed)
            for product in (self.mass_product, self.step_product)
            for transposed in (False, True)
        ]
        entries = self._layout.sum_over_ranks(np.array(products) @ self.vectors.T)
        self._projections[:, : self._size, new] = entries[0::2]
        self._projections[:, new, : self._size] = entries[1::2]
