"""Vectors of owned dofs, and how they relate to the fields."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from hindstep._model.fields import owned_size
from hindstep._model.model import Model


class Layout:
    def __init__(self, model: Model) -> None:
        self.comm: MPI.Comm = model.mesh.comm
        self.size = owned_size(model.space)
        self.global_size: int = self.comm.allreduce(self.size)
        several = len(model.fields) > 1
        self.fields: list[np.ndarray | slice] = [f.dofs if several else slice(None) for f in model.fields]

    def vector(self) -> PETSc.Vec:
        vector = PETSc.Vec().create(self.comm)
        vector.setSizes((self.size, self.global_size))
        vector.setType(PETSc.Vec.Type.STANDARD)
        return vector

    def copy_to(self, vector: PETSc.Vec, function: fem.Function) -> None:
        function.x.array[: self.size] = vector.array_r
        function.x.scatter_forward()

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over the ranks, in place."""
        self.comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def norms(self, *vectors: PETSc.Vec) -> np.ndarray:
        """The Euclidean norm of each field (columns) of each vector (rows)."""
        parts = [[vector.array_r[dofs] for dofs in self.fields] for vector in vectors]
        with np.errstate(over="ignore", invalid="ignore"):
            return np.sqrt(self.total(np.array([[part @ part for part in row] for row in parts])))

    def least_norm(self, vector: PETSc.Vec) -> float:
        """Of the fields. A tolerance that follows it holds for a field in small units too."""
        return float(self.norms(vector).min())

    def relative(self, change: PETSc.Vec, vector: PETSc.Vec) -> float:
        """The largest size of a change beside its own field; NaN if either is not finite."""
        changes, sizes = self.norms(change, vector)
        if not np.isfinite(changes.sum() + sizes.sum()):
            return np.nan
        return float((changes / field_scales(sizes)).max())


def field_scales(sizes: np.ndarray) -> np.ndarray:
    """Never zero, and never so small that a field of pure rounding noise sets the tolerance."""
    return sizes + 1e-6 * sizes.max() + 1e-150


def combine(out: PETSc.Vec, weights: Sequence[float] | np.ndarray, vectors: Sequence[PETSc.Vec]) -> None:
    out.zeroEntries()
    out.maxpy(weights, vectors)
