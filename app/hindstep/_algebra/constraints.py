"""Taking fixed and periodic dofs out of a system, and putting them back into its solution."""

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.layout import Layout
from hindstep._errors import InputError, collectively
from hindstep._model.model import Model
from hindstep._model.periodic import periodic_pairs


class Constraints:
    """Vectors keep their size: a removed dof has a diagonal row, and zero on both sides."""

    def __init__(self, model: Model, layout: Layout, fixed: np.ndarray) -> None:
        self.fixed = self.removed = fixed.astype(PETSc.IntType)
        self._scratch = layout.vector()
        self._first = self._scratch.getOwnershipRange()[0]
        self._copying: PETSc.Mat | None = None
        if model.periodic:
            self._identify(layout, *periodic_pairs(model))

    def _identify(self, layout: Layout, copies: np.ndarray, originals: np.ndarray) -> None:
        own = self._first + np.arange(layout.size)
        source = own.copy()
        source[copies] = originals
        # A stored zero on the diagonal keeps a place there for the removed rows of PᵀAP.
        matrix = PETSc.Mat().createAIJ([self._scratch.getSizes()] * 2, nnz=(2, 2), comm=layout.comm)
        for columns, value in ((own, 0.0), (source, 1.0)):
            rows, columns = (each.astype(PETSc.IntType)[:, None] for each in (own, columns))
            matrix.setValuesRCV(rows, columns, np.full(rows.shape, value), PETSc.InsertMode.ADD)
        matrix.assemble()
        marks = layout.vector()
        marks.array[self.fixed] = 1
        matrix.mult(marks, self._scratch)
        with collectively(layout.comm):
            if not np.array_equal(marks.array_r, self._scratch.array_r):
                raise InputError(
                    "periodic: a periodic side has a Dirichlet condition. Remove one of the two."
                )
        self._copying, self.removed = matrix, np.union1d(self.fixed, copies).astype(PETSc.IntType)

    def restrict(self, load: PETSc.Vec) -> None:
        if self._copying is not None:
            self._copying.multTranspose(load, self._scratch)
            self._scratch.copy(load)
        load.array[self.removed] = 0

    def extend(self, solution: PETSc.Vec, values: np.ndarray | float = 0.0) -> None:
        if self._copying is not None:
            self._copying.mult(solution, self._scratch)
            self._scratch.copy(solution)
        solution.array[self.fixed] = values

    def reduce(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """The matrix of the free dofs. It may take over the storage of `matrix`."""
        if self._copying is not None:
            matrix = matrix.ptap(self._copying)
        matrix.getDiagonal(self._scratch)
        size = self._scratch.norm(PETSc.NormType.INFINITY) or 1.0
        matrix.zeroRowsColumns(self._first + self.removed, size)
        return matrix

    def fixed_columns(self, matrix: PETSc.Mat) -> PETSc.Mat:
        comm = matrix.getComm()
        rows = PETSc.IS().createStride(self._scratch.getLocalSize(), self._first, 1, comm)
        return matrix.createSubMatrix(rows, PETSc.IS().createGeneral(self._first + self.fixed, comm))
