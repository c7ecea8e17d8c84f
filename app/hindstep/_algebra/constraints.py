"""Taking fixed and periodic dofs out of a system, and putting them back into its solution."""

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.layout import Layout
from hindstep._errors import InputError, collectively
from hindstep._model.model import Model
from hindstep._model.periodic import periodic_pairs


class Constraints:
    """Vectors keep their size: a removed dof gets a diagonal row, and zero on both sides of it.

    Periodicity is a matrix P that copies each dof on a lower side to its image on the upper side.

    Attributes:
        fixed: The owned dofs whose values are given.
        removed: The fixed dofs and the periodic copies, which are all that is not solved for.
    """

    def __init__(self, model: Model, layout: Layout, fixed: np.ndarray) -> None:
        self.fixed = fixed.astype(PETSc.IntType)
        self.removed = self.fixed
        self._scratch = layout.vector()
        self._first_row = self._scratch.getOwnershipRange()[0]
        self._periodic_map: PETSc.Mat | None = None
        if model.periodic:
            copies, originals = periodic_pairs(model)
            self._periodic_map = self._copying_matrix(layout, copies, originals)
            self._refuse_fixed_periodic_sides(layout, self._periodic_map)
            self.removed = np.union1d(self.fixed, copies).astype(PETSc.IntType)

    def restrict(self, load: PETSc.Vec) -> None:
        """Turn a load on all dofs into the load on the free dofs, in place."""
        if self._periodic_map is not None:
            self._periodic_map.multTranspose(load, self._scratch)
            self._scratch.copy(load)
        load.array[self.removed] = 0

    def extend(self, solution: PETSc.Vec, fixed_values: np.ndarray | float = 0.0) -> None:
        """Fill in the periodic copies and the fixed dofs of a solution, in place."""
        if self._periodic_map is not None:
            self._periodic_map.mult(solution, self._scratch)
            self._scratch.copy(solution)
        solution.array[self.fixed] = fixed_values

    def reduce(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Return the matrix of the free dofs. It may take over the storage of `matrix`."""
        if self._periodic_map is not None:
            matrix = matrix.ptap(self._periodic_map)
        matrix.getDiagonal(self._scratch)
        diagonal_entry = self._scratch.norm(PETSc.NormType.INFINITY) or 1.0
        matrix.zeroRowsColumns(self._first_row + self.removed, diagonal_entry)
        return matrix

    def fixed_columns(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Return a new matrix with only the columns of the fixed dofs."""
        comm = matrix.getComm()
        rows = PETSc.IS().createStride(self._scratch.getLocalSize(), self._first_row, 1, comm)
        columns = PETSc.IS().createGeneral(self._first_row + self.fixed, comm)
        return matrix.createSubMatrix(rows, columns)

    def _copying_matrix(self, layout: Layout, copies: np.ndarray, originals: np.ndarray) -> PETSc.Mat:
        """Return P, which is the identity but that the row of each copy reads its original."""
        rows = (self._first_row + np.arange(layout.size)).astype(PETSc.IntType)[:, None]
        sources = rows.copy()
        sources[copies, 0] = originals
        matrix = PETSc.Mat().createAIJ([self._scratch.getSizes()] * 2, nnz=(2, 2), comm=layout.comm)
        # A stored zero on the diagonal keeps a place there for the removed rows of PᵀAP.
        matrix.setValuesRCV(rows, rows, np.zeros(rows.shape), PETSc.InsertMode.ADD)
        matrix.setValuesRCV(rows, sources, np.ones(rows.shape), PETSc.InsertMode.ADD)
        matrix.assemble()
        return matrix

    def _refuse_fixed_periodic_sides(self, layout: Layout, periodic_map: PETSc.Mat) -> None:
        is_fixed = layout.vector()
        is_fixed.array[self.fixed] = 1
        periodic_map.mult(is_fixed, self._scratch)
        with collectively(layout.comm):
            if not np.array_equal(is_fixed.array_r, self._scratch.array_r):
                raise InputError(
                    "periodic: a periodic side has a Dirichlet condition. Remove one of the two."
                )
